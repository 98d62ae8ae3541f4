"""The columns of the design matrix, or basis, that all means and random() terms share."""

import numpy as np

from ...model.graph import INTERCEPT, Column, Parameter, Role
from .places import Places, gather
from .sample import Sample


class DesignMatrix:
    """Variables share a column, unless it moves with one's own exptrend() rate."""

    def __init__(self, places: Places) -> None:
        rates = places.graph.with_role(Role.RATE)
        found: dict[tuple[Column, int], int] = {(INTERCEPT, -1): 0}
        self.column_of: dict[Parameter, int] = {}
        for parameter in places.graph.with_role(Role.INTERCEPT, Role.COEFFICIENT, Role.RANDOM):
            if parameter.column is not None:
                trend = parameter.column.trend
                key = parameter.column, rates.index(parameter.variable.rates[trend]) if trend else -1
                self.column_of[parameter] = found.setdefault(key, len(found))
        self.columns = [column for column, _ in found]
        self.column_rate = np.array([rate for _, rate in found], dtype=np.intc)
        self.rates, self.rate_count = places.places(rates), len(rates)

    def with_rates(self, basis: np.ndarray, time: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The basis with its exptrend() columns filled in. Theta is one group's, or stacked for each time."""
        if not self.rate_count:
            return basis
        rates = gather(theta[..., self.rates], self.column_rate)
        return basis * np.exp(rates * time[:, None])

    def of_sample(self, sample: Sample, theta: np.ndarray) -> np.ndarray:
        """A sample's basis at each group's rates. Without rates, theta is not copied out to every row."""
        return self.with_rates(sample.basis, sample.time, theta[sample.row_group]) if self.rate_count else sample.basis
