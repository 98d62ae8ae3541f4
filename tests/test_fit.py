"""Maximum likelihood: invariances, the search, constraints, and what is reported when something is wrong."""

import json

import numpy as np
import pandas as pd
import pytest
import twin
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import SHARED, STUDY_I, estimates, needs_shared, quiet_fit

import semlgp
from semlgp import DataError, ModelError, SemlgpWarning
from semlgp.engine.maximum import maximum_likelihood as maximum

TREND = "f =~ y1 + y2; f ~ poly(2) + gp(exp) + random(time)"


@pytest.fixture(scope="module")
def trend():
    model = """f =~ y1 + 0.8*y2; f ~ 0.3*time + gp(exp, variance=1, lengthscale=0.5) + random(time)
        f ~~ 1*var(1) + 0.1*var(time); y1 ~~ 0.3*y1; y2 ~~ 0.3*y2"""
    data = semlgp.simulate(model, semlgp.design(40, 8))
    return data, semlgp.fit(TREND, data)


def test_definitions_on_a_negative_estimate(series):
    model = "y ~ m*1 + gp(se); cube := m^3; inverse := m^-1; high := m^120; a := log(m); b := sqrt(m); c := m^0.5"
    with pytest.warns(SemlgpWarning, match="no finite value at the estimates") as caught:
        table = semlgp.fit(model, series.assign(y=-series["y"])).parameter_estimates()
    assert [str(warning.message)[0] for warning in caught] == ["a", "b", "c"]
    assert table.loc[["a", "b", "c"], ["est", "se", "pvalue"]].isna().all(axis=None)
    mean, error = table.loc["y~1", ["est", "se"]]
    for name, power in {"cube": 3, "inverse": -1, "high": 120}.items():
        expected = [mean**power, abs(power * mean ** (power - 1)) * error]
        assert list(table.loc[name, ["est", "se"]]) == pytest.approx(expected)


def test_a_definition_that_some_bootstrap_refits_lack(series, series_fit):
    edge = estimates(series_fit)["y~1"] - 0.001
    with pytest.warns(SemlgpWarning, match=r"root has no finite value in \d+ of 40 bootstrap refits"):
        fit = semlgp.fit(f"y ~ m*1 + gp(se); root := sqrt(m - {edge})", series, se="bootstrap", bootstrap=40)
    assert estimates(fit)["root"] == pytest.approx(0.001**0.5) and np.isnan(estimates(fit, "ci_lower")["root"])


def test_what_depends_on_a_variance_at_zero_has_no_standard_error(series):
    centred = series.assign(y=series["y"] - series.groupby("id")["y"].transform("mean"))
    model = "y ~ gp(se, variance=v) + random(1); y ~~ u*var(1); share := u/(u + v); sd := sqrt(u); twice := 2*v"
    fit = quiet_fit(model, centred)
    errors = estimates(fit, "se")
    assert errors[["share", "sd"]].isna().all() and errors["twice"] == pytest.approx(2 * errors["y~~se.variance"])
    with pytest.raises(ModelError, match="no standard error"):
        fit.wald("share == 0.1")
    without = semlgp.fit("y ~ gp(se)", centred)
    np.testing.assert_allclose(fit.autocorrelation([0.3])["se"], without.autocorrelation([0.3])["se"], rtol=1e-2)


def test_standard_errors_are_the_twins_observed_information(series):
    fit = semlgp.fit("y ~ time + gp(se) | group", series[series["time"] < 4], se="standard")
    fitted, free = fit._fitted, fit._fitted.results.free
    table = fitted.model.table

    def gradient(values):
        steps = values + 1e-30j * np.eye(len(values))
        return np.array([twin.loglik(fitted.model, fitted.panel, table.theta(step)).imag / 1e-30 for step in steps])

    hessian = np.array([(gradient(free + step) - gradient(free - step)) / 2e-6 for step in 1e-6 * np.eye(len(free))])
    np.testing.assert_allclose(np.diag(fit.vcov()), np.diag(np.linalg.inv(-hessian)), rtol=1e-3)
    assert np.abs(gradient(free) * np.sqrt(np.diag(fit.vcov()))).max() < 1e-4
    assert fit.loglik == pytest.approx(twin.loglik(fitted.model, fitted.panel, fitted.theta).real, abs=1e-7)


