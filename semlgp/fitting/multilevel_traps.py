"""Two habits of multilevel modelling that mislead: a blended effect, and a lagged outcome."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ..engine.maximum.maximum_likelihood import Maximum
from ..model.graph import INTERCEPT, Covariate, Graph, Role, Variable
from ..results.fitted import Fitted

_LEVEL, _LEAST_PERSONS = 0.01, 10


def _has_own_level(variable: Variable) -> bool:
    return variable.intercept.rv is not None or any(INTERCEPT in term.variances for term in variable.randoms)


def lagged_outcomes(graph: Graph) -> Iterator[str]:
    for variable in graph.observed:
        columns = {getattr(factor, "column", "") for column in variable.coefficients for factor in column.factors}
        for name in sorted(columns & graph.derived.keys()):
            steps = _steps(graph, name)
            if steps[-1] == variable.name and "lag" in steps and (_has_own_level(variable) or "within" in steps):
                yield (
                    f"{variable.text} ~ {name} with each person's own level is biased when series are short, treats "
                    "all gaps as equal, and mistakes noise for a lack of inertia. "
                    f"{variable.text} ~ gp(exp) + random(1) has none of these faults and drops no rows. Its summary "
                    "gives the autocorrelation at the usual gap."
                )


def _steps(graph: Graph, name: str) -> list[str]:
    """The functions from the outside in, then the column."""
    return [graph.derived[name][0], *_steps(graph, graph.derived[name][1])] if name in graph.derived else [name]


def blended_effects(fitted: Fitted, maximum: Maximum) -> Iterator[str]:
    """A score test, by the persons' own scores, for adding between(x) beside a covariate x that changes."""
    graph, layout, sample = fitted.model.graph, fitted.model.layout, maximum.objective.whole.sample
    suspects = [
        (parameter, factor.text)
        for parameter in graph.with_role(Role.COEFFICIENT)
        for factor in (parameter.column.factors if parameter.column and len(parameter.column.factors) == 1 else ())
        if type(factor) is Covariate and factor.power == 1 and graph.known and factor.column in graph.known.changing
        if factor.column not in graph.derived and _has_own_level(parameter.variable)
        if not any(f"between({factor.text})" == column.text for column in parameter.variable.coefficients)
    ]
    if not suspects or sample.persons < _LEAST_PERSONS:
        return
    table, likelihood = fitted.model.table, maximum.objective.whole
    likelihood.weigh(np.ones(sample.persons))
    likelihood.evaluate(fitted.theta)
    of_mean = likelihood.person_scores(
        table.directions[[e.parameter.is_of_mean or e.parameter.role is Role.THRESHOLD for e in table.free]]
    )
    for parameter, name in suspects:
        level = np.zeros((1, *fitted.theta.shape))
        level[0, :, layout.place[parameter.variable.intercept]] = 1.0
        means = np.add.reduceat(sample.basis[:, layout.basis.column_of[parameter]], sample.offsets[:-1]) / sample.counts
        scores = likelihood.person_scores(level)[:, 0] * (means - means.mean())
        rest = scores - of_mean @ np.linalg.lstsq(of_mean, scores)[0]
        if rest @ rest > 1e-9 * (scores @ scores) and chdtrc(1, rest.sum() ** 2 / (rest @ rest)) < _LEVEL:
            cure = f"write within({name}) + between({name}) in its place"
            yield (
                f"{parameter.name} blends two effects that differ in this data: that of a change in {name} within a "
                f"person, and that of a person's mean of it. To get both, "
                f"{'code it as 0 and 1, and ' * ('[' in name)}{cure}."
            )
