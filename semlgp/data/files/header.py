"""Which rows at the top of a grid are titles, the header, or a survey tool's second and third header."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...errors import DataError
from .cells import BLANKS, is_figure, to_number

HEADER_SEARCH = 200
_MOST_EXTRA_ROWS = 3


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def _is_missing(cell: Any) -> bool:
    return cell.strip() in BLANKS if isinstance(cell, str) else bool(pd.isna(cell))


def header_row(rows: Sequence[Sequence[Any]]) -> int:
    """The header is the fullest row of names above the data. Titles and notes are shorter."""
    filled = [[cell for cell in row if not is_blank(cell)] for row in rows]
    widest = max(map(len, filled), default=0)
    if not widest:
        raise DataError("The file has no data in its first rows. Check that it is the right file or sheet.")
    best = None
    for index, cells in enumerate(filled):
        if any(not isinstance(cell, str) or to_number(cell.replace(",", ".")) is not None for cell in cells):
            if len(cells) >= widest - (widest > 2):
                is_below_header = best is not None and 2 * len(filled[best]) > len(cells)
                is_data = index and best is None and all(map(is_figure, filled[0])) and 2 * len(filled[0]) > widest
                return best if is_below_header and best is not None else 0 if is_data else index
        elif cells and (best is None or len(cells) > len(filled[best])):
            best = index
    return best or 0


def _columns(grid: pd.DataFrame) -> list[list[Any]]:
    return grid.head(HEADER_SEARCH).to_numpy(dtype=object).T.tolist()


def _holds_figures(cells: list[Any]) -> bool:
    present = [cell for cell in cells if not _is_missing(cell)]
    return 2 * sum(map(is_figure, present)) > len(present)


def starts_with_data(grid: pd.DataFrame) -> bool:
    """The first row has figures wherever the rest has, and most of its words come again in their columns, as ids do."""
    filled = [column for column in _columns(grid) if not _is_missing(column[0])]
    figures = [first for first, *_ in filled if is_figure(first)]
    names = [column for column in filled if not is_figure(column[0]) and column[0] not in column[1:]]
    # Occasions and years serve as names, but fractions and dates of answers do not.
    could_be_names = all((to_number(cell) or 0.5) % 1 == 0 or cell in ("0", 0) for cell in figures)
    is_note = not any(_holds_figures(rest) for _, *rest in names) and not any(column is filled[0] for column in names)
    return bool(figures) and (not names or (is_note and not could_be_names))


def starts_with_names(grid: pd.DataFrame) -> bool:
    """Words stand above every column of figures."""
    firsts = [first for first, *rest in _columns(grid) if _holds_figures(rest)]
    return bool(firsts) and not any(_is_missing(first) or is_figure(first) for first in firsts)


def extra_header_rows(grid: pd.DataFrame) -> int:
    """How many rows below the header describe the columns. Unlike the word for a missed prompt, no cell recurs."""
    columns = _columns(grid.iloc[1:])
    counts, of_figures = [Counter(map(str, column)) for column in columns], list(map(_holds_figures, columns))
    for row in range(min(_MOST_EXTRA_ROWS, len(grid) - 1)):
        filled = [place for place, column in enumerate(columns) if not _is_missing(column[row])]
        words = {columns[place][row] for place in filled if of_figures[place]}
        is_new = all(counts[place][str(columns[place][row])] <= 2 for place in filled)
        is_worded = not any(is_figure(word) and len(str(word).split()) < 3 for word in words)
        if not (is_new and is_worded and 2 * len(words) > sum(of_figures)):
            return row
    return min(_MOST_EXTRA_ROWS, len(grid) - 1)
