"""Models in which persons differ: coverage, the two-step habit, held-out responses, and speed beside JAGS.

Usage: python benchmarks/persons.py [--replications N] [--jobs N] PART ...
The parts are coverage, ordinal, held-out, speed and jags. The last three need the real data; jags also needs JAGS.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scaling import measure
from studies import SHARED, machine, print_table, reference_case, timed

import semlgp
from semlgp.engine.stem.convergence import monte_carlo_error
from semlgp.fitting.binding import bind
from semlgp.results.options import Options

PERSONS = """level ~~ 1*level + 0.15*swing; swing ~~ 0.5*swing; swing ~ 0.4*arm
    outcome ~ 0.4*level + 0.6*swing; outcome ~~ 0.6*outcome"""
CONTINUOUS = """y ~ 3*rv(level)*1 + gp(exp, variance=0.7*rv(swing), lengthscale=1*rv(inertia)); y ~~ 0.5*rv(noise)*y
    inertia ~~ 0.8*inertia; noise ~~ 0.4*noise + 0.15*swing; """
ORDINAL = """f =~ a + 0.8*b; f ~ rv(level)*1 + gp(exp, variance=1.5*rv(swing), lengthscale=1)
    a | -0.5*t1 + 0.7*t2 + 1.8*t3; b | -1*t1 + 0.3*t2 + 1.4*t3; """
SETTINGS = {
    "coverage": (
        CONTINUOUS,
        "y ~ rv(level)*1 + gp(exp, variance=rv(swing), lengthscale=rv(inertia)); y ~~ rv(noise)*y",
    ),
    "ordinal": (ORDINAL, "f =~ a + b; f ~ rv(level)*1 + gp(exp, variance=rv(swing))"),
}
OWN = "{0} ~ rv(level)*1 + gp(exp, variance=rv(swing), lengthscale=rv(inertia)); {0} ~~ rv(noise)*{0}"
ALIKE = "{0} ~ gp(exp) + random(1)"


def options(truth: str, estimator: str) -> dict[str, object]:
    return {"n_jobs": 1} | ({"ordered": ["a", "b"], "estimator": estimator} if "|" in truth else {})


def replicate(part: str, estimator: str, seed: int) -> tuple[pd.DataFrame, pd.Series, dict[str, float]]:
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    truth, model = SETTINGS[part]
    schedule = semlgp.design(100, 14, 5, seed=seed)
    data = semlgp.simulate(truth + PERSONS, schedule.assign(arm=schedule["id"] % 2), seed, curves=True)
    fit = semlgp.fit(model + "; swing ~ arm; outcome ~ level + swing", data, seed=seed, **options(truth, estimator))
    persons, effects, covered = data.groupby("id").first(), fit.person_effects().set_index(["name", "id"]), {}
    table, typical = fit.parameter_estimates().query("free"), written(truth + PERSONS, data)
    for name, rv in zip(effects.index.unique("name"), ("level", "swing", "inertia", "noise")):
        deviation, base = persons[f"true_{rv}"], typical.get(name, 0.0)
        own = base * np.exp(deviation) if "~~" in name else base + deviation
        covered[name] = own.between(effects.loc[name, "lower"], effects.loc[name, "upper"]).mean()
    table["truth"] = [typical.get(name, typical.get(f"{row.rhs}~~{row.lhs}", 0.0)) for name, row in table.iterrows()]
    others = {"converged": fit.converged} | (two_step(data) if part == "coverage" else {})
    return table, pd.Series(covered), others


def written(truth: str, data: pd.DataFrame) -> dict[str, float]:
    """The values that the model's text gives, by name."""
    table = bind(truth, data, Options()).model.table
    return {entry.name: entry.value or 0.0 for entry in table.entries}


