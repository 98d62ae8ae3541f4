"""Do random model strings mean the same here as in lavaan? None may differ in silence.

Usage: python benchmarks/lavaan_models.py [MODELS] [FIRST SEED]
It needs R with lavaan and jsonlite.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from random_models import Draw, population
from studies import print_table

import semlgp

MEASURES = "cfi tli rmsea rmsea.ci.lower rmsea.ci.upper baseline.chisq baseline.df chisq.scaling.factor cfi.robust"


def from_lavaan(cases: list[dict[str, Any]], folder: Path) -> list[dict[str, Any] | None]:
    (folder / "models.json").write_text(json.dumps(cases))
    script = Path(__file__).with_suffix(".R")
    subprocess.run(["Rscript", script, folder / "models.json", folder / "results.json"], check=True)
    return json.loads((folder / "results.json").read_text())


def our_name(row: dict[str, Any], groups: list[str], names: pd.Index) -> str | None:
    if row["op"] == ":=":
        return row["lhs"]
    stems = [row["lhs"] + row["op"] + row["rhs"]] + [row["rhs"] + row["op"] + row["lhs"]] * (row["op"] == "~~")
    ends = [f"@{groups[row['group'] - 1]}", ""] if groups else [""]
    return next((stem + end for end in ends for stem in stems if stem + end in names), None)


def is_near(ours: float, theirs: float | None, room: float) -> bool:
    return theirs is None or abs(ours - theirs) <= room + 1e-5


def model_differences(fit: semlgp.Fit, theirs: dict[str, Any]) -> Iterator[str]:
    """Estimates must agree to a fiftieth of a standard error, and standard errors to 1%."""
    table, measures = fit.parameter_estimates(), fit.fit_measures()
    for name in ("df", "chisq"):
        if not is_near(measures.get(name, np.nan), theirs["measures"][name], 0.005):
            yield f"{name} {measures.get(name)} for {theirs['measures'][name]}"
    for row in (row for row in theirs["estimates"] if row["op"] != "==" and not row["exo"]):
        name = our_name(row, theirs["groups"], table.index)
        est, se = table.loc[name, ["est", "se"]] if name else (0.0, 0.0)
        if not (is_near(est, row["est"], 0.02 * (row["se"] or 0)) and is_near(se, row["se"], 0.01 * se)):
            yield f"{row['lhs']}{row['op']}{row['rhs']} {est:.4f} ({se:.4f}) for {row['est']:.4f} ({row['se']})"


def view_differences(fit: semlgp.Fit, theirs: dict[str, Any], is_complete: bool) -> Iterator[str]:
    measures, groups = fit.fit_measures(), theirs["groups"]
    for name in MEASURES.split()[: None if is_complete else -1]:
        if measures["df"] and not is_near(
            measures.get(name, np.nan), theirs["measures"].get(name), 0.01 if name == "baseline.chisq" else 1e-3
        ):
            yield f"{name} {measures.get(name)} for {theirs['measures'][name]}"
    solution, shares = fit.standardized_solution(), fit.r_squared()
    for row in theirs["standardized"]:
        name = our_name({"group": 1} | row, groups, solution.index)
        if name and not all(
            is_near(solution.loc[name, a], row.get(b), 2e-3 * max(1, row.get("se") or 0))
            for a, b in (("est", "est.std"), ("se", "se"))
        ):
            yield f"standardized {name} {solution.loc[name, ['est', 'se']].tolist()} for {row['est.std'], row['se']}"
    for name, share in dict(theirs["r_squared"]).items():
        if not is_near(shares.get(name + f"@{groups[0]}" if groups else name, np.nan), share, 1e-3):
            yield f"R-squared of {name}"
    if is_complete and measures["df"] and theirs.get("indices"):
        indices = fit.modification_indices().query("change == 'add'")
        for row in theirs["indices"]:
            name = our_name({"group": 1} | row, groups, indices.index)
            ours = indices.get("unscaled", indices["mi"]).get(name)
            if name and not is_near(ours, row["mi"], 0.01 + 0.01 * ours):
                yield f"modification index of {name} {ours:.3f} for {row['mi']:.3f}"


def verdict(function: str, case: dict[str, Any], theirs: dict[str, Any] | None) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = getattr(semlgp, function)(case["model"], pd.read_csv(case["data"]), n_jobs=1, **case["options"])
        except semlgp.SemlgpError as error:
            fit, refusal = None, str(error)
        # A warning that an option is idle does not excuse another result.
        doubts = [str(own.message) for own in caught if "no effect" not in str(own.message)]
        if theirs is None or theirs["warned"]:
            return "lavaan fails or warns"
        faults = [refusal] if fit is None else list(model_differences(fit, theirs))
        outcome = "refused" if fit is None else "differs, with a warning" if doubts else "differs in silence"
        if not faults and function != "fit":
            faults, outcome = list(view_differences(fit, theirs, "missing" not in case["options"])), "a view differs"
    if faults and (function != "fit" or outcome == "differs in silence"):
        print(
            f"{outcome}, seed {case['seed']}: {function}({case['model']!r}, {case['options']})",
            *faults[:3],
            *doubts,
            sep="\n    ",
        )
    return outcome if faults else "agrees"


def main(count: int, first: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, whole = Path(name), population()
        gaps = (np.random.default_rng(1).random(whole.shape) < 0.04) & ~whole.columns.str.match("x|school")
        whole.to_csv(folder / "whole.csv", index=False)
        whole.mask(gaps).to_csv(folder / "gaps.csv", index=False)
        cases = [
            {"seed": seed, "call": draw.call, "model": draw.model, "options": draw.options}
            | {"data": str(folder / ("gaps.csv" if "missing" in draw.options else "whole.csv"))}
            for seed, draw in ((seed, Draw(seed)) for seed in range(first, first + count))
        ]
        pairs = list(zip(cases, from_lavaan(cases, folder)))
        same_name = Counter(verdict(case["call"], case, theirs) for case, theirs in pairs)
        # fit() sorts its groups unless told otherwise, and warns where that matters.
        labels = {"group_label": list(whole["school"].unique())}
        by_fit = Counter(
            verdict("fit", case | {"options": case["options"] | (labels if "group" in case["options"] else {})}, theirs)
            for case, theirs in pairs
        )
    outcomes = [
        "agrees",
        "a view differs",
        "refused",
        "differs, with a warning",
        "differs in silence",
        "lavaan fails or warns",
    ]
    print_table(
        ["outcome", "`sem()` or `growth()`", "`fit()`"], [[key, same_name[key], by_fit[key]] for key in outcomes]
    )


if __name__ == "__main__":
    main(*(int(sys.argv[k]) if len(sys.argv) > k else default for k, default in ((1, 500), (2, 1000))))
