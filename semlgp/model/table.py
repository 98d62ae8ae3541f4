"""The parameter table: the one place that knows about fixing, labels, constraints and groups."""

from typing import Any

import numpy as np

from .. import limits
from ..errors import ModelError
from .constraints import solve_constraints, with_definitions
from .defaults import fix_defaults
from .graph import Graph, Role
from .groups import Grouping, group_specific
from .rows import make_rows


class Table:
    """Three views of the parameters, each a linear image of the one before:

    free   one number for each parameter that is estimated;
    rows   one for each shared parameter, and one per group for the others, fixed or not;
    cells  groups x graph parameters, which is all that the likelihood reads.
    """

    def __init__(self, graph: Graph, grouping: Grouping, std_lv: bool) -> None:
        self.graph, self.grouping, self.std_lv = graph, grouping, std_lv
        self.group_count = max(1, len(grouping.levels))
        specific, self.warnings = group_specific(graph, grouping)
        self.rows_of = {p: make_rows(p, grouping.levels, p in specific) for p in graph.parameters}
        fix_defaults(graph, self.rows_of, grouping, std_lv)
        self.rows = [row for rows in self.rows_of.values() for row in rows]
        if len({row.label or row for row in self.rows if row.value is None}) > limits.FREE_PARAMETERS:
            raise ModelError(
                f"The model has more than {limits.FREE_PARAMETERS:,} free parameters, the limit. "
                "Share more of them between groups, or simplify it."
            )
        self.free, self.matrix, self.offset = solve_constraints(graph, self.rows)
        ends = np.cumsum([len(rows) for rows in self.rows_of.values()])
        steps = np.array([len(rows) > 1 for rows in self.rows_of.values()])
        self.cell_row = ends - 1 - steps * np.arange(self.group_count)[::-1, None]
        # How each free parameter moves the cells: free x groups x parameters.
        self.directions = np.ascontiguousarray(self.matrix.T[:, self.cell_row])
        is_plain = (np.count_nonzero(self.matrix, axis=1) == 1) & (self.matrix.sum(axis=1) == 1) & (self.offset == 0)
        # The free parameter that each row simply is, or -1 if the row is fixed or follows from a constraint.
        self.free_of_row = np.where(is_plain, self.matrix @ np.arange(len(self.free)), -1).astype(np.intp)
        self.in_constraint = self.matrix[~is_plain].any(axis=0)
        self._check_values()

    def _check_values(self) -> None:
        for row in self.rows:
            parameter = row.parameter
            if row.value is None:
                continue
            is_inexact = not parameter.variable.kind.is_exact
            needs_noise = parameter.role is Role.KERNEL or (is_inexact and parameter.role is Role.WHITE)
            if parameter.is_positive and (row.value < 0 or (row.value == 0 and needs_noise)):
                raise ModelError(f"{row.name} must be positive, but it is fixed to {row.value:g}.")
            if row.start is not None:
                self.warnings.append(
                    f"{row.name} is fixed at {row.value:g}, so start() does not make it estimated. Free it with NA*."
                )

    def row_values(self, free: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(free):
            return self.row_values(free.real) + 1j * (free.imag @ self.matrix.T)
        return free @ self.matrix.T + self.offset

    def cells(self, free: np.ndarray) -> np.ndarray:
        return self.row_values(free)[..., self.cell_row]

    def labelled(self, rows: np.ndarray) -> dict[str, Any]:
        """The value of each label and each := parameter."""
        labels = {row.label: rows[..., index] for index, row in enumerate(self.rows) if row.label}
        return with_definitions(self.graph, labels)

    @property
    def names(self) -> list[str]:
        return [row.name for row in self.rows] + list(self.graph.definitions)

    def reported(self, free: np.ndarray) -> np.ndarray:
        """The values that `names` names: the rows, then the := parameters."""
        rows = self.row_values(free)
        labelled = self.labelled(rows)
        defined = [np.broadcast_to(labelled[name], rows.shape[:-1])[..., None] for name in self.graph.definitions]
        return np.concatenate([rows, *defined], axis=-1)
