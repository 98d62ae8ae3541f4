"""Which modelled columns are person-level, and the persons and columns that a model of persons cannot take."""

from dataclasses import replace

import numpy as np

from ..data.assemble import Learning
from ..data.frames import Frame
from ..data.panel import Coding, Panel
from ..errors import DataError, counted, listing
from ..model.graph import Graph, Variable
from ..results.options import Options

# So few equal answers are chance, and the distribution of the persons keeps their variance away from zero.
_FEW_ANSWERS = 4


def with_person_items(learning: Learning, graph: Graph, frame: Frame, coding: Coding, options: Options) -> Learning:
    """Under cluster= without level: blocks each row is a case, as in lavaan, so no column is person-level."""
    has_cases = options.cluster is not None and not graph.has_levels
    if coding.id is None or (has_cases and not graph.rvs):
        return learning
    given = [v.name for v in graph.observed if frame.match(v.name) in frame.from_person_data]
    for variable in graph.observed:
        if variable.part and variable.name in given:
            raise DataError(
                f"{variable.text} comes from person_data, so it has no part at level 1. Name it at level 2 only."
            )
    return replace(
        learning,
        person_items=given + [v.name for v in graph.observed if v.per_person and graph.has_levels],
        split_items=[variable.name for variable in graph.observed if variable.part],
        open_items=[v.name for v in graph.observed if not (v.is_carrier or has_cases)],
    )


def check_nearly_person_level(graph: Graph, found: dict[str, str]) -> list[str]:
    """It is an error where the model ties such a column to an rv() variable, which shows what was meant."""
    cure = "If it has one value for each person, correct those rows, or give it in person_data."
    for name, where in found.items():
        variable = graph.variables[name]
        if any(variable in p.ends and any(end.is_rv for end in p.ends) for p in graph.parameters):
            raise DataError(f"{where}. {cure}")
    return [
        f"{where}. So it counts once for each row, which makes its tests far too confident. {cure}"
        for where in found.values()
    ]


def check_constant_persons(graph: Graph, panel: Panel, coding: Coding) -> list[str]:
    """A person whose answers never vary is likeliest at a variance of zero, which rv() lets them approach."""
    scaled = [v for v in graph.observed if v.kind.is_exact and v.white and v.white.rv]
    if not scaled:
        return []
    first, values = panel.offsets[:-1], dict(zip(graph.observed, panel.values.T))
    counts = {v: np.add.reduceat(~np.isnan(column), first, dtype=int) for v, column in values.items()}
    varies = {v: np.fmax.reduceat(column, first) > np.fmin.reduceat(column, first) for v, column in values.items()}
    warnings = []
    for item in scaled:
        is_constant = (counts[item] > _FEW_ANSWERS) & ~varies[item]
        causes = _causes(item)
        peers = [v for v in graph.observed if _causes(v) & causes or (v in scaled and v.white.rv is item.white.rv)]  # type: ignore[union-attr]
        is_stuck = is_constant & ~np.any([varies[peer] for peer in peers], axis=0)
        if is_stuck.any() and all(map(_can_vanish, causes)):
            raise DataError(
                f"{_who(panel, coding, is_stuck, item)} With rv({item.white.rv.text}) their variance can shrink to "  # type: ignore[union-attr]
                "zero, so the likelihood has no maximum. If the item has few values, pass it in ordered. Otherwise "
                "leave those persons out, and report that."
            )
        if is_constant.any():
            warnings.append(
                f"{_who(panel, coding, is_constant, item)} Their own residual variance is then near zero, which "
                f"inflates the variance of {item.white.rv.text}. If the item has few values, pass it in ordered; or "  # type: ignore[union-attr]
                "see how the estimates change without those persons."
            )
    return warnings


def _who(panel: Panel, coding: Coding, chosen: np.ndarray, item: Variable) -> str:
    persons = counted(int(chosen.sum()), "person")
    return f"{item.text} never varies in {persons} ({coding.id} {listing(panel.ids[chosen], 20)})."


def _causes(variable: Variable) -> set[Variable]:
    """The variable, and all that changes and leads to it."""
    found = [variable]
    for member in found:
        found += [e.source for e in member.parents if e.source and not e.source.per_person and e.source not in found]
    return set(found)


def _can_vanish(variable: Variable) -> bool:
    """Whether rv() can take away all that the variable adds to a person's changes."""
    is_quiet = variable.white is None or variable.white.rv is not None
    return is_quiet and all(any(p.rv for p in (own.variance, *own.parameters)) for own in variable.processes)
