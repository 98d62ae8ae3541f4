"""The bootstrap, tests between models, residuals and reliability."""

import re

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import STUDY_I, estimates, quiet_fit

import semlgp
from semlgp import DataError, SemlgpWarning
from semlgp.analysis.checks.autocovariance import autocovariances
from semlgp.engine.likelihood.random_streams import Purpose, generator
from semlgp.fitting.effective_persons import effective_persons

GROUPS = "y ~ gp(se, variance=c(a, b)) | group; d := a - b"
ITEMS = "f =~ y1 + y2 + y3; f ~ gp(exp)"


@pytest.fixture(scope="module")
def groups():
    return semlgp.simulate(STUDY_I, semlgp.design({"a": 30, "b": 25}, 6))


@pytest.fixture(scope="module")
def resampled(groups):
    return semlgp.fit(GROUPS, groups, se="bootstrap", bootstrap=200, n_jobs=1)


def test_a_bootstrap_draw_is_a_fit_to_persons_resampled_within_groups(groups, resampled):
    random = generator(0, Purpose.BOOTSTRAP, 7)
    chosen = np.concatenate([random.choice(np.arange(1, 31), 30), random.choice(np.arange(31, 56), 25)])
    refit = semlgp.fit(
        GROUPS, pd.concat(groups[groups["id"] == person].assign(id=k) for k, person in enumerate(chosen))
    )
    assert ((resampled.bootstrap_draws.loc[7] - estimates(refit)) / estimates(refit, "se")).abs().max() < 0.03


def test_percentile_intervals(resampled):
    table, draws = resampled.parameter_estimates(level=0.9), resampled.bootstrap_draws
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]].T, draws.quantile([0.05, 0.95]))
    np.testing.assert_allclose(table["se"], draws.std())
    assert "200 refits (0 failed)" in str(resampled.summary())


def test_same_draws_on_threads_and_on_a_dask_cluster(groups, resampled):
    from distributed import Client, LocalCluster

    def draws():
        return semlgp.fit(GROUPS, groups, se="bootstrap", bootstrap=60).bootstrap_draws

    pd.testing.assert_frame_equal(draws(), resampled.bootstrap_draws[:60], check_exact=True)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(draws(), resampled.bootstrap_draws[:60], check_exact=True)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_ordinal_bootstrap_counts_its_failures(likert):
    data = likert.copy()
    data.loc[(data["id"] == 3) & (data["y3"] == 3), "y3"] = 4
    data.loc[data.index[data["id"] == 3][0], "y3"] = 4
    with pytest.warns(SemlgpWarning, match=r"\d+ of 40 bootstrap refits failed"):
        fit = semlgp.fit(ITEMS, data, ordered=True, se="bootstrap", bootstrap=40)
    assert 10 < len(fit.bootstrap_draws) < 40 and "refits use EP" in str(fit.summary())
    assert ((fit.bootstrap_draws.mean() - estimates(fit)) / estimates(fit, "se")).abs().max() < 1


def test_ordinal_robust_errors_are_near_the_standard_ones_under_the_model(likert, likert_fit):
    robust = semlgp.fit(ITEMS, likert, ordered=True, se="robust", estimator="ep")
    assert (estimates(robust, "se") / estimates(likert_fit, "se")).dropna().between(0.6, 1.5).all()


@pytest.mark.parametrize("se", ["robust", "bootstrap"])
@pytest.mark.parametrize(
    ("terms", "rare", "message"),
    [
        ("arm + gp(se)", "z", r"for y~arm\[z\] \(1 person\), so"),
        ("arm + gp(se)", "a", r"for y~1 \(1 person\), y~arm\[b\] \(1 person\), y~arm\[c\] \(1 person\), so"),
        ("gp(se, variance ~ arm)", "z", r"for y~~se.variance:arm\[z\] \(1 person\), so"),
    ],
)
def test_a_category_that_one_person_has(groups, se, terms, rare, message):
    data = groups.assign(arm=np.where(groups["id"] == 3, rare, np.where(groups["id"] % 2, "b", "c")))
    with pytest.warns(SemlgpWarning) as caught:
        semlgp.fit(f"y ~ {terms}", data, se=se, **({"bootstrap": 10} if se == "bootstrap" else {}))
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_effective_persons_against_least_squares_written_out(groups):
    random = np.random.default_rng(0)
    data = groups.assign(age=random.lognormal(size=56)[groups["id"]], dose=random.normal(size=len(groups)))
    fitted = semlgp.fit("y ~ c(s, s)*dose + 0*time + (age | group) + gp(se)", data)._fitted
    is_a = data["group"] == "a"
    design = {"y~1": 1.0, "y~dose@a": data["dose"], "y~age@a": data["age"] * is_a, "y~age@b": data["age"] * ~is_a}
    shares = pd.DataFrame(np.linalg.pinv(pd.DataFrame(design)).T ** 2, columns=list(design)).groupby(data["id"]).sum()
    expected = dict(shares.sum() ** 2 / (shares**2).sum())
    found = dict(effective_persons(fitted, fitted.model.sample(fitted.panel)))
    assert found == pytest.approx(expected | {"y~dose@b": expected["y~dose@a"]})


