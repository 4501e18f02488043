"""Rows of a table, as columns of text that remember their lines and report their bad cells."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pyarrow as pa

from loanbook.columns import refuse
from prepay.files import formats
from prepay.files.formats.encoding import decoded, detect
from prepay.files.formats.grid import Grid
from prepay.files.parsing.header import Header, Kind
from prepay.files.parsing.headings import IGNORED, UNIT_OF, Column, column_name, mapped
from prepay.files.parsing.reading import FilePath, Reading
from termstructure.arrays import Bools, Ints
from termstructure.errors import InputError, RowErrors, gather, suggestion

__all__ = ["FilePath", "Sheet", "column_name", "read_bytes"]


T = TypeVar("T")


class WholeTable(Protocol):
    """What rows need to know of the `Table` that they come from."""

    grid: Grid
    header: Header
    kind: Kind
    reading: Reading
    flags: str

    def note(self, message: str) -> None:
        """Tell the user, once, what was assumed about the file."""

    def settled(self, question: str, decide: Callable[[], T]) -> T:
        """Decide something once for the whole file."""

    def reinterpret(self, name: str, meaning: Column) -> None:
        """Give a column another meaning."""

    def blocks(self) -> Iterator["Sheet"]:
        """Return all the rows, in pieces."""


class Cell(str):
    """The name of a cell in a message, which also keeps its parts.

    Attributes:
        start: The file's name and its word for a line, as in `loans.csv, line `.
        heading: The column's heading. It is empty if the whole row is meant.
    """

    start: str
    line: int
    heading: str

    @classmethod
    def at(cls, start: str, line: int, heading: str) -> Self:
        """Return the cell on this line and under this heading."""
        cell = cls(f"{start}{line}, {heading}".removesuffix(", "))
        cell.start, cell.line, cell.heading = start, line, heading
        return cell


@dataclass(frozen=True, eq=False)
class _Places:
    """Names cells for messages. It holds no cell, so a book that keeps it stays light."""

    start: str
    headings: dict[str, str]
    lines: Ints

    def __call__(self, row: int, name: str) -> Cell:
        return Cell.at(self.start, int(self.lines[row]), self.headings.get(name, name))


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of a table. Cells are trimmed text, or null if they are blank.

    Attributes:
        lines: The line of the file on which each row starts.
        numbers: Each row's number among the table's rows, from 1.
        flaws: For each line that is not a proper row, a column's position and the problem.
    """

    table: WholeTable
    cells: list[Any]
    lines: Ints
    numbers: Ints
    flaws: Mapping[int, tuple[int, str]]
    _gathered: list[list[RowErrors]] = field(default_factory=list, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        """The file's name, as the user gave it."""
        return self.table.grid.name

    @property
    def title(self) -> str:
        """The text above the header."""
        return self.table.header.title

    @property
    def header_line(self) -> int:
        """The header's line, from 1; or 0 if the format keeps its headings apart."""
        return self.table.header.line

    @property
    def header(self) -> str:
        """Name the header for a message."""
        return self.table.grid.at(self.header_line)

    @property
    def headings(self) -> list[str]:
        """The headings as the file has them."""
        return self.table.header.headings

    @cached_property
    def names(self) -> list[str]:
        """prepay's name for each column, or else its heading as `column_name` writes it."""
        return [column.name for column in self.table.header.columns]

    @property
    def unread(self) -> list[str]:
        """The names of the columns that this kind of table does not read."""
        return [name for name in self.names if name not in self.table.kind.wording]

    @property
    def spare(self) -> list[str]:
        """The names of the unread columns that may hold anything: each has a heading of its own."""
        named = (name for name in self.unread if name and not name.startswith((IGNORED, UNIT_OF)))
        return [name for name in named if self.names.count(name) == 1]

    @cached_property
    def place(self) -> Callable[[int, str], str]:
        """Names a cell by file, line and column, given its row and its column's name."""
        headings = dict(zip(self.names[::-1], self.headings[::-1], strict=True))
        return _Places(self.table.grid.before_line, headings, self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            close = suggestion(name, self.headings).replace("Did you mean", "Is it")
            raise InputError(
                f'{self.header}: there is no column "{name}" among '
                f"{', '.join(self.headings):.500}.{close} Add it, or name the one that holds it "
                f'with {self.table.flags}map "{name}=HEADING".'
            )
        if name and self.names.count(name) > 1:
            raise InputError(f"{self.header}, {name}: the column appears twice. Keep one.")
        return self.cells[self.names.index(name)]

    def heading(self, name: str) -> str:
        """Return a column's heading as the file has it."""
        return self.headings[self.names.index(name)]

    def unit(self, name: str) -> str:
        """Return the unit that a column's heading states, such as `percent` or `years`; else ""."""
        return self.table.header.columns[self.names.index(name)].unit

    def is_guess(self, name: str) -> bool:
        """Say whether a column was recognised under one of its other usual names."""
        return self.table.header.columns[self.names.index(name)].is_guess

    def is_mapped(self, name: str) -> bool:
        """Say whether the user has given a column its meaning."""
        pairs = self.table.reading.get("columns") or {}
        return self.names.index(name) in mapped(self.headings, self.table.kind.wording, pairs)[0]

    def mapping(self, name: str, *meanings: str) -> str:
        """Return the flags, as they are typed, that give a column one or another meaning."""
        return " or ".join(f'--map "{meaning}={self.heading(name)}"' for meaning in meanings)

    def ignoring(self, name: str) -> str:
        """Return the flag, as it is typed, with which the user does without a column."""
        heading = self.heading(name)
        is_numbered = heading.endswith(f"({name})")  # as a publisher's fields are
        return f'--ignore "{name if is_numbered else heading}"'

    def line(self, row: int) -> int:
        """Return the line of the file, from 1, on which a row starts."""
        return int(self.lines[row])

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Return the chosen rows, which keep their lines and numbers."""
        chosen = rows if isinstance(rows, slice) else np.arange(len(self))[rows]
        cells = [
            each[rows] if isinstance(rows, slice) else each.take(chosen) for each in self.cells
        ]
        lines = self.lines[chosen]
        flawed = lines[np.isin(lines, list(self.flaws))].tolist() if self.flaws else []
        flaws = {line: self.flaws[line] for line in flawed}
        return replace(self, cells=cells, lines=lines, numbers=self.numbers[chosen], flaws=flaws)

    def followed_by(self, *others: "Sheet") -> Self:
        """Return these rows and then those of other sheets of the same table."""
        if not others:
            return self
        sheets: list[Sheet] = [self, *others]
        columns = zip(*(sheet.cells for sheet in sheets), strict=True)
        return replace(
            self,
            cells=[pa.concat_arrays(parts) for parts in columns],
            lines=np.concatenate([sheet.lines for sheet in sheets]),
            numbers=np.concatenate([sheet.numbers for sheet in sheets]),
            flaws={line: flaw for sheet in sheets for line, flaw in sheet.flaws.items()},
        )

    def without(self, lines: Iterable[int]) -> Self:
        """Return the rows other than those on these lines."""
        return self.take(~np.isin(self.lines, list(lines)))

    @contextmanager
    def gathering(self, *, quietly: bool = False) -> Iterator[None]:
        """Let the block run on past bad cells, which read as blank, and then raise them all."""
        errors: list[RowErrors] = []
        self._gathered.append(errors)
        try:
            with gather(errors):
                yield
        finally:
            self._gathered.pop()
        if not quietly:
            with self.reporting():
                RowErrors.raise_any(errors)

    def raise_gathered(self) -> None:
        """End the present `gathering` block here if it has met bad cells."""
        if self._gathered and self._gathered[-1]:
            raise RowErrors.of(InputError(), list)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Keep the block's bad rows for later, if they are being gathered."""
        if self._gathered:
            with gather(self._gathered[-1]):
                yield
        else:
            yield

    def refuse(self, bad: Bools, name: str, problem: str | Callable[[int], str]) -> None:
        """Report the bad cells of a column. Each is quoted, unless a function words the problem."""

        def quote(row: int) -> str:
            cell = self[name][row].as_py()
            return f'"{cell[:60]}" {problem}' if cell else f"the blank cell {problem}"

        with self.reporting():
            refuse(self.place, bad, name, quote if isinstance(problem, str) else problem)

    def refuse_flaws(self) -> None:
        """Report the lines that are not proper rows."""
        start = self.table.grid.before_line
        RowErrors.raise_any(
            [
                RowErrors.at(Cell.at(start, line, self.headings[column]), problem)
                for line, (column, problem) in self.flaws.items()
            ]
        )

    @contextmanager
    def building(self, row: int, columns: Mapping[str, str]) -> Iterator[None]:
        """Place an error from making an object of a row. `columns` renames the object's fields."""
        with self.reporting():
            try:
                yield
            except InputError as error:
                name, problem = ("", str(error)) if error.place else (error.field, error.problem)
                raise RowErrors.at(self.place(row, columns.get(name, name)), problem) from None

    def note(self, message: str) -> None:
        """Tell the user, once, what was assumed about this file."""
        self.table.note(message)

    def note_unused(self, used: Collection[str]) -> None:
        """Name the columns that are read under another name, and those that are not read."""
        is_filled = [column.null_count < len(self) for column in self.cells]
        ignored = [name for name in self.names if name.startswith((IGNORED, UNIT_OF))]
        for message in self.table.header.notes([*used, *ignored], is_filled):
            self.note(message)


def read_bytes(path: FilePath) -> bytes:
    """Return a text file's content as UTF-8, without a byte-order mark."""
    start = formats.opener(str(path))
    with formats.accessing(str(path)), decoded(start, detect(str(path), start, "utf-8")) as text:
        return text.read().encode()
