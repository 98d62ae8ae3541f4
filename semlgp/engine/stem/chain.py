"""Stochastic EM for ordinal items.

One iteration draws y* given the predictors; takes a Newton step on the Gaussian likelihood of y*, with the
curves integrated out; draws the predictors given y*; and takes a Newton step on the items' probit regressions.
Both steps may also change each latent variable's unit and zero, which are then put back (parameter expansion).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ..core.job import Task
from ..likelihood.complex_step import along
from ..likelihood.linear_algebra import positive_definite
from ..likelihood.symmetries import Symmetries
from ..optimiser.objective import Objective
from ..persons.likelihood import PersonLikelihood
from .convergence import monte_carlo_error, transient_length
from .probit_step import Probits
from .sampler import sampler_for

# A little under the promised tenth, because the Monte Carlo error is itself estimated.
TARGET = 0.085
LEAST_BURN_IN, LEAST_ITERATIONS, MOST_ITERATIONS = 25, 200, 20_000
_LONGEST_STEP = 0.5
# Added to each coordinate's information. It shortens the steps of parameters that the data says little about,
# whose jitter would otherwise bias the average. The fixed point stays the same.
_DAMPING = 100.0


class StemChain:
    def __init__(self, objective: Objective, x: np.ndarray, held: set[int], seed: int) -> None:
        likelihood, self.space, self.layout, self.x = (
            objective.likelihood,
            objective.space,
            objective.space.layout,
            x.copy(),
        )
        self.active = np.setdiff1d(np.arange(len(x)), list(held))
        objective(x, 1e-3)
        parameters = likelihood.parameters if isinstance(likelihood, PersonLikelihood) else None
        self.probits, self.sampler = Probits(self.layout, parameters, likelihood.theta), sampler_for(likelihood, seed)
        self.symmetries = Symmetries(self.layout, self.probits.expanded)
        self._linearise()
        self._run(Task.DRAW, with_sites=True)
        self._item_information = self._item_step_parts()[2]
        self._curvature_at: np.ndarray | None = None
        self._count = 0

    def _run(self, task: int, with_sites: bool = False, theta: np.ndarray | None = None) -> None:
        if self.sampler.run(task, self.theta if theta is None else theta, with_sites) == -np.inf:
            raise ModelError(
                'StEM reached parameters with a singular covariance. Simplify the model, or use estimator="ep".'
            )

    def _linearise(self) -> None:
        """Theta, and how it moves with each coordinate and each symmetry."""
        self.free, jacobian = self.space.linearise(self.x)
        table, layout, mean = self.space.table, self.layout, self.space.start.moments.basis_mean
        self.theta = table.theta(self.free)
        expansions = self.symmetries.directions(self.theta)
        moves = np.concatenate([np.tensordot(jacobian[self.active], table.directions, 1), expansions])
        # Each direction but the shifts is made to leave the latent means alone, so that the two steps share it well.
        others = len(moves) - len(expansions) // 2
        drift = along(lambda theta: layout.paths.total_means(theta, mean), self.theta, moves[:others])
        moves[:others] -= np.einsum(
            "dgv,vgp->dgp", drift[..., self.symmetries.variables], self.symmetries.shifts(self.theta)
        )
        self.moves = moves
        self.gaussian_moves = (moves * ~self.probits.is_own).reshape(len(moves), -1)

    def _gaussian_information(self, gradient: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(self.moves),) * 2)
        for index, move in enumerate(self.gaussian_moves):
            if move.any():
                self._run(Task.GRADIENT, theta=self.theta + 1e-5 * move.reshape(self.theta.shape))
                rows[index] = self.gaussian_moves @ (gradient - self.sampler.gradient().ravel()) / 1e-5
        return positive_definite(rows, 0.0)

    def _item_step_parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        score, information = self.probits.score_and_information(self.sampler.item_sums())
        jacobian = self.probits.jacobian(self.theta, self.moves)
        flat = jacobian.reshape(len(jacobian), -1)
        pushed = (jacobian.swapaxes(0, 1) @ information).swapaxes(0, 1).reshape(flat.shape)
        return jacobian, flat @ score.ravel(), flat @ pushed.T

    def _take(self, score: np.ndarray) -> np.ndarray:
        """Newton's step for this score, shortened if it is long or leads out of bounds."""
        step = self._inverse @ score
        step *= min(1.0, _LONGEST_STEP / max(np.abs(step[: len(self.active)]).max(initial=0.0), 1e-300))
        while True:
            x = self.x.copy()
            x[self.active] += step[: len(self.active)]
            if not np.isfinite(x).all():
                raise ModelError('StEM diverged. Simplify the model, or use estimator="ep".')
            theta = self.space.theta(x)
            if theta is not None:
                self.x, self.theta = x, theta
                return step
            step /= 2

    def advance(self) -> np.ndarray:
        """One iteration. Returns the free parameters."""
        self._run(Task.IMPUTE)
        gradient = self.sampler.gradient().ravel()
        self._count += 1
        moved = np.inf if self._curvature_at is None else np.abs(self.x - self._curvature_at).max()
        if moved > (0.15 if self._count < LEAST_BURN_IN else 0.4):
            information = self._gaussian_information(gradient) + self._item_information
            damping = np.where(np.arange(len(information)) < len(self.active), _DAMPING, 1e-2)
            ridge = np.diag(1e-5 * information.diagonal() + damping)
            self._inverse, self._curvature_at = np.linalg.inv(information + ridge), self.x
        # Putting a latent variable's zero back moves the thresholds, and the draws must move with them.
        inputs = self.probits.inputs(self.theta, self.theta)
        self._take(self.gaussian_moves @ gradient)
        self.sampler.rescale(self.probits.rescale(inputs, self.theta))
        self._linearise()
        self._run(Task.DRAW)
        jacobian, score, self._item_information = self._item_step_parts()
        inputs = self.probits.inputs(self.theta, self.theta)
        inputs += np.tensordot(self._take(score), jacobian, 1)
        self.sampler.rescale(self.probits.rescale(inputs, self.theta))
        self._linearise()
        return self.free


