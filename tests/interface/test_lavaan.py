"""Against stored lavaan results. fixtures/make_lavaan.R made them, and the data."""

import json

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES

import semlgp

LAVAAN = json.loads((FIXTURES / "lavaan.json").read_text())
SURVEY = pd.read_csv(FIXTURES / "survey.csv")
SITES = ["east", "west"]


def fit_case(name, **extra):
    call = {key.replace(".", "_"): value for key, value in LAVAAN["fits"][name]["call"].items()}
    return semlgp.fit(call.pop("model"), SURVEY, **call, **extra)


def our_name(row, names):
    if row.op == ":=":
        return row.lhs
    stems = [row.lhs + row.op + row.rhs] + [row.rhs + row.op + row.lhs] * (row.op == "~~")
    return next(name for stem in stems for name in (f"{stem}@{SITES[row.group - 1]}", stem) if name in names)


@pytest.mark.parametrize("case", LAVAAN["fits"])
def test_same_model_and_estimates(case):
    fit, theirs = fit_case(case), pd.DataFrame(LAVAAN["fits"][case]["table"])
    ours = fit.parameter_estimates(standardized=True)
    theirs.index = [our_name(row, ours.index) for row in theirs.itertuples()]
    assert set(ours.index) == set(theirs.index)
    matched = ours.loc[theirs.index]
    assert list(matched["free"]) == list(theirs["free"] > 0)
    assert np.all(np.abs(matched["est"] - theirs["est"].to_numpy()) <= 0.002 * theirs["se"].to_numpy() + 1e-6)
    np.testing.assert_allclose(matched["se"], theirs["se"], rtol=2e-3, atol=1e-7)
    first = ~theirs.index.duplicated()
    np.testing.assert_allclose(matched["std_all"][first], theirs["std_all"][first].astype(float), atol=1e-3, rtol=1e-4)
    for name, value in LAVAAN["fits"][case]["measures"].items():
        assert fit.fit_measures()[name] == pytest.approx(value, abs=1e-4), name


def test_factor_scores_in_the_order_of_the_rows():
    scores = fit_case("two_factors").predict()[:10]
    assert list(scores["id"][::2]) == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(scores["mean"], np.ravel(LAVAAN["scores"]), atol=1e-4)


def test_robust_standard_errors():
    ours, theirs = fit_case("scalar", se="robust").parameter_estimates(), pd.DataFrame(LAVAAN["robust"])
    np.testing.assert_allclose(
        ours.loc[[our_name(r, ours.index) for r in theirs.itertuples()], "se"], theirs["se"], rtol=1e-3
    )


def test_score_tests_of_shared_parameters():
    ours = fit_case("scalar").modification_indices().query("change == 'by group'")
    np.testing.assert_allclose(
        ours.loc[LAVAAN["released"]["name"], "mi"], LAVAAN["released"]["mi"], rtol=1e-3, atol=1e-4
    )


def test_score_tests_of_fixed_parameters():
    ours, theirs = (
        semlgp.fit(LAVAAN["freed"]["model"], SURVEY).modification_indices(),
        pd.DataFrame(LAVAAN["freed"]["table"]),
    )
    assert set(ours.index) == {"f=~y3", "x1~~x2"}
    np.testing.assert_allclose(
        ours.loc[theirs.lhs + theirs.op + theirs.rhs, ["mi", "epc"]], theirs[["mi", "epc"]], rtol=1e-3
    )


@pytest.mark.parametrize("se", ["standard", "robust"])
def test_wald_tests(se):
    fit = semlgp.fit(LAVAAN["wald"]["model"], SURVEY, group="site", se=se)
    for hypothesis, chisq in LAVAAN["wald"][se].items():
        assert fit.wald(hypothesis)["chisq"].iloc[0] == pytest.approx(chisq, rel=1e-3)


def test_invariance_ladder():
    table = semlgp.invariance("f =~ x1 + x2 + x3 + x4", SURVEY, group="site")
    assert list(table.index) == ["configural", "loadings", "intercepts", "residuals", "means"]
    assert list(table["against"][1:]) == list(table.index[:-1])
    for column, values in LAVAAN["ladder"].items():
        np.testing.assert_allclose(table[column][1:], values, rtol=1e-4, atol=1e-6)
    assert table.fits["intercepts"].loglik == fit_case("scalar").loglik
