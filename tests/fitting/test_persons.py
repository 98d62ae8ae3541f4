"""Fits with rv(), person-level columns and level: blocks, and all that follows from a fit."""

import numpy as np
import pandas as pd
import pytest
from person_twin import person_twins
from scipy import stats
from support import SHARED, assert_close, assert_recovers, estimates, needs_shared, quiet_fit

import semlgp
from semlgp import SemlgpWarning

TRUTH = """y ~ 2*rv(level)*1 + gp(exp, variance=1*rv(swing), lengthscale=1); y ~~ 0.5*y
    level ~~ 0.8*level + 0.2*swing; swing ~~ 0.6*swing; swing ~ 0.5*dose; z ~ 0.7*swing; z ~~ 0.5*z"""
MODEL = "y ~ rv(level)*1 + gp(exp, variance=rv(swing)); swing ~ dose; z ~ swing"


@pytest.fixture(scope="module")
def diary():
    schedule = semlgp.design({"a": 40, "b": 40}, 8, missed=0.1)
    data = semlgp.simulate(TRUTH, schedule.assign(dose=schedule["id"] % 3 - 1), curves=True)
    is_short = data["id"].isin([1, 2]) & (data.groupby("id").cumcount() >= data["id"])
    return data.assign(z=data["z"].where(data["id"] % 10 != 3))[~is_short]


@pytest.fixture(scope="module")
def fit(diary):
    return semlgp.fit(MODEL, diary)


def test_the_truth_is_recovered(fit):
    assert_recovers(fit, {"y~1": 2, "swing~~swing": 0.6, "level~~level": 0.8, "z~swing": 0.7, "swing~dose": 0.5})
    assert 0 < fit.fit_measures()["logl_mcse"] < 0.2 and "counted once for each person: z" in str(fit.summary())
    assert "swing~1" not in estimates(fit)


def test_the_same_for_any_threads_and_order_and_close_for_any_seed(fit, diary):
    other = semlgp.fit(MODEL, diary.sample(frac=1, random_state=0), n_jobs=1)
    assert other.parameter_estimates().equals(fit.parameter_estimates())
    reseeded = semlgp.fit(MODEL, diary, seed=1)
    assert ((estimates(reseeded) - estimates(fit)) / estimates(fit, "se")).abs().max() < 0.1
    assert 0 < abs(reseeded.loglik - fit.loglik) < 4 * 2**0.5 * fit.fit_measures()["logl_mcse"]


def test_curves_and_effects_against_the_twin(fit):
    record, persons = fit._fitted, np.arange(4)
    graph, curves, effects = record.model.graph, fit.predict(), fit.person_effects().set_index(["id", "name"])
    for person, twin in zip(persons + 1, person_twins(record.model, record.panel.select(persons), record.theta, 30)):
        mean, sd = twin.posterior(graph.variables["level"])
        found = effects.loc[person, "y~1"]
        assert found["estimate"] == pytest.approx(estimates(fit)["y~1"] + mean, abs=0.02 * sd)
        assert 0.99 * sd < found["sd"] < 1.05 * sd
        variances = estimates(fit)["y~~exp.variance"] * np.exp(
            [own[twin.members.index(graph.variables["swing"])] for own in twin.centres]
        )
        assert effects.loc[(person, "y~~exp.variance"), "estimate"] == pytest.approx(twin.shares @ variances, rel=0.05)
    latent = semlgp.fit(
        "f =~ 1*y; y ~ 0*1; f ~ 1 + rv(level)*1 + gp(exp, variance=rv(swing)); swing ~ dose; z ~ swing", fit.simulate()
    )
    record, curves = latent._fitted, latent.predict()
    for person, twin in zip(persons + 1, person_twins(record.model, record.panel.select(persons), record.theta, 30)):
        mean, sd = twin.posterior(record.model.graph.variables["f"])
        own = curves[curves["id"] == person]
        assert np.abs((own["mean"] - mean) / sd).max() < 0.06 and np.abs(own["sd"] / sd - 1).max() < 0.04


def test_effects_cover_and_their_reliability_is_a_squared_correlation(fit, diary):
    effects, truth = fit.person_effects(0.8).set_index("name"), diary.groupby("id").first()
    reliability = fit.reliability().set_index("latent")["curve"]
    for name, values in {"y~1": 2 + truth["true_level"], "y~~exp.variance": np.exp(truth["true_swing"])}.items():
        own = effects.loc[name].set_index("id")
        assert stats.binomtest(int(values.between(own["lower"], own["upper"]).sum()), 80, 0.8).pvalue > 1e-3
        scale = np.log if "~~" in name else np.asarray
        assert reliability[name] == pytest.approx(
            np.corrcoef(scale(values), scale(own["estimate"]))[0, 1] ** 2, abs=0.12
        )
    assert len(fit.reliability(person_effects=False)) == 1


def test_residuals_are_standard_normal(fit):
    residuals = fit.residuals()
    assert set(residuals["item"]) == {"y"} and stats.kstest(residuals["one_step"], "norm").pvalue > 1e-3
    assert stats.kstest(fit.residuals("person")["pvalue"], "uniform").pvalue > 1e-3


