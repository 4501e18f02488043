"""Opens a tape or a history: finds its publisher, and sets aside the columns to be ignored."""

from collections.abc import Iterable
from dataclasses import replace

from prepay.files.parsing.header import Kind
from prepay.files.parsing.headings import IGNORED, Column, column_name
from prepay.files.parsing.reading import Reading, Source
from prepay.files.parsing.table import Table
from prepay.files.readers.loan_publishers import Publisher, recognise
from termstructure.errors import suggestion


def open_loans(
    source: Source, kind: Kind, reading: Reading, ignore: str | Iterable[str] | None
) -> tuple[Table, Publisher | None]:
    """Return the table of a file of loans, and its publisher if it has one."""
    table = Table(source, kind, reading)
    publisher = recognise(table)
    for entry in [ignore] if isinstance(ignore, str) else ignore or ():
        for wanted in [entry] if _positions(table, entry) else entry.split(","):
            _ignore(table, wanted.strip())
    return table, publisher


def _positions(table: Table, wanted: str) -> list[int]:
    """Return the columns with this heading, or else with this name or a publisher's number."""
    header, name = table.header, column_name(wanted)
    for spellings in (
        header.headings,
        [column_name(heading) for heading in header.headings],
        [column.name for column in header.columns],
        [f"field_{number}" for number in range(1, len(header.columns) + 1)] * bool(header.layout),
    ):
        if fits := [at for at, spelt in enumerate(spellings) if name and spelt in (wanted, name)]:
            return fits
    return []


def _ignore(table: Table, wanted: str) -> None:
    header, positions = table.header, _positions(table, wanted)
    if not positions:
        close = suggestion(wanted, header.headings)
        table.note(f'there is no column "{wanted}" to ignore.{close}')
    columns = list(header.columns)
    for at in positions:
        columns[at] = Column(f"{IGNORED}{at + 1}")
        table.note(f'the column "{header.headings[at]}" is ignored, as asked.')
    table.header = replace(header, columns=columns)
