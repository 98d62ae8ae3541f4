"""Do the tests keep their size, find a biased item, and show a wrong kernel?

Usage: python benchmarks/calibration.py [REPLICATIONS]
"""

import re
import sys
import warnings
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from studies import STUDY_I, print_table

import semlgp
from semlgp.inference.diagnostics import autocovariances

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
    fit_groups = partial(fit, data=data, ordinal=ordinal, seed=seed, group="group", group_equal="all")
    simple = {model: fit_groups(model) for model in (MODEL, LEVELS_FREE)}
    scores = {model: one.modification_indices().query("change == 'by group'") for model, one in simple.items()}
    for hypothesis, (model, names) in HYPOTHESES.items():
        split = [re.sub("~+", rf"\g<0> c(p{k}, q{k})*", name) for k, name in enumerate(names)]
        larger, equations = "; ".join([model, *split, "gap := p0 - q0"]), [f"p{k} == q{k}" for k in range(len(names))]
        full = fit_groups(larger)
        pvalues = {
            "likelihood ratio": semlgp.anova(simple[model], full)["pvalue"].iloc[1],
            "Wald": full.wald(equations)["pvalue"].iloc[0],
        }
        if len(names) == 1:
            pvalues["score"] = scores[model].loc[names[0], "pvalue"]
        if hypothesis in ("variance", "lengthscale"):
            pvalues["z of a `:=` difference"] = full.parameter_estimates().loc["gap", "pvalue"]
        if not ordinal:
            pvalues["Wald, robust"] = fit_groups(larger, se="robust").wald(equations)["pvalue"].iloc[0]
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


def bias_ranks_first(ordinal: bool, seed: int) -> bool:
    indices = fit(MODEL + " | group", simulated(ordinal, seed, "c ~ c(0, 0.5)*1"), ordinal, seed).modification_indices()
    return indices.index[0].startswith(("c~1", "c|"))


def lags_outside(seed: int) -> dict[str, float]:
    """The share of the residual plot's points outside its band, when the true kernel is se."""
    data = semlgp.simulate(STUDY_I.replace("0.3", "1"), semlgp.design(50, 14, seed=seed), seed)
    frames = {kernel: autocovariances(fit(f"y ~ gp({kernel})", data, False, seed)._fitted) for kernel in ("se", "exp")}
    return {kernel: (~own["observed"].between(own["lower"], own["upper"])).mean() for kernel, own in frames.items()}


def main(replications: int) -> None:
    run = Parallel(n_jobs=-1)
    for items, ordinal in {"Continuous items": False, "Ordinal items": True}.items():
        tests = run(delayed(null_tests)(ordinal, seed) for seed in range(replications))
        print_sizes(items, pd.DataFrame(chain.from_iterable(tests)))
        found = run(delayed(bias_ranks_first)(ordinal, seed) for seed in range(50))
        print(f"The biased item ranks first in {sum(found)} of 50.\n")
    outside = pd.DataFrame(run(delayed(lags_outside)(seed) for seed in range(50))).mean()
    print_table(
        ["fitted kernel", "points outside the band"],
        [[f"`{kernel}`", f"{share:.0%}"] for kernel, share in outside.items()],
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
