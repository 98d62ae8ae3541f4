"""A table of model comparisons: a data frame that also renders for papers."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd

from .document import Section, as_html, as_latex, as_markdown, as_text


class Comparison(pd.DataFrame):
    """`fits` maps each row's name to its fit, and `notes` repeats the warnings."""

    _metadata: ClassVar[list[str]] = ["fits", "notes", "digits"]
    fits: Mapping[str, Any] = {}
    notes: Sequence[str] = ()
    digits = 3

    @property
    def _constructor(self) -> type["Comparison"]:
        """So that a table cut down for a paper keeps its warnings and its escaping."""
        return Comparison

    def _document(self) -> list[Section]:
        columns = [_texts(column, self.digits) for _, column in self.items()]
        rows = [[str(name), *cells] for name, *cells in zip(self.index, *columns)]
        return [Section(header=["", *map(str, self.columns)], rows=rows, notes=list(self.notes))]

    def __repr__(self) -> str:
        return as_text(self._document())

    def to_html(self) -> str:
        return as_html(self._document())

    def to_latex(self) -> str:
        return as_latex(self._document())

    def to_markdown(self) -> str:
        return as_markdown(self._document())

    _repr_html_ = to_html


def _texts(column: pd.Series, most: int) -> list[str]:
    """With `most` decimals, unless the column needs fewer: a rounded 0.42 must not read as 0.420."""
    numbers = [value for value in column if isinstance(value, float) and not pd.isna(value)]
    digits = next((k for k in range(most) if all(round(value, k) == value for value in numbers)), most)
    return [
        "" if pd.isna(value) else f"{value:.{digits}f}" if isinstance(value, float) else str(value) for value in column
    ]
