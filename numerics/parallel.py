"""Runs independent tasks on threads, or on any executor, and reports progress."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeAlias, TypeVar

import numba

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[int, int], None]
"""Called with the number of loans done and the number in all."""

_AHEAD = 4
"""Tasks handed out for each that can run, so that a slow one leaves no worker idle."""

_UNKNOWN_SLOTS = 64
"""How many tasks an executor that does not say is supposed to run at once."""


def default_threads() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def parallelism(threads: int | None, executor: Executor | None) -> int:
    """How many tasks run at once, and so into how many at least the work should be cut."""
    return _slots(executor) or threads or default_threads()


def _slots(executor: Executor | None) -> int | None:
    # The standard library's pools keep their size under this name, and so does prepay's cluster.
    return getattr(executor, "_max_workers", None)


def run_tasks(
    function: Callable[[T], R], tasks: Iterable[T], threads: int, executor: Executor | None
) -> Iterator[R]:
    """Yield each task's result in order. An error or an interrupt cancels those not yet begun.

    Only a few tasks for each worker are under way at a time, and no result is kept once yielded.
    """
    with ExitStack() as stack:
        if executor is None:
            if threads == 1 or (isinstance(tasks, Sized) and len(tasks) == 1):
                yield from map(function, tasks)
                return
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        most = _AHEAD * (_slots(executor) or max(threads, _UNKNOWN_SLOTS))
        waiting: deque[Future[R]] = deque()
        try:
            for task in tasks:
                waiting.append(executor.submit(function, task))
                if len(waiting) >= most:
                    yield _first(waiting)
            while waiting:
                yield _first(waiting)
        finally:
            for future in waiting:
                future.cancel()


def _first(waiting: deque[Future[R]]) -> R:
    result = waiting[0].result()  # it stays in the queue meanwhile, for an interrupt to cancel
    waiting.popleft()
    return result
