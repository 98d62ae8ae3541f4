"""Whatever the user passes as data, as columns that can be looked up by name. The original is never changed."""

import copy
import os
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import DataError, listing, suggestion
from .readers import read_file

RESHAPE = (
    "semlgp needs long data, with a row for each person and occasion. Reshape it with pandas, for example:\n"
    '    pd.wide_to_long(data, stubnames=[{stub!r}], i="id", j="time", sep={sep!r}).reset_index()'
)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


class Frame:
    def __init__(self, data: Any, id_column: str = "id") -> None:
        self.warnings: list[str] = []
        if isinstance(data, str | os.PathLike):
            data, self.warnings = read_file(data, id_column=id_column)
        self.table = table = _as_pandas(data)
        self.length = len(table)
        self.value_labels: Mapping[str, Mapping[Any, str]] = table.attrs.get("value_labels", {})
        self.measured: list[str] = table.attrs.get("measured", [])
        self.from_person_data: set[str | None] = set()
        self._replaced: dict[str, pd.Series] = {}
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(table.columns):
            self._places.setdefault(str(name).strip().lstrip("\ufeff"), []).append(place)
        self._index_levels = {str(name).strip(): name for name in table.index.names if name is not None}
        if table.index.name is None and isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            self._index_levels["time"] = 0
        self.names = list({**self._places, **self._index_levels})

    def match(self, name: str) -> str | None:
        """The column of this name, or else the only one that differs from it just in letter case."""
        if name.strip() in self.names:
            return name.strip()
        alike = [column for column in self.names if _folded(column) == _folded(name.strip())]
        if len(alike) > 1:
            raise DataError(f"The name {name} could mean the columns {listing(alike)}. Write it exactly.")
        return alike[0] if alike else None

    def with_column(self, column: pd.Series, source: "Frame | None" = None) -> "Frame":
        """A view in which this stands in for the column of its name, or is added from another frame."""
        view, name = copy.copy(self), str(column.name)
        view._replaced = self._replaced | {name: column}
        if source is not None:
            view.names = [*self.names, name]
            view.value_labels = {**self.value_labels, name: source.value_labels.get(name, {})}
            view.measured = self.measured + [name] * (name in source.measured)
        return view

    def with_warnings(self, warnings: list[str]) -> "Frame":
        view = copy.copy(self)
        view.warnings = self.warnings + warnings
        return view

    def column(self, name: str, purpose: str = "") -> pd.Series:
        found = self.match(name)
        if found is None:
            raise self._absent(name, purpose)
        if found in self._replaced:
            return self._replaced[found]
        places = self._places.get(found)
        if places is None:
            return pd.Series(self.table.index.get_level_values(self._index_levels[found]), name=found)
        if len(places) > 1:
            numbers = listing(place + 1 for place in places)
            raise DataError(f"The column name {found} is a duplicate: columns {numbers} have it. Rename all but one.")
        column = self.table[self.table.columns[places[0]]]
        return pd.Series(column.array, name=found, dtype=column.dtype, copy=False)

    def _absent(self, name: str, purpose: str) -> DataError:
        pattern = re.compile(re.escape(name) + r"([._ -]?[a-z]*?)[0-9]+", re.IGNORECASE)
        waves = [found for found in map(pattern.fullmatch, self.names) if found]
        message = f"The data has no column {name}{purpose}. "
        if len(waves) > 1:
            message += f"It has {listing((wave[0] for wave in waves), 4)}. If those are occasions, the data is wide. "
            return DataError(message + RESHAPE.format(stub=name, sep=waves[0][1]))
        return DataError(message + suggestion(name, self.names))


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.split(".")[0] in ("polars", "pyarrow"):
        try:
            return (data.collect() if hasattr(data, "collect") else data).to_pandas()
        except ImportError:
            raise DataError("Reading a polars frame needs pyarrow. Install it with: pip install pyarrow") from None
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise DataError(f"The dictionary cannot be made into a table: {error}") from None
    raise DataError(f"The data must be a pandas or polars data frame, or a file's path; it is a {type(data).__name__}.")
