"""lavaan's four functions. They differ from fit(), and from each other, only in their defaults."""

from collections.abc import Callable
from typing import Any, TypeVar

from .fit import Fit
from .functions import fit_as
from .model_graph import ModelGraph

_Function = TypeVar("_Function", bound=Callable[..., Fit])
_PARAMETERS = """Parameters
    ----------
    model : str
        Statements in lavaan's syntax. Ours, such as gp(), work too.
    data : data frame or path
        A row for each case. A column called id is used only if `id` or `cluster` names it.
    **options
        Those of `fit()`, and lavaan's `int_ov_free`, `int_lv_free`, `auto_fix_first`, `auto_fix_single`,
        `auto_var`, `auto_cov_lv_x`, `auto_cov_y` and `auto_th`.

    Returns
    -------
    Fit

    """


def _with_parameters(function: _Function) -> _Function:
    """Completes its docstring. Python 3.13 takes the indentation out of those."""
    text = function.__doc__ or ""
    shared = _PARAMETERS if "    Examples" in text else _PARAMETERS.replace("\n    ", "\n")
    function.__doc__ = text.replace("Examples\n", shared + "Examples\n")
    return function


@_with_parameters
def sem(model: str | ModelGraph, data: Any = None, **options: Any) -> Fit:
    """Fit a structural equation model, with the defaults of lavaan's sem().

    Examples
    --------
    >>> data = semlgp.example_data("ordinal").groupby("id").mean()
    >>> int(semlgp.sem("f =~ tense + worried + sad; tired ~ f", data).fit_measures()["df"])
    2
    """
    return fit_as("sem", model, data, options)


@_with_parameters
def cfa(model: str | ModelGraph, data: Any = None, **options: Any) -> Fit:
    """Fit a confirmatory factor model, with the defaults of lavaan's cfa(), which are those of sem().

    Examples
    --------
    >>> data = semlgp.example_data("ordinal").groupby("id").mean()
    >>> int(semlgp.cfa("distress =~ tense + worried + sad + irritable + tired", data).fit_measures()["df"])
    5
    """
    return fit_as("cfa", model, data, options)


@_with_parameters
def growth(model: str | ModelGraph, data: Any = None, **options: Any) -> Fit:
    """Fit a growth model to wide data, as lavaan's growth(): the items' intercepts are 0, and latent means free.

    Examples
    --------
    >>> model = "i =~ 1*a + 1*b + 1*c; s =~ 0*a + 1*b + 2*c"
    >>> truth = model + "; s ~ 0.5*1; i ~~ 1*i; s ~~ 1*s; a ~~ 1*a; b ~~ 1*b; c ~~ 1*c"
    >>> data = semlgp.simulate(truth, {"case": range(2000)})
    >>> fit = semlgp.growth(model, data)
    >>> print(fit.parameter_estimates()["est"].round(1)["s~1"])
    0.5
    """
    return fit_as("growth", model, data, options)


@_with_parameters
def lavaan(model: str | ModelGraph, data: Any = None, **options: Any) -> Fit:
    """Fit a model as lavaan's lavaan(), which adds nothing by default: a variance that is not written is 0.

    Examples
    --------
    >>> data = semlgp.example_data("ordinal").groupby("id").mean()
    >>> int(semlgp.lavaan("sad ~ tense; sad ~~ sad", data).fit_measures()["npar"])
    3
    """
    return fit_as("lavaan", model, data, options)
