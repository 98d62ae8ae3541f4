"""Warnings for a string that lavaan can read too, but that means another model in fit()."""

from collections.abc import Iterator
from itertools import permutations

from .default_covariances import Pair, default_pairs, lavaan_pairs
from .graph import Covariate, Graph, Time, Variable
from .table import Table


def differences_from_lavaan(table: Table) -> list[str]:
    graph = table.graph
    has_own_terms = graph.carriers or graph.bar or any(not isinstance(f, Covariate | Time) for f in graph.factors)
    if graph.conventions.follows_lavaan or has_own_terms:
        return []
    return [*_other_covariances(graph), *_growth_without_means(table)]


def _other_covariances(graph: Graph) -> Iterator[str]:
    written = {frozenset(end.variable for end in p.between) for p in graph.parameters if p.between and p.written}

    def unsaid(pairs: list[Pair], others: list[Pair]) -> list[Pair]:
        return [
            (a, b)
            for a, b in pairs
            if (a, b) not in others
            and frozenset((a, b)) not in written
            and a.kind.has_residual_covariance
            and b.kind.has_residual_covariance
            and not (graph.conventions.orthogonal and a.latent and b.latent)
        ]

    ours, theirs = default_pairs(graph), lavaan_pairs(graph)
    statements = [f"{a.text} ~~ 0*{b.text}" for a, b in unsaid(ours, theirs)]
    statements += [f"{a.text} ~~ {b.text}" for a, b in unsaid(theirs, ours)]
    if statements:
        yield (
            "The default covariances of fit() differ from lavaan's for this model. To get lavaan's, use semlgp.sem(), "
            f"or add: {'; '.join(statements)}"
        )


def _growth_without_means(table: Table) -> Iterator[str]:
    def fixed_loadings(latent: Variable) -> dict[Variable, float | None]:
        return {loading.variable: table.entries_of[loading][0].value for loading in latent.loadings}

    for level, slope in permutations(table.graph.latents, 2):
        ones, times = fixed_loadings(level), fixed_loadings(slope)
        is_growth = len(ones) > 2 and set(ones.values()) == {1.0} and set(times) <= set(ones)
        if is_growth and len(set(times.values()) - {None}) > 1:
            factors = [
                latent for latent in table.graph.latents if latent.loadings and set(fixed_loadings(latent)) <= set(ones)
            ]
            # A free intercept of an item, or thresholds, say that the means are modelled in another way.
            if any(
                v.thresholds or (v.intercept.written and table.entries_of[v.intercept][0].value is None) for v in ones
            ):
                return
            unsaid = {
                said: [v.text for v in variables if not v.intercept.written]
                for said, variables in (("1", factors), ("0*1", ones))
            }
            if statements := [f"{' + '.join(names)} ~ {said}" for said, names in unsaid.items() if names]:
                yield (
                    "This looks like a growth model, but unless told, fit() leaves latent means at 0 and frees the "
                    "items' intercepts. To estimate the average curve, use semlgp.growth(), or add: "
                    + "; ".join(statements)
                )
            return
