"""The plots of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..analysis.checks.autocovariance import autocovariances
from ..analysis.checks.residuals import residuals
from ..analysis.curves import population
from ..analysis.curves.prediction import predict
from ..analysis.curves.requests import find_persons
from ..data.panel import Panel
from ..engine.likelihood.places import gather
from ..engine.starts.sample_moments import basis_means
from ..errors import ModelError, check_choice
from ..model.graph import Variable
from ..results.fitted import Fitted
from ..results.moments import average_coefficients, occasion_covariance
from ..results.options import as_list
from .figures import GREY, LINES, colour, legend_below, literal, panels
from .lagged_plots import draw_lagged, draw_networks
from .paths import draw_paths
from .person_plot import draw_person_effects

_PERSONS_SHOWN, _MOST_PANELS = 6, 48


def plot(fitted: Fitted, kind: str, ids: Any, lag: Any) -> Any:
    plots = _PLOTS | {
        "curves": partial(_curves, ids=ids),
        "persons": partial(draw_person_effects, ids=ids),
        "network": partial(draw_networks, lag=lag),
    }
    check_choice("kind", kind, sorted(plots))
    if kind != "network" and lag is not None:
        raise ModelError('lag is that of plot("network"), and has no meaning here.')
    if kind not in ("curves", "persons") and ids is not None:
        raise ModelError('ids chooses the persons of plot("curves") or plot("persons"), and has no meaning here.')
    if kind in ("curves", "mean", "kernel") and fitted.model.coding.time is None:
        raise ModelError(f'plot("{kind}") is drawn over time, and this fit has no time column. Try "path" or "items".')
    figure = plots[kind](fitted)
    legend_below(figure)
    return figure


def _time_label(fitted: Fitted, is_lag: bool = False) -> str:
    coding = fitted.model.coding
    if coding.clock.kind == "numbers":
        return literal(f"Lag in {coding.time}" if is_lag else coding.time)
    return f"Lag ({coding.clock.unit}s)" if is_lag else f"Time ({coding.clock.describe()})"


def _curves(fitted: Fitted, ids: Any) -> Any:
    panel, variables = fitted.data("this plot"), population.curve_variables(fitted)
    variables = [variable for variable in variables if variable.latent or not variable.is_indicator]
    if ids is None:
        # The first persons of each group in turn.
        rank = pd.Series(panel.group).groupby(panel.group).cumcount().to_numpy()
        persons = np.argsort(rank, kind="stable")[: _PERSONS_SHOWN if len(variables) < 3 else 3]
    else:
        persons = find_persons(panel, list(dict.fromkeys(as_list(ids))))
    if not 0 < len(persons) * len(variables) <= _MOST_PANELS:
        raise ModelError(f"A figure holds from 1 to {_MOST_PANELS} panels. Pass fewer ids at a time.")
    curves = predict(fitted, panel, _plot_times(fitted, panel, persons), None, 0.95)
    figure, grid = panels(len(persons) * len(variables), max(2, len(variables)), 5.2, 2.3, sharey=len(variables) == 1)
    for axes, (person, variable) in zip(grid, ((person, variable) for person in persons for variable in variables)):
        own = curves[(curves["id"] == panel.ids[person]) & (curves["latent"] == variable.name)]
        axes.fill_between(own["time"], own["lower"], own["upper"], color=colour(0), alpha=0.25, lw=0, label="95% band")
        axes.plot(own["time"], own["mean"], color=colour(0), lw=1.2, label="Posterior mean")
        _responses(axes, fitted, panel, person, variable)
        group = fitted.model.group_labels[panel.group[person]]
        axes.set_title(
            literal(f"{panel.ids[person]}" + (f" ({fitted.model.coding.group}: {group})" if group else "")), fontsize=10
        )
        axes.set(xlabel=_time_label(fitted), ylabel=literal(variable.name))
    return figure


def _plot_times(fitted: Fitted, panel: Panel, persons: np.ndarray) -> pd.DataFrame:
    """The observed times, and a fine grid between them unless a covariate is unknown there."""
    coding, frames = fitted.model.coding, []
    for person in persons:
        seen = panel.time[panel.rows_of(np.array([person]))]
        grid = np.linspace(seen[0], seen[-1], 500) if set(panel.covariates) <= set(coding.person_level) else seen
        frames.append(pd.DataFrame({"id": panel.ids[person], "time": np.union1d(seen, grid)}))
    return pd.concat(frames)


def _responses(axes: Any, fitted: Fitted, panel: Panel, person: int, variable: Variable) -> None:
    """Each item, put on the variable's scale. An ordinal answer stands amid its interval, and a count as its log."""
    layout, theta, rows = fitted.model.layout, fitted.theta[panel.group[person]], panel.rows_of(np.array([person]))
    items = (
        [loading.variable for loading in variable.loadings if not loading.variable.latent]
        if variable.latent
        else [variable]
    )
    for number, item in enumerate(items):
        index = fitted.model.coding.items.index(item.name)
        own, reach = theta[layout.kind_parameters(index)], np.array(float(not item.kind.has_scale))
        values = item.kind.typical_values(panel.values[rows, index], own, reach)
        if variable.latent:
            loading = theta[layout.paths.edges[layout.index[item], layout.index[variable]]]
            intercept = theta[layout.places(own.intercept for own in filter(None, (item, item.part)))].sum()
            values = (values - intercept) / (loading or np.nan)
        label = f"{item.name} (rescaled)" if variable.needs_scale else item.name
        label = f"log({item.name} + 0.5)" + " (rescaled)" * variable.latent if item.kind.is_count else label
        style = {"marker": "os^vD"[number % 5], "color": colour(1 + number % 6), "ms": 2.5, "mew": 0, "alpha": 0.8}
        axes.plot(panel.time[rows], values, ls="", label=literal(label), **style)


