"""Sampling designs, and the simulated example data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...engine.likelihood.random_streams import Purpose, generator
from ...errors import ModelError, check_choice, check_count
from ...results.options import Options
from .responses import simulate


def design(
    persons: int | Mapping[str, int] = 100,
    days: int = 14,
    per_day: int | None = None,
    *,
    schedule: str = "signal",
    hours: tuple[float, float] = (9, 21),
    missed: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """A schedule of prompts, to simulate data on.

    Parameters
    ----------
    persons : int, or dict
        How many, or how many in each group.
    days, per_day : int
        `per_day` is 4 by default.
    schedule : str
        "signal" for random times within `hours`, "fixed" for even steps from the first hour to the last, or
        "daily" for once, at the last hour.
    hours : pair of float
        The first and last hour of the day.
    missed : float
        The chance that a prompt is missed.
    seed : int
        The same seed gives the same schedule.

    Returns
    -------
    DataFrame
        A row for each answered prompt, with `id`, `time` in days, and `group` if `persons` is a dict.

    Examples
    --------
    >>> len(semlgp.design({"control": 10, "treated": 10}, days=7, per_day=5))
    700
    """
    check_choice("schedule", schedule, ("signal", "fixed", "daily"))
    sizes = [
        check_count("persons", size, 1) for size in (persons.values() if isinstance(persons, Mapping) else [persons])
    ]
    check_count("persons", sum(sizes), 1)
    if schedule == "daily" and per_day not in (None, 1):
        raise ModelError('A daily schedule has one prompt a day. Leave per_day out, or use schedule="fixed".')
    per_day = 1 if schedule == "daily" else check_count("per_day", 4 if per_day is None else per_day, 1)
    if np.shape(hours) != (2,) or not 0 <= hours[0] < hours[1] <= 24:
        raise ModelError(f"hours must be the first and last hour of the day, such as (9, 21); it is {hours!r}.")
    if not isinstance(missed, int | float) or not 0 <= missed < 1:
        raise ModelError(f"missed must be a probability below 1, such as 0.2; it is {missed!r}.")
    random = generator(check_count("seed", seed, 0), Purpose.DESIGN)
    shape = sum(sizes), check_count("days", days, 1), per_day
    if schedule == "signal":
        hour = np.sort(random.uniform(*hours, shape))
    else:
        hour = np.broadcast_to(np.linspace(hours[1], hours[0], per_day)[::-1], shape)
    person = np.repeat(np.arange(shape[0]), days * per_day)
    frame = pd.DataFrame({"id": person + 1, "time": (np.arange(days)[:, None] + hour / 24).ravel()})
    if isinstance(persons, Mapping):
        frame["group"] = pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes)[person], list(persons))
    return frame[random.random(len(frame)) >= missed].reset_index(drop=True)


# The first has the estimates of Chen and Zhang's BPD study as its truth, and the second their Study II's values.
_EXAMPLES = {
    "bpd": (
        """
        negative_affect ~ c(1.630, 1.549)*1 + gp(se, variance=c(0.440, 0.234), lengthscale=c(0.249, 0.237)) | group
        negative_affect ~~ 0.091*negative_affect
        """,
        lambda: design({"BPD": 46, "MDD": 38}, 29, 6, hours=(8, 22), missed=0.12),
    ),
    "ordinal": (
        """
        distress =~ tense + 1*worried + 0.65*sad + 0.62*irritable + 0.53*tired
        distress ~ 0.79*1 + gp(se, variance=1.27, lengthscale=0.3)
        tense | 0*t1 + 1.84*t2; worried | 0.45*t1 + 1.45*t2; sad | -0.25*t1 + 0.44*t2
        irritable | -0.27*t1 + 1.37*t2; tired | 0.34*t1 + 1.55*t2
        """,
        lambda: design(60, 14, 5, missed=0.15),
    ),
}


def example_data(name: str = "bpd") -> pd.DataFrame:
    """Simulated data to try things on. No real person is in it, as the ids say.

    Parameters
    ----------
    name : str
        "bpd" has two groups and one continuous score; "ordinal" has five three-category items.

    Returns
    -------
    DataFrame
        Its `attrs["model"]` holds the true model.

    Examples
    --------
    >>> list(semlgp.example_data("bpd"))
    ['id', 'time', 'group', 'negative_affect']
    """
    check_choice("name", name, list(_EXAMPLES))
    model, schedule = _EXAMPLES[name]
    data = simulate(model, schedule(), Options(), curves=False)
    data["id"] = [f"simulated-{person:02d}" for person in data["id"]]
    data.attrs = {"simulated": True, "model": "\n".join(line.strip() for line in model.strip().splitlines())}
    return data
