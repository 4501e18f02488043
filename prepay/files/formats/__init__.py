"""File formats. Each turns its bytes into a `Grid` of text, and knows nothing of loans."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from prepay.files.formats import delimited, records, workbook
from prepay.files.formats.encoding import decoded, detect
from prepay.files.formats.grid import Grid, Opener
from prepay.files.parsing.reading import Reading, Source
from termstructure.errors import InputError

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as xlsx, with no password",
    b"\x1f\x8b": "a compressed file. Unpack it first",
    b"%PDF": "a PDF file. Get the table as CSV or xlsx",
}


def opener(path: str) -> Opener:
    """A way to read a file from its start, as often as needed. A pipe is read once and kept."""
    with accessing(path):
        if Path(path).is_file():
            return lambda: Path(path).open("rb")
        return partial(io.BytesIO, Path(path).read_bytes())


@contextmanager
def accessing(name: str) -> Iterator[None]:
    """Word the file system's refusal as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}. Check the path.") from None


def grids(source: Source, reading: Reading, flags: str) -> list[Grid]:
    """The ways to see a source as a table: one for each separator or sheet.

    The content tells the format, whatever the file's ending. `flags` starts the name of any flag
    that a message offers.
    """
    if isinstance(source, pd.DataFrame | pd.Series):
        return [records.from_frame(pd.DataFrame(source))]
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise InputError(f"{source!r:.60} is not a table. Give a file's path or a pandas frame.")
    name = os.fspath(source)
    start = opener(name)
    with accessing(name), start() as stream:
        magic = stream.read(8)
    if magic.startswith(b"PK\x03\x04"):
        return workbook.grids(name, start, reading.get("sheet"), flags)
    if magic.startswith(b"PAR1") and not magic[4:].decode("latin-1").isprintable():
        return [records.from_parquet(name, start)]
    for mark, what in _OTHER_FORMATS.items():
        if magic.startswith(mark):
            raise InputError(f"{name}: this is {what}.")
    text = partial(decoded, start, detect(name, start, reading.get("encoding"), flags))
    with text() as lines:
        opening = lines.read(4096).lstrip()
    if opening[:14].lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{name}: this is a web page or XML. Download the table as CSV or xlsx.")
    if records.is_json(name, opening):
        with text() as lines:
            return [records.from_json(name, lines.read())]
    return delimited.grids(name, text)
