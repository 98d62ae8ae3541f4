"""Exact maximum likelihood. The optimiser has done all of it."""

from .estimator import Estimator


class MaximumLikelihood(Estimator):
    name, title, needs_exact_items = "ml", "ML", True
