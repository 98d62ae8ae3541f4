"""What is refused before any fit."""

import pytest

import semlgp
from semlgp import DataError, ModelError


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("f =~ NA*y1 + y2; f ~ gp(exp)", "f=~y1, f=~y2, f~~exp.variance"),
        ("f =~ y1 + y2; f ~ NA*1 + gp(exp); y1 ~ NA*1", "f~1, y1~1, y2~1"),
        ("f =~ y1 + y2", "f=~y2, f~~f, y1~~y1, y2~~y2"),
        ("f =~ y1; f ~ gp(exp); f ~~ f; y1 ~~ y1", "f~~f, y1~~y1"),
        ("f =~ y1 + y2; f ~ gp(exp) + time; y1 + y2 ~ time", "f~time, y1~time, y2~time"),
    ],
)
def test_structure_that_is_not_identified(trend, model, names):
    with pytest.raises(ModelError, match="not identified") as caught:
        semlgp.fit(model, trend[0])
    assert set(names.split(", ")) <= set(str(caught.value).replace(",", " ").replace(". ", " ").split())


def test_collinear_columns_are_named(series):
    with pytest.raises(DataError, match="y~time, y~hours are collinear"):
        semlgp.fit("y ~ time + hours", series.assign(hours=24 * series["time"]))
