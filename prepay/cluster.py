"""A Dask cluster as a `concurrent.futures.Executor`, which is all that the engines know of it.

A task travels as one pickle that the worker opens, so the scheduler need not have prepay. Tasks
depend on nothing but their arguments: when a worker is lost, Dask gives its tasks to another, and
the results are the same.
"""

import logging
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from termstructure.errors import InputError, InputNote, check_count, check_number

R = TypeVar("R")

MAX_WORKERS = 256
CONNECT_SECONDS = 5.0
_LOOPBACK = "127.0.0.1"


@contextmanager
def dask_cluster(
    scheduler: str | None = None, *, workers: int | None = None, patience: float = 30.0
) -> Iterator[Executor]:
    """Return an executor for the `executor=` of any pricing function. It needs the `cluster` extra.

    Args:
        scheduler: The address of a running `dask scheduler`, such as `tcp://10.0.0.5:8786`. Its
            workers need this version of prepay. The cluster is left running.
        workers: In place of a scheduler, how many processes to start on this machine. They listen
            on loopback only and end with the block. A script that starts them needs the usual
            `if __name__ == "__main__":`.
        patience: Seconds to wait while the cluster has no worker.
    """
    check_cluster(scheduler, workers)
    if scheduler is None and workers is None:
        raise InputError(
            "this is missing. Give an address, or a number of workers.", field="scheduler"
        )
    patience = check_number("patience", patience, minimum=0)
    field = "workers" if scheduler is None else "scheduler"
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            'this needs Dask. In prepay\'s folder, run: pip install ".[cluster]"', field=field
        ) from None
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if scheduler is None:
            scheduler = _start_local(distributed, check_count("workers", workers), stack)
        client = _connect(distributed, scheduler)
        stack.callback(client.close)
        if field == "scheduler":
            _check_workers(client, scheduler, patience)
        yield stack.enter_context(_DaskExecutor(client, scheduler, patience))


def check_cluster(scheduler: str | None, workers: int | None) -> None:
    """Refuse a choice of cluster that cannot be right, without starting anything."""
    if scheduler is not None and workers is not None:
        raise InputError(
            "this starts a new cluster. Give it or a scheduler, not both.", field="workers"
        )
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(
            f"{scheduler!r} is not an address. Write tcp://HOST:8786.", field="scheduler"
        )
    if workers is not None and check_count("workers", workers) > MAX_WORKERS:
        raise InputError(
            f"{workers:,} is past the limit of {MAX_WORKERS}. Give one for each core.",
            field="workers",
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Dask's own log, which reports with tracebacks what it goes on to mend."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C goes to every process on the terminal. Those started here leave it to this one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    import_module("multiprocessing.resource_tracker").ensure_running()  # starting it lifts masks
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_local(distributed: Any, workers: int, stack: ExitStack) -> str:
    """Start a cluster that ends with `stack`, and return its address."""
    no_pages: dict[str, list[str]] = {
        f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")
    }
    stack.enter_context(import_module("dask.config").set(no_pages))
    with _deaf_children():
        try:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},  # or it takes port 8787
                memory_limit=0,
                silence_logs=logging.CRITICAL + 1,
            )
        except (RuntimeError, OSError) as error:
            raise InputError(
                "they failed to start. Try fewer, and in a script start them under "
                'if __name__ == "__main__":',
                field="workers",
            ) from error
        return str(stack.enter_context(cluster).scheduler_address)


def _connect(distributed: Any, address: str) -> Any:
    import asyncio  # slow to import

    try:
        host, port = distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError):
        host, port = "", 0
    if not (host and 0 < port < 2**16):
        raise InputError(
            f'"{address}" is not an address. Write tcp://HOST:8786.', field="scheduler"
        )

    async def ask() -> Any:  # a client would wait for ever on something that listens in silence
        keys = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, connection_args=keys, timeout=CONNECT_SECONDS) as peer:
            return (await peer.identity())["type"]

    # Whatever else listens there may answer with anything. A notebook's thread has its own loop.
    with suppress(Exception), ThreadPoolExecutor(1) as aside:
        answer = aside.submit(asyncio.run, asyncio.wait_for(ask(), CONNECT_SECONDS))
        if answer.result() == "Scheduler":
            return distributed.Client(address, set_as_default=False)
    raise InputError(
        f"no Dask scheduler answered at {address} within {CONNECT_SECONDS:g} seconds. "
        'Check the address, or start one with "dask scheduler".',
        field="scheduler",
    )


def _no_workers(address: str, patience: float) -> InputError:
    return InputError(
        f"The cluster at {address} has had no worker for {patience:g} seconds. "
        f"Start one with: dask worker {address}"
    )


def _check_workers(client: Any, address: str, patience: float) -> None:
    """Wait for a worker, and refuse any whose prepay could give other results."""

    def version() -> str:  # a local function travels whole, to workers that cannot import it
        try:
            return f"prepay {__import__('prepay').__version__}"
        except ImportError:
            return "no prepay"

    if not client.nthreads():
        warnings.warn(f"Waiting for a worker to join {address}.", InputNote, stacklevel=4)
    deadline = time.monotonic() + patience
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise _no_workers(address, patience)
        time.sleep(0.1)
    for worker, installed in client.run(version, on_error="ignore").items():
        if installed != version():
            raise InputError(
                f"the worker at {worker} has {installed}. Install {version()} there.",
                field="scheduler",
            )


class _DaskExecutor(Executor):
    """Unlike Dask's own executor, it knows its size, and fails rather than waits for ever."""

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._max_workers = sum(client.nthreads().values())
        self._running: dict[Future[Any], Any] = {}
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, fn: Callable[..., R], /, *args: Any, **kwargs: Any) -> Future[R]:
        def prepay_task(task: bytes) -> Any:  # local, so that it travels whole
            return pickle.loads(task)()

        if self._closed.is_set():
            raise InputError(
                "its cluster is closed. Use it inside the with block.", field="executor"
            )
        if self._client.status != "running":
            raise self._lost()
        task = import_module("cloudpickle").dumps(partial(fn, *args, **kwargs))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            remote = self._client.submit(prepay_task, task, pure=False)
        future: Future[R] = Future()
        self._running[future] = remote
        future.add_done_callback(lambda done: self._running.pop(done).release())
        remote.add_done_callback(partial(self._settle, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()
        for future in self._running.copy():
            future.cancel()

    def _lost(self) -> InputError:
        return InputError(f"The scheduler at {self._address} was lost. Restart it and run again.")

    def _settle(self, future: Future[Any], remote: Any) -> None:
        if future.done():
            return
        with suppress(InvalidStateError):  # it was cancelled meanwhile
            try:
                future.set_result(remote.result())
            except import_module("distributed").KilledWorker:
                problem = "Several workers died on the same task. Give them more memory."
                future.set_exception(InputError(problem))
            except BaseException as error:
                future.set_exception(error if remote.status == "error" else self._lost())

    def _watch(self) -> None:
        """Follow the cluster's size, and end the tasks if nothing is left to run them."""
        last_seen = time.monotonic()
        while not self._closed.wait(0.5):
            with suppress(Exception):  # a scheduler that does not answer has no workers
                asked = self._client.sync(self._client.scheduler.ncores, callback_timeout=5)
                if slots := sum(asked.values()):
                    self._max_workers, last_seen = slots, time.monotonic()
                    continue
            if time.monotonic() - last_seen > self._patience:
                for future in self._running.copy():
                    with suppress(InvalidStateError):
                        future.set_exception(_no_workers(self._address, self._patience))
