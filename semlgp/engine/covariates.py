"""Starts for a covariate's effect on a kernel parameter: persons at its two ends may peak in different places."""

from collections.abc import Iterator

import numpy as np

from .profiles import Profile

_MOST_LINES = 3
# The other parameters are fitted to all persons at once, which blurs the profile of some of them.
_HOPE = 30.0


def sloped_starts(profile: Profile, link: int, x: np.ndarray) -> Iterator[np.ndarray]:
    """Each line from one grid point to another is scored by reading every person's own profile where it puts them.

    The peaks among these lines are yielded, except one that x is on already.
    """
    space, likelihood, axis = profile.objective.space, profile.objective.likelihood, profile.axis
    table, sample, group = space.table, likelihood.sample, space.table.free[link].group
    members = np.flatnonzero((likelihood.weights > 0) & (group is None or sample.group == group))
    columns = [list(space.layout.links).index(space.layout.place[table.free[k].parameter]) for k in axis.links]
    means = space.start.sample.kernel_covariates.mean(axis=0)[columns]
    centred = sample.kernel_covariates[np.ix_(members, columns)] - means
    is_own, applies = axis.links == link, np.array([table.free[k].group in (None, group) for k in axis.links])
    covariate, effects = centred[:, is_own][:, 0], space.free(x)[axis.links]
    low, high = np.quantile(covariate, [0.1, 0.9], method="nearest")
    low, high = (low, high) if low < high else (covariate.min(), covariate.max())
    if low == high:
        return
    indices = sorted(profile.fits)
    grid, share = axis.grid[indices], (covariate - low) / (high - low)
    logliks = np.array([profile.fits[index].point.logliks[members] for index in indices]) * likelihood.weights[members]
    others = centred @ (effects * (applies & ~is_own))
    heights = np.array([[_read(logliks, grid, a + (b - a) * share + others) for b in grid] for a in grid])
    moved = np.array([k for k in axis.coordinates if group is None or table.free[k].group in (None, group)], dtype=int)
    now = np.mean(x[moved] + space.log_typical[moved]) + effects[is_own] * np.array([low, high])
    for first, second in _peaks(heights):
        if np.abs(grid[[first, second]] - now).max() > 0.4:
            slope = (grid[second] - grid[first]) / (high - low)
            start = (profile.fits[indices[first]].point.x + profile.fits[indices[second]].point.x) / 2
            start[axis.held] = x[axis.held]
            start[moved] = grid[first] - slope * low - space.log_typical[moved]
            start[link] = (slope - space.centre[link]) / space.start.steps[link, link]
            yield start


def _read(logliks: np.ndarray, grid: np.ndarray, positions: np.ndarray) -> float:
    """The sum over persons, each interpolated at their own position."""
    places, persons = np.interp(positions, grid, np.arange(len(grid))), np.arange(len(positions))
    below, above = logliks[np.floor(places).astype(int), persons], logliks[np.ceil(places).astype(int), persons]
    return float(np.sum(below + places % 1 * (above - below)))


def _peaks(heights: np.ndarray) -> np.ndarray:
    around = np.lib.stride_tricks.sliding_window_view(np.pad(heights, 1, mode="edge"), (3, 3)).max(axis=(2, 3))
    is_peak = (heights >= around) & (heights > heights.max() - _HOPE)
    return np.argwhere(is_peak)[np.argsort(-heights[is_peak])][:_MOST_LINES]
