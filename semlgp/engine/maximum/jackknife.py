"""The one-step jackknife over persons.

Without person i the estimates would move by about -d, where d = inverse(H - H_i) s_i, from that person's score s_i and
share H_i of the observed information H. The covariance is the sum of d d'. Nothing is refitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.graph import Role
from ..optimiser.objective import PERSON_ELEMENTS, Objective, PersonInformation
from .maximum_likelihood import Maximum

# The others' share of the information in a direction counts as at least this. Real persons differ so much that it
# can be near zero, or below, where the likelihood is far from quadratic and a full Newton step would overshoot.
_LEAST_SHARE = 0.2
# Below this share, and with no score, a direction rests on the one person, who is then fitted exactly.
_ALONE = 0.02
_ELEMENTS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Jackknife:
    """Each array is over the free parameters."""

    covariance: np.ndarray
    # With w the share of a person in a parameter's variance, the sum over persons of w w'. It gives the t's df.
    concentration: np.ndarray
    group_shares: np.ndarray  # of each group in each variance
    # The share of each variance that rests on one person, and is therefore the model's own.
    unreplicated: np.ndarray


def jackknife(maximum: Maximum, jacobian: np.ndarray) -> Jackknife:
    """`jacobian` has the derivatives of the free parameters, a row for each coordinate."""
    (whitener, is_location), size = _whitener_by_block(maximum), jacobian.shape[1]
    to_free = whitener.T @ jacobian
    covariance, products, unreplicated = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    sample = maximum.objective.whole.sample
    by_group = np.zeros((maximum.objective.whole.groups, size))
    for persons, scores, matrices in _in_batches(maximum):
        matrices = matrices + _curvature_of_roots(maximum, persons, scores)
        shares = whitener.T @ matrices @ whitener * (is_location[:, None] == is_location)
        moves, alone = (rows @ to_free for rows in _newton_steps(scores @ whitener, (shares + shares.mT) / 2))
        covariance += moves.T @ moves + alone.T @ alone
        products += (moves**2).T @ moves**2
        unreplicated += (alone**2).sum(axis=0)
        by_group += np.eye(len(by_group))[:, sample.group[persons]] @ moves**2
    variances = np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0)
    group_shares = by_group / np.maximum(by_group.sum(axis=0), 1e-300)
    return Jackknife(covariance, products / variances / variances[:, None], group_shares, unreplicated / variances)


def _whitener_by_block(maximum: Maximum) -> tuple[np.ndarray, np.ndarray]:
    """Columns that turn H into the identity, and which of them move only intercepts, coefficients and thresholds.

    Between those and the rest, a person's information is mere noise, which a full refit would cancel. Left in, it
    lets one person with an extreme variance inflate the error of a mean several times over.
    """
    information, entries = maximum.information, maximum.objective.space.table.free
    own = [entry.parameter.role in (Role.INTERCEPT, Role.COEFFICIENT, Role.THRESHOLD) for entry in entries]
    vectors, values, _ = np.linalg.svd(information.whitener.T @ (information.matrix * information.scales)[:, own])
    return information.whitener @ vectors, np.arange(len(vectors)) < np.count_nonzero(values > 1e-3)


def _newton_steps(scores: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where H is the identity: each person's d, and as unit rows, the directions that rest on one person."""
    rest, steps = np.eye(scores.shape[1]) - shares, np.empty(scores.shape)
    is_large = np.linalg.norm(shares, axis=(1, 2)) > 1 - _LEAST_SHARE
    steps[~is_large] = np.linalg.solve(rest[~is_large], scores[~is_large, :, None])[:, :, 0]
    values, vectors = np.linalg.eigh(rest[is_large])
    rotated = np.einsum("npk,np->nk", vectors, scores[is_large])
    steps[is_large] = np.einsum("npk,nk->np", vectors, rotated / np.maximum(np.abs(values), _LEAST_SHARE))
    return steps, vectors.swapaxes(1, 2)[np.hypot(values, rotated) < _ALONE]


def _curvature_of_roots(maximum: Maximum, persons: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """What each H_i gains if the step is taken in the roots of that person's own variances and rates, 1 / lengthscale.

    A person who moves far more than the rest pulls on a rate as on a variance, and a step in logs understates that.
    The coordinates are logs for lengthscales, and for the effects of covariates.
    """
    space, x = maximum.objective.space, maximum.x
    table, layout = space.table, space.layout
    (free, jacobian), gain = space.linearise(x), np.zeros((len(persons), len(x), len(x)))
    covariates = dict(zip(layout.kernels.links, space.start.sample.kernel_covariates[persons].T))
    for k in sorted({*space.logs, *space.squares} - maximum.degeneracies.held):
        entry, about = table.free[k], table.free[k].parameter.about
        if about and about.role == "lengthscale":
            weights = -scores[:, k] / 2
        elif entry.parameter.links and not about:
            weights = scores[:, k] * x[k] / 4
            gain[:, k, k] -= scores[:, k] / x[k]
        else:
            continue
        # How the log of each person's value moves with the coordinates.
        slopes = jacobian[None, :, k] / free[k] + sum(
            np.outer(covariates[place], jacobian @ table.directions[:, entry.group or 0, place])
            for place in layout.places(entry.parameter.links)
        )
        gain += weights[:, None, None] * (slopes[:, :, None] * slopes[:, None])
    return gain


def _in_batches(maximum: Maximum) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some persons, their scores and their information matrices."""
    count, done = 1 + _ELEMENTS_AT_ONCE // max(len(maximum.x), 1) ** 2, 0
    for own in _person_information(maximum):
        for start in range(0, len(own.scores), count):
            part = np.arange(start, min(start + count, len(own.scores)))
            yield done + part, own.scores[part], own.matrices[part]
        done += len(own.scores)


def _person_information(maximum: Maximum) -> Iterator[PersonInformation]:
    """What the fit kept. If it ran on pseudo-persons or had too many persons, they are differenced now, in turns."""
    if maximum.objective.by_person is not None:
        yield maximum.objective.by_person
        return
    objective = Objective(maximum.objective.space, maximum.objective.whole)
    turns = np.arange(objective.whole.sample.persons) // (PERSON_ELEMENTS // max(len(maximum.x), 1) ** 2)
    for turn in range(turns[-1] + 1):
        objective.whole.weigh((turns == turn) * 1.0)
        objective.information(objective(maximum.x))
        assert objective.by_person is not None
        yield objective.by_person
    objective.whole.weigh(np.ones(len(turns)))
