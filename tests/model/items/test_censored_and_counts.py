"""Censored items and counts: their statements, their data, and all that follows a fit."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from support import assert_recovers, estimates, free_names, quiet_fit

import semlgp
from semlgp import DataError, ModelError, SemlgpWarning

KINDS = "s | censored(0, 3); p | poisson(); n | negbin(); "
MODEL = KINDS + "f =~ c + s + p + n + o; f ~ gp(exp)"


@pytest.fixture(scope="module")
def data():
    truth = (
        KINDS
        + """n | 2*size; f =~ c + 1.2*s + 0.8*p + 0.5*n + 1*o; f ~ gp(exp, variance=1, lengthscale=1)
        c ~~ 0.5*c; s ~~ 1*s; s + n ~ 1*1; o | -0.3*t1 + 1*t2"""
    )
    return semlgp.simulate(truth, semlgp.design({"a": 20, "b": 20}, 4, missed=0.1))


@pytest.fixture(scope="module")
def mixed(data):
    return semlgp.fit(MODEL, data, ordered=["o"])


def test_all_kinds_on_one_latent_variable(mixed):
    assert_recovers(mixed, {"f=~s": 1.2, "f=~p": 0.8, "f=~n": 0.5, "s~~s": 1, "n|size": 2, "n~1": 1, "o|t2": 1})
    assert not {"p~~p", "n~~n"} & set(estimates(mixed).index)
    assert all(words in str(mixed.summary(standardized=True)) for words in ("Dispersion:", "log mean", "censored"))
    labels = [axes.get_ylabel() for axes in mixed.plot("items").axes if axes.get_title()]
    assert labels == ["Expected value", "Expected count", "Expected count", "Expected value", "Probability"]


def test_residuals_are_standard_normal(mixed):
    for _, own in mixed.residuals().groupby("item"):
        assert min(stats.kstest(own[column], "norm").pvalue for column in ("one_step", "leave_one_out")) > 1e-3
    assert stats.kstest(mixed.residuals(by="person")["pvalue"], "uniform").pvalue > 1e-3


def test_expected_answers_of_a_new_person_are_the_means_of_simulated_ones(mixed):
    with pytest.warns(SemlgpWarning, match="population curve"):
        new = mixed.predict(times=pd.DataFrame({"id": [999], "time": [1.0]}), scale="response").set_index("latent")
    drawn = pd.concat([mixed.simulate(seed=seed).groupby("id").first() for seed in range(40)])[new.index]
    assert (np.abs(new["mean"] - drawn.mean()) < 4 * drawn.sem()).all()
    assert (new["lower"] < new["mean"]).all() and new.loc["s", "upper"] <= 3 and new.loc["p", "lower"] > 0
    with pytest.raises(ModelError, match="scale"):
        mixed.predict(scale="link")


def test_a_saved_fit_keeps_its_kinds(mixed, data, tmp_path):
    mixed.save(tmp_path / "fit.json")
    loaded = semlgp.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(mixed.summary())
    first = data[data["id"] == 1]
    pd.testing.assert_frame_equal(loaded.predict(first, scale="response"), mixed.predict(first, scale="response"))
    with pytest.raises(DataError, match=r"Column s, row 1.*above the upper limit"):
        loaded.predict(first.assign(s=4))


@pytest.mark.parametrize(
    ("item", "kind", "log_chance"),
    [
        ("p", "poisson()", lambda y, mean, _: stats.poisson.logpmf(y, np.exp(mean))),
        ("n", "negbin()", lambda y, mean, size: stats.nbinom.logpmf(y, size, size / (size + np.exp(mean)))),
        (
            "s",
            "censored(0, 3)",
            lambda y, mean, variance: np.select(
                [y == 0, y == 3],
                [getattr(stats.norm(mean, variance**0.5), own)(y) for own in ("logcdf", "logsf")],
                stats.norm.logpdf(y, mean, variance**0.5),
            ),
        ),
    ],
)
@pytest.mark.parametrize("estimator", ["ep", "stem"])
def test_without_a_process_it_is_the_regression(data, item, kind, log_chance, estimator):
    data = data.dropna()
    fit = quiet_fit(f"{item} | {kind}; {item} ~ c", data, estimator=estimator)
    best = minimize(lambda x: -log_chance(data[item], x[1] + x[0] * data["c"], np.exp(x[2])).sum(), np.zeros(3))
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(estimates(fit), [*best.x[:2], np.exp(best.x[2])][: len(estimates(fit))], atol=1e-3)


def test_counts_in_the_thousands_are_lognormal():
    data = semlgp.simulate(
        "y | poisson(); y ~ 9*1 + gp(exp, variance=0.5, lengthscale=1)", semlgp.design(20, 5, schedule="fixed")
    )
    counted, logged = (
        semlgp.fit("y | poisson(); y ~ gp(exp)", data),
        semlgp.fit("y ~ gp(exp); y ~~ 0*y", data.assign(y=np.log(data["y"]))),
    )
    np.testing.assert_allclose(estimates(counted), estimates(logged)[estimates(counted).index], rtol=0.02)


def test_a_size_at_infinity_is_reported(data):
    with pytest.warns(SemlgpWarning, match=r"y\|size runs off to infinity.*poisson"):
        fit = semlgp.fit("y | negbin()", data.assign(y=np.random.default_rng(0).binomial(6, 0.5, len(data))))
    assert fit.converged and np.isnan(estimates(fit, "se")["y|size"])


@pytest.mark.parametrize(
    ("model", "options", "names"),
    [
        ("n | negbin() | group", {}, {"n~1", "n|size@a", "n|size@b"}),
        ("n | negbin(size=2)", {}, {"n~1"}),
        ("n | c(2, NA)*size; n | negbin(); n ~ 1 | group", {}, {"n~1@a", "n~1@b", "n|size@b"}),
        ("n | negbin()", {"group": "group", "group_equal": "residuals"}, {"n~1@a", "n~1@b", "n|size"}),
        ("s | censored(-Inf, 3) | group", {}, {"s~1", "s~~s@a", "s~~s@b"}),
        ("p | poisson(); p ~~ p", {}, {"p~1", "p~~p"}),
    ],
)
def test_their_parameters(data, model, options, names):
    assert free_names(model, data, **options) == names


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("s | censored(3, 0)", "lower limit comes first"),
        ("s | censored()", "needs a limit"),
        ("s | censored(0, 3); s | censored(upper=4)", "already has other limits"),
        ("s | 2*censored(0, 3)", "takes no modifier"),
        ("p | poisson(); p | negbin()", "p cannot be both Poisson and negative binomial"),
        ("p | t1; p | poisson()", "p cannot be both Poisson and ordinal"),
        ("o | poisson()", "o cannot be both ordinal, by ordered, and Poisson"),
        ("p | poisson", "needs its brackets"),
        ("p | binomial(4)", "no kind of item"),
        ("p | poisson(); p | size", "Only a negative binomial"),
        ("p | poisson() | group", "no parameter that could differ"),
        ("f =~ p + n + c; f | poisson()", "f is latent"),
        ("p | poisson(); p ~~ c", "no residual to covary"),
        ("p | poisson(); c ~ p", "Poisson column cannot be a predictor"),
    ],
)
def test_statements_that_are_refused(data, model, message):
    with pytest.raises(ModelError, match=message):
        semlgp.fit(model, data, ordered=["o"])


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        ("poisson()", [1, 0, -1, 2], "Column y, row 3, has the value -1, but a count"),
        ("negbin()", [1, 0.5, 0, 2], "Column y, row 2, has the value 0.5, but a count"),
        ("censored(0, 10)", [1, 3, 0, 10.5], "Column y, row 4.*above the upper limit in censored.., 10"),
        ("censored(lower=0)", [-2, 3, 0, 1], "Column y, row 1.*below the lower limit"),
        ("poisson()", [0, 0, np.nan, 0], "Poisson item y is 0 in every row"),
        ("censored(0, 10)", [0, 0, 0, 0], "censored item y is at a limit.*Remove it"),
        ("censored(0, 10)", [0, 10, 0, 10], "censored item y is at a limit.*ordered"),
    ],
)
def test_answers_that_are_refused(kind, values, message):
    with pytest.raises(DataError, match=message):
        semlgp.fit(f"y | {kind}", pd.DataFrame({"y": values}))


def test_only_the_same_kind_of_likelihood_is_compared(data):
    plain, censored = (quiet_fit(kind + "s ~ c", data) for kind in ("", "s | censored(0, 3); "))
    with pytest.raises(DataError, match="same kind of item"):
        semlgp.anova(plain, censored)
    note = " ".join(str(plain.summary()).split())
    assert "The answers to s pile up" in note and "write s | censored(lower=0" in note and "ordered" in note
    assert all("pile up" not in str(fit.summary()) for fit in (censored, quiet_fit("c ~ 1", data)))


def test_person_level_counts_and_censored_columns():
    """Against Gauss-Hermite quadrature over each person's level."""
    model = "y ~ rv(level)*1; k | negbin(); z | censored(lower=0); k ~ {}level; z ~ {}level"
    truth = model.format("-0.6*", "1*") + "; k ~ 1*1; k | 3*size; y ~~ 1*y; level ~~ 1*level; z ~~ 1*z"
    data = semlgp.simulate(truth, semlgp.design(100, 1))
    fit, persons = semlgp.fit(model.format("", ""), data), data.groupby("id")
    assert_recovers(fit, {"k~level": -0.6, "z~level": 1})
    own, (nodes, weights) = estimates(fit), np.polynomial.hermite_e.hermegauss(80)
    level = nodes * own["level~~level"] ** 0.5
    k, z = (persons[column].first().to_numpy()[:, None] for column in "kz")
    series = (
        pd.DataFrame(stats.norm.pdf(data[["y"]], own["y~1"] + level, own["y~~y"] ** 0.5)).groupby(data["id"]).prod()
    )
    normal = stats.norm(own["z~1"] + own["z~level"] * level, own["z~~z"] ** 0.5)
    count = stats.nbinom.pmf(k, own["k|size"], 1 / (1 + np.exp(own["k~1"] + own["k~level"] * level) / own["k|size"]))
    exact = np.log(series * count * np.where(z == 0, normal.cdf(0), normal.pdf(z)) @ weights / weights.sum()).sum()
    assert abs(fit.loglik - exact) < 4 * fit.fit_measures()["logl_mcse"]


