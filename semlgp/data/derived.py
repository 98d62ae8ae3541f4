"""within(), between(), lag() and the input of decay(), from a person's history: all their rows that have a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .panel import Panel, offsets_of

# By name: the function, its column or inner term, and lag()'s max_gap. Each comes after what it is made from.
Derivations = Mapping[str, Sequence[Any]]


def sources_of(derived: Derivations) -> list[str]:
    """The columns of the data that they are made from."""
    return list(dict.fromkeys(source for _, source, _ in derived.values() if source not in derived))


def derive(history: Panel, derived: Derivations, recorded: Mapping[str, np.ndarray] | None = None) -> Panel:
    """The history with every derived column. A person's means are of the `recorded` columns, if those are others."""
    columns, person = dict(history.covariates), history.person
    for name, (function, source, gap) in derived.items():
        values = columns[source]
        if function == "lag":
            columns[name] = _earlier(history, values, np.arange(len(person)) - 1, person, history.time, gap)
        elif function != "decay":
            means = _means(history, (recorded or columns)[source])[person]
            columns[name] = means if function == "between" else values - means
    return replace(history, covariates=columns)


def _means(history: Panel, values: np.ndarray) -> np.ndarray:
    """From each person's largest value, so that the mean of equal values is exact."""
    first = history.offsets[:-1]
    largest, counts = np.fmax.reduceat(values, first), np.add.reduceat(~np.isnan(values), first, dtype=int)
    return largest + np.add.reduceat(np.nan_to_num(values - largest[history.person]), first) / np.maximum(counts, 1)


def _earlier(
    history: Panel, values: np.ndarray, rows: np.ndarray, person: np.ndarray, time: np.ndarray, gap: float | None
) -> np.ndarray:
    is_near = time - history.time[rows] <= (np.inf if gap is None else gap * (1 + 1e-9))
    return np.where((rows >= history.offsets[person]) & is_near, values[rows], np.nan)


def find_rows(panel: Panel, person: np.ndarray, time: np.ndarray, side: Any = "left") -> np.ndarray:
    """Where these would go among the rows. Complex numbers sort by their real part first, so they serve as keys."""
    return np.searchsorted(panel.person + 1j * panel.time, person + 1j * time, side)


def with_rows(
    history: Panel, derived: Derivations, person: np.ndarray, time: np.ndarray, given: Mapping[str, np.ndarray]
) -> Panel:
    """The history with these values of its columns put in, at its own times or new ones. The persons' means stay."""
    given = {name: given[name] for name in sources_of(derived) if name in given}
    said = np.flatnonzero(~np.isnan(list(given.values())).all(axis=0)) if given else np.empty(0, dtype=np.intp)
    if not len(said):
        return history
    keys = np.concatenate([history.person + 1j * history.time, np.unique((person + 1j * time)[said])])
    keys = keys[(np.arange(len(keys)) < len(history.time)) | ~np.isin(keys, keys[: len(history.time)])]
    order, added = np.argsort(keys, kind="stable"), len(keys) - len(history.time)
    old = {name: np.append(column, np.full(added, np.nan))[order] for name, column in history.covariates.items()}
    offsets = offsets_of(np.bincount(keys.real.astype(np.intp)))
    merged = replace(
        history, offsets=offsets, time=keys.imag[order], values=np.pad(history.values, ((0, added), (0, 0)))[order]
    )
    rows, columns = find_rows(merged, person[said], time[said]), {name: column.copy() for name, column in old.items()}
    for name, values in given.items():
        columns[name][rows] = np.where(np.isnan(values[said]), columns[name][rows], values[said])
    return derive(replace(merged, covariates=columns), derived, old)


def values_at(history: Panel, derived: Derivations, name: str, person: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Of a derived column at any times. NaN where the history does not show it."""
    rows, (function, source, gap) = find_rows(history, person, time), derived[name]
    if function == "between":
        return history.covariates[name][history.offsets[person]]
    own = np.minimum(rows, len(history.time) - 1)
    is_there = (rows < history.offsets[person + 1]) & (history.time[own] == time)
    elsewhere = (
        _earlier(history, history.covariates[source], rows - 1, person, time, gap) if function == "lag" else np.nan
    )
    return np.where(is_there, history.covariates[name][own], elsewhere)