def test_few_persons_in_a_group(groups):
    with pytest.warns(SemlgpWarning, match="rests on only 5 persons"):
        semlgp.fit(GROUPS + "; y ~ time", groups[groups["id"] <= 35], se="robust")
    with pytest.raises(DataError, match="several in each group"):
        semlgp.fit(GROUPS, groups[groups["id"] <= 31], se="robust")


def test_no_standard_errors(series):
    fit = semlgp.fit("y ~ gp(se)", series, se="none")
    assert estimates(fit, "se").isna().all() and fit.mean_curve()["lower"].isna().all()
    with pytest.raises(semlgp.ModelError, match='se="none"'):
        fit.vcov()


def test_three_tests_of_one_hypothesis_agree(groups):
    full = semlgp.fit("y ~ gp(se, variance=c(a, b)); y ~ c(m, n)*1 | group", groups, se="standard")
    simple = semlgp.fit("y ~ gp(se); y ~ c(m, n)*1 | group", groups, se="standard")
    row = semlgp.anova(simple, full).loc["fit 1"]
    assert row["chisq_diff"] == pytest.approx(2 * (full.loglik - simple.loglik))
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(row["chisq_diff"], 1))
    assert full.wald("a == b")["chisq"].iloc[0] == pytest.approx(row["chisq_diff"], rel=0.1)
    assert simple.modification_indices().loc["y~~se.variance", "mi"] == pytest.approx(row["chisq_diff"], rel=0.1)


def test_anova_refuses_other_data(series, series_fit):
    for other in (series[1:], series.assign(y=series["y"] + 1e-3)):
        with pytest.raises(DataError, match="different data"):
            semlgp.anova(series_fit, semlgp.fit("y ~ gp(se) + time", other))
    with pytest.raises(DataError, match="same variables"):
        semlgp.anova(series_fit, semlgp.fit("z ~ gp(se) + time", series.assign(z=series["y"])))
    assert semlgp.anova(series_fit, semlgp.fit("y ~ gp(se) + time", series[::-1])).notes == []


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("y ~ gp(exp) + time", "not nested"),
        ("y ~ gp(exp)", "not nested"),
        ("y ~ gp(exp, name=se) + time", "not nested"),
        ("y ~ gp(se) + random(1)", r"var\(1\) lies on the boundary.*about half"),
        ("y ~ gp(se) + gp(exp)", r"exp.variance lies on the boundary.*simulate from fit 1"),
    ],
)
def test_anova_warns(series, series_fit, other, message):
    with pytest.warns(SemlgpWarning, match=message):
        table = semlgp.anova(series_fit, quiet_fit(other, series))
    assert table.notes[0].split()[0] in str(table)


def test_anova_names_only_the_variance_that_is_at_zero():
    data = semlgp.simulate(STUDY_I + "; y ~ random(1); y ~~ 1*var(1)", semlgp.design({"a": 15, "b": 15}, 4))
    simple, full = (semlgp.fit(f"y ~ gp(se) + random(1) | group; y ~~ c({v}, NA)*var(1)", data) for v in (0, "NA"))
    with pytest.warns(SemlgpWarning, match=r"fit 2, y~~var\(1\)@a lies on the boundary.*about half"):
        semlgp.anova(simple, full)


