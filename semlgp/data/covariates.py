"""Covariates and the grouping column: whether they are numbers or levels, and the order of the groups."""

import zlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, listing
from .files.cells import to_number
from .frames import Frame
from .panel import Coding
from .values import distinct, is_numeric, label_of, numbers, recode

# More than the days of a month.
_MANY_LEVELS = 31


def read_covariate(frame: Frame, name: str, coding: Coding) -> np.ndarray:
    """Under a coding that is already learnt."""
    if name not in coding.levels:
        return numbers(frame.column(name), coding.missing_values)
    places, labels = read_levels(frame, name, coding, coding.levels[name])
    if name not in coding.unit_columns:
        return recode(frame.column(name), places, labels, coding.levels[name])
    # New data has new units. Each gets a number from its label, the same in any frame.
    known = {label: place for place, label in enumerate(coding.levels[name])}
    codes = [known.get(label, len(known) + zlib.crc32(label.encode())) for label in labels]
    return np.append(codes, np.nan)[np.nan_to_num(places, nan=-1).astype(np.intp)]


def read_levels(
    frame: Frame, name: str, coding: Coding, expected: Sequence[str] | None = None
) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the levels (NaN if missing), and their names: labels, unless codes are `expected`."""
    column = frame.column(name)
    places, values = distinct(column, coding.missing_values)
    value_labels = frame.value_labels.get(str(column.name), {})
    labels = [value_labels.get(value, label_of(value)) for value in values]
    codes, known = list(map(label_of, values)), set(expected or ())
    labels = codes if len(set(labels)) < len(labels) or (known >= set(codes) and not known >= set(labels)) else labels
    return np.where(places < 0, np.nan, places), labels


def without_placeholders(column: pd.Series, unused: np.ndarray, missing: Sequence[str]) -> pd.Series:
    """Exports put words such as "Expired" in the rows of missed prompts. They do not make a column of numbers text."""
    if is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype) or not unused.any():
        return column
    places, found = distinct(column, missing)
    parsed = [to_number(value) for value in found]
    is_word = np.array([number is None for number in parsed] + [False])[places]
    if not is_word.any() or (is_word & ~unused).any() or not (places[~unused] >= 0).any():
        return column
    return pd.Series(np.array([*parsed, None], dtype=float)[places], name=column.name)


def is_categorical(frame: Frame, name: str, missing: Sequence[str]) -> tuple[bool, list[str]]:
    """The answer, and a warning if the user may have meant otherwise."""
    column = frame.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True, _measurements_as_levels(name, distinct(column, missing)[1])
    if column.dtype.kind in "Mm":
        raise DataError(f"The covariate {name} holds dates. Write time for the time variable, or convert it.")
    value_labels = frame.value_labels.get(str(column.name), {})
    if is_numeric(column) and (not value_labels or column.name in frame.measured):
        return False, []
    found = distinct(column, missing)[1]
    if is_numeric(column):
        labelled = all(value in value_labels for value in found)
        return labelled, [
            f"Every value of {name} has a label, so it was treatment-coded. To use its numbers, set its "
            "measurement level to scale, or clear attrs on the frame from read_data()."
        ] * (labelled and len(found) > 2)
    readable = sum(to_number(value) is not None for value in found)
    if readable == len(found) and not any(isinstance(value, str) for value in found):
        return False, []
    if len(found) > readable > max(2, len(found) / 2):
        numbers(column, missing, " If the covariate has levels, make it categorical.")
    return True, [
        f"The covariate {name} is text, so it was treatment-coded. To use it as numbers, convert it with "
        "pd.to_numeric; to keep it as levels, make it categorical."
    ] * (readable == len(found) > 2)


def _measurements_as_levels(name: str, levels: list[object]) -> list[str]:
    """R makes a factor of a column of numbers if a single cell is a word."""
    found = [number for number in map(to_number, levels) if number is not None]
    if len(found) < len(levels) - 2 or len(found) <= (_MANY_LEVELS if all(n % 1 == 0 for n in found) else 10):
        return []
    message = (
        f"The covariate {name} is a factor whose {len(found):,} levels are numbers, and each level gets a coefficient. "
        f'If it is a measurement, convert it: data[{name!r}] = pd.to_numeric(data[{name!r}].astype(str), "coerce").'
    )
    if len(found) > limits.FREE_PARAMETERS:
        raise DataError(message)
    return [message]


def check_groups(name: str, labels: list[str], persons: int, asked: Sequence[str] | None) -> None:
    """`asked` is the user's group_label."""
    if len(labels) == persons > 1:
        raise DataError(
            f"{name} has one person in each level, so it cannot be a grouping column. For person-specific "
            "intercepts or slopes, as lme4's (1 | id), write random(1) or random(1 + time)."
        )
    if len(labels) > limits.GROUPS:
        raise DataError(
            f"{name} has {len(labels):,} levels and the limit is {limits.GROUPS} groups. "
            "Merge levels, or use the column as a covariate."
        )
    if len(labels) < 2:
        raise DataError(f"The grouping column {name} has only the level {labels[0]}. Fit without groups.")
    if asked is not None and sorted(asked) != sorted(labels):
        raise DataError(f"group_label must list each level of {name} once: {listing(labels, limits.GROUPS)}.")
