"""The graph as the core's inputs: from theta to those inputs, and from its gradient back.

With T, P and C as in path_matrices.py, the items have the loadings T[observed, carriers] on the processes, the noise
covariance T P T' and the mean coefficients T C. Theta comes stacked, for each group or person.
"""

from itertools import accumulate

import numpy as np

from ...model.graph import Graph
from .augmented_plan import plan_augmented
from .design_matrix import DesignMatrix
from .path_matrices import PathMatrices
from .places import Places, gather


class Layout(Places):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.basis = DesignMatrix(self)
        self.kernels = self.basis.kernels
        self.paths = paths = PathMatrices(self, self.basis)
        self.observed = np.array([self.index[variable] for variable in graph.observed], dtype=np.intp)
        self.carriers = np.array([self.index[variable] for variable in graph.carriers], dtype=np.intp)
        self.kinds = [variable.kind for variable in graph.observed]
        self.has_scale = np.array([kind.has_scale for kind in self.kinds])
        self.inexact_items = [item for item, kind in enumerate(self.kinds) if not kind.is_exact]
        self.threshold_items = [item for item, variable in enumerate(graph.observed) if variable.thresholds]
        self.residuals = np.where([kind.is_exact for kind in self.kinds], -1, paths.white.diagonal()[self.observed])
        self.thresholds = self.places(
            [t for variable in graph.observed for _, t in sorted(variable.thresholds.items())]
        )
        self.first_threshold = np.cumsum([0] + [len(variable.thresholds) for variable in graph.observed], dtype=np.intc)
        self.sizes = np.array([self.place[item.size] if item.size else -1 for item in graph.observed], dtype=np.intp)
        reach = paths.reach()[self.observed]
        noise = reach @ (paths.white >= 0) @ reach.T
        self.has_independent_noise = np.count_nonzero(noise) == np.count_nonzero(noise.diagonal())
        used = np.concatenate([m.ravel() for m in (paths.edges, paths.white, paths.coefficients, paths.random)])
        used = np.concatenate([used, self.basis.rates, self.thresholds, self.sizes])
        self._used = np.flatnonzero(used >= 0)
        self._scatter = np.zeros((len(self._used), len(self.place)))
        self._scatter[np.arange(len(self._used)), used[self._used]] = 1.0
        items = len(self.observed)
        sizes = {
            "loadings": items * len(self.carriers),
            "covariance": items * items,
            "coefficients": items * len(self.basis.columns),
            "random": self.paths.random.size,
            "rates": len(self.basis.rates),
            "residuals": items,
            "thresholds": len(self.thresholds),
            "sizes": items,
            "kernels": self.kernels.width,
        }
        self.offsets = dict(zip(sizes, accumulate(sizes.values(), initial=0)))
        self.parts = {name: slice(self.offsets[name], self.offsets[name] + size) for name, size in sizes.items()}
        self.width = sum(sizes.values())
        self.augmented = plan_augmented(self.basis, paths, reach[:, self.carriers], self.offsets)

    def kind_parameters(self, item: int) -> np.ndarray:
        """The places of one item's thresholds from the lowest up, or of its size."""
        return self.places(self.graph.observed[item].kind_parameters)

    def group_inputs(self, theta: np.ndarray) -> np.ndarray:
        total = self.paths.total_effects(theta)[:, self.observed]
        parts = (
            total[:, :, self.carriers],
            total @ gather(theta, self.paths.white) @ total.swapaxes(1, 2),
            total @ gather(theta, self.paths.coefficients),
            gather(theta, self.paths.random),
            theta[:, self.basis.rates],
            gather(theta, self.residuals),
            theta[:, self.thresholds],
            gather(theta, self.sizes),
        )
        return np.concatenate([part.reshape(len(theta), -1) for part in parts], axis=1)

    def pull_group(self, theta: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Gradients by the group inputs, to gradients by theta. One group's theta may serve for them all."""
        count, items = len(slopes), len(self.observed)
        whole = self.paths.total_effects(theta)
        total = whole[:, self.observed]
        by_covariance = slopes[:, self.parts["covariance"]].reshape(count, items, items) @ total
        by_mean = slopes[:, self.parts["coefficients"]].reshape(count, items, -1)
        by_total = 2 * by_covariance @ gather(theta, self.paths.white)
        by_total += by_mean @ gather(theta, self.paths.coefficients).swapaxes(1, 2)
        by_total[:, :, self.carriers] += slopes[:, self.parts["loadings"]].reshape(count, items, len(self.carriers))
        back = total.swapaxes(1, 2)
        parts = (
            back @ by_total @ whole.swapaxes(1, 2),
            back @ by_covariance,
            back @ by_mean,
            slopes[:, self.parts["random"]],
            slopes[:, self.parts["rates"]],
            slopes[:, self.parts["thresholds"]],
            slopes[:, self.parts["sizes"]],
        )
        return np.concatenate([part.reshape(count, -1) for part in parts], axis=1)[:, self._used] @ self._scatter

    def pull_kernels(self, theta: np.ndarray, covariates: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self.kernels.pull(theta, covariates, slopes[:, self.parts["kernels"]])