@pytest.mark.parametrize("column", ["time", "id", "group", "dose", "arm"])
def test_anova_sees_that_a_column_changed(series, column):
    data = series.assign(dose=np.sin(series.index), arm=np.where(series["id"] % 3, "drug", "none"))
    changed = {
        "time": data["time"] ** 2,
        "id": data["id"].replace(2, 1),
        "group": np.where(data["id"] % 2, "a", "b"),
        "dose": data["dose"] > 0,
        "arm": np.where(data["id"] % 4, "drug", "none"),
    }
    simple, full = "y ~ dose + arm + (gp(se) | group)", "y ~ time + dose + arm + (gp(se) | group)"
    with pytest.warns(SemlgpWarning, match=f"different values of {column}\\."):
        semlgp.anova(semlgp.fit(simple, data.assign(**{column: changed[column]})), semlgp.fit(full, data))
    relabelled = semlgp.fit(simple, data[::-1].assign(id=100 - data["id"]), group_label=["b", "a"])
    assert semlgp.anova(relabelled, semlgp.fit(full, data)).notes == []


def test_ordinal_ladder_shows_monte_carlo_error(likert):
    table = semlgp.invariance(ITEMS, likert, group="group", ordered=True)
    assert list(table.index) == ["configural", "loadings", "thresholds", "residuals", "kernels", "means"]
    # Equal thresholds free the residual variances, so that step is not a restriction of equal loadings.
    assert list(table["against"]) == ["", "configural", "configural", "thresholds", "residuals", "kernels"]
    assert (table["chisq_diff_mcse"][1:] > 0).all() and (table["pvalue"][1:] > 1e-4).all()


def test_ladder_for_a_single_column(groups):
    assert list(semlgp.invariance("y ~ gp(se)", groups, group="group").index) == [
        "configural",
        "residuals",
        "kernels",
        "means",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_partial": ["y~~var(1)"]}, r"y~~var\(1\), which no step"),
        ({"ordred": True}, "Did you mean ordered"),
        ({"group_equal": "kernels"}, "sets group_equal itself"),
    ],
)
def test_options_that_the_ladder_cannot_use(groups, options, message):
    with pytest.raises(semlgp.ModelError, match=message):
        semlgp.invariance("y ~ gp(se) + random(1)", groups, group="group", **options)


@pytest.mark.parametrize("name", ["series_fit", "likert_fit"])
def test_residuals_are_standard_normal_under_the_model(name, request):
    fit = request.getfixturevalue(name)
    frame = fit.residuals()
    own = frame[frame["item"] == frame["item"][0]]
    for column in ("one_step", "leave_one_out"):
        assert stats.kstest(own[column], "norm").pvalue > 1e-3
    assert abs(own["one_step"].autocorr()) < 4 / np.sqrt(len(own))
    assert stats.kstest(fit.residuals(by="person")["pvalue"], "uniform").pvalue > 1e-3


def test_person_fit_is_the_sum_of_squared_innovations(series_fit):
    squares = series_fit.residuals().groupby("id")["one_step"].apply(lambda own: (own**2).sum())
    np.testing.assert_allclose(series_fit.residuals(by="person")["chisq"], squares)


def test_a_wrong_kernel_shows_in_the_autocovariance():
    data = semlgp.simulate(STUDY_I + "; y ~ gp(exp, variance=0.1, lengthscale=10)", semlgp.design(60, 15))

    def outside(model):
        frame = autocovariances(semlgp.fit(model, data)._fitted)
        return (~frame["observed"].between(frame["lower"], frame["upper"])).sum()

    assert outside("y ~ gp(se) + gp(exp)") <= 2 < 6 <= outside("y ~ gp(se)")


def test_reliability_against_the_true_curves():
    model = "f =~ a + 0.6*b + -0.8*c; f ~ gp(exp, variance=1, lengthscale=1); a ~~ 1*a; b ~~ 1*b; c ~~ 1*c"
    data = semlgp.simulate(model, semlgp.design(200, 10), curves=True)
    fit = semlgp.fit("f =~ a + b + c; f ~ gp(exp)", data)
    found = fit.reliability().iloc[0]
    assert found["occasion"] == pytest.approx(data["true_f"].corr(data.a + data.b - data.c) ** 2, abs=0.03)
    assert found["curve"] == pytest.approx(data["true_f"].corr(fit.predict()["mean"]) ** 2, abs=0.03)
