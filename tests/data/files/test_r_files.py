"""Files that R wrote, with fixtures/make_r_files.R."""

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, bound

from semlgp import DataError, SemlgpWarning, read_data

ODD = FIXTURES / "odd_columns.rds"


def listed(column):
    return [None if pd.isna(value) else value for value in column]


def test_each_kind_of_column():
    data = read_data(ODD)
    assert listed(data["long_id"]) == [900000000000000001, None, 900000000000000002]
    assert list(map(str, data["local"][1:])) == ["2020-03-29 09:00:00+02:00", "2020-10-25 12:30:00+01:00"]
    assert list(data["z"]) == [-1, 0, 1] and list(data["pair.b"]) == [4, 5, 6]
    assert listed(data["mood"]) == ["low", None, "high"] and list(data["mood"].cat.categories) == ["low", "high"]
    assert listed(data["glad"]) == [1, None, None] and listed(data["done"]) == [True, None, False]
    assert listed(data["town"]) == ["Köln", None, "Bonn"]


def test_a_duration_is_time_in_days_and_a_covariate_in_its_own_unit():
    found = bound("z ~ time + since", ODD, time="since")
    np.testing.assert_allclose(found.panel.time, np.array([1, 2.5, 48]) / 24)
    np.testing.assert_allclose(found.panel.covariates["since"], [1, 2.5, 48])


def test_labels_name_the_groups_and_codes_still_order_them():
    data = read_data(ODD).assign(id=[1, 2, 3])
    assert bound("z ~ 1 | arm", data).model.coding.groups == ["control", "treated"]
    assert bound("z ~ 1 | arm", data, group_label=[2, 1]).model.coding.groups == ["2", "1"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [("notes ~ 1", {}, "lists"), ("phase ~ 1", {}, "other objects"), ("z ~ time", {"time": "far"}, "out of range")],
)
def test_an_odd_column_stops_only_a_model_that_uses_it(model, options, message):
    with pytest.raises(DataError, match=message):
        bound(model, ODD, **options)


def test_workspaces():
    assert list(read_data(FIXTURES / "one_frame.RData")["score"]) == [2, 4, 8]
    with pytest.raises(DataError, match=r'several tables: diary, baseline.*sheet="diary"'):
        read_data(FIXTURES / "two_frames.RData")
    assert list(read_data(FIXTURES / "two_frames.RData", sheet="baseline")["age"]) == [20, 30, 40]


def test_a_matrix_without_names():
    with pytest.warns(SemlgpWarning, match="no header"):
        assert list(read_data(FIXTURES / "one_frame.RData", sheet="grid")["V2"]) == [4, 5, 6]
    assert list(read_data(FIXTURES / "one_frame.RData", sheet="grid", names=["a", "b"])["a"]) == [1, 2, 3]
