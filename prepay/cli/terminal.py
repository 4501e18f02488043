"""Notes and progress, on standard error."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from numba.core import event
from rich.console import Console

from loanbook.work import Progress


def say(message: str, style: str | None = None) -> None:
    """Print one line, with no markup and no wrapping."""
    Console(stderr=True).print(
        message, style=style, markup=False, emoji=False, highlight=False, soft_wrap=True
    )


def say_notes(notes: Iterable[str]) -> None:
    """Print each distinct note once."""
    for note in dict.fromkeys(notes):
        say(f"Note: {note}")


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
    """A callback that draws a bar on a terminal, once the work proves to be long."""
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
