"""Flags that spread the work over a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Annotated

from prepay.cli.flags.base import as_flags, flag
from prepay.cluster import check_cluster, dask_cluster


@dataclass(frozen=True)
class ClusterFlags:
    """Where the work runs, if not on this process's threads."""

    scheduler: Annotated[
        str | None, flag("Engine", "ADDRESS", "Run on a Dask cluster, such as tcp://HOST:8786.")
    ] = None
    workers: Annotated[
        int | None, flag("Engine", "N", "Start a Dask cluster of N processes on this machine.")
    ] = None

    def __post_init__(self) -> None:
        with as_flags("scheduler", "workers"):
            check_cluster(self.scheduler, self.workers)

    @contextmanager
    def executor(self) -> Iterator[Executor | None]:
        """Return the cluster for the length of the block, or None if no flag asks for one."""
        if self.scheduler is None and self.workers is None:
            yield None
            return
        with ExitStack() as stack:
            with as_flags("scheduler", "workers"):
                executor = stack.enter_context(dask_cluster(self.scheduler, workers=self.workers))
            yield executor
