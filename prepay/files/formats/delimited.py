"""Text with a separator between its cells, read a few megabytes at a time.

Arrow parses a block in which every line is one whole row. Any other block is read line by line,
which finds the rows that are ragged or have an open quotation mark and carries on after them.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from prepay.files.formats.grid import MAX_FIELD, Block, Grid, Record, block_of, head_of
from termstructure.errors import InputError

USUAL_SEPARATORS = ",;\t|"
BLOCK_CHARACTERS = 1 << 22

_RARE_SEPARATORS = "~^: "
_MAX_LINE = 100 * MAX_FIELD
_NOT_CLOSED = "a quotation mark is not closed. Close it, or remove it."


def grids(name: str, text: Callable[[], TextIO]) -> list[Grid]:
    """The file as each separator would cut it, or as Excel's `sep=` line says."""
    with text() as stream:
        stated = re.fullmatch(r'"?sep=([!#-~ \t])"?[,;\s]*', stream.readline(1000), re.I)
    readings = []
    for separator in stated[1] if stated else USUAL_SEPARATORS + _RARE_SEPARATORS:
        with text() as stream:
            head = head_of(_Lines(name, stream, separator))
        blocks = partial(_blocks, name, text, separator)
        readings.append(
            Grid(name, [row for row in head if row[0] > bool(stated)], blocks, separator)
        )
    return readings


class _Lines:
    """Reads records one by one, counting lines.

    Attributes:
        waiting: Lines taken from the stream and not yet read.
        unclosed: The lines on which a quotation mark stays open.
    """

    def __init__(self, name: str, stream: TextIO, separator: str) -> None:
        self.name, self.stream, self.separator = name, stream, separator
        self.line = 1
        self.waiting: deque[str] = deque()
        self.unclosed: set[int] = set()

    def __iter__(self) -> Iterator[Record]:
        while text := self._next():
            line, self.line = self.line, self.line + 1
            yield line, self._quoted(text, line) if '"' in text else self._split(text)

    def _next(self) -> str:
        text = self.waiting.popleft() if self.waiting else self.stream.readline(_MAX_LINE)
        if len(text) >= _MAX_LINE:
            raise InputError(
                f"{self.name}, line {self.line}: the line is longer than the limit of "
                f"{_MAX_LINE:,} characters. Check that this is the right file."
            )
        return text

    def _split(self, text: str) -> list[str]:
        return text.split() if self.separator == " " else text.rstrip("\r\n").split(self.separator)

    def _quoted(self, text: str, line: int) -> list[str]:
        """A record with quotation marks, which may run over several lines."""
        taken = [text]

        def lines() -> Iterator[str]:
            yield text
            while more := self._next():
                taken.append(more)
                yield more

        parse = partial(csv.reader, delimiter=self.separator, skipinitialspace=True)
        with suppress(csv.Error):
            cells = next(parse(lines(), strict=True))
            self.line += len(taken) - 1
            return cells
        self.waiting.extendleft(reversed(taken[1:]))
        if len(taken) == 1 and text.count('"') % 2 == 0:  # such as a space after the last mark
            with suppress(csv.Error):
                return next(parse([text]))
        self.unclosed.add(line)
        return self._split(text)

    def take_block(self) -> str:
        """The next few megabytes, to the end of a line."""
        text = "".join(self.waiting) + self.stream.read(BLOCK_CHARACTERS)
        self.waiting.clear()
        return text + self._next()


def _blocks(
    name: str, text: Callable[[], TextIO], separator: str, header_line: int, width: int
) -> Iterator[Block]:
    with text() as stream:
        lines = _Lines(name, stream, separator)
        named = width - 2  # if there is no header: publishers have added fields over the years
        records = iter(lines)
        while lines.line <= header_line:
            cells = next(records)[1]
            named = max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=width)
        while content := lines.take_block():
            if block := _whole_rows(content, separator, width, lines.line):
                lines.line += len(block.lines)
            else:
                lines.waiting.extend(io.StringIO(content, newline=""))
                block = _any_rows(lines, named, width)
            yield block


def _whole_rows(content: str, separator: str, width: int, first_line: int) -> Block | None:
    """The block, if each of its lines is a row of the right width."""
    has_quotes = '"' in content
    if separator == " " or (has_quotes and (content.count('"') % 2 or f'{separator} "' in content)):
        return None
    data, names = content.encode(), [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes:
        ends = data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")
        if len(table) != ends + (not data.endswith((b"\n", b"\r"))):
            return None
    cells = [column.combine_chunks() for column in table.columns]
    return Block(first_line + np.arange(len(table)), cells)


def _any_rows(lines: _Lines, named: int, width: int) -> Block:
    """The waiting lines. A row needs a cell for each of the `named` columns."""
    records, flaws, end = [], {}, lines.line + len(lines.waiting)
    for line, cells in lines:
        if line in lines.unclosed:
            opened = next(at for at, cell in enumerate(cells) if '"' in cell)
            flaws[line] = (min(opened, named - 1), _NOT_CLOSED)
        elif not named <= len(cells) <= width and "".join(cells).strip():
            flaws[line] = (
                min(len(cells), named - 1),
                f"the row has {len(cells)} cells and the table {named} columns. Give each column "
                f'a cell, and put one that holds "{lines.separator}" in quotes.',
            )
        if len(cells) > width and line in flaws:  # keep all of it, for the file of rejects
            cells[width - 1 :] = [lines.separator.join(cells[width - 1 :])]
        records.append((line, cells))
        if lines.line >= end:
            break
    block = block_of(records, width)
    return Block(block.lines, block.cells, flaws)
