"""power(), and a fit on another design."""

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semlgp
from semlgp import DataError, ModelError, SemlgpWarning
from semlgp.analysis.simulation.freeing import without_values

pytestmark = pytest.mark.filterwarnings("ignore:In this truth all persons")
ROWS = pd.DataFrame({"x": np.tile([-1.0, 1.0], 200), "z": np.tile([-1.0, -1.0, 1.0, 1.0], 100)})
LINEAR = "y ~ 0.1*a*x + 0.08*b*z; y ~~ 1*y"


@pytest.mark.parametrize(("test", "df", "effect"), [("y~x", 1, 0.01), ("y ~ 0*x + 0*z", 2, 0.0164)])
def test_it_is_the_noncentral_chisquare(test, df, effect):
    found = semlgp.power(LINEAR, ROWS, test, replications=200, n_jobs=1).iloc[0]
    exact = stats.ncx2.sf(stats.chi2.isf(0.05, df), df, len(ROWS) * effect)
    assert abs(found["power"] - exact) < 3 * np.sqrt(exact * (1 - exact) / 200)
    interval = stats.binomtest(round(200 * found["power"]), 200).proportion_ci()
    assert [found["lower"], found["upper"]] == pytest.approx(list(interval))
    assert abs(found["bias"]) < 3 * 0.05 / 200**0.5 and found["coverage"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_the_same_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    def run(n_jobs):
        return semlgp.power(LINEAR, {"few": ROWS[:80], "many": ROWS}, "a == b", replications=20, n_jobs=n_jobs)

    alone = run(1)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        shared = run(None)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(shared, alone, check_exact=True)
    pd.testing.assert_frame_equal(shared.estimates, alone.estimates, check_exact=True)
    assert list(alone.plot().axes[0].lines[0].get_ydata()) == list(alone["power"])


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        ("f =~ a + 0.8*b; f ~ -0.5*k*x; a ~~ 0*b + 2*a", "f =~ a + b; f ~ k*x; a ~~ 0*b + a"),
        ("y ~ gp(periodic, variance=2*rv(v), lengthscale=1, period=7)", "y ~ gp(periodic, variance=rv(v), period=7)"),
        ("y ~ (gp(exp, variance=c(1, 2)*c(a, b)) | g); y | -1*t1", "y ~ (gp(exp, variance=c(a, b)) | g); y | t1"),
        ("s =~ 0*a + 1*b + 2*c; s ~~ 3*s", "s =~ 0*a + 1*b + 2*c; s ~~ s"),
        ("y ~ 3*decay(x, lengthscale=2) + c(0, 1)*time | g", "y ~ decay(x) + c(NA, NA)*time | g"),
    ],
)
def test_the_truths_own_model(truth, model):
    assert semlgp.parse(without_values(truth, None)) == semlgp.parse(model)


def test_groups_without_a_bar_and_the_warning_about_alike_persons():
    truth = "y ~ gp(exp, variance=c(1, 3)*c(a, b), lengthscale=0.5); y ~~ 0.3*y"
    with pytest.warns(SemlgpWarning, match="far too high"):
        found = semlgp.power(truth, semlgp.design({"p": 12, "q": 12}, 5), "a == b", replications=5, n_jobs=1)
    assert found["power"].item() == 1
    assert dict(found.estimates["true"]) == {
        "y~~exp.variance@p": 1,
        "y~~exp.variance@q": 3,
        "y~1": 0,
        "y~~exp.lengthscale": 0.5,
        "y~~y": 0.3,
    }


