"""Where each parameter and variable stands in the arrays."""

from collections.abc import Iterable

import numpy as np

from ...model.graph import Graph, Parameter


class Places:
    """A parameter's place is its column in theta. In a matrix of places, -1 is a structural zero."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.variables = list(graph.variables.values())
        self.index = {variable: index for index, variable in enumerate(self.variables)}
        self.place = {parameter: place for place, parameter in enumerate(graph.parameters)}

    def places(self, parameters: Iterable[Parameter]) -> np.ndarray:
        return np.array([self.place[parameter] for parameter in parameters], dtype=np.intp)


def gather(theta: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix that these places describe."""
    return theta[..., places] * (places >= 0)
