"""The reliability of one occasion's items, and of the estimated curves."""

import numpy as np
import pandas as pd

from ...results.fitted import Fitted
from ...results.moments import occasion_covariance
from ..curves.population import curve_variables
from ..curves.prediction import predict, shown_order


def reliability(fitted: Fitted) -> pd.DataFrame:
    layout, panel, variables = fitted.model.layout, fitted.data("reliability()"), curve_variables(fitted)
    uncertainty = predict(fitted, panel, None, None, 0.95)["sd"].to_numpy().reshape(-1, len(variables)) ** 2
    rows, row_group = [], panel.group[panel.person[panel.rows_of(shown_order(fitted, panel))]]
    for group, (label, theta) in enumerate(zip(fitted.model.group_labels, fitted.theta)):
        covariance, total = occasion_covariance(fitted, group), layout.paths.total_effects(theta)
        for column, variable in enumerate(variables):
            index = layout.index[variable]
            variance = covariance[index, index] - (0 if variable.latent else theta[layout.paths.white[index, index]])
            measures, weights = [variable], np.zeros(len(layout.variables))
            while measures:
                measure = measures.pop()
                measures += [loading.variable for loading in measure.loadings]
                # The sum score takes each item in the direction of its loading.
                weights[layout.index[measure]] = 0 if measure.latent else np.sign(total[layout.index[measure], index])
            with np.errstate(all="ignore"):
                occasion = (weights @ total[:, index]) ** 2 * variance / (weights @ covariance @ weights)
                curve = 1 - uncertainty[row_group == group, column].mean() / variance
            rows.append((label, variable.name, occasion, curve))
    return pd.DataFrame(rows, columns=["group", "latent", "occasion", "curve"])
