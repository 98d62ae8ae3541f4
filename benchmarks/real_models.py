"""The models that real studies need: their time beside one-variable baselines, and a study of a realistic size.

Usage: python benchmarks/real_models.py [ratios] [study] [ordinal]
The ratios need the real data. Each fit of the study runs in a process of its own, so that its memory can be measured.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd
from studies import SHARED, machine, print_table, timed

import semlgp

POSITIVE, NEGATIVE = "happy + excited + relaxed + satisfied", "angry + anxious + depressed + sad"
TERMS, SIX = "gp(exp) + random(1)", f"{POSITIVE} + angry + anxious"
BASELINES = {"`f` alone": f"f =~ {POSITIVE}; f ~ {TERMS}", "`happy` alone": f"happy ~ {TERMS}"}
MODELS = {
    "two latents with item levels": (
        "`f` alone",
        f"f =~ {POSITIVE}; g =~ {NEGATIVE}; f + g ~ {TERMS}; {POSITIVE} + {NEGATIVE} ~ random(1)",
    ),
    "`f` with item levels": ("`f` alone", f"f =~ {POSITIVE}; f ~ {TERMS}; {POSITIVE} ~ random(1)"),
    "four items that covary": ("`happy` alone", f"happy + relaxed + anxious + sad ~ {TERMS}"),
    "six items with all drifts": ("`happy` alone", f"{SIX} ~ {TERMS} + drift({SIX})"),
}
LATENTS = ["a", "b", "c", "d"]
ITEMS = {latent: [f"{latent}{number}" for number in range(1, 6)] for latent in LATENTS}


def ratios() -> None:
    fit = partial(semlgp.fit, data=pd.read_csv(SHARED / "data" / "mindfulness_ema.csv"), time="day")
    base = {name: timed(partial(fit, model))[0] for name, model in BASELINES.items()}
    rows = [[name, f"{seconds:.2f}", "", ""] for name, seconds in base.items()]
    for name, (against, model) in MODELS.items():
        seconds, found = timed(partial(fit, model))
        rows.append([name, f"{seconds:.2f}", f"{seconds / base[against]:.1f} times {against}", found.converged])
    print_table(["model", "time (s)", "ratio", "converged"], rows)


def study_data(persons: int, ordinal: bool) -> pd.DataFrame:
    """130 occasions. Each latent variable drives the next, round in a circle."""
    lines = []
    for index, (latent, items) in enumerate(ITEMS.items()):
        lines.append(f"{latent} =~ " + " + ".join(f"{1 - 0.1 * k}*{item}" for k, item in enumerate(items)))
        lines.append(f"{latent} ~ gp(exp, variance=1, lengthscale={0.5 + 0.25 * index}) + random(1)")
        lines.append(f"{latent} ~ {0.3 * (-1) ** index}*drift({LATENTS[index - 1]}); {latent} ~~ 0.8*var(1)")
        lines += [f"{item} ~ random(1); {item} ~~ 0.3*var(1) + 1*{item}" for item in items]
        lines += [f"{item} | -1*t1 + 0.2*t2 + 1.2*t3 + 2.2*t4" for item in items if ordinal]
    return semlgp.simulate("\n".join(lines), semlgp.design(persons, 26, 5))


def fit_study(data: pd.DataFrame, ordinal: bool) -> list[object]:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    latents, items = " + ".join(LATENTS), " + ".join(item for own in ITEMS.values() for item in own)
    model = "; ".join(f"{latent} =~ {' + '.join(own)}" for latent, own in ITEMS.items())
    model += f"; {latents} ~ {TERMS} + drift({latents}); {items} ~ random(1)"
    start = time.process_time()
    fit = semlgp.fit(model, data, n_jobs=1, **({"ordered": True, "estimator": "ep"} if ordinal else {}))
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [fit.fit_measures()["npar"], f"{seconds:.1f}", f"{peak:.0f}", fit.converged]


def study(settings: list[tuple[int, bool]]) -> None:
    rows = []
    for persons, ordinal in settings:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found = pool.submit(fit_study, study_data(persons, ordinal), ordinal).result()
        rows.append(["ordinal, by EP" if ordinal else "continuous", persons, *found])
    print_table(["items", "persons", "parameters", "time on one core (s)", "peak memory (MB)", "converged"], rows)


if __name__ == "__main__":
    print(machine())
    parts = {
        "ratios": ratios,
        "study": partial(study, [(250, False), (2500, False)]),
        "ordinal": partial(study, [(250, True)]),
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
