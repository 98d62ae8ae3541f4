"""How time and memory grow with the data, the latent variables, the threads and the resamples.

Usage: python benchmarks/scaling.py
"""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from studies import FIT_I, STUDY_I, machine, print_table, simulated, timed

import semlgp


def truth(kernel: str, random: bool = False) -> str:
    return STUDY_I.replace("se,", f"{kernel},") + "; y ~ random(1); y ~~ 0.2*var(1)" * random


def factor(name: str, items: int) -> tuple[str, str]:
    """A latent variable with continuous items: as the truth, and to fit."""
    columns = [f"{name}{number}" for number in range(items)]
    residuals = "; ".join(f"{column} ~~ 0.5*{column}" for column in columns)
    known = f"{name} =~ {' + 0.8*'.join(columns)}; {name} ~ gp(exp, variance=1, lengthscale=0.5); {residuals}"
    return known, f"{name} =~ {' + '.join(columns)}; {name} ~ gp(exp)"


def _resident(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(float(line.split()[1]) / 1000 for line in lines if line.startswith(field))


def _measure(known: str, model: str, persons: int, occasions: int) -> tuple[float, float, float]:
    data = simulated(known, persons, occasions)
    semlgp.fit(FIT_I, simulated(STUDY_I, 5))
    if sys.platform != "linux":
        return timed(partial(semlgp.fit, model, data))[0], np.nan, np.nan
    import ctypes

    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _resident("VmRSS")
    seconds = timed(partial(semlgp.fit, model, data), 1.0)[0]
    return seconds, _resident("VmHWM") - before, _resident("VmHWM")


def measure(known: str, model: str, persons: int, occasions: int) -> tuple[float, float, float]:
    """In a fresh process: seconds, the megabytes that fitting adds, and the whole process's peak."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, known, model, persons, occasions).result()


def growth_rows() -> Iterator[list[str]]:
    for kernel in ("se", "exp", "matern32", "matern52"):
        for random in (False, True):
            terms = f"gp({kernel})" + " + random(1)" * random
            base, *larger = (
                measure(truth(kernel, random), f"y ~ {terms}", *size) for size in ((200, 500), (2000, 500), (200, 5000))
            )
            yield [f"`{terms}`", f"{base[0]:.2f}", *(f"{own[k] / base[k]:.1f}" for own in larger for k in (0, 1))]


def jackknife_rows() -> Iterator[list[str]]:
    (known, model), bpd = factor("f", 5), semlgp.example_data("bpd")
    for name, call in {
        "Study I": partial(semlgp.fit, FIT_I, simulated(STUDY_I, 100)),
        "five items, 100 x 1,000": partial(semlgp.fit, model, simulated(known, 100, 1000)),
        "two groups": partial(semlgp.fit, "negative_affect ~ gp(se) + poly(2) | group", bpd),
    }.items():
        default, standard = (timed(partial(call, se=se), 1.5)[0] for se in ("auto", "standard"))
        yield [f'The default against `se="standard"`, {name}', f"{default / standard:.2f} times as long"]


def other_rows() -> Iterator[list[str]]:
    seconds, _, peak = measure(*factor("f", 5), 1000, 1000)
    yield ["A million rows with five items, `exp`", f"{seconds:.1f} s, {peak:.0f} MB for the whole process"]
    for kernel in ("se", "exp"):
        yield [
            f"One person with 100,000 occasions, `{kernel}`",
            f"{measure(truth(kernel), f'y ~ gp({kernel})', 1, 100_000)[0]:.2f} s",
        ]
    for name, (known, model) in {
        "`se`": (STUDY_I, FIT_I),
        "`exp`": (truth("exp"), "y ~ gp(exp)"),
        "five items": factor("f", 5),
    }.items():
        data = simulated(known, 1000, 1000)
        one, two = (timed(partial(semlgp.fit, model, data, n_jobs=threads), 4.0) for threads in (1, 2))
        same = "identical" if one[1].parameter_estimates().equals(two[1].parameter_estimates()) else "DIFFERENT"
        yield [
            f"Two threads against one, 1,000 x 1,000, {name}",
            f"{one[0] / two[0]:.2f} times as fast, {same} results",
        ]
    (f, fit_f), (g, fit_g) = factor("f", 4), factor("g", 4)
    single = timed(partial(semlgp.fit, fit_f, simulated(f, 100)))[0]
    short, long = (
        timed(partial(semlgp.fit, f"{fit_f}; {fit_g}", simulated(f"{f}; {g}; f ~~ 0.5*g", 100, n)))[0]
        for n in (100, 1000)
    )
    yield [
        "Two correlated `exp` latents against one, four items each, 100 x 100",
        f"{short / single:.1f} times as long ({short:.2f} s)",
    ]
    yield ["The same two latents at ten times the occasions", f"{long / short:.1f} times as long"]
    call = partial(semlgp.fit, "negative_affect ~ gp(se) | group", semlgp.example_data("bpd"))
    once, resampled = timed(call), timed(partial(call, se="bootstrap", progress=False))[0]
    yield [
        "1,000 bootstrap refits of the BPD-shaped example",
        f"{resampled / once[0]:.0f} times one fit ({resampled:.1f} s)",
    ]
    few, many = (timed(partial(once[1].predict, times=np.linspace(0, 29, n)))[0] for n in (500, 5000))
    yield ["`predict()` at 5,000 times against 500", f"{many / few:.1f} times as long"]
    ours, base = (
        timed(partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True), 6.0)[0]
        for modules in ("semlgp", "pandas, scipy.optimize")
    )
    yield ["`import semlgp` against pandas and scipy.optimize", f"{ours / base:.2f} times as long"]


if __name__ == "__main__":
    print(machine())
    header = ["terms", "200 x 500 (s)", "10x persons: time", "memory", "10x occasions: time", "memory"]
    print_table(header, list(growth_rows()))
    print_table(["work", "result"], [*other_rows(), *jackknife_rows()])
