"""The column of persons, and the ways in which two of them can become one, or one become two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import counted, discreet, listing
from .frames import folded
from .values import distinct, is_numeric

_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_ids(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's person (-1 if missing), and the persons' ids in sorted order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    person, ids = distinct(column)
    found = np.array(ids, dtype=None if is_numeric(column) else object)
    whole = found.dtype.kind == "f" and np.all(found == found.round()) and np.all(np.abs(found) < 2.0**63)
    return person, found.astype(np.int64) if whole else found


def doubtful_ids(column: pd.Series, ids: np.ndarray) -> list[str]:
    if column.dtype.kind != "f":
        name, texts = str(column.name), ids.tolist() if ids.dtype.kind == "O" else []
        return nearly_equal(name, texts, "person") + _summary_rows(name, texts)
    bits = 24 if getattr(column.dtype, "itemsize", 8) == 4 else 53
    return [
        f"{column.name} is stored as decimal numbers, which are too short for ids of this length, so some persons may "
        f"have become one. There are {counted(len(ids), 'person')} now. If that is too few, export the ids as text."
    ] * bool(np.abs(ids).max(initial=0) >= 2.0**bits)


def _summary_rows(name: str, ids: Sequence[Any]) -> list[str]:
    """A spreadsheet's last row can be a sum or a mean of the others."""
    return [
        f"A row whose {name} is {value!r} counts as a person. If it sums up the other rows, delete it."
        for value in ids
        if isinstance(value, str) and value.strip(" :").lower() in _SUMMARY_ROWS
    ]


def nearly_equal(name: str, values: Sequence[Any], noun: str) -> list[str]:
    """Ids or levels that a typing slip may have split. They stay apart, since some systems do tell them apart."""
    spellings: dict[str, list[str]] = {}
    for value in (value for value in values if isinstance(value, str)):
        key = "".join(folded(value).replace("\u200b", "").split())
        spellings.setdefault(key.lstrip("0") if key.isdigit() else key, []).append(value)
    alike = [own for own in spellings.values() if len(own) > 1]
    return [
        discreet(
            f"Some values of {name} differ only in letter case, spaces or leading zeros",
            f" ({listing((' and '.join(own) for own in alike), 3)})",
            f", and each counts as a {noun} of its own. If they are the same, spell them alike: "
            f'data[{name!r}] = data[{name!r}].astype(str).str.lower().str.replace(" ", "").str.lstrip("0").',
        )
    ] * bool(alike)
