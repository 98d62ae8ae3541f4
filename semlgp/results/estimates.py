"""The table of estimates: standard errors by the delta method or the bootstrap, intervals, standardized values."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..engine.likelihood.complex_step import value_and_jacobian
from ..model.graph import Role
from .fitted import Fitted
from .moments import process_means
from .reference_distributions import critical_value, degrees_of_freedom, two_sided
from .standardized import standardize, standardized_theta


def delta_method(
    fitted: Fitted, function: Callable[[np.ndarray], np.ndarray], zeros_are_known: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The value of a function of a stack of free parameters, its Jacobian, and its standard errors.

    A value has none if it depends on a parameter that has none. `zeros_are_known` excepts terms that are estimated
    at zero, which gives the errors of the model without them.
    """
    results = fitted.results
    value, jacobian = value_and_jacobian(function, results.free)
    if results.se == "none":
        return value, jacobian, np.full(value.shape, np.nan)
    errors = np.sqrt(np.maximum(((results.covariance @ jacobian) * jacobian).sum(axis=0), 0.0))
    lacking = [k for k, entry in enumerate(fitted.model.table.free) if entry.name in results.without_se]
    slopes = np.abs(jacobian[lacking])
    relies = np.abs(results.free[lacking]) @ slopes > 1e-3 * errors if zeros_are_known else slopes.any(axis=0)
    return value, jacobian, np.where(relies, np.nan, errors)


def undefined_values(fitted: Fitted) -> Iterator[str]:
    """A warning for each := parameter that is not a number at the estimates, or in some bootstrap refits."""
    table, results = fitted.model.table, fitted.results
    if not table.graph.definitions:
        return
    stack = results.free[None] if results.draws is None else np.vstack([results.free, results.draws])
    values = table.labelled(table.entry_values(stack))
    for name in table.graph.definitions:
        at_estimates, *in_draws = ~np.isfinite(np.broadcast_to(values[name], len(stack)))
        if at_estimates or any(in_draws):
            where = "at the estimates" if at_estimates else f"in {sum(in_draws)} of {len(in_draws)} bootstrap refits"
            yield (
                f"{name} has no finite value {where}, so it has no standard error. Check its definition for a "
                "division by zero, or the log or root of a negative number."
            )


def parameter_estimates(fitted: Fitted, level: float, standardized: bool) -> pd.DataFrame:
    table, results, graph = fitted.model.table, fitted.results, fitted.model.graph
    estimate, jacobian, error = delta_method(fitted, table.reported)
    df, defined = degrees_of_freedom(fitted, jacobian), list(graph.definitions)
    critical = critical_value(level, df)
    is_fixed = np.array([entry.value is not None for entry in table.entries] + [False] * len(defined))
    draws = table.reported(results.draws) if results.draws is not None and len(results.draws) > 1 else None
    if draws is not None:
        error = np.where(np.isnan(error), np.nan, draws.std(axis=0, ddof=1))
    error = np.where(np.isin(table.names, results.without_se), np.nan, error)
    error = np.where(is_fixed | ~jacobian.any(axis=0), 0.0, error)
    is_positive = np.array([entry.parameter.is_positive for entry in table.entries] + [False] * len(defined)) & (
        estimate > 0
    )
    with np.errstate(all="ignore"):
        z = np.where(error > 0, estimate / error, np.nan)
        reach = np.array([-critical, critical]) * error
        bounds = np.where(is_positive, estimate * np.exp(reach / estimate), estimate + reach)
        if draws is not None:
            bounds = np.where(error > 0, np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0), bounds)
    parts = [entry.parameter.parts for entry in table.entries]
    parts += [(name, ":=", str(node)) for name, node in graph.definitions.items()]
    columns = {
        **dict(zip(("lhs", "op", "rhs"), map(list, zip(*parts)))),
        "group": ["" if entry.group is None else fitted.model.coding.groups[entry.group] for entry in table.entries]
        + [""] * len(defined),
        "label": [entry.label for entry in table.entries] + defined,
        "free": ~is_fixed & (np.arange(len(is_fixed)) < len(table.entries)),
        "est": estimate,
        "se": error,
        "z": z,
        "pvalue": two_sided(z, df),
        "ci_lower": bounds[0],
        "ci_upper": bounds[1],
    }
    if graph.has_levels:
        columns["level"] = [1 + entry.parameter.variable.per_person for entry in table.entries] + [0] * len(defined)
    for name, theta in standardized_theta(fitted).items() if standardized else ():
        entries = np.array(
            [theta[entry.group or 0, fitted.model.layout.place[entry.parameter]] for entry in table.entries]
        )
        labelled = table.labelled(entries)
        columns[name] = np.append(entries, [labelled[label] for label in defined])
    if results.se == "jackknife":
        columns["df"] = np.where(error > 0, df, np.nan)
    return pd.DataFrame(columns, index=pd.Index(table.names, name="name")).drop(fitted.model.unreported)


def standardized_solution(fitted: Fitted, level: float) -> pd.DataFrame:
    """A shared parameter standardizes differently in each group: its plain name is the first group's."""
    model, table, layout = fitted.model, fitted.model.table, fitted.model.layout
    sample = model.sample(fitted.data("standardized_solution()")) if len(layout.kernels.links) else None
    processes = layout.places(model.graph.with_role(Role.PROCESS))
    listed = [(entry.name, entry.parameter, entry.group or 0) for entry in table.entries]
    shared = [entry for entry in table.entries if entry.group is None and entry.name not in model.unreported]
    later = [(f"{e.name}@{label}", e.parameter, g) for g, label in enumerate(model.group_labels) if g for e in shared]
    names, parameters, groups = zip(*listed, *later)

    def standardized(free: np.ndarray) -> np.ndarray:
        stack = table.theta(free)
        if sample:
            stack[:, :, processes] = [process_means(layout, theta, sample) for theta in stack]
        values = np.array([standardize(fitted, theta, True)[groups, layout.places(parameters)] for theta in stack])
        labelled = table.labelled(values)
        return np.column_stack([values, *(labelled[name] + 0 * values[:, 0] for name in model.graph.definitions)])

    with np.errstate(all="ignore"):
        estimate, jacobian, error = delta_method(fitted, standardized, zeros_are_known=True)
        index = pd.Index([*names, *model.graph.definitions], name="name")
        error = np.where(index.isin(fitted.results.without_se), np.nan, np.where(error < 1e-9, 0.0, error))
        df = degrees_of_freedom(fitted, np.nan_to_num(jacobian))
        z, reach = np.where(error > 0, estimate / error, np.nan), critical_value(level, df) * error
    columns = {"est": estimate, "se": error, "z": z, "pvalue": two_sided(z, df)}
    columns |= {"ci_lower": estimate - reach, "ci_upper": estimate + reach}
    columns |= {"df": np.where(error > 0, df, np.nan)} if fitted.results.se == "jackknife" else {}
    return pd.DataFrame(columns, index).drop(model.unreported)


def covariance_frame(fitted: Fitted) -> pd.DataFrame:
    table, results, unreported = fitted.model.table, fitted.results, fitted.model.unreported
    fitted.require_standard_errors()
    kept = [index for index, entry in enumerate(table.entries) if entry.value is None and entry.name not in unreported]
    names = [table.entries[index].name for index in kept]
    known = np.where(np.isin(names, results.without_se), np.nan, 1.0)
    matrix = table.matrix[kept] @ results.covariance @ table.matrix[kept].T
    return pd.DataFrame(matrix * np.outer(known, known), index=names, columns=names)
