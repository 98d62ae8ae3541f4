"""Data whose persons share a few occasions, as one row per person: the form that classical SEM works in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.likelihood.layout import Layout
from .fitted import Fitted
from .moments import mean_coefficients, process_covariance, white_covariance

_MOST_CELLS = 100


@dataclass(frozen=True)
class Wide:
    """One group."""

    layout: Layout
    values: np.ndarray  # persons x (occasions, items)
    times: np.ndarray  # persons x occasions
    basis: np.ndarray  # persons x occasions x columns

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The patterns of observed cells, the pattern of each person, and the number of persons with each."""
        seen = ~np.isnan(self.values)
        if seen.all():
            return seen[:1], np.zeros(len(seen), dtype=np.intp), np.array([len(seen)])
        found, which, counts = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
        return found, which.ravel(), counts

    def patterns(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The persons who share each pattern of missing cells, and the cells they have."""
        found, which, _ = self.distinct
        for index, pattern in enumerate(found):
            yield np.flatnonzero(which == index), np.flatnonzero(pattern)

    def implied(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each person's means, and the covariance matrix that all share."""
        layout, observed = self.layout, self.layout.observed
        persons, occasions, _ = self.basis.shape
        basis = layout.basis.with_rates(self.basis.reshape(persons * occasions, -1), self.times.ravel(), theta)
        means = (basis @ mean_coefficients(layout, theta)[observed].T).reshape(persons, -1)
        first, second = np.divmod(np.arange(occasions**2), occasions)
        times = self.times[0, first], self.times[0, second]
        blocks = process_covariance(layout, theta, np.empty(0), times, (basis[first], basis[second]))
        blocks[first == second] += white_covariance(layout, theta)
        blocks = blocks[:, observed[:, None], observed].reshape(occasions, occasions, len(observed), -1)
        return means, blocks.swapaxes(1, 2).reshape(means.shape[1], -1)


def widen(fitted: Fitted) -> list[Wide] | None:
    """None unless the items are continuous and each group's persons have one covariance matrix over few cells."""
    model, panel, layout = fitted.model, fitted.panel, fitted.model.layout
    varies = any(layout.basis.columns[column].part(of_covariates=True).factors for column in layout.paths.random_column)
    if panel is None or layout.inexact_items or len(layout.kernels.links) or varies:
        return None
    persons, items = len(panel.ids), len(layout.observed)
    if np.diff(panel.offsets).max() * items > _MOST_CELLS:
        return None
    if persons == len(panel.time):
        occasion, times = np.zeros(persons, dtype=np.intp), panel.time[:, None]
    else:
        shared, occasion = np.unique(panel.time, return_inverse=True)
        if len(shared) * items > _MOST_CELLS or np.bincount(panel.person * len(shared) + occasion).max() > 1:
            return None
        times = np.tile(shared, (persons, 1))
    values = np.full((*times.shape, items), np.nan)
    values[panel.person, occasion] = panel.values
    covariates = {}
    for name, column in panel.covariates.items():
        if name not in model.coding.person_level and len(column) < times.size:
            return None
        spread = np.repeat(column[panel.offsets[:-1], None], times.shape[1], axis=1)
        spread[panel.person, occasion] = column
        covariates[name] = spread.ravel()
    basis = model.columns(layout.basis.columns, times.ravel(), covariates).reshape(*times.shape, -1)
    members = [panel.group == group for group in range(model.table.group_count)]
    return [Wide(layout, values[own].reshape(own.sum(), -1), times[own], basis[own]) for own in members]
