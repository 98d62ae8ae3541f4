"""What residuals say is wrong with a model, and the term to try."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import listing
from ...model.graph import Graph, Variable

_PERSONS_DIFFER = "Try rv() on the variances, as in gp(exp, variance=rv(swing)) and y ~~ rv(noise)*y."
# So far from chance that a right model gets no advice, even with many items.
_CLEAR_Z = 4.0


def carrier_of(item: Variable) -> Variable:
    """The variable whose terms shape the item's course: its first latent variable, or else itself."""
    return next((edge.source for edge in item.parents if edge.source and edge.source.latent), item)


def _lasting(item: Variable) -> str:
    carrier = carrier_of(item)
    for variable in (carrier, item):
        if not variable.has_own_coefficients and not variable.part:
            return f"{variable.text} ~ random(1)"
    return f"{carrier.text} ~ gp(exp, name=slow)"


def _passing(item: Variable) -> str:
    carrier = carrier_of(item)
    if not carrier.processes:
        return f"{carrier.text} ~ gp(exp)"
    if carrier.drifting is None:
        return f"gp(exp) in place of gp({carrier.processes[0].label})"
    return f"{item.text} ~ gp(exp{', name=fast' * bool(item.processes)})"


def of_item(item: Variable, by_lag: pd.DataFrame, residuals: pd.DataFrame) -> str:
    """For one panel of plot("residuals"). With few persons the band is wide, and the one-step residuals show more."""
    margin = (by_lag["upper"] - by_lag["lower"]) / 4
    side = (by_lag["observed"] > by_lag["upper"] + margin) * 1 - (by_lag["observed"] < by_lag["lower"] - margin)
    is_lasting, is_passing = _dependence(residuals)
    if np.count_nonzero(side) >= 3:
        is_lasting |= side.iloc[-3:].sum() >= 2
        is_passing |= side.iloc[:3].any()
    if is_lasting:
        return f"More lasts than the model says.\nTry {_lasting(item)}"
    if is_passing:
        return f"The short lags do not fit.\nTry {_passing(item)}"
    return "The middle lags do not fit.\nTry a second gp(), or fourier(1, period=1)" * bool(np.count_nonzero(side) >= 3)


def _dependence(residuals: pd.DataFrame) -> tuple[bool, bool]:
    """Whether one item's one-step residuals have a level of each person's own, and inertia, as they should not."""
    scores = residuals.groupby("id", sort=False)["one_step"]
    sizes, pairs = scores.size(), (residuals["one_step"] * scores.shift()).dropna()
    spread = (scores.sum() ** 2 / sizes).sum() / (residuals["one_step"] ** 2).mean()
    has_levels = sizes.mean() > 2 and spread > len(sizes) + _CLEAR_Z * np.sqrt(2 * len(sizes)) + 5
    return bool(has_levels), bool(abs(pairs.sum()) > _CLEAR_Z * np.sqrt((pairs**2).sum()))


def of_tails(scores: pd.Series) -> str:
    beyond, expected = np.count_nonzero(np.abs(scores) > 3), 0.0027 * len(scores)
    is_heavy = beyond > max(2 * expected, expected + _CLEAR_Z * expected**0.5 + 1)
    return "The tails are heavy. Try rv() on the\nvariances, censored() or ordered" * bool(is_heavy)


def of_responses(graph: Graph, frame: pd.DataFrame) -> Iterator[str]:
    lasting, passing = [], []
    for name, own in frame.groupby("item", sort=False):
        is_lasting, is_passing = _dependence(own)
        lasting += [graph.variables[str(name)]] * is_lasting
        passing += [graph.variables[str(name)]] * (is_passing and not is_lasting)
    for items, what, term in ((lasting, "differ between persons", _lasting), (passing, "carry over", _passing)):
        if items:
            terms = listing(dict.fromkeys(map(term, items)), 4)
            yield f"The residuals of {listing(item.text for item in items)} {what}. Try {terms}."
    if of_tails(frame["one_step"]):
        yield f"The residuals have heavy tails. {_PERSONS_DIFFER} For a floor or a ceiling, try censored() or ordered."


def of_persons(frame: pd.DataFrame) -> Iterator[str]:
    extreme, expected = np.count_nonzero((frame["pvalue"] - 0.5).abs() > 0.495), 0.01 * len(frame)
    if extreme > 2 * expected + _CLEAR_Z * expected**0.5 + 1:
        yield (
            f"{extreme} of {len(frame)} persons vary far more or far less than the model says, where chance would give "
            f"{expected:.0f}. {_PERSONS_DIFFER}"
        )


def of_covariances(frame: pd.DataFrame, kind: str) -> Iterator[str]:
    sizes = frame.abs().to_numpy() * (frame.index.get_level_values(-1).to_numpy()[:, None] != frame.columns.to_numpy())
    if kind != "raw" and np.nanmax(sizes) > (0.1 if kind == "cor" else 3.0):
        row, column = np.unravel_index(np.nanargmax(sizes), sizes.shape)
        yield (
            f"The model misses most between {frame.index.get_level_values(-1)[row]} and {frame.columns[column]}. Try a "
            "residual covariance (~~), a second loading or a path between them; modification_indices(absent=True) "
            "tests each. Between occasions of a series, try gp(exp)."
        )
