"""The parameter table: the one place that knows about fixing, labels, constraints and groups."""

from typing import Any

import numpy as np

from .. import limits
from ..errors import ModelError
from .constraints import solve_constraints, with_definitions
from .defaults import fix_defaults
from .entries import make_entries
from .graph import Graph, Role
from .groups import Grouping, group_specific


class Table:
    """Three views of the parameters, each a linear image of the one before:

    free     one number for each parameter that is estimated;
    entries  one for each shared parameter, and one per group for the others, fixed or not;
    theta    groups x graph parameters, which is all that the likelihood reads.
    """

    def __init__(self, graph: Graph, grouping: Grouping, std_lv: bool) -> None:
        self.graph, self.grouping, self.std_lv = graph, grouping, std_lv
        self.group_count = max(1, len(grouping.levels))
        specific, self.warnings = group_specific(graph, grouping)
        self.entries_of = {p: make_entries(p, grouping.levels, p in specific) for p in graph.parameters}
        fix_defaults(graph, self.entries_of, grouping, std_lv)
        self.entries = [entry for entries in self.entries_of.values() for entry in entries]
        if len({entry.label or entry for entry in self.entries if entry.value is None}) > limits.FREE_PARAMETERS:
            raise ModelError(
                f"The model has more than {limits.FREE_PARAMETERS:,} free parameters, the limit. "
                "Share more of them between groups, or simplify it."
            )
        self.free, self.matrix, self.offset = solve_constraints(graph, self.entries)
        ends = np.cumsum([len(entries) for entries in self.entries_of.values()])
        steps = np.array([len(entries) > 1 for entries in self.entries_of.values()])
        self.entry_of = ends - 1 - steps * np.arange(self.group_count)[::-1, None]
        # How each free parameter moves theta: free x groups x parameters.
        self.directions = np.ascontiguousarray(self.matrix.T[:, self.entry_of])
        is_plain = (np.count_nonzero(self.matrix, axis=1) == 1) & (self.matrix.sum(axis=1) == 1) & (self.offset == 0)
        # The free parameter that each entry simply is, or -1 if it is fixed or follows from a constraint.
        self.free_of_entry = np.where(is_plain, self.matrix @ np.arange(len(self.free)), -1).astype(np.intp)
        self.in_constraint = self.matrix[~is_plain].any(axis=0)
        self._check_values()

    def _check_values(self) -> None:
        for entry in self.entries:
            parameter = entry.parameter
            if entry.value is None:
                continue
            is_inexact = not parameter.variable.kind.is_exact
            needs_noise = parameter.role is Role.KERNEL or (is_inexact and parameter.role is Role.WHITE)
            if parameter.is_positive and (entry.value < 0 or (entry.value == 0 and needs_noise)):
                raise ModelError(f"{entry.name} must be positive, but it is fixed to {entry.value:g}.")
            if entry.start is not None:
                self.warnings.append(
                    f"{entry.name} is fixed at {entry.value:g}, so start() does not make it estimated. "
                    "Free it with NA*."
                )

    def entry_values(self, free: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(free):
            return self.entry_values(free.real) + 1j * (free.imag @ self.matrix.T)
        return free @ self.matrix.T + self.offset

    def theta(self, free: np.ndarray) -> np.ndarray:
        return self.entry_values(free)[..., self.entry_of]

    def labelled(self, entries: np.ndarray) -> dict[str, Any]:
        """The value of each label and each := parameter."""
        labels = {entry.label: entries[..., index] for index, entry in enumerate(self.entries) if entry.label}
        return with_definitions(self.graph, labels)

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.entries] + list(self.graph.definitions)

    def reported(self, free: np.ndarray) -> np.ndarray:
        """The values that `names` names: the entries, then the := parameters."""
        entries = self.entry_values(free)
        labelled = self.labelled(entries)
        defined = [np.broadcast_to(labelled[name], entries.shape[:-1])[..., None] for name in self.graph.definitions]
        return np.concatenate([entries, *defined], axis=-1)