@given(st.floats(-6, 6), st.floats(-6, 6))
@settings(max_examples=8)
def test_rescaling_changes_estimates_only_by_the_scale(trend, time_power, y_power):
    (data, plain), a, b = trend, 10**time_power, 10**y_power
    scaled = semlgp.fit(TREND, data.assign(time=data.time * a, y1=data.y1 * b, y2=data.y2 * b))
    names = plain.parameter_estimates().index
    of_time = [
        (name.endswith("lengthscale")) - name.count("time") - ("time^2" in name or "var(time)" in name)
        for name in names
    ]
    of_y = [0 if "=~" in name or "lengthscale" in name else 2 if "~~" in name else 1 for name in names]
    factors = a ** np.array(of_time) * b ** np.array(of_y)
    assert np.all(np.abs(estimates(scaled) / factors - estimates(plain)) <= 1e-4 * estimates(plain, "se"))
    np.testing.assert_allclose(estimates(scaled, "se") / factors, estimates(plain, "se"), rtol=1e-3)
    assert scaled.loglik == pytest.approx(plain.loglik - 2 * len(data) * np.log(b), abs=1e-5)


def test_unix_seconds_fit_as_well_as_days(trend):
    data, days = trend
    seconds = semlgp.fit(TREND, data.assign(time=1.6e9 + data["time"] * 86400))
    assert seconds.loglik == pytest.approx(days.loglik, abs=1e-4)
    for column in ("est", "se"):
        for name, factor in {"f~~exp.lengthscale": 86400, "f=~y2": 1, "f~time^2": 86400.0**-2}.items():
            assert estimates(seconds, column)[name] == pytest.approx(estimates(days, column)[name] * factor, rel=5e-3)
    np.testing.assert_allclose(
        seconds.predict(ids=[1])["mean"].diff()[1:], days.predict(ids=[1])["mean"].diff()[1:], atol=1e-3
    )


def test_items_far_from_zero_in_the_papers_form(trend):
    data, plain = trend
    far = semlgp.fit(TREND + "; f ~ 1", data.assign(y1=data.y1 + 1e5, y2=data.y2 - 1e4))
    assert far.loglik == pytest.approx(plain.loglik, abs=1e-4)


def test_same_numbers_for_any_threads_and_row_order():
    data = semlgp.simulate(STUDY_I, semlgp.design(60, 15))
    data["time"] = data["time"].round(1)
    first = semlgp.fit("y ~ gp(se)", data, n_jobs=1).parameter_estimates()
    for n_jobs in (2, 5):
        shuffled = data.sample(frac=1, random_state=n_jobs)
        pd.testing.assert_frame_equal(
            semlgp.fit("y ~ gp(se)", shuffled, n_jobs=n_jobs).parameter_estimates(), first, check_exact=True
        )


@pytest.mark.parametrize("slow_variance", [0.2, 0.6, 1.2, 2.0, 4.0])
def test_the_better_of_two_lengthscale_optima_is_found(slow_variance):
    model = f"y ~ gp(se, variance=1, lengthscale=0.12) + gp(se, variance={slow_variance}, lengthscale=8); y ~~ 0.1*y"
    data = semlgp.simulate(model, semlgp.design(40, 20, 6))
    profile = [quiet_fit(f"y ~ gp(se, lengthscale={value})", data).loglik for value in np.geomspace(0.05, 30, 25)]
    assert quiet_fit("y ~ gp(se)", data).loglik >= max(profile) - 1e-6


