"""The starting values while they are being made. The user's own values always stay."""

import numpy as np

from ...model.graph import Parameter, Role, Variable
from ...model.table import Table
from ..likelihood.layout import Layout
from ..likelihood.sample import Sample
from .sample_moments import SampleMoments, Schedule


class Guess:
    """`sizes` is how far one natural step moves each parameter. `given` is NaN where nothing is fixed or started."""

    def __init__(self, table: Table, layout: Layout, sample: Sample, schedule: Schedule, rate: float) -> None:
        self.table, self.layout, self.sample, self.schedule = table, layout, sample, schedule
        given = np.array([np.nan if (v := _given(entry.value, entry.start)) is None else v for entry in table.entries])
        self.given = given[table.entry_of]
        self.theta, self.sizes = np.zeros(self.given.shape), np.ones(len(layout.place))
        for parameter in table.graph.with_role(Role.RATE):
            self.set(parameter, rate, 1 / schedule.span)
        basis = layout.basis.with_rates(sample.basis, sample.time, self.theta[0])
        self.moments = SampleMoments(layout, sample, basis, table.group_count)

    def set(self, parameter: Parameter, value: float | np.ndarray, size: float = 1.0) -> None:
        place = self.layout.place[parameter]
        self.theta[:, place] = np.where(np.isnan(self.given[:, place]), value, self.given[:, place])
        self.sizes[place] = size

    def said(self, parameter: Parameter) -> float:
        """The user's or the default value in the first group, or NaN."""
        return float(self.given[0, self.layout.place[parameter]])

    def variance_units(self, variable: Variable) -> dict[Parameter, float]:
        """Each variance parameter, and the variance that one unit of it gives the variable."""
        units = {variable.white: 1.0} if variable.white else {}
        for process in variable.processes:
            units[process.variance] = 1.0 if process.stationary else float(self.sample.time.mean()) or 1.0
        for variance in variable.random_variances:
            units[variance] = (
                float((self.moments.pooled_root[:, self.layout.basis.column_of[variance]] ** 2).sum()) or 1.0
            )
        return units


def _given(value: float | None, start: float | None) -> float | None:
    return start if value is None else value
