"""The options of fit(), checked and put in one form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..data.clock import UNITS
from ..data.values import label_of
from ..engine.likelihood.threads import available_threads
from ..errors import ModelError, check_choice, check_count, suggestion

# The standard errors that rest on the spread between persons, and not on the model.
SE_BY_PERSONS = ("jackknife", "robust", "bootstrap")
SE_CHOICES = ("auto", "standard", *SE_BY_PERSONS, "none")


def as_list(value: Any) -> list[Any]:
    """One name counts as a list of one."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def thread_count(n_jobs: int | None) -> int:
    return available_threads() if n_jobs is None or n_jobs == -1 else min(check_count("n_jobs", n_jobs, 1), 256)


@dataclass
class Options:
    id: Any = None
    time: Any = None
    ordered: Any = None
    group: Any = None
    group_equal: Any = ()
    group_partial: Any = ()
    group_label: Any = None
    std_lv: bool = False
    estimator: str = "auto"
    se: str = "auto"
    bootstrap: int = 1000
    burn_in: int | None = None
    iterations: int | None = None
    time_unit: str = "day"
    time_origin: str = "person"
    dayfirst: bool | None = None
    timezone: str | None = None
    missing_values: Any = ()
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        self.estimator, self.time_unit = str(self.estimator).lower(), str(self.time_unit).removesuffix("s")
        check_choice("se", self.se, SE_CHOICES)
        check_choice("time_unit", self.time_unit, list(UNITS))
        check_choice("time_origin", self.time_origin, ("person", "study"))
        self.seed, self.bootstrap = check_count("seed", self.seed, 0), check_count("bootstrap", self.bootstrap, 2)
        self.burn_in = None if self.burn_in is None else check_count("burn_in", self.burn_in, 0)
        self.iterations = None if self.iterations is None else check_count("iterations", self.iterations, 1)
        thread_count(self.n_jobs)
        for option in ("std_lv", "dayfirst", "progress"):
            if getattr(self, option) not in (None, True, False):
                raise ModelError(f"{option} must be True or False; it is {getattr(self, option)!r}.")
        for option in ("id", "time", "group"):
            value = getattr(self, option)
            if not (value is None or isinstance(value, str) or (option == "id" and value is False)):
                raise ModelError(f"{option} must be the name of one column; it is a {type(value).__name__}.")
        if self.ordered is not True:
            self.ordered = [str(name) for name in as_list(None if self.ordered is False else self.ordered)]
        self.group_equal, self.group_partial = (
            tuple(map(str, as_list(v))) for v in (self.group_equal, self.group_partial)
        )
        self.group_label = (
            None if self.group_label is None else [label_of(label) for label in as_list(self.group_label)]
        )
        if isinstance(self.missing_values, Mapping):
            raise ModelError("missing_values is one list for all columns, such as [-99, 'refused'].")
        self.missing_values = [label_of(code) for code in as_list(self.missing_values)]
        if self.bootstrap != 1000 and self.se != "bootstrap":
            raise ModelError('bootstrap sets the number of resamples. To use them, also pass se="bootstrap".')
        if self.group is None and (self.group_equal or self.group_partial):
            raise ModelError(
                "group_equal and group_partial need group=. With bars, whatever has no bar is equal already."
            )


def options_of(function: str, given: Mapping[str, Any], without: Iterable[str] = ()) -> Options:
    """For a function that passes its keywords on to fit()."""
    known = [field.name for field in fields(Options) if field.name not in without]
    for name in given.keys() - known:
        cure = "Leave it out." if name in without else suggestion(name, known)
        raise ModelError(f"{function}() has no option {name}. {cure}")
    return Options(**given)