def test_a_limit_that_misses_the_floor_is_noted(data):
    shifted = data.assign(s=(data["s"] + 1) / 7)
    note = " ".join(str(quiet_fit("s | censored(lower=0); s ~ c", shifted).summary()).split())
    assert "not a limit in censored()" in note
    cured = quiet_fit(re.search(r"s \| censored\(.*?\)", note)[0] + "; s ~ c", shifted)
    assert "pile up" not in str(cured.summary())


def test_a_bad_value_in_person_data_names_its_row(data):
    persons = pd.DataFrame({"id": range(1, 41), "k": [1, 0, 2, -1] + [3] * 36})
    with pytest.raises(DataError, match="Column k, row 4 of person_data"):
        semlgp.fit("c ~ rv(level)*1; k | poisson(); k ~ level", data, person_data=persons)


@pytest.mark.parametrize("terms", ["50*1", "1*1 + 0.5*lag(y)"])
def test_simulated_counts_that_explode_are_refused(terms):
    with pytest.raises(ModelError, match="act on the log of the mean"):
        semlgp.simulate(f"y | poisson(); y ~ {terms}", semlgp.design(3, 4))


def test_a_size_is_tested_as_its_interval_is_made(mixed):
    upper = mixed.parameter_estimates().loc["n|size", "ci_upper"]
    assert mixed.wald(f"`n|size` == {upper}")["pvalue"].iloc[0] == pytest.approx(0.05, rel=1e-3)


