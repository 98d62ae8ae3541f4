"""Each person's curves: the posterior at any times, at the estimated parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...data.assemble import assemble, read_ids
from ...data.frames import Frame
from ...data.panel import Coding, Panel
from ...data.values import label_of
from ...engine.likelihood.exact import Likelihood
from ...engine.likelihood.expectation_propagation import EPLikelihood
from ...engine.likelihood.places import gather
from ...engine.likelihood.posterior import process_posterior, underlying_draws
from ...engine.likelihood.random_streams import Purpose
from ...engine.likelihood.threads import single_threaded_blas
from ...errors import DataError, listing, warn
from ...results.fitted import Fitted
from ...results.moments import curve_noise_weights, mean_coefficients
from ...results.options import as_list
from ...results.reference_distributions import critical_value
from .population import check_extrapolation, curve_variables
from .requests import Request, as_frame, find_persons, id_column, interleave, is_frame, read_request, time_column

_CHAINS = 100
_PREDICTIONS_AT_ONCE = 20_000


def panel_for(fitted: Fitted, data: Any, times: Any) -> Panel:
    """The fitted persons or those of `data`, and any others that a frame of times names."""
    coding = fitted.model.coding
    panel = fitted.data("predict()") if data is None else _read_persons(Frame(data, coding.id or "id"), coding)
    frame = Frame(times) if is_frame(times) else None
    column = id_column(frame, coding) if frame else None
    if frame is None or column is None or coding.id is None:
        return panel
    places, ids = read_ids(column)
    is_new = np.append(~np.isin([*map(label_of, ids)], [*map(label_of, panel.ids)]), False)[places]
    if not is_new.any():
        return panel
    rows = {name: frame.column(name) for name in [*coding.covariates, *filter(None, [coding.group])]}
    rows |= {coding.id: column, coding.time or "time": time_column(frame, coding)}
    return panel.followed_by(_read_persons(Frame(pd.DataFrame(rows)[is_new]), coding))


def _read_persons(frame: Frame, coding: Coding) -> Panel:
    has_items = any(frame.match(item) for item in coding.items)
    assembled = assemble(frame, coding if has_items else replace(coding, items=[]))
    warn(assembled.warnings)
    if has_items:
        return assembled.panel
    warn([f"No responses were given for {listing(assembled.panel.ids, 5)}, so they get the population curve."])
    return replace(assembled.panel, values=np.full((len(assembled.source_rows), len(coding.items)), np.nan))


def shown_order(fitted: Fitted, panel: Panel) -> np.ndarray:
    """The persons by id. Without an id column that is the order of the user's rows, which the panel does not keep."""
    return np.argsort(panel.ids) if fitted.model.coding.id is None else np.arange(len(panel.ids))


