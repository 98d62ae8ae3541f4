"""Saved fits, and pickles."""

import contextlib
import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RESULTS, quiet_fit

import semlgp
from semlgp import DataError
from semlgp.data.fingerprints import fingerprints


@pytest.fixture(scope="module")
def rich(likert):
    data = likert.assign(
        id="person " + likert["id"].astype(str),
        time=pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(likert["time"], unit="D"),
        arm=np.where(likert["id"] % 2, "drug", "placebo"),
    )
    model = "f =~ y1 + a*y2 + y3; f ~ spline(df=4) + arm + gp(exp) + random(1) | group; d := 2*a"
    return data, quiet_fit(model, data, ordered=["y1", "y2"], time_origin="study", burn_in=2, iterations=10)


def assert_same(loaded, fit, data):
    assert str(loaded.summary(standardized=True)) == str(fit.summary(standardized=True))
    for method in ("parameter_estimates", "vcov", "mean_curve", "autocorrelation"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(data[30:70]), fit.predict(data[30:70]), check_exact=True)


def test_a_loaded_fit_is_the_original(rich, tmp_path):
    data, fit = rich
    fit.save(tmp_path / "fit.json")
    loaded = semlgp.load(tmp_path / "fit.json")
    assert_same(loaded, fit, data)
    pd.testing.assert_frame_equal(loaded.trace, fit.trace, check_exact=True)
    assert "person 1" not in (tmp_path / "fit.json").read_text()
    with pytest.raises(DataError, match="include_data=True, or pass data="):
        loaded.predict()


def test_data_goes_in_on_request(rich, series_fit, tmp_path):
    for fit in (rich[1], series_fit):
        fit.save(tmp_path / "fit.json", include_data=True)
        loaded = semlgp.load(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(loaded.residuals(), fit.residuals(), check_exact=True)


def test_two_latents_with_groups_and_a_bootstrap(tmp_path):
    truth = """f =~ a + 1*b; g =~ c + 1*d; f + g ~ gp(exp, variance=1, lengthscale=1); f ~~ c(0.2, 0.6)*g
        a ~~ 0.5*a; b ~~ 0.5*b; c ~~ 0.5*c; d ~~ 0.5*d"""
    data = semlgp.simulate(truth, semlgp.design({"x": 25, "y": 25}, 6))
    model = "f =~ a + b; g =~ c + d; f + g ~ gp(exp) | group; f ~~ c(r, s)*g; gap := s - r"
    fit = semlgp.fit(model, data, se="bootstrap", bootstrap=30)
    gap = fit.parameter_estimates().loc["gap"]
    assert abs(gap.est - 0.4) < 4 * gap.se
    fit.save(tmp_path / "fit.json")
    assert_same(semlgp.load(tmp_path / "fit.json"), fit, data)


def test_loaded_fits_compare(series, series_fit, tmp_path):
    general = semlgp.fit("y ~ gp(se) | group", series)
    general.save(tmp_path / "fit.json")
    assert str(semlgp.anova(series_fit, semlgp.load(tmp_path / "fit.json"))) == str(semlgp.anova(series_fit, general))


def test_a_fit_pickles(rich):
    assert_same(pickle.loads(pickle.dumps(rich[1])), rich[1], rich[0])


@pytest.mark.parametrize("path", sorted(RESULTS.glob("fit_format_*[0-9].json")), ids=lambda path: path.name)
def test_every_released_format_opens_whole(path):
    fit, expected = semlgp.load(path), json.loads(path.with_suffix(".expected.json").read_text())
    table = fit.parameter_estimates(standardized=True)
    pd.testing.assert_frame_equal(
        table[list(expected["estimates"])], pd.DataFrame(expected["estimates"], expected["names"]), check_names=False
    )
    assert fit.fit_measures().to_dict() == pytest.approx(expected["measures"])
    assert fit.mean_curve([1.0])["mean"].tolist() == pytest.approx(expected["mean_curve"])
    facts, (responses, others) = fit._fitted.facts, fingerprints(fit._fitted.panel, fit._fitted.model.coding)
    assert facts.fingerprint == responses and facts.column_fingerprints == ({} if "_1" in path.name else others)
    assert (len(fit.trace), len(fit.bootstrap_draws), len(fit.predict(ids=[1]))) == (20, 20, 12)


def test_a_failed_save_keeps_the_old_file(series_fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")

    def fail(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(DataError, match="No space left"):
        series_fit.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-50], "not complete JSON"),
        (lambda text: text.replace('"loglik": -', '"loglik": -1'), "checksum"),
        (lambda text: text.replace('"version": ', '"version": 99'), "newer semlgp.*Upgrade"),
        (lambda text: "[]", "not a fit saved by semlgp"),
    ],
)
def test_damaged_and_newer_files(series_fit, tmp_path, spoil, message):
    path = tmp_path / "fit.json"
    series_fit.save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(DataError, match=message):
        semlgp.load(path)


@given(st.integers(0, 3000), st.integers(0, 3) | st.just(10**6), st.binary(max_size=20))
@settings(max_examples=300)
def test_any_bytes_are_a_fit_or_our_error(tmp_path, start, length, inserted):
    saved = (RESULTS / "fit_format_1.json").read_bytes()
    (tmp_path / "fit.json").write_bytes(saved[:start] + inserted + saved[start + length :])
    with contextlib.suppress(semlgp.SemlgpError):
        assert semlgp.load(tmp_path / "fit.json").loglik == json.loads(saved)["fit"]["results"]["loglik"]
