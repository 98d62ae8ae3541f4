"""The command line. Results go to stdout; progress and warnings go to stderr."""

import argparse
import errno
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.simulation.designs import design
from ..analysis.simulation.examples import example_data
from ..data.files.delimited import decode
from ..data.files.readers import read_bytes
from ..data.files.sources import files_of, read_data, read_source
from ..data.files.table import Reading, Table
from ..engine.maximum.maximum_likelihood import starting_spaces
from ..errors import ModelError, SemlgpError, SemlgpWarning, counted, warn
from ..fitting.binding import bind
from ..interface import functions
from ..interface.fit import Fit
from ..model.conventions import SWITCHES
from ..report.document import as_csv
from ..report.saving import to_json
from ..results.options import KEYWORDS, options_of
from .arguments import build_parser, categories
from .flags import with_flags

_DEMO = """negative_affect ~ c(m_bpd, m_mdd)*1 + gp(se, variance=c(v_bpd, v_mdd), lengthscale=c(l_bpd, l_mdd)) | group
level := m_bpd - m_mdd
variance := v_bpd - v_mdd
lengthscale := l_bpd - l_mdd"""


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 if the fit did not converge, and 2 for a bad model, data or usage."""
    arguments = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        # A redirected stream would otherwise use the system's code page, which lacks most letters.
        sys.stdout.reconfigure(**({"errors": "backslashreplace"} if sys.stdout.isatty() else {"encoding": "utf-8"}))
    with warnings.catch_warnings():
        warnings.simplefilter("always", SemlgpWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"semlgp: warning: {with_flags(str(message))}", file=sys.stderr
        )
        try:
            status = _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
            return status
        except SemlgpError as error:
            print(f"semlgp: error: {with_flags(str(error))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("semlgp: stopped", file=sys.stderr)
            return 130
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            # Windows reports a closed pipe as an invalid argument.
            if error.errno in (errno.EPIPE, errno.EINVAL):
                return 0
            print(f"semlgp: error: the output cannot be written: {error.strerror}.", file=sys.stderr)
            return 2


def _model_text(argument: str) -> str:
    """Every statement has a ~ or a |, so text with neither can only be meant as a file's name."""
    if not os.path.isfile(argument) and set(argument) & set("~|\u223c\n"):
        return argument
    if not os.path.exists(argument) and set(argument) & set(" =+"):
        raise ModelError(f"{argument} is neither a file nor a model: a model has a statement such as y ~ gp(se).")
    text, messages = decode(read_bytes(argument))
    warn(messages)
    return text


def _given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def _fit_options(arguments: argparse.Namespace, data: Table | None) -> dict[str, Any]:
    given = _given(arguments, [*KEYWORDS, *SWITCHES])
    if "categories" in given:
        given["categories"] = categories(given["categories"])
    if data is not None and "," in given.get("time", "") and given["time"] not in data.frame:
        given["time"] = [name.strip() for name in given["time"].split(",")]
    return given | {name: own[0] for name, own in given.items() if name.startswith("sample_") and len(own) == 1}


def _data(arguments: argparse.Namespace, id_column: Any) -> Table | None:
    reading = _given(arguments, ["encoding", "decimal", "sheet", "names"])
    if arguments.data is None and reading:
        raise ModelError(f"--{next(iter(reading))} says how to read DATA, and none is given.")
    return (
        None if arguments.data is None else read_source(arguments.data, Reading(**reading, id_column=id_column or "id"))
    )


def _fit(arguments: argparse.Namespace) -> int:
    if arguments.include_data and not arguments.save:
        raise ModelError("--include-data says what goes into the saved fit, so it needs --save FILE.")
    if arguments.save:
        _check_target(
            arguments.save,
            [
                arguments.model,
                *files_of(arguments.data or ""),
                arguments.person_data or "",
                *(arguments.sample_cov or []),
            ],
        )
    text, data = _model_text(arguments.model), _data(arguments, arguments.id or arguments.cluster)
    fit = functions.fit_as(arguments.defaults or "fit", text, data, _fit_options(arguments, data))
    sys.stdout.write(_render(fit, arguments.format, arguments.standardized))
    if arguments.save:
        fit.save(arguments.save, arguments.include_data)
    return 0 if fit.converged else 1


