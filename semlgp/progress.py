"""Progress on stderr, for runs that take long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any

# Seconds before anything shows, unless progress was asked for.
_DELAY = 1.5


def _is_shown(wanted: bool | None) -> bool:
    """By default, progress needs a terminal or a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return is_watched if wanted is None else wanted


def _new_line(title: str, **layout: Any) -> Any:
    from tqdm import tqdm

    class Line(tqdm):
        monitor_interval = 0

        def __del__(self) -> None:
            """Its owner closes it. tqdm's own would print a traceback if Ctrl-C came while the line was being made."""

    return Line(desc=title, leave=False, file=sys.stderr, miniters=1, **layout)


class _Counter:
    """Of a fit's evaluations, whose number nobody knows beforehand. It costs a quick fit nothing."""

    def __init__(self, delay: float) -> None:
        self.title, self._count, self._due = "", 0, monotonic() + delay
        self._line: Any = None

    def add(self) -> None:
        self._count += 1
        if self._line is None and self.title and monotonic() >= self._due:
            self._line = _new_line(self.title, initial=self._count, bar_format="{desc}: {n} evaluations [{elapsed}]")
        elif self._line is not None:
            self._line.update()

    def begin(self, title: str) -> None:
        if self._line is not None:
            self._line.close()
        self.title, self._line, self._count = title, None, 0


_counter: ContextVar[_Counter | None] = ContextVar("counter", default=None)


@contextmanager
def counting(wanted: bool | None) -> Iterator[None]:
    """Inside it, `stage` and `count_evaluation` are shown."""
    token = _counter.set(_Counter(0.0 if wanted else _DELAY) if _is_shown(wanted) else None)
    try:
        yield
    finally:
        stage("")
        _counter.reset(token)


def stage(title: str) -> None:
    """Say what the next evaluations are for. Without a title they are not shown."""
    if counter := _counter.get():
        counter.begin(title)


def count_evaluation() -> None:
    if counter := _counter.get():
        counter.add()


@contextmanager
def progress_bar(title: str, wanted: bool | None) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with the steps done and planned."""
    stage("")
    if not _is_shown(wanted):
        yield lambda done, planned: None
        return
    with _new_line(title, delay=0 if wanted else _DELAY) as bar:

        def tick(done: int, planned: int) -> None:
            bar.total = planned
            bar.update(done - bar.n)

        yield tick
