"""Starting values, and the natural size of every parameter, from a description of the sample."""

import numpy as np

from ..model.table import Table
from .description import Schedule
from .guess import Guess
from .layout import Layout
from .sample import Sample
from .start_means import least_squares_means, location_moves, start_thresholds
from .start_paths import Paths
from .start_variances import mean_effects, start_covariances, start_kernels, start_variances


class Start(Guess):
    """`free` is the starting point. steps[k] is how one natural step in parameter k moves all of them."""

    def __init__(self, table: Table, layout: Layout, sample: Sample, schedule: Schedule, rate: float) -> None:
        super().__init__(table, layout, sample, schedule, rate)
        paths = Paths(self)
        for variable in layout.variables:
            start_variances(self, paths, variable)
        start_covariances(self, paths)
        start_kernels(self)
        offsets = start_thresholds(self, paths)
        self.sd, self.free, self.locations = paths.sd, self._nearest_free(), location_moves(self)
        self.steps = np.diag([self.sizes[layout.place[row.parameter]] for row in table.free])
        least_squares_means(self, paths, offsets, self.free, self.steps)

    def link_shifts(self, cells: np.ndarray) -> np.ndarray:
        """What the mean covariates add to the log of each free parameter."""
        effects = mean_effects(self, cells)
        return np.array([effects[row.group or 0, self.layout.place[row.parameter]] for row in self.table.free])

    def _nearest_free(self) -> np.ndarray:
        table = self.table
        wanted = np.zeros(len(table.rows))
        wanted[table.cell_row[::-1]] = self.cells[::-1]
        if table.in_constraint.any():
            return np.linalg.lstsq(table.matrix, wanted - table.offset)[0]
        return wanted @ table.matrix / table.matrix.sum(axis=0)
