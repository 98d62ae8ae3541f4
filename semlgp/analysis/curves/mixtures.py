"""Quantiles of mixtures of normal distributions."""

import numpy as np
from scipy.special import ndtr, ndtri


def mixture_quantile(means: np.ndarray, sd: np.ndarray, weights: np.ndarray | float, share: float) -> np.ndarray:
    """The components run along the first axis. Newton's method is kept inside a shrinking bracket."""
    z, mean = ndtri(share), (weights * means).sum(axis=0)
    low, high = (means + z * sd).min(axis=0), (means + z * sd).max(axis=0)
    spread = np.sqrt((weights * (sd**2 + (means - mean) ** 2)).sum(axis=0))
    quantile, scale = np.clip(mean + z * spread, low, high), np.maximum(sd, 1e-9 * (high - low) + 1e-100)
    for _ in range(60 if len(means) > 1 else 0):
        standardized = (quantile - means) / scale
        excess = (weights * ndtr(standardized)).sum(axis=0) - share
        if np.all((np.abs(excess) < 1e-6) | (high - low < 1e-6 * spread)):
            break
        density = (weights * np.exp(-(standardized**2) / 2) / scale).sum(axis=0) / np.sqrt(2 * np.pi)
        low, high = np.where(excess < 0, quantile, low), np.where(excess < 0, high, quantile)
        step = quantile - excess / np.maximum(density, 1e-100)
        quantile = np.where(
            np.abs(excess) < 1e-6, quantile, np.where((low <= step) & (step <= high), step, (low + high) / 2)
        )
    return quantile
