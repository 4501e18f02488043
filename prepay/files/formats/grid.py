"""Rows and columns of text, before anything is known of a header."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from termstructure.arrays import Ints

MAX_FIELD = 100_000
"""Characters in a cell."""
MAX_COLUMNS = 16_384
HEAD_ROWS = 60
"""The header must be among this many rows that are not empty."""
BLOCK_ROWS = 65_536

Opener: TypeAlias = Callable[[], BinaryIO]
Record: TypeAlias = tuple[int, list[str]]
"""The line on which a row starts, from 1, and its cells."""


@dataclass(frozen=True)
class Block:
    """Some rows, as an Arrow array of text for each column.

    Attributes:
        flaws: For each line that is not a proper row, a column's position and the problem.
    """

    lines: Ints
    cells: list[Any]
    flaws: dict[int, tuple[int, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Grid:
    """A table in any format.

    Attributes:
        head: The first rows that are not empty.
        blocks: Given the header's line and width, reads the rows under it.
        separator: Of a text file.
        tab: The name of a workbook's sheet.
        typed: The columns that the file holds as numbers, so that their mark is surely a point.
    """

    name: str
    head: list[Record]
    blocks: Callable[[int, int], Iterator[Block]]
    separator: str = ""
    tab: str = ""
    typed: frozenset[int] = frozenset()

    @property
    def line_word(self) -> str:
        """A text file has a `line` where any other has a `row`."""
        return "line" if self.separator else "row"

    @property
    def before_line(self) -> str:
        """This is what a message says before a line's number."""
        return f"{self.name}, {self.line_word} "

    def at(self, line: int) -> str:
        """Name a line for a message. Line 0 is the headings of a format that keeps them apart."""
        return f"{self.before_line}{line}" if line else self.name


def head_of(records: Iterable[Record]) -> list[Record]:
    """The rows among which to look for a header."""
    return list(islice((row for row in records if "".join(row[1]).strip()), HEAD_ROWS))


def block_of(records: Sequence[Record], width: int) -> Block:
    """Rows as columns, cut or filled to one width."""
    rows = [row if len(row) == width else (row + [""] * width)[:width] for _, row in records]
    columns = zip(*rows, strict=True) if rows else [()] * width
    lines = np.array([line for line, _ in records], np.int64)
    return Block(lines, [pa.array(column, pa.string()) for column in columns])


def as_text(value: Any) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, list | tuple | np.ndarray):
        return ";".join(map(as_text, value))
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # not 1.234 thousand
    return value.isoformat()[:10] if isinstance(value, dt.date) else str(value)
