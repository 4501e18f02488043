"""Writes a table of results: plain numbers at full precision, and a file whole or not at all."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.results import Tabular, as_frame
from numerics.parallel import default_threads, run_tasks
from prepay.files.writers.atomic import check_destination, is_file, whole_file
from prepay.files.writers.formulas import STARTS_FORMULA, first_formula
from prepay.files.writers.rows import Rows, join_text, text_bytes
from prepay.files.writers.workbook import About, write_workbook
from prepay.version import __version__
from termstructure.errors import InputError, InputNote

__all__ = ["WRITERS", "check_destination", "is_file", "save_table", "whole_file", "write_table"]

_MOST_THREADS = 4
"""More would outrun the disk, and each holds batches in memory."""
_NEEDS_QUOTES = '[",\r\n]'


def _csv_field(column: Any) -> tuple[Any, str | None]:
    """Quote a column where CSV needs it, and find its first text that would run as a formula."""
    if column.type != pa.string():
        return column, None
    is_special = pc.match_substring_regex(column, f"{STARTS_FORMULA}|{_NEEDS_QUOTES}")
    if not pc.any(is_special).as_py():  # plain text is searched only once
        return column, None
    quoted = join_text('"', pc.replace_substring(column, '"', '""'), '"')
    field = pc.if_else(pc.match_substring_regex(column, _NEEDS_QUOTES), quoted, column)
    return field, first_formula(column)


def _csv_lines(batch: Any) -> tuple[Any, list[str]]:
    (*others, last), formulas = zip(*map(_csv_field, batch.columns), strict=True)
    lines = text_bytes(join_text(*others, join_text(last, "\n"), between=","))
    return lines, list(filter(None, formulas))


def _write_csv(rows: Rows, stream: BinaryIO, _: About) -> None:
    header, formulas = _csv_lines(pa.table({name: [name] for name in rows.names}))
    stream.write(header)
    threads = min(default_threads(), _MOST_THREADS)
    for lines, more in run_tasks(_csv_lines, rows.batches(), threads, None):
        stream.write(lines)
        formulas = formulas or more
    if formulas:
        warnings.warn(
            f'the csv holds text such as "{formulas[0]:.40}", which a spreadsheet would run as a '
            "formula. To open the results in one, write xlsx.",
            InputNote,
            stacklevel=4,
        )


def _json_values(column: Any) -> Any:
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_finite(column), column, None)
    return (column.cast(pa.string()) if column.type == pa.date32() else column).to_pylist()


def _write_json(rows: Rows, stream: BinaryIO, _: About) -> None:
    stream.write(b"[")
    for number, batch in enumerate(rows.batches()):
        records = zip(*map(_json_values, batch.columns), strict=True)
        lines = (json.dumps(dict(zip(rows.names, record, strict=True))) for record in records)
        stream.write((",\n" if number else "\n").encode() + ",\n".join(lines).encode())
    stream.write(b"\n]\n")


def _write_parquet(rows: Rows, stream: BinaryIO, _: About) -> None:
    import pyarrow.parquet  # slow to import

    with pyarrow.parquet.ParquetWriter(stream, rows.schema, use_dictionary=False) as writer:
        for batch in rows.batches():
            writer.write_table(batch)


WRITERS: dict[str, Callable[[Rows, BinaryIO, About], None]] = {
    "csv": _write_csv,
    "json": _write_json,
    "parquet": _write_parquet,
    "xlsx": write_workbook,
}


def write_table(frame: pd.DataFrame | Rows, kind: str, stream: BinaryIO, about: About = ()) -> None:
    """Write rows in one of the `WRITERS`' formats. A missing figure is blank or null.

    A workbook lists the version and `about` on its second sheet.
    """
    rows = frame if isinstance(frame, Rows) else Rows(frame)
    WRITERS[kind](rows, stream, [("program", "version", f"prepay {__version__}"), *about])


def ending(path: Path) -> str:
    """The format that a file's name asks for."""
    return path.suffix.lower().lstrip(".")


def save_table(table: Tabular | pd.DataFrame, path: str | Path) -> None:
    """Write a result or a frame as `--out` does: csv, json, parquet or xlsx, by the ending.

    The file is written whole or not at all. A csv with text that a spreadsheet would run as a
    formula gives an `InputNote` warning.

    Args:
        table: Any result that has a table, or a frame, whose index is written only if it is named.
        path: The file, which is replaced if it exists.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_table(pd.DataFrame({"price": [99.5]}), path := Path(folder, "prices.csv"))
        ...     path.read_text().split()
        ['price', '99.5']
    """
    frame = as_frame("table", table)
    if (kind := ending(Path(path))) not in WRITERS:
        raise InputError(f"path: {path} has no known ending. Use .{', .'.join(WRITERS)}.")
    notes = [("note", "", note) for note in getattr(table, "__dict__", {}).get("notes", ())]
    with whole_file(Path(path)) as stream:
        write_table(frame, kind, stream, notes)
