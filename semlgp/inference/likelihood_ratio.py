"""Likelihood-ratio tests."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..errors import DataError, listing
from .fitted import Fitted
from .nesting import changed_columns, is_nested, variances_at_zero
from .options import SE_BY_PERSONS


def compare(fits: dict[str, Fitted], against: dict[str, str]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each fit, with its test against the more general fit that `against` names; and warnings."""
    _check_same_data(fits)
    warnings = [
        f"{name} did not converge, so its row is not to be trusted."
        for name, fit in fits.items()
        if not fit.results.converged
    ]
    if any(fit.results.estimator == "ep" for fit in fits.values()):
        warnings.append(
            'EP log-likelihoods are approximate, and can be off by many units. To publish a test, use estimator="stem".'
        )
    if any(fit.results.se in SE_BY_PERSONS for fit in fits.values()):
        warnings.append("These likelihood-ratio tests take the model to be right. For a robust test, use wald().")
    rows = {}
    for name, fit in fits.items():
        measures = fit.measures()
        row = {
            key: measures[key] for key in ("npar", "logl", "logl_mcse", "aic", "bic", "cfi", "rmsea") if key in measures
        }
        rows[name] = row | dict.fromkeys(("chisq_diff", "df_diff", "pvalue"), np.nan)
        if name in against:
            general = fits[against[name]].measures()
            chisq, df = 2 * (general["logl"] - measures["logl"]), general["npar"] - measures["npar"]
            error = 2 * np.hypot(general.get("logl_mcse", 0.0), measures.get("logl_mcse", 0.0))
            rows[name] |= {
                "chisq_diff": chisq,
                "df_diff": df,
                "pvalue": chdtrc(df, max(chisq, 0.0)) if df > 0 else np.nan,
            }
            rows[name] |= {"chisq_diff_mcse": error} if error else {}
            warnings += _doubts(name, fit, against[name], fits[against[name]], chisq + 4 * error, df)
    return pd.DataFrame.from_dict(rows, orient="index"), warnings


def _check_same_data(fits: dict[str, Fitted]) -> None:
    (first_name, first), *others = fits.items()
    for name, other in others:
        a, b = first.model.coding, other.model.coding
        if set(a.items) != set(b.items) or set(a.categories) != set(b.categories):
            raise DataError(
                f"{first_name} and {name} do not model the same variables in the same way, so their "
                "likelihoods cannot be "
                f"compared: {listing(a.items)} (ordinal: {listing(a.categories) or 'none'}) against "
                f"{listing(b.items)} (ordinal: {listing(b.categories) or 'none'})."
            )
        if first.facts.fingerprint != other.facts.fingerprint:
            raise DataError(
                f"{first_name} and {name} were fitted to different data ({first.facts.occasions.sum():,} and "
                f"{other.facts.occasions.sum():,} rows). Fit both to the same rows; a covariate with gaps drops some."
            )


def _doubts(name: str, restricted: Fitted, general_name: str, general: Fitted, most_chisq: float, df: int) -> list[str]:
    if df <= 0 or not is_nested(restricted, general):
        return [
            f"{name} is not nested in {general_name}, as far as their parameters show. "
            "Then the p-value does not apply: compare AIC or BIC."
        ]
    if changed := changed_columns(restricted, general):
        return [
            f"{name} and {general_name} were fitted with different values of {listing(changed)}. Unless you only "
            "rescaled or centred them, the models are not nested and the p-value does not apply: compare AIC or BIC."
        ]
    warnings, tested = [], variances_at_zero(restricted, general)
    boundary = list(dict.fromkeys(tested + general.results.on_boundary + restricted.results.on_boundary))
    if boundary:
        # A gp() that is dropped takes its lengthscale along, and then no simple correction holds.
        is_lone = df == len(tested) == len(boundary) == 1
        warnings.append(
            f"In {name} against {general_name}, {listing(boundary)} lies on the boundary, so the chi-square "
            "distribution is only a rough guide. "
            + ("The true p-value is about half." if is_lone else f"For the true p-value, simulate from {name}.")
        )
    if most_chisq < -0.01:
        warnings.append(
            f"{general_name} fits worse than {name}, which it contains: it missed its best optimum. "
            "Give it start() values."
        )
    return warnings
