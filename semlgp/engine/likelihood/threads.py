"""The threads that share out the persons, and keeping BLAS from adding threads of its own."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process: a forked child does not inherit the threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="semlgp")


def run_together(job: Any, workers: Sequence[Any]) -> None:
    job.restart()
    if len(workers) == 1:
        workers[0].run()
        return
    helpers = [_pool(os.getpid()).submit(worker.run) for worker in workers[1:]]
    try:
        workers[0].run()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        job.cancel()
        wait([helper for helper in helpers if not helper.cancel()])
        raise


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """This also keeps every sum in one order, so that results do not depend on the number of cores.

    Apple's Accelerate cannot be limited once it is loaded.
    """
    return _controller().limit(limits=1, user_api="blas")
