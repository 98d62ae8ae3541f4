"""Persons' curves and the population's."""

import numpy as np
import pandas as pd
import pytest
import twin
from scipy import stats
from scipy.special import ndtr
from support import STUDY_I, estimates

import semlgp
from semlgp import DataError


def test_curves_at_any_times_equal_the_twins(dosed):
    data, fit = dosed
    own = data[data["id"] == 20]
    asked = pd.DataFrame(
        {
            "id": 20,
            "time": np.append(np.linspace(7, -1, 150), own["time"][:3]),
            "dose": np.append(np.ones(150), own["dose"][:3]),
        }
    )
    with pytest.warns(semlgp.SemlgpWarning, match="runs on as a cubic"):
        curves = fit.predict(times=asked, level=0.8)
    rows = pd.concat([asked[:150], own])
    covariates = {"dose": rows["dose"].to_numpy(), "age": np.full(len(rows), 30.0)}
    model = fit._fitted.model
    exact = twin.Twin(model, fit._fitted.theta[1], rows["time"].to_numpy(), covariates)
    mean, sd = (values[:153] for values in exact.curve(model.graph.latents[0], rows[["y1", "y2", "y3"]].to_numpy()))
    assert list(curves.columns) == ["id", "time", "latent", "mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(
        curves[["time", "mean", "sd", "upper"]],
        np.column_stack([asked["time"], mean, sd, mean + stats.norm.ppf(0.9) * sd]),
        rtol=1e-8,
    )


def test_time_varying_covariate_must_be_given(dosed):
    with pytest.raises(DataError, match=r"time-varying covariate dose.*frame with id, time and dose"):
        dosed[1].predict(times=[1.0, 2.0])
    assert len(dosed[1].predict()) == len(dosed[0])


def test_new_persons_are_coded_as_the_fitted_ones(dosed):
    data, fit = dosed
    new = data[data["id"] == 20].assign(id="newcomer")
    np.testing.assert_allclose(fit.predict(new)[["mean", "sd"]], fit.predict(ids=20)[["mean", "sd"]])
    with pytest.raises(DataError, match="fitted data did not have"):
        fit.predict(new.assign(group="c"))
    with pytest.raises(DataError, match="no person 99"):
        fit.predict(ids=[99])


@pytest.mark.parametrize("name", ["series_fit", "likert_fit"])
def test_a_person_without_responses_gets_the_population_curve(name, request):
    fit = request.getfixturevalue(name)
    blank = pd.DataFrame({"id": "new", "time": [0.5, 3.0], "y": np.nan, "y1": np.nan, "y2": np.nan, "y3": np.nan})
    curves = fit.predict(blank)
    np.testing.assert_allclose(curves["mean"], fit.mean_curve([0.5, 3.0])["mean"], atol=1e-12)
    np.testing.assert_allclose(curves["sd"] ** 2, estimates(fit).filter(like=".variance").iloc[0])


def test_a_frame_of_times_may_name_new_persons(series_fit):
    with pytest.warns(semlgp.SemlgpWarning, match="No responses were given for 500"):
        curves = series_fit.predict(times=pd.DataFrame({"id": [500, 2], "time": 1.0}))
    assert list(curves["id"]) == [500, 2]
    assert list(curves["mean"]) == pytest.approx(
        [estimates(series_fit)["y~1"], series_fit.predict(ids=2, times=1)["mean"][0]]
    )


def test_ordinal_band_is_the_exact_posteriors(likert_fit):
    """For a single occasion the posterior is an integral in one dimension. It is skewed, and the band must be too."""
    values, grid = estimates(likert_fit), np.linspace(-7, 7, 4001)
    density = stats.norm.pdf(grid, 0, np.sqrt(values["f~~exp.variance"]))
    for item in ("y1", "y2", "y3"):
        density *= ndtr(values[f"{item}|t1"] - values[f"f=~{item}"] * grid)
    density /= density.sum()
    mean = density @ grid
    exact = [
        mean,
        np.sqrt(density @ (grid - mean) ** 2),
        *np.interp([0.025, 0.975], np.cumsum(density) - density / 2, grid),
    ]
    copies = likert_fit.predict(pd.DataFrame({"id": range(200), "time": 1.0, "y1": 0, "y2": 0, "y3": 0}))
    np.testing.assert_allclose(copies[["mean", "sd", "lower", "upper"]].mean(), exact, atol=0.025)


def test_ordinal_curves_do_not_depend_on_who_else_is_asked_for(likert_fit):
    pd.testing.assert_frame_equal(
        likert_fit.predict(ids=[7], times=[1, 2]), likert_fit.predict(ids=[7, 3], times=[1, 2])[:2]
    )


def test_bands_cover_the_true_curve():
    data = semlgp.simulate(STUDY_I, semlgp.design(60, 25, hours=(0, 24)), curves=True)
    curves = semlgp.fit("y ~ gp(se)", data).predict()
    assert data["true_y"].between(curves["lower"], curves["upper"]).mean() == pytest.approx(0.95, abs=0.015)


def test_mean_curve_and_its_interval(series):
    fit = semlgp.fit("y ~ time + gp(se) | group", series, se="standard")
    row = fit.mean_curve([2.0]).set_index("group").loc["b"]
    names, weights = ["y~1@b", "y~time@b"], np.array([1, 2.0])
    assert row["mean"] == pytest.approx(estimates(fit)[names] @ weights)
    assert row["upper"] - row["mean"] == pytest.approx(
        1.959964 * np.sqrt(weights @ fit.vcov().loc[names, names] @ weights)
    )


def test_autocorrelation_and_its_error(series_fit):
    ell, error = series_fit.parameter_estimates().loc["y~~se.lengthscale", ["est", "se"]]
    frame, exact = series_fit.autocorrelation([0, 0.3]), np.exp(-(0.3**2) / (2 * ell**2))
    np.testing.assert_allclose(
        frame[["autocorrelation", "se"]], [[1, 0], [exact, exact * 0.3**2 / ell**3 * error]], atol=1e-12
    )
    assert frame["lower"][1] < exact < frame["upper"][1]
