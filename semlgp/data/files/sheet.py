"""A grid of cells from a text file or a spreadsheet, to a frame with a header and typed columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, counted, discreet
from .cells import BLANKS, EXACT, TRUTH, unquoted
from .header import extra_header_rows, is_blank, starts_with_data, starts_with_names
from .table import Reading, Table, column_names, without_header

_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{thousands} '\u2019\u00a0\u202f]\d{{3}})+(?:\{decimal}\d+)?")
    for decimal, thousands in (".,", ",.")
}
_PLAIN = {decimal: re.compile(rf"[-+]?(?:\d+\{decimal}?\d*|\{decimal}\d+)(?:[eE][-+]?\d+)?") for decimal in ".,"}
# 007 is not 7, and a float cannot hold a long id.
_CODE = re.compile(r"0\d+|\d{16,}")


def to_table(grid: pd.DataFrame, reading: Reading, separator: str = "") -> Table:
    """`grid` starts below any titles."""
    if reading.names is not None and starts_with_names(grid):
        raise DataError("names is for a file with no header, and this one has one. Leave names out.")
    if reading.names is not None or starts_with_data(grid):
        while grid.iloc[:, -1].map(is_blank).all() and grid.shape[1] > len(reading.names or "V"):
            grid = grid.iloc[:, :-1]
        table = typed_table(column_names(grid.shape[1], reading.names), grid, reading, separator)
        table.hint = without_header(grid.shape[1]) * (reading.names is None)
        table.warnings += [table.hint] * bool(table.hint)
        return table
    names = ["" if is_blank(cell) else " ".join(str(cell).split()) for cell in grid.iloc[0]]
    extra = extra_header_rows(grid)
    table = typed_table(names, grid.iloc[1 + extra :], reading, separator)
    # Qualtrics marks its last header row, which leaves no doubt.
    if extra and "ImportId" not in str(grid.iloc[extra].tolist()):
        table.warnings.append(
            f"The {counted(extra, 'row')} below the header had words where the other rows have numbers, as a survey "
            "tool's question texts do, and was passed over. If it was data, correct it in the file."
        )
    return table


def typed_table(names: list[str], grid: pd.DataFrame, options: Reading, separator: str = "") -> Table:
    """With a warning if the decimal mark had to be assumed."""
    decimal, id_column = options.decimal, options.id_column
    columns = [pd.factorize(grid.iloc[:, place].to_numpy(dtype=object)) for place in range(len(names))]
    cleaned = [[_clean(value) for value in values] for _, values in columns]
    readings = [_readings(values) for values in cleaned]
    shown = {next(iter(reading)) for reading in readings if len(reading) == 1}
    decimal, warnings = decimal or (shown.pop() if len(shown) == 1 else None), list[str]()
    undecided = [
        (name, value)
        for name, values, reading in zip(names, cleaned, readings)
        for value in (values if len(reading) == 2 and decimal is None else ())
        if isinstance(value, str) and re.search("[.,]", value)
    ]
    if undecided and separator == ";":
        name, value = undecided[0]
        decimal = "," if "," in value else "."
        warnings.append(
            discreet(
                f"In column {name}, a number",
                f" such as {value}",
                " was read as a decimal fraction. If its mark separates thousands, name the decimal mark with "
                f'read_data(path, decimal="{".,".replace(decimal, "")}").',
            )
        )
    typed = {}
    for place, (name, (codes, _), values, reading) in enumerate(zip(names, columns, cleaned, readings)):
        if name or any(value is not None for value in values):
            is_id = name.casefold() == id_column.casefold()
            typed[place] = _typed(values, _choose(reading, values, decimal), is_id, codes)
    frame = pd.DataFrame(typed).dropna(how="all").reset_index(drop=True)
    frame.columns = pd.Index([names[place] or f"unnamed_{place + 1}" for place in typed])
    return Table(frame.apply(_whole_numbers) if len(frame) else frame, warnings)


def _clean(value: Any) -> Any:
    if not isinstance(value, str):
        return str(value) if isinstance(value, int) and abs(value) >= EXACT else value
    text = unquoted(value.strip().strip("\u200b\ufeff"))
    return None if text in BLANKS else text


def _readings(values: list[Any]) -> dict[str, list[float]]:
    """The column's numbers under each decimal mark that can read all of it."""
    readings = {}
    for decimal, other in (".,", ",."):
        numbers = []
        for value in values:
            if isinstance(value, str):
                text = value.replace("\u2212", "-")
                if _PLAIN[decimal].fullmatch(text):
                    value = float(text.replace(",", "."))
                elif _GROUPED[decimal].fullmatch(text):
                    value = float(re.sub(rf"[\{other}\s'\u2019]", "", text).replace(",", "."))
                elif text.lstrip("+-").lower() == "inf":
                    value = float(text)
            if value is not None and (isinstance(value, bool) or not isinstance(value, int | float)):
                break
            numbers.append(np.nan if value is None else float(value))
        else:
            readings[decimal] = numbers
    return readings


def _choose(readings: dict[str, list[float]], values: list[Any], decimal: str | None) -> list[float] | None:
    """None leaves the column as text. That includes 1,234 where nothing shows what its comma is."""
    if len(readings) == 2 and decimal is None and any("," in value for value in values if isinstance(value, str)):
        return None
    return readings.get(decimal or ".") or next(iter(readings.values()), None)


def _typed(values: list[Any], numbers: list[float] | None, is_id: bool, codes: np.ndarray) -> pd.Series:
    present = [value for value in values if value is not None]
    if numbers is not None:
        is_code = any(isinstance(value, str) and _CODE.fullmatch(value) for value in present)
        merges_ids = is_id and len({number for number in numbers if number == number}) < len(set(present))
        # In another file of the same study, 1.1 and 1.10 may be two persons.
        is_code |= is_id and any(isinstance(value, str) and re.search(r"[.,]\d*[1-9]0+$", value) for value in present)
        if not (is_code or merges_ids):
            return pd.Series(np.array([*numbers, np.nan])[codes])
    if present and all(str(value).lower() in TRUTH for value in present):
        return pd.Series(pd.array([TRUTH.get(str(value).lower()) for value in [*values, None]], dtype="boolean")[codes])
    return pd.Series(np.array([*values, None], dtype=object)[codes]).infer_objects()


def _whole_numbers(column: pd.Series) -> pd.Series:
    is_whole = column.dtype.kind == "f" and bool((column.abs() < EXACT).all() and (column == column.round()).all())
    return column.astype(np.int64) if is_whole else column
