"""The exact log-likelihood, as EP's plus the log of their ratio.

That ratio comes from a bridge between draws from EP's posterior and from the exact one (Meng and Wong, 1996). Its terms
are bounded, where the weights of importance sampling have a long tail for persons who always give the same answer. Each
draw is paired with its mirror image, which cancels the skew that is most of the difference between the two.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..likelihood.base import BaseLikelihood
from ..likelihood.random_streams import Purpose
from ..persons.likelihood import PersonLikelihood
from .sampler import Sampler

_TARGET_ERROR = 0.1
# Draws in a batch: for a person, and for each of their nodes. Then the batches: at least, and at most on average.
_BATCH, _BATCH_AT_NODES, _LEAST_BATCHES, _MOST_BATCHES, _MOST_AT_NODES = 10, 3, 4, 80, 8


@dataclass(frozen=True)
class Simulated:
    by_person: np.ndarray
    error: float

    @property
    def loglik(self) -> float:
        return float(self.by_person.sum())


def simulate_loglik(likelihood: BaseLikelihood, theta: np.ndarray, seed: int) -> Simulated:
    """Batches go to the least certain persons, until the total is precise or the budget is spent."""
    approximate, variance = _by_expectation_propagation(likelihood, theta)
    persons, batches, made = likelihood.sample.persons, [], []
    with Sampler(likelihood, theta, seed, Purpose.LIKELIHOOD) as sampler:
        draws, most = (_BATCH_AT_NODES, _MOST_AT_NODES) if sampler.has_nodes else (_BATCH, _MOST_BATCHES)
        chosen = np.ones(persons, dtype=bool)
        while True:
            sampler.ask(draws * chosen, bridge=True)
            if likelihood.evaluate(theta) == -np.inf:
                return Simulated(np.full(persons, -np.inf), np.nan)
            batches.append(sampler.bridge().T)
            made.append(np.concatenate([block.chains.draws > 0 for block in sampler.blocks]))
            if len(batches) < _LEAST_BATCHES:
                continue
            logs, variances, counts = _log_ratios(sampler, np.array(batches), np.array(made))
            if not variances.sum() > max(_TARGET_ERROR**2, variance) or counts.mean() >= most:
                return Simulated(approximate + logs, float(np.sqrt(variances.sum() + variance)))
            # Everyone keeps getting some draws, so that a person whose batches only looked alike is found out.
            benefit = variances / counts
            chosen = (benefit >= np.quantile(benefit, 0.7)) | (counts <= counts.mean() / 2)


def _by_expectation_propagation(likelihood: BaseLikelihood, theta: np.ndarray) -> tuple[np.ndarray, float]:
    """Each person's log-likelihood, and the variance that fresh nodes leave in the sum."""
    likelihood.site_tolerance, kept, logliks = 1e-4, likelihood.sites(), []
    if not isinstance(likelihood, PersonLikelihood) or not likelihood.placement:
        likelihood.evaluate(theta)
        return likelihood.logliks.copy(), 0.0
    for _ in range(2):
        likelihood.redraw(theta, 2 * likelihood.placement.count)
        likelihood.evaluate(theta)
        logliks.append(likelihood.logliks)
        likelihood.restore(kept)
    return logsumexp(logliks, axis=0) - np.log(2), float(np.var(logliks, axis=0).sum())


def _log_ratios(sampler: Sampler, batches: np.ndarray, made: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each person, with its variance and the number of batches. Both come from leaving out a batch at a time."""
    batches, counts = batches * made[:, None], sampler.average(made * 1.0).round().sum(axis=0)
    sums = batches.sum(axis=0)
    whole, without = (
        np.log(sampler.average((own[..., 0, :] + 1e-30) / (own[..., 1, :] + 1e-30))) for own in (sums, sums - batches)
    )
    changes = without - whole
    bias = changes.sum(axis=0) * (counts - 1) / counts
    variances = ((changes**2).sum(axis=0) - changes.sum(axis=0) ** 2 / counts) * (counts - 1) / counts
    return whole - bias, np.maximum(variances, 0.0), counts
