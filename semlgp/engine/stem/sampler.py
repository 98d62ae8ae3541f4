"""The Gibbs sampler as the chain sees it: a function of theta, whose state is y* and each person's deviations."""

from dataclasses import replace

import numpy as np

from ..core.job import Task
from ..likelihood.base import BaseLikelihood
from ..likelihood.expectation_propagation import EPLikelihood
from ..likelihood.random_streams import Purpose, generator
from ..persons.integrand import Integrand
from ..persons.likelihood import PersonLikelihood
from ..persons.nodes import Nodes
from ..persons.quadrature import Quadrature
from ..persons.transport import Reading

# The points that each person's deviations choose among at a step, and how often they should move.
_CANDIDATES, _MOVING_SHARE = 8, 0.6


def sampler_for(likelihood: BaseLikelihood, seed: int) -> "Sampler | PersonSampler":
    """It starts from the EP posterior of the latest evaluation."""
    if isinstance(likelihood, PersonLikelihood):
        return PersonSampler(likelihood, seed)
    assert isinstance(likelihood, EPLikelihood)
    return Sampler(likelihood, seed)


class Sampler:
    def __init__(self, likelihood: EPLikelihood, seed: int) -> None:
        self._likelihood, self._sites, self.gradient = likelihood, likelihood.sites(), likelihood.gradient
        likelihood.seed(seed, Purpose.STEM)
        likelihood.start_gibbs()
        self.run = likelihood.run

    def item_sums(self) -> np.ndarray:
        return self._likelihood.by_group(self._likelihood.item_sums)

    def rescale(self, affine: np.ndarray) -> None:
        self._likelihood.job.rescale = affine

    def close(self) -> None:
        """Give the likelihood its EP sites back, which the chain overwrote with draws."""
        self._likelihood.restore(self._sites)


class PersonSampler:
    """Each person has one node. It moves with theta as any node does, and by a Metropolis step given y*."""

    def __init__(self, likelihood: PersonLikelihood, seed: int) -> None:
        persons, size = np.arange(likelihood.sample.persons), likelihood.parameters.persons.size
        self._likelihood, self._random, self._count = likelihood, generator(seed, Purpose.PERSONS, 2), 0
        self._integrand = Integrand(likelihood.parameters, likelihood.sample, likelihood.threads)
        assert isinstance(self._integrand.core, EPLikelihood)
        self._core, self._steps = self._integrand.core, np.ones(len(persons))
        nothing = Reading(np.zeros((len(persons), 0, size)), np.zeros((len(persons), 0)))
        self._reading = likelihood.placement.reading if likelihood.placement else nothing
        self._node = Nodes(persons, np.zeros((len(persons), 1, likelihood.sampled)), np.zeros((len(persons), 1)))
        self._node.sites = self._integrand.new_sites(likelihood.theta, persons, 1)
        self._core.site_tolerance = 1e-3
        self.run(Task.PROPAGATE, likelihood.theta, with_sites=True)
        assert self._node.sites is not None
        self._core.site_mean, self._core.site_variance = self._node.sites
        self._core.job.values = self._core.site_mean
        self._core.seed(seed, Purpose.STEM)
        self._core.start_gibbs()
        self._core.job.rescale = np.tile([0.0, 1.0], (len(persons), len(self._core.layout.observed), 1))

    def run(self, task: int, theta: np.ndarray, with_sites: bool = False) -> float:
        try:
            quadrature = Quadrature(self._integrand, theta, 0)
            transport = quadrature.transport(self._reading)
        except np.linalg.LinAlgError:
            return -np.inf
        if task == Task.DRAW and not with_sites and self._likelihood.sampled:
            self._integrand.task = Task.GRADIENT
            candidates = self._candidates()
            self._move(candidates, quadrature.weigh(transport, candidates).shares)
        self._integrand.task = task
        weighed = quadrature.weigh(transport, self._node if with_sites else replace(self._node, sites=None))
        self._latest = quadrature, transport, weighed
        total = float(weighed.logliks.sum())
        return total if np.isfinite(total) else -np.inf

    def _candidates(self) -> Nodes:
        """The present point comes first. All lie alike around one centre, so their densities are their chances."""
        points = self._node.points
        moves = self._random.standard_normal((len(points), _CANDIDATES, points.shape[2])) * self._steps[:, None, None]
        return Nodes(self._node.persons, points + moves - moves[:, :1], np.zeros(moves.shape[:2]))

    def _move(self, candidates: Nodes, shares: np.ndarray) -> None:
        chosen = (shares.cumsum(axis=1) < self._random.random((len(shares), 1))).sum(axis=1) % _CANDIDATES
        self._node.points = candidates.points[candidates.persons, chosen, None]
        self._count += 1
        self._steps *= np.exp((1 - np.nan_to_num(shares[:, 0]) - _MOVING_SHARE) / self._count**0.7)

    def gradient(self) -> np.ndarray:
        quadrature, transport, weighed = self._latest
        stability = self._likelihood.placement.stability if self._likelihood.placement else None
        return self._likelihood.by_group(quadrature.integrate(transport, [weighed], stability)[1])

    def item_sums(self) -> np.ndarray:
        """The core's are for each person's own residual sd. Here they are for the typical one."""
        quadrature, _, weighed = self._latest
        parameters, series = self._likelihood.parameters, self._core.layout
        typical = parameters.own(quadrature.theta, np.zeros(parameters.persons.size))[self._likelihood.sample.group]
        ratios = np.where(
            series.residuals < 0, 1.0, typical[:, series.residuals] / weighed.visit.own[:, 0, series.residuals]
        )
        of_cuts = np.repeat(ratios, np.diff(series.first_threshold), axis=1)
        factors = of_cuts[:, :, None] ** [0.5, 1, 1, 1], ratios[:, :, None] ** [0.5, 1]
        return self._likelihood.by_group(
            self._core.item_sums * np.hstack([own.reshape(len(ratios), -1) for own in factors])
        )

    def rescale(self, affine: np.ndarray) -> None:
        self._core.job.rescale = affine[self._likelihood.sample.group]

    def close(self) -> None:
        pass
