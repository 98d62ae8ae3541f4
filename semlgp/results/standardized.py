"""lavaan's std.lv and std.all. A variable's variance includes what time and covariates explain."""

import numpy as np

from ..model.graph import Role
from .fitted import Fitted
from .moments import averaged_theta, mean_coefficients, occasion_covariance


def standardized_theta(fitted: Fitted) -> dict[str, np.ndarray]:
    theta = averaged_theta(fitted)
    with np.errstate(all="ignore"):
        return {
            name: theta / [_divisors(fitted, group, own, name == "std_all") for group, own in enumerate(theta)]
            for name in ("std_lv", "std_all")
        }


def _divisors(fitted: Fitted, group: int, theta: np.ndarray, everything: bool) -> list[float]:
    layout, root = fitted.model.layout, fitted.descriptives.basis_root[group]
    explained = ((mean_coefficients(layout, theta) @ root[1:].T) ** 2).sum(axis=1)
    variances = occasion_covariance(fitted, group).diagonal() + explained
    sd = {v: np.sqrt(variance) if everything or v.latent else 1.0 for v, variance in zip(layout.variables, variances)}
    divisors = []
    for parameter in layout.place:
        size = np.prod([sd[variable] ** power for variable, power in parameter.scale_powers] or np.nan)
        if parameter.between:
            size = np.sqrt(
                np.prod(theta[layout.places([e for e in parameter.between if everything or e.variable.latent])])
            )
        elif everything and parameter.role is Role.COEFFICIENT:
            size /= np.linalg.norm(root[1:, layout.basis.column_of[parameter]])
        elif everything and parameter.role is Role.RANDOM:
            size /= (root[:, layout.basis.column_of[parameter]] ** 2).sum()
        divisors.append(float(size))
    return divisors
