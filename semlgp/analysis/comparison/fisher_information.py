"""Fisher's expected information along moves of theta: exact if persons share a few occasions, else simulated.

The observed information will not do for score tests. Away from the maximum it can be near zero, which inflates them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...data.panel import Panel
from ...engine.likelihood.complex_step import along
from ...errors import ModelError
from ...results.fitted import Fitted
from ...results.wide import Wide, widen
from ..simulation.responses import draw

_BATCHES, _ROWS_AT_ONCE = 20, 200_000
# Simulated persons: the aim, the rows to which long series cut it down, and the least for each group and parameter.
_PERSONS, _ROWS, _PER_GROUP, _PER_PARAMETER = 4000, 2_000_000, 500, 50


def information_batches(fitted: Fitted, panel: Panel, moves: np.ndarray) -> np.ndarray:
    """Independent estimates, whose mean is the information. There is one if it is exact."""
    if groups := widen(fitted):
        return _exact(groups, fitted.theta, moves)[None]
    sizes, length = fitted.descriptives.persons, len(panel.time) / len(panel.ids)
    total = max(min(_PERSONS, _ROWS / length), _PER_PARAMETER * len(fitted.results.free))
    copies = np.ceil(max(total / len(sizes), _PER_GROUP) / _BATCHES / sizes).astype(int)[panel.group]
    persons = np.repeat(np.arange(len(panel.ids)), copies)
    chunks = np.array_split(persons, min(len(persons), 1 + int(len(persons) * length) // _ROWS_AT_ONCE))
    batches = np.zeros((_BATCHES, len(moves), len(moves)))
    for number, chunk in enumerate(chunks * _BATCHES):
        scores = _simulated_scores(fitted, panel.select(chunk), moves, fitted.results.seed + number + 1)
        batches[number // len(chunks)] += scores.T @ (scores / copies[chunk, None])
    return batches


def _simulated_scores(fitted: Fitted, panel: Panel, moves: np.ndarray, seed: int) -> np.ndarray:
    """Of new responses from the fit, at these persons' times and with their missing cells."""
    values = np.where(np.isnan(panel.values), np.nan, draw(fitted.model, fitted.theta, panel, seed)[0])
    likelihood = fitted.model.likelihood(replace(panel, values=values), fitted.threads)
    likelihood.job.tolerance = 1e-3
    if likelihood.evaluate(fitted.theta) == -np.inf:
        raise ModelError("This fit is too near a boundary for score tests. Attend to its warnings, or use anova().")
    return likelihood.person_scores(moves)


def _stacked_moments(wide: Wide, stack: np.ndarray) -> np.ndarray:
    return np.array([np.vstack(wide.implied(theta)) for theta in stack])


def _exact(groups: list[Wide], theta: np.ndarray, moves: np.ndarray) -> np.ndarray:
    information = np.zeros((len(moves),) * 2)
    for wide, own, directions in zip(groups, theta, moves.swapaxes(0, 1)):
        covariance = wide.implied(own)[1]
        slopes = along(partial(_stacked_moments, wide), own, directions)
        by_mean, by_covariance = slopes[:, : len(wide.values)], slopes[:, len(wide.values) :]
        for persons, seen in wide.patterns():
            whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(seen, seen)]))
            means = (by_mean[:, persons][:, :, seen] @ whitener.T).reshape(len(moves), -1)
            spreads = (whitener @ by_covariance[:, seen][:, :, seen] @ whitener.T).reshape(len(moves), -1)
            information += means @ means.T + len(persons) / 2 * spreads @ spreads.T
    return information
