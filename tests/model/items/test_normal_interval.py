"""The normal distribution on an interval."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr
from semlgp.model.items.normal_interval import interval_chances, sample_interval

OPEN = 1e100
INTERVALS = [(-OPEN, OPEN), (-1, 2), (-0.2, 0.3), (0.1, OPEN), (0.3, 3), (1, 1.2), (2, OPEN), (-OPEN, -3), (-4, -1)]
FAR_INTERVALS = [(8, OPEN), (8, 8.1), (-OPEN, -12), (-25, -24.5), (40, OPEN), (300, 301)]


@pytest.mark.parametrize(("a", "b"), INTERVALS + FAR_INTERVALS)
def test_truncated_normal_draws(a, b):
    draws, exact = sample_interval(np.random.SFC64(0), a, b, 40_000), stats.truncnorm(max(a, -1e3), min(b, 1e3))
    assert a <= draws.min() and draws.max() <= b
    assert abs(draws.mean() - exact.mean()) < 4 * draws.std() / 200
    # SciPy's variance cancels beyond 100, where the tail is exponential with that rate.
    assert draws.var() == pytest.approx(exact.var() if a < 100 else a**-2, rel=4 * np.sqrt(8) / 200)
    assert stats.kstest(draws, exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize(("a", "b"), [*INTERVALS, *FAR_INTERVALS, (7.99, 9), (-8.01, -7.9), (0.0156, 5.0157)])
def test_interval_mass_and_densities(a, b):
    low, high = (-b, -a) if a + b > 0 else (a, b)
    log_mass = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))
    below, above = np.exp(stats.norm.logpdf([a, b]) - log_mass)
    table = interval_chances(*np.array([[a], [b], [0.0], [1.0]]))[:, 0]
    np.testing.assert_allclose(table[[0, 3, 4]], [log_mass, -below, above], rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(("a", "b"), INTERVALS + FAR_INTERVALS)
def test_site_moments_by_integration(a, b):
    centre, sd = 3.0, 2.0
    nearest = np.clip(0, a, b)
    reach = 40 / max(abs(nearest), 4)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    low, high = max(a, nearest - reach), min(b, nearest + reach)
    z = low + (high - low) * (nodes + 1) / 2
    weights = weights * np.exp((nearest**2 - z**2) / 2)
    mean = np.average(z, weights=weights)
    ends = np.array([[centre + sd * a] * 3, [centre + sd * b] * 3, centre + np.array([0, -1e-4, 1e-4]), [sd] * 3])
    table = interval_chances(*ends)
    assert sd * table[1, 0] == pytest.approx(mean, rel=1e-8, abs=1e-12)
    assert 1 - sd**2 * table[2, 0] == pytest.approx(np.average((z - mean) ** 2, weights=weights), rel=1e-5)
    np.testing.assert_allclose(table[5:, 0], (table[3:5, 2] - table[3:5, 1]) / 2e-4, rtol=1e-4, atol=1e-9)
