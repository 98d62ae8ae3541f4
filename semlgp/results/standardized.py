"""lavaan's std.lv, std.all and R-squared. A variable's variance includes what time and covariates explain."""

from typing import Any

import numpy as np
import pandas as pd

from ..model.graph import Process, Role
from .dynamics import Dynamics
from .fitted import Fitted
from .moments import averaged_over_rvs, averaged_theta, occasion_covariance, occasion_moments


def standardized_theta(fitted: Fitted) -> dict[str, np.ndarray]:
    theta = averaged_theta(fitted)
    return {name: standardize(fitted, theta, name == "std_all") for name in ("std_lv", "std_all")}


def standardize(fitted: Fitted, theta: np.ndarray, everything: bool) -> np.ndarray:
    """`theta` has gp()'s variances averaged over the persons, and may be complex."""
    with np.errstate(all="ignore"):
        return np.array([_standardize_group(fitted, group, own, everything) for group, own in enumerate(theta)])


def r_squared(fitted: Fitted) -> pd.Series:
    """One less the share of a variable's own white noise, gp() and random() in its variance."""
    layout, shares = fitted.model.layout, {}
    for group, (label, theta) in enumerate(zip(fitted.model.group_labels, averaged_theta(fitted))):
        without_paths = np.where(
            [parameter.source is None and parameter.driver is None for parameter in layout.place], theta, 0.0
        )
        own, total = occasion_covariance(fitted, group, without_paths).diagonal(), _variances(fitted, group, theta)
        for variable, index in layout.index.items():
            if (variable.parents or variable.coefficients or variable.drifts) and total[index] > 0:
                shares[variable.name + f"@{label}" * bool(label)] = 1 - own[index] / total[index]
    return pd.Series(shares, dtype=float, name="r_squared")


def _variances(fitted: Fitted, group: int, theta: np.ndarray) -> np.ndarray:
    covariance, explained = occasion_moments(fitted, group, theta)
    return covariance.diagonal() + explained


def _standardize_group(fitted: Fitted, group: int, theta: np.ndarray, everything: bool) -> np.ndarray:
    layout, root = fitted.model.layout, fitted.descriptives.basis_root[group]
    variances, typical, theta = _variances(fitted, group, theta), theta, averaged_over_rvs(fitted, group, theta)
    sd = {v: np.sqrt(variance) if everything or v.latent else 1.0 for v, variance in zip(layout.variables, variances)}
    own: dict[Process | None, Any] = {}
    if layout.graph.with_role(Role.DRIFT):
        own |= zip(
            layout.graph.drift_system, np.sqrt(Dynamics(fitted, group, typical, is_averaged=True).stationary.diagonal())
        )
    divisors = []
    for parameter in layout.place:
        size = np.prod([sd[variable] ** power for variable, power in parameter.scale_powers] or np.nan)
        if parameter.between:
            size = np.sqrt(
                np.prod(theta[layout.places([e for e in parameter.between if everything or e.variable.latent])])
            )
        elif everything and parameter.role is Role.COEFFICIENT:
            size /= np.linalg.norm(root[1:, layout.basis.column_of[parameter]])
        elif parameter.driver:
            target, source = (own[end.drifting] if everything or end.latent else 1.0 for end in parameter.ends)
            size = target / source
        elif everything and parameter.role in (Role.RANDOM, Role.UNIT):
            size /= (root[:, layout.basis.column_of[parameter]] ** 2).sum()
        divisors.append(size)
    return theta / np.where(np.equal(divisors, 0), np.nan, divisors)
