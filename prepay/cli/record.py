"""What the running command was given and has noted, for a workbook's `about` sheet."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prepay.files.writers.atomic import is_file, sha256
from prepay.files.writers.workbook import About


@dataclass(frozen=True)
class Record:
    """One run of a command.

    Attributes:
        flags: Every flag's value, whether from the command line, a config file or the default.
        inputs: The flags that may name a file to read, with that name.
        notes: Those that the user has been told.
    """

    command: str
    flags: Mapping[str, Any]
    inputs: Sequence[tuple[str, Path]]
    notes: list[str] = field(default_factory=list)

    def about(self, caption: str = "") -> About:
        """Return the sheet's lines.

        `caption` holds lines such as `Curve: …` that say what was used.
        """
        lines, files = [("program", "command", f"prepay {self.command}")], set()
        for name, path in self.inputs:
            if is_file(str(path)):
                files.add(name)
                lines += [("input", _spelt(name), str(path)), *_fingerprint(name, path)]
        for name, value in self.flags.items():
            if name not in files and value is not None and value is not False:
                lines.append(("setting", _spelt(name), str(value)))
        used = (line.partition(": ") for line in caption.splitlines())
        lines += [("used", name.lower(), text) for name, _, text in used if text]
        return lines + [("note", "", note) for note in self.notes]


_running: list[Record] = []


@contextmanager
def recording(record: Record) -> Iterator[None]:
    """Make this the `current` record for the block."""
    _running.append(record)
    try:
        yield
    finally:
        _running.remove(record)


def current() -> Record:
    """Return the running command's record, or an empty one."""
    return _running[-1] if _running else Record("", {}, ())


def _spelt(name: str) -> str:
    return name.replace("_", "-")


def _fingerprint(name: str, path: Path) -> About:
    try:
        return [("input", f"{_spelt(name)} SHA-256", sha256(path))]
    except OSError:
        return []