def predict(fitted: Fitted, panel: Panel, times: Any, ids: Any, level: float) -> pd.DataFrame:
    critical = float(critical_value(level))
    persons = shown_order(fitted, panel) if ids is None else find_persons(panel, list(dict.fromkeys(as_list(ids))))
    request = read_request(fitted.model, panel, times, persons)
    if not len(request.time):
        raise DataError("Nothing is left to predict: ids and times have no person in common.")
    check_extrapolation(fitted, request.time)
    names = [variable.name for variable in curve_variables(fitted)]
    results = np.empty((4, len(request.time), len(names)))
    counts = np.bincount(request.person)
    batch = ((np.cumsum(counts) - counts) // _PREDICTIONS_AT_ONCE)[request.person]
    with single_threaded_blas():
        for number in np.unique(batch):
            asked = np.flatnonzero(batch == number)
            means, sd = _conditionals(fitted, panel, request.select(asked))
            mean, spread = means.mean(axis=0), np.sqrt(sd**2 + means.var(axis=0))
            bounds = [_mixture_quantile(means, sd, mean + z * spread, z) for z in (-critical, critical)]
            results[:, asked] = mean, spread, *bounds
    return as_frame(panel, request, names, dict(zip(("mean", "sd", "lower", "upper"), results)))


def _conditionals(fitted: Fitted, panel: Panel, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The curves' means given each draw of y* (draws x predictions x curves), and their sd, which all share."""
    model, theta = fitted.model, fitted.theta
    persons, person = np.unique(request.person, return_inverse=True)
    chosen = panel.select(persons)
    row = np.where(request.row < 0, -1, request.row - panel.offsets[request.person] + chosen.offsets[person])
    merged, source, places = interleave(chosen, replace(request, person=person, row=row))
    likelihood = model.likelihood(merged, fitted.threads)
    reader = _Reader(fitted, likelihood, places)
    probed = np.bincount(places, minlength=len(source)) > 0
    processes, covariance = process_posterior(likelihood, theta, probed)
    sd = reader.sd(covariance)
    if not isinstance(likelihood, EPLikelihood):
        return reader.mean(processes, merged.values)[None], sd
    sampler = likelihood.on(model.sample(chosen), fitted.threads)
    sampler.seed(fitted.results.seed, Purpose.CURVES, persons)
    means = []
    for draw in underlying_draws(sampler, theta, _CHAINS):
        likelihood.site_mean[source >= 0] = draw[source[source >= 0]]
        means.append(reader.mean(process_posterior(likelihood, theta, None)[0], likelihood.site_mean))
    return np.array(means), sd


class _Reader:
    """At each asked row: curve = constant + on_processes . g + on_items . y + independent noise.

    The items enter because they reveal part of a latent variable's white noise at their own occasion.
    """

    def __init__(self, fitted: Fitted, likelihood: Likelihood, places: np.ndarray) -> None:
        layout, sample, self.places = likelihood.layout, likelihood.sample, places
        targets = [layout.index[variable] for variable in curve_variables(fitted)]
        group, pattern = sample.row_group[places], sample.pattern[places]
        basis = layout.basis.with_rates(sample.basis[places], sample.time[places], fitted.theta[group])
        self.constant, self.noise = np.empty((2, len(places), len(targets)))
        self.on_processes = np.empty((len(places), len(targets), len(layout.carriers)))
        self.on_items = np.zeros((len(places), len(targets), len(layout.observed)))
        for number, first in zip(*np.unique(pattern, return_index=True)):
            theta, asked = fitted.theta[group[first]], pattern == number
            seen = np.flatnonzero(~np.isnan(sample.values[places[first]]))
            total, white = layout.paths.total_effects(theta), gather(theta, layout.paths.white)
            own, items = curve_noise_weights(layout, theta)[targets], total[layout.observed[seen]]
            noise = items @ white @ items.T
            scale = 1 / np.sqrt(np.where(noise.diagonal() > 0, noise.diagonal(), 1.0))
            scales = np.outer(scale, scale)
            slopes = own @ white @ items.T @ (np.linalg.pinv(noise * scales, hermitian=True) * scales)
            coefficients = mean_coefficients(layout, theta)
            self.constant[asked] = (
                basis[asked] @ (coefficients[targets] - slopes @ coefficients[layout.observed[seen]]).T
            )
            self.on_processes[asked] = (total[targets] - slopes @ items)[:, layout.carriers]
            self.on_items[np.ix_(asked, np.arange(len(targets)), seen)] = slopes
            self.noise[asked] = ((own - slopes @ items) @ white * (own - slopes @ items)).sum(axis=1)

    def mean(self, processes: np.ndarray, values: np.ndarray) -> np.ndarray:
        mean = self.constant + np.einsum("ntq,nq->nt", self.on_processes, processes[self.places])
        return (
            mean + np.einsum("ntp,np->nt", self.on_items, np.nan_to_num(values[self.places]))
            if self.on_items.any()
            else mean
        )

    def sd(self, covariance: np.ndarray) -> np.ndarray:
        variance = (self.on_processes @ covariance[self.places] * self.on_processes).sum(axis=2) + self.noise
        return np.sqrt(np.maximum(variance, 0.0))


def _mixture_quantile(means: np.ndarray, sd: np.ndarray, guess: np.ndarray, z: float) -> np.ndarray:
    """Of an equal mixture of normals with one sd, by Newton's method kept inside a shrinking bracket."""
    low, high = means.min(axis=0) + z * sd, means.max(axis=0) + z * sd
    quantile, scale = np.clip(guess, low, high), np.maximum(sd, 1e-9 * (high - low) + 1e-100)
    for _ in range(60 if len(means) > 1 else 0):
        standardized = (quantile - means) / scale
        excess = ndtr(standardized).mean(axis=0) - ndtr(z)
        if np.all((np.abs(excess) < 1e-6) | (high - low < 1e-9 * scale)):
            break
        density = np.exp(-(standardized**2) / 2).mean(axis=0) / (np.sqrt(2 * np.pi) * scale)
        low, high = np.where(excess < 0, quantile, low), np.where(excess < 0, high, quantile)
        step = quantile - excess / np.maximum(density, 1e-100)
        quantile = np.where(
            np.abs(excess) < 1e-6, quantile, np.where((low <= step) & (step <= high), step, (low + high) / 2)
        )
    return quantile