def test_standardized_values_average_over_persons(fit, diary):
    table, dose = fit.parameter_estimates(standardized=True), diary["dose"]
    est = table["est"]
    process = est["y~~exp.variance"] * np.exp(est["swing~dose"] * dose + est["swing~~swing"] / 2).mean()
    total = process + est["level~~level"] + est["y~~y"]
    assert_close(table.loc[["y~~exp.variance", "y~~y"], "std_all"], [process / total, est["y~~y"] / total], 0.003)
    assert fit.standardized_solution().loc["y~~y", "se"] > 0
    assert fit.mean_curve([1])["mean"].item() == pytest.approx(est["y~1"])


def test_tests_saving_and_plots(fit, diary, tmp_path):
    restricted = semlgp.fit(MODEL.replace("z ~ swing", "z ~ 0*swing"), diary)
    ratio, wald = semlgp.anova(restricted, fit).iloc[1], fit.wald("`z~swing` == 0").iloc[0]
    assert ratio["df_diff"] == 1 and ratio["chisq_diff"] == pytest.approx(wald["chisq"], rel=0.4)
    fit.save(tmp_path / "fit.json")
    loaded = semlgp.load(tmp_path / "fit.json")
    assert str(loaded.summary(True)) == str(fit.summary(True))
    assert loaded.predict(diary).equals(fit.predict())
    assert len(loaded.predict(diary[diary["id"] == 5].drop(columns="z"), times=[1, 2])) == 2
    assert [axes.get_title() for axes in fit.plot("persons", ids=[1, 2, 3]).axes] == ["y~1", "y~~exp.variance"]
    assert fit.plot("path").axes


def test_a_linear_rv_is_random(trend):
    data, plain = trend
    named = semlgp.fit("f =~ y1 + y2; f ~ rv(a)*1 + rv(b)*time + time^2 + gp(exp)", data)
    pairs = {"f~~var(1)": "a~~a", "f~~cov(1,time)": "a~~b", "f~time": "f~time", "f=~y2": "f=~y2"}
    assert named.loglik == pytest.approx(plain.loglik, abs=1e-5) and "logl_mcse" not in named.fit_measures()
    for column in ("est", "se"):
        assert_close(estimates(named, column)[[*pairs.values()]], estimates(plain, column)[[*pairs]], 1e-3)
    for frame in (lambda own: own.predict(), lambda own: own.person_effects(), lambda own: own.autocorrelation([1, 2])):
        assert_close(*(frame(own).select_dtypes("number") for own in (named, plain)), 1e-3)
    assert_close(
        *(own.parameter_estimates(standardized=True)["std_all"][["f=~y2", "f~time"]] for own in (named, plain)), 1e-3
    )


def test_a_person_level_outcome_counts_once(diary):
    persons = diary.groupby("id")[["z", "dose"]].first().dropna()
    expected = stats.linregress(persons["dose"], persons["z"])
    for model in ("z ~ dose", "y ~ random(1); z ~ dose"):
        row = quiet_fit(model, diary).parameter_estimates().loc["z~dose"]
        assert_close(row[["est", "se"]], [expected.slope, expected.stderr * (1 - 2 / len(persons)) ** 0.5], 1e-4)


def test_an_ordinal_outcome():
    truth = "y ~ rv(a)*1; y ~~ 1*y; a ~~ 1*a; rank ~ 0.8*a; rank | -0.5*t1 + 0.7*t2"
    found = semlgp.fit("y ~ rv(a)*1; rank ~ a", semlgp.simulate(truth, semlgp.design(300, 1)), ordered="rank")
    assert_recovers(found, {"rank~a": 0.8, "rank|t1": -0.5, "rank|t2": 0.7})


def test_persons_who_do_not_differ(series):
    data = series.assign(y=series.groupby("id")["y"].transform(lambda own: (own - own.mean()) / own.std()))
    with pytest.warns(SemlgpWarning, match=r"n~~n is estimated at zero.*remove rv\(n\)"):
        found = semlgp.fit("y ~~ rv(n)*y", data)
    assert found.converged
    assert found.loglik == pytest.approx(semlgp.fit("y ~ 1", data).loglik, abs=4 * found.fit_measures()["logl_mcse"])


def test_a_singular_covariance():
    data = semlgp.simulate("y + x ~ 1; y ~~ 1*rv(n)*y; n ~~ 0.5*n; x ~~ 1*x", semlgp.design(30, 5))
    data["x"] = data.groupby("id")["y"].transform(np.random.default_rng(0).permutation)
    with pytest.warns(SemlgpWarning, match="is singular"):
        found = semlgp.fit("y ~~ rv(n)*y; x ~~ rv(m)*x", data)
    one = semlgp.fit("y ~~ rv(n)*y; x ~~ rv(n)*x", data)
    assert found.converged and found.loglik == pytest.approx(one.loglik, abs=0.6)


