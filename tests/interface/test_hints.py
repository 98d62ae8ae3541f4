"""What lavaan has and we refuse: each error names a cure, and the cure works."""

import re

import pandas as pd
import pytest
from support import FIXTURES

import semlgp

SURVEY = pd.read_csv(FIXTURES / "survey.csv")
CUT = SURVEY.assign(**{item: pd.qcut(SURVEY[item], 4, labels=False) for item in ("x1", "x2", "x3", "x4")})
ONE = "f =~ x1 + x2 + x3 + x4"
LABELLED = "f =~ x1 + a*x2 + b*x3 + x4"
ORDINAL = {"ordered": ["x1", "x2", "x3", "x4"], "estimator": "ep"}


def refusal(model, data=SURVEY, function=semlgp.sem, **options):
    with pytest.raises(semlgp.SemlgpError) as caught:
        function(model, data, **options)
    return str(caught.value).split("\n")[0]


def statements_in(message):
    return message.rsplit(": ", 1)[1].rstrip(".")


@pytest.mark.parametrize("function", [semlgp.fit, semlgp.sem])
def test_a_formative_variable(function):
    data = SURVEY.assign(x1=SURVEY["age"], x2=SURVEY["dose"])
    hint = statements_in(refusal("f <~ x1 + x2; y1 ~ f", data, function))
    regression = semlgp.sem("y1 ~ x1 + x2", data)
    assert function(f"{hint}; y1 ~ f", data).loglik == pytest.approx(regression.loglik, abs=1e-4)


def test_exploratory_factors():
    data = SURVEY.assign(x2=SURVEY["y1"], x4=SURVEY["y3"], x5=SURVEY["y2"])
    hint = statements_in(refusal('efa("a")*f + efa("a")*g =~ x1 + x2 + x3 + x4', data))
    assert semlgp.sem(hint, data).fit_measures()["df"] == 1


def test_scaling_factors():
    options = ORDINAL | {"group": "site"}
    message = refusal(ONE + "; x2 ~*~ c(1, NA)*x2", CUT, **options)
    assert 'group_equal="thresholds"' in message
    assert "y ~~ c(1, NA)*y" in message
    by_option = semlgp.sem(ONE, CUT, group_equal="thresholds", **options)
    by_hand = semlgp.sem(ONE + "; x2 ~~ c(1, NA)*x2; x2 | c(a, a)*t1 + c(b, b)*t2", CUT, **options)
    assert all(fit.parameter_estimates()["free"]["x2~~x2@west"] for fit in (by_option, by_hand))


def test_an_inequality():
    assert "d := a - b" in refusal(LABELLED + "; a < b")
    assert semlgp.sem(LABELLED + "; d := a - b", SURVEY).parameter_estimates()["ci_upper"]["d"] < 0


def test_a_nonlinear_constraint():
    assert "fit.wald()" in refusal(LABELLED + "; a*b == 1")
    assert 0 < semlgp.sem(LABELLED, SURVEY).wald("a*b == 1")["pvalue"].iloc[0] < 1


def test_a_product_of_modelled_variables():
    assert "a copy of it here, or add the product" in refusal("x1 ~ age; y1 ~ x1 + x1:dose")
    data = SURVEY.assign(copy=SURVEY["x1"], product=SURVEY["x1"] * SURVEY["dose"])
    fits = [semlgp.sem(f"x1 ~ age; y1 ~ x1 + {term}", data) for term in ("copy:dose", "product")]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "MLM"},
        {"test": "satorra.bentler"},
        {"se": "robust.sem"},
        {"missing": "pairwise"},
        {"information": "first.order"},
    ],
)
def test_an_option_that_the_hint_spells_out(options):
    name, value = re.search(r'(\w+)="(\w+)"', refusal(ONE, **options)).groups()
    assert semlgp.sem(ONE, SURVEY, **{name: value}).converged


def test_least_squares():
    assert "Leave estimator out, and name any ordinal items in ordered" in refusal(ONE, CUT, estimator="WLSMV")
    assert semlgp.cfa(ONE, CUT, ordered=ORDINAL["ordered"]).converged
