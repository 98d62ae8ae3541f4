"""Modification indices: score tests for freeing each fixed, shared or constrained parameter."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..engine.algebra import outside_span
from ..engine.derivatives import along
from ..engine.description import Schedule
from ..engine.information import Information
from ..engine.likelihood import Likelihood
from ..engine.starts import Start
from ..engine.symmetries import all_symmetries
from ..engine.threads import single_threaded_blas
from ..errors import warn
from ..model.rows import Row
from .fitted import Fitted
from .wide import Wide, widen

_COLUMNS = ["name", "lhs", "op", "rhs", "group", "change", "mi", "df", "pvalue", "epc"]


def modification_indices(fitted: Fitted) -> pd.DataFrame:
    model, table, cells = fitted.model, fitted.model.table, fitted.cells
    likelihood = model.likelihood(fitted.data("modification_indices()"), fitted.threads)
    warn(fitted.convergence_warnings())
    if fitted.results.se in ("robust", "bootstrap"):
        warn(["These score tests take the model to be right. For a robust test, free the parameter and use wald()."])
    with single_threaded_blas():
        schedule = Schedule(likelihood.sample)
        start = Start(table, model.layout, likelihood.sample, schedule, -1 / schedule.span)
        sizes = np.where(
            [parameter.is_positive for parameter in model.layout.place] & (cells > 0), cells, start.sizes
        ).mean(axis=0)
        kept = [k for k, row in enumerate(table.free) if row.name not in fitted.results.without_se]
        fitted_moves = np.tensordot(start.steps[kept], table.directions, 1)
        candidates = list(_candidates(fitted, sizes))
        if not candidates:
            return pd.DataFrame(columns=_COLUMNS).set_index("name")
        moves = np.concatenate([fitted_moves, *(own for _, _, own in candidates)])
        likelihood.job.tolerance = 1e-9
        likelihood.evaluate(cells)
        scores = likelihood.person_scores(moves)
        wide = widen(fitted)
        information = _expected(wide, cells, moves) if wide else _observed(likelihood, cells, moves)
    rows, first = [], len(kept)
    tests = [_Efficient(matrix, scores.sum(axis=0), first) for matrix in (information, scores.T @ scores)]
    for row, change, own in candidates:
        part, first = slice(first, first + len(own)), first + len(own)
        # Far from the truth the observed information can be negative. The scores' own spread then stands in.
        mi, step = tests[0].test(part) or tests[1].test(part) or (np.nan, np.full(len(own), np.nan))
        moved = np.tensordot(step, own, 1)[:, model.layout.place[row.parameter]]
        epc = moved[row.group or 0] if change == "free" else moved[1] - moved[0] if len(moved) == 2 else np.nan
        group = "" if row.group is None else model.coding.groups[row.group]
        rows.append((row.name, *row.parameter.parts, group, change, mi, len(own), chdtrc(len(own), mi), epc))
    frame = pd.DataFrame(rows, columns=_COLUMNS).set_index("name")
    return frame.sort_values(["pvalue", "mi"], ascending=[True, False], kind="stable")


def _candidates(fitted: Fitted, sizes: np.ndarray) -> Iterator[tuple[Row, str, np.ndarray]]:
    """Each change that would add something the data can show, with its directions among the cells."""
    table, cells = fitted.model.table, fitted.cells
    arbitrary = table.cells(np.random.default_rng(0).uniform(0.5, 1.5, len(table.free)))
    span = np.concatenate([table.directions, all_symmetries(fitted.model.layout, arbitrary)]).reshape(-1, cells.size)
    unit = np.eye(cells.size)
    novel = outside_span(unit, span)
    for index, row in enumerate(table.rows):
        if row.name in fitted.results.without_se:
            continue
        own = np.flatnonzero(table.cell_row.ravel() == index)
        whole, split = unit[own].sum(axis=0, keepdims=True), unit[own[1:]]
        for change, moves in (("free", whole), ("by group", split)):
            if not len(moves):
                continue
            combinations, values, _ = np.linalg.svd(moves @ novel, full_matrices=False)
            if values[0] > 1e-7:
                useful = combinations[:, values > 1e-7].T @ moves
                yield row, change, useful.reshape(-1, *cells.shape) * sizes


class _Efficient:
    """Scores and information with the fitted parameters, which come first, projected out."""

    def __init__(self, information: np.ndarray, score: np.ndarray, fitted: int) -> None:
        regression = information[:, :fitted] @ Information(information[:fitted, :fitted]).inverse
        self.score = score - regression @ score[:fitted]
        self.information, self.scale = information - regression @ information[:fitted], np.abs(information.diagonal())

    def test(self, part: slice) -> tuple[float, np.ndarray] | None:
        information = self.information[part, part]
        if np.linalg.eigvalsh(information)[0] <= 1e-6 * self.scale[part].max():
            return None
        step = np.linalg.solve(information, self.score[part])
        return float(step @ self.score[part]), step


def _observed(likelihood: Likelihood, cells: np.ndarray, moves: np.ndarray) -> np.ndarray:
    flat, gradient, sites = moves.reshape(len(moves), -1), likelihood.gradient().ravel(), likelihood.sites()
    step, likelihood.job.tolerance = (1e-4 if likelihood.is_ordinal else 1e-6), 1e-8
    rows = np.zeros((len(moves),) * 2)
    for index, move in enumerate(moves):
        likelihood.restore(sites)
        if likelihood.evaluate(cells + step * move) > -np.inf:
            rows[index] = flat @ (gradient - likelihood.gradient().ravel()) / step
    # A covariance of a singular matrix cannot be moved, so it has no row; the fitted parameters' rows are always good.
    return np.where((rows == 0) | (rows.T == 0), rows + rows.T, (rows + rows.T) / 2)


def _stacked_moments(wide: Wide, stack: np.ndarray) -> np.ndarray:
    return np.array([np.vstack(wide.implied(cells)) for cells in stack])


def _expected(groups: list[Wide], cells: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Fisher's information, which lavaan's modification indices use."""
    information = np.zeros((len(moves),) * 2)
    for wide, own, directions in zip(groups, cells, moves.swapaxes(0, 1)):
        covariance = wide.implied(own)[1]
        slopes = along(partial(_stacked_moments, wide), own, directions)
        by_mean, by_covariance = slopes[:, : len(wide.values)], slopes[:, len(wide.values) :]
        for persons, seen in wide.patterns():
            whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(seen, seen)]))
            means = (by_mean[:, persons][:, :, seen] @ whitener.T).reshape(len(moves), -1)
            spreads = (whitener @ by_covariance[:, seen][:, :, seen] @ whitener.T).reshape(len(moves), -1)
            information += means @ means.T + len(persons) / 2 * spreads @ spreads.T
    return information
