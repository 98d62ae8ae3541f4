"""Defined parameters, standard errors and intervals."""

import numpy as np
import pytest
from support import estimates, quiet_fit

import semlgp
from semlgp import ModelError, SemlgpWarning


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
