"""A count whose log mean is normal, against integration on a fine grid."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr
from semlgp.model.items.log_count import count_chances

from semlgp.model.items import NegativeBinomial, Poisson

# The count, and the mean and variance of its log mean. Most are far from what those expect.
CASES = [
    (0, 0, 1),
    (0, -12, 4),
    (0, 8, 1),
    (0, -3, 60),
    (1, 0, 1e-4),
    (3, 1, 0.3),
    (14, -9, 0.5),
    (16, 2, 25),
    (40, 15, 1),
    (5000, 8.4, 0.1),
    (5000, 0, 2),
    (2, -20, 9),
]


def log_chance(count, size, log_mean):
    mean = np.exp(log_mean)
    return stats.nbinom.logpmf(count, size, size / (size + mean)) if size else stats.poisson.logpmf(count, mean)


def integrated(count, size, centre, variance):
    """The log-probability, and the posterior's mean and variance."""
    grid = np.linspace(-90, 90, 18_001) if variance > 1e-3 else np.linspace(centre - 1, centre + 1, 2001)
    for _ in range(2):
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(log_chance(count, size, grid), nan=-np.inf, neginf=-np.inf) + stats.norm.logpdf(
                grid, centre, variance**0.5
            )
        kept, points = np.flatnonzero(logs > logs.max() - 45), grid
        grid = np.linspace(grid[max(kept[0] - 1, 0)], grid[kept[-1] + 1], 4001)
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ points
    return logsumexp(logs) + np.log(points[1] - points[0]), mean, weights @ (points - mean) ** 2


def chances(*values):
    return count_chances(*np.array(values, dtype=float)[:, None])[:, 0]


@pytest.mark.parametrize("size", [0, 0.3, 7.5, 400])
@pytest.mark.parametrize(("count", "centre", "variance"), CASES)
def test_site_moments(count, size, centre, variance):
    log, slope, curvature, by_size, _, cross, _ = chances(count, size, centre, variance)
    found = log, centre + variance * slope, variance * (1 - variance * curvature)
    np.testing.assert_allclose(found, integrated(count, size, centre, variance), rtol=2e-6, atol=1e-7)
    if size:
        low, high = (chances(count, size * (1 + step), centre, variance) for step in (-1e-4, 1e-4))
        np.testing.assert_allclose(size * np.array([by_size, cross]), (high - low)[:2] / 2e-4, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("count", [0, 1, 13, 14, 15, 200])
def test_a_known_mean_and_a_huge_size(count):
    assert chances(count, 2.5, 1.3, 0)[0] == pytest.approx(log_chance(count, 2.5, 1.3), rel=1e-12)
    assert chances(count, 1e15, 1.3, 0)[0] == pytest.approx(log_chance(count, 0, 1.3), rel=1e-12)


@pytest.mark.parametrize("size", [0, 0.5, 20])
@pytest.mark.parametrize(
    ("count", "centre", "variance"), [(0, 0, 1), (1, 0, 0.01), (3, -2, 4), (9, 0, 0.05), (300, 5, 2)]
)
def test_a_residual_lies_between_the_cumulative_chances(count, size, centre, variance):
    kind, own = (NegativeBinomial(), np.array([size])) if size else (Poisson(), np.empty(0))
    each = np.exp([chances(lower, size, centre, variance)[0] for lower in range(count + 1)])
    ends = kind.residuals(np.full(2, count * 1.0), own, np.full(2, centre), np.full(2, variance**0.5), np.array([0, 1]))
    np.testing.assert_allclose(ndtr(-ends), [1 - each[:-1].sum(), 1 - each.sum()], rtol=1e-3)
