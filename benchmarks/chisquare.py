"""How often does the test against the saturated model reject a true model: uncorrected, by Swain, and corrected?

Usage: python benchmarks/chisquare.py [REPLICATIONS]
"""

import re
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import chdtrc
from studies import print_table

import semlgp

SERIES = "y ~ gp(exp, variance=1, lengthscale=2); y ~~ 0.5*y"
ITEMS = "f =~ a + 0.8*b + 1.2*c; f ~ gp(exp, variance=1, lengthscale=2); a ~~ 1*a; b ~~ 1*b; c ~~ 1*c"
FACTORS = "f =~ a + 0.8*b + 1.2*c; g =~ d + 0.8*e + 1.2*h; k =~ l + 0.8*m + 1.2*n; f ~~ 0.4*g + 0.4*k; g ~~ 0.4*k; "
FACTORS += "; ".join(f"{name} ~~ 1*{name}" for name in "fgk") + "".join(f"; {x} ~~ 0.6*{x}" for x in "abcdehlmn")
CFA = "f =~ a + b + c; g =~ d + e + h; k =~ l + m + n"


@dataclass(frozen=True)
class Setting:
    persons: int | dict[str, int]
    occasions: int
    missed: float = 0.0
    truth: str = SERIES
    model: str = "y ~ gp(exp)"
    items: int = 1
    spread: float = 0.0  # the standard deviation of the log of each person's scale


SETTINGS = {
    "100 x 40": Setting(100, 40),
    "100 x 60": Setting(100, 60),
    "32 x 30": Setting(32, 30),
    "100 x 12, 25% missed": Setting(100, 12, 0.25),
    "100 x 28, 10% missed": Setting(100, 28, 0.1),
    "100 x 40, 4% missed": Setting(100, 40, 0.04),
    "two groups, 40 and 60 x 20": Setting({"x": 40, "y": 60}, 20, model="y ~ gp(exp) | group"),
    "60 x 20, three covariates": Setting(
        60, 20, truth=f"{SERIES}; y ~ 0.5*u + 0.3*v + 0.2*w", model="y ~ u + v + w + gp(exp)"
    ),
    "100 x 8 x 3 items, 10% missed": Setting(100, 8, 0.1, ITEMS, "f =~ a + b + c; f ~ gp(exp)", 3),
    "CFA, 50 x 9 items": Setting(50, 1, 0.0, FACTORS, CFA, 9),
    "CFA, 300 x 9 items": Setting(300, 1, 0.0, FACTORS, CFA, 9),
    "100 x 20, persons' SDs vary by 20%": Setting(100, 20, spread=0.2),
}


def swain(chisq: float, df: float, cells: int, persons: float, groups: int) -> float:
    """His multiplier is for one covariance matrix without gaps, so it is taken at the average group."""
    sizes = cells, (np.sqrt(1 + 8 * max(cells * (cells + 1) / 2 - df / groups, 0)) - 1) / 2
    whole, fitted = (size * (2 * size**2 + 3 * size - 1) for size in sizes)
    return chisq * (persons / groups - 1 - (whole - fitted) / (12 * df / groups)) / (persons / groups)


def replicate(setting: Setting, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    design = semlgp.design(setting.persons, setting.occasions, schedule="daily", missed=setting.missed, seed=seed)
    random, person = np.random.default_rng(seed), pd.factorize(design["id"])[0]
    design[["u", "v", "w"]] = random.normal(size=(person.max() + 1, 3))[person]
    data = semlgp.simulate(setting.truth, design, seed)
    if setting.spread:
        data["y"] *= random.lognormal(0, setting.spread, person.max() + 1)[person]
    fit = semlgp.fit(setting.model, data, se="none", n_jobs=1)
    found = fit.fit_measures().to_dict()
    if "chisq" in found:
        groups = len(setting.persons) if isinstance(setting.persons, dict) else 1
        chisq = swain(found["chisq"], found["df"], setting.occasions * setting.items, found["npersons"], groups)
        found["swain"] = chdtrc(found["df"], chisq)
    if shown := re.search(r"P-value( \(corrected\))?", str(fit.summary())):
        found["shown"] = found["pvalue.corrected" if shown[1] else "pvalue"]
    return found


def main(replications: int) -> None:
    rows = []
    for number, (name, setting) in enumerate(SETTINGS.items(), 1):
        seeds = range(100_000 * number, 100_000 * number + replications)
        runs = pd.DataFrame(Parallel(n_jobs=-1)(delayed(replicate)(setting, seed) for seed in seeds))
        rates = [
            f"{(runs[key].dropna() < 0.05).mean():.1%}" for key in ("pvalue", "swain", "pvalue.corrected", "shown")
        ]
        means = [f"{runs[key].mean():.3f} / {runs[f'{key}.corrected'].mean():.3f}" for key in ("cfi", "rmsea")]
        rows.append([name, runs["shown"].count(), *rates, *means])
    tests = ["tests shown", "uncorrected", "Swain", "corrected", "in the summary"]
    print_table(["persons x occasions", *tests, "CFI / corrected", "RMSEA / corrected"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