def _check_target(target: str, inputs: list[str]) -> None:
    """Before the fit, so that a long one is not lost."""
    path = Path(target).expanduser()
    if not os.path.isdir(path.parent) or os.path.isdir(path):
        raise ModelError(f"--save needs a file's name in a folder that exists; {target} is not one.")
    if os.path.exists(path) and any(os.path.exists(source) and os.path.samefile(source, path) for source in inputs):
        raise ModelError(f"--save {target} would overwrite an input. Choose another name, such as fit.json.")


def _render(fit: Fit, form: str, standardized: bool) -> str:
    if form == "csv":
        return as_csv(fit.parameter_estimates(standardized=standardized).reset_index())
    if form == "json":
        document = {
            "converged": fit.converged,
            "fit_measures": fit.fit_measures().to_dict(),
            "parameters": fit.parameter_estimates(standardized=standardized).reset_index().to_dict("records"),
            "warnings": fit._fitted.results.warnings,
        }
        return json.dumps(to_json(document), indent=1) + "\n"
    summary = fit.summary(standardized)
    return (str(summary) if form == "text" else getattr(summary, f"to_{form}")()).rstrip("\n") + "\n"


def _predict(arguments: argparse.Namespace) -> int:
    fit = functions.load(arguments.fit)
    data = _data(arguments, fit._fitted.model.coding.id)
    times = None if arguments.times is None else _times(arguments.times)
    curves = fit.predict(data, times, arguments.ids, arguments.level, arguments.person_data, arguments.scale)
    sys.stdout.write(as_csv(curves))
    return 0


def _times(text: str) -> np.ndarray | pd.DataFrame:
    try:
        return np.array(text.split(","), dtype=float)
    except ValueError:
        return read_data(text)


def _simulate(arguments: argparse.Namespace) -> int:
    shape = _given(arguments, ["persons", "days", "per_day", "schedule", "hours", "missed"])
    if arguments.design and shape:
        raise ModelError(
            f"--design gives the whole schedule, so --{next(iter(shape)).replace('_', '-')} cannot go with it."
        )
    schedule = arguments.design or design(**shape, seed=arguments.seed)
    columns = _given(arguments, ["id", "time", "group"])
    sys.stdout.write(
        as_csv(
            functions.simulate(
                _model_text(arguments.model), schedule, arguments.seed, curves=arguments.curves, **columns
            )
        )
    )
    return 0


def _check(arguments: argparse.Namespace) -> int:
    text, data = _model_text(arguments.model), _data(arguments, arguments.id)
    options = _fit_options(arguments, data)
    if data is None:
        if options or arguments.defaults:
            raise ModelError("These options describe the data, so they need DATA after the model.")
        print(functions.parse(text))
        return 0
    bound = bind(text, data, options_of(arguments.defaults or "fit", options))
    warn(bound.warnings)
    table = bound.model.table
    next(starting_spaces(table, bound.model.layout, bound.model.sample(bound.panel)))
    size = f"{counted(len(bound.panel.ids), 'person')}, {counted(len(bound.panel.time), 'occasion')}"
    print(f"{table.graph}\n\n# {size}, {counted(len(table.free), 'free parameter')}:")
    print("\n".join(f"#   {entry.name}" for entry in table.free))
    return 0


def _demo(arguments: argparse.Namespace) -> int:
    print("Simulated data: two groups of patients rate their mood about five times a day for four weeks.")
    print(f"Do the groups differ in level, in variance, or in how long a mood lasts?\n\n{_DEMO}\n")
    fit = functions.fit(_DEMO, example_data("bpd"))
    print(fit.summary())
    return 0 if fit.converged else 1


_COMMANDS = {"fit": _fit, "predict": _predict, "simulate": _simulate, "check": _check, "demo": _demo}
