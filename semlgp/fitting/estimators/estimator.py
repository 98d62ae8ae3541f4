"""What every estimator provides. Each starts from the maximum of the exact likelihood, or of EP's."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ...engine.likelihood.exact import Likelihood
from ...engine.maximum.maximum_likelihood import Maximum
from ...results.fitted import Results
from ...results.options import Options


class Estimator:
    name: ClassVar[str]
    needs_exact_items: ClassVar[bool] = False
    has_chain: ClassVar[bool] = False
    is_robust: ClassVar[bool] = False  # it has the sandwich, and scales the chi-square
    # For the summary.
    title: ClassVar[str]
    loglik_title: ClassVar[str] = "Log-likelihood"
    # For any table that compares log-likelihoods.
    comparison_warnings: ClassVar[tuple[str, ...]] = ()

    def refine(self, maximum: Maximum, options: Options, results: Results) -> np.ndarray:
        """The coordinates to report. It may also change the log-likelihood, the verdict and the warnings."""
        return maximum.x

    def person_logliks(self, likelihood: Likelihood, seed: int) -> np.ndarray:
        """At the values that the likelihood was last evaluated at."""
        return likelihood.logliks

    def summary_rows(self, results: Results) -> list[list[str]]:
        return []

    def notes(self, results: Results) -> Iterator[str]:
        if not self.needs_exact_items:
            yield (
                "The bootstrap refits use EP, and are centred on the estimate."
                if results.se == "bootstrap"
                else "Standard errors use the curvature of the EP approximation."
            )