def test_groups_may_peak_at_different_lengthscales():
    model = "y ~ gp(se, variance=c(1, 0.3), lengthscale=0.12) + gp(se, variance=c(0.3, 3), lengthscale=8); y ~~ 0.1*y"
    data = semlgp.simulate(model, semlgp.design({"a": 25, "b": 25}, 20, 6))
    apart = sum(semlgp.fit("y ~ gp(se)", own).loglik for _, own in data.groupby("group", observed=True))
    assert semlgp.fit("y ~ gp(se)", data, group="group").loglik == pytest.approx(apart, abs=1e-4)


def test_one_persons_series():
    data = semlgp.simulate(STUDY_I, semlgp.design(1, 100)).drop(columns="id")
    fit = semlgp.fit("y ~ gp(se)", data, id=False)
    measures = fit.fit_measures()
    assert measures["bic"] == pytest.approx(4 * np.log(400) - 2 * fit.loglik)
    assert list(measures.index) == ["logl", "npar", "aic", "bic", "npersons", "noccasions"]
    with pytest.raises(DataError, match="id=False"):
        semlgp.fit("y ~ gp(se)", data)


def test_no_measurement_error_is_exact():
    data = semlgp.simulate("y ~ gp(exp, variance=1, lengthscale=2); y ~~ 0*y", semlgp.design(1, 200, schedule="daily"))
    y = data["y"].to_numpy()

    def autoregression(x):
        variance, phi = np.exp(x[0]), np.exp(-np.exp(-x[1]))
        spreads = np.append(variance, np.full(len(y) - 1, variance * (1 - phi**2)))
        return np.sum(np.log(2 * np.pi * spreads) + np.append(y[0], y[1:] - phi * y[:-1]) ** 2 / spreads) / 2

    fit = semlgp.fit("y ~ 0 + gp(exp); y ~~ 0*y", data)
    assert fit.loglik == pytest.approx(-minimize(autoregression, [0, 0]).fun, abs=1e-6)
    np.testing.assert_allclose(fit.predict()[["mean", "sd"]], np.column_stack([y, 0 * y]), atol=1e-6)


def test_very_precise_measurements():
    """With a random intercept on balanced data, the residual variance and its standard error have closed forms."""
    data = semlgp.simulate("y ~ random(1); y ~~ 1*var(1) + 1e-8*y", semlgp.design(30, 5))
    within = data.groupby("id")["y"].var().mean()
    row = semlgp.fit("y ~ random(1)", data).parameter_estimates().loc["y~~y"]
    assert [row.est, row.se] == pytest.approx([within, within * np.sqrt(2 / (30 * 19))], rel=5e-3)


def test_an_unbounded_likelihood_is_not_called_converged(series):
    assert not quiet_fit("f =~ y + copy; f ~ gp(se)", series.assign(copy=series["y"])).converged


def test_a_model_with_nothing_free(series):
    fit = semlgp.fit(STUDY_I, series)
    fitted = fit._fitted
    assert fit.loglik == pytest.approx(twin.loglik(fitted.model, fitted.panel, fitted.theta).real)
    assert fit.converged and fit.fit_measures()["npar"] == 0 and "Kernels" in str(fit.summary())


def test_constraints_and_definitions(series):
    model = "y ~ gp(se, variance=c(a, b), lengthscale=c(k, l)) | group; ratio := sqrt(a)/abs(-k); twice := 2*ratio"
    free, tied = semlgp.fit(model, series), semlgp.fit(model + "; a == 2*b; k + l == 0.7", series)
    values = estimates(tied).set_axis(tied.parameter_estimates()["label"])
    assert values["a"] == pytest.approx(2 * values["b"]) and values["k"] + values["l"] == pytest.approx(0.7)
    assert tied.fit_measures()["npar"] == free.fit_measures()["npar"] - 2
    names = ["y~~se.variance@a", "y~~se.lengthscale@a"]
    a, k = estimates(free)[names]
    slope = np.array([1 / (np.sqrt(a) * k), -2 * np.sqrt(a) / k**2])
    assert estimates(free, "se")["twice"] == pytest.approx(np.sqrt(slope @ free.vcov().loc[names, names] @ slope))


