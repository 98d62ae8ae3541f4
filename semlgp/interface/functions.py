"""The functions that users start from."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from ..analysis.comparison import cross_validation
from ..analysis.comparison.likelihood_ratio import compare
from ..analysis.comparison.measurement_invariance import invariance_steps
from ..analysis.simulation import responses
from ..errors import ModelError, listing, warn
from ..fitting.binding import bind
from ..fitting.estimation import estimate
from ..fitting.options import Options, options_of
from ..fitting.standard_errors import ALIKE
from ..model.builder import build_graph
from ..report import saving
from ..report.comparison import Comparison
from ..syntax.parser import parse_statements
from .fit import Fit
from .model_graph import ModelGraph


def _text(model: Any) -> Any:
    return str(model) if isinstance(model, ModelGraph) else model


def parse(model: str | ModelGraph) -> ModelGraph:
    """Read and check a model without data."""
    graph = build_graph(parse_statements(_text(model)))
    warn(graph.warnings)
    return ModelGraph(graph)


def fit(
    model: str | ModelGraph,
    data: Any,
    *,
    id: str | bool | None = None,
    time: str | None = None,
    ordered: Iterable[str] | bool | None = None,
    group: str | None = None,
    group_equal: Iterable[str] = (),
    group_partial: Iterable[str] = (),
    group_label: Iterable[Any] | None = None,
    std_lv: bool = False,
    estimator: str = "auto",
    se: str = "auto",
    bootstrap: int = 1000,
    burn_in: int | None = None,
    iterations: int | None = None,
    time_unit: str = "day",
    time_origin: str = "person",
    dayfirst: bool | None = None,
    timezone: str | None = None,
    missing_values: Iterable[Any] = (),
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to long-format data: a data frame or a file's path, with a row per person and occasion.

    id, time: the columns for person and time; by default those so named. `id=False` is one person's series.
    ordered: the ordinal items, or True for all. Ordered categoricals count by themselves.
    group, group_equal, group_partial, group_label, std_lv: as in lavaan.
    estimator: "ml" for continuous items; "stem" or the quicker, approximate "ep" if any is ordinal.
    se: "auto" is "jackknife" for a model with gp() and 10 persons in each group, or else "standard", which takes
        persons to be alike. There are also "robust", "bootstrap" (with `bootstrap` resamples of persons) and "none".
    burn_in, iterations: StEM's chain; by default chosen from the chain itself.
    time_unit, time_origin, dayfirst, timezone: how timestamps become numbers. Numeric time is used as it stands.
    missing_values: codes that mean missing, such as [-99].
    seed, n_jobs, progress: the random seed, the number of threads, and whether to show a progress bar.
    """
    given = dict(locals())
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    fitted = estimate(bind(_text(model), data, options), options)
    warn(fitted.results.warnings)
    return Fit(fitted)


def simulate(
    model: str | ModelGraph,
    design: Any,
    seed: int = 0,
    *,
    curves: bool = False,
    id: str | bool | None = None,
    time: str | None = None,
    group: str | None = None,
) -> Any:
    """The design with simulated items added, from a model whose values are written in.

    `design` has a row for each person and occasion, with any covariates; `semlgp.design()` makes one.
    Intercepts and covariances that are not written are 0. An item with thresholds is ordinal, coded from 0.
    `curves=True` adds each true curve as `true_<name>`. `group` names the column that `c()` refers to, if no bar
    does and it is not called group.
    """
    return responses.simulate(_text(model), design, Options(id=id, time=time, group=group, seed=seed), curves)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save()` wrote."""
    return Fit(saving.load(path))


def anova(*fits: Fit | Mapping[str, Fit], **named: Fit) -> Comparison:
    """Likelihood-ratio tests, AIC and BIC. From the most general fit down, each against the one above.

    Name the rows with keywords, `anova(smooth=a, rough=b)`, or with a dict. A test is scaled if the larger fit's
    standard errors are by persons.
    """
    entries: list[tuple[str, Any]] = []
    for position, one in enumerate(fits, 1):
        entries += [(str(k), v) for k, v in one.items()] if isinstance(one, Mapping) else [(f"fit {position}", one)]
    entries += named.items()
    if len(entries) < 2 or not all(isinstance(one, Fit) for _, one in entries):
        others = listing(name for name, one in entries if not isinstance(one, Fit))
        raise ModelError(
            "anova() compares two or more fits, as in anova(simple, full) or anova(smooth=a, rough=b)."
            + f" Not a fit: {others}." * bool(others)
        )
    ranked = dict(sorted(entries, key=lambda entry: -len(entry[1]._fitted.results.free)))
    if len(ranked) < len(entries):
        raise ModelError(f"Each fit needs a name of its own, and these are {listing(name for name, _ in entries)}.")
    return _comparison(ranked, dict(zip(list(ranked)[1:], ranked)), [])


def cross_validate(models: Mapping[str, str | ModelGraph], data: Any, folds: int = 10, **options: Any) -> Comparison:
    """Compare models, nested or not, by how well each predicts persons whom it was not fitted to.

    The table has each model's held-out log-likelihood per occasion, and its difference from the best with a standard
    error over persons. Other options are those of `fit()`, and `seed` also deals the persons into folds.
    """
    if not isinstance(models, Mapping) or not models or len({*map(str, models)}) < len(models):
        raise ModelError(
            'cross_validate() takes a dict of models by name, such as {"smooth": "y ~ gp(se)", "rough": "y ~ gp(exp)"}.'
        )
    checked = options_of("cross_validate", options, without=("se", "bootstrap"))
    texts = {str(name): _text(model) for name, model in models.items()}
    frame, notes = cross_validation.cross_validate(texts, data, folds, checked)
    table = Comparison(frame)
    table.notes, table.digits = notes, 5
    warn(notes)
    return table


def invariance(model: str | ModelGraph, data: Any, group: str | None = None, **options: Any) -> Comparison:
    """Fit and compare the ladder of invariance between groups. The table's `fits` holds the fit of each step.

    The steps are configural, loadings, intercepts or thresholds, residuals, kernels and means, less those that
    would change nothing. Other options are those of `fit()`.
    """
    fitted, against = invariance_steps(_text(model), data, options_of("invariance", options | {"group": group}))
    steps: dict[str, list[str]] = {}
    for step, one in fitted.items():
        # The table has its own warning for errors that treat persons as alike.
        for message in (message for message in one.results.warnings if ALIKE not in message):
            steps.setdefault(message, []).append(step)
    notes = [
        message if len(own) == len(fitted) else f"At {', '.join(own)}: {message}" for message, own in steps.items()
    ]
    table = _comparison({step: Fit(one) for step, one in fitted.items()}, against, notes)
    table["against"] = [against.get(step, "") for step in fitted]
    return table


def _comparison(fits: dict[str, Fit], against: dict[str, str], notes: list[str]) -> Comparison:
    frame, doubts = compare({name: one._fitted for name, one in fits.items()}, against)
    table = Comparison(frame)
    table.fits, table.notes = fits, notes + doubts
    warn(table.notes)
    return table
