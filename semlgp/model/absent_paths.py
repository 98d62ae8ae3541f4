"""The loadings, regressions and covariances that a model lacks, added at 0 so that each can be tested."""

from itertools import combinations, permutations, product

from .covariances import Pairs
from .graph import Column, Covariate, Graph, Parameter, Role, Variable


def add_absent_paths(graph: Graph, by_group: bool) -> list[Parameter]:
    """They are put only among the parameters, so the variables keep their roles and every default stays."""
    first, variables = len(graph.parameters), list(graph.variables.values())
    paths = {(p.source, p.variable) for p in graph.parameters if p.source}
    regressions = graph.with_role(Role.REGRESSION)
    covariates = {
        p.column: None
        for p in graph.with_role(Role.COEFFICIENT)
        if p.column and not p.column.trend and all(isinstance(factor, Covariate) for factor in p.column.factors)
    }
    structural = [
        variable
        for variable in variables
        if any(variable in (edge.source, edge.variable) for edge in regressions)
        or covariates.keys() & variable.coefficients
    ]
    columns = [variable for variable in variables if not variable.latent]
    for latent, item in product(graph.latents, columns):
        if latent.per_person != item.per_person:
            continue
        if (latent, item) not in paths and (item.is_indicator or item not in structural):
            graph.add(item, "=~", item.text, Role.LOADING, source=latent)
            paths.add((latent, item))
    for source, target in permutations(structural, 2):
        if (source, target) not in paths and source.kind.is_exact and source.per_person == target.per_person:
            graph.add(target, "~", source.text, Role.REGRESSION, source=source)
    for variable, column in product(variables, covariates):
        if column not in variable.coefficients and _suits(graph, variable, column):
            graph.add(variable, "~", column.text, Role.COEFFICIENT, column=column)
    covarying, pairs = (
        {frozenset(end.variable for end in p.between) for p in graph.parameters if p.between},
        Pairs(graph),
    )
    for a, b in (pair for pair in combinations(variables, 2) if pair[0].per_person == pair[1].per_person):
        if frozenset((a, b)) not in covarying and (a.latent == b.latent or (a in structural and b in structural)):
            pairs.between(a, b, with_residuals=True)
    for target, driver in permutations([variable for variable in variables if variable.drifting], 2):
        is_alike = bool(target.drifting and target.drifting.initial) == bool(
            driver.drifting and driver.drifting.initial
        )
        if is_alike and all(drift.driver is not driver for drift in target.drifts):
            graph.add(target, "~", f"drift({driver.text})", Role.DRIFT, driver=driver)
    for parameter in graph.parameters[first:]:
        parameter.removed, parameter.barred = True, by_group
    graph.has_feedback = True
    return graph.parameters[first:]


def _suits(graph: Graph, variable: Variable, column: Column) -> bool:
    """A covariate that changes cannot explain a person-level variable. With level: blocks, each keeps to its level."""
    changing = graph.known.changing if graph.known else ()
    changes = any(isinstance(factor, Covariate) and factor.column in changing for factor in column.factors)
    return changes != variable.per_person if graph.has_levels else not (changes and variable.per_person)
