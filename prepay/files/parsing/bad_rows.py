"""Finds every bad row of a table, and refuses the file or sets them aside.

A reader is a function that builds something from a `Sheet` and raises `RowErrors` for its cells.
`sift` takes their rows out and tries again, until what is left can be built. So a reader needs no
code of its own to report all its bad rows at once, or to skip them.
"""

import csv
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import BadRows, Reading, Source, UnclearError
from prepay.files.parsing.table import Table
from prepay.files.sheet import Cell, Sheet
from prepay.files.writers.atomic import check_destination, whole_file
from prepay.files.writers.formulas import first_formula
from termstructure.errors import InputError, RowErrors

T = TypeVar("T")

Faults: TypeAlias = dict[int, dict[str, str]]
"""By line and then by column, what is wrong."""

_MOST_LISTED = 500


def read_table(source: Source, kind: Kind, build: Callable[[Sheet], T], reading: Reading) -> T:
    """Build something from all the rows of a file or frame, reporting every bad row at once."""
    table = Table(source, kind, reading)
    with rejecting(table) as rejects:
        (sheet,) = table.chunks()
        built = rejects.sift(sheet, build)
    return built[0]


def sift(sheet: Sheet, build: Callable[[Sheet], T]) -> tuple[list[T], Faults]:
    """Return what the good rows build, in a list that is empty if none is good, and the faults."""
    faults: Faults = {}
    while len(sheet):
        try:
            sheet.refuse_flaws()
            return [build(sheet)], faults
        except UnclearError:
            raise
        except InputError as error:
            placed = [
                (cell, problem)
                for cell, problem in (error.faults() if isinstance(error, RowErrors) else ())
                if isinstance(cell, Cell) and cell.start == sheet.table.grid.before_line
            ]
            lines = np.array([cell.line for cell, _ in placed], np.int64)
            if not np.isin(lines, sheet.lines).any():
                if faults and not placed and not sheet.table.reading.get("skip_bad_rows"):
                    break  # what is left may fail only for want of the bad rows
                raise
        for cell, problem in placed:
            faults.setdefault(cell.line, {}).setdefault(cell.heading, problem)
        sheet = sheet.without(lines)
    return [], faults


class Rejects:
    """Counts a table's bad rows, and keeps them if they are to be written."""

    def __init__(self, table: Table, spool: IO[str] | None) -> None:
        self.table, self.rows, self.bad = table, 0, 0
        self._listed: list[str] = []
        self._unlisted: Counter[str] = Counter()
        self._writer = csv.writer(spool, lineterminator="\n") if spool else None
        self._formula: str | None = None
        if self._writer:
            self._writer.writerow(["line", "reason", *table.header.headings])
            self._formula = first_formula(pa.array(table.header.headings, pa.string()))

    def sift(self, sheet: Sheet, build: Callable[[Sheet], T]) -> list[T]:
        """Return what the good rows build, in a list that is empty if there are none."""
        built, faults = sift(sheet, build)
        self.rows, self.bad = self.rows + len(sheet), self.bad + len(faults)
        rejected = sheet.take(np.searchsorted(sheet.lines, np.array(sorted(faults), np.int64)))
        if self._writer and faults and not self._formula:
            self._formula = next(filter(None, map(first_formula, rejected.cells)), None)
        cells = (column.to_pylist() for column in rejected.cells)
        for line, *row in zip(rejected.lines.tolist(), *cells, strict=True):
            for column, problem in faults[line].items():
                if len(self._listed) < _MOST_LISTED:
                    place = Cell.at(self.table.grid.before_line, line, column)
                    self._listed.append(f"{place}: {problem}")
                else:
                    self._unlisted[column] += 1
            if self._writer:
                reasons = (f"{column}: {problem}" for column, problem in faults[line].items())
                self._writer.writerow([line, " ".join(reasons), *row])
        return built

    def conclude(self, path: Path | None) -> None:
        """Refuse the table if it has bad rows, or say that they are left out."""
        count = f"{self.bad:,} of {self.rows:,} rows {'is' if self.bad == 1 else 'are'} bad"
        lines = list(self._listed)
        if self._formula:
            self.table.note(
                f'{path} holds text such as "{self._formula:.40}", which a spreadsheet would run '
                "as a formula. Open it in a text editor, or import its columns as text."
            )
        if self._unlisted:
            more = ", ".join(f"{n:,} in {column}" for column, n in self._unlisted.items())
            lines.append(f"And more faults: {more}.")
        if self.table.reading.get("skip_bad_rows") and self.bad < self.rows:
            where = f" See {path} for the reasons." if path else "\n" + "\n".join(lines)
            self.table.note(f"{count} and left out, which leaves {self.rows - self.bad:,}.{where}")
            return
        advice = f"They are listed in {path}." if path else "Mend the file."
        if self.table.kind.may_skip and self.bad < self.rows:
            advice = f"{advice[:-1]}, or go on with the rest with --skip-bad-rows."
        if self.table.kind.may_skip and self._unlisted and not path:
            advice += " --rejects FILE lists them all."
        listed = [*lines, f"{count}. {advice}"] if self.rows > 1 else lines
        raise BadRows("\n".join(listed), self.bad)


@contextmanager
def rejecting(table: Table) -> Iterator[Rejects]:
    """Collect bad rows during the block. Afterwards write them, and refuse or note them."""
    named = table.reading.get("rejects")
    path = None if named is None else Path(named)
    if path:
        inputs = [] if isinstance(table.source, pd.DataFrame | pd.Series) else [Path(table.source)]
        check_destination("--rejects", path, inputs)
        if path.suffix.lower() in (".xlsx", ".parquet", ".json"):
            raise InputError(f"--rejects: {path} would hold CSV. End its name with .csv.")
    with ExitStack() as stack:
        spool = None
        if path:
            spool = stack.enter_context(
                tempfile.SpooledTemporaryFile(1 << 24, "w+", encoding="utf-8", newline="")
            )
        try:
            yield (rejects := Rejects(table, spool))
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: {error.strerror}. Make room there, or set TMPDIR."
            ) from None
        if path and spool:  # also if there are none, so that an earlier run's do not linger
            spool.seek(0)
            with whole_file(path) as stream:
                stream.writelines(line.encode() for line in spool)
    if rejects.bad:
        rejects.conclude(path)
