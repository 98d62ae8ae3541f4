"""Exact maximum likelihood. The optimiser has done all of it."""

from .estimator import Estimator


class MaximumLikelihood(Estimator):
    name, title, needs_exact_items = "ml", "ML", True


class RobustMaximumLikelihood(MaximumLikelihood):
    """lavaan's MLR: the same estimates, with the sandwich and Yuan and Bentler's scaled chi-square."""

    name, title, is_robust = "mlr", "MLR", True