@pytest.mark.parametrize("estimator", ["ep", "stem"])
def test_ordinal_items_with_a_linear_rv_agree_with_random(estimator):
    truth = "f =~ a + 1*b; f ~ random(1); f ~~ 1*var(1) + 1*f; a + b | -0.5*t1 + 0.5*t2"
    data = semlgp.simulate(truth, semlgp.design(40, 3))
    named, plain = (
        semlgp.fit(f"f =~ a + 1*b; f ~ {term}", data, ordered=True, estimator=estimator, se="standard")
        for term in ("rv(level)*1", "random(1)")
    )
    ours, theirs = named.parameter_estimates().rename({"level~~level": "f~~var(1)"}), plain.parameter_estimates()
    assert ((ours["est"] - theirs["est"]) / theirs["se"]).abs().max() < (0.5 if estimator == "stem" else 0.01)
    assert named.loglik == pytest.approx(plain.loglik, abs=0.6 if estimator == "stem" else 1e-3)


def test_stem_with_a_sampled_rv_against_the_exact_likelihood():
    """With a level and a residual variance alone, a person's exact likelihood is an integral in two dimensions."""
    truth = "y ~ rv(a)*1; y ~~ 1*rv(n)*y; a ~~ 0.8*a; n ~~ 0.5*n; y | -0.8*t1 + 0*t2 + 0.9*t3"
    data = semlgp.simulate(truth, semlgp.design(50, 5))
    found = semlgp.fit("y ~ rv(a)*1; y ~~ rv(n)*y; a ~~ 0*n", data, ordered=True, se="standard")
    counts, (grid, weights) = pd.crosstab(data["id"], data["y"]).to_numpy(), np.polynomial.hermite_e.hermegauss(80)

    def loglik(values):
        cuts = np.array([-np.inf, *values[:3], np.inf])[:, None, None]
        below = stats.norm.cdf((cuts - grid[:, None] * values[3] ** 0.5) / np.exp(grid * values[4] ** 0.5 / 2))
        joint = np.exp(np.tensordot(counts, np.log(np.diff(below, axis=0) + 1e-300), 1))
        return np.log(joint @ weights @ weights / weights.sum() ** 2).sum()

    names = ["y|t1", "y|t2", "y|t3", "a~~a", "n~~n"]
    values, steps = estimates(found)[names].to_numpy(), 1e-4 * np.eye(5)
    move = found.vcov().loc[names, names] @ np.array([(loglik(values + h) - loglik(values - h)) / 2e-4 for h in steps])
    assert found.converged and (move / estimates(found, "se")[names]).abs().max() < 0.35
    assert found.loglik == pytest.approx(loglik(values), abs=4 * found.fit_measures()["logl_mcse"])


def test_bootstrap_score_tests_and_cross_validation():
    data = semlgp.simulate("y ~ rv(a)*1; y ~~ 1*rv(n)*y; a ~~ 1*a + 0.25*n; n ~~ 0.5*n", semlgp.design(60, 6))
    model = "y ~ rv(a)*1; y ~~ rv(n)*y"
    full, apart = semlgp.fit(model, data, se="standard"), semlgp.fit(model + "; a ~~ 0*n", data, se="standard")
    resampled = quiet_fit(model, data, se="bootstrap", bootstrap=60)
    assert (estimates(resampled, "se") / estimates(full, "se")).between(0.6, 1.5).all()
    assert apart.modification_indices().loc["a~~n", "mi"] == pytest.approx(2 * (full.loglik - apart.loglik), rel=0.35)
    assert semlgp.cross_validate({"alike": "y ~ random(1)", "own": model}, data, folds=3).index[0] == "own"


def test_the_diary_example():
    data = semlgp.example_data("diary")
    by_person = data.groupby("id")
    assert (by_person[["arm", "age", "relapse_score"]].nunique() == 1).all(axis=None)
    assert by_person["sad"].std().max() > 2 * by_person["sad"].std().min() and data["lonely"].skew() > 1
    assert by_person.size().max() <= 84 and by_person.size().min() < 60


@needs_shared
def test_a_two_level_model_agrees_with_lavaan():
    model = "level: 1; fw =~ y1 + y2 + y3; fw ~ x1 + x2 + x3; level: 2; fb =~ y1 + y2 + y3; y2 ~~ 0*y2; fb ~ w1 + w2"
    found = semlgp.sem(model, SHARED / "data" / "twolevel.csv", cluster="cluster")
    assert found.loglik == pytest.approx(-12085.9104, abs=1e-3)
    assert_close(found.parameter_estimates().loc["fb=~y2.l2", ["est", "se"]], [0.861978, 0.049154], 1e-4)


def test_a_deviation_without_variance_is_a_covariates_effect():
    data = semlgp.simulate(
        "y ~ gp(exp, variance=c(1, 2), lengthscale=1); y ~~ 0.3*y", semlgp.design({"a": 15, "b": 15}, 5)
    )
    fixed = semlgp.fit("y ~ gp(exp, variance=rv(swing)); swing ~ group; swing ~~ 0*swing", data, se="standard")
    linked = semlgp.fit("y ~ gp(exp, variance ~ group)", data, se="standard")
    for column in ("est", "se"):
        assert estimates(fixed, column)["swing~group[b]"] == pytest.approx(
            estimates(linked, column)["y~~exp.variance:group[b]"], rel=0.03
        )
