"""The one way in: any file or frame, whose header is found and whose rows come as sheets."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prepay.files import formats
from prepay.files.formats.grid import Block
from prepay.files.parsing.header import Kind, find_header
from prepay.files.parsing.headings import UNIT_OF, Column, mapped
from prepay.files.parsing.non_data_rows import find_margins, trimmed
from prepay.files.parsing.reading import Reading, Source
from prepay.files.sheet import Sheet
from termstructure.errors import InputError, InputNote, suggestion

T = TypeVar("T")

_NOTHING = ("-", "--", "\u2013", "\u2014", "n/a", "N/A", "NA", "NAP", "NULL", "null")
_UNIT_HEADING = re.compile(r"(.*_)?(units?|uom|mult|multiplier|einheit)")
_TIME_UNIT = r"(?i)^(d|dy|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)$"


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
        if reading.get("sheet") is not None and not self.grid.tab:
            hint = " For the curve's, use --curve-sheet." * (kind.flags == "--")
            self.note(f"this is no workbook, so {kind.flags}sheet is not used.{hint}")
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

    def reinterpret(self, name: str | int, meaning: Column) -> None:
        """Give a column, by its name or position, another meaning in the light of its cells."""
        columns = [
            meaning if name in (column.name, position) else column
            for position, column in enumerate(self.header.columns)
        ]
        self.header = replace(self.header, columns=columns)
        self._settled["first block"] = replace(next(self.blocks()))

    def claim_unread(self, meaning: str, holds_it: Callable[[Sheet, str], bool]) -> None:
        """If no column has this meaning, give it to the first unread one that `holds_it`."""
        first = next(self.blocks())
        for name in () if meaning in first else first.spare:
            if holds_it(first, name):
                self.reinterpret(name, Column(meaning, first.unit(name), is_guess=True))
                return

    def blocks(self) -> Iterator[Sheet]:
        """The rows in pieces whose size depends on the file alone. The first is kept."""
        yield self.settled("first block", lambda: next(self._read()))
        yield from islice(self._read(), 1, None) if self._settled.get("is long") else ()

    def chunks(self, size: int | None = None) -> Iterator[Sheet]:
        """The rows in pieces of this size, or else all at once."""
        held: list[Sheet] = []
        for block in self._read() if self._settled.get("is long", True) else self.blocks():
            held.append(block)
            if size and sum(map(len, held)) >= size:
                joined = Sheet.followed_by(*held)
                end = len(joined) - len(joined) % size
                yield from (joined.take(slice(at, at + size)) for at in range(0, end, size))
                held = [joined.take(slice(end, None))] if end < len(joined) else []
        if held:
            yield Sheet.followed_by(*held)

    def _read(self) -> Iterator[Sheet]:
        count = 0
        with formats.accessing(self.grid.name):
            blocks = self.grid.blocks(self.header.last_line, len(self.header.headings))
            tidy = (block for raw in blocks if len((block := trimmed(raw, self.header)).lines))
            for present, following in pairwise(chain(tidy, [None])):
                assert present is not None
                self._settled.setdefault("is long", following is not None)
                sheet = self._blanked(self._data_rows(self._with_units(present), following is None))
                if len(sheet):
                    sheet = replace(sheet, numbers=count + 1 + np.arange(len(sheet)))
                    self._settled.setdefault("first block", sheet)
                    count += len(sheet)
                    yield sheet
        if not count:
            raise InputError(
                f"{self.grid.at(self.header.line)}: there are no rows under the header. Add some."
            )

    def _with_units(self, block: Block) -> Block:
        """Join each count of time to its unit, where the next column holds that."""
        cells = list(block.cells)
        for at in self.settled("columns of units", lambda: self._find_units(block)):
            is_bare = pc.match_substring_regex(cells[at - 1], r"^[0-9.,]+$")
            joined = pc.binary_join_element_wise(cells[at - 1], cells[at], "")
            cells[at - 1] = pc.coalesce(pc.if_else(is_bare, joined, None), cells[at - 1])
        return replace(block, cells=cells)

    def _find_units(self, block: Block) -> list[int]:
        """Return the positions of the columns of units, and name them as such."""
        columns, found = list(self.header.columns), []
        for at, (count, unit) in enumerate(pairwise(self.header.columns), 1):
            is_time = count.name.endswith(("_months", "tenor", "frequency"))
            is_unit = is_time and _UNIT_HEADING.fullmatch(unit.name)
            if is_unit and pc.any(pc.match_substring_regex(block.cells[at], _TIME_UNIT)).as_py():
                columns[at] = Column(f"{UNIT_OF}{count.name}")
                found.append(at)
        self.header = replace(self.header, columns=columns)
        return found

    def _blanked(self, sheet: Sheet) -> Sheet:
        """Read marks such as `n/a` as blanks, in the columns that have a default."""
        cells = list(sheet.cells)
        for at, column in enumerate(self.header.columns):
            if column.name in self.kind.optional:
                is_mark = pc.is_in(cells[at], pa.array(_NOTHING))
                if pc.any(is_mark).as_py():
                    self.note(f'in "{self.header.headings[at]}", a dash or n/a is read as a blank.')
                    cells[at] = pc.if_else(is_mark, None, cells[at])
        return replace(sheet, cells=cells)

    def _data_rows(self, block: Block, is_last: bool) -> Sheet:
        sheet = Sheet(self, block.cells, block.lines, block.lines, block.flaws)
        ragged = set(np.flatnonzero(np.isin(block.lines, list(block.flaws))).tolist())
        rows = find_margins(block.cells, is_last, ragged)
        for row in rows[:5]:
            text = " ".join(filter(None, (column[row].as_py() for column in block.cells)))
            where = f"{self.grid.line_word} {sheet.line(row)}"
            self.note(f'{where} ("{text:.40}") is left out, as a total or a remark.')
        if rows[5:]:
            self.note(f"so are {len(rows) - 5:,} more rows, up to {sheet.line(rows[-1])}.")
        return sheet.without(block.lines[rows]) if rows else sheet
