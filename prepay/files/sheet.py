"""The one way in: any file or frame, as columns of text that remember their lines."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice, pairwise
from typing import Any, Self, TypeVar, Unpack

import numpy as np
import pyarrow as pa

from loanbook.columns import refuse
from prepay.files import formats
from prepay.files.formats.encoding import decoded, detect
from prepay.files.formats.grid import Block
from prepay.files.header import Kind, find_header
from prepay.files.headings import column_name, mapped
from prepay.files.margins import find_margins, trimmed
from prepay.files.reading import FilePath, Reading, Source
from termstructure.arrays import Bools, Ints
from termstructure.errors import InputError, InputNote, RowErrors, gather, suggestion

__all__ = ["FilePath", "Sheet", "Source", "Table", "column_name", "read_bytes", "read_sheet"]

T = TypeVar("T")


class Table:
    """A file whose header has been found. Its rows can be read any number of times."""

    def __init__(self, source: Source, kind: Kind, reading: Reading) -> None:
        for key in reading.keys() - Reading.__annotations__.keys():
            raise TypeError(f"{key} is not a keyword.{suggestion(key, Reading.__annotations__)}")
        pairs = reading.get("columns") or {}
        self.source, self.kind, self.reading, self.flags = source, kind, reading, kind.flags
        self.header, others = find_header(formats.grids(source, reading, kind.flags), kind, pairs)
        self.grid = self.header.grid
        self._said: set[str] = set()
        self._settled: dict[str, Any] = {}
        if others:
            self.note(
                f'the sheet "{self.grid.tab}" is read, and not {"; ".join(others)}. '
                f"To choose, use {kind.flags}sheet."
            )
        for pair in mapped(self.header.headings, kind.wording, pairs)[1]:
            self.note(
                f"{kind.flags}map {pair} is not applied here. It needs one of this file's "
                f"headings, and one of {', '.join(kind.wording) or 'the names in the manual'}."
            )

    def note(self, message: str) -> None:
        """Tell the user, once, what was assumed about this file."""
        if message not in self._said:
            self._said.add(message)
            warnings.warn(f"{self.grid.name}: {message}", InputNote, stacklevel=4)

    def settled(self, question: str, decide: Callable[[], T]) -> T:
        """Decide something once for the whole file, so that every chunk is read alike."""
        if question not in self._settled:
            self._settled[question] = decide()
        answer: T = self._settled[question]
        return answer

    def blocks(self) -> Iterator["Sheet"]:
        """The rows in pieces whose size depends on the file alone. The first is kept."""
        yield self.settled("first block", lambda: next(self._read()))
        yield from islice(self._read(), 1, None) if self._settled.get("is long") else ()

    def chunks(self, size: int | None = None) -> Iterator["Sheet"]:
        """The rows in pieces of this size, or else all at once."""
        held: list[Sheet] = []
        for block in self._read():
            held.append(block)
            if size and sum(map(len, held)) >= size:
                joined = _join(held)
                end = len(joined) - len(joined) % size
                yield from (joined.take(slice(at, at + size)) for at in range(0, end, size))
                held = [joined.take(slice(end, None))] if end < len(joined) else []
        if held:
            yield _join(held)

    def _read(self) -> Iterator["Sheet"]:
        count = 0
        with formats.accessing(self.grid.name):
            blocks = self.grid.blocks(self.header.last_line, len(self.header.headings))
            tidy = (block for raw in blocks if len((block := trimmed(raw, self.header)).lines))
            for present, following in pairwise(chain(tidy, [None])):
                assert present is not None
                self._settled.setdefault("is long", following is not None)
                sheet = self._without_margins(present, following is None)
                if len(sheet):
                    sheet = replace(sheet, numbers=count + 1 + np.arange(len(sheet)))
                    self._settled.setdefault("first block", sheet)
                    count += len(sheet)
                    yield sheet
        if not count:
            raise InputError(
                f"{self.grid.at(self.header.line)}: there are no rows under the header. Add some."
            )

    def _without_margins(self, block: Block, is_last: bool) -> "Sheet":
        sheet = Sheet(self, block.cells, block.lines, block.lines, block.flaws)
        ragged = set(np.flatnonzero(np.isin(block.lines, list(block.flaws))).tolist())
        rows = find_margins(block.cells, is_last, ragged)
        for row in rows[:5]:
            text = " ".join(filter(None, (column[row].as_py() for column in block.cells)))
            where = self.grid.at(sheet.line(row)).rpartition(", ")[2]
            self.note(f'{where} ("{text:.40}") is left out, as a total or a remark.')
        if rows[5:]:
            self.note(f"so are {len(rows) - 5:,} more rows, up to {sheet.line(rows[-1])}.")
        return sheet.without(block.lines[rows]) if rows else sheet


@dataclass(frozen=True, eq=False)
class _Places:
    """Names cells for messages. It holds no cell, so a book that keeps it stays light."""

    start: str
    headings: dict[str, str]
    lines: Ints

    def __call__(self, row: int, name: str) -> str:
        return f"{self.start}{self.lines[row]}, {self.headings.get(name, name)}".removesuffix(", ")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of a table. Cells are trimmed text, or null if they are blank.

    Attributes:
        lines: The line of the file on which each row starts.
        numbers: Each row's number among the table's rows, from 1.
        flaws: For each line that is not a proper row, a column's position and the problem.
    """

    table: Table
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

    @cached_property
    def place(self) -> Callable[[int, str], str]:
        """Names a cell by file, line and column, given its row and its column's name."""
        headings = dict(zip(self.names[::-1], self.headings[::-1], strict=True))
        return _Places(self.table.grid.at(1)[:-1], headings, self.lines)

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
        """A column's heading as the file has it."""
        return self.headings[self.names.index(name)]

    def unit(self, name: str) -> str:
        """The unit that a column's heading states, such as `percent` or `years`; else ""."""
        return self.table.header.columns[self.names.index(name)].unit

    def is_guess(self, name: str) -> bool:
        """Whether a column was found under one of its other usual names."""
        return self.table.header.columns[self.names.index(name)].is_guess

    def line(self, row: int) -> int:
        """The line of the file, from 1, on which a row starts."""
        return int(self.lines[row])

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Some of the rows, which keep their lines and numbers."""
        chosen = rows if isinstance(rows, slice) else np.arange(len(self))[rows]
        cells = [
            each[rows] if isinstance(rows, slice) else each.take(chosen) for each in self.cells
        ]
        lines = self.lines[chosen]
        flawed = lines[np.isin(lines, list(self.flaws))].tolist() if self.flaws else []
        flaws = {line: self.flaws[line] for line in flawed}
        return replace(self, cells=cells, lines=lines, numbers=self.numbers[chosen], flaws=flaws)

    def without(self, lines: Iterable[int]) -> Self:
        """The rows other than those on these lines."""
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
            raise RowErrors("", list)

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
        RowErrors.raise_any(
            [
                RowErrors(f"{self.table.grid.at(line)}, {self.headings[column]}: {problem}")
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
                name, problem = re.findall(r"(?s)(?:(\w+): )?(.+)", str(error))[0]
                raise RowErrors(f"{self.place(row, columns.get(name, name))}: {problem}") from None

    def note(self, message: str) -> None:
        """Tell the user, once, what was assumed about this file."""
        self.table.note(message)

    def note_unused(self, used: Collection[str]) -> None:
        """Name the columns that are read under another name, and those that are not read."""
        is_filled = [column.null_count < len(self) for column in self.cells]
        for message in self.table.header.notes(used, is_filled):
            self.note(message)


def _join(sheets: Sequence[Sheet]) -> Sheet:
    if len(sheets) == 1:
        return sheets[0]
    return Sheet(
        sheets[0].table,
        [pa.concat_arrays(parts) for parts in zip(*(each.cells for each in sheets), strict=True)],
        np.concatenate([each.lines for each in sheets]),
        np.concatenate([each.numbers for each in sheets]),
        {line: flaw for each in sheets for line, flaw in each.flaws.items()},
    )


def read_bytes(path: FilePath) -> bytes:
    """A text file's content as UTF-8, without a byte-order mark."""
    start = formats.opener(str(path))
    with formats.accessing(str(path)), decoded(start, detect(str(path), start, "utf-8")) as text:
        return text.read().encode()


def read_sheet(
    path: Source, is_header: Callable[[list[str]], bool] | Kind, **reading: Unpack[Reading]
) -> Sheet:
    """All the rows of a file or frame. `bad_rows.read_table` also reports every bad row at once."""
    kind = is_header if isinstance(is_header, Kind) else Kind(is_header)
    (sheet,) = Table(path, kind, reading).chunks()
    sheet.refuse_flaws()
    return sheet
