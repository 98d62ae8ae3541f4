"""StEM's item step: each ordinal item as a probit regression on its drawn predictor."""

import numpy as np

from ..likelihood.complex_step import along
from ..likelihood.layout import Layout
from ..likelihood.places import gather
from ..likelihood.symmetries import has_symmetries
from ..persons.own_parameters import OwnParameters


class Probits:
    """In each group, P(y <= c) = Phi(u_c - slope * predictor). The arrays hold all the u, then each item's slope.

    Thresholds and residual variances enter here. So do the loading and intercept of an item that has one parent and
    no terms of its own, because its predictor then gives that parent's value. All else is left to the Gaussian step.
    """

    def __init__(self, whole: Layout, parameters: OwnParameters | None, theta: np.ndarray) -> None:
        """With person-level variables, the items are those of a typical person's series."""
        self._parameters = parameters
        self.layout = layout = parameters.series if parameters else whole
        items, theta = layout.graph.observed, self._of_series(theta)
        self.items = np.array(layout.threshold_items)
        self._item_of = np.repeat(np.arange(len(self.items)), np.diff(layout.first_threshold)[self.items])
        loadings, intercepts, expanded = [], [], [latent for latent in whole.graph.latents if not latent.per_person]
        for variable in (items[item] for item in self.items):
            original = whole.graph.variables[variable.name]
            has_terms = variable.coefficients or variable.is_carrier
            has_one_path = len(variable.parents) == 1 and not any(edge.rv for edge in original.parents)
            is_simple = has_one_path and not has_terms and theta[:, layout.place[variable.parents[0]]].all()
            loadings.append(layout.place[variable.parents[0]] if is_simple else -1)
            intercepts.append(layout.place[variable.intercept] if is_simple else -1)
            expanded += [] if is_simple else [original]
        self.expanded = [variable for variable in expanded if has_symmetries(whole, variable)]
        self._loadings, self._intercepts = np.array(loadings), np.array(intercepts)
        self._residuals = layout.residuals[self.items]
        own = np.concatenate([layout.thresholds, self._residuals, self._loadings, self._intercepts])
        self.is_own = self._of_series(np.eye(len(whole.place)))[:, own[own >= 0]].any(axis=1)

    def _of_series(self, theta: np.ndarray) -> np.ndarray:
        return self._parameters.own(theta, np.zeros(self._parameters.persons.size)) if self._parameters else theta

    def inputs(self, theta: np.ndarray, drawn_at: np.ndarray) -> np.ndarray:
        theta, drawn_at = self._of_series(theta), self._of_series(drawn_at)
        is_simple = self._loadings >= 0
        ratio = np.where(is_simple, theta[..., self._loadings], 1.0) / np.where(
            is_simple, drawn_at[:, self._loadings], 1.0
        )
        shift = gather(theta, self._intercepts) - ratio * gather(drawn_at, self._intercepts)
        inverse_sd = theta[..., self._residuals] ** -0.5
        cuts = (theta[..., self.layout.thresholds] - shift[..., self._item_of]) * inverse_sd[..., self._item_of]
        return np.concatenate([cuts, ratio * inverse_sd], axis=-1)

    def jacobian(self, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Directions x groups x inputs."""
        return along(lambda moved: self.inputs(moved, theta), theta, directions)

    def score_and_information(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the core's sums for each group; gibbs.pyx gives their order."""
        count = len(self._item_of)
        by_cut = sums[:, : 4 * count].reshape(len(sums), count, 4)
        by_slope = sums[:, 4 * count :].reshape(len(sums), -1, 2)[:, self.items]
        cuts, slopes = np.arange(count), count + np.arange(len(self.items))
        lower = np.zeros((len(sums), count + len(slopes), count + len(slopes)))
        lower[:, cuts, cuts], lower[:, slopes, slopes] = by_cut[:, :, 1] / 2, by_slope[:, :, 1] / 2
        lower[:, cuts[1:], cuts[:-1]], lower[:, slopes[self._item_of], cuts] = by_cut[:, 1:, 2], by_cut[:, :, 3]
        return np.concatenate([by_cut[:, :, 0], by_slope[:, :, 0]], axis=1), lower + lower.swapaxes(1, 2)

    def rescale(self, inputs: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The shift and slope that carry y* or its predictor from these inputs to `theta`: groups x all items x 2."""
        first, theta = self.layout.first_threshold[self.items], self._of_series(theta)
        sd = np.sqrt(theta[:, self._residuals])
        affine = np.tile([0.0, 1.0], (len(theta), len(self.layout.observed), 1))
        affine[:, self.items, 0] = theta[:, self.layout.thresholds[first]] - sd * inputs[:, first]
        affine[:, self.items, 1] = sd * inputs[:, len(self._item_of) :]
        return affine
