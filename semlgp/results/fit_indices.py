"""Chi-square, CFI, TLI, RMSEA and SRMR, where a saturated model exists. Covariates are conditioned on."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .bartlett_correction import Regressions, is_correctable, null_distribution, regressions
from .fitted import Fitted
from .saturated_model import unrestricted, will_degenerate
from .wide import Wide, widen

# Two measures for the summary alone. How often the uncorrected test rejects a true model, or NaN if no test holds:
SIZE = "_chisq_size"
# The corrected CFI that one true model in 20 falls below:
CHANCE_CFI = "_chance_cfi"
# lavaan's test is shown as long as it rejects no more true models than this, at the 5% level.
TOLERABLE_SIZE = 0.065


@dataclass(frozen=True)
class _Saturated:
    loglik: float
    parameters: int
    baseline_loglik: float
    srmr: float


def fit_indices(fitted: Fitted) -> dict[str, float]:
    """lavaan's, and beside them those corrected for the number of persons, where that can be done."""
    groups = widen(fitted)
    if not groups:
        return {}
    covariates = [_covariates(wide) for wide in groups]
    designs = [design for wide, own in zip(groups, covariates) if (design := _design(wide, 1 + own.shape[1]))]
    if len(designs) < len(groups):
        return {SIZE: np.nan}
    models = []
    for wide, own, theta in zip(groups, covariates, fitted.theta):
        if (model := _saturate(wide, own, theta)) is None:
            return {SIZE: np.nan}
        models.append(model)
    saturated, moments = sum(model.loglik for model in models), sum(model.parameters for model in models)
    parameters, persons = len(fitted.results.free), fitted.descriptives.persons
    chisq, df = max(2 * (saturated - fitted.results.loglik), 0.0), moments - parameters
    if df < 0:
        return {}
    baseline = 2 * (saturated - sum(model.baseline_loglik for model in models))
    baseline_parameters = sum(2 * wide.values.shape[1] for wide in groups)
    baseline_df = moments - baseline_parameters
    measures = {
        "chisq": chisq,
        "df": df,
        "pvalue": _pvalue(chisq, df),
        **_indices(chisq - df, df, baseline - baseline_df, baseline_df, persons),
        "srmr": float(np.average([model.srmr for model in models], weights=persons)),
    }
    if not is_correctable(designs, parameters):
        return measures | {SIZE: np.nan if df else 0.0}
    null, baseline_null = null_distribution(designs, parameters), null_distribution(designs, baseline_parameters)
    baseline_excess = baseline - baseline_null.mean
    # Misfit adds to the inflation and is not multiplied by it, so the indices take the excess without scaling it.
    corrected = {
        "chisq": null.corrected(chisq),
        "pvalue": _pvalue(null.corrected(chisq), df),
        **_indices(chisq - null.mean, df, baseline_excess, baseline_df, persons),
    }
    measures |= {f"{name}.corrected": value for name, value in corrected.items()}
    chance = _indices(1.645 * null.variance**0.5, df, baseline_excess, baseline_df, persons)
    return measures | {SIZE: null.size, CHANCE_CFI: chance["cfi"]}


def _pvalue(chisq: float, df: int) -> float:
    return float(chdtrc(df, chisq)) if df else np.nan


def _indices(excess: float, df: int, baseline_excess: float, baseline_df: int, persons: np.ndarray) -> dict[str, float]:
    """From the excess of each chi-square over what a true model would give."""
    misfit = max(excess, 0.0) if df else 0.0
    return {
        "cfi": 1 - misfit / max(baseline_excess, misfit) if misfit else 1.0,
        "tli": 1 - (excess / df) / (baseline_excess / baseline_df) if df and baseline_df else 1.0,
        "rmsea": float(np.sqrt(misfit / df * len(persons) / persons.sum())) if df else 0.0,
    }


def _covariates(wide: Wide) -> np.ndarray:
    """Standardized columns that span all that varies between persons in the basis."""
    columns = wide.basis.reshape(len(wide.basis), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    kept = np.empty((len(columns), 0))
    for column in ((columns - columns.mean(axis=0)) / columns.std(axis=0)).T:
        if np.std(column - kept @ np.linalg.lstsq(kept, column)[0]) > 1e-7:
            kept = np.column_stack([kept, column])
    return kept


def _design(wide: Wide, predictors: int) -> Regressions | None:
    """None if it is plain beforehand that the saturated model has no maximum."""
    patterns, _, counts = wide.distinct
    pairs = (patterns.T * counts.astype(float)) @ patterns
    if pairs.min() < 2 or pairs.diagonal().min() < len(pairs) + predictors or not np.nanvar(wide.values, axis=0).all():
        return None
    design = regressions(patterns, counts, predictors)
    return None if will_degenerate(patterns, counts, design) else design


def _saturate(wide: Wide, covariates: np.ndarray, theta: np.ndarray) -> _Saturated | None:
    persons, size = wide.values.shape
    predictors = np.column_stack([np.ones(persons), covariates])
    found = unrestricted(wide, predictors)
    if found is None:
        return None
    loglik, means, covariance = found
    counts, variances = np.isfinite(wide.values).sum(axis=0), np.nanvar(wide.values, axis=0)
    baseline = float(-0.5 * counts @ (np.log(2 * np.pi * variances) + 1))
    observed, implied = _joint(means, covariance, covariates), _joint(*wide.implied(theta), covariates)
    sd = np.sqrt(observed[1].diagonal())
    residuals = [
        (observed[0] - implied[0]) / sd,
        ((observed[1] - implied[1]) / np.outer(sd, sd))[np.tril_indices(len(sd))],
    ]
    parameters = size * predictors.shape[1] + size * (size + 1) // 2
    return _Saturated(loglik, parameters, baseline, float(np.sqrt(np.mean(np.concatenate(residuals) ** 2))))


def _joint(means: np.ndarray, covariance: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments of the responses and the covariates together, over which lavaan takes the SRMR."""
    both = np.column_stack([means, covariates])
    centre = both.mean(axis=0)
    joint = (both - centre).T @ (both - centre) / len(both)
    joint[: len(covariance), : len(covariance)] += covariance
    return centre, joint