def _banded(fitted: Fitted, frames: list[tuple[pd.DataFrame, str, str]], axis: str, xlabel: str) -> Any:
    """A panel for each curve of each frame, with a line and a band for each group."""
    parts = [
        (name, own, value, ylabel)
        for frame, value, ylabel in frames
        for name, own in frame.groupby("latent", sort=False)
    ]
    figure, grid = panels(len(parts))
    for axes, (name, own, value, ylabel) in zip(grid, parts):
        for index, (group, line) in enumerate(own.groupby("group", sort=False)):
            label = literal(f"{fitted.model.coding.group}: {group}") if group else None
            axes.fill_between(line[axis], line["lower"], line["upper"], color=colour(index), alpha=0.2, lw=0)
            axes.plot(line[axis], line[value], color=colour(index), ls=LINES[index % len(LINES)], label=label)
        axes.set(xlabel=xlabel, ylabel=f"{ylabel} (95% interval)", title=literal(name))
        if axis == "lag":
            axes.axhline(0, color=GREY, lw=0.6)
    return figure


def _mean(fitted: Fitted) -> Any:
    return _banded(fitted, [(population.mean_curve(fitted, None, 0.95), "mean", "Mean")], "time", _time_label(fitted))


def _kernel(fitted: Fitted) -> Any:
    frames = [(population.autocorrelation(fitted, None, 0.95), "autocorrelation", "Autocorrelation")]
    if len(population.curve_variables(fitted)) > 1:
        crossed = population.cross_correlation(fitted, 0.95)
        frames.append(
            (crossed[crossed["latent"].isin(crossed["latent"].unique()[:15])], "correlation", "Cross-correlation")
        )
    return _banded(fitted, frames, "lag", _time_label(fitted, is_lag=True))


