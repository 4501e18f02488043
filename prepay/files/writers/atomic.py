"""Files are written whole or not at all, and never over an input."""

import hashlib
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from termstructure.errors import InputError


def _holds(test: Callable[[], bool]) -> bool:
    """Ask the file system, taking a name that it cannot even look up for a no."""
    try:
        return test()
    except (OSError, ValueError):
        return False


def is_file(name: str) -> bool:
    """Whether a flag's text, which may be anything, names a file."""
    return _holds(Path(name).is_file)


def sha256(path: Path) -> str:
    """The digest by which an output names one of its inputs."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_destination(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a file that cannot be written or that is an input.

    A link to an input, hard or symbolic, counts as that input.
    """
    target = Path(os.path.realpath(path))
    if not _holds(lambda: target.parent.is_dir() and (path.is_file() or not path.exists())):
        raise InputError(f"{flag}: {path} cannot be a file. Name one in a folder that exists.")
    if any(_holds(partial(path.samefile, source)) for source in inputs):
        raise InputError(f"{flag}: {path} is also an input. Choose another name.")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise InputError(f"{flag}: you may not write {path}. Choose another name or folder.")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content appears at `path` only if the block finishes.

    A file that was there keeps its permissions, and its content until then.
    """
    target = Path(os.path.realpath(path))
    if _holds(lambda: target.exists() and not target.is_file()):
        raise InputError(f"{path}: this is a folder or a device. Name a file.")
    unfinished = target.with_name(f".prepay-{os.urandom(6).hex()}.partial")
    try:
        with unfinished.open("xb") as stream:
            with suppress(OSError):
                unfinished.chmod(stat.S_IMODE(target.stat().st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # some disks say only now that they are full
        unfinished.replace(target)
    except OSError as error:
        problem = error.strerror or error
        raise InputError(f"{path}: {problem}. Nothing was written; try elsewhere.") from None
    finally:
        with suppress(OSError):
            unfinished.unlink()
