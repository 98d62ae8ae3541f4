"""Each way of saving the same data gives the same fit."""

import contextlib
import gzip
import sys
import warnings

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, estimates, quiet_fit

import semlgp
from semlgp import DataError, SemlgpWarning, read_data

MODEL = "y ~ gp(se) | group"


@pytest.fixture(scope="module")
def clean(series):
    data = series.round(4).assign(group=series["group"].map({"a": "Köln", "b": "Zürich"}).astype(str))
    data.loc[::9, "y"] = np.nan
    return data


@pytest.fixture(scope="module")
def same_as_clean(clean):
    expected = estimates(semlgp.fit(MODEL, clean))

    def check(data, fit=semlgp.fit, **options):
        pd.testing.assert_series_equal(estimates(fit(MODEL, data, **options)), expected, rtol=1e-7)

    return check


def text(data, **options):
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | options)


TEXT_FORMS = {
    "plain": text,
    "tabs": lambda data: text(data, sep="\t"),
    "blanks": lambda data: text(data, sep=" ", na_rep="NA"),
    "semicolons and decimal commas": lambda data: text(data, sep=";", decimal=","),
    "quoted decimal commas": lambda data: text(data, decimal=","),
    "excel's sep line": lambda data: "sep=;\n" + text(data, sep=";"),
    "CRLF": lambda data: text(data, lineterminator="\r\n"),
    "CR": lambda data: text(data, lineterminator="\r"),
    "title": lambda data: "Mood study, wave 2\nExported,2024\n\n" + text(data),
    "padded title": lambda data: "Mood study;;;\n;;;\n" + text(data, sep=";"),
    "empty rows": lambda data: "\n" + text(data).replace("\n3,", "\n\n,,,\n3,") + ",,,\n\n",
    "R's row names": lambda data: text(data, index=True, quoting=2),
    "write.table's row names": lambda data: text(data, index=True, index_label=False),
    "spaces": lambda data: text(data).replace(",", " , "),
    "NA": lambda data: text(data, na_rep="NA"),
    "dots": lambda data: text(data, na_rep="."),
    "space cells": lambda data: text(data, na_rep=" "),
    "unsorted": lambda data: text(data.sample(frac=1, random_state=0)),
    "letter case": lambda data: text(data.rename(columns=str.upper)),
    "trailing separators": lambda data: text(data).replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(form, clean, same_as_clean, tmp_path):
    (tmp_path / "data.csv").write_bytes(TEXT_FORMS[form](clean).encode())
    same_as_clean(tmp_path / "data.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(encoding, clean, same_as_clean, tmp_path):
    (tmp_path / "data.csv").write_bytes(text(clean).encode(encoding))
    same_as_clean(str(tmp_path / "data.csv"))


def test_code_pages(clean, same_as_clean, tmp_path):
    path = tmp_path / "data.csv"
    path.write_bytes(text(clean).encode("cp1252"))
    same_as_clean(path, fit=quiet_fit)
    path.write_bytes("id,town\n1,Łódź\n".encode("cp1250"))
    with pytest.warns(SemlgpWarning, match="Windows-1252.*encoding="):
        read_data(path)
    assert read_data(path, encoding="cp1250")["town"][0] == "Łódź"


def write_excel(data, path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        data.to_excel(writer, index=False, startrow=2)
        writer.sheets["Sheet1"]["A1"] = "Mood study"


def write_old_excel(data, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("diary")
    for row, cells in enumerate([list(data), *data.astype(object).where(data.notna(), "").to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def write_spss(data, path):
    coded = data.assign(y=data["y"].fillna(-99), group=data["group"].map({"Köln": 1, "Zürich": 2}))
    pyreadstat.write_sav(
        coded, path, missing_ranges={"y": [-99]}, variable_value_labels={"group": {1: "Köln", 2: "Zürich"}}
    )


WRITERS = {
    "xlsx": write_excel,
    "xls": write_old_excel,
    "sav": write_spss,
    "dta": lambda data, path: data.astype({"group": "category"}).to_stata(path, write_index=False, version=118),
    "parquet": lambda data, path: data.set_index("id").to_parquet(path),
    "csv.gz": lambda data, path: path.write_bytes(gzip.compress(text(data).encode())),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats(suffix, clean, same_as_clean, tmp_path):
    WRITERS[suffix](clean, tmp_path / f"data.{suffix}")
    same_as_clean(tmp_path / f"data.{suffix}")


def test_rds():
    """fixtures/make_rds.R wrote the file."""
    data = read_data(FIXTURES / "diary.rds")
    assert list(data["id"]) == ["007", "007", "7"] and data["score"].isna().tolist() == [False, True, False]
    assert data["mood"].cat.ordered and list(data["mood"].cat.categories) == ["low", "mid", "high"]
    assert str(data["answered"][1]) == "2020-03-29 09:00:00+02:00" and str(data["day"][0].date()) == "2020-03-28"


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype("category"),
        lambda data: data.astype(object),
        lambda data: data.astype({"y": str, "time": str}),
        lambda data: data.set_index(["id", "time"]),
        lambda data: data.set_axis([0] * len(data)),
        lambda data: data.rename(columns=" {} ".format),
        lambda data: data.to_dict("list"),
        polars.from_pandas,
    ],
)
def test_frames_of_any_kind(convert, clean, same_as_clean):
    data, untouched = convert(clean), convert(clean)
    same_as_clean(data)
    assert data.equals(untouched) if hasattr(data, "equals") else list(data) == list(untouched)


@pytest.mark.parametrize("ids", [["007", "7"], ["1.1", "1.10"], ["12345678901234567890", "12345678901234567891"]])
def test_ids_that_only_look_like_the_same_number(ids, tmp_path):
    (tmp_path / "data.csv").write_text("id,y\n" + "".join(f"{person},{k}\n" for k, person in enumerate(ids * 2)))
    assert list(read_data(tmp_path / "data.csv")["id"]) == ids * 2


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('id,y\n1,"1,234.5"\n2,"2,000"\n', [1234.5, 2000]),
        ("id;y\n1;1.234,5\n2;2.000\n", [1234.5, 2000]),
        ("id;y\n0,5;1.234\n2;2.000\n", [1234, 2000]),
        ("y\n1,5\n2,25\n", [1.5, 2.25]),
        ("id,y\n1,\u22121.5\n2,1E3\n", [-1.5, 1000]),
    ],
)
def test_numbers(content, values, tmp_path):
    (tmp_path / "data.csv").write_text(content, encoding="utf-8")
    assert list(read_data(tmp_path / "data.csv")["y"]) == values


@pytest.mark.parametrize("mark", ".,")
def test_an_ambiguous_mark_between_semicolons_warns(mark, tmp_path):
    (tmp_path / "data.csv").write_text(f"id;y\n1;1{mark}234\n2;2{mark}000\n")
    with pytest.warns(SemlgpWarning, match="read as a decimal fraction.*decimal="):
        assert list(read_data(tmp_path / "data.csv")["y"]) == [1.234, 2]


def test_an_ambiguous_comma_is_not_guessed(tmp_path):
    (tmp_path / "data.csv").write_text('id,y\n1,"1,234"\n2,"2,500"\n3,"3,100"\n')
    with pytest.raises(DataError, match=r"'1,234'.*decimal="):
        semlgp.fit("y ~ 1", tmp_path / "data.csv")
    assert read_data(tmp_path / "data.csv", decimal=".")["y"][0] == 1234


def test_unreadable_files(tmp_path, monkeypatch):
    path = tmp_path / "data.csv"
    path.write_text("id,y\n1,2\n1,2,5\n2,3\n")
    with pytest.raises(DataError, match="Row 2 has more cells"):
        read_data(path)
    with pytest.raises(DataError, match=r"no file .*Did you mean data\.csv"):
        read_data(tmp_path / "dat.csv")
    with pytest.raises(DataError, match="sheet does not apply"):
        read_data(path, sheet="a")
    path.write_bytes(b"$FL2")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(DataError, match="pip install pyreadstat"):
        read_data(path)


def read_or_refuse(path, content):
    path.write_bytes(content)
    with contextlib.suppress(semlgp.SemlgpError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SemlgpWarning)
        assert isinstance(read_data(path), pd.DataFrame)


STARTS = [b"", b"id,time,y\n", b"\xff\xfe", b"PK\x03\x04", b"PAR1", b"X\n\0", b"\x1f\x8b"]


@given(st.sampled_from(STARTS), st.binary(max_size=200) | st.text('01a.,;"\t\n -e', max_size=80).map(str.encode))
@settings(max_examples=600)
def test_any_bytes_are_a_frame_or_our_error(tmp_path, start, rest):
    read_or_refuse(tmp_path / "data", start + rest)


@pytest.mark.parametrize("suffix", WRITERS)
def test_damaged_files_are_a_frame_or_our_error(suffix, clean, tmp_path):
    path, random = tmp_path / f"data.{suffix}", np.random.default_rng(0)
    WRITERS[suffix](clean[:5], path)
    whole = np.frombuffer(path.read_bytes(), dtype=np.uint8)
    for share in (0.002, 0.01, 0.1):
        read_or_refuse(path, np.where(random.random(len(whole)) < share, 255, whole).astype(np.uint8).tobytes())
    read_or_refuse(path, whole[: len(whole) // 2].tobytes())
