"""Residuals, each person's fit, reliability, and the observed autocovariance beside the model's."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..engine.core.job import Task
from ..engine.expectation_propagation import EPLikelihood
from ..engine.likelihood import Likelihood
from ..engine.posterior import cell_predictions, underlying_draws
from ..engine.streams import Purpose, generator
from ..engine.threads import single_threaded_blas
from ..errors import DataError, check_choice
from .curves import predict, shown_order
from .fitted import Fitted
from .moments import mean_coefficients, occasion_covariance
from .population import curve_variables
from .simulation import draw

_REPLICATES, _MOST_ROWS, _LAG_BINS = 39, 25_000, 12


def residuals(fitted: Fitted, by: str) -> pd.DataFrame:
    check_choice("by", by, ("response", "person"))
    panel, cells = fitted.data("residuals()"), fitted.cells
    likelihood = fitted.model.likelihood(panel, fitted.threads)
    with_sites, order = not likelihood.is_exact, shown_order(fitted, panel)
    with single_threaded_blas():
        if with_sites:
            likelihood.evaluate(cells)
        task = Task.PROPAGATE if with_sites else Task.GRADIENT
        left_out = _standardize(fitted, likelihood, *cell_predictions(likelihood, cells, task, with_sites))
        if by == "person":
            return _person_fit(fitted, likelihood, left_out).iloc[order].reset_index(drop=True)
        ahead = _standardize(fitted, likelihood, *cell_predictions(likelihood, cells, Task.FORECAST, with_sites))
    rows = panel.rows_of(order)
    place, item = np.nonzero(~np.isnan(panel.values[rows]))
    row = rows[place]
    return pd.DataFrame(
        {
            "id": panel.ids[panel.person[row]],
            "time": panel.time[row],
            "item": np.array(fitted.model.coding.items, dtype=object)[item],
            "one_step": ahead[row, item],
            "leave_one_out": left_out[row, item],
        }
    )


def _standardize(fitted: Fitted, likelihood: Likelihood, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    layout, sample, cells = likelihood.layout, likelihood.sample, fitted.cells
    uniform, group = generator(fitted.results.seed, Purpose.RESIDUALS).random(mean.shape), sample.row_group
    columns = zip(layout.kinds, sample.values.T, mean.T, np.sqrt(variance).T, uniform.T)
    return np.column_stack(
        [
            kind.residuals(answers, group, cells[:, layout.thresholds_of(item)], *others)
            for item, (kind, answers, *others) in enumerate(columns)
        ]
    )


def _person_fit(fitted: Fitted, likelihood: Likelihood, left_out: np.ndarray) -> pd.DataFrame:
    """Each person's Mahalanobis distance, which is chi-square under the model. Ordinal items give a draw of y*."""
    panel, cells, layout, sample = fitted.data("residuals()"), fitted.cells, likelihood.layout, likelihood.sample
    values = panel.values
    if isinstance(likelihood, EPLikelihood):
        likelihood.seed(fitted.results.seed, Purpose.RESIDUALS, np.arange(sample.persons) + 1)
        *_, values = underlying_draws(likelihood, cells, chains=1)
    mean, variance = cell_predictions(likelihood, cells, Task.GRADIENT, with_sites=False)
    basis = layout.basis.of_sample(sample, cells)
    expected = np.einsum("npc,nc->np", mean_coefficients(layout, cells)[:, layout.observed][sample.row_group], basis)
    distance, count, squares = (
        np.bincount(panel.person, np.nansum(part, axis=1))
        for part in ((values - expected) * (values - mean) / variance, ~np.isnan(values), left_out**2)
    )
    return pd.DataFrame(
        {
            "id": panel.ids,
            "group": np.array(fitted.model.group_labels, dtype=object)[panel.group],
            "mean_square": squares / count,
            "chisq": distance,
            "df": count.astype(int),
            "pvalue": chdtrc(count, distance),
        }
    )


def reliability(fitted: Fitted) -> pd.DataFrame:
    layout, panel, variables = fitted.model.layout, fitted.data("reliability()"), curve_variables(fitted)
    uncertainty = predict(fitted, panel, None, None, 0.95)["sd"].to_numpy().reshape(-1, len(variables)) ** 2
    rows, row_group = [], panel.group[panel.person[panel.rows_of(shown_order(fitted, panel))]]
    for group, (label, cells) in enumerate(zip(fitted.model.group_labels, fitted.cells)):
        covariance, total = occasion_covariance(fitted, group), layout.paths.total_effects(cells)
        for column, variable in enumerate(variables):
            index = layout.index[variable]
            variance = covariance[index, index] - (0 if variable.latent else cells[layout.paths.white[index, index]])
            measures, weights = [variable], np.zeros(len(layout.variables))
            while measures:
                measure = measures.pop()
                measures += [loading.variable for loading in measure.loadings]
                # The sum score takes each item in the direction of its loading.
                weights[layout.index[measure]] = 0 if measure.latent else np.sign(total[layout.index[measure], index])
            with np.errstate(all="ignore"):
                occasion = (weights @ total[:, index]) ** 2 * variance / (weights @ covariance @ weights)
                curve = 1 - uncertainty[row_group == group, column].mean() / variance
            rows.append((label, variable.name, occasion, curve))
    return pd.DataFrame(rows, columns=["group", "latent", "occasion", "curve"])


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
    replicates = [draw(fitted.model, fitted.cells, panel, fitted.results.seed + k + 1)[0] for k in range(_REPLICATES)]
    stack, frames = np.stack([panel.values, *replicates], axis=2), []
    basis = fitted.model.layout.basis.of_sample(sample, fitted.cells)
    for item, name in enumerate(fitted.model.coding.items):
        seen, centred = ~np.isnan(panel.values[:, item]), stack[:, item]
        for rows in (seen & (sample.row_group == group) for group in range(len(fitted.cells))):
            orthogonal = np.linalg.qr(basis[rows])[0]
            centred[rows] -= orthogonal @ (orthogonal.T @ centred[rows])
        for pairs in (seen[first] & seen[second] & (bins == number) for number in range(bins.max() + 1)):
            if pairs.any():
                observed, *implied = (centred[first[pairs]] * centred[second[pairs]]).mean(axis=0)
                frames.append((name, lags[pairs].mean(), observed, np.mean(implied), min(implied), max(implied)))
    return pd.DataFrame(frames, columns=["item", "lag", "observed", "implied", "lower", "upper"])
