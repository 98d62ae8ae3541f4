"""What the responses say about the processes, and about each other, at given parameters."""

from collections.abc import Iterator

import numpy as np

from ...errors import DataError
from ..core.job import Task
from .exact import Likelihood
from .expectation_propagation import EPLikelihood

_SWEEPS = 4


def _require(loglik: float) -> None:
    if loglik == -np.inf:
        raise DataError(
            "These responses are impossible under the fitted model, which has a residual variance of zero. "
            "Check for rows that share a time."
        )


def process_posterior(
    likelihood: Likelihood, theta: np.ndarray, probed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The processes' mean at every row, and their covariance at the probed rows. Ordinal items must hold y*."""
    rows, size = len(likelihood.sample.time), len(likelihood.layout.carriers)
    likelihood.job.process_mean = mean = np.zeros((rows, size))
    likelihood.job.process_covariance = covariance = np.zeros((rows, size * size))
    likelihood.probed[:] = 0 if probed is None else probed
    if size:
        _require(likelihood.run(Task.POSTERIOR, theta))
    return mean, covariance.reshape(rows, size, size)


def prior_processes(likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    """A draw at every row, for a seeded likelihood whose values are all missing."""
    likelihood.job.process_mean = draw = np.zeros((len(likelihood.sample.time), len(likelihood.layout.carriers)))
    likelihood.probed[:] = 1
    if draw.size:
        _require(likelihood.run(Task.PRIOR_DRAW, theta))
    return draw


def cell_predictions(
    likelihood: Likelihood, theta: np.ndarray, task: int, with_sites: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean and variance: given earlier occasions for FORECAST, and given all other cells otherwise."""
    job, shape = likelihood.job, likelihood.sample.values.shape
    job.cell_mean, job.cell_variance = mean, variance = np.zeros(shape), np.zeros(shape)
    likelihood.probed[:], job.wants_cells = 1, True
    _require(likelihood.run(task, theta, with_sites))
    job.wants_cells = False
    return mean, variance


def underlying_draws(likelihood: EPLikelihood, theta: np.ndarray, chains: int) -> Iterator[np.ndarray]:
    """Gibbs draws of y*, beside the continuous cells, for a seeded likelihood.

    Gibbs steps move a person's overall level only slowly. So there are many short chains, each started from
    its own draw from the EP posterior, and each without its first sweep.
    """
    likelihood.site_tolerance = 1e-5
    _require(likelihood.evaluate(theta))
    sites = likelihood.sites()
    likelihood.start_gibbs()
    for _ in range(chains):
        likelihood.restore(sites)
        for sweep in range(_SWEEPS):
            likelihood.run(Task.DRAW, theta, with_sites=sweep == 0)
            likelihood.run(Task.IMPUTE, theta)
            if sweep:
                yield likelihood.site_mean.copy()
    likelihood.restore(sites)
