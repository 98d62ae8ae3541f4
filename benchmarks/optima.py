"""Does the default search find the best optimum? Three checks on every item of two real data sets.

A model must fit as well as any that it contains, as any other spelling of it, and as a brute-force search.

Usage: python benchmarks/optima.py [PART ...] [--jobs N] [--starts N] [--file covid|mindfulness]
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from studies import SHARED, print_table

import semlgp
from semlgp.engine.likelihood.threads import available_threads, single_threaded_blas
from semlgp.engine.maximum.maximum_likelihood import starting_spaces
from semlgp.engine.optimiser.bfgs import bfgs
from semlgp.engine.optimiser.objective import Objective

ITEMS = {
    "covid": "tense irritable worry nervous hopeless anhedonia tired hungry lonely angry stress",
    "mindfulness": "happy excited relaxed satisfied angry anxious depressed sad",
}
MISS = 0.01
# A model, or a model and its options. y is the item, and y2 to y4 are the next ones in the file.
Spelling = str | tuple[str, dict[str, Any]]


@dataclass
class Case:
    model: str
    contains: list[Spelling] = field(default_factory=list)
    same: list[Spelling] = field(default_factory=list)


def with_covariate(name: str) -> str:
    return f"y ~ gp(se, variance ~ {name}, lengthscale ~ {name}) + random(1)"


SE, EXP = "y ~ gp(se) + random(1)", "y ~ gp(exp) + random(1)"
TWO_LATENTS = "f =~ y + y2; h =~ y3 + y4; f + h ~ gp(exp)"
PARTS = {
    "plain": [
        Case("y ~ gp(se)"),
        Case(SE, ["y ~ gp(se)"]),
        Case("y ~ gp(exp)"),
        Case("y ~ gp(matern32) + random(1)"),
        Case("y ~ gp(se) | g", ["y ~ gp(se)"], [("y ~ gp(se)", {"group": "g", "group_equal": ["residuals"]})]),
    ],
    "terms": [
        Case("y ~ gp(se) + gp(exp)", ["y ~ gp(se)", "y ~ gp(exp)"], ["y ~ gp(exp) + gp(se)"]),
        Case(
            "y ~ gp(exp) + gp(exp, name=slow)",
            ["y ~ gp(exp)", EXP],
            [("f =~ y; y ~~ y; f ~ gp(exp) + gp(exp, name=slow)", {"std_lv": True})],
        ),
    ],
    "binary": [
        Case(with_covariate("g"), [SE], ["y ~ (gp(se) | g) + random(1)", with_covariate("flipped")]),
    ],
    "continuous": [
        Case(with_covariate("x"), [SE, "y ~ gp(se, variance ~ x) + random(1)"], [with_covariate("centred")]),
        Case("y ~ gp(se, lengthscale ~ x) + random(1)", [SE]),
        Case(
            "y ~ gp(exp, variance ~ x, lengthscale ~ x) + gp(exp, name=slow)",
            ["y ~ gp(exp) + gp(exp, name=slow)", "y ~ gp(exp, variance ~ x, lengthscale ~ x)"],
            ["y ~ gp(exp, name=slow) + gp(exp, variance ~ centred, lengthscale ~ centred)"],
        ),
    ],
    "periods": [
        Case(
            "y ~ gp(exp) + gp(periodic) + random(1)",
            [EXP, "y ~ gp(exp) + gp(periodic, period=1) + random(1)"],
            ["y ~ gp(periodic) + gp(exp) + random(1)"],
        ),
    ],
    "latents": [
        Case(
            TWO_LATENTS,
            [f"{TWO_LATENTS}; f ~~ 0*h"],
            ["h =~ y4 + y3; f =~ y2 + y; h + f ~ gp(exp)", (TWO_LATENTS, {"std_lv": True})],
        ),
    ],
    "smooth": [
        Case(
            "y + y2 ~ gp(se) + random(1)",
            ["y + y2 ~ gp(se) + random(1); y ~~ 0*y2.se"],
            ["y2 + y ~ gp(se) + random(1)"],
        ),
    ],
}


def prepared(file: str, item: str) -> pd.DataFrame:
    """x is a person's mean of the next item. g is their group, or else whether x is above the median."""
    data, items = pd.read_csv(SHARED / "data" / f"{file}_ema.csv"), ITEMS[file].split()
    # The last of the covid items is a mean of others, which would make a factor's residuals singular.
    others = [other for other in np.roll(items, -items.index(item))[1:] if other != "stress"]
    others = others[4:] if item == "stress" else others
    data = data.assign(y=data[item], y2=data[others[0]], y3=data[others[1]], y4=data[others[2]])
    x = data.groupby("id").y2.transform("mean")
    g = data.group - 1 if "group" in data else (x > x.median()).astype(int)
    return data.assign(x=x, centred=x.mean() - x, g=g, flipped=1 - g)


