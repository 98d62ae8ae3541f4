"""On data from the model, do the tests keep their size and power, find a biased item, and show a wrong kernel?

Usage: python benchmarks/calibration.py [--replications 1000] [--first 0] [continuous] [ordinal] [power] [diagnostics]
"""

import argparse
import re
import warnings
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import chi2
from studies import STUDY_I, print_table

import semlgp
from semlgp.analysis.checks.autocovariance import autocovariances

TRUTH = "f =~ a + 0.8*b + 1.2*c + 1*d; f ~ gp(exp, variance=1, lengthscale=1)"
MEASUREMENT = {False: "a ~~ 1*a; b ~~ 1*b; c ~~ 1*c; d ~~ 1*d", True: "a + b + c + d | -0.5*t1 + 0.7*t2"}
MODEL = "f =~ a + b + c + d; f ~ 1 + gp(exp)"
LEVELS_FREE = MODEL + "; f ~ c(m, n)*1"
# What is equal in truth: the model that says so, and the parameters that the larger model splits by group.
HYPOTHESES = {
    "level": (MODEL, ["f~1"]),
    "variance": (LEVELS_FREE, ["f~~exp.variance"]),
    "lengthscale": (LEVELS_FREE, ["f~~exp.lengthscale"]),
    "variance and lengthscale": (LEVELS_FREE, ["f~~exp.variance", "f~~exp.lengthscale"]),
    "an item's loading": (LEVELS_FREE, ["f=~b"]),
    "an item's intercept": (LEVELS_FREE, ["c~1"]),
}
# Differences that 40 + 40 persons find about half of the time, where a loss of power is greatest.
EFFECTS = {
    "level": ("y ~ c(0, 0.23)*1 + gp(exp, variance=1, lengthscale=1)", "y~1"),
    "variance": ("y ~ gp(exp, variance=c(1, 1.27), lengthscale=1)", "y~~exp.variance"),
    "lengthscale": ("y ~ gp(exp, variance=1, lengthscale=c(1, 1.38))", "y~~exp.lengthscale"),
}


def fit(model: str, data: pd.DataFrame, ordinal: bool, seed: int, **options: Any) -> semlgp.Fit:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    return semlgp.fit(model, data, ordered=ordinal, seed=seed, n_jobs=1, **options)


def simulated(ordinal: bool, seed: int, extra: str = "") -> pd.DataFrame:
    return semlgp.simulate(
        f"{TRUTH}; {MEASUREMENT[ordinal]}; {extra}", semlgp.design({"x": 25, "y": 25}, 5, seed=seed), seed
    )


def null_tests(ordinal: bool, seed: int) -> list[dict[str, Any]]:
    """The p-values of each true hypothesis on one data set."""
    data, rows = simulated(ordinal, seed), []
    options = {"group": "group", "group_equal": "all", "estimator": "ep" if ordinal else "ml"}
    fit_groups = partial(fit, data=data, ordinal=ordinal, seed=seed, **options)
    simple = {model: fit_groups(model) for model in (MODEL, LEVELS_FREE)}
    scores = {model: one.modification_indices().query("change == 'by group'") for model, one in simple.items()}
    for hypothesis, (model, names) in HYPOTHESES.items():
        split = [re.sub("~+", rf"\g<0> c(p{k}, q{k})*", name) for k, name in enumerate(names)]
        larger, equations = "; ".join([model, *split, "gap := p0 - q0"]), [f"p{k} == q{k}" for k in range(len(names))]
        full = fit_groups(larger)
        ratio = semlgp.anova(simple[model], full).iloc[1]
        pvalues = {"likelihood ratio": ratio["pvalue"], "Wald": full.wald(equations)["pvalue"].iloc[0]}
        if len(names) == 1:
            pvalues["score"] = scores[model].loc[names[0], "pvalue"]
        if hypothesis in ("variance", "lengthscale"):
            pvalues["z of a `:=` difference"] = full.parameter_estimates().loc["gap", "pvalue"]
        pvalues["unscaled likelihood ratio"] = chi2.sf(ratio["unscaled"], len(names))
        converged = full.converged and simple[model].converged
        rows += [
            {"hypothesis": hypothesis, "test": test, "pvalue": pvalue, "converged": converged}
            for test, pvalue in pvalues.items()
        ]
    return rows


