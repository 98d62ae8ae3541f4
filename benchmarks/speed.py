"""semlgp beside its peers, on the same data in one run. Ours is the public fit(), with standard errors.

Usage: python benchmarks/speed.py [--quick]    (--quick leaves out GPBoost's exact fit of the long series)
It needs the benchmarks extra. The R rows need Rscript with lavaan and OpenMx, and the real data.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from peers import celerite_fit, gpboost_fit, r_fit
from studies import FIT_I, FIT_II, STUDY_I, STUDY_II, machine, print_table, reference_case, simulated, timed

import semlgp

AGREEMENT = 0.01


def row(
    work: str, peer: str, ours: tuple[float, Any], theirs: tuple[float, float], same_model: bool = True
) -> list[str]:
    gap = ours[1].loglik - theirs[1]
    agreement = "other model" if not same_model else f"{gap:+.4f}" + (" DISAGREE" if abs(gap) > AGREEMENT else "")
    return [work, peer, f"{ours[0]:.3g}", f"{theirs[0]:.3g}", f"{theirs[0] / ours[0]:,.1f}", agreement]


def simulated_rows(quick: bool) -> Iterator[list[str]]:
    for persons, occasions in ((100, 100), (20, 1000)):
        data, work = simulated(STUDY_I, persons, occasions), f"Study I, {persons} x {occasions:,}"
        ours, peer = timed(partial(semlgp.fit, FIT_I, data)), partial(gpboost_fit, data, data["y"].to_numpy())
        if occasions == 100 or not quick:
            yield row(work, "GPBoost, exact", ours, timed(peer))
        if occasions > 100:
            yield row(work, "GPBoost, Vecchia", ours, timed(partial(peer, approximation="vecchia")), same_model=False)
    data = simulated(STUDY_I.replace("se,", "exp,"), 1000, 1000)
    ours = timed(partial(semlgp.fit, "y ~ gp(exp)", data))
    yield row("`exp`, 1,000 x 1,000", "celerite2, L-BFGS-B", ours, timed(partial(celerite_fit, data)))
    data = simulated(STUDY_II, 100)
    theirs = timed(partial(gpboost_fit, data, 1.0 * (data["y1"] > 0).to_numpy(), "bernoulli_probit"))
    for name, options in {"StEM, 100 + 200": {"burn_in": 100, "iterations": 200}, "EP": {"estimator": "ep"}}.items():
        ours = timed(partial(semlgp.fit, FIT_II, data, ordered=True, **options))
        yield row(f"Study II, five items, {name}", "GPBoost, one binary item", ours, theirs, same_model=False)


def real_rows() -> Iterator[list[str]]:
    peers = {"three_indicators_exp": "OpenMx", "lavaan_growth": "lavaan", "three_factor_sem": "lavaan"}
    peers["cross_lagged_latents"] = "OpenMx"
    for name in (*peers, "two_groups", "two_indicators_two_groups"):
        case = reference_case(name)
        if case is None:
            yield [name, "not run: no data", "", "", "", ""]
            continue
        model, path, options = case
        ours = timed(partial(semlgp.fit, model, pd.read_csv(path), **options))
        theirs = r_fit(name, path, model) if name in peers else None
        absent = f"{peers[name]} did not run" if name in peers else "none"
        # OpenMx transposes the drift in each step's noise, so with cross-lagged effects its likelihood is another.
        is_same = name != "cross_lagged_latents"
        yield row(name, peers[name], ours, theirs, is_same) if theirs else [name, absent, f"{ours[0]:.3g}", "", "", ""]


def main() -> int:
    rows = [*simulated_rows("--quick" in sys.argv), *real_rows()]
    print(machine())
    print_table(["work", "peer", "ours (s)", "peer (s)", "peer / ours", "our log-likelihood - theirs"], rows)
    return int(any("DISAGREE" in line[-1] for line in rows))


if __name__ == "__main__":
    sys.exit(main())
