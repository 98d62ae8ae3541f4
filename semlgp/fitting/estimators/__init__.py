"""The estimators, by the names that `estimator=` takes."""

from ...errors import ModelError, check_choice, listing
from ...model.graph import Graph
from ...results.options import Options
from .estimator import Estimator
from .expectation_propagation import ExpectationPropagation
from .maximum_likelihood import MaximumLikelihood, RobustMaximumLikelihood
from .stochastic_em import StochasticEM

# "auto" is the first that suits the items.
ESTIMATORS: dict[str, Estimator] = {
    own.name: own() for own in (MaximumLikelihood, RobustMaximumLikelihood, StochasticEM, ExpectationPropagation)
}
_INEXACT = "ordinal, censored or counted items"


def choose_estimator(graph: Graph, options: Options) -> Estimator:
    check_choice("estimator", options.estimator, ["auto", *ESTIMATORS])
    # A person-level column is part of the integral over each person, and needs no estimator of its own.
    inexact = [item for item in graph.observed if not (item.kind.is_exact or item.per_person)]
    suited = [estimator for estimator in ESTIMATORS.values() if estimator.needs_exact_items != bool(inexact)]
    estimator = ESTIMATORS.get(options.estimator, suited[0])
    choices = " or ".join(f'"{other.name}"' for other in suited)
    if estimator not in suited and inexact:
        names, kind = listing(item.name for item in inexact), inexact[0].kind.name
        raise ModelError(f'estimator="{estimator.name}" is for continuous items, and {names} is {kind}. Use {choices}.')
    if estimator not in suited and not all(item.kind.is_exact for item in graph.observed):
        raise ModelError(f'estimator="{estimator.name}" is for {_INEXACT} that change, and none does. Leave it out.')
    if estimator not in suited:
        raise ModelError(
            f'estimator="{estimator.name}" is for {_INEXACT}, and the model has none. Name ordinal ones in '
            f"ordered, or use {choices}."
        )
    if not estimator.has_chain and (options.burn_in is not None or options.iterations is not None):
        raise ModelError(
            f'burn_in and iterations belong to StEM, and the estimator is "{estimator.name}". Leave them out.'
        )
    if estimator.is_robust and (options.se not in ("auto", "robust") or options.sample_cov is not None):
        raise ModelError(f'estimator="{estimator.title}" needs se="robust", and the data itself. Otherwise use "ML".')
    return estimator