def print_sizes(items: str, tests: pd.DataFrame) -> None:
    sizes = (tests["pvalue"] < 0.05).groupby([tests["hypothesis"], tests["test"]], sort=False).mean()
    table = sizes.map("{:.1%}".format).unstack(fill_value="").loc[list(HYPOTHESES), tests["test"].unique()]
    unsound = tests["pvalue"].isna() | ~tests["converged"]
    print(f"{items}: {unsound.sum()} of {len(tests):,} tests have no p-value or rest on a fit that did not converge.")
    print_table(["equal in both groups", *table.columns], table.reset_index().to_numpy().tolist())


def found_effects(seed: int) -> dict[tuple[str, str, str], bool]:
    """Whether each test finds a true difference, with the jackknife and with the model's own standard errors."""
    found = {}
    for effect, (truth, name) in EFFECTS.items():
        data = semlgp.simulate(f"{truth}; y ~~ 0.3*y", semlgp.design({"x": 40, "y": 40}, 7, seed=seed), seed)
        for se in ("standard", "jackknife"):
            fit_groups = partial(fit, "y ~ gp(exp)", data, False, seed, group="group", group_equal="all", se=se)
            full = fit_groups(group_partial=[name])
            found[effect, "likelihood ratio", se] = semlgp.anova(fit_groups(), full)["pvalue"].iloc[1] < 0.05
            found[effect, "Wald", se] = full.wald(f"`{name}@x` == `{name}@y`")["pvalue"].iloc[0] < 0.05
    return found


def print_power(found: list[dict[tuple[str, str, str], bool]]) -> None:
    power = pd.DataFrame(found).mean()
    rows = [
        [effect, test, *(f"{power[effect, test, se]:.1%}" for se in ("standard", "jackknife"))]
        for effect in EFFECTS
        for test in ("likelihood ratio", "Wald")
    ]
    print_table(["difference in", "test", '`se="standard"`', "default"], rows)


def bias_ranks_first(ordinal: bool, seed: int) -> bool:
    indices = fit(MODEL + " | group", simulated(ordinal, seed, "c ~ c(0, 0.5)*1"), ordinal, seed).modification_indices()
    return indices.index[0].startswith(("c~1", "c|"))


def lags_outside(seed: int) -> dict[str, float]:
    """The share of the residual plot's points outside its band, when the true kernel is se."""
    data = semlgp.simulate(STUDY_I.replace("0.3", "1"), semlgp.design(50, 14, seed=seed), seed)
    frames = {kernel: autocovariances(fit(f"y ~ gp({kernel})", data, False, seed)._fitted) for kernel in ("se", "exp")}
    return {kernel: (~own["observed"].between(own["lower"], own["upper"])).mean() for kernel, own in frames.items()}


def print_diagnostics(run: Parallel) -> None:
    for items, ordinal in {"Continuous": False, "Ordinal": True}.items():
        found = run(delayed(bias_ranks_first)(ordinal, seed) for seed in range(50))
        print(f"{items} items: the biased item ranks first in {sum(found)} of 50.\n")
    outside = pd.DataFrame(run(delayed(lags_outside)(seed) for seed in range(50))).mean()
    print_table(
        ["fitted kernel", "points outside the band"],
        [[f"`{kernel}`", f"{share:.0%}"] for kernel, share in outside.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["continuous", "ordinal", "power", "diagnostics"])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, run = parser.parse_args(), Parallel(n_jobs=-1)
    seeds = range(arguments.first, arguments.first + arguments.replications)
    for part in arguments.parts:
        if part in ("continuous", "ordinal"):
            tests = run(delayed(null_tests)(part == "ordinal", seed) for seed in seeds)
            print_sizes(f"{part.capitalize()} items", pd.DataFrame(chain.from_iterable(tests)))
        elif part == "power":
            print_power(run(map(delayed(found_effects), seeds)))
        elif part == "diagnostics":
            print_diagnostics(run)
        else:
            parser.error(f"there is no part {part}")


if __name__ == "__main__":
    main()
