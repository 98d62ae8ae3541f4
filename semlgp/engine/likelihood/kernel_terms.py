"""The gp() terms as the core takes them: each person's amplitudes and kernel parameters, and the gradient back."""

from dataclasses import dataclass

import numpy as np

from ...model.graph import Parameter, Process, Role
from ...model.kernels import Kernel
from .complex_step import along
from .places import Places


@dataclass(frozen=True)
class Term:
    """A covariance between carriers, as the core's kernels.pxd describes it."""

    later: int
    earlier: int
    offset: int
    owner: int
    linked: bool
    kernels: tuple[Kernel, ...]
    amplitude: int  # the place of its variance or covariance in theta


class KernelTerms:
    def __init__(self, places: Places) -> None:
        graph, processes = places.graph, places.graph.processes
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
            self.terms.append(Term(*ends, len(sources), owner, is_linked, later.kernels, places.place[amplitude]))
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
        self._kernel_places = places.places(sources)
        self.link_columns = [link.column for _, link in links if link.column]
        self.links = places.places([link for _, link in links])
        self._link_targets = np.eye(len(sources))[[offset for offset, _ in links]]
        self._moving_places = np.unique(np.concatenate([self._kernel_places, self.links]))
        self.width, self._count = len(sources), len(places.place)

    def inputs(self, theta: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Covariates scale each process's own parameters; the correlation of the driving noises stays."""
        plain = theta[..., self._kernel_places]
        if not (len(self.links) or self._crosses):
            return plain
        logs = (theta[..., self.links] * covariates) @ self._link_targets
        inputs = plain * np.exp(logs)
        for offset, later, earlier, kernel in self._crosses:
            lengthscales = inputs[..., later + 1], inputs[..., earlier + 1]
            widening = kernel.cross_bound(*lengthscales) / kernel.cross_bound(
                plain[..., later + 1], plain[..., earlier + 1]
            )
            inputs[..., offset] *= np.exp((logs[..., later] + logs[..., earlier]) / 2) * widening
            inputs[..., offset + 1] = kernel.cross_lengthscale(*lengthscales)
        return inputs

    def pull(self, theta: np.ndarray, covariates: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Gradients by the inputs, to gradients by theta."""
        pulled = np.zeros((len(slopes), self._count))
        if not (len(self.links) or self._crosses):
            pulled[:, self._kernel_places] = slopes
            return pulled
        directions = np.eye(self._count)[self._moving_places, None, :]
        jacobian = along(lambda moved: self.inputs(moved, covariates), theta, directions)
        pulled[:, self._moving_places] = (jacobian * slopes).sum(axis=-1).T
        return pulled
