"""Probit items: the samplers, EP, StEM and the simulated likelihood."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr
from semlgp.engine.core.normal import describe_interval, sample_interval
from support import arbitrary_theta, assert_close, assert_recovers, awkward_data, bound, estimates, quiet_fit

import semlgp
from semlgp import DataError, SemlgpWarning
from semlgp.engine.maximum.maximum_likelihood import maximise
from semlgp.engine.stem import chain as stem
from semlgp.engine.stem.convergence import monte_carlo_error, transient_length

OPEN = 1e100
INTERVALS = [(-OPEN, OPEN), (-1, 2), (-0.2, 0.3), (0.1, OPEN), (0.3, 3), (1, 1.2), (2, OPEN), (-OPEN, -3), (-4, -1)]
FAR_INTERVALS = [(8, OPEN), (8, 8.1), (-OPEN, -12), (-25, -24.5), (40, OPEN), (300, 301)]
ITEMS = "f =~ y1 + y2 + y3; f ~ gp(exp)"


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
    expected = [log_mass, *np.exp(stats.norm.logpdf([a, b]) - log_mass)]
    np.testing.assert_allclose(describe_interval(a, b), expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    "model",
    [
        "o1 ~ time + gp(se) + random(1)",
        "f =~ o1 + o2 + y3; f ~ gp(matern32) + dose | group; o2 | t1 | group",
        "f =~ o1 + y3; g =~ o2 + y4; f + g ~ gp(exp); f ~~ f; y3 ~~ y4; o2 ~ y3 + random(1)",
        "f =~ o1 + o2 + y3",
    ],
)
def test_ep_gradient_by_differences(model):
    random = np.random.default_rng(0)
    data = awkward_data(random, (1, 9, 25, 25))
    data = data.assign(o1=pd.cut(data["y1"], [-9, -0.5, 0.5, 9]), o2=pd.cut(data["y2"], [-9, 0, 9]))
    found = bound(model, data)
    theta, likelihood = arbitrary_theta(found.model, random), found.model.likelihood(found.panel, 1)
    likelihood.job.tolerance = 1e-10
    likelihood.evaluate(theta)
    gradient, steps = likelihood.gradient(), 1e-5 * np.eye(theta.size).reshape(-1, *theta.shape)
    differences = [(likelihood.evaluate(theta + step) - likelihood.evaluate(theta - step)) / 2e-5 for step in steps]
    assert_close(gradient.ravel(), differences, 1e-6)


@pytest.fixture(scope="module")
def mixed():
    """A continuous, a binary and a three-category item at two occasions, and their likelihood by quadrature."""
    model = """f =~ c + 0.9*b + 1.3*o; f ~ 0.3*time + gp(exp, variance=1.2, lengthscale=1.5)
        c ~~ 1*c; b | 0.8*t1; o | 0.3*t1 + 1.8*t2"""
    data = semlgp.simulate(model, semlgp.design(250, 2, schedule="daily", hours=(0, 24)))
    data[["c", "b", "o"]] = data[["c", "b", "o"]].mask(np.random.default_rng(0).random((500, 3)) < 0.15)
    c, b, o = (data[item].to_numpy().reshape(250, 2, 1) for item in "cbo")
    grid = np.linspace(-8, 10, 121)

    def loglik(values):
        correlation = np.exp(-1 / values["f~~exp.lengthscale"])
        covariance = values["f~~exp.variance"] * np.array([[1, correlation], [correlation, 1]])
        points = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1)
        prior = stats.multivariate_normal(values["f~time"] * np.array([1, 2]), covariance).pdf(points)
        given = np.nan_to_num(stats.norm.pdf(c, values["c~1"] + grid, np.sqrt(values["c~~c"])), nan=1)
        for name, codes, cuts in (("b", b, ["b|t1"]), ("o", o, ["o|t1", "o|t2"])):
            edges = np.array([-np.inf, *values[cuts], np.inf])[:, None] - values[f"f=~{name}"] * grid
            given = given * np.where(
                np.isnan(codes), 1, np.diff(ndtr(edges), axis=0)[np.nan_to_num(codes[..., 0]).astype(int)]
            )
        return np.log(((given[:, 0] @ prior) * given[:, 1]).sum(axis=1) * 0.15**2).sum()

    return data, loglik


def test_mixed_model_against_numerical_integration(mixed):
    data, loglik = mixed
    fit = semlgp.fit("f =~ c + b + o; f ~ time + gp(exp)", data, ordered=["b", "o"], se="standard")
    table = fit.parameter_estimates().query("free")
    assert abs(fit.loglik - loglik(table["est"])) < 4 * fit.fit_measures()["logl_mcse"]
    root = np.linalg.cholesky(fit.vcov())

    def cost(z):
        return -loglik(table["est"] + root @ z)

    best = minimize(cost, np.zeros(len(table)), method="L-BFGS-B", bounds=[(-0.6, 0.6)] * len(table))
    assert np.abs(best.x).max() < 0.6 and np.abs(root @ best.x / table["se"]).max() < 0.3
    steps = 0.05 * np.eye(len(table))
    hessian = [[cost(best.x + i + j) - cost(best.x + i) - cost(best.x + j) + best.fun for j in steps] for i in steps]
    exact = np.sqrt(np.diag(root @ np.linalg.inv(np.array(hessian) / 0.05**2) @ root.T))
    np.testing.assert_allclose(table["se"], exact, rtol=0.12)


def test_ep_is_exact_for_independent_responses():
    data = semlgp.simulate("y ~ 0.7*time; y | 2*t1 + 3*t2", semlgp.design(30, 6))
    fit = semlgp.fit("y ~ time", data, ordered=["y"], estimator="ep")

    def cost(x):
        edges = np.array([-np.inf, x[1], x[2], np.inf])
        return -np.log(ndtr(edges[data.y + 1] - x[0] * data.time) - ndtr(edges[data.y] - x[0] * data.time)).sum()

    best = minimize(cost, [0.7, 2, 3])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(estimates(fit)[["y~time", "y|t1", "y|t2"]], best.x, rtol=1e-4)
    assert "log-likelihood is approximate" in str(fit.summary())


def test_stem_reaches_the_same_answer_from_a_poor_start(likert, likert_fit):
    found = bound(ITEMS, likert, ordered=True)
    maximum = maximise(found.model.table, found.model.likelihood(found.panel, 1))
    space, errors = maximum.objective.space, np.sqrt(np.diag(likert_fit.vcov()))
    poor = maximum.x + np.array(
        [{"LOADING": -0.5, "KERNEL": 1.5, "PROCESS": 1.0}.get(r.parameter.role.name, 0.5) for r in space.table.free]
    )
    assert np.abs((space.free(poor) - likert_fit._fitted.results.free) / errors).max() > 10
    run = stem.run_stem(stem.StemChain(maximum.objective, poor, set(), seed=1), errors, None, None, lambda *_: None)
    assert np.abs((space.free(run.x) - likert_fit._fitted.results.free) / errors).max() < 4 * np.hypot(0.1, 0.1)


def test_stem_is_reproducible_for_any_threads(likert):
    options = {"ordered": True, "burn_in": 3, "iterations": 8}
    one, many, other = (
        quiet_fit(ITEMS, likert, n_jobs=n, seed=seed, **options) for n, seed in ((1, 5), (3, 5), (1, 6))
    )
    pd.testing.assert_frame_equal(one.trace, many.trace, check_exact=True)
    assert one.loglik == many.loglik != other.loglik and len(one.trace) == 11


def test_default_chain_runs_until_its_error_is_small(likert_fit):
    results = likert_fit._fitted.results
    errors = monte_carlo_error(likert_fit.trace.to_numpy()[results.burn_in :])
    assert likert_fit.converged and np.all(errors < 0.1 * np.sqrt(np.diag(likert_fit.vcov())))
    assert all(word in str(likert_fit.summary()) for word in ("Thresholds:", "y3|t3", "theta parameterization"))


def test_a_short_chain_is_said_to_be_short(likert, monkeypatch):
    with pytest.warns(SemlgpWarning, match="not yet under a tenth"):
        semlgp.fit(ITEMS, likert, ordered=True, iterations=12)
    for name, value in {"MOST_ITERATIONS": 250, "TARGET": 0.001, "PROMISE": 0.001}.items():
        monkeypatch.setattr(stem, name, value)
    assert not quiet_fit(ITEMS, likert, ordered=True).converged


def test_chain_diagnostics_on_an_autoregression():
    noise, chain = np.random.default_rng(0).normal(size=(20_000, 8)), np.full((20_000, 8), 200.0)
    for step in range(1, len(chain)):
        chain[step] = 0.8 * chain[step - 1] + noise[step]
    assert 15 < transient_length(chain[:400]) < 60
    assert monte_carlo_error(chain[100:]).mean() == pytest.approx(5 / np.sqrt(19_900), rel=0.1)


@pytest.mark.parametrize(
    ("truth", "model", "values"),
    [
        (
            (
                "f =~ a + 0.8*b; g =~ c + 1.2*d; f ~ gp(exp, variance=1, lengthscale=0.5); "
                "g ~ gp(exp, variance=1.5, lengthscale=1.5); f ~~ 0.6*g"
            ),
            "f =~ a + b; g =~ c + d; f + g ~ gp(exp)",
            {"f=~b": 0.8, "g=~d": 1.2, "f~~exp.lengthscale": 0.5, "g~~exp.variance": 1.5, "f~~g.exp": 0.6},
        ),
        (
            (
                "f =~ a + 0.8*b + 1*c + 1.2*d; f ~ c(0, 0.5)*1 + gp(se, variance=c(1, 2), lengthscale=0.6); "
                "f ~~ 0.5*f; b ~ c(0, 0.6)*1"
            ),
            "f =~ a + b + c + d; f ~ gp(se) | group; f ~~ f; b ~ 1 | group",
            {"f~1@y": 0.5, "f~~se.variance@y": 2, "f~~f": 0.5, "b~1@y": 0.6, "f~~se.lengthscale@x": 0.6},
        ),
        (
            (
                "f =~ a + 1*b + 1*c + 1*d; f ~ 0.5*sin1 + 0*cos1 + fourier(1, period=1) + gp(periodic, variance=1, "
                "lengthscale=1, period=3) + random(1); f ~~ 0.7*var(1); d ~ random(1); d ~~ 0.5*var(1)"
            ),
            "f =~ a + k*b + k*c + d; f ~ fourier(1, period=1) + gp(periodic, period=3) + random(1); d ~ random(1)",
            {"f~sin1": 0.5, "f~~periodic.variance": 1, "f=~c": 1, "d~~var(1)": 0.5},
        ),
    ],
)
def test_recovery(truth, model, values):
    data = semlgp.simulate(
        truth + "; a + b + c + d | -0.6*t1 + 0.7*t2", semlgp.design({"x": 30, "y": 30}, 8, missed=0.1)
    )
    assert_recovers(semlgp.fit(model, data, ordered=True), values)


@pytest.mark.parametrize(
    "recode",
    [
        lambda codes: codes + 1,
        lambda codes: codes**2 * 3 - 7,
        lambda codes: codes.astype(str),
        lambda codes: codes > 0 if codes.max() == 1 else codes,
        lambda codes: pd.Categorical.from_codes(
            codes + 1, ["unused", "never", "often", "mostly", "always"], ordered=True
        ),
    ],
)
def test_any_coding_of_the_categories(likert, recode):
    plain = semlgp.fit(ITEMS, likert, ordered=True, estimator="ep")
    recoded = likert.assign(**{item: recode(likert[item]) for item in ("y1", "y2", "y3")})
    assert semlgp.fit(ITEMS, recoded, ordered=True, estimator="ep").loglik == plain.loglik


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda data: data["y1"].map({0: "never", 1: "often", 2: "always"}), "order is unknown.*ordered=True"),
        (lambda data: 3, "single category, 3"),
        (lambda data: np.arange(len(data)) % 101, "101 different values.*at most 20"),
    ],
)
def test_unusable_ordinal_items(likert, column, message):
    with pytest.raises(DataError, match=message):
        semlgp.fit(ITEMS, likert.assign(y1=column), ordered=True)


def test_category_that_one_group_never_uses(likert):
    data = likert.assign(y3=np.where(likert["group"] == "b", likert["y3"].clip(upper=2), likert["y3"]))
    assert semlgp.fit(ITEMS + " | group", data, ordered=True, estimator="ep").converged
    with pytest.raises(DataError, match="group b gave category 3 of y3"):
        semlgp.fit(ITEMS, data, ordered=True, group="group")


def test_persons_who_always_answer_lowest(likert):
    data = likert.copy()
    data.loc[data["id"] <= 4, ["y1", "y2", "y3"]] = 0
    fit = semlgp.fit(ITEMS + " + random(1)", data, ordered=True)
    assert fit.converged and np.isfinite(estimates(fit, "se")).all() and np.isfinite(fit.fit_measures()).all()
    curves = fit.predict(ids=[1])
    assert np.isfinite(curves[["mean", "sd", "lower", "upper"]]).all(axis=None) and (curves["upper"] < 0.5).all()


def test_what_ordinal_items_cannot_identify(likert):
    with pytest.raises(semlgp.ModelError, match=r"not identified.*f=~y3.*f~~f"):
        semlgp.fit("f =~ y1 + y3", likert, ordered=True)
    separated = quiet_fit("y2 ~ x", likert.assign(x=likert["y2"]), ordered=True)
    assert "not identified on this data" in " ".join(separated._fitted.results.warnings)
    assert np.isnan(estimates(separated, "se")["y2~x"])
    copied = quiet_fit(ITEMS, likert.assign(y2=likert["y1"]), ordered=True, estimator="ep")
    assert not copied.converged and "explains y1, y2 almost without error" in str(copied.summary())


def test_progress_is_silent_unless_asked(likert, capsys):
    quiet_fit(ITEMS, likert, ordered=True, iterations=3)
    assert capsys.readouterr().err == ""
    quiet_fit(ITEMS, likert, ordered=True, iterations=3, progress=True)
    assert "StEM" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_chain(likert, tmp_path):
    likert.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--ordered", "all", "--iterations", "100000000", "--progress"]
    with subprocess.Popen(
        [sys.executable, "-m", "semlgp", "fit", ITEMS, tmp_path / "data.csv", *flags],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.stderr.read(200)
            process.send_signal(signal.SIGINT)
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130
