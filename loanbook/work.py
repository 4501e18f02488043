"""Runs independent tasks on threads, or on any executor, and reports progress."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeAlias, TypeVar

import numba

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the number of loans done and the number in all."""


def default_threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def run_tasks(
    function: Callable[[T], R], tasks: Sequence[T], threads: int, executor: Executor | None
) -> Iterator[R]:
    """Yield each task's result in order. An error or an interrupt cancels those not yet begun."""
    with ExitStack() as stack:
        if executor is None:
            if threads == 1 or len(tasks) == 1:
                yield from map(function, tasks)
                return
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        futures = [executor.submit(function, task) for task in tasks]
        for future in futures:
            stack.callback(future.cancel)
        for future in futures:
            yield future.result()
