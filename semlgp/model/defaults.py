"""The values that are fixed by default to identify a model: lavaan's rules, and the paper's form."""

from collections.abc import Iterable, Mapping

from ..errors import ModelError
from .entries import Entry
from .graph import INTERCEPT, Graph, Parameter, Role, Variable
from .groups import Grouping

Entries = Mapping[Parameter, list[Entry]]


def fix_defaults(graph: Graph, entries: Entries, grouping: Grouping, std_lv: bool) -> None:
    for latent in graph.latents:
        _fix_scale(latent, entries, std_lv)
    for variable in graph.observed:
        _fix_residual(variable, entries, grouping)
    # An indicator's own shift decides whether it can still anchor its latent variable.
    for variable in reversed(graph.causal_order):
        if variable.needs_scale:
            _fix_location(variable, entries)
    pinned: set[Variable] = set()
    for variable in graph.variables.values():
        if variable.intercept.written and all(entry.value is None for entry in entries[variable.intercept]):
            _fix_marker_location(variable, entries, pinned)
    for parameter in graph.parameters:
        if parameter.between and not parameter.written:
            for entry in entries[parameter]:
                if any(
                    end.value == 0 for p in parameter.between for end in entries[p] if end.group in (None, entry.group)
                ):
                    entry.default_to(0.0)


def _fix(entries: list[Entry], value: float, first_group_only: bool = False) -> None:
    for entry in entries[:1] if first_group_only else entries:
        entry.default_to(value)


def _any_shared(parameters: Iterable[Parameter], entries: Entries) -> bool:
    return any(entries[parameter][0].group is None for parameter in parameters)


def _fix_scale(latent: Variable, entries: Entries, std_lv: bool) -> None:
    if not std_lv:
        for entry in entries[latent.loadings[0]]:
            # lavaan holds a marker at its start() value.
            entry.default_to(1.0 if entry.start is None else entry.start)
        return
    choices = [process.variance for process in latent.processes if process.stationary]
    choices += [latent.white] if latent.white else []
    choices += [variance for variance in latent.random_variances if variance.column == INTERCEPT]
    if not choices:
        raise ModelError(
            f"std_lv needs a variance of {latent.text} to fix: a stationary gp(), a white variance or var(1). "
            "Add one, or leave std_lv off."
        )
    _fix(entries[choices[0]], 1.0, first_group_only=_any_shared(latent.loadings, entries))


def _fix_residual(variable: Variable, entries: Entries, grouping: Grouping) -> None:
    white = variable.white
    assert white is not None
    if variable.needs_scale:
        equal_thresholds = bool({"thresholds", "all"} & set(grouping.equal)) and len(variable.thresholds) >= 2
        _fix(entries[white], 1.0, first_group_only=equal_thresholds or white.barred)
        return
    sources = [edge.source for edge in variable.parents if edge.role is Role.LOADING and edge.source]
    is_lone = len(sources) == 1 and len(sources[0].loadings) == 1
    if (
        is_lone
        and not white.written
        and sources[0].white
        and any(entry.value != 0 for entry in entries[sources[0].white])
    ):
        _fix(entries[white], 0.0)


def _anchors(variable: Variable, entries: Entries) -> list[Parameter]:
    """The parameters that, if shared between groups, give the variable's intercept a meaning in the later ones."""
    if not variable.latent:
        return variable.locations
    anchors = []
    for indicator in (loading.variable for loading in variable.loadings):
        has_own_shift = any(entry.value is None and entry.group is not None for entry in entries[indicator.intercept])
        if not (indicator.thresholds and has_own_shift):
            anchors += indicator.locations
    return anchors


def _fix_location(variable: Variable, entries: Entries) -> None:
    own = entries[variable.intercept]
    is_shift = variable.thresholds and variable.is_indicator and own[0].group is not None
    if is_shift or not variable.intercept.written:
        anchored = _any_shared(_anchors(variable, entries), entries)
        _fix(own, 0.0, first_group_only=anchored or variable.intercept.written)


def _fix_marker_location(variable: Variable, entries: Entries, pinned: set[Variable]) -> None:
    """The paper's form: a free intercept takes the place of the first indicator's."""
    if variable.latent:
        indicators = [loading.variable for loading in variable.loadings if loading.variable not in pinned]
    else:
        indicators = [variable] if variable.needs_scale and not variable.is_indicator else []
    places = [item.locations for item in indicators]
    if places and all(entry.value is None for place in places for parameter in place for entry in entries[parameter]):
        _fix(entries[places[0][0]], 0.0)
        pinned.add(indicators[0])
