"""The identification check that needs no fit: whether some change of the parameters cannot show in any data."""

import numpy as np

from ...errors import ModelError, listing
from ...model.table import Table
from .layout import Layout
from .linear_algebra import null_space
from .symmetries import all_symmetries


def involved(table: Table, directions: np.ndarray) -> str:
    """The names of the free parameters that these directions move."""
    weights = np.abs(directions).max(axis=0)
    return listing(entry.name for entry, weight in zip(table.free, weights) if weight > 1e-6 * weights.max())


def check_structure(table: Table, layout: Layout) -> None:
    """The structure is polynomial in the parameters, so what holds at one arbitrary point holds almost everywhere."""
    count, random = len(table.free), np.random.default_rng(0)
    theta = table.theta(random.uniform(0.5, 1.5, count))
    if np.isnan(layout.paths.total_effects(theta)).any():
        raise ModelError("The fixed values of a feedback loop multiply to 1, so it has no solution. Free one of them.")
    if not count:
        return
    moves = np.concatenate([table.directions, all_symmetries(layout, theta)])
    found = _free_part(moves.reshape(len(moves), -1).T, count)
    if found.size:
        raise ModelError(
            "The model is not identified: the scale or the zero of a latent or ordinal variable is left open, so "
            f"these can change together without changing the fit: {involved(table, found)}. "
            "Fix one loading or variance for the scale, and one intercept or threshold for the zero."
        )
    # Random combinations of the core's inputs have the same null space as the inputs themselves.
    rows = []
    for group in range(table.group_count):
        own = np.count_nonzero(moves[:, group].any(axis=1)) + 2
        slopes = random.normal(size=(own, layout.width))
        square = slopes[:, layout.parts["covariance"]].reshape(own, len(layout.observed), -1)
        slopes[:, layout.parts["covariance"]] = (square + square.swapaxes(1, 2)).reshape(own, -1)
        covariates = random.uniform(-1, 1, (own, len(layout.kernels.links)))
        pulled = layout.pull_group(theta[[group]], slopes) + layout.pull_kernels(theta[[group]], covariates, slopes)
        effects = pulled @ moves[:, group].T
        rows.append(np.where(np.abs(effects) > 1e-12 * (np.abs(pulled) @ np.abs(moves[:, group].T)), effects, 0.0))
    found = _free_part(np.vstack(rows), count)
    if found.size:
        raise ModelError(
            f"The model is not identified: no data could tell these parameters apart: {involved(table, found)}. "
            "Fix or remove one of them, make two equal with a label, or add indicators."
        )


def _free_part(effects: np.ndarray, count: int) -> np.ndarray:
    """The moves of the free parameters (the first columns) that do nothing, or no more than a symmetry does."""
    found = null_space(effects, 1e-11)[:, :count]
    return found[np.abs(found).max(axis=1) > 1e-4]
