"""Rows of one person at one time: entered twice, or told apart by a column that the call does not name."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import counted

_BEEP = re.compile(r"beep|prompt|signal|ping|notification", re.IGNORECASE)
# With more of the rows tied than this, most of them in different answers, time is too coarse.
_MANY = 0.2


def two_columns(first: str, names: Sequence[str]) -> str:
    """How to give time as two columns."""
    beep = next((name for name in names if _BEEP.search(name) and name != first), "beep")
    return (
        f'If a beep number tells them apart, pass time=["{first}", "{beep}"] and the hours between beeps, such as '
        f'beep_hours=3. If a clock time does, pass time=["{first}", "clock"].'
    )


def tie_warnings(
    rows: np.ndarray, is_tied: np.ndarray, contents: list[np.ndarray], time: str, names: Sequence[str], uses_time: bool
) -> list[str]:
    """`rows` are sorted, and `is_tied` says of each but the first whether it has the person and time of the last."""
    is_copy = is_tied.copy()
    for column in contents:
        earlier, later = column[rows[:-1]], column[rows[1:]]
        is_copy &= (earlier == later) | (np.isnan(earlier) & np.isnan(later))
    if is_tied.mean() > _MANY and is_copy.sum() < 0.9 * is_tied.sum() and (is_copy.any() or is_tied.mean() > 0.45):
        return [
            f"{counted(int(is_tied.sum()), 'row')} have the same {time} as the person's row before, so the model takes "
            f"them as given at one moment. {two_columns(time, names)}"
        ] * uses_time
    return [
        f"{counted(int(is_copy.sum()), 'row')} duplicate another's id, time and values (such as rows "
        f"{rows[first] + 1} and {rows[first + 1] + 1}). All were used; remove any that were entered twice."
        for first in np.flatnonzero(is_copy)[:1]
    ]