def test_a_fit_on_another_design(dosed):
    _, fit = dosed
    design = semlgp.design({"a": 400, "b": 400}, 1, 2, schedule="fixed", hours=(9, 15))
    with pytest.warns(SemlgpWarning, match="no age, dose"):
        data = fit.simulate(design=design, curves=True)
    assert (data.groupby("id")["age"].nunique() == 1).all() and data.query("group == 'a'")["age"].max() <= 22.5
    values = fit.parameter_estimates()["est"]
    noise = data["y2"] - values["y2~1"] - values["f=~y2"] * data["true_f"]
    assert abs(noise.mean()) < 0.06 and noise.var() == pytest.approx(values["y2~~y2"], rel=0.12)
    with pytest.raises(DataError, match=r"Use those names|did not have"):
        fit.simulate(design=semlgp.design({"x": 5, "y": 5}).assign(age=1, dose=1))


def test_an_ordinal_fit_as_the_truth(likert):
    fit = semlgp.fit("y3 ~ time + gp(exp)", likert, ordered=True, estimator="ep")
    found = semlgp.power(fit, semlgp.design(30, 6), "y3~time", replications=3, n_jobs=1)
    pd.testing.assert_series_equal(
        found.estimates["true"], fit.parameter_estimates().query("free")["est"], check_names=False
    )


@pytest.fixture(scope="module")
def two_factors():
    truth = "f =~ a + 1*b + 1*c; g =~ d + 1*e + 1*h; f ~~ 1*f + 0.4*g; g ~~ 1*g; "
    truth += "; ".join(f"{item} ~~ 0.5*{item}" for item in "abcdeh")
    return semlgp.simulate(truth, ROWS.assign(school=np.arange(len(ROWS)) // 10))


FACTORS = "f =~ a + b + c; g =~ d + e + h"


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (semlgp.sem, {"auto_cov_lv_x": False}),
        (semlgp.sem, {"meanstructure": True, "int_ov_free": False, "int_lv_free": True}),
        (semlgp.sem, {"missing": "ml", "information": "expected"}),
        (semlgp.lavaan, {"auto_var": True, "auto_fix_first": True}),
    ],
)
def test_a_fit_is_refitted_with_lavaans_switches(two_factors, function, options):
    fit = function(FACTORS, two_factors, **options)
    found = semlgp.power(fit, ROWS, "f=~b", replications=1, n_jobs=1)
    seed = int(np.random.SeedSequence([0, 0]).generate_state(1)[0])
    by_hand = function(FACTORS, fit.simulate(design=ROWS, seed=seed), **options).parameter_estimates().query("free")
    assert found.estimates.loc[by_hand.index, ["mean", "se"]].to_numpy() == pytest.approx(
        by_hand[["est", "se"]].to_numpy()
    )


def test_it_warns_where_the_simulation_is_unlike_the_fit(two_factors):
    with pytest.warns(SemlgpWarning, match="Only one of the truth and the fitted model estimates f~~g"):
        semlgp.power(semlgp.sem(FACTORS, two_factors), ROWS, "f=~b", replications=1, n_jobs=1, auto_cov_lv_x=False)
    with pytest.warns(SemlgpWarning, match="rows are independent"):
        semlgp.power(
            semlgp.sem(FACTORS, two_factors, cluster="school"), two_factors[["school"]], "f=~b", replications=1
        )


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        ("c", {}, "must be a parameter"),
        ("y~w", {}, "no column w"),
        ("a == c", {}, "gave a test.*c"),
        ("y ~ x + z", {}, "no smaller"),
        ("a", {"alpha": 5}, "alpha"),
        ("a", {"se": "none"}, 'se="none"'),
    ],
)
def test_refusals(test, options, message):
    with pytest.raises((ModelError, DataError), match=message):
        semlgp.power(LINEAR, ROWS, test, replications=2, n_jobs=1, **options)


def test_a_typical_variance_is_not_the_truth_of_a_model_without_rv():
    truth = "y ~ gp(exp, variance=1*rv(swing), lengthscale=0.5); y ~~ 0.5*y; swing ~~ 1*swing"
    found = semlgp.power(truth, semlgp.design(20, 5), "y~1", "y ~ gp(exp)", replications=2, n_jobs=1)
    assert list(found.estimates["true"].dropna().index) == ["y~1"]
