"""Likelihood-ratio tests, and what anova() refuses or warns of."""

import numpy as np
import pytest
from scipy import stats
from support import STUDY_I, quiet_fit

import semlgp
from semlgp import DataError, SemlgpWarning


@pytest.fixture(scope="module")
def groups():
    return semlgp.simulate(STUDY_I, semlgp.design({"a": 30, "b": 25}, 6))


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
@pytest.mark.filterwarnings("ignore:.*the scale is borrowed")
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
