"""Data from a fit, or from a model with its values written in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.assemble import Learning, assemble
from ...data.frames import Frame
from ...data.panel import Panel
from ...data.values import to_number
from ...engine.likelihood.places import gather
from ...engine.likelihood.posterior import prior_processes
from ...engine.likelihood.random_streams import Purpose, generator
from ...engine.likelihood.threads import single_threaded_blas
from ...engine.optimiser.cholesky_blocks import CovarianceBlock, connected_variances
from ...engine.persons.draws import draw_persons
from ...engine.persons.person_model import SAMPLED_RESIDUAL
from ...errors import DataError, ModelError, check_count, listing, warn
from ...fitting.binding import plan_coding
from ...model.builder import build_graph
from ...model.graph import Graph, Role
from ...model.groups import Grouping
from ...model.person_level import implied_person_columns
from ...results.fitted import Fitted, Model
from ...results.options import Options
from ...syntax.parser import parse_statements


def draw(model: Model, theta: np.ndarray, panel: Panel, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The items at every row (ordinal ones as their categories' places), and every variable's curve."""
    layout, seed, person = model.layout, check_count("seed", seed, 0), panel.person
    panel = replace(panel, values=np.full((len(panel.time), len(layout.observed)), np.nan))
    if not model.graph.person_variables:
        return _draw_series(model, theta, panel, seed)
    deviations, values = draw_persons(model.own, theta, model.sample(panel), seed)
    own, variables = model.own.own(theta[panel.group], deviations), np.empty((len(person), len(layout.variables)))
    items, curves = panel.values.copy(), dict(zip(model.graph.person_variables, values[person].T))
    items[:, model.own.items], changing = _draw_series(model, own, replace(panel, group=np.arange(len(own))), seed)
    for variable, index in layout.index.items():
        variables[:, index] = curves[variable] if variable.per_person else changing[:, model.series_index(variable)]
    for item, column in enumerate(model.graph.observed):
        if column.per_person:
            sd = np.sqrt((1 - SAMPLED_RESIDUAL) * gather(theta, layout.residuals)[panel.group, item])
            underlying = (
                curves[column] + (sd * generator(seed, Purpose.NOISE, 1 + item).standard_normal(len(sd)))[person]
            )
            items[:, item] = column.kind.observe(underlying, panel.group[person], theta[:, layout.thresholds_of(item)])
    return items, variables


def _draw_series(model: Model, theta: np.ndarray, panel: Panel, seed: int) -> tuple[np.ndarray, np.ndarray]:
    layout, likelihood = model.series, model.series_likelihood(panel, len(theta), 1)
    likelihood.seed(seed, Purpose.PROCESSES)
    group = likelihood.sample.row_group
    own = generator(seed, Purpose.NOISE).standard_normal((len(group), len(layout.variables)))
    variables = np.empty(own.shape)
    by_line = np.split(np.argsort(group, kind="stable"), np.bincount(group, minlength=len(theta)).cumsum())
    with single_threaded_blas():
        processes = prior_processes(likelihood, theta)
        for rows, values in zip(by_line, theta):
            variances, axes = np.linalg.eigh(gather(values, layout.paths.white))
            own[rows] = own[rows] @ (axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T)
            basis = layout.basis.with_rates(likelihood.sample.basis[rows], panel.time[rows], values)
            inputs = own[rows] + basis @ gather(values, layout.paths.coefficients).T
            inputs[:, layout.carriers] += processes[rows]
            variables[rows] = inputs @ layout.paths.total_effects(values).T
    items = variables[:, layout.observed]
    variables[:, layout.observed] -= own[:, layout.observed]
    for item, kind in enumerate(layout.kinds):
        items[:, item] = kind.observe(items[:, item], group, theta[:, layout.thresholds_of(item)])
    return items, variables


def _true_curves(model: Model, variables: np.ndarray) -> dict[str, np.ndarray]:
    """And the person-level variables that no column shows."""
    shown = (v for v in model.layout.variables if v.has_curve or (v.per_person and (v.latent or v.part_of)))
    return {f"true_{variable.name}": variables[:, model.layout.index[variable]] for variable in shown}


