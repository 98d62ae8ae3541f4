"""A data file to a pandas frame. The format is read from the file's first bytes, not from its name."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError, SemlgpError, listing, suggestion, warn
from .delimited import decode, split_rows
from .isolated import read_isolated, read_sheets
from .sheet import HEADER_SEARCH, header_row, to_frame

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_SIGNATURES = {
    "Excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>", *(bytes([version, order, 1]) for version in range(110, 116) for order in (1, 2))),
    "RDS": (b"X\n\0", b"RDX2\n", b"RDX3\n"),
    "Parquet": (b"PAR1",),
}


def read_data(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, SPSS, Stata, RDS or Parquet.

    The encoding, separator, decimal mark and header row are found from the file. The options settle any doubt.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str
        Such as "cp1250".
    decimal : str
        "." or ",".
    sheet : str
        The name of an Excel sheet.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> semlgp.design(5, days=2).to_csv("diary.csv", sep=";", decimal=",", index=False)
    >>> semlgp.read_data("diary.csv").shape
    (40, 2)
    """
    frame, messages = read_file(path, encoding, decimal, sheet)
    warn(messages)
    return frame


def read_bytes(path: Any) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A file's path is needed, not a {type(path).__name__}.")
    try:
        return Path(path).expanduser().read_bytes()
    except FileNotFoundError:
        folder = Path(path).parent
        files = [entry.name for entry in folder.iterdir()] if folder.is_dir() else []
        cure = suggestion(Path(path).name, files) if files else "Check the folder."
        raise DataError(f"There is no file {path}. {cure}") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"The file {str(path)[:200]} cannot be opened: {getattr(error, 'strerror', error)}.") from None


def read_file(
    path: Any, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None, id_column: str = "id"
) -> tuple[pd.DataFrame, list[str]]:
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ","; it is {decimal!r}.')
    raw, kind = read_bytes(path), "compressed data"
    try:
        for signature, module in _COMPRESSED.items():
            raw = module.decompress(raw) if raw.startswith(signature) else raw
        kind = next((kind for kind, signatures in _SIGNATURES.items() if raw.startswith(signatures)), "text")
        for option, value, kinds in (
            ("encoding", encoding, ("text", "SPSS", "Stata")),
            ("decimal", decimal, ("text", "Excel")),
            ("sheet", sheet, ("Excel",)),
        ):
            if value is not None and kind not in kinds:
                raise DataError(f"{option} does not apply to {path}, which is {kind}. Leave it out.")
        if kind in ("text", "Excel"):
            content, messages = decode(raw, encoding) if kind == "text" else _read_excel(raw, sheet)
            grid, separator = split_rows(content) if isinstance(content, str) else (content, "")
            frame, doubts = to_frame(grid, decimal, separator, id_column)
            return frame, messages + doubts
        if kind == "Parquet":
            return _library("pyarrow.parquet", kind).read_table(io.BytesIO(raw)).to_pandas(), []
        if kind == "RDS":
            return _read_r(raw), []
        _library("pyreadstat", kind)
        return read_isolated(raw, kind, encoding), []
    except SemlgpError:
        raise
    except Exception as error:  # Each library has its own exceptions for a damaged file.
        raise DataError(
            f"{path} cannot be read as {kind} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged: save it again, as CSV if need be."
        ) from error


def _library(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise DataError(f"Reading {kind} files needs {package}. Install it with: pip install {package}") from None


def _read_excel(raw: bytes, sheet: str | None) -> tuple[pd.DataFrame, list[str]]:
    is_old = not raw.startswith(b"PK")
    _library("python_calamine" if is_old else "openpyxl", "Excel")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
        sheets = read_isolated(raw, "Excel") if is_old else read_sheets(io.BytesIO(raw), "openpyxl")
    filled = [name for name, grid in sheets.items() if grid.size] or list(sheets)
    if sheet is not None and sheet not in sheets:
        raise DataError(f"The workbook has no sheet {sheet}. {suggestion(str(sheet), sheets)}")
    grid = sheets[sheet or filled[0]]
    unchosen = (
        f"The workbook has the sheets {listing(filled)}; the first was read. Choose with read_data(path, sheet=...)."
    )
    first = header_row(grid.head(HEADER_SEARCH).to_numpy().tolist())
    return grid.iloc[first:], [unchosen] if sheet is None and len(filled) > 1 else []


def _read_r(raw: bytes) -> pd.DataFrame:
    library = _library("rdata", "RDS")

    def instants(seconds: Any, attributes: Any) -> Any:
        zone = next(iter(attributes.get("tzone", [])), "")
        return (
            pd.to_datetime(pd.Series(seconds, dtype=float), unit="s", utc=True).dt.tz_convert(str(zone) or "UTC").array
        )

    def dates(days: Any, _: Any) -> Any:
        return pd.to_datetime(pd.Series(days, dtype=float), unit="D").array

    constructors = {**library.conversion.DEFAULT_CLASS_MAP, "POSIXct": instants, "Date": dates}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about classes such as tibble's, which add nothing to the values
        parsed = library.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RDX") else ".rds")
        found = library.conversion.convert(parsed, constructors)
    if raw.startswith(b"RDX") and len(found) == 1:
        (found,) = found.values()
    if not isinstance(found, pd.DataFrame):
        raise DataError("The R file does not hold exactly one data frame. Save the data alone, with saveRDS().")
    return found.rename(columns=str).reset_index(drop=True)
