"""The graph as matrices: from parameter cells to the core's inputs, and from its gradient back.

At each time the variables are x = B x + C basis + processes + white noise of covariance P. With T the
inverse of I - B, the observed ones have the loadings T[observed, carriers] on the processes, the noise
covariance T P T' and the mean coefficients T C. Cells come as rows, one for each group or person.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..model.graph import INTERCEPT, Column, Graph, Parameter, Process, Role, Variable
from ..model.kernels import Kernel
from .derivatives import along
from .sample import Sample


@dataclass(frozen=True)
class Term:
    """A covariance between carriers, as the core's kernels.pxd describes it."""

    later: int
    earlier: int
    offset: int
    owner: int
    linked: bool
    kernels: tuple[Kernel, ...]
    amplitude: int  # the place of its variance or covariance among the cells


class Layout:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.variables = list(graph.variables.values())
        self.index = {variable: index for index, variable in enumerate(self.variables)}
        self.place = {parameter: place for place, parameter in enumerate(graph.parameters)}
        self.observed = np.array([self.index[variable] for variable in graph.observed], dtype=np.intp)
        self.carriers = np.array([self.index[variable] for variable in graph.carriers], dtype=np.intp)
        self.kinds = [variable.kind for variable in graph.observed]
        self.has_scale = np.array([kind.has_scale for kind in self.kinds])
        self.inexact_items = [item for item, kind in enumerate(self.kinds) if not kind.is_exact]
        self.threshold_items = [item for item, variable in enumerate(graph.observed) if variable.thresholds]
        self._lay_out_columns()
        self._lay_out_matrices()
        self._lay_out_kernels()
        items = len(self.observed)
        sizes = {
            "loadings": items * len(self.carriers),
            "covariance": items * items,
            "coefficients": items * len(self.columns),
            "random": self.random.size,
            "rates": len(self.rates),
            "residuals": items,
            "thresholds": len(self.thresholds),
            "kernels": len(self._kernel_places),
        }
        self.offsets = dict(zip(sizes, accumulate(sizes.values(), initial=0)))
        self.parts = {name: slice(self.offsets[name], self.offsets[name] + size) for name, size in sizes.items()}
        self.width = sum(sizes.values())

    def places(self, parameters: list[Parameter]) -> np.ndarray:
        return np.array([self.place[parameter] for parameter in parameters], dtype=np.intp)

    def _lay_out_columns(self) -> None:
        """Variables share a column of the basis, unless it moves with one's own exptrend() rate."""
        rates = self.graph.with_role(Role.RATE)
        found: dict[tuple[Column, int], int] = {(INTERCEPT, -1): 0}
        self.column_of: dict[Parameter, int] = {}
        for parameter in self.graph.with_role(Role.INTERCEPT, Role.COEFFICIENT, Role.RANDOM):
            if parameter.column is not None:
                trend = parameter.column.trend
                key = parameter.column, rates.index(parameter.variable.rates[trend]) if trend else -1
                self.column_of[parameter] = found.setdefault(key, len(found))
        self.columns = [column for column, _ in found]
        self.column_rate = np.array([rate for _, rate in found], dtype=np.intc)
        self.rates, self.rate_count = self.places(rates), len(rates)

    def _lay_out_matrices(self) -> None:
        """Each matrix as places among the cells, with -1 for a structural zero."""
        graph, size = self.graph, len(self.variables)
        randoms = [variance for variable in graph.carriers for variance in variable.random_variances]
        self.random_column = np.array([self.column_of[variance] for variance in randoms], dtype=np.intc)
        self.random_carrier = np.array([graph.carriers.index(variance.variable) for variance in randoms], dtype=np.intc)
        self.edges, self.white = np.full((size, size), -1), np.full((size, size), -1)
        self.coefficients, self.random = np.full((size, len(self.columns)), -1), np.full((len(randoms),) * 2, -1)
        for parameter, place in self.place.items():
            row, ends = self.index[parameter.variable], parameter.between or (parameter, parameter)
            if parameter.source is not None:
                self.edges[row, self.index[parameter.source]] = place
            elif parameter.role in (Role.INTERCEPT, Role.COEFFICIENT):
                self.coefficients[row, self.column_of[parameter]] = place
            elif parameter.role is Role.WHITE:
                first, second = (self.index[end.variable] for end in ends)
                self.white[first, second] = self.white[second, first] = place
            elif parameter.role is Role.RANDOM:
                first, second = map(randoms.index, ends)
                self.random[first, second] = self.random[second, first] = place
        self.residuals = np.where([kind.is_exact for kind in self.kinds], -1, self.white.diagonal()[self.observed])
        self.thresholds = self.places(
            [t for variable in graph.observed for _, t in sorted(variable.thresholds.items())]
        )
        self.first_threshold = np.cumsum([0] + [len(variable.thresholds) for variable in graph.observed], dtype=np.intc)
        depth: dict[Variable | None, int] = {}
        for variable in graph.causal_order:
            depth[variable] = max((depth[edge.source] + 1 for edge in variable.parents), default=0)
        self._depth, self._identity = max(depth.values()), np.eye(size)
        reach = np.linalg.matrix_power(self._identity + (self.edges >= 0), self._depth)[self.observed]
        noise = reach @ (self.white >= 0) @ reach.T
        self.has_independent_noise = np.count_nonzero(noise) == np.count_nonzero(noise.diagonal())
        used = np.concatenate([m.ravel() for m in (self.edges, self.white, self.coefficients, self.random)])
        used = np.concatenate([used, self.rates, self.thresholds])
        self._used = np.flatnonzero(used >= 0)
        self._scatter = np.zeros((len(self._used), len(self.place)))
        self._scatter[np.arange(len(self._used)), used[self._used]] = 1.0

    def _lay_out_kernels(self) -> None:
        graph, processes = self.graph, self.graph.processes
        carrier = {variable: index for index, variable in enumerate(graph.carriers)}
        by_variance = {process.variance: process for process in processes}
        crosses = [p for p in graph.with_role(Role.PROCESS) if p.between]
        linked = {end for cross in crosses for end in cross.between or ()}
        self.terms: list[Term] = []
        sources: list[Parameter] = []
        self._crosses: list[tuple[int, int, int, Kernel]] = []

        def add(later: Process, earlier: Process, amplitude: Parameter) -> None:
            ends = carrier[later.variance.variable], carrier[earlier.variance.variable]
            owner, is_linked = processes.index(later), later.variance in linked
            self.terms.append(Term(*ends, len(sources), owner, is_linked, later.kernels, self.place[amplitude]))
            sources.extend([amplitude, *later.parameters])

        for process in processes:
            add(process, process, process.variance)
        links = [(offset, link) for offset, source in enumerate(sources) for link in source.links]
        for cross in crosses:
            pair = [by_variance[end] for end in cross.between or ()]
            for later, earlier in (pair, pair[::-1]):
                own = (self.terms[processes.index(process)].offset for process in (later, earlier))
                self._crosses.append((len(sources), next(own), next(own), later.kernels[0]))
                add(later, earlier, cross)
        self._kernel_places = self.places(sources)
        self.link_columns = [link.column for _, link in links if link.column]
        self.links = self.places([link for _, link in links])
        self._link_targets = np.eye(len(sources))[[offset for offset, _ in links]]
        self._kernel_cells = np.unique(np.concatenate([self._kernel_places, self.links]))

    def thresholds_of(self, item: int) -> np.ndarray:
        """The places of one item's thresholds, from the lowest up."""
        return self.thresholds[self.first_threshold[item] : self.first_threshold[item + 1]]

    def gather(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        return cells[..., places] * (places >= 0)

    def total_effects(self, cells: np.ndarray) -> np.ndarray:
        """T, as a finite sum because the graph has no cycles."""
        edges = self.gather(cells, self.edges)
        total = self._identity + edges
        for _ in range(self._depth - 1):
            total = self._identity + edges @ total
        return total

    def total_means(self, cells: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The mean of every variable, at one row of the basis for each row of cells."""
        means = (self.gather(cells, self.coefficients) * basis[..., None, :]).sum(axis=-1)
        for variable in self.graph.causal_order:
            for edge in variable.parents:
                assert edge.source is not None
                means[..., self.index[variable]] += cells[..., self.place[edge]] * means[..., self.index[edge.source]]
        return means

    def with_rates(self, basis: np.ndarray, time: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The basis with its exptrend() columns filled in. The cells are one row, or one for each time."""
        if not self.rate_count:
            return basis
        rates = self.gather(cells[..., self.rates], self.column_rate)
        return basis * np.exp(rates * time[:, None])

    def basis_of(self, sample: Sample, cells: np.ndarray) -> np.ndarray:
        """A sample's basis at each group's rates. Without rates, the cells are not copied out to every row."""
        return self.with_rates(sample.basis, sample.time, cells[sample.row_group]) if self.rate_count else sample.basis

    def group_inputs(self, cells: np.ndarray) -> np.ndarray:
        total = self.total_effects(cells)[:, self.observed]
        parts = (
            total[:, :, self.carriers],
            total @ self.gather(cells, self.white) @ total.swapaxes(1, 2),
            total @ self.gather(cells, self.coefficients),
            self.gather(cells, self.random),
            cells[:, self.rates],
            self.gather(cells, self.residuals),
            cells[:, self.thresholds],
        )
        return np.concatenate([part.reshape(len(cells), -1) for part in parts], axis=1)

    def pull_group(self, cells: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Gradients by the group inputs, to gradients by the cells. There may be one row of cells for them all."""
        count, items = len(slopes), len(self.observed)
        whole = self.total_effects(cells)
        total = whole[:, self.observed]
        by_covariance = slopes[:, self.parts["covariance"]].reshape(count, items, items) @ total
        by_mean = slopes[:, self.parts["coefficients"]].reshape(count, items, -1)
        by_total = 2 * by_covariance @ self.gather(cells, self.white)
        by_total += by_mean @ self.gather(cells, self.coefficients).swapaxes(1, 2)
        by_total[:, :, self.carriers] += slopes[:, self.parts["loadings"]].reshape(count, items, len(self.carriers))
        back = total.swapaxes(1, 2)
        parts = (
            back @ by_total @ whole.swapaxes(1, 2),
            back @ by_covariance,
            back @ by_mean,
            slopes[:, self.parts["random"]],
            slopes[:, self.parts["rates"]],
            slopes[:, self.parts["thresholds"]],
        )
        return np.concatenate([part.reshape(count, -1) for part in parts], axis=1)[:, self._used] @ self._scatter

    def kernel_inputs(self, cells: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Covariates scale each process's own parameters; the correlation of the driving noises stays."""
        plain = cells[..., self._kernel_places]
        if not (len(self.links) or self._crosses):
            return plain
        logs = (cells[..., self.links] * covariates) @ self._link_targets
        inputs = plain * np.exp(logs)
        for offset, later, earlier, kernel in self._crosses:
            lengthscales = inputs[..., later + 1], inputs[..., earlier + 1]
            widening = kernel.cross_bound(*lengthscales) / kernel.cross_bound(
                plain[..., later + 1], plain[..., earlier + 1]
            )
            inputs[..., offset] *= np.exp((logs[..., later] + logs[..., earlier]) / 2) * widening
            inputs[..., offset + 1] = kernel.cross_lengthscale(*lengthscales)
        return inputs

    def pull_kernels(self, cells: np.ndarray, covariates: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        pulled, slopes = np.zeros((len(slopes), len(self.place))), slopes[:, self.parts["kernels"]]
        if not (len(self.links) or self._crosses):
            pulled[:, self._kernel_places] = slopes
            return pulled
        directions = np.eye(len(self.place))[self._kernel_cells, None, :]
        jacobian = along(lambda moved: self.kernel_inputs(moved, covariates), cells, directions)
        pulled[:, self._kernel_cells] = (jacobian * slopes).sum(axis=-1).T
        return pulled
