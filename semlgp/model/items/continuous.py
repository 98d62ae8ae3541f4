"""Items whose answer is y* itself."""

import numpy as np

from .kind import ItemKind


class Continuous(ItemKind):
    name, core, is_exact = "continuous", "EXACT", True

    def is_measured(self, answers: np.ndarray) -> np.ndarray:
        return ~np.isnan(answers)

    def typical_values(self, answers: np.ndarray, own: np.ndarray, reach: np.ndarray) -> np.ndarray:
        return answers

    def observe(self, underlying: np.ndarray, own: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return underlying

    def residuals(
        self, answers: np.ndarray, own: np.ndarray, mean: np.ndarray, sd: np.ndarray, uniform: np.ndarray
    ) -> np.ndarray:
        return (answers - mean) / sd

    def expected(self, mean: np.ndarray, variance: np.ndarray, own: np.ndarray, categories: np.ndarray) -> np.ndarray:
        return mean