def _items(fitted: Fitted) -> Any:
    """Category probabilities or the expected value, by the item's first latent variable, all else at its mean."""
    layout, coding, theta = fitted.model.layout, fitted.model.coding, fitted.theta
    items = [item for item in fitted.model.graph.observed if not item.kind.is_exact or item.is_indicator]
    if not items:
        raise ModelError(
            'plot("items") shows indicators and items that are not continuous, and this model has none. Try "curves".'
        )
    figure, grid = panels(len(items), width=3.6, height=2.8)
    coefficients = np.array([average_coefficients(fitted, group, own) for group, own in enumerate(theta)])
    means = np.einsum("gvc,gc->gv", coefficients, basis_means(fitted.descriptives.basis_root))
    sds = np.sqrt([occasion_covariance(fitted, group).diagonal() for group in range(len(theta))])
    for axes, item in zip(grid, items):
        source = next((edge.source for edge in item.parents if edge.source and edge.source.latent), item)
        row, column = layout.index[item], layout.index[source]
        scale = np.linspace((means - 3 * sds)[:, column].min(), (means + 3 * sds)[:, column].max(), 200)
        expected = means[:, [row]] + layout.paths.total_effects(theta)[:, row, [column]] * (scale - means[:, [column]])
        own, white = (
            theta[:, None, layout.places(item.kind_parameters)],
            gather(theta, layout.paths.white)[:, row, [row]],
        )
        lines = item.kind.response_curves(expected, white, own).mT
        groups = fitted.model.group_labels if not np.allclose(lines, lines[0]) else [""]
        for group, name in enumerate(groups):
            for index, (line, category) in enumerate(zip(lines[group], coding.categories.get(item.name, [""]))):
                label = ", ".join(
                    filter(None, (category and f"category {category}", name and f"{coding.group}: {name}"))
                )
                axes.plot(
                    scale,
                    line,
                    color=colour(index if category else group),
                    ls=LINES[group % 4],
                    label=literal(label),
                )
        xlabel = source.name if source.latent else f"Curve of {source.name}"
        axes.set(xlabel=literal(xlabel), ylabel=item.kind.response_label, title=literal(item.name))
    return figure


def _residuals(fitted: Fitted) -> Any:
    frame, scores = autocovariances(fitted), residuals(fitted, "response")["one_step"]
    figure, grid = panels(frame["item"].nunique() + 1)
    for axes, (item, own) in zip(grid, frame.groupby("item", sort=False)):
        axes.fill_between(
            own["lag"], own["lower"], own["upper"], color=colour(0), alpha=0.25, lw=0, label="95% of simulations"
        )
        axes.plot(own["lag"], own["implied"], color=colour(0), label="Implied")
        axes.plot(own["lag"], own["observed"], "o", color=colour(1), ms=4, label="Observed")
        axes.set(xlabel=_time_label(fitted, is_lag=True), ylabel="Autocovariance", title=literal(item))
        if own["lag"].min() > 0 and own["lag"].max() > 20 * own["lag"].min():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
    shares = (np.arange(min(len(scores), 500)) + 0.5) / min(len(scores), 500)
    grid[-1].axline((0, 0), slope=1, color=colour(0))
    grid[-1].plot(ndtri(shares), np.quantile(scores, shares), "o", color=colour(1), ms=2)
    grid[-1].set(xlabel="Normal quantile", ylabel="One-step residual", title="All items")
    return figure


def _trace(fitted: Fitted) -> Any:
    results, entries = fitted.results, fitted.model.table.free
    if results.trace is None:
        raise ModelError('plot("trace") shows the StEM chain, and this fit did not use StEM.')
    figure, grid = panels(len(entries), 4, 3.0, 1.7)
    for axes, entry, values, estimate in zip(grid, entries, results.trace.T, results.free):
        axes.axvspan(0, results.burn_in, color=GREY, alpha=0.15, lw=0, label="Burn-in")
        axes.plot(values, color=colour(0), lw=0.5)
        axes.axhline(estimate, color=colour(1), lw=1, label="Estimate")
        axes.set_title(literal(entry.name), fontsize=9)
        axes.set_xlabel("Iteration", fontsize=8)
    return figure


def _path(fitted: Fitted) -> Any:
    """A value that differs between groups is given for each, in order."""
    table = fitted.model.table
    values = dict(zip(table.entries, table.entry_values(fitted.results.free)))
    return draw_paths(table.graph, {p: [values[entry] for entry in entries] for p, entries in table.entries_of.items()})


_PLOTS: dict[str, Callable[[Fitted], Any]] = {
    "mean": _mean,
    "kernel": _kernel,
    "lagged": lambda fitted: draw_lagged(fitted, _time_label(fitted, is_lag=True)),
    "items": _items,
    "residuals": _residuals,
    "trace": _trace,
    "path": _path,
}
