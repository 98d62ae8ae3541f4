"""The search for the best of several optima, over each lengthscale and period in turn.

A grid runs from below the typical gap to the whole span. Pilot samples first rule out the points that
are plainly hopeless; the rest are profiled on all the data, and each promising peak is climbed.
"""

from itertools import combinations

import numpy as np

from .axes import Axis, find_axes, is_plain
from .climb import Ascent, climb
from .covariates import sloped_starts
from .objective import Objective
from .periods import schedule_cycle
from .pilots import pilots
from .profiles import Profile
from .space import Space

# A pilot point is hopeless if it is this many standard errors below the best, and also this many root occasions.
# The second allows for the pilot's schedule not being the whole sample's.
_HOPELESS_Z, _HOPELESS_GAP = 4.0, 4.0
# A peak is climbed if it might come this close to the best.
_HOPE, _MOST_PEAKS = 3.0, 4
_PEAK_TOLERANCE = 0.02
# A gain this large means another optimum, from which the other axes may look different.
_NEW_OPTIMUM, _MOST_ROUNDS = 0.1, 3


def search(objective: Objective) -> Ascent:
    space, axes = objective.space, find_axes(objective.space)
    found, pins = [], _known_periods(space, axes)
    if pins:
        smaller = Objective(space.pinning(pins), objective.likelihood, objective.whole)
        found.append(climb(objective, _sweep(smaller, find_axes(smaller.space), []).point.x, _PEAK_TOLERANCE))
    axes = [axis for axis in axes if not (axis.is_period and _is_started(space, axis))]
    return _sweep(objective, axes, found)


def _is_started(space: Space, axis: Axis) -> bool:
    return any(space.table.free[k].start is not None for k in axis.coordinates)


def _known_periods(space: Space, axes: list[Axis]) -> dict[int, float]:
    """Coordinates that put each period at its start(), or else each variable's first at the schedule's cycle."""
    periods = [axis for axis in axes if axis.is_period]
    pins = {int(k): 0.0 for axis in periods if _is_started(space, axis) for k in axis.held}
    firsts = {axis.parameter.variable: axis for axis in periods if not _is_started(space, axis)}
    cycle = schedule_cycle(space.start.sample, space.start.schedule) if firsts else None
    for axis in firsts.values() if cycle else ():
        pins |= dict(zip(axis.held.tolist(), axis.placed(space, space.origin, np.log(cycle))[axis.held]))
    return pins


def _sweep(objective: Objective, axes: list[Axis], found: list[Ascent]) -> Ascent:
    """Scan the axes in turn, until each has been scanned from the best optimum. `found` has had all but periods."""
    space = objective.space
    waiting = [axis for axis in axes if axis.is_period or not found]
    if not found and (not axes or any(_is_started(space, axis) for axis in axes)):
        found = [climb(objective, space.origin, _PEAK_TOLERANCE)]
    needs_pilots = waiting and objective.likelihood is objective.whole
    trials = [Objective(space, likelihood) for likelihood in pilots(objective.whole)] if needs_pilots else []
    best = _best(found) if found else None
    for _ in range(len(axes) * (1 if is_plain(space) else _MOST_ROUNDS)):
        if not waiting:
            break
        axis = waiting.pop(0)
        ascent = _scan(objective, [] if len(axis.links) else trials, axis, best.point.x if best else space.origin)
        ascent = _best([best, ascent]) if best else ascent
        ascent = ascent if waiting else _exchange(objective, axes, ascent)
        if best and ascent.height > best.height + _NEW_OPTIMUM:
            waiting += [other for other in axes if other is not axis and all(other is not own for own in waiting)]
        best = ascent
    assert best is not None
    return best


def _exchange(objective: Objective, axes: list[Axis], best: Ascent) -> Ascent:
    """Two terms of one variable may have taken each other's time scale."""
    space = objective.space
    for first, second in combinations([axis for axis in axes if axis.role == "lengthscale"], 2):
        if first.parameter.variable is second.parameter.variable:
            x = best.point.x
            swapped = second.placed(space, first.placed(space, x, second.position(space, x)), first.position(space, x))
            best = _best([best, climb(objective, swapped, _PEAK_TOLERANCE)])
    return best


