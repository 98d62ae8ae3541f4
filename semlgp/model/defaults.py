"""The values that are fixed by default to identify a model: lavaan's rules, and the paper's form."""

from collections.abc import Iterable, Mapping

from ..errors import ModelError
from .graph import INTERCEPT, Graph, Parameter, Role, Variable
from .groups import Grouping
from .rows import Row

Rows = Mapping[Parameter, list[Row]]


def fix_defaults(graph: Graph, rows: Rows, grouping: Grouping, std_lv: bool) -> None:
    for latent in graph.latents:
        _fix_scale(latent, rows, std_lv)
    for variable in graph.observed:
        _fix_residual(variable, rows, grouping)
    # An indicator's own shift decides whether it can still anchor its latent variable.
    for variable in reversed(graph.causal_order):
        if variable.needs_scale:
            _fix_location(variable, rows)
    pinned: set[Variable] = set()
    for variable in graph.variables.values():
        if variable.intercept.written and all(row.value is None for row in rows[variable.intercept]):
            _fix_marker_location(variable, rows, pinned)
    for parameter in graph.parameters:
        if parameter.between and not parameter.written:
            for row in rows[parameter]:
                if any(end.value == 0 for p in parameter.between for end in rows[p] if end.group in (None, row.group)):
                    row.default_to(0.0)


def _fix(rows: list[Row], value: float, first_group_only: bool = False) -> None:
    for row in rows[:1] if first_group_only else rows:
        row.default_to(value)


def _any_shared(parameters: Iterable[Parameter], rows: Rows) -> bool:
    return any(rows[parameter][0].group is None for parameter in parameters)


def _fix_scale(latent: Variable, rows: Rows, std_lv: bool) -> None:
    if not std_lv:
        for row in rows[latent.loadings[0]]:
            # lavaan holds a marker at its start() value.
            row.default_to(1.0 if row.start is None else row.start)
        return
    choices = [process.variance for process in latent.processes if process.stationary]
    choices += [latent.white] if latent.white else []
    choices += [variance for variance in latent.random_variances if variance.column == INTERCEPT]
    if not choices:
        raise ModelError(
            f"std_lv needs a variance of {latent.text} to fix: a stationary gp(), a white variance or var(1). "
            "Add one, or leave std_lv off."
        )
    _fix(rows[choices[0]], 1.0, first_group_only=_any_shared(latent.loadings, rows))


def _fix_residual(variable: Variable, rows: Rows, grouping: Grouping) -> None:
    white = variable.white
    assert white is not None
    if variable.needs_scale:
        equal_thresholds = bool({"thresholds", "all"} & set(grouping.equal)) and len(variable.thresholds) >= 2
        _fix(rows[white], 1.0, first_group_only=equal_thresholds or white.barred)
        return
    sources = [edge.source for edge in variable.parents if edge.role is Role.LOADING and edge.source]
    is_lone = len(sources) == 1 and len(sources[0].loadings) == 1
    if is_lone and not white.written and sources[0].white and any(row.value != 0 for row in rows[sources[0].white]):
        _fix(rows[white], 0.0)


def _anchors(variable: Variable, rows: Rows) -> list[Parameter]:
    """The parameters that, if shared between groups, give the variable's intercept a meaning in the later ones."""
    if not variable.latent:
        return variable.locations
    anchors = []
    for indicator in (loading.variable for loading in variable.loadings):
        has_own_shift = any(row.value is None and row.group is not None for row in rows[indicator.intercept])
        if not (indicator.thresholds and has_own_shift):
            anchors += indicator.locations
    return anchors


def _fix_location(variable: Variable, rows: Rows) -> None:
    own = rows[variable.intercept]
    is_shift = variable.thresholds and variable.is_indicator and own[0].group is not None
    if is_shift or not variable.intercept.written:
        anchored = _any_shared(_anchors(variable, rows), rows)
        _fix(own, 0.0, first_group_only=anchored or variable.intercept.written)


def _fix_marker_location(variable: Variable, rows: Rows, pinned: set[Variable]) -> None:
    """The paper's form: a free intercept takes the place of the first indicator's."""
    if variable.latent:
        indicators = [loading.variable for loading in variable.loadings if loading.variable not in pinned]
    else:
        indicators = [variable] if variable.needs_scale and not variable.is_indicator else []
    places = [item.locations for item in indicators]
    if places and all(row.value is None for place in places for parameter in place for row in rows[parameter]):
        _fix(rows[places[0][0]], 0.0)
        pinned.add(indicators[0])
