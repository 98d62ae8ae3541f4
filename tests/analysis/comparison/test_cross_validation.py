"""Holding out whole persons."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr
from support import estimates, unlike_persons

import semlgp
from semlgp import DataError, ModelError, SemlgpWarning

MODELS = {"noise": "y ~ 1", "rough": "y ~ gp(exp)"}


@pytest.fixture(scope="module")
def data():
    return unlike_persons({"a": 6, "b": 6}, days=6, missed=0.2)


def test_leaving_one_out_against_normal_densities(data):
    rows = []
    for person, own in data.groupby("id"):
        noise, rough = (estimates(semlgp.fit(m, data[data["id"] != person], se="none")) for m in MODELS.values())
        lags = np.abs(np.subtract.outer(*[own["time"].to_numpy()] * 2))
        kernel = rough["y~~exp.variance"] * np.exp(-lags / rough["y~~exp.lengthscale"])
        rows.append(
            (
                len(own),
                stats.norm.logpdf(own["y"], noise["y~1"], noise["y~~y"] ** 0.5).sum(),
                stats.multivariate_normal.logpdf(
                    own["y"] - rough["y~1"], cov=kernel + rough["y~~y"] * np.eye(len(own))
                ),
            )
        )
    counts, noise, rough = np.array(rows).T
    table, gap = semlgp.cross_validate(MODELS, data, folds=12), (noise - rough).sum() / len(data)
    error = np.std(noise - rough - gap * counts, ddof=1) / np.sqrt(12) / counts.mean()
    assert list(table.index) == ["rough", "noise"]
    expected = [[4, rough.sum() / len(data), 0, 0], [2, noise.sum() / len(data), gap, error]]
    np.testing.assert_allclose(table[["npar", "logl_per_occasion", "difference", "se"]], expected, rtol=1e-5)
    assert f"{gap:.5f}" in str(table)


def test_ordinal_items_against_the_probit(likert):
    data, total = likert[likert["id"] <= 6], 0.0
    for person, own in data.groupby("id"):
        fit = estimates(semlgp.fit("y2 ~ time", data[data["id"] != person], ordered=True, estimator="ep"))
        total += np.log(ndtr((fit["y2~time"] * own["time"] - fit["y2|t1"]) * (2 * own["y2"] - 1))).sum()
    with pytest.warns(SemlgpWarning, match="EP log-likelihoods are approximate"):
        ep = semlgp.cross_validate({"line": "y2 ~ time"}, data, 6, ordered=True, estimator="ep")
    stem = semlgp.cross_validate({"line": "y2 ~ time"}, data, 6, ordered=True)
    assert ep["logl_per_occasion"].iloc[0] == pytest.approx(total / len(data), rel=1e-5)
    assert stem["logl_per_occasion"].iloc[0] == pytest.approx(total / len(data), rel=5e-3)


def test_only_the_seed_changes_the_folds(data):
    data = data.assign(third=data["id"] % 3)
    models = {"same": "y ~ gp(exp)", "apart": "y ~ gp(exp); y ~ 1 | group", "thirds": "y ~ gp(exp); y ~ 1 | third"}
    first = semlgp.cross_validate(models, data, 3)
    pd.testing.assert_frame_equal(
        semlgp.cross_validate(dict(reversed(models.items())), data[::-1], 3, n_jobs=1), first, check_exact=True
    )
    assert not semlgp.cross_validate(models, data, 3, seed=1).equals(first)


def test_rows_without_an_id_are_persons(data):
    rows = data.drop(columns="id")
    table = semlgp.cross_validate({"flat": "y ~ 1", "fixed": "y ~ 0*time"}, rows)
    np.testing.assert_allclose(table[["difference", "se"]], 0, atol=1e-7)


@pytest.mark.parametrize(
    ("models", "options", "error", "message"),
    [
        (["y ~ gp(exp)"], {}, ModelError, "a dict of models"),
        (MODELS | {"typo": "y ~ gp(epx)"}, {}, ModelError, "In typo: The kernel epx"),
        (MODELS, {"se": "robust"}, ModelError, "no option se. Leave it out"),
        (MODELS, {"fold": 3}, ModelError, "no option fold"),
        (MODELS, {"folds": 1}, ModelError, "folds must be a whole number, 2 or more"),
        (MODELS, {"folds": 13}, DataError, "Pass folds=12 or fewer"),
        (MODELS, {"id": False}, DataError, "needs several"),
        (MODELS | {"gaps": "y ~ dose"}, {}, DataError, "different data"),
        (MODELS | {"other": "dose ~ 1"}, {}, DataError, "same variables"),
        ({"rare": "y ~ arm"}, {}, DataError, r"rare fails without the persons of fold \d+.*merge it"),
        ({"rare": "y ~ 1 | arm"}, {}, DataError, "Group z has one person"),
    ],
)
def test_bad_input(data, models, options, error, message):
    data = data.assign(dose=data["time"].where(data.index > 3), arm=np.where(data["id"] == 1, "z", "c"))
    with pytest.raises(error, match=message):
        semlgp.cross_validate(models, data, **options)


def test_cluster_names_the_persons_and_a_warning_names_its_model(data):
    models = {"plain": "y ~ random(1)", "aged": "y ~ years + random(1)"}
    persons = pd.DataFrame({"who": data["id"].unique()}).assign(years=lambda frame: frame["who"] % 7)
    found = []
    for option in ("id", "cluster"):
        with pytest.warns(SemlgpWarning, match="In plain: person_data has no effect"):
            options = {option: "who", "person_data": persons, "folds": 2}
            found.append(semlgp.cross_validate(models, data.rename(columns={"id": "who"}), **options))
    pd.testing.assert_frame_equal(*found)
    with pytest.raises(ModelError, match="Leave estimator out"):
        semlgp.cross_validate(models, data, estimator="MLR")
