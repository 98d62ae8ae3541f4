"""The command line."""

import errno
import inspect
import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from support import STUDY_I

import semlgp
from semlgp.cli.commands import main


@pytest.fixture
def run(capsys, series, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series.to_csv("data.csv", index=False)

    def call(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_demo_as_a_program():
    done = subprocess.run([sys.executable, "-m", "semlgp", "demo"], capture_output=True, text=True, check=True)
    assert "Group 2 [MDD]" in done.stdout and done.stderr == ""


def test_importing_leaves_the_heavy_extras_alone():
    code = "import semlgp, sys; print({'matplotlib', 'joblib', 'tqdm', 'lark'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_formats(run, series_fit):
    outputs = {
        form: run("fit", "y ~ gp(se)", "data.csv", "--format", form)
        for form in ("text", "json", "csv", "html", "latex")
    }
    assert all(status == 0 and errors == "" for status, _, errors in outputs.values())
    assert outputs["text"][1] == f"{series_fit.summary()}\n"
    assert json.loads(outputs["json"][1])["fit_measures"]["logl"] == pytest.approx(series_fit.loglik)
    assert list(pd.read_csv(io.StringIO(outputs["csv"][1]))["est"]) == pytest.approx(
        list(series_fit.parameter_estimates()["est"])
    )
    assert "<table " in outputs["html"][1] and r"\toprule" in outputs["latex"][1]


def test_every_option_of_fit_has_a_flag(run):
    status, usage, _ = run("fit", "--help")
    assert status == 0 and "examples:" in usage
    assert all(f"--{name.replace('_', '-')}" in usage for name in list(inspect.signature(semlgp.fit).parameters)[2:-1])


def test_flags_reach_the_fit(run, series):
    flags = [
        "--group",
        "group",
        "--group-equal",
        "all",
        "--group-partial",
        "y~1,y~~y",
        "--group-label",
        "b,a",
        "--se",
        "none",
    ]
    names = [
        row["name"]
        for row in json.loads(run("fit", "y ~ gp(se)", "data.csv", *flags, "--format", "json")[1])["parameters"]
    ]
    assert names == ["y~1@b", "y~1@a", "y~~y@b", "y~~y@a", "y~~se.variance", "y~~se.lengthscale"]


def test_save_then_predict(run, series_fit):
    assert run("fit", "y ~ gp(se)", "data.csv", "--save", "fit.json")[0] == 0
    curves = pd.read_csv(io.StringIO(run("predict", "fit.json", "data.csv", "--times", "0,1.5", "--ids", "2")[1]))
    pd.testing.assert_frame_equal(curves, series_fit.predict(ids=[2], times=[0, 1.5]))


def test_simulate(run):
    data = pd.read_csv(io.StringIO(run("simulate", STUDY_I, "--persons", "a=2,b=3", "--days", "2", "--seed", "4")[1]))
    expected = semlgp.simulate(STUDY_I, semlgp.design({"a": 2, "b": 3}, 2, seed=4), seed=4)
    pd.testing.assert_frame_equal(data, expected.astype({"group": str}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_model_file_from_word(run, tmp_path, encoding):
    (tmp_path / "model.txt").write_bytes("# mood\r\ny\u00a0~ \u20130.1*time +\r\n  gp(se)\r\n".encode(encoding))
    assert run("check", "model.txt") == (0, "y ~ -0.1*time + gp(se)\n", "")
    assert "4 free parameters" in run("check", "model.txt", "data.csv")[1]


def test_csv_text_cannot_become_a_formula(run, series):
    series.assign(id="=1+" + series["id"].astype(str), group=series["group"].map({"a": "@a", "b": "-b"})).to_csv(
        "data.csv"
    )
    table = pd.read_csv(
        io.StringIO(run("fit", "y ~ gp(se) | group", "data.csv", "--format", "csv", "--save", "fit.json")[1])
    )
    assert set(table["group"].dropna()) == {"'@a", "'-b"}
    assert run("predict", "fit.json", "data.csv")[1].splitlines()[1].startswith("'=1+1,")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "y ~ gp(se", "data.csv"], "never closed"),
        (["fit", "model.txt", "data.csv"], "no file model.txt"),
        (["fit", "z ~ gp(se)", "data.csv"], "no column z"),
        (["fit", "y ~ gp(se)", "data.csv", "--save", "data.csv"], "overwrite an input"),
        (["fit", "y ~ gp(se)", "data.csv", "--save", "nowhere/fit.json"], "folder that exists"),
        (["fit", "y ~ gp(se)"], "Give the data"),
        (["fit"], "usage"),
        (["check", "f =~ y", "--id", "x"], "need DATA"),
        (["check", "f =~ NA*y; f ~ gp(se)", "data.csv"], "not identified"),
        (["predict", "data.csv"], "not a fit"),
    ],
)
def test_bad_input_exits_with_2(run, arguments, message):
    status, output, errors = run(*arguments)
    assert (status, output) == (2, "") and message in errors and "Traceback" not in errors


def test_not_converged_exits_with_1(run, likert):
    likert.to_csv("likert.csv")
    status, output, errors = run(
        "fit", "f =~ y1 + y2; f ~ gp(exp)", "likert.csv", "--ordered", "y1,y2", "--iterations", "2"
    )
    assert status == 1 and "NO" in output and errors.startswith("semlgp: warning:")


def test_the_flags_for_real_exports(run, likert):
    data = likert.assign(day=likert["time"] // 1, beep=likert.index % 4, y2=likert["y2"].map({0: "no", 1: "yes"}))
    data[["id", "day", "beep", "y2"]].to_csv("bare.dat", index=False, header=False)
    call = ["check", "y2 ~ gp(exp)", "bare.dat"]
    for named, flags in [
        ("--names id,time,...", ["--names", "id,day,beep,y2"]),
        ("--time day,beep with --beep-hours 3", ["--time", "day,beep", "--beep-hours", "3"]),
        ("--categories never,...", ["--categories", "y2=no,yes"]),
    ]:
        status, _, errors = run(*call)
        assert status == 2 and named in errors
        call += flags
    status, output, errors = run(*call)
    assert (status, errors) == (0, "") and "y2|t1" in output


@pytest.mark.parametrize(("code", "status"), [(errno.EPIPE, 0), (errno.EINVAL, 0), (errno.ENOSPC, 2)])
def test_output_that_cannot_be_written(code, status, monkeypatch, tmp_path):
    """EINVAL is how Windows reports a closed pipe."""

    class Closed(io.TextIOWrapper):
        def write(self, _):
            raise OSError(code, os.strerror(code))

    with open(tmp_path / "out", "wb") as file:
        monkeypatch.setattr(sys, "stdout", Closed(file))
        assert main(["check", "y ~ gp(se)"]) == status