def test_effects_coding_with_items_on_very_different_scales(data):
    model, wide = "f =~ c + p + n; p | poisson(); n | negbin()", data.assign(c=30 * data["c"])
    plain, coded = (
        semlgp.cfa(model, wide, estimator="ep", **options) for options in ({}, {"effect_coding": "loadings"})
    )
    assert coded.loglik == pytest.approx(plain.loglik, abs=1e-3)


def test_the_cure_for_a_person_level_residual_covariance_works():
    truth = "y ~ rv(level)*1; y ~~ 1*y; level ~~ 1*level; z + w ~ 0.5*level; z ~~ 1*z + 0.5*w; w ~~ 1*w"
    data, model = semlgp.simulate(truth, semlgp.design(200, 1)), "y ~ rv(level)*1; z | censored(lower=0); "
    data["z"] = data["z"].clip(lower=0)
    with pytest.raises(ModelError, match="person-level censored column has no residual covariance"):
        semlgp.fit(model + "z ~~ level", data)
    with pytest.raises(ModelError) as error:
        semlgp.fit(model + "z + w ~ level; z ~~ w", data)
    assert_recovers(
        semlgp.fit(model + "z + w ~ level; " + re.search("u =~ .*", str(error.value))[0], data), {"u~~u": 0.5}
    )


@pytest.mark.parametrize("kind", ["poisson()", "censored(lower=0)"])
def test_a_group_that_always_answers_zero_is_named(kind):
    data = semlgp.simulate("y | poisson(); y ~ 1*1", {"group": ["calm", "tense"] * 40})
    data.loc[data["group"] == "calm", "y"] = 0
    with pytest.warns(semlgp.SemlgpWarning) as caught:
        semlgp.fit(f"y | {kind}; y ~ 1 | group", data, estimator="ep")
    assert [str(own.message)[:14] for own in caught if "end of its scale" in str(own.message)] == ["In group calm,"]
