"""The Fit object. It only delegates."""

import os
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.checks.reliability import reliability
from ..analysis.checks.residuals import residuals
from ..analysis.comparison import wald
from ..analysis.comparison.modification_indices import modification_indices
from ..analysis.curves import population, prediction
from ..analysis.simulation.responses import simulate_fit
from ..errors import ModelError
from ..report import saving
from ..report.summary import Summary, summarize
from ..results import estimates
from ..results.fitted import Fitted


class Fit:
    """A fitted model, from `semlgp.fit()` or `semlgp.load()`."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<semlgp fit, {state}, log-likelihood {self.loglik:.3f}. See print(fit.summary())>"

    @property
    def loglik(self) -> float:
        """The log-likelihood, with all its constants."""
        return self._fitted.results.loglik

    @property
    def converged(self) -> bool:
        return self._fitted.results.converged

    @property
    def trace(self) -> pd.DataFrame:
        """StEM's estimates at each iteration, burn-in included."""
        return self._by_name(self._fitted.results.trace, "Only a StEM fit, of ordinal items, has a trace.")

    @property
    def bootstrap_draws(self) -> pd.DataFrame:
        """The estimates from each bootstrap refit that succeeded."""
        return self._by_name(self._fitted.results.draws, 'Only a fit with se="bootstrap" has bootstrap draws.')

    def _by_name(self, free: np.ndarray | None, absent: str) -> pd.DataFrame:
        if free is None:
            raise NotKept(absent)
        table = self._fitted.model.table
        frame = pd.DataFrame(table.reported(free.reshape(-1, len(table.free))), columns=table.names)
        return frame.drop(columns=[entry.name for entry in table.entries if entry.value is not None])

    def summary(self, standardized: bool = False) -> Summary:
        """Print it, show it in a notebook, or call its `to_html()`, `to_latex()` or `to_markdown()`."""
        return summarize(self._fitted, standardized)

    def parameter_estimates(self, level: float = 0.95, standardized: bool = False) -> pd.DataFrame:
        """A row for each parameter, indexed by name."""
        return estimates.parameter_estimates(self._fitted, level, standardized)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the free parameters' estimates."""
        return estimates.covariance_frame(self._fitted)

    def fit_measures(self) -> pd.Series:
        """Log-likelihood, AIC, BIC and counts; also chi-square and fit indices where a saturated model exists."""
        return pd.Series(self._fitted.measures(), dtype=float)

    def predict(self, data: Any = None, times: Any = None, ids: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each person's curves, with bands: at the observed times, or at `times` (numbers, or a frame of id and time).

        `data` scores other persons, and `ids` picks some.
        """
        return prediction.predict(self._fitted, prediction.panel_for(self._fitted, data, times), times, ids, level)

    def mean_curve(self, times: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The population mean by group, with covariates at their averages."""
        return population.mean_curve(self._fitted, times, level)

    def autocorrelation(self, lags: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The correlation of each curve with itself after each lag, by group."""
        return population.autocorrelation(self._fitted, lags, level)

    def residuals(self, by: str = "response") -> pd.DataFrame:
        """Standardized residuals, one step ahead and leaving one out; or with `by="person"`, each person's fit."""
        return residuals(self._fitted, by)

    def reliability(self) -> pd.DataFrame:
        """Of the sum of one occasion's items, and of the estimated curves."""
        return reliability(self._fitted)

    def modification_indices(self) -> pd.DataFrame:
        """Score tests for freeing each fixed parameter, and for splitting each shared one by group."""
        return modification_indices(self._fitted)

    def wald(self, hypothesis: str | list[str]) -> pd.DataFrame:
        """The joint test of equations on labels, such as "a == b; c == 0".

        A linear equation on variances or lengthscales of gp() is tested on logs, and the column `on_logs` names it.
        """
        return wald.wald(self._fitted, hypothesis)

    def plot(self, kind: str = "curves", ids: Any = None) -> Any:
        """A matplotlib figure: "curves" (of `ids`), "mean", "kernel", "items", "residuals", "trace" or "path"."""
        from ..report.plots import plot

        return plot(self._fitted, kind, ids)

    def simulate(self, seed: int = 0, curves: bool = False) -> pd.DataFrame:
        """New responses for the same persons, times and missing cells. `curves=True` adds the true curves."""
        return simulate_fit(self._fitted, seed, curves)

    def save(self, path: str | os.PathLike[str], include_data: bool = False) -> None:
        """Write the fit as JSON. The participants' rows go in only on request."""
        saving.save(self._fitted, path, include_data)


class NotKept(ModelError, AttributeError):
    """Also an AttributeError, so that tools which list a fit's attributes can pass over it."""
