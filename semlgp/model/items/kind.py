"""What every kind of item provides."""

from typing import ClassVar

import numpy as np


class ItemKind:
    """Below, `answers` is one item's column, with NaN where missing, and `group` is each row's group.

    `thresholds` is groups x the item's thresholds, of which a kind may have none.
    """

    name: ClassVar[str]
    # Whether the answer is y* itself. If any item's is not, the likelihood needs EP or StEM.
    is_exact: ClassVar[bool]
    # Whether the answers give y* a unit and a zero. If not, the model must, as for a latent variable.
    has_scale: ClassVar[bool]
    # What places the item on its scale, as group_equal names it.
    location: ClassVar[str]
    has_residual_covariance: ClassVar[bool]
    # For the summary, and for the axis of plot("items").
    notes: ClassVar[tuple[str, ...]] = ()
    response_label: ClassVar[str]

    def normal_scores(self, answers: np.ndarray, threshold_count: int) -> tuple[np.ndarray, np.ndarray]:
        """For starting values: a proxy for y*, and the thresholds on its scale."""
        raise NotImplementedError

    def typical_values(
        self, answers: np.ndarray, group: np.ndarray, thresholds: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        """A value of y* for each answer. An open interval counts as twice its group's `reach` wide."""
        raise NotImplementedError

    def observe(self, underlying: np.ndarray, group: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """The answers that these values of y* give."""
        raise NotImplementedError

    def residuals(
        self,
        answers: np.ndarray,
        group: np.ndarray,
        thresholds: np.ndarray,
        mean: np.ndarray,
        sd: np.ndarray,
        uniform: np.ndarray,
    ) -> np.ndarray:
        """Standard normal if y* has this mean and sd. `uniform` has a random number for each row."""
        raise NotImplementedError

    def response_curves(self, mean: np.ndarray, thresholds: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Groups x curves x points, from the mean of y* (groups x points) and each group's residual variance."""
        raise NotImplementedError
