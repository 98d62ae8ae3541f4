"""Draws the pictures of docs/ideas.md and the README. Usage: python manual/pictures.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import semlgp

DOCS = Path(__file__).parent.parent / "docs"
GRID = pd.DataFrame({"id": np.repeat([1, 2, 3], 400), "time": np.tile(np.linspace(0, 5, 400), 3)})


def three_persons(name: str, terms: dict[str, str]) -> None:
    """A panel for each model, with the true curves of three persons."""
    rows = -(-len(terms) // 3)
    figure, grid = pyplot.subplots(rows, 3, figsize=(10, 2.3 * rows), sharey=True, layout="constrained")
    for axes, (title, model) in zip(grid.flat, terms.items()):
        data = semlgp.simulate(f"y ~ {model}; y ~~ 0.01*y", GRID, seed=3, curves=True)
        for (_, own), colour in zip(data.groupby("id"), ("#0072B2", "#D55E00", "#009E73")):
            axes.plot(own["time"], own["true_y"], color=colour, lw=1)
        axes.set(title=title, xlabel="Days", yticks=[])
        axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(DOCS / name, dpi=100)


def process(kernel: str, lengthscale: float, more: str = "") -> str:
    return f"gp({kernel}, variance=1, lengthscale={lengthscale}{more})"


if __name__ == "__main__":
    level = "random(1); y ~~ 6*var(1)"
    three_persons(
        "parts.png",
        {
            "Levels: random(1)": level,
            "A process: gp(exp)": process("exp", 0.3),
            "Both": f"{process('exp', 0.3)} + {level}",
        },
    )
    three_persons("lengthscales.png", {f"lengthscale={own}": process("exp", own) for own in (0.05, 0.5, 5)})
    kernels = {f"gp({kernel})": process(kernel, 0.5) for kernel in ("exp", "matern32", "se")}
    kernels["gp(periodic, period=1)"] = process("periodic", 1, ", period=1")
    kernels["gp(oscillator)"] = process("oscillator", 2, ", period=1")
    three_persons("kernels.png", kernels | {"gp(brownian)": "gp(brownian, variance=0.5)"})
    fit = semlgp.fit("negative_affect ~ gp(se) | group", semlgp.example_data("bpd"))
    fit.plot("curves", ids=["simulated-01", "simulated-47"]).savefig(DOCS / "curves.png")