def test_intervals_of_positive_parameters_are_on_the_log_scale(series):
    row = semlgp.fit("y ~ gp(se)", series, se="standard").parameter_estimates(level=0.9).loc["y~~se.variance"]
    assert [row.ci_lower, row.ci_upper] == pytest.approx(
        row.est * np.exp(np.array([-1, 1]) * 1.6448536 * row.se / row.est)
    )


def test_std_lv_is_the_same_model_with_a_positive_first_loading(trend):
    data, plain = trend
    fit = semlgp.fit(TREND + "; f =~ start(-1)*y1 + start(-1)*y2", data, std_lv=True)
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-5)
    assert estimates(fit)["f=~y1"] == pytest.approx(np.sqrt(estimates(plain)["f~~exp.variance"]), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("f =~ NA*y1 + y2; f ~ gp(exp)", "f=~y1, f=~y2, f~~exp.variance"),
        ("f =~ y1 + y2; f ~ NA*1 + gp(exp); y1 ~ NA*1", "f~1, y1~1, y2~1"),
        ("f =~ y1 + y2", "f=~y2, f~~f, y1~~y1, y2~~y2"),
        ("f =~ y1; f ~ gp(exp); f ~~ f; y1 ~~ y1", "f~~f, y1~~y1"),
        ("f =~ y1 + y2; f ~ gp(exp) + time; y1 + y2 ~ time", "f~time, y1~time, y2~time"),
    ],
)
def test_structure_that_is_not_identified(trend, model, names):
    with pytest.raises(ModelError, match="not identified") as caught:
        semlgp.fit(model, trend[0])
    assert set(names.split(", ")) <= set(str(caught.value).replace(",", " ").replace(". ", " ").split())


def test_collinear_columns_are_named(series):
    with pytest.raises(DataError, match="y~time, y~hours are collinear"):
        semlgp.fit("y ~ time + hours", series.assign(hours=24 * series["time"]))


def test_singular_information_is_reported():
    data = semlgp.simulate(
        "y ~ random(time); y ~~ 1*var(1) + 1*var(time) + 1*y", semlgp.design(80, 2, schedule="daily")
    )
    with pytest.warns(SemlgpWarning, match=r"not identified.*y~~y.*var\(time\)"):
        fit = semlgp.fit("y ~ time + random(time)", data)
    errors = estimates(fit, "se")
    assert errors.filter(like="~~").isna().all() and errors[["y~1", "y~time"]].notna().all()


def test_variance_at_zero(series):
    centred = series.assign(y=series["y"] - series.groupby("id")["y"].transform("mean"))
    with pytest.warns(SemlgpWarning, match=r"y~~var\(1\) is estimated at zero.*without it"):
        fit = semlgp.fit("y ~ gp(se) + random(1)", centred)
    without = semlgp.fit("y ~ gp(se)", centred)
    assert fit.converged and np.isnan(estimates(fit, "se")["y~~var(1)"])
    np.testing.assert_allclose(estimates(fit, "se").dropna(), estimates(without, "se"), rtol=1e-3)
    assert "estimated at zero" in str(fit.summary())


def test_correlation_at_one(series):
    noise = series["y"] - series.groupby("id")["y"].transform("mean")
    noise -= noise.groupby(series["id"]).transform(
        lambda own: np.polyval(np.polyfit(series.time[own.index], own, 1), series.time[own.index])
    )
    with pytest.warns(SemlgpWarning, match="singular: a correlation"):
        fit = semlgp.fit("y ~ time + random(time)", series.assign(y=noise + series["id"] % 4 * (1 + series["time"])))
    assert fit.converged and np.isnan(estimates(fit, "se")["y~~cov(1,time)"])


def test_lengthscale_beyond_the_span():
    data = semlgp.simulate("y ~ random(1); y ~~ 1*var(1) + 0.3*y", semlgp.design(40, 5))
    with pytest.warns(SemlgpWarning, match=r"beyond the span.*random\(1\)"):
        fit = semlgp.fit("y ~ gp(se)", data)
    assert fit.converged and np.isnan(estimates(fit, "se")["y~~se.lengthscale"])


