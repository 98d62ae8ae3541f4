"""Plots that check a fit: its items, its residuals, and StEM's chain."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..analysis.checks import misfit
from ..analysis.checks.autocovariance import autocovariances
from ..analysis.checks.residuals import residuals
from ..engine.likelihood.places import gather
from ..engine.starts.sample_moments import basis_means
from ..errors import ModelError
from ..results.fitted import Fitted
from ..results.moments import average_coefficients, occasion_covariance
from .figures import GREY, LINES, colour, literal, panels, time_label


def draw_items(fitted: Fitted, ax: Any) -> Any:
    """Category probabilities or the expected value, by the item's first latent variable, all else at its mean."""
    layout, coding, theta = fitted.model.layout, fitted.model.coding, fitted.theta
    items = [item for item in fitted.model.graph.observed if not item.kind.is_exact or item.is_indicator]
    if not items:
        raise ModelError(
            'plot("items") shows indicators and items that are not continuous, and this model has none. Try "curves".'
        )
    figure, grid = panels(len(items), width=3.6, height=2.8, ax=ax)
    coefficients = np.array([average_coefficients(fitted, group, own) for group, own in enumerate(theta)])
    means = np.einsum("gvc,gc->gv", coefficients, basis_means(fitted.descriptives.basis_root))
    sds = np.sqrt([occasion_covariance(fitted, group).diagonal() for group in range(len(theta))])
    for axes, item in zip(grid, items):
        source = misfit.carrier_of(item)
        row, column = layout.index[item], layout.index[source]
        scale = np.linspace((means - 3 * sds)[:, column].min(), (means + 3 * sds)[:, column].max(), 200)
        expected = means[:, [row]] + layout.paths.total_effects(theta)[:, row, [column]] * (scale - means[:, [column]])
        own, white = (
            theta[:, None, layout.places(item.kind_parameters)],
            gather(theta, layout.paths.white)[:, row, [row]],
        )
        lines = item.kind.response_curves(expected, white, own).mT
        groups = fitted.model.group_labels if not np.allclose(lines, lines[0]) else [""]
        if item.kind.is_exact and fitted.panel is not None and not fitted.results.from_moments:
            answers = fitted.panel.values[:, coding.items.index(item.name)]
            # A straight line runs on beyond the ends of the scale, where no answer can be.
            lines = np.where((lines < np.nanmin(answers)) | (lines > np.nanmax(answers)), np.nan, lines)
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


def draw_residuals(fitted: Fitted, ax: Any) -> Any:
    frame, responses = autocovariances(fitted), residuals(fitted, "response")
    scores = responses["one_step"]
    figure, grid = panels(frame["item"].nunique() + 1, ax=ax)
    for axes, (item, own) in zip(grid, frame.groupby("item", sort=False)):
        axes.fill_between(
            own["lag"], own["lower"], own["upper"], color=colour(0), alpha=0.25, lw=0, label="95% of simulations"
        )
        axes.plot(own["lag"], own["implied"], color=colour(0), label="Implied")
        axes.plot(own["lag"], own["observed"], "o", color=colour(1), ms=4, label="Observed")
        axes.set(xlabel=time_label(fitted.model.coding, is_lag=True), ylabel="Autocovariance", title=literal(item))
        _advise(
            axes, misfit.of_item(fitted.model.graph.variables[str(item)], own, responses[responses["item"] == item])
        )
        if own["lag"].min() > 0 and own["lag"].max() > 20 * own["lag"].min():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params(which="minor", labelbottom=False)
    shares = (np.arange(min(len(scores), 500)) + 0.5) / min(len(scores), 500)
    grid[-1].axline((0, 0), slope=1, color=colour(0))
    grid[-1].plot(ndtri(shares), np.quantile(scores, shares), "o", color=colour(1), ms=2)
    grid[-1].set(xlabel="Normal quantile", ylabel="One-step residual", title="All items")
    _advise(grid[-1], misfit.of_tails(scores))
    return figure


def _advise(axes: Any, text: str) -> None:
    """In room made for it at the top."""
    if text:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.22 * (high - low))
        axes.text(0.03, 0.99, literal(text), transform=axes.transAxes, va="top", fontsize=8, color=colour(1))


def draw_trace(fitted: Fitted, ax: Any) -> Any:
    results, entries = fitted.results, fitted.model.table.free
    if results.trace is None:
        raise ModelError('plot("trace") shows the StEM chain, and this fit did not use StEM.')
    figure, grid = panels(len(entries), 4, 3.0, 1.7, ax)
    for axes, entry, values, estimate in zip(grid, entries, results.trace.T, results.free):
        axes.axvspan(0, results.burn_in, color=GREY, alpha=0.15, lw=0, label="Burn-in")
        axes.plot(values, color=colour(0), lw=0.5)
        axes.axhline(estimate, color=colour(1), lw=1, label="Estimate")
        axes.set_title(literal(entry.name), fontsize=9)
        axes.set_xlabel("Iteration", fontsize=8)
    return figure
