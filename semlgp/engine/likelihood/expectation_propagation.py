"""The likelihood by expectation propagation (EP), for models in which some answer is not y* itself.

Each such answer is replaced by a site: a value of y* seen with extra noise, so the Gaussian solvers still apply.
core/expectation_propagation.pyx has the updates.
"""

import numpy as np

from ..core.job import Task
from .exact import Likelihood, Sites
from .layout import Layout
from .sample import Sample


def series_likelihood(layout: Layout, sample: Sample, groups: int, threads: int) -> Likelihood:
    """Of a model without person-level variables: the exact one where there is one."""
    return (EPLikelihood if layout.inexact_items else Likelihood)(layout, sample, groups, threads)


class EPLikelihood(Likelihood):
    """Each evaluation starts from the sites of the one before. The Gibbs sampler keeps its y* in `site_mean` too."""

    is_exact, difference_step, near_singular, value_noise = False, 1e-3, 1e-2, 1e-2

    def __init__(self, layout: Layout, sample: Sample, groups: int, threads: int) -> None:
        super().__init__(layout, sample, groups, threads)
        is_coded = np.diff(layout.first_threshold) > 0
        self.job.codes = np.where(is_coded, np.nan_to_num(sample.values, nan=-1), -1).astype(np.int8)
        self.job.values = self.job.site_mean = self.site_mean = sample.values.copy()
        self.job.site_variance = self.site_variance = np.zeros(sample.values.shape)
        self._sites_are_set = False

    def evaluate(self, theta: np.ndarray) -> float:
        if not self._sites_are_set:
            self.start_sites(theta)
        total = self.run(Task.PROPAGATE, theta, with_sites=True)
        self._sites_are_set = total > -np.inf
        return total

    def start_sites(self, theta: np.ndarray) -> None:
        layout, group = self.layout, self.sample.row_group
        for item in layout.inexact_items:
            variance, thresholds = theta[:, layout.residuals[item]], theta[:, layout.thresholds_of(item)]
            answers = self.sample.values[:, item]
            self.site_mean[:, item] = layout.kinds[item].typical_values(answers, group, thresholds, variance**0.5)
            self.site_variance[:, item] = 0.5 * variance[group]

    def sites(self) -> Sites:
        return (self.site_mean.copy(), self.site_variance.copy()) if self._sites_are_set else None

    def restore(self, sites: Sites) -> None:
        if sites is not None:
            self.site_mean[:], self.site_variance[:] = sites
            self._sites_are_set = True

    def start_gibbs(self) -> None:
        """Make room for the Gibbs tasks."""
        items = len(self.layout.observed)
        self.job.predictor = np.zeros(self.sample.values.shape)
        self.job.item_sums = self.item_sums = np.zeros(
            (self.sample.persons, 4 * len(self.layout.thresholds) + 2 * items)
        )
        self.job.rescale = np.tile([0.0, 1.0], (self.groups, items, 1))