def two_step(data: pd.DataFrame) -> dict[str, float]:
    """The outcome on each person's own mean and log variance, which is twice their log SD."""
    persons = data.groupby("id").agg(mean=("y", "mean"), variance=("y", "var"), outcome=("outcome", "first"))
    columns = np.column_stack([np.ones(len(persons)), persons["mean"], np.log(persons["variance"])])
    slopes, (squares,) = np.linalg.lstsq(columns, persons["outcome"])[:2]
    error = np.sqrt(squares / (len(persons) - 3) * np.linalg.inv(columns.T @ columns)[2, 2])
    explained = np.corrcoef(columns @ slopes, persons["outcome"])[0, 1] ** 2
    truth = data.groupby("id")["true_swing"].first()
    return {
        "two-step slope": slopes[2],
        "two-step covers": abs(slopes[2] - 0.6) < 1.985 * error,
        "two-step standardized": slopes[2] * columns[:, 2].std() / persons["outcome"].std(),
        "true standardized": 0.6 * truth.std(ddof=0) / persons["outcome"].std(),
        "two-step R2": explained,
    }


def coverage(part: str, replications: int, jobs: int, estimator: str) -> None:
    runs = Parallel(jobs)(delayed(replicate)(part, estimator, seed) for seed in range(replications))
    tables = pd.concat([table for table, _, _ in runs])
    # A parameter on a boundary has no interval, and counts as a miss.
    tables["covers"] = tables["truth"].between(tables["ci_lower"], tables["ci_upper"]) * 100.0
    summary = tables.groupby("name", sort=False).agg(
        truth=("truth", "first"), mean=("est", "mean"), sd=("est", "std"), se=("se", "mean"), covers=("covers", "mean")
    )
    print(summary.round(3).to_string(), f"\nMean coverage {summary['covers'].mean():.1f}")
    print("person_effects():", (100 * pd.DataFrame([own for _, own, _ in runs]).mean()).round(1).to_dict())
    print(pd.DataFrame([others for _, _, others in runs]).mean().round(3).to_dict())


def held_out(jobs: int) -> None:
    """A fifth of each person's responses are predicted from the rest."""
    data, rows = pd.read_csv(SHARED / "data" / "mindfulness_ema.csv"), []
    for item in ("happy", "relaxed", "satisfied", "excited"):
        own = data.dropna(subset=item).sample(frac=1, random_state=0)
        is_held = own.groupby("id").cumcount() % 5 == 0
        row, held = [item], own[is_held].sort_values(["id", "day"])
        for model in (ALIKE, OWN):
            fit = semlgp.fit(model.format(item), own[~is_held], time="day", n_jobs=jobs)
            curves, noise = fit.predict(times=held[["id", "day"]]), fit.parameter_estimates()["est"][f"{item}~~{item}"]
            if model is OWN:
                effects = fit.person_effects().set_index(["name", "id"])["estimate"]
                noise = effects[f"{item}~~{item}"][held["id"]].to_numpy()
            inside = np.abs(held[item].to_numpy() - curves["mean"]) < 1.96 * np.sqrt(curves["sd"] ** 2 + noise)
            shares = inside.groupby(curves["id"]).mean()
            row += [f"{100 * inside.mean():.1f}", f"{(shares < 0.8).sum()}", f"{100 * shares.min():.0f}"]
        rows.append(row)
    columns = ("covered, %", "persons under 80%", "worst person, %")
    print_table(["item", *(f"{kind}: {column}" for kind in ("alike", "rv()") for column in columns)], rows)


def speed() -> None:
    model, path, given = reference_case("own_dynamics") or ()
    data, rows = pd.read_csv(path), []
    base = timed(partial(semlgp.fit, ALIKE.format("happy"), data, **given))[0]
    works = {"own_dynamics": model, "`rv(level)*1` in place of `random(1)`": "happy ~ gp(exp) + rv(level)*1"}
    for name, text in works.items():
        seconds = timed(partial(semlgp.fit, text, data, **given), 20.0 if text is model else 3.0)[0]
        rows.append([name, f"{seconds:.2f} s", f"{seconds / base:.1f} times `random(1)`, which takes {base:.2f} s"])
    truth = CONTINUOUS + "level ~~ 1*level; swing ~~ 0.5*swing"
    small = measure(truth, OWN.format("y"), 100, 72)
    for name, size in {"persons": (1000, 72), "occasions": (100, 720)}.items():
        large = measure(truth, OWN.format("y"), *size)
        growth = f"{large[0] / small[0]:.1f} times the time of 100 x 72, and {large[1] / small[1]:.1f} times the memory"
        rows.append([f"Ten times the {name}", f"{large[0]:.1f} s", growth])
    print_table(["work", "time", "ratio"], rows)