def categories_of(places: np.ndarray, labels: list[str]) -> Any:
    """As numbers where the labels are rising numbers, or else as an ordered categorical."""
    codes, numbers = np.nan_to_num(places, nan=-1).astype(int), [to_number(label) for label in labels]
    if None in numbers or np.any(np.diff(np.array(numbers, dtype=float)) <= 0):
        return pd.Categorical.from_codes(codes, labels, ordered=True)
    return np.array([*numbers, np.nan])[codes]


def simulate_fit(fitted: Fitted, seed: int, curves: bool) -> pd.DataFrame:
    model, panel, coding = fitted.model, fitted.data("simulate()"), fitted.model.coding
    items, variables = draw(model, fitted.theta, panel, seed)
    items[np.isnan(panel.values)] = np.nan
    columns: dict[str | None, Any] = {coding.id: panel.ids[panel.person], coding.time: panel.time}
    for name, values in panel.covariates.items():
        columns[name] = (
            pd.Categorical.from_codes(values.astype(int), coding.levels[name]) if name in coding.levels else values
        )
    if coding.group is not None and coding.group not in columns:
        columns[coding.group] = pd.Categorical.from_codes(panel.group[panel.person], coding.groups)
    for name, values in zip(coding.items, items.T):
        columns[name] = categories_of(values, coding.categories[name]) if name in coding.categories else values
    columns.pop(None, None)
    return pd.DataFrame(columns | (_true_curves(model, variables) if curves else {}))


def simulate(model: str, design: Any, options: Options, curves: bool) -> pd.DataFrame:
    statements = parse_statements(model)
    graph = build_graph(statements)
    frame = Frame(design, options.id or "id")
    uses_c = any(modifier.by_group for parameter in graph.parameters for modifier in parameter.modifiers)
    group = options.group or (frame.match("group") if uses_c and graph.bar is None else None)
    coding = plan_coding(graph, frame, replace(options, group=group))
    assembled = assemble(frame, replace(coding, items=[]), Learning(group_order_matters=uses_c))
    if len(assembled.source_rows) < frame.length:
        raise DataError(f"Every row of the design needs its id, time, group and covariates. {assembled.warnings[-1]}")
    warn(assembled.warnings)
    coding = replace(assembled.coding, items=coding.items, categories=_written_categories(graph))
    coding.person_items = implied_person_columns(graph, set(coding.covariates) - set(coding.person_level))
    bound = Model(statements, coding, Grouping(tuple(coding.groups)), False, assembled.panel.time)
    items, variables = draw(bound, _written_theta(bound), assembled.panel, options.seed)
    columns = {
        name: values.astype(int) if name in coding.categories else values for name, values in zip(coding.items, items.T)
    }
    columns |= _true_curves(bound, variables) if curves else {}
    order, result = np.argsort(assembled.source_rows), frame.table.copy()
    for name, values in columns.items():
        result[name] = values[order]
    return result


def _written_categories(graph: Graph) -> dict[str, list[str]]:
    return {v.name: [str(code) for code in range(max(v.thresholds) + 1)] for v in graph.observed if v.thresholds}


def _written_theta(model: Model) -> np.ndarray:
    table, layout = model.table, model.layout
    unsaid = [entry for entry in table.free if entry.start is None]
    lacking = [r.name for r in unsaid if r.label or not (r.parameter.role is Role.INTERCEPT or r.parameter.between)]
    if lacking:
        raise ModelError(
            f"To simulate, the model needs a value for {listing(lacking)}. Write them in, as in "
            "f =~ y1 + 0.8*y2; f ~ gp(se, variance=1, lengthscale=0.3); y1 ~~ 0.5*y1."
        )
    free = np.array([entry.start or 0.0 for entry in table.free])
    theta = table.theta(free)
    if np.isnan(layout.paths.total_effects(theta)).any():
        raise ModelError("The values of a feedback loop multiply to 1, so it has no solution. Change one of them.")
    for variable in model.graph.observed:
        if np.any(np.diff(theta[:, layout.places(list(variable.thresholds.values()))]) <= 0):
            raise ModelError(f"The thresholds of {variable.text} must rise from t1 upwards. Correct their values.")
    for variances, covariances in connected_variances(layout):
        for group in range(table.group_count):
            CovarianceBlock(table, layout, group, variances, covariances).check(free)
    return theta
