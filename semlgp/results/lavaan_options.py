"""What to use in place of lavaan's options and values that we lack."""

from collections.abc import Iterable

from ..errors import ModelError, suggestion

_BY_HAND = "Write those covariances as f ~~ 0*g, or pass orthogonal=True for all."
_OPTIONS = {
    "test": 'For a scaled test, pass estimator="MLR".',
    "std_ov": "Standardize the columns in the data, or use fit.standardized_solution().",
    "conditional_x": "Leave it out: covariates are conditioned on, unless fixed_x=False.",
    "likelihood": "Leave it out: the likelihood is the normal one, lavaan's default.",
    "mimic": "Leave it out.",
    "sample_cov_rescale": "Leave it out: sample_cov is taken to have the divisor N - 1. Rescale one that has not.",
    "sampling_weights": "Fit without weights.",
    "constraints": "Write them in the model, as in a == b.",
    "start": "Write starting values in the model, as in start(0.5)*x.",
    "bounds": "Leave it out: variances are kept positive without it.",
    "orthogonal_x": _BY_HAND,
    "orthogonal_y": _BY_HAND,
    "rotation": "There is no exploratory factor analysis. Write the loadings out.",
    "do_fit": "To check a model without fitting it, use semlgp.parse().",
    "auto_delta": "Leave it out: ordinal items use the theta parameterization, which has no scaling factors.",
    "auto_efa": "Leave it out: there are no efa() blocks.",
    "parameterization": 'Only "theta" is supported, which is the default. Leave it out.',
}
_ROBUST = 'Use estimator="MLR", which also allows for data that is not normal.'
_LEAST_SQUARES = "There are no least-squares estimators. Leave estimator out, and name any ordinal items in ordered."
_VALUES = {
    "estimator": dict.fromkeys(("mlm", "mlmv", "mlmvs", "mlf"), _ROBUST)
    | dict.fromkeys(("wls", "dwls", "wlsm", "wlsmv", "wlsmvs", "uls", "ulsm", "ulsmv", "gls", "dls"), _LEAST_SQUARES)
    | dict.fromkeys(("pml", "mml", "fml"), "Leave estimator out: the default for ordinal items uses full information."),
    "se": dict.fromkeys(("robust.huber.white", "robust.sem", "robust.cluster", "first.order"), 'Use se="robust".')
    | {"boot": 'Use se="bootstrap".'},
    "missing": dict.fromkeys(("ml.x", "fiml.x"), "To keep the rows that lack a covariate, pass fixed_x=False.")
    | dict.fromkeys(("pairwise", "two.stage", "robust.two.stage"), 'Use missing="ml" or "listwise".'),
    "information": {"first.order": 'Use information="observed" or "expected".'},
}


def refuse_option(function: str, name: str, known: Iterable[str]) -> ModelError:
    return ModelError(f"{function}() has no option {name}. {_OPTIONS.get(name) or suggestion(name, known)}")


def refuse_lavaans_value(option: str, value: object) -> None:
    if cure := _VALUES[option].get(str(value).lower()):
        raise ModelError(f"lavaan's {option}={value!r} is not supported. {cure}")