JAGS_MODEL = """model {
  for (i in 1:persons) {
    own[i, 1:4] ~ dmnorm(typical, precision)
    state[first[i]] ~ dnorm(0, exp(-own[i, 2]))
    for (t in (first[i] + 1):last[i]) {
      kept[t] <- exp(-(time[t] - time[t - 1]) / exp(own[i, 3]))
      state[t] ~ dnorm(kept[t] * state[t - 1], exp(-own[i, 2]) / (1 - kept[t]^2))
    }
    for (t in first[i]:last[i]) { y[t] ~ dnorm(own[i, 1] + state[t], exp(-own[i, 4])) }
  }
  for (k in 1:4) { typical[k] ~ dnorm(0, 1.0E-4) }
  precision ~ dwish(scale, 5)
}"""


def jags(persons: int = 25, iterations: int = 6000) -> None:
    """One chain, of which a third is burn-in. The time is scaled to 100 effective draws of each typical value."""
    data = pd.read_csv(SHARED / "data" / "mindfulness_ema.csv").dropna(subset="happy")
    data = data[data["id"].isin(data["id"].unique()[:persons])].sort_values(["id", "day"])
    last = data.groupby("id").size().cumsum().to_numpy()
    arrays = {
        "persons": [persons],
        "first": np.append(0, last[:-1]) + 1,
        "last": last,
        "time": data["day"],
        "y": data["happy"],
    }
    # The chain moves each person's level so slowly that it needs to start there.
    starts = np.append(data.groupby("id")["happy"].mean(), np.repeat([5, 0, 5], persons))
    matrix = "structure(c({}), .Dim = c({}, 4))".format
    texts = {
        "model.bug": JAGS_MODEL,
        "data.R": "".join(f"{name} <- c({', '.join(map(str, own))})\n" for name, own in arrays.items())
        + f"scale <- {matrix(', '.join(map(str, np.diag([200, 1, 1, 1]).ravel())), 4)}\n",
        "start.R": f"own <- {matrix(', '.join(map(str, starts)), persons)}\n"
        'typical <- c(60, 5, 0, 5)\n.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- 1\n',
        "run.cmd": 'model in "model.bug"\ndata in "data.R"\ncompile\nparameters in "start.R"\ninitialize\n'
        f"adapt {iterations // 3}\nmonitor typical\nupdate {2 * iterations // 3}\ncoda *\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            Path(folder, name).write_text(text)
        start = time.perf_counter()
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
        seconds, draws = time.perf_counter() - start, np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(4, -1).T
    effective = (draws.var(axis=0) / monte_carlo_error(draws) ** 2).min()
    ours, fit = timed(partial(semlgp.fit, OWN.format("happy"), data, time="day", n_jobs=1))
    names = ["happy~1", "happy~~exp.variance", "happy~~exp.lengthscale", "happy~~happy"]
    print(f"JAGS, {persons} persons: {seconds:.0f} s for {iterations} iterations and {effective:.0f} effective draws")
    print(f"For 100 effective draws: {seconds * (1 + 200 / effective) / 3:.0f} s. Ours, on one core: {ours:.1f} s")
    print("JAGS:", np.append(draws[:, 0].mean(), np.exp(draws[:, 1:].mean(axis=0))).round(2))
    print("Ours:", fit.parameter_estimates()["est"][names].round(2).tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*SETTINGS, "held-out", "speed", "jags"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--estimator", default="stem", help="for ordinal items")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", semlgp.SemlgpWarning)
    print(machine())
    for part in arguments.parts:
        if part in SETTINGS:
            coverage(part, arguments.replications, arguments.jobs, arguments.estimator)
        else:
            {"held-out": partial(held_out, arguments.jobs), "speed": speed, "jags": jags}[part]()


if __name__ == "__main__":
    main()
