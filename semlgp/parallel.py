"""Independent tasks through joblib, under whichever backend the user has chosen."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

_AT_ONCE = 64


def in_parallel(function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None, prefer: str) -> Iterator[Any]:
    """The results in order, as they come."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(n_jobs=n_jobs or -1, prefer=prefer, return_as="generator")
    except ValueError:
        # The multiprocessing backend returns only whole lists.
        with Parallel(n_jobs=n_jobs or -1) as parallel:
            for start in range(0, len(tasks), _AT_ONCE):
                yield from parallel(map(delayed(function), tasks[start : start + _AT_ONCE]))
    else:
        yield from parallel(map(delayed(function), tasks))
