"""A CSV file as columns of text that remember their lines."""

import codecs
import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from loanbook.columns import refuse
from termstructure.arrays import Bools
from termstructure.errors import InputError, InputNote, suggestion

FilePath: TypeAlias = str | os.PathLike[str]

_SEPARATORS = ",;\t|"
_TITLE_LINES = 20


def column_name(heading: str) -> str:
    """A heading in lower case, with underscores between its words."""
    return re.sub(r"[\s_-]+", "_", heading.strip().lower())


@dataclass(frozen=True)
class _Text:
    """A file's bytes, and how they are laid out."""

    name: str
    data: bytes
    separator: str

    def records(self, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Each record's first line and its cells. Slow: for the header and for messages."""
        stream = io.TextIOWrapper(io.BytesIO(self.data), "utf-8", newline="")
        reader, line = csv.reader(stream, delimiter=self.separator, strict=strict), 1
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.name}, line {line}: this is not valid CSV ({error}). "
                "Look for a quotation mark that is not closed."
            ) from None


@dataclass(frozen=True)
class Sheet:
    """The rows under a header. Cells are trimmed text, or null if they are blank."""

    text: _Text
    title: str
    header_line: int
    headings: list[str]
    cells: list[Any]

    def __len__(self) -> int:
        return len(self.cells[0])

    @property
    def name(self) -> str:
        """The file's name, as the user gave it."""
        return self.text.name

    @cached_property
    def names(self) -> list[str]:
        """The headings as `column_name` writes them."""
        return [column_name(heading) for heading in self.headings]

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise InputError(
                f'{self.name}, line {self.header_line}: there is no column "{name}" among '
                f"{', '.join(self.headings)}. Add it, or rename the one that holds it."
            )
        if self.names.count(name) > 1:
            raise InputError(
                f"{self.name}, line {self.header_line}, {name}: the column appears twice. Keep one."
            )
        return self.cells[self.names.index(name)]

    def line(self, row: int) -> int:
        """The line of the file, from 1, on which a row starts."""
        lines = (line for line, _ in self.text.records() if line > self.header_line)
        return next(islice(lines, row, None))

    def place(self, row: int, name: str) -> str:
        """Name a cell by file, line and column."""
        heading = self.headings[self.names.index(name)] if name in self else name
        return f"{self.name}, line {self.line(row)}, {heading}".removesuffix(", ")

    def refuse(self, bad: Bools, name: str, problem: str) -> None:
        """Raise an error that quotes the first bad cell of a column, if there is one."""

        def explain(row: int) -> str:
            cell = self[name][row].as_py()
            return f'"{cell[:60]}" {problem}' if cell else f"the blank cell {problem}"

        refuse(self.place, bad, name, explain)

    @contextmanager
    def building(self, row: int, columns: Mapping[str, str]) -> Iterator[None]:
        """Place an error from making an object of a row. `columns` renames the object's fields."""
        try:
            yield
        except InputError as error:
            field, problem = re.findall(r"(?s)(?:(\w+): )?(.+)", str(error))[0]
            raise InputError(f"{self.place(row, columns.get(field, field))}: {problem}") from None

    def note(self, message: str) -> None:
        """Tell the user what was assumed about this file."""
        warnings.warn(f"{self.name}: {message}", InputNote, stacklevel=4)

    def note_unused(self, used: Collection[str]) -> None:
        """Name the columns that hold something and were not read."""
        for heading, name, cells in zip(self.headings, self.names, self.cells, strict=True):
            if name not in used and cells.null_count < len(cells):
                self.note(f'the column "{heading}" is not used.{suggestion(name, used)}')


def read_bytes(path: FilePath) -> bytes:
    """A text file's content as UTF-8, without a byte-order mark."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    try:
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16").encode()
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 text. Save it as CSV UTF-8."
        ) from None
    return data.removeprefix(codecs.BOM_UTF8)


def read_sheet(path: FilePath, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Read a CSV file. Its header is the first row that `is_header` accepts, or else its first."""
    text, title, line, headings = _find_header(str(path), read_bytes(path), is_header)
    has_quotes = b'"' in text.data
    if has_quotes and text.data.count(b'"') % 2:  # an open quote would swallow the rows after it
        for _ in text.records(strict=True):
            pass
    names = [str(number) for number in range(len(headings))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.data + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=line - 1),
            pyarrow.csv.ParseOptions(
                delimiter=text.separator,
                newlines_in_values=has_quotes,
                invalid_row_handler=lambda row: (
                    "error" if row.text.strip(f' "{text.separator}') else "skip"
                ),
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).slice(1)
    except pa.ArrowInvalid as error:
        raise _ragged(text, line, headings, error) from None
    cells = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    filled = [pc.not_equal(column, "") for column in cells]
    cells = [pc.if_else(has, column, None) for has, column in zip(filled, cells, strict=True)]
    if not pc.all(kept := reduce(pc.or_, filled)).as_py():
        cells = [column.filter(kept) for column in cells]
    if not len(cells[0]):
        raise InputError(f"{path}, line {line}: there are no rows under the header. Add some.")
    return Sheet(text, title, line, [heading.strip() for heading in headings], cells)


def _find_header(
    name: str, data: bytes, is_header: Callable[[list[str]], bool]
) -> tuple[_Text, str, int, list[str]]:
    for separator in _SEPARATORS:
        text, title = _Text(name, data, separator), ""
        for line, cells in islice(text.records(), _TITLE_LINES):
            if len(cells) > 1 and is_header([column_name(cell) for cell in cells]):
                return text, title, line, cells
            title += " ".join(cells)
    text = _Text(name, data, ",")
    for line, cells in text.records():
        return text, "", line, cells
    raise InputError(f"{name}: the file is empty. It needs a header and at least one row.")


def _ragged(text: _Text, header_line: int, headings: list[str], error: Exception) -> InputError:
    for line, cells in text.records():
        if line > header_line and len(cells) != len(headings):
            column = headings[min(len(cells), len(headings) - 1)]
            return InputError(
                f"{text.name}, line {line}, {column}: the row has {len(cells)} cells and the "
                f"header {len(headings)}. Give each column a cell, and put one that holds "
                f'"{text.separator}" in quotes.'
            )
    return InputError(f"{text.name}: this is not a table ({str(error)[:80]}). Save it as CSV.")
