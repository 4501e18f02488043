"""Writes a table of results: plain numbers at full precision, and a file whole or not at all."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from termstructure.errors import InputError

_XLSX_ROWS = 1_048_575


def _write_csv(table: Any, stream: BinaryIO) -> None:
    texts = (column for column in table.columns if not pa.types.is_primitive(column.type))
    needs_quotes = any(pc.any(pc.match_substring_regex(text, '[",\r\n]')).as_py() for text in texts)
    stream.write(f"{','.join(table.column_names)}\n".encode())
    style = "needed" if needs_quotes else "none"
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=style)
    for batch in table.to_batches(65_536):
        buffer = pa.BufferOutputStream()
        pyarrow.csv.write_csv(batch, buffer, options)
        stream.write(buffer.getvalue())


def _records(table: Any) -> Iterator[dict[str, Any]]:
    for batch in table.to_batches(8_192):
        yield from batch.to_pylist()


def _write_json(table: Any, stream: BinaryIO) -> None:
    stream.write(b"[")
    for number, record in enumerate(_records(table)):
        stream.write(f"{',' if number else ''}\n{json.dumps(record, allow_nan=False)}".encode())
    stream.write(b"\n]\n")


def _write_parquet(table: Any, stream: BinaryIO) -> None:
    import pyarrow.parquet  # slow to import

    pyarrow.parquet.write_table(table, stream)


def _write_xlsx(table: Any, stream: BinaryIO) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(table) > _XLSX_ROWS:
        raise InputError(f"--out: a worksheet holds {_XLSX_ROWS:,} rows. Write csv or parquet.")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("results")

    def cell(value: object) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"  # an id such as =1+1 is not a formula
        return text

    sheet.append(table.column_names)
    for record in _records(table):
        sheet.append([cell(value) for value in record.values()])
    workbook.save(stream)


WRITERS: dict[str, Callable[[Any, BinaryIO], None]] = {
    "csv": _write_csv,
    "json": _write_json,
    "parquet": _write_parquet,
    "xlsx": _write_xlsx,
}


def write_table(frame: pd.DataFrame, kind: str, stream: BinaryIO) -> None:
    """Write a frame in one of the `WRITERS`' formats. A missing figure is blank or null."""
    WRITERS[kind](pa.Table.from_pandas(frame, preserve_index=False), stream)


def _holds(test: Callable[[], bool]) -> bool:
    """Ask the file system, taking a name that it cannot even look up for a no."""
    try:
        return test()
    except (OSError, ValueError):
        return False


def is_file(name: str) -> bool:
    """Whether a flag's text, which may be anything, names a file."""
    return _holds(Path(name).is_file)


def check_destination(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, a file that cannot be written or that is an input."""
    if not _holds(lambda: path.parent.is_dir() and (path.is_file() or not path.exists())):
        raise InputError(f"{flag}: {path} cannot be a file. Name one in a folder that exists.")
    if any(_holds(partial(path.samefile, source)) for source in inputs):
        raise InputError(f"{flag}: {path} is also an input. Choose another name.")


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A stream whose content appears at `path` only if the block finishes."""
    target = path.resolve()
    unfinished = target.with_name(f".prepay-{os.urandom(6).hex()}.partial")
    try:
        with unfinished.open("wb") as stream:
            yield stream
        unfinished.replace(target)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Nothing was written; try elsewhere.") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()
