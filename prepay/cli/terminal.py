"""The terminal: notes and progress on standard error, text kept as text, and ways of stopping."""

import io
import os
import signal
import sys
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

from numba.core import event
from rich.console import Console

from numerics.parallel import Progress
from prepay.cli import record
from termstructure.errors import InputError

_BY_SIGNAL = 128
"""A shell adds the signal's number to this for the status of a program that one has ended."""

_CLOSED_PIPE = _BY_SIGNAL + 13


def visible(text: str, keep: str = "") -> str:
    """Spell out the characters that would steer a terminal, as in `\\x1b`, but those in `keep`."""
    return "".join(
        char
        if char.isprintable() or char in keep or unicodedata.category(char) == "Zs"
        else ascii(char)[1:-1]
        for char in text
    )


def say(message: str, style: str | None = None) -> None:
    """Print a message, with no markup and no wrapping."""
    text = visible(message, keep="\n")
    Console(stderr=True).print(
        text, style=style, markup=False, emoji=False, highlight=False, soft_wrap=True
    )


def say_notes(notes: Iterable[str]) -> None:
    """Print each note that this run has not printed yet."""
    said = record.current().notes
    for note in notes:
        if note not in said:
            said.append(note)
            say(f"Note: {note}")


@contextmanager
def standard_output() -> Iterator[None]:
    """End a block that prints quietly if the reader has gone, and clearly if the disk is full."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        with suppress(OSError):  # or Python would try what is left again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            raise SystemExit(_CLOSED_PIPE) from None
        raise InputError(
            f"standard output: {error.strerror}. The results are incomplete; use --out elsewhere."
        ) from None


@contextmanager
def orderly_stop() -> Iterator[None]:
    """Treat a request to end like Ctrl-C, so that unfinished files and local workers go too."""

    def stop(number: int, _: object) -> None:
        raise SystemExit(_BY_SIGNAL + number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
                if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores one
                    stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


class _CompileListener(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: Any) -> None:
        if not self.announced:
            self.announced = True
            say("Compiling the kernels for this machine. Later runs load them from disk.")

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so once if a kernel has to be compiled, which a cached one does not."""
    with event.install_listener("numba:compile", _CompileListener()):
        yield


@contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """Return a callback that draws a bar on a terminal, once the work proves to be long."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    from rich.progress import Progress as Bar  # only terminals pay for the import

    bar = Bar(console=console, transient=True, redirect_stdout=False)
    task, passes = bar.add_task(label), 1

    def report(done: int, total: int) -> None:
        nonlocal passes
        description = f"{label}, pass {passes}" if passes > 1 else label
        bar.update(task, completed=done, total=total, description=description)
        if done < total or passes > 1:
            bar.start()
        passes += done == total

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def spinner(label: str) -> Iterator[None]:
    """Show on a terminal that work of unknown length is going on."""
    console = Console(stderr=True)
    with console.status(label) if console.is_terminal else nullcontext():
        yield
