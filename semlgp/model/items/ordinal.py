"""The graded response model with a probit link: the answer, from 0, is the number of thresholds below y*.

The compiled half is engine/core/ordinal.pyx.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from .kind import ItemKind


class Ordinal(ItemKind):
    name, location, response_label = "ordinal", "thresholds", "Probability"
    is_exact = has_scale = has_residual_covariance = False
    notes = ("Ordinal items follow a probit model in the theta parameterization.",)

    def normal_scores(self, answers: np.ndarray, threshold_count: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean of a standard normal within each category's share of it."""
        shares = np.bincount(answers[~np.isnan(answers)].astype(np.intp), minlength=threshold_count + 1) + 0.25
        shares /= shares.sum()
        cuts = ndtri(np.cumsum(shares)[:-1])
        density = np.pad(np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi), 1)
        return np.append(-np.diff(density) / shares, np.nan)[_codes(answers)], cuts

    def typical_values(
        self, answers: np.ndarray, group: np.ndarray, thresholds: np.ndarray, reach: np.ndarray
    ) -> np.ndarray:
        """The middle of each answer's interval."""
        edges = np.column_stack([thresholds[:, 0] - 2 * reach, thresholds, thresholds[:, -1] + 2 * reach])
        return np.where(np.isnan(answers), np.nan, ((edges[:, 1:] + edges[:, :-1]) / 2)[group, _codes(answers)])

    def observe(self, underlying: np.ndarray, group: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        return (underlying[:, None] > thresholds[group]).sum(axis=1)

    def residuals(
        self,
        answers: np.ndarray,
        group: np.ndarray,
        thresholds: np.ndarray,
        mean: np.ndarray,
        sd: np.ndarray,
        uniform: np.ndarray,
    ) -> np.ndarray:
        """A normal score drawn from within the answer's interval: a randomised quantile residual."""
        edges, seen = np.pad(thresholds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)), ~np.isnan(answers)
        ends = (edges[group[seen], _codes(answers)[seen] + np.arange(2)[:, None]] - mean[seen]) / sd[seen]
        # Work in the lower tail, where probabilities keep their digits.
        sign = np.where(ends.sum(axis=0) > 0, -1.0, 1.0)
        low, high = ndtr(sign * ends)
        scores = np.full(len(answers), np.nan)
        scores[seen] = sign * ndtri(np.maximum(low + uniform[seen] * (high - low), 1e-300))
        return scores

    def response_curves(self, mean: np.ndarray, thresholds: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The probability of each category."""
        below = ndtr((thresholds[:, :, None] - mean[:, None]) / np.sqrt(variance[:, None, None]))
        return np.diff(below, axis=1, prepend=0.0, append=1.0)


def _codes(answers: np.ndarray) -> np.ndarray:
    """With -1 for a missing answer."""
    return np.nan_to_num(answers, nan=-1).astype(np.intp)