def _best(ascents: list[Ascent]) -> Ascent:
    return max(ascents, key=lambda ascent: ascent.height)


def _scan(objective: Objective, trials: list[Objective], axis: Axis, x: np.ndarray) -> Ascent:
    if axis.is_period:
        # What suits one period, such as a spike, would hide the others.
        x, own = x.copy(), objective.space.coordinates_of([axis.process.variance, *axis.process.parameters], True)
        x[own] = objective.space.origin[own]
    starts = dict.fromkeys(range(0, len(axis.grid), axis.stride), x)
    first = min(starts, key=lambda index: abs(axis.grid[index] - axis.position(objective.space, x)))
    for pilot in trials:
        rough = Profile(pilot, axis, starts, first)
        if not rough.fits:
            break
        starts = {index: rough.fits[index].point.x + rough.fits[index].step for index in _plausible(rough)}
        first = max(starts, key=lambda index: rough.fits[index].height)
        if _is_one_hill(rough, list(starts)):
            return climb(objective, climb(pilot, rough.fits[first].point, 0.3).point.x, _PEAK_TOLERANCE)
    profile = Profile(objective, axis, starts, first)
    if not profile.fits:
        return climb(objective, x, _PEAK_TOLERANCE)
    profile.refine()
    peaks = sorted(profile.peaks(), key=lambda peak: -peak[1])
    promising = [fit for fit, hope in peaks if hope > -_HOPE][:_MOST_PEAKS]
    best = _best([climb(objective, fit.point, _PEAK_TOLERANCE, fit.curvature) for fit in promising])
    for link in axis.links:
        lines = sloped_starts(profile, link, best.point.x)
        best = _best([best, *(climb(objective, start, _PEAK_TOLERANCE) for start in lines)])
    return _regroup(profile, best) if len(axis.coordinates) > 1 else best


def _plausible(profile: Profile) -> list[int]:
    sample, indices = profile.objective.likelihood.sample, sorted(profile.fits)
    logliks = np.array([profile.fits[i].point.logliks + profile.fits[i].gain / sample.persons for i in indices])
    kept = np.zeros(len(indices), dtype=bool)
    for group in range(profile.objective.likelihood.groups):
        own = logliks[:, sample.group == group]
        gaps = own[own.sum(axis=1).argmax()] - own
        noise = gaps.std(axis=1, ddof=1) * np.sqrt(own.shape[1])
        allowance = _HOPELESS_GAP * np.sqrt(sample.counts[sample.group == group].sum())
        kept |= gaps.sum(axis=1) <= np.maximum(_HOPELESS_Z * noise, allowance)
    return [index for index, is_kept in zip(indices, kept) if is_kept]


def _is_one_hill(profile: Profile, kept: list[int]) -> bool:
    """Whether the plausible points are a few neighbours, and concave."""
    heights = [profile.fits[index].height for index in kept]
    are_neighbours = not profile.axis.is_period and kept[-1] - kept[0] == profile.axis.stride * (len(kept) - 1)
    return are_neighbours and len(kept) <= 5 and bool(np.all(np.diff(heights, 2) < 0))


def _regroup(profile: Profile, best: Ascent) -> Ascent:
    """Groups need not peak in the same place: try each group at every other peak of its own profile."""
    rows = profile.objective.space.table.free
    for coordinate in profile.axis.coordinates:
        own = [k for k, row in enumerate(rows) if row.group == rows[coordinate].group]
        for fit, hope in profile.peaks(coordinate):
            # Shared parameters are fitted to all groups at once, which blurs one group's profile.
            if hope > -10 * _HOPE and abs(fit.point.x[coordinate] - best.point.x[coordinate]) > 0.4:
                x = best.point.x.copy()
                x[own] = fit.point.x[own]
                best = _best([best, climb(profile.objective, x, _PEAK_TOLERANCE, best.curvature)])
    return best
