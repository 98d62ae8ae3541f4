"""Items whose answer is y* itself."""

import numpy as np

from .kind import ItemKind


class Continuous(ItemKind):
    name, location, response_label = "continuous", "intercepts", "Expected value"
    is_exact = has_scale = has_residual_covariance = True

    def normal_scores(self, answers: np.ndarray, threshold_count: int) -> tuple[np.ndarray, np.ndarray]:
        return answers, np.empty(0)

    def typical_values(
        self, answers: np.ndarray, group: np.ndarray, thresholds: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        return answers

    def observe(self, underlying: np.ndarray, group: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        return underlying

    def residuals(
        self,
        answers: np.ndarray,
        group: np.ndarray,
        thresholds: np.ndarray,
        mean: np.ndarray,
        sd: np.ndarray,
        uniform: np.ndarray,
    ) -> np.ndarray:
        return (answers - mean) / sd

    def response_curves(self, mean: np.ndarray, thresholds: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return mean[:, None]