def test_lengthscale_below_the_gaps():
    data = semlgp.design(30, 20, schedule="daily")
    data["y"] = np.diff(np.random.default_rng(0).normal(size=len(data) + 1))
    with pytest.warns(SemlgpWarning, match="far below the gaps"):
        fit = semlgp.fit("y ~ gp(exp); y ~~ 0.5*y", data)
    assert fit.converged and np.isnan(estimates(fit, "se")["y~~exp.lengthscale"])


def test_non_convergence_is_reported(series, monkeypatch):
    bfgs = maximum.bfgs
    monkeypatch.setattr(maximum, "search", lambda objective: bfgs(objective, objective.space.origin, 1.0, most_steps=0))
    monkeypatch.setattr(maximum, "bfgs", lambda *arguments: bfgs(*arguments, most_steps=0))
    with pytest.warns(SemlgpWarning) as caught:
        fit = semlgp.fit("y ~ gp(se)", series)
    assert "did not converge" in str(caught[0].message) and not fit.converged and "NO" in str(fit.summary())


def test_fixed_cross_covariance():
    model = (
        "y + z ~ gp(exp, variance=1); y ~~ 0.2*exp.lengthscale; z ~~ 5*exp.lengthscale; y ~~ 0.3*y; z ~~ 0.3*z; "
        "y ~~ {}*z.exp"
    )
    data = semlgp.simulate(model.format(0.2), semlgp.design(40, 8))
    for call in (lambda: semlgp.fit(model.format(0.4), data), lambda: semlgp.simulate(model.format(0.4), data)):
        with pytest.raises(ModelError, match="beyond the bound"):
            call()
    free = semlgp.fit("y + z ~ gp(exp)", data)
    held = semlgp.fit(f"y + z ~ gp(exp); y ~~ {estimates(free)['y~~z.exp']}*z.exp", data)
    assert held.loglik == pytest.approx(free.loglik, abs=1e-4)


def test_unlike_kernels_are_said_to_be_uncorrelated(trend):
    fit = quiet_fit("y1 ~ gp(matern32); y2 ~ gp(matern32)", trend[0])
    assert "Between y1 and y2, uncorrelated: gp(matern32) of y1" in str(fit.summary())


def test_dense_solve_past_the_memory_limit():
    semlgp.register_kernel("cauchy", lambda lags, lengthscale: 1 / (1 + (lags / lengthscale) ** 2), {"lengthscale": 1})
    data = semlgp.simulate(STUDY_I, semlgp.design(1, 10_000))
    with pytest.raises(DataError, match=r"limit is 4 GB. Use gp\(exp\)"):
        semlgp.fit("y ~ gp(cauchy, lengthscale=1)", data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "ep"}, "for ordinal items"),
        ({"estimator": "MLR"}, "not known"),
        ({"se": "sandwich"}, "not known"),
        ({"bootstrap": 50}, 'se="bootstrap"'),
        ({"iterations": 50}, "belong to StEM"),
        ({"group_equal": ["loadings"]}, "need group="),
        ({"group_label": ["a", "b"]}, "has none"),
        ({"time_unit": "hour"}, "applies to timestamps"),
        ({"time_origin": "study"}, "applies to timestamps"),
        ({"seed": -1}, "whole number"),
        ({"n_jobs": 0}, "whole number"),
        ({"id": ["id"]}, "one column"),
    ],
)
def test_no_option_is_ignored(series, options, message):
    with pytest.raises(semlgp.SemlgpError, match=message):
        semlgp.fit("y ~ gp(se)", series, **options)


@needs_shared
@pytest.mark.parametrize(
    "name", ["se_with_intercept", "daily_cycle", "two_correlated_processes", "ordinal_random_intercept"]
)
def test_real_data(name):
    case = json.loads((SHARED / "reference.json").read_text())[name]
    fit = semlgp.fit(case["model"], SHARED / "data" / case["data"], se="none", **case["options"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.1 if "ordered" in case["options"] else 0.005)
