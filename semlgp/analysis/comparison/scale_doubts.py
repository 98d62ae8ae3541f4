"""Reasons to doubt the scale of a likelihood ratio."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.graph import Role
from ...results.fitted import Fitted
from ...results.reference_distributions import FEW_DEGREES, FTest
from ...results.standardized import standardized_theta

_OVERSCALED = 4
# Of the largest standardized loading.
_WEAK_MARKER = 0.5


def overscaled(
    name: str, restricted: Fitted, general_name: str, general: Fitted, scale: float, test: FTest
) -> list[str]:
    """On a ridge, one Newton step goes much further than a refit would. The smaller fit shows what is plausible."""
    own = restricted.results
    if general.results.se != "jackknife" or own.model_covariance is None:
        return []
    kept = [entry.name not in own.without_se for entry in restricted.model.table.free]
    most = np.max(own.covariance.diagonal()[kept] / own.model_covariance.diagonal()[kept], initial=1.0)
    otherwise = replace(test, statistic=test.statistic * scale / most)
    return [
        f"The scale of the test of {name} is {scale:.3g}, and no estimate of {name} itself needs one over {most:.3g}. "
        "The jackknife may overshoot here, so the test can miss a real effect. Use modification_indices() of the "
        "smaller model, with any term that it lacks written in and fixed to 0, as in gp(exp, variance ~ 0*x)."
    ] * bool(scale > _OVERSCALED * most and otherwise.columns()["pvalue"] < 0.05 and test.columns()["pvalue"] > 0.01)


def without_power(name: str, chisq: float, df: int, test: FTest) -> list[str]:
    """A test that finds nothing is often read as showing equality, above all in invariance()."""
    is_hidden = FTest(chisq / df, df, np.inf).columns()["pvalue"] < 0.05 < test.columns()["pvalue"]
    return [
        f"One or two persons decide the scale of the test of {name} (df2 = {test.df2:.1f}), so it has little power. "
        "Its p-value is no evidence that the models fit equally well. modification_indices() of the smaller "
        'model suffers less from such persons, and residuals(by="person") shows who they are.'
    ] * bool(is_hidden and test.df2 < FEW_DEGREES * test.df1)


def weak_markers(name: str, restricted: Fitted, general: Fitted) -> Iterator[str]:
    """Every free loading is a ratio to the marker's, which is far from linear if that is near zero."""
    model = general.model
    counts = [sum(own.parameter.role is Role.LOADING for own in fit.model.table.free) for fit in (restricted, general)]
    if counts[0] == counts[1]:
        return
    sizes = np.abs(standardized_theta(general)["std_all"]).mean(axis=0)
    for latent in (variable for variable in model.graph.causal_order if variable.loadings):
        size = dict(zip(latent.loadings, sizes[model.layout.places(latent.loadings)]))
        fixed = [own for own in latent.loadings if any(entry.value for entry in model.table.entries_of[own])]
        best = max(latent.loadings, key=size.__getitem__)
        if fixed and max(size[own] for own in fixed) < _WEAK_MARKER * size[best]:
            yield (
                f"{fixed[0].rhs} sets the unit of {latent.name} but measures it poorly, so the scale of the test of "
                f"{name} is unreliable. Put {best.rhs} first after =~, and fit both models again."
            )
