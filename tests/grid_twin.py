"""One item on `gp(exp) + random(1)`, integrated on a grid by the forward algorithm. It shares no code with semlgp."""

from functools import lru_cache

import numpy as np
from scipy import stats
from scipy.special import ndtr


def ordinal(thresholds):
    edges = np.array([-np.inf, *thresholds, np.inf])
    return lambda answer, curve: ndtr(edges[int(answer) + 1] - curve) - ndtr(edges[int(answer)] - curve)


def censored(lower, upper, variance):
    def chance(answer, curve):
        z = (answer - curve) / np.sqrt(variance)
        return (
            ndtr(z)
            if answer == lower
            else ndtr(-z)
            if answer == upper
            else np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi * variance)
        )

    return chance


def counts(size=None):
    if size is None:
        return lambda answer, curve: stats.poisson.pmf(answer, np.exp(curve))
    return lambda answer, curve: stats.nbinom.pmf(answer, size, size / (size + np.exp(curve)))


class Grid:
    """The process lies on evenly spaced points, and the level on every one or every other one of them."""

    def __init__(self, chance, mean, variance, lengthscale, level=0.0, points=61):
        self.chance, self.variance, self.lengthscale = chance, variance, lengthscale
        self.transition, self.given = lru_cache(50)(self._transition), lru_cache(50)(self._given)
        self.states = np.linspace(-6, 6, points) * np.sqrt(variance)
        step = self.states[1] - self.states[0]
        stride = max(1, min(2, int(np.sqrt(level) / step)))
        reach = int(5.5 * np.sqrt(level) / step / stride)
        levels = stride * np.arange(-reach, reach + 1)
        self.place = (levels - levels[0])[:, None] + np.arange(points)
        self.curves = mean + self.states[0] + step * (levels[0] + np.arange(self.place.max() + 1))
        self.start = np.outer(
            np.exp(-((step * levels) ** 2) / 2 / (level or 1)), np.exp(-(self.states**2) / 2 / variance)
        )
        self.start /= self.start.sum()

    def _transition(self, gap):
        kept = np.exp(-gap / self.lengthscale)
        matrix = np.exp(-((self.states - kept * self.states[:, None]) ** 2) / (2 * self.variance * (1 - kept**2)))
        return matrix / matrix.sum(axis=1, keepdims=True)

    def _given(self, answer):
        return 1.0 if np.isnan(answer) else self.chance(answer, self.curves)[self.place]

    def forward(self, times, answers):
        """The filtered distributions, and the log-likelihood."""
        filtered, loglik = [], 0.0
        for row, answer in enumerate(answers):
            now = filtered[-1] @ self.transition(times[row] - times[row - 1]) if row else self.start
            now = now * self.given(answer)
            loglik += np.log(now.sum())
            filtered.append(now / now.sum())
        return filtered, loglik

    def loglik(self, data, item, time="time"):
        return sum(self.forward(own[time].to_numpy(), own[item].to_numpy())[1] for _, own in data.groupby("id"))

    def smooth(self, times, answers):
        """Rows x `curves`: the posterior probabilities."""
        later, rows = np.ones(self.start.shape), []
        for row, now in reversed(list(enumerate(self.forward(times, answers)[0]))):
            rows.insert(0, np.bincount(self.place.ravel(), (now * later).ravel()) / (now * later).sum())
            if row:
                later = (later * self.given(answers[row])) @ self.transition(times[row] - times[row - 1]).T
                later /= later.max()
        return np.array(rows)


def newton_step(loglik, estimates, covariance):
    """How far the exact maximum is from the estimates, in standard errors."""
    root = np.linalg.cholesky(covariance)
    slopes = [(loglik(estimates + 0.1 * step) - loglik(estimates - 0.1 * step)) / 0.2 for step in root.T]
    return root @ slopes / np.sqrt(np.diag(covariance))
