"""Do the default tests keep their size on real persons? Groups are drawn at random, so every hypothesis is true.

Usage: python benchmarks/splits.py [--splits 400] [--first 10000] [PATTERN ...]
A pattern picks the settings whose name has it, such as "lonely" or "invariance".
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import chi2
from studies import SHARED

import semlgp

COVID, MINDFULNESS = "covid_ema.csv", "mindfulness_ema.csv"
ITEMS = {
    (COVID, (12, 12)): "worry lonely tired",
    (COVID, (10, 69)): "angry",
    (COVID, (20, 20)): "tense",
    (COVID, (20, 59)): "nervous",
    (COVID, (39, 40)): "irritable",
    (MINDFULNESS, (12, 12)): "happy sad",
    (MINDFULNESS, (20, 20)): "anxious",
    (MINDFULNESS, (20, 59)): "relaxed",
    (MINDFULNESS, (62, 63)): "satisfied",
}
LATENTS = [
    (COVID, (39, 40), "tense + irritable + worry + nervous", False),
    (COVID, (39, 40), "tense + irritable + worry + nervous", True),
    (MINDFULNESS, (62, 63), "happy + excited + relaxed + satisfied", False),
    (MINDFULNESS, (62, 63), "angry + anxious + depressed + sad", False),
]
HYPOTHESES = {"variance": ["variance"], "lengthscale": ["lengthscale"], "both": ["variance", "lengthscale"]}
OPTIONS = {"time": "day", "group": "half", "n_jobs": 1}
# Of each test: its p-value, and whether its fits converged.
Outcomes = dict[tuple[str, str], tuple[float, bool]]


def split(file: str, sizes: tuple[int, int], seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    data = pd.read_csv(SHARED / "data" / file)
    ids = np.random.default_rng(seed).permutation(data["id"].unique())[: sum(sizes)]
    return data.assign(half=np.where(data["id"].isin(ids[: sizes[0]]), "a", "b"))[data["id"].isin(ids)]


def likelihood_ratios(row: pd.Series, hypothesis: str, converged: bool) -> Outcomes:
    return {
        ("anova", hypothesis): (row["pvalue"], converged),
        ("unscaled", hypothesis): (chi2.sf(row["unscaled"], row["df_diff"]), converged),
    }


def kernel_tests(file: str, sizes: tuple[int, int], item: str, seed: int) -> Outcomes:
    fit = partial(semlgp.fit, f"{item} ~ gp(exp) + random(1)", split(file, sizes, seed), group_equal="all", **OPTIONS)
    equal, outcomes = fit(), {}
    scores = equal.modification_indices()["pvalue"]
    for hypothesis, parameters in HYPOTHESES.items():
        names = [f"{item}~~exp.{parameter}" for parameter in parameters]
        free = fit(group_partial=names)
        outcomes |= likelihood_ratios(semlgp.anova(equal, free).iloc[1], hypothesis, equal.converged and free.converged)
        try:
            pvalue = free.wald([f"`{name}@a` == `{name}@b`" for name in names])["pvalue"].iloc[0]
        except semlgp.ModelError:  # an estimate has no standard error
            pvalue = np.nan
        outcomes["wald", hypothesis] = pvalue, free.converged
        if len(names) == 1:
            outcomes["score", hypothesis] = scores.get(names[0], np.nan), equal.converged
    return outcomes


def invariance_tests(file: str, sizes: tuple[int, int], items: str, ordinal: bool, seed: int) -> Outcomes:
    options = OPTIONS | ({"ordered": True, "estimator": "ep"} if ordinal else {})
    try:
        table = semlgp.invariance(f"f =~ {items}; f ~ gp(exp) + random(1)", split(file, sizes, seed), **options)
    except semlgp.DataError:  # a group lacks a category
        return {}
    outcomes = {}
    for step, row in table[1:].iterrows():
        outcomes |= likelihood_ratios(row, step, table.fits[step].converged and table.fits[row["against"]].converged)
    return outcomes


def settings() -> dict[str, Callable[[int], Outcomes]]:
    found = {
        f"{file} {item} {sizes[0]} + {sizes[1]}": partial(kernel_tests, file, sizes, item)
        for (file, sizes), items in ITEMS.items()
        for item in items.split()
    }
    for file, sizes, items, ordinal in LATENTS:
        name = f"{file} invariance {'ordinal' if ordinal else 'continuous'} {items}"
        found[name] = partial(invariance_tests, file, sizes, items, ordinal)
    return found


def report(name: str, runs: list[Outcomes]) -> None:
    """A rate is over the splits in which the test has a p-value."""
    pvalues = pd.DataFrame([{key: pvalue for key, (pvalue, _) in run.items()} for run in runs])
    unconverged = sum(not all(converged for _, converged in run.values()) for run in runs)
    print(f"{name}: {len(runs)} splits, {unconverged} with a fit that did not converge")
    for test in dict.fromkeys(test for test, _ in pvalues):
        own = {hypothesis: column for (kind, hypothesis), column in pvalues.items() if kind == test}
        rates = (f"{key} {(p.dropna() < 0.05).mean():.1%} of {p.count()}" for key, p in own.items())
        print(f"  {test:9}", "; ".join(rates), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=[""])
    parser.add_argument("--splits", type=int, default=400)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed; the tests were tuned on lower ones")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.splits)
    for pattern in arguments.patterns:
        for name, tests in settings().items():
            if pattern in name:
                report(name, Parallel(n_jobs=-1)(map(delayed(tests), seeds)))


if __name__ == "__main__":
    main()
