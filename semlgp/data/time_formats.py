"""The option time_format, and the numbers that look as if they need it."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, ModelError
from .files.cells import to_number
from .files.epochs import DAY, from_seconds
from .values import cell_error, distinct, label_of

# The seconds in each one's unit, and its origin in seconds since 1970.
COUNTS = {"unix": (1.0, 0.0), "unix_ms": (1e-3, 0.0), "excel": (DAY, -25569 * DAY)}
# From 1973 to 2100. Anything else is in another unit.
_EARLIEST, _LATEST = 1e8, 4.1e9
_DIGIT_PATTERNS = [
    date + clock
    for date in ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y")
    for clock in ("", "%H", "%H%M", "%H%M%S")
]


def check_format(pattern: Any, has_two_columns: bool) -> None:
    if not isinstance(pattern, str) or not (pattern in COUNTS or "%" in pattern):
        raise ModelError(
            f'time_format must be "unix", "unix_ms", "excel" or a pattern such as "%d/%m/%Y %H:%M"; it is {pattern!r}.'
        )
    if pattern in COUNTS:
        return
    used = re.findall("%(.?)", pattern)
    has_day = "j" in used or ("d" in used and set("mbB") & set(used))
    faults = {
        "needs a year, a month and a day, such as %Y, %m and %d": not (has_day and set("Yy") & set(used))
        and not (has_two_columns and pattern.startswith(("%H", "%I"))),
        "needs %p for am and pm with %I, or else %H": ("I" in used) != ("p" in used),
        "cannot read a zone's name (%Z). Leave time_format out, and it is read": "Z" in used,
        "may use each of %Y %y %m %b %B %d %j %a %A %H %I %p %M %S %f %z once": len(set(used)) < len(used)
        or not set(used) <= set("YymbBdjaAHIpMSfzZ"),
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise ModelError(f"time_format {fault}. It is {pattern!r}.")


def _width(pattern: str) -> int:
    return len(dt.datetime(2011, 11, 11).strftime(pattern))


def parse(value: Any, pattern: str) -> dt.datetime | None:
    text = label_of(value)
    if text.isdigit() and not re.sub("%.", "", pattern):
        # A number loses its leading zeros, and strptime would then split 1022024 as 10, 2, 2024.
        text = text.zfill(_width(pattern) if pattern.startswith("%H") else min(len(text) + 1, _width(pattern)))
        if len(text) != _width(pattern):
            return None
    elif isinstance(value, float):
        return None
    try:
        moment = dt.datetime.strptime(text, pattern)
    except ValueError:
        return None
    return moment if 1700 < moment.year < 2250 else None


def _seconds(values: Sequence[Any], name: str) -> np.ndarray:
    """Since 1970, or NaN where that is no likely date."""
    unit, origin = COUNTS[name]
    seconds = np.array([to_number(value) for value in values], dtype=float) * unit + origin
    return np.where((seconds > _EARLIEST) & (seconds < _LATEST), seconds, np.nan)


def fits_format(values: Sequence[Any], pattern: str) -> bool:
    if pattern in COUNTS:
        return bool(np.isfinite(_seconds(values, pattern)).any())
    return any(parse(value, pattern) for value in values)


def with_format(column: pd.Series, missing: Sequence[Any], pattern: str) -> tuple[np.ndarray, Any]:
    """Each row's place among the distinct values, and those as timestamps."""
    places, values = distinct(column, missing)
    if values and all(isinstance(value, dt.date) for value in values):
        raise DataError(f"{column.name} holds timestamps already, so time_format has no effect. Leave it out.")
    if pattern in COUNTS:
        # Excel's days hold a second only to within a few microseconds.
        stamps = pd.DatetimeIndex(from_seconds(_seconds(values, pattern).round(3 if pattern == "excel" else 6)))
        moments: Any = stamps if pattern == "excel" else stamps.tz_localize("UTC")
    else:
        moments = [value if isinstance(value, dt.date) else parse(value, pattern) for value in values]
    for row in np.flatnonzero(np.append(pd.isna(moments), False)[places])[:1]:
        others = [name for name in COUNTS if fits_format([values[places[row]]], name)]
        cure = f'It looks like time_format="{others[0]}".' if others else "Correct it, or list it in missing_values."
        raise cell_error(column, row, f', which does not fit time_format="{pattern}". {cure}')
    return places, moments


def digits_as_dates(name: str, time: np.ndarray) -> list[str]:
    """A warning if all the numbers spell dates, such as 20240229."""
    if not 1e4 <= np.fmin.reduce(time, initial=np.inf) < 1e14:
        return []
    found = np.unique(np.floor(time[~np.isnan(time)]))
    found = found[:: 1 + len(found) // 200].tolist()
    spans = {}
    for pattern in _DIGIT_PATTERNS if len(found) > 3 or found[0] > 1e7 else ():
        moments = list(
            takewhile(lambda own: own and 1970 < own.year < 2060, map(partial(parse, pattern=pattern), found))
        )
        if len(moments) == len(found):
            spans[pattern] = max(filter(None, moments)) - min(filter(None, moments))
    # Where several patterns fit, the wrong ones make years of the days.
    best = min(spans, key=spans.__getitem__, default=None)
    return [
        f"The numbers in {name} spell dates, and were used as they stand, so the gaps at a month's end are wrong. To "
        f'read them as dates, pass time_format="{best}".'
    ] * bool(best and (found[0] > 1e5 or spans[best].days < 366))
