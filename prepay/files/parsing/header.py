"""Finds a table's header among title rows, separators and sheets."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from prepay.files.formats.delimited import USUAL_SEPARATORS
from prepay.files.formats.grid import MAX_COLUMNS, Grid, Record
from prepay.files.parsing.headings import Column, Wording, interpret, mapped, unit_named, with_unit
from termstructure.errors import InputError, suggestion

_LONGEST_HEADING = 400


@dataclass(frozen=True)
class Layout:
    """A publisher's file that has `|` between its fields and no header.

    Attributes:
        widths: How many fields a row may have.
        fields: The name of each field that is used, counting from 1.
        shapes: Patterns by which some of the fields tell this layout from others.
    """

    name: str
    widths: range
    fields: Mapping[int, str]
    shapes: Mapping[int, str]

    def fits(self, cells: list[str]) -> bool:
        """Whether a row is in this layout."""
        return len(cells) in self.widths and all(
            re.fullmatch(shape, cells[at - 1].strip()) for at, shape in self.shapes.items()
        )

    def described(self, width: int) -> tuple[list[str], list[Column]]:
        """Return a heading and a meaning for each field of a row that has so many."""
        names = [self.fields.get(number, "") for number in range(1, width + 1)]
        headings = [f"field {at} ({name})".removesuffix(" ()") for at, name in enumerate(names, 1)]
        return headings, [Column(name) for name in names]


@dataclass(frozen=True)
class Kind:
    """A kind of table, and how to know it.

    Attributes:
        is_header: Whether a row with these names is the header.
        wording: The columns that are read, with their other usual names.
        tabs: A pattern for the name of a workbook's likeliest sheet, or several, the best first.
        flags: The start of the flags that set how this kind is read.
        may_skip: Whether a message may offer `--skip-bad-rows`.
        optional: The columns in which a dash or `n/a` stands for a blank.
    """

    is_header: Callable[[list[str]], bool]
    wording: Wording = field(default_factory=dict)
    layouts: Sequence[Layout] = ()
    tabs: str | tuple[str, ...] = ()
    flags: str = "--"
    may_skip: bool = False
    optional: Collection[str] = ()


@dataclass(frozen=True)
class Header:
    """Where a table starts, and what its columns are.

    Attributes:
        last_line: The header's line, or that of a row of units under it.
        title: The text above it.
        layout: The publisher's name for the file, if it has no header.
    """

    grid: Grid
    line: int
    last_line: int
    title: str
    headings: list[str]
    columns: list[Column]
    layout: str = ""

    def notes(self, used: Collection[str], is_filled: Sequence[bool]) -> Iterator[str]:
        """Name the columns that are read under another name, and those that are not read."""
        columns = list(zip(self.headings, self.columns, strict=True))
        if guesses := [f'"{h}" as {c.name}' for h, c in columns if c.is_guess and c.name in used]:
            yield f"reading {', '.join(guesses)}."
        lacking = set(used) - {column.name for column in self.columns}
        unused = {at: pair for at, pair in enumerate(columns) if pair[1].name not in used}
        others = []
        for at, (heading, column) in () if self.layout else unused.items():
            if not heading:
                yield from [f"column {at + 1} has no heading, and is not used."] * is_filled[at]
            elif column.perhaps:
                yield (
                    f'the column "{heading}" is not used. If it holds {column.perhaps}, use '
                    f'--map "{column.perhaps}={heading}".'
                )
            elif (close := suggestion(column.name, sorted(lacking))) or len(unused) <= 3:
                yield f'the column "{heading}" is not used.{close}'
            else:
                others.append(heading)
        if others:
            yield f"these columns are not used: {', '.join(others)}."


def find_header(
    grids: list[Grid], kind: Kind, pairs: Mapping[str, str]
) -> tuple[Header, list[str]]:
    """The likeliest header, and the names of other sheets that have one too."""
    grids = [grid for grid in grids if grid.head] or grids
    for grid in grids:
        if max((len(cells) for _, cells in grid.head), default=0) > MAX_COLUMNS and _is_usual(grid):
            raise InputError(
                f"{grid.name}: there are more columns than the limit of {MAX_COLUMNS:,}. "
                "Check that this is the right file."
            )
    if not grids[0].head:
        raise InputError(
            f"{grids[0].name}: the file is empty. It needs a header and at least one row."
        )
    for is_usual in (True, False):
        headers = [
            header
            for grid in grids
            if _is_usual(grid, len(grids)) == is_usual
            and (header := _published(grid, kind) or _best_row(grid, kind, pairs, is_usual))
        ]
        if headers:
            best = max(headers, key=lambda header: _merit(header, kind))
            return best, [each.grid.tab for each in headers if each.grid.tab and each is not best]
    # With no known heading, show the user the row that most looks like a header.
    grid = max((grid for grid in grids if _is_usual(grid, len(grids))), key=_usual_width)
    row = next(row for row in grid.head if len(row[1]) >= _usual_width(grid))
    return _header(grid, row, kind, pairs), []


def _is_usual(grid: Grid, choices: int = 2) -> bool:
    return choices == 1 or grid.separator in USUAL_SEPARATORS


def _usual_width(grid: Grid, below: int = -1) -> int:
    widths = Counter(len(cells) for line, cells in grid.head if line > below)
    return max(widths, key=lambda width: (width > 1, widths[width], width), default=0)


def _merit(header: Header, kind: Kind) -> tuple[list[bool], int]:
    patterns = [kind.tabs] if isinstance(kind.tabs, str) else kind.tabs
    is_named = [bool(re.search(pattern, header.grid.tab, re.I)) for pattern in patterns]
    return is_named, sum(column.name in kind.wording for column in header.columns)


def _published(grid: Grid, kind: Kind) -> Header | None:
    for layout in kind.layouts:
        rows = [row for row in grid.head if layout.fits(row[1])]
        # A first row with no figure in it is a header, whose own names are then used.
        if 2 * len(rows) >= len(grid.head) and re.search(r"\d{4}", "".join(grid.head[0][1])):
            headings, columns = layout.described(max(len(cells) for _, cells in rows))
            return Header(grid, 0, 0, "", headings, columns, layout.name)
    return None


def _best_row(grid: Grid, kind: Kind, pairs: Mapping[str, str], is_usual: bool) -> Header | None:
    """Of the rows that could be the header, the first that names the most columns."""
    headers: list[Header] = []
    for row in grid.head:
        line, cells = row
        if len(cells) > 1 and (is_usual or len(cells) == _usual_width(grid, line)):
            if headers and any(re.fullmatch(r"[-+\d.,% ]+", cell) for cell in cells):
                continue  # a row of data, as most are by now
            header = _header(grid, row, kind, pairs)
            if kind.is_header([column.name for column in header.columns]):
                headers.append(header)
    return max(headers, key=lambda header: _merit(header, kind), default=None)


def _header(grid: Grid, row: Record, kind: Kind, pairs: Mapping[str, str]) -> Header:
    line, cells = row
    headings = [" ".join(cell[:_LONGEST_HEADING].split()) for cell in cells]
    below = [row for row in grid.head if row[0] > line]
    if 2 * sum(not "".join(cells[len(headings) :]).strip() for _, cells in below) > len(below):
        headings += [""] * (_usual_width(grid, line) - len(headings))  # rows end with a separator
    described, last_line = headings, line
    if below and None not in (units := [unit_named(cell[:40]) for cell in below[0][1]]):
        last_line, units = below[0][0], (units + [""] * len(headings))[: len(headings)]
        described = [
            with_unit(name, unit or "") for name, unit in zip(headings, units, strict=True)
        ]
    title = " ".join(cell for above, cells in grid.head if above < line for cell in cells if cell)
    columns = interpret(described, kind.wording, mapped(headings, kind.wording, pairs)[0])
    return Header(grid, line, last_line, title, headings, columns)
