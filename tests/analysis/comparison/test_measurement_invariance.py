"""The steps of invariance(). test_lavaan.py holds them to lavaan."""

import pytest
from support import STUDY_I

import semlgp

ITEMS = "f =~ y1 + y2 + y3; f ~ gp(exp)"


@pytest.fixture(scope="module")
def groups():
    return semlgp.simulate(STUDY_I, semlgp.design({"a": 30, "b": 25}, 6))


def test_ordinal_invariance_shows_monte_carlo_error(likert):
    table = semlgp.invariance(ITEMS, likert, group="group", ordered=True)
    assert list(table.index) == ["configural", "loadings", "thresholds", "residuals", "kernels", "means"]
    # Equal thresholds free the residual variances, so that step is not a restriction of equal loadings.
    assert list(table["against"]) == ["", "configural", "configural", "thresholds", "residuals", "kernels"]
    assert (table["chisq_diff_mcse"][1:] > 0).all() and (table["pvalue"][1:] > 1e-4).all()


def test_invariance_for_a_single_column(groups):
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
def test_options_that_the_invariance_cannot_use(groups, options, message):
    with pytest.raises(semlgp.ModelError, match=message):
        semlgp.invariance("y ~ gp(se) + random(1)", groups, group="group", **options)
