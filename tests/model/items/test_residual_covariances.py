"""Residual covariances of items that are not continuous."""

import numpy as np
import pytest
from grid_twin import newton_step
from scipy import stats
from scipy.special import ndtr
from support import estimates, free_names, quiet_fit

import semlgp


@pytest.fixture(scope="module")
def data():
    truth = """a ~ 0.5*x; b ~ -0.3*x; c + s ~ 0*1; a | 0.4*t1; b | -0.5*t1 + 0.8*t2; s | censored(lower=0)
        c ~~ 2*c + 0.6*a; s ~~ 1*s + -0.5*a; a ~~ 0.6*b; b ~~ 0.5*c + -0.2*s; c ~~ -0.3*s"""
    design = semlgp.design(100, 1)
    return semlgp.simulate(truth, design.assign(x=np.random.default_rng(0).normal(size=len(design))))


def below(first, second, correlation):
    """The bivariate normal distribution function, by integration over the correlation."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    r = correlation * (nodes[:, None] + 1) / 2
    density = np.exp(-(first**2 + second**2 - 2 * r * first * second) / 2 / (1 - r**2)) / np.sqrt(1 - r**2)
    return ndtr(first) * ndtr(second) + correlation / 4 / np.pi * weights @ density


def two_ordinal(data, own):
    a, b = np.array([-30, own["a|t1"], 30]), np.array([-30, own["b|t1"], own["b|t2"], 30])
    x, codes = data["x"].to_numpy(), (data["a"].to_numpy(), data["b"].to_numpy())
    corners = [
        (-1) ** (i + j) * below(a[codes[0] + i] - own["a~x"] * x, b[codes[1] + j] - own["b~x"] * x, own["a~~b"])
        for i in (0, 1)
        for j in (0, 1)
    ]
    return np.log(sum(corners)).sum()


def ordinal_and_censored(data, own):
    sd, sign = own["s~~s"] ** 0.5, 1 - 2 * data["a"].to_numpy()
    z, r = (data["s"].to_numpy() - own["s~1"]) / sd, own["a~~s"] / sd
    measured = stats.norm.pdf(z) / sd * ndtr(sign * (own["a|t1"] - r * z) / np.sqrt(1 - r**2))
    both = below(np.full(len(z), own["a|t1"]), z, r)
    return np.log(np.where(data["s"] > 0, measured, np.where(sign > 0, both, ndtr(z) - both))).sum()


def ordinal_and_continuous(data, own):
    sd, sign = own["c~~c"] ** 0.5, 1 - 2 * data["a"].to_numpy()
    z, r = (data["c"].to_numpy() - own["c~1"]) / sd, own["a~~c"] / sd
    return np.log(stats.norm.pdf(z) / sd * ndtr(sign * (own["a|t1"] - r * z) / np.sqrt(1 - r**2))).sum()


@pytest.mark.parametrize(
    ("model", "loglik"),
    [
        ("a + b ~ x; a ~~ b; a | t1; b | t1", two_ordinal),
        ("a ~~ s; a | t1; s | censored(lower=0)", ordinal_and_censored),
        ("a ~~ c; a | t1", ordinal_and_continuous),
    ],
)
def test_against_the_bivariate_normal(data, model, loglik):
    fit = quiet_fit(model, data, se="standard")
    free = estimates(fit)[fit.vcov().index]
    assert abs(fit.loglik - loglik(data, free)) < 4 * fit.fit_measures()["logl_mcse"] + 1e-4
    assert np.abs(newton_step(lambda own: loglik(data, own), free, fit.vcov().to_numpy())).max() < 0.3


@pytest.mark.parametrize(
    ("statement", "covariances"),
    [
        ("", {"a~~b.exp"}),
        ("a ~~ b", {"a~~b", "a~~b.exp"}),
        ("a ~~ b.exp", {"a~~b.exp"}),
        ("a ~~ r*b", {"a~~b.exp"}),
        ("a ~~ r*b.white", {"a~~b", "a~~b.exp"}),
        ("a ~~ 0*b", set()),
    ],
)
def test_fit_has_them_only_where_they_are_written(data, statement, covariances):
    names = free_names(f"a + b ~ gp(exp); a + b | t1; {statement}", data)
    assert {name for name in names if name.startswith("a~~b")} == covariances


def test_sem_has_them_where_lavaan_does(data):
    options = {"ordered": ["a", "b"], "estimator": "ep"}
    assert estimates(semlgp.sem("a + b ~ x", data, **options))["a~~b"] == pytest.approx(0.6, abs=0.2)
    with pytest.warns(semlgp.SemlgpWarning, match="differ from lavaan's.*a ~~ b"):
        apart = semlgp.fit("a + b ~ x", data, id=False, **options)
    assert "a~~b" not in estimates(apart) and "uncorrelated: their residuals" in str(apart.summary())
    indices = apart.modification_indices(absent=True)
    assert indices.index[0] == "a~~b" and indices["epc"].iloc[0] > 0.3
