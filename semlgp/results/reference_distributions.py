"""What tests and intervals are referred to: the normal and chi-square, or with the jackknife, t and F."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from ..errors import check_level
from .fitted import Fitted

# With fewer degrees of freedom, one or two persons decide a variance.
FEW_DEGREES = 5


def critical_value(level: float, df: np.ndarray | float = np.inf) -> np.ndarray:
    share = 0.5 + check_level(level) / 2
    return np.where(np.isfinite(df), stdtrit(df, share), ndtri(share))


def two_sided(z: np.ndarray, df: np.ndarray) -> np.ndarray:
    return 2 * np.where(np.isfinite(df), stdtr(df, -np.abs(z)), ndtr(-np.abs(z)))


def _concentration(fitted: Fitted, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of squared weights on the parameters: the sum of the persons' squared shares in its variance,
    and Satterthwaite's degrees of freedom, which are at most Welch's for the groups.

    A person's share is taken as the mean of their shares in the parameters' variances, weighted by what each of those
    contributes. So a fit keeps only sums over persons, and nothing of any one.
    """
    results, persons = fitted.results, fitted.descriptives.persons
    assert results.concentration is not None and results.group_shares is not None
    parts = weights * results.covariance.diagonal()[:, None]
    parts = parts / np.maximum(parts.sum(axis=0), 1e-300)
    concentration = (results.concentration @ parts * parts).sum(axis=0)
    welch = np.maximum(1 / (persons - 1) @ (results.group_shares @ parts) ** 2, 1 / (persons - 1).sum())
    return concentration, 1 / np.maximum((concentration - 1 / persons.sum()) / 2, welch)


def degrees_of_freedom(fitted: Fitted, jacobian: np.ndarray, jointly: bool = False) -> np.ndarray:
    """Of the variance of each column's combination of the free parameters, or of the sum of those variances."""
    weights = (jacobian**2).sum(axis=1, keepdims=True) if jointly else jacobian**2
    if fitted.results.concentration is None:
        return np.full(weights.shape[1], np.inf)
    return _concentration(fitted, weights)[1]


@dataclass(frozen=True)
class FTest:
    """With an infinite `df2`, this is a chi-square test of `statistic` x `df1`."""

    statistic: float
    df1: float
    df2: float

    def columns(self) -> dict[str, float]:
        if self.df2 == np.inf:
            return {"pvalue": chdtrc(self.df1, max(self.statistic * self.df1, 0.0))}
        pvalue = fdtrc(self.df1, self.df2, max(self.statistic, 0.0))
        return {"pvalue": pvalue, "F": self.statistic, "df1": self.df1, "df2": self.df2}


def hotelling(chisq: float, df: int, freedom: float) -> FTest:
    """For a quadratic form in the inverse of a covariance matrix that has `freedom` degrees of freedom."""
    return FTest(chisq / df * (1 - (df - 1) / freedom), df, freedom - df + 1)


def _with_covariance_for_scale(fitted: Fitted) -> Fitted:
    """The sandwich, and a jackknife saved before the scale had its own, have a single covariance by persons."""
    own = fitted.results
    if own.draws is not None and len(own.draws) > 1:
        return replace(fitted, results=replace(own, covariance=_covariance_without_skew(fitted, own.draws)))
    if own.scale_covariance is None:
        return fitted
    results = replace(
        own, covariance=own.scale_covariance, concentration=own.scale_concentration, group_shares=own.scale_group_shares
    )
    return replace(fitted, results=results)


def _covariance_without_skew(fitted: Fitted, draws: np.ndarray) -> np.ndarray:
    """A few huge lengthscales would rule the bootstrap's own covariance.

    So a positive parameter's draws are taken on logs above the estimate. Below it they are taken on roots, since
    a variance can reach zero. Both have the slope 1 at the estimate.
    """
    free, moves = fitted.results.free, draws - fitted.results.free
    chosen = np.array([entry.parameter.is_positive for entry in fitted.model.table.free]) & (free > 0)
    ratios = np.maximum(draws[:, chosen] / free[chosen], 0.0)
    moves[:, chosen] = free[chosen] * (np.log(np.maximum(ratios, 1)) + 2 * (np.sqrt(np.minimum(ratios, 1)) - 1))
    return np.atleast_2d(np.cov(moves.T))


def scaled(fitted: Fitted, contrasts: np.ndarray, chisq: float, df: int) -> tuple[float, FTest]:
    """Satorra's scale for a statistic that takes the model to be right, and the test of the scaled statistic.

    The columns of `contrasts` are the restrictions, combined so that the model's covariance of them is the identity.
    """
    fitted = _with_covariance_for_scale(fitted)
    spread = contrasts.T @ fitted.results.covariance @ contrasts
    scale = float(spread.diagonal().mean()) if len(spread) else 1.0
    if fitted.results.concentration is None or not len(spread):
        return scale, FTest(chisq / scale / df, df, np.inf)
    # Unequal eigenvalues cost degrees of freedom, as in Huynh and Feldt's correction. Each person's product with
    # themselves is taken out of both moments, or sampling error alone would make the eigenvalues look unequal.
    (own,), (freedom,) = _concentration(fitted, (contrasts**2).sum(axis=1, keepdims=True))
    between = np.sum((spread / spread.trace()) ** 2) - own
    df1 = np.clip(df / len(spread) * (1 - own) / between, 1, df) if between > 0 and len(spread) > 1 else df
    return scale, FTest(chisq / scale / df, df1, df1 * freedom)
