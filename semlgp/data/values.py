"""One column to numbers, ordinal codes or labels, with errors that name the row and the value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, counted, listing

BLANKS = ("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>", "#NULL!")
_USUAL_MISSING_CODES = (-9, -77, -88, -98, -99, -888, -998, -999, -9999, 99, 888, 998, 999, 9998, 9999, 99999)
# In the attrs of a column from person_data: each row's own row there. As bytes, since pandas compares attrs.
PERSON_ROWS = "semlgp_person_rows"
_TRUTH = {"true": 1.0, "false": 0.0}


def cell_error(column: pd.Series, row: int, problem: str) -> DataError:
    value = column.iloc[row]
    shown = repr(value[:60]) if isinstance(value, str) else str(value)
    joined = column.attrs.get(PERSON_ROWS)
    place = f"{np.frombuffer(joined, dtype=int)[row] + 1} of person_data" if joined else row + 1
    return DataError(f"Column {column.name}, row {place}, has the value {shown}{problem}")


def label_of(value: Any) -> str:
    """As the value appears in a name: 1.0 and 1 are the same level."""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def to_number(value: Any) -> float | None:
    if isinstance(value, str):
        value = _TRUTH.get(value.lower(), value.replace("\u2212", "-").replace("_", "?"))
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_complex_dtype(column.dtype)


def is_ordered(column: pd.Series) -> bool:
    arrow_type = getattr(column.dtype, "pyarrow_dtype", None)
    return bool(getattr(column.dtype, "ordered", False) or getattr(arrow_type, "ordered", False))


def distinct(column: pd.Series, missing: Sequence[Any] = ()) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among the distinct values (-1 if missing), and those values, trimmed.

    They are in a categorical column's own order, and otherwise sorted.
    """
    if is_ordered(column) and not isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.array.__arrow_array__().to_pandas(), name=column.name)
    keeps_order = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        codes, found = pd.factorize(column, sort=keeps_order or is_numeric(column))
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {column.name} holds lists or other objects. Give each cell one value.") from None
    values = found.tolist()
    if is_numeric(column) and not len(missing) and not np.isnan(np.array(values, dtype=float)).any():
        return codes, values
    values = [value.strip() if isinstance(value, str) else value for value in values]
    absent = {*BLANKS, *missing, *map(to_number, missing)} - {None}
    kept = [v for v in dict.fromkeys(values) if v == v and v not in absent and not (missing and to_number(v) in absent)]
    if not keeps_order:
        try:
            kept.sort()
        except TypeError:
            values = [label_of(value) for value in values]
            kept = sorted(set(map(label_of, kept)))
    places = {value: place for place, value in enumerate(kept)}
    return np.array([places.get(value, -1) for value in values] + [-1], dtype=np.intp)[codes], kept


def numbers(column: pd.Series, missing: Sequence[Any], cure: str = "") -> np.ndarray:
    """Floats, with NaN where missing."""
    if is_numeric(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        codes = [code for code in map(to_number, missing) if code is not None]
        values = np.where(np.isin(values, codes), np.nan, values) if codes else values
    else:
        places, found = distinct(column, missing)
        converted = [to_number(value) for value in found]
        unreadable = [place for place, number in enumerate(converted) if number is None]
        if unreadable:
            row = int(np.flatnonzero(np.isin(places, unreadable))[0])
            if to_number(str(column.iloc[row]).replace(",", "")) is not None:
                cure = ' If the comma is a decimal mark, read the file with read_data(path, decimal=","); if not, ".".'
            problem = f", which is not a number. Correct it, or list it in missing_values.{cure}"
            raise cell_error(column, row, problem)
        values = np.array([*converted, np.nan], dtype=float)[places]
    for row in np.flatnonzero(np.abs(values) > limits.LARGEST_VALUE)[:1]:
        raise cell_error(
            column, row, ", which is infinite or too large to compute with. Correct it, or make it missing."
        )
    return values


def ordinal_codes(column: pd.Series, missing: Sequence[Any]) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the categories (NaN if missing), and the categories from the lowest up."""
    places, found = distinct(column, missing)
    if not is_ordered(column) and not is_numeric(column):
        if found and all(to_number(value) is None for value in found):
            raise DataError(
                f"The ordinal item {column.name} is text ({listing(found, 6)}), so its order is unknown. "
                "Give the order: "
                f"data[{column.name!r}] = pd.Categorical(data[{column.name!r}], categories=[lowest, ..., highest], "
                "ordered=True), or recode it as numbers."
            )
        places, found = distinct(pd.Series(numbers(column, missing)))
    elif is_numeric(column):
        numbers(column, missing)
    if len(found) > limits.CATEGORIES:
        raise DataError(
            f"The item {column.name} has {len(found)} different values, and an ordinal item can have at most "
            f"{limits.CATEGORIES} categories. Model it as continuous, or merge categories."
        )
    labels = [label_of(int(value) if isinstance(value, bool) else value) for value in found]
    return np.where(places < 0, np.nan, places), labels


def category_numbers(labels: Sequence[str]) -> np.ndarray | None:
    """None unless the labels are rising numbers."""
    found = np.array([to_number(label) for label in labels], dtype=float)
    return found if np.isfinite(found).all() and np.all(np.diff(found) > 0) else None


def check_range(column: pd.Series, values: np.ndarray, lower: float | None, upper: float | None, whole: bool) -> None:
    """For a censored item or a count."""
    cure = "Correct it, or list it in missing_values."
    for row in np.flatnonzero((values < 0) | (values % 1 > 0))[:1] if whole else ():
        raise cell_error(column, row, f", but a count is a whole number from 0. {cure}")
    for row in np.flatnonzero(values > limits.LARGEST_COUNT)[:1] if whole else ():
        raise cell_error(column, row, ", too large for a count. Correct it, or model its log as a continuous item.")
    for limit, sign, words in ((lower, -1, "below the lower"), (upper, 1, "above the upper")):
        for row in np.flatnonzero(sign * values > sign * limit)[:1] if limit is not None else ():
            raise cell_error(
                column,
                row,
                f", which is {words} limit in censored(), {label_of(limit)}. {cure[:-1]}, or change the limit.",
            )


def recode(column: pd.Series, places: np.ndarray, found: list[str], fitted: Sequence[str]) -> np.ndarray:
    """Places among `found` as places among the values that the model was fitted to. NaN stays NaN."""
    for place, label in enumerate(found):
        if label not in fitted:
            problem = f", which the fitted data did not have. The fit knows: {listing(fitted)}."
            raise cell_error(column, int(np.flatnonzero(places == place)[0]), problem)
    lookup = np.array([*map(fitted.index, found), np.nan])
    return lookup[np.nan_to_num(places, nan=-1).astype(np.intp)]


def suspected_codes(name: str, values: np.ndarray) -> list[str]:
    """A warning if a usual missing-value code lies far outside all the other values."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if low not in _USUAL_MISSING_CODES and high not in _USUAL_MISSING_CODES:
        return []
    coded = np.isin(values, _USUAL_MISSING_CODES)
    rest = values[~coded & ~np.isnan(values)]
    if not len(rest) or rest.min() == rest.max():
        return []
    margin = 0.75 * np.ptp(rest)
    far = values[coded & ((values < rest.min() - margin) | (values > rest.max() + margin))]
    codes = listing(map(label_of, np.unique(far)))
    return [
        f"{name} has {counted(len(far), 'value')} of {codes}, far outside the rest ({rest.min():g} to {rest.max():g}). "
        f"They were used as data. If they mark missing answers, pass missing_values=[{codes}]."
    ] * bool(len(far))
