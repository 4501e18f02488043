"""Flags for where results go."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pandas as pd

from prepay.cli.flags.base import flag
from prepay.cli.terminal import say
from prepay.files.output import WRITERS, whole_file, write_table
from termstructure import InputError
from termstructure.errors import choose


@dataclass(frozen=True)
class Output:
    """Where results go."""

    format: Annotated[str | None, flag("Output", "NAME", "table (the default), csv or json.")] = (
        None
    )
    out: Annotated[
        Path | None, flag("Output", "FILE", "Write csv, json, parquet or xlsx, by the ending.")
    ] = None

    def __post_init__(self) -> None:
        _ = self.kind

    @property
    def kind(self) -> str:
        """The format in which the results are written."""
        kind = choose(
            "--format", self.format or "table", {name: name for name in ("table", "csv", "json")}
        )
        if self.out is None:
            return kind
        if (ending := self.out.suffix.lower().lstrip(".")) in WRITERS:
            return ending
        if kind == "table":
            raise InputError(f"--out: {self.out} has no known ending. Use .{', .'.join(WRITERS)}.")
        return kind

    def deliver(self, frame: pd.DataFrame, show: Callable[[], None]) -> None:
        """Write the frame to the file or to standard output, or `show` it as a table."""
        if self.out:
            with whole_file(self.out) as stream:
                write_table(frame, self.kind, stream)
            say(f"Wrote {len(frame):,} row{'s' * (len(frame) != 1)} to {self.out}.")
        elif self.kind == "table":
            show()
        else:
            write_table(frame, self.kind, sys.stdout.buffer)
            sys.stdout.flush()
