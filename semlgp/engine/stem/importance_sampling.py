"""The marginal log-likelihood of ordinal data, by importance sampling from each person's EP posterior."""

from dataclasses import dataclass

import numpy as np

from ..core.job import Task
from ..likelihood.exact import Likelihood
from ..likelihood.random_streams import Purpose

_TARGET_ERROR = 0.1
_BATCH, _MOST_AVERAGE_PAIRS = 25, 400


@dataclass(frozen=True)
class Simulated:
    by_person: np.ndarray
    error: float
    least_effective_draws: float

    @property
    def loglik(self) -> float:
        return float(self.by_person.sum())


def simulate_loglik(likelihood: Likelihood, theta: np.ndarray, seed: int) -> Simulated:
    """Batches go to the least certain persons, until the total is precise or the budget is spent."""
    persons = likelihood.sample.persons
    likelihood.job.tolerance = 1e-4
    likelihood.evaluate(theta)
    reference = likelihood.logliks.copy()
    likelihood.seed(seed, Purpose.IMPORTANCE)
    likelihood.job.log_weights = log_weights = np.zeros((persons, _BATCH))
    counts, sums, squares = np.zeros((3, persons))
    chosen = np.ones(persons, dtype=bool)
    while True:
        likelihood.weigh(chosen * 1.0)
        likelihood.run(Task.WEIGH, theta, with_sites=True)
        weights = np.exp(log_weights[chosen] - reference[chosen, None])
        counts[chosen] += _BATCH
        sums[chosen] += weights.sum(axis=1)
        squares[chosen] += (weights**2).sum(axis=1)
        variances = np.maximum(counts * squares / sums**2 - 1, 0.0) / (counts - 1)
        is_precise = variances.sum() < _TARGET_ERROR**2 and counts.min() >= 2 * _BATCH
        if is_precise or counts.mean() >= _MOST_AVERAGE_PAIRS or not np.isfinite(variances).all():
            break
        # Everyone keeps getting some draws, so that a person whose weights only looked even is found out.
        benefit = variances / counts
        chosen = (benefit >= np.quantile(benefit, 0.7)) | (counts <= counts.mean() / 2) | (counts < 2 * _BATCH)
    likelihood.weigh(np.ones(persons))
    # The log of a mean is too low by half its variance.
    loglik = reference + np.log(sums / counts) + variances / 2
    return Simulated(loglik, float(np.sqrt(variances.sum())), float((sums**2 / squares).min()))
