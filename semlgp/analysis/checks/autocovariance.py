"""The observed autocovariance beside the model's."""

import numpy as np
import pandas as pd

from ...errors import DataError
from ...results.fitted import Fitted
from ..simulation.responses import draw

_REPLICATES, _MOST_ROWS, _LAG_BINS = 39, 25_000, 12


def autocovariances(fitted: Fitted) -> pd.DataFrame:
    """Each item's mean product of residuals by lag, in the data and in simulations from the fit."""
    panel = fitted.data("this plot")
    step = -(-len(panel.time) // _MOST_ROWS)
    panel = panel.select(np.arange(0, len(panel.ids), step))
    sample, person = fitted.model.sample(panel), panel.person
    reach = np.unique(np.geomspace(1, max(sample.counts.max() * 0.6, 1), 30).astype(int))
    first = np.concatenate([np.flatnonzero(person[:-k] == person[k:]) for k in reach])
    if not len(first) or fitted.model.coding.time is None:
        raise DataError("An autocovariance needs persons with several timed occasions. Use fit.residuals() instead.")
    second = first + np.concatenate([np.full(np.count_nonzero(person[:-k] == person[k:]), k) for k in reach])
    lags = panel.time[second] - panel.time[first]
    bins = np.searchsorted(np.unique(np.quantile(lags, np.linspace(0, 1, _LAG_BINS + 1)[1:-1] ** 1.5)), lags)
    replicates = [draw(fitted.model, fitted.theta, panel, fitted.results.seed + k + 1)[0] for k in range(_REPLICATES)]
    stack, frames = np.stack([panel.values, *replicates], axis=2), []
    basis = fitted.model.layout.basis.of_sample(sample, fitted.theta)
    for item, name in enumerate(fitted.model.coding.items):
        if fitted.model.graph.variables[name].per_person:
            continue
        seen, centred = ~np.isnan(panel.values[:, item]), stack[:, item]
        for rows in (seen & (sample.row_group == group) for group in range(len(fitted.theta))):
            orthogonal = np.linalg.qr(basis[rows])[0]
            centred[rows] -= orthogonal @ (orthogonal.T @ centred[rows])
        for pairs in (seen[first] & seen[second] & (bins == number) for number in range(bins.max() + 1)):
            if pairs.any():
                observed, *implied = (centred[first[pairs]] * centred[second[pairs]]).mean(axis=0)
                frames.append((name, lags[pairs].mean(), observed, np.mean(implied), min(implied), max(implied)))
    return pd.DataFrame(frames, columns=["item", "lag", "observed", "implied", "lower", "upper"])
