"""The path diagram. Causes stand above their effects, and each variable's terms sit in a note beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.graph import Covariate, Graph, Parameter, Role, Variable
from .figures import GREY, colour, literal, new_figure

_ROW_HEIGHT = 1.5


@dataclass(eq=False)
class _Node:
    text: str
    style: str  # "latent", "observed" or "terms"
    links: list[tuple["_Node", list[Parameter]]] = field(default_factory=list)  # arrows out of it
    level: float = 0.0
    x: float = 0.0

    @property
    def width(self) -> float:
        """In inches, with room on either side."""
        return 0.09 * max(map(len, self.text.split("\n"))) * (1.4 if self.style == "latent" else 1.0) + 0.7


def draw_paths(graph: Graph, values: Mapping[Parameter, list[float]]) -> Any:
    from matplotlib.patches import FancyArrowPatch

    own, nodes = _nodes(graph)
    _arrange(nodes)
    left, right = min(n.x - n.width / 2 for n in nodes), max(n.x + n.width / 2 for n in nodes)
    bottom, top = min(n.level for n in nodes) * _ROW_HEIGHT - 0.9, max(n.level for n in nodes) * _ROW_HEIGHT + 0.9
    figure = new_figure(max(right - left, 3.0), top - bottom)
    axes = figure.add_axes(
        (0, 0, 1, 1), xlim=((left + right) / 2 + np.array([-0.5, 0.5]) * max(right - left, 3.0)), ylim=(bottom, top)
    )
    figure.set_layout_engine("none")
    axes.set_axis_off()
    boxes = {node: _box(axes, node) for node in nodes}

    def arrow(start: _Node, end: _Node, label: str, bend: float, heads: str) -> None:
        ends = np.array([[node.x, node.level * _ROW_HEIGHT] for node in (start, end)])
        shade = GREY if start.style == "terms" else "black"
        patches = {"patchA": boxes[start], "patchB": boxes[end], "connectionstyle": f"arc3,rad={bend}"}
        axes.add_patch(
            FancyArrowPatch(*ends, arrowstyle=heads, mutation_scale=12, color=shade, lw=0.9, zorder=4, **patches)
        )
        chord = ends[1] - ends[0]
        middle = ends[0] + (0.5 if bend else 0.62) * chord + bend / 2 * np.array([chord[1], -chord[0]])
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(*middle, literal(label), fontsize=8, ha="center", va="center", bbox=backing, zorder=5)

    for node in nodes:
        for target, parameters in node.links:
            arrow(
                node,
                target,
                _label(parameters, values),
                -0.3 * (_is_blocked(node, target, nodes) or target.level >= node.level),
                "-|>",
            )
    pairs: dict[tuple[Variable, ...], list[Parameter]] = {}
    for parameter in graph.parameters:
        if parameter.between and not parameter.removed:
            pairs.setdefault(tuple(end.variable for end in parameter.between), []).append(parameter)
    for (first, second), parameters in pairs.items():
        if first is not second:
            start, end = sorted((own[first], own[second]), key=lambda node: node.x)
            bend = min(0.8, 1.1 / max(end.x - start.x, 0.1)) * (1 if start.level == end.level == 0 else -1)
            arrow(start, end, _label(parameters, values), bend, "<|-|>")
    return figure


def _is_blocked(start: _Node, end: _Node, nodes: list[_Node]) -> bool:
    """Whether a straight arrow would run through another node."""
    between = [node for node in nodes if end.level < node.level < start.level]
    crossings = np.interp([node.level for node in between], [end.level, start.level], [end.x, start.x])
    return any(abs(node.x - x) < node.width / 2 - 0.15 for node, x in zip(between, crossings))


def _nodes(graph: Graph) -> tuple[dict[Variable, _Node], list[_Node]]:
    own = {
        v: _Node(
            "\n".join([v.name, *_roles(v), *[f"({v.kind.name})"] * (not v.kind.is_exact)]),
            "latent" if v.latent or v.part_of else "observed",
        )
        for v in graph.variables.values()
    }
    covariates, notes = {name: _Node(name, "observed") for name in sorted({*graph.covariates, *graph.derived})}, []
    for variable, node in own.items():
        for edge in variable.parents:
            assert edge.source is not None
            own[edge.source].links.append((node, [edge]))
        by_covariate: dict[str, list[Parameter]] = {}
        links = [link for link in graph.with_role(Role.LINK) if link.variable is variable]
        terms = []
        for parameter in [*variable.coefficients.values(), *links]:
            names = [
                factor.column
                for factor in (parameter.column.factors if parameter.column else ())
                if isinstance(factor, Covariate)
            ]
            terms += [] if names else [parameter.rhs]
            for name in names:
                by_covariate.setdefault(name, []).append(parameter)
        for name, parameters in by_covariate.items():
            covariates[name].links.append((node, parameters))
        lines = [", ".join(terms if len(terms) < 4 else [terms[0], "...", terms[-1]])] * bool(terms)
        fed = dict.fromkeys([*(target.variable for target in variable.targets), *filter(None, [variable.part_of])])
        node.links += [(own[other], []) for other in fed]
        lines += [f"gp({process.label})" for process in variable.processes]
        for term in variable.randoms + variable.unit_terms:
            units = f", {term.name or term.partition.text}" if term.partition else ""
            lines.append(f"random({' + '.join(column.text for column in term.variances)}{units})")
        for drift in variable.drifts:
            own[drift.ends[-1]].links.append((node, [drift]))
        if lines:
            notes.append(_Node("\n".join(lines), "terms", [(node, [])]))
    placed: list[_Node] = []
    for node in (own[variable] for variable in sorted(graph.causal_order, key=lambda v: not v.per_person)[::-1]):
        # A path that feeds back leads to a node that has no level yet.
        node.level = max(
            (target.level + 1 for target, paths in node.links if target in placed and not any(p.driver for p in paths)),
            default=0,
        )
        placed.append(node)
    others = [node for node in (*notes, *covariates.values()) if node.links]
    for node in others:
        target = max(target.level for target, _ in node.links)
        is_under_indicator = node.style == "terms" and target == 0 and bool(graph.latents)
        node.level = -0.6 if is_under_indicator else target + 1
    return own, [*own.values(), *others]


def _roles(variable: Variable) -> list[str]:
    """What an rv() variable makes differ."""
    kinds = (
        "residual" if t.role is Role.WHITE else "intercept" if t.role is Role.INTERCEPT else t.rhs
        for t in variable.targets
    )
    return [f"({kind})" for kind in dict.fromkeys(kinds)][:2]


def _arrange(nodes: list[_Node]) -> None:
    """The bottom row in order; every other node over the middle of what it points to, pushed apart if need be."""
    for level in sorted({node.level for node in nodes}, key=abs):
        row = [node for node in nodes if node.level == level]
        wanted = {
            node: float(np.mean([target.x for target, _ in node.links if target.level != level] or [0.0]))
            for node in row
        }
        edge = -np.inf
        for node in sorted(row, key=wanted.__getitem__):
            node.x = max(wanted[node], edge + node.width / 2)
            edge = node.x + node.width / 2
        shift = np.mean([node.x - wanted[node] for node in row])
        for node in row:
            node.x -= float(shift)


def _box(axes: Any, node: _Node) -> Any:
    style = {
        "latent": {"boxstyle": "ellipse,pad=0.5", "facecolor": "#DCEBF5", "edgecolor": colour(0)},
        "observed": {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": "black"},
        "terms": {"boxstyle": "round,pad=0.4", "facecolor": "#F4F4F4", "edgecolor": GREY, "linestyle": "--"},
    }[node.style]
    size = 9 if node.style == "terms" else 10
    text = axes.text(
        node.x, node.level * _ROW_HEIGHT, literal(node.text), ha="center", va="center", fontsize=size, bbox=style
    )
    return text.get_bbox_patch()


def _label(parameters: list[Parameter], values: Mapping[Parameter, list[float]]) -> str:
    """The estimates, or else what the text says of the parameter. An arrow that stands for many has none."""
    lines = []
    for parameter in parameters if len(parameters) <= 3 else ():
        said = [
            what
            for modifier in parameter.modifiers
            for effect, what in modifier.effects
            if effect in ("value", "label")
        ]
        numbers = [value if isinstance(value, str) else f"{value:.3g}" for value in values.get(parameter, said)]
        is_plain = len(parameters) == 1 and (parameter.source or parameter.between or ":" not in parameter.rhs)
        lines += [
            ("drift " if parameter.driver else "" if is_plain else f"{parameter.rhs} ")
            + " / ".join(dict.fromkeys(numbers))
        ] * bool(numbers)
    return "\n".join(lines)
