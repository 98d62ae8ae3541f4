"""The marginal log-likelihood of ordinal data, by importance sampling from each person's EP posterior."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from scipy.special import logsumexp

from ..core.job import Task
from ..likelihood.base import BaseLikelihood
from ..likelihood.exact import Likelihood
from ..likelihood.expectation_propagation import series_likelihood
from ..likelihood.random_streams import Purpose
from ..persons.draws import posterior_thetas
from ..persons.likelihood import PersonLikelihood

_TARGET_ERROR = 0.1
_BATCH, _MOST_AVERAGE_PAIRS = 25, 400
_DRAWS = 32


@dataclass(frozen=True)
class Simulated:
    by_person: np.ndarray
    error: float
    least_effective_draws: float

    @property
    def loglik(self) -> float:
        return float(self.by_person.sum())


def simulate_loglik(likelihood: BaseLikelihood, theta: np.ndarray, seed: int) -> Simulated:
    """With person-level variables, EP's integral over them is corrected at draws from each person's posterior."""
    likelihood.site_tolerance = 1e-4
    if not isinstance(likelihood, PersonLikelihood):
        assert isinstance(likelihood, Likelihood)
        likelihood.evaluate(theta)
        approximate = likelihood.logliks.copy()
        return _corrected(approximate, 0.0, likelihood, theta[None], seed)
    thetas, parameters, sample = posterior_thetas(likelihood, theta, _DRAWS), likelihood.parameters, likelihood.sample
    logliks = []
    for _ in range(2 if likelihood.placement else 1):
        if likelihood.placement:
            likelihood.redraw(theta, likelihood.placement.count)
        likelihood.evaluate(theta)
        logliks.append(likelihood.logliks)
    series = parameters.sample(sample, np.arange(sample.persons))
    core = series_likelihood(parameters.series, series, sample.persons, likelihood.threads)
    core.site_tolerance = 1e-4
    approximate = logsumexp(logliks, axis=0) - np.log(len(logliks))
    return _corrected(approximate, np.var(logliks, axis=0).sum(), core, thetas, seed)


def _corrected(
    approximate: np.ndarray, variance: float, likelihood: Likelihood, thetas: np.ndarray, seed: int
) -> Simulated:
    """Batches go to the least certain persons, until the total is precise or the budget is spent."""
    persons, least = likelihood.sample.persons, _BATCH * (2 if len(thetas) == 1 else 8)
    likelihood.evaluate(thetas[0])
    reference = likelihood.logliks.copy()
    likelihood.seed(seed, Purpose.IMPORTANCE)
    likelihood.job.log_weights = log_weights = np.zeros((persons, _BATCH))
    counts, sums, squares, batch_squares = np.zeros((4, persons))
    chosen = np.ones(persons, dtype=bool)
    for theta in cycle(thetas):
        likelihood.weigh(chosen * 1.0)
        if len(thetas) > 1:
            likelihood.evaluate(theta)
            reference = likelihood.logliks.copy()
        likelihood.run(Task.WEIGH, theta, with_sites=True)
        weights = np.exp(log_weights[chosen] - reference[chosen, None])
        counts[chosen] += _BATCH
        sums[chosen] += weights.sum(axis=1)
        squares[chosen] += (weights**2).sum(axis=1)
        batch_squares[chosen] += weights.sum(axis=1) ** 2
        # The draws of one batch share their theta, so if that changes, only the batches are independent.
        units, of_units = (counts, squares) if len(thetas) == 1 else (counts / _BATCH, batch_squares)
        variances = np.maximum(units * of_units / sums**2 - 1, 0.0) / np.maximum(units - 1, 1)
        is_precise = variances.sum() < _TARGET_ERROR**2 and counts.min() >= least
        if is_precise or counts.mean() >= _MOST_AVERAGE_PAIRS or not np.isfinite(variances).all():
            break
        # Everyone keeps getting some draws, so that a person whose weights only looked even is found out.
        benefit = variances / counts
        chosen = (benefit >= np.quantile(benefit, 0.7)) | (counts <= counts.mean() / 2) | (counts < least)
    likelihood.weigh(np.ones(persons))
    # The log of a mean is too low by half its variance.
    loglik = approximate + np.log(sums / counts) + variances / 2
    return Simulated(loglik, float(np.sqrt(variances.sum() + variance)), float((sums**2 / squares).min()))
