"""Simulated data, and designs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from support import STUDY_I

import semlgp
from semlgp import ModelError


def test_simulated_moments():
    model = """f =~ y + 2*z; f ~ 1*1 + 0.5*time + gp(exp, variance=1, lengthscale=2) + random(1); f ~~ 0.5*var(1)
        y ~~ 0.3*y + 0.1*z; z ~~ 0.2*z; z ~ -1*1; o ~ 1*f; o | 1*t1"""
    data = semlgp.simulate(model, semlgp.design(20_000, 2, schedule="daily", hours=(0, 24)), curves=True)
    wide = data.pivot(index="id", columns="time", values=["y", "z", "true_f"])
    lagged = 0.5 + np.exp(-0.5)
    np.testing.assert_allclose(wide.mean(), [1.5, 2, 2, 3, 1.5, 2], atol=0.07)
    np.testing.assert_allclose(wide.cov().iloc[0], [1.8, lagged, 3.1, 2 * lagged, 1.5, lagged], atol=0.12)
    assert data.query("time == 1")["o"].mean() == pytest.approx(ndtr(0.5 / np.sqrt(2.5)), abs=0.015)


def test_simulation_keeps_the_designs_rows_and_is_seeded():
    schedule = semlgp.design(5, 3).sample(frac=1, random_state=0)
    data = semlgp.simulate(STUDY_I, schedule, seed=3)
    pd.testing.assert_frame_equal(data[["id", "time"]], schedule)
    pd.testing.assert_frame_equal(data.sort_index(), semlgp.simulate(STUDY_I, schedule.sort_index(), seed=3))
    assert "y" not in schedule and not np.allclose(data["y"], semlgp.simulate(STUDY_I, schedule, seed=4)["y"])
    with pytest.raises(ModelError, match=r"needs a value for y~~y, y~~se.lengthscale"):
        semlgp.simulate("y ~ gp(se, variance=1)", schedule)


def test_a_fit_simulates_its_own_design(dosed, likert_fit):
    data, fit = dosed
    again = fit.simulate(seed=1)
    pd.testing.assert_frame_equal(again[["id", "time", "age"]], data[["id", "time", "age"]])
    assert (again["y1"].isna() == data["y1"].isna()).all() and (again["group"] == data["group"]).all()
    assert set(likert_fit.simulate()["y3"]) == {0, 1, 2, 3}


def test_designs():
    np.testing.assert_allclose(semlgp.design(1, 2, 3, schedule="fixed")["time"] * 24, [9, 15, 21, 33, 39, 45])
    np.testing.assert_allclose(semlgp.design(1, 2, schedule="daily")["time"] * 24, [21, 45])
    signal = semlgp.design({"a": 30, "b": 20}, 20, 5, missed=0.25)
    assert (signal["time"] % 1 * 24).between(9, 21).all() and signal.groupby("id")["time"].is_monotonic_increasing.all()
    assert len(signal) / 5000 == pytest.approx(0.75, abs=0.025)
    assert signal.groupby("group", observed=True)["id"].nunique().tolist() == [30, 20]


def test_example_data_is_marked_as_simulated():
    bpd, ordinal = semlgp.example_data("bpd"), semlgp.example_data("ordinal")
    assert bpd.groupby("group", observed=True)["id"].nunique().to_dict() == {"BPD": 46, "MDD": 38}
    assert all(data.attrs["simulated"] and data["id"].str.startswith("simulated").all() for data in (bpd, ordinal))
    assert set(ordinal["tense"]) == {0, 1, 2}
