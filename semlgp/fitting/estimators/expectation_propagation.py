"""The maximum of EP's approximate likelihood, reported as it is."""

from collections.abc import Iterator

from ...results.fitted import Results
from .estimator import Estimator


class ExpectationPropagation(Estimator):
    name, title, loglik_title = "ep", "EP", "Log-likelihood (approximate)"
    in_words = "approximate maximum likelihood (expectation propagation)"
    comparison_warnings = (
        'EP log-likelihoods are approximate, and can be off by many units. To publish a test, use estimator="stem".',
    )

    def notes(self, results: Results) -> Iterator[str]:
        yield from super().notes(results)
        yield 'The EP log-likelihood is approximate, and so are AIC and BIC. estimator="stem" simulates the exact one.'
