"""Items that are not continuous: the coverage of each kind, and how StEM does on real Likert items.

Usage: python benchmarks/kinds.py [--replications 200] [--seeds 8] [coverage] [mixing]
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from persons import written
from studies import SHARED, machine, print_table

import semlgp

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import grid_twin

PROCESS = "f ~ gp(exp, variance=1, lengthscale=1) + random(1); f ~~ 1*var(1)"
# The kinds, and the values of the two items.
KINDS = {
    "censored": ("a + b | censored(0, 4)", "a + b ~ 0.8*1; a ~~ 0.6*a; b ~~ 0.6*b"),
    "Poisson": ("a + b | poisson()", "a + b ~ -0.5*1"),
    "negative binomial": ("a + b | negbin()", "a + b ~ 0.5*1; a + b | 2*size"),
    "ordinal and censored, with a residual covariance": (
        "a | t1 + t2; b | censored(lower=0); a ~~ b",
        "a | 0.5*t1 + 2*t2; b ~ 0.5*1; b ~~ 1*b; a ~~ 0.4*b",
    ),
}
BANDED_PERSONS = 4


def replicate(kind: str, seed: int) -> tuple[pd.Series, float, bool]:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    statements, values = KINDS[kind]
    truth = f"f =~ a + 0.8*b; {PROCESS}; {statements}; {values}"
    data = semlgp.simulate(truth, semlgp.design(60, 7, seed=seed), seed, curves=True)
    fit = semlgp.fit(f"f =~ a + b; f ~ gp(exp) + random(1); {statements}", data, seed=seed, n_jobs=1)
    table = fit.parameter_estimates().query("free")
    covers = pd.Series(written(truth, data))[table.index].between(table["ci_lower"], table["ci_upper"])
    bands = fit.predict(ids=range(1, BANDED_PERSONS + 1))
    return covers, data["true_f"][: len(bands)].between(bands["lower"], bands["upper"]).mean(), fit.converged


def coverage(replications: int) -> None:
    rows = []
    for kind in KINDS:
        covers, bands, converged = zip(*Parallel(-1)(delayed(replicate)(kind, seed) for seed in range(replications)))
        shares = pd.DataFrame(covers).mean()
        rows.append(
            [kind, *(f"{100 * x:.1f}" for x in (np.mean(converged), shares.mean(), shares.min(), np.mean(bands)))]
        )
    print_table(["items", "converged", "intervals: mean", "lowest", "bands"], rows)


def mixing(seeds: int) -> None:
    """On one core. The exact likelihood is on a grid."""
    whole, rows, total = pd.read_csv(SHARED / "data" / "covid_ema.csv"), [], 0.0
    for item in whole.columns[3:13]:
        data, start = whole.assign(y=whole[item] - 1).dropna(subset="y"), time.process_time()
        options = {"time": "day", "ordered": True, "se": "standard", "n_jobs": 1}
        fits = [semlgp.fit("y ~ gp(exp) + random(1)", data, seed=seed, **options) for seed in range(seeds)]
        total += (time.process_time() - start) / seeds
        covariance = fits[0].vcov()
        found = np.array([fit.parameter_estimates()["est"][covariance.index] for fit in fits])
        spread = found.std(axis=0, ddof=1) / np.sqrt(np.diag(covariance))

        def grid(values: np.ndarray) -> grid_twin.Grid:
            return grid_twin.Grid(grid_twin.ordinal(values[:4]), 0.0, *values[4:], points=121)

        exact = grid(found.mean(axis=0)).loglik(data, "y", "day")
        lengths = [len(fit.trace) for fit in fits]
        gap = np.mean([fit.loglik for fit in fits]) - exact
        rows.append([f"`{item}`", f"{np.median(lengths):.0f}", f"{max(lengths)}", f"{spread.max():.2f}", f"{gap:+.2f}"])
        if item == "lonely":
            person, own = data[data["id"] == 2], grid(found.mean(axis=0))
            chances = own.smooth(person["day"].to_numpy(), person["y"].to_numpy())
            sd = np.sqrt(chances @ own.curves**2 - (chances @ own.curves) ** 2).mean()
            print(
                f"Person 2's sd is {np.mean([fit.predict(ids=[2])['sd'] for fit in fits]):.3f}, and exactly {sd:.3f}."
            )
    print_table(["item", "iterations: median", "most", "largest SD between seeds / SE", "log-likelihood - exact"], rows)
    print(f"All ten take {total:.1f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "mixing"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    print(machine())
    for part in arguments.parts:
        {"coverage": coverage, "mixing": mixing}[part](
            arguments.replications if part == "coverage" else arguments.seeds
        )


if __name__ == "__main__":
    main()
