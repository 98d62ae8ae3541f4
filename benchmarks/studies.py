"""The paper's two simulation studies as models, and what the benchmarks share."""

import json
import platform
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import semlgp
from semlgp.engine.likelihood.threads import available_threads

SHARED = Path(__file__).resolve().parents[2] / "shared"

STUDY_I = "y ~ 1.5*1 + gp(se, variance=0.4, lengthscale=0.3); y ~~ 0.1*y"
FIT_I = "y ~ gp(se)"
STUDY_II = """
    f =~ y1 + 1*y2 + 0.65*y3 + 0.62*y4 + 0.53*y5
    f ~ 0.79*1 + gp(se, variance=1.27, lengthscale=0.3)
    y1 | 0*t1 + 1.84*t2; y2 | 0.45*t1 + 1.45*t2; y3 | -0.25*t1 + 0.44*t2
    y4 | -0.27*t1 + 1.37*t2; y5 | 0.34*t1 + 1.55*t2
"""
FIT_II = "f =~ y1 + y2 + y3 + y4 + y5; f ~ 1 + gp(se)"


def schedule(persons: int, occasions: int = 100, seed: int = 0) -> pd.DataFrame:
    """The paper's: four prompts a day, at random times."""
    return semlgp.design(persons, occasions // 4, 4, hours=(0, 24), seed=seed)


def simulated(model: str, persons: int, occasions: int = 100) -> pd.DataFrame:
    return semlgp.simulate(model, schedule(persons, occasions))


def reference_case(name: str) -> tuple[str, Path, dict[str, Any]] | None:
    """A model on real data, if that data lies beside the project."""
    if not (SHARED / "reference.json").exists():
        return None
    case = json.loads((SHARED / "reference.json").read_text())[name]
    return case["model"], SHARED / "data" / case["data"], case["options"]


def timed(work: Callable[[], Any], budget: float = 3.0) -> tuple[float, Any]:
    """The median seconds of up to 15 runs, and a result. A run longer than the budget is not repeated."""
    seconds: list[float] = []
    while not seconds or (sum(seconds) < budget and len(seconds) < 15) or (seconds[0] < budget and len(seconds) < 3):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", semlgp.SemlgpWarning)
            result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def print_table(header: list[str], rows: list[list[Any]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def machine() -> str:
    return f"{platform.system()} {platform.machine()}, {available_threads()} cores, Python {platform.python_version()}"