def brute_force(fit: semlgp.Fit, starts: int, threads: int) -> list[float]:
    """The heights reached from scattered lengthscales, periods and effects of covariates on them."""
    model, panel = fit._fitted.model, fit._fitted.data("this benchmark")
    likelihood = model.likelihood(panel, threads)
    space = next(starting_spaces(model.table, model.layout, likelihood.sample))
    parameters, schedule = [entry.parameter for entry in model.table.free], space.start.schedule
    timed = [k for k in space.logs if parameters[k].about.role in ("lengthscale", "period")]
    links = [k for k, link in enumerate(parameters) if any(link in parameters[own].links for own in timed)]
    grid = np.log(np.geomspace(schedule.gap / 2, schedule.span, starts))
    random, heights = np.random.default_rng(0), []
    for values in np.column_stack([random.permutation(grid) for _ in timed]):
        x = space.origin.copy()
        x[timed] = values - np.log(space.centre[timed])
        x[links] = random.uniform(-1, 1, len(links))
        with single_threaded_blas(), np.errstate(all="ignore"):
            held = bfgs(Objective(space, likelihood), x, 0.5, held=np.array(timed + links))
            heights.append(bfgs(Objective(space, likelihood), held.point.x, 1e-3).point.value)
    return heights


def shortfalls(case: Case, data: pd.DataFrame, starts: int, jobs: int) -> Iterator[tuple[str, float, str]]:
    """Each check, by how much it fails, and against what."""

    def fitted(spelling: Spelling) -> semlgp.Fit:
        model, options = (spelling, {}) if isinstance(spelling, str) else spelling
        return semlgp.fit(model, data, time="day", se="none", n_jobs=jobs, **options)

    fit = fitted(case.model)
    fits = [(case.model, fit)] + [(other, fitted(other)) for other in case.same]
    spellings = [(f"{model}{'' if own.converged else ' (not converged)'}", own.loglik) for model, own in fits]
    worst, lowest = min(spellings, key=lambda pair: pair[1])
    for other in case.contains:
        yield "contained", fitted(other).loglik - lowest, f"{worst} is below {other}"
    for other, loglik in spellings if case.same else ():
        yield "spelling", loglik - lowest, f"{worst} is below {other}"
    if starts:
        heights = brute_force(fit, starts, jobs)
        yield "several", np.ptp(heights), ""
        yield "brute force", max(heights) - fit.loglik, f"{spellings[0][0]} is below a scattered start"


def measure(case: Case, files: list[str], starts: int, jobs: int) -> list[Any]:
    gaps: dict[str, list[float]] = {"several": [], "brute force": [], "contained": [], "spelling": []}
    items = [(file, item) for file in files for item in ITEMS[file].split()]
    for file, item in items:
        found = list(shortfalls(case, prepared(file, item), starts, jobs))
        for check in dict.fromkeys(check for check, _, _ in found):
            gap, what = max((gap, what) for own, gap, what in found if own == check)
            gaps[check].append(gap)
            if check != "several" and gap > MISS:
                print(f"missed by {gap:.2f} on {item} in {file}: {what}", flush=True)
    counts = [
        sum(gap > (1 if check == "several" else MISS) for gap in own) if own else "" for check, own in gaps.items()
    ]
    return [f"`{case.model}`".replace("|", r"\|"), len(items), *counts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--jobs", type=int, default=available_threads(), help="threads")
    parser.add_argument("--starts", type=int, default=16, help="of the brute-force search; 0 skips it")
    parser.add_argument("--file", choices=list(ITEMS), help="only this data set")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    files = [arguments.file] if arguments.file else list(ITEMS)
    header = ["model", "items", "several optima", "below brute force", "below a contained model", "spellings differ"]
    for part in arguments.parts or PARTS:
        began = time.process_time()
        rows = [measure(case, files, arguments.starts, arguments.jobs) for case in PARTS[part]]
        print(f"{part}: {time.process_time() - began:.0f} s of processor time")
        print_table(header, rows)


if __name__ == "__main__":
    main()
