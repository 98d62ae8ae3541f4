"""A progress bar on stderr for long runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, wanted: bool | None) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with the steps done and planned. By default the bar needs a terminal or a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted):
        yield lambda done, planned: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, delay=0 if wanted else 1.5, leave=False, file=sys.stderr) as bar:

        def tick(done: int, planned: int) -> None:
            bar.total = planned
            bar.update(done - bar.n)

        yield tick
