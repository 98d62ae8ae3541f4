"""The exact log-likelihood of a sample as a function of theta, with its gradient."""

from typing import Self

import numpy as np

from ... import limits
from ...errors import DataError
from ..core.job import Job, Task
from ..core.worker import Worker
from .layout import Layout
from .random_streams import Purpose, bit_generator
from .sample import Sample
from .threads import run_together

# Waking another thread takes about as long as this many cells.
_CELLS_PER_THREAD = 1200
# The means and variances of EP's sites, if there are any.
Sites = tuple[np.ndarray, np.ndarray] | None


class Likelihood:
    """It remembers its latest run, which `gradient` and `person_scores` describe."""

    is_exact = True
    # What follows from how precise the gradient and the value are: the step for a difference of the gradient, the
    # eigenvalue below which that difference must be central, and the share of an expected gain that may be noise.
    difference_step, near_singular, value_noise = 1e-5, 1e-3, 0.0

    def __init__(self, layout: Layout, sample: Sample, groups: int, threads: int) -> None:
        self.layout, self.sample, self.groups, self.threads = layout, sample, groups, threads
        self.job = job = Job(layout)
        job.time, job.basis, job.values = sample.time, sample.basis, sample.values
        job.offsets, job.group, job.pattern = sample.offsets, sample.group, sample.pattern
        job.byte_limit, job.tolerance = limits.SOLVER_BYTES, 1e-7
        job.loglik = self.logliks = np.zeros(sample.persons)
        job.scores = self.scores = np.zeros((sample.persons, layout.width))
        job.probed = self.probed = np.zeros(len(sample.time), dtype=np.uint8)
        self._kernels_by_person = bool(len(layout.kernels.links))
        job.kernel_class = np.arange(sample.persons) if self._kernels_by_person else sample.group
        threads = max(1, min(threads, sample.persons, sample.values.size // _CELLS_PER_THREAD))
        job.batch = max(1, sample.persons // (24 * threads))
        self._workers = [Worker(job) for _ in range(threads)]
        self.weigh(np.ones(sample.persons))
        some = sample.values[:: 1 + len(sample.values) // 2000]
        self._least_noise = np.nan_to_num(1e-7 * (np.fmax.reduce(some) - np.fmin.reduce(some)) ** 2)

    def on(self, sample: Sample, threads: int) -> Self:
        """The same likelihood, of another sample."""
        return type(self)(self.layout, sample, self.groups, threads)

    def weigh(self, weights: np.ndarray) -> None:
        """Count each person this many times."""
        self.weights = weights
        self.job.persons = np.flatnonzero(weights)
        self.logliks[weights == 0] = self.scores[weights == 0] = 0.0
        self._membership = weights * (self.sample.group == np.arange(self.groups)[:, None])

    def seed(self, seed: int, purpose: Purpose, keys: np.ndarray | None = None) -> None:
        """One stream for each person, so that draws do not depend on the threads, nor on who else is there."""
        keys = np.arange(self.sample.persons) if keys is None else keys
        self.job.use_streams([bit_generator(seed, purpose, key) for key in keys.tolist()])

    def run(self, task: int, theta: np.ndarray, with_sites: bool = False) -> float:
        """Do a task for every person. Returns the summed log-likelihood, which is -inf if theta is impossible."""
        job, layout = self.job, self.layout
        self.theta = theta
        job.group_inputs = inputs = layout.group_inputs(theta)
        job.kernel_inputs = np.ascontiguousarray(layout.kernels.inputs(*self._kernel_arguments()))
        job.task, job.has_extra = task, with_sites
        if layout.has_independent_noise:
            # The quick collapse divides by the noise variances, so it needs them well above zero.
            noise = inputs[:, layout.parts["covariance"]][:, :: len(layout.observed) + 1]
            job.diagonal = bool((noise > self._least_noise).all())
        try:
            run_together(job, self._workers)
        except MemoryError as error:
            needed = f"{error.args[0] / 1e9:,.0f} GB" if error.args else "more memory than there is"
            raise DataError(
                f"One person's series would need {needed} with these kernels; the limit is "
                f"{limits.SOLVER_BYTES / 1e9:g} GB. Use gp(exp) or a Matern kernel, whose cost is linear in the "
                "occasions, or average the series over longer intervals."
            ) from None
        total = float(self.weights @ self.logliks)
        return total if np.isfinite(total) else -np.inf

    def _kernel_arguments(self) -> tuple[np.ndarray, np.ndarray]:
        if self._kernels_by_person:
            return self.theta[self.sample.group], self.sample.kernel_covariates
        return self.theta, np.empty((self.groups, 0))

    def evaluate(self, theta: np.ndarray) -> float:
        return self.run(Task.GRADIENT, theta)

    def sites(self) -> Sites:
        """What an evaluation would start from, to give to `restore` later."""
        return None

    def restore(self, sites: Sites) -> None:
        pass

    def by_group(self, by_person: np.ndarray) -> np.ndarray:
        return self._membership @ by_person

    def gradient(self) -> np.ndarray:
        """By theta."""
        summed = self.by_group(self.scores)
        gradient = self.layout.pull_group(self.theta, summed)
        if self._kernels_by_person:
            return gradient + self.by_group(self.layout.pull_kernels(*self._kernel_arguments(), self.scores))
        return gradient + self.layout.pull_kernels(*self._kernel_arguments(), summed)

    def person_scores(self, directions: np.ndarray, persons: np.ndarray | None = None) -> np.ndarray:
        """Each person's own derivative along each direction (directions x groups x parameters)."""
        layout, sample = self.layout, self.sample
        persons = np.arange(sample.persons) if persons is None else persons
        scores = np.empty((len(persons), len(directions)))
        for group in range(self.groups):
            members, theta = np.flatnonzero(sample.group[persons] == group), self.theta[[group]]
            if len(members) > layout.width and not self._kernels_by_person:
                # The map is linear and the same for all, so it is cheaper to pull back its axes than the persons.
                axes = np.eye(layout.width)
                pulled = layout.pull_group(theta, axes) + layout.pull_kernels(theta, np.empty((1, 0)), axes)
                scores[members] = self.scores[persons[members]] @ (pulled @ directions[:, group].T)
                continue
            for start in range(0, len(members), 1000):
                chunk = members[start : start + 1000]
                slopes, covariates = self.scores[persons[chunk]], sample.kernel_covariates[persons[chunk]]
                pulled = layout.pull_group(theta, slopes) + layout.pull_kernels(theta, covariates, slopes)
                scores[chunk] = pulled @ directions[:, group].T
        return scores
