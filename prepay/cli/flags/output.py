"""Flags for where results go."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pandas as pd

from prepay.charts.style import Axes
from prepay.cli import record
from prepay.cli.flags.base import flag
from prepay.cli.terminal import say, standard_output
from prepay.files.output import WRITERS, ending, whole_file, write_table
from prepay.files.writers.figures import PICTURES, render
from prepay.files.writers.rows import Rows
from prepay.wording import count_of
from termstructure import InputError
from termstructure.errors import choose


@dataclass(frozen=True)
class OutputFlags:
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
        if ending(self.out) in WRITERS:
            return ending(self.out)
        if kind == "table":
            raise InputError(
                f"{self.out} has no known ending. Use .{', .'.join(WRITERS)}.", field="--out"
            )
        return kind

    def deliver(
        self, frame: pd.DataFrame | Rows, show: Callable[[], None], *, caption: str = ""
    ) -> None:
        """Write the rows to the file or to standard output, or `show` them as a table.

        A workbook also lists the command's inputs, settings and notes, and the `caption`.
        """
        if self.out:
            about = record.current().about(caption) if self.kind == "xlsx" else ()
            with whole_file(self.out) as stream:
                write_table(frame, self.kind, stream, about)
            say(f"Wrote {count_of(len(frame), 'row')} to {self.out}.")
            return
        with standard_output():
            if self.kind == "table":
                show()
            else:
                write_table(frame, self.kind, sys.stdout.buffer)


@dataclass(frozen=True)
class PlotFlags:
    """Where the command's chart goes."""

    plot: Annotated[
        Path | None, flag("Output", "FILE", "Draw a chart: png, svg or pdf, by the ending.")
    ] = None

    def __post_init__(self) -> None:
        if self.plot and ending(self.plot) not in PICTURES:
            raise InputError(
                f"{self.plot} has no known ending. Use .{', .'.join(PICTURES)}.", field="--plot"
            )

    def __bool__(self) -> bool:
        return self.plot is not None

    def draw(self, chart: Callable[[Axes], object]) -> None:
        """If a chart is wanted, call `chart` with new axes and write the file."""
        if self.plot:
            picture = render(chart, ending(self.plot))
            with whole_file(self.plot) as stream:
                stream.write(picture)
            say(f"Drew the chart in {self.plot}.")