@dataclass(frozen=True)
class ChainResult:
    trace: np.ndarray  # iterations x free parameters, burn-in included
    x: np.ndarray  # the average after burn-in
    burn_in: int
    error_ratios: np.ndarray  # Monte Carlo error over standard error, for each free parameter


def run_stem(
    chain: StemChain, errors: np.ndarray, burn_in: int | None, iterations: int | None, tick: Callable[[int, int], None]
) -> ChainResult:
    """`errors` are the free parameters' standard errors. `tick` hears how many iterations are done, and planned."""
    trace: list[np.ndarray] = []
    points: list[np.ndarray] = []
    planned = (LEAST_BURN_IN if burn_in is None else burn_in) + (iterations or LEAST_ITERATIONS)
    while True:
        while len(trace) < planned:
            trace.append(chain.advance())
            points.append(chain.x)
            tick(len(trace), planned)
        values = np.array(trace)
        dropped = (
            max(LEAST_BURN_IN, transient_length(np.array(points)[:, chain.active])) if burn_in is None else burn_in
        )
        ratios = np.zeros(len(errors))
        ratios[chain.active] = (monte_carlo_error(values[dropped:]) / np.maximum(errors, 1e-300))[chain.active]
        kept, worst = len(values) - dropped, float(ratios.max(initial=0.0))
        if iterations is None:
            wanted = kept if worst <= TARGET else int(kept * min(1.1 * (worst / TARGET) ** 2, 3.0))
            is_hopeless = kept >= MOST_ITERATIONS / 20 and kept * (worst / TARGET) ** 2 > 3 * MOST_ITERATIONS
            wanted = kept if is_hopeless else min(max(wanted, LEAST_ITERATIONS), MOST_ITERATIONS)
        else:
            wanted = iterations
        if kept >= wanted:
            dropped = len(values) - iterations if iterations else dropped
            return ChainResult(values, np.mean(points[dropped:], axis=0), dropped, ratios)
        planned = dropped + wanted
