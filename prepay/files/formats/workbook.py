"""The sheets of an xlsx workbook, with each cell as the text that its format means."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import cache, partial
from itertools import islice, repeat
from typing import Any

from prepay.files.formats.grid import Block, Grid, Opener, Record, as_text, block_of, head_of
from termstructure.errors import InputError, suggestion

MAX_UNPACKED = 1_000_000_000
"""Bytes in a workbook once unzipped. A full sheet of fifteen columns takes about 600 million."""

_MAX_ROWS = 1_048_576
_NO_RESULT = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>|</c>)")


def grids(name: str, start: Opener, wanted: str | int | None, flags: str) -> list[Grid]:
    """The sheet that the user named, or else all that are not hidden."""
    with _unpacking(name):
        has_bare_formulas = _inspect(name, start)
    with _unpacking(name), _opened(start) as book:
        tabs = book.worksheets
        if wanted is None:
            tabs = [tab for tab in tabs if tab.sheet_state == "visible"] or tabs
        else:
            tabs = [tabs[_position(name, [tab.title for tab in tabs], str(wanted), flags)]]
        heads = {tab.title: head_of(_records(tab)) for tab in tabs}

    @cache
    def blocks(title: str, header_line: int, width: int) -> list[Block]:
        with _unpacking(name), _opened(start) as book:
            if not has_bare_formulas:
                return _blocks(_records(book[title]), header_line, width)
            with _opened(start, formulas=True) as typed:
                return _blocks(_records(book[title], typed[title]), header_line, width)

    def stream(title: str, header_line: int, width: int) -> Iterator[Block]:
        return iter(blocks(title, header_line, width))

    return [Grid(name, head, partial(stream, title), tab=title) for title, head in heads.items()]


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """A damaged workbook fails in the zip, XML or cell layer, each with errors of its own."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: this is not a workbook that can be read ({error!s:.80}). Save it again as "
            "xlsx or CSV; if it is a zip archive, unpack it."
        ) from None


def _inspect(name: str, start: Opener) -> bool:
    """Refuse a workbook that is too large, and tell whether a formula may lack its result."""
    with start() as stream, zipfile.ZipFile(stream) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED:
            raise InputError(
                f"{name}: the workbook unpacks to {size / 1e6:,.0f} MB, over the limit of "
                f"{MAX_UNPACKED / 1e6:,.0f} MB. Save the sheet as CSV or Parquet."
            )
        for part in archive.namelist():
            if "worksheets/" in part:
                with archive.open(part) as xml:
                    tail = b""
                    while data := xml.read(1 << 20):
                        if _NO_RESULT.search(tail + data):
                            return True
                        tail = data[-200:]
    return False


@contextmanager
def _opened(start: Opener, *, formulas: bool = False) -> Iterator[Any]:
    from openpyxl import load_workbook  # slow to import

    with start() as stream:
        book = load_workbook(stream, read_only=True, data_only=not formulas, keep_links=False)
        with closing(book):
            yield book


def _position(name: str, titles: list[str], wanted: str, flags: str) -> int:
    folded = [title.strip().casefold() for title in titles]
    for spellings in (folded, [str(at + 1) for at in range(len(titles))]):
        if wanted.strip().casefold() in spellings:
            return spellings.index(wanted.strip().casefold())
    raise InputError(
        f'{name}: there is no sheet "{wanted}".{suggestion(wanted, titles)} '
        f"Give {flags}sheet one of: {'; '.join(titles)}."
    )


def _records(tab: Any, formulas: Any = None) -> Iterator[Record]:
    """Each row. A formula that was never calculated stands as typed, rather than as a blank."""
    for each in filter(None, (tab, formulas)):
        each.reset_dimensions()  # some programs write them wrongly
    typed = formulas.iter_rows(values_only=True) if formulas else repeat(())
    for line, row, sources in zip(range(1, _MAX_ROWS + 1), tab.iter_rows(), typed, strict=False):
        cells = [_text(cell) for cell in row]
        for at, source in enumerate(sources):
            if source and row[at].value is None and row[at].data_type == "n":
                cells[at] = str(source)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        shown = cell.number_format
        if "%" in shown and "%" in re.sub(r'"[^"]*"|\\.|_.', "", shown):
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        if isinstance(value, int) and not shown.strip("0"):  # an id such as 007
            return str(value).zfill(len(shown))
    return as_text(value)


def _blocks(records: Iterator[Record], header_line: int, width: int) -> list[Block]:
    below = (record for record in records if record[0] > header_line)
    size = max(1, 500_000 // width)
    return [block_of(rows, width) for rows in iter(lambda: list(islice(below, size)), [])]
