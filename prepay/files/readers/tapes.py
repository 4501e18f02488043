"""Reads a loan tape, whole or in chunks.

A long tape is read twice. The first pass finds every bad row and repeated id, so that no result
is given for a tape that will be refused. The second hands the loans on. Neither holds more than a
chunk, and what a file leaves open, such as the unit of its rates, is decided once for all of it.
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import numpy as np

from loanbook.book import Book
from prepay.files.parsing.bad_rows import rejecting, sift
from prepay.files.parsing.duplicates import Repeats
from prepay.files.parsing.headings import Wording
from prepay.files.parsing.reading import Reading, Source
from prepay.files.parsing.table import Table
from prepay.files.readers.alias_checks import review_guesses
from prepay.files.readers.loan_columns import build_book, loan_columns, note_columns
from prepay.files.readers.schedules import Schedules
from prepay.files.readers.tape_names import TAPE, WORDING
from prepay.files.readers.unpriceable import check_on_date, refuse_floating, refuse_other_kinds
from prepay.files.sheet import Sheet
from termstructure.dates import DateLike, parse_date
from termstructure.errors import check_count

T = TypeVar("T")

CHUNK_ROWS = 250_000
_LEAST_READ = 65_536
"""Smaller chunks are cut from pieces of about this many rows, which are quicker to check."""


def read_book(
    path: Source,
    *,
    rate_unit: str | None = None,
    schedules: Source | None = None,
    date: DateLike | None = None,
    **reading: Unpack[Reading],
) -> Book:
    """Read a loan tape, whose columns are the fields of `Loan`.

    Args:
        path: A CSV, xlsx, Parquet or JSON file, or a pandas frame.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`. Unset, their
            size decides, and a file that could be either is refused.
        schedules: A table with a row per payment, for loans that have their own schedule:
            `id`, `date` or `month`, `principal` or `payment`, and optionally `rate`.
        date: The valuation date. Loans that have matured by then are bad rows, and a tape of
            original balances, such as Freddie Mac's, is amortised to it.
        **reading: `sheet`, `encoding`, `columns`, `decimal`, `day_first`, `skip_bad_rows` and
            `rejects`, as `Reading` describes them.

    Anything assumed or unused is reported as an `InputNote` warning. An `InputError` lists all
    the bad rows.
    """
    tape = TapeReader(path, rate_unit, schedules, date, reading)
    return tape.read(tape.book)


def stream_book(
    source: Source,
    *,
    chunk_rows: int = CHUNK_ROWS,
    rate_unit: str | None = None,
    schedules: Source | None = None,
    date: DateLike | None = None,
    **reading: Unpack[Reading],
) -> Iterator[Book]:
    """The loans of `read_book`, in order, as books of at most `chunk_rows`.

    The call checks the whole tape, and raises and warns as `read_book` does. For CSV and Parquet
    the memory needed does not grow with the tape.
    """
    size = check_count("chunk_rows", chunk_rows)
    tape = TapeReader(source, rate_unit, schedules, date, reading)
    books = tape.stream(tape.book, size * -(-_LEAST_READ // size))
    return (
        book if len(book) <= size else book.take(np.arange(first, min(first + size, len(book))))
        for book in books
        for first in range(0, len(book), size)
    )


class TapeReader:
    """A tape that is open. A reader of further columns names them, and passes its own `build`."""

    def __init__(
        self,
        source: Source,
        rate_unit: str | None,
        schedules: Source | None,
        date: DateLike | None,
        reading: Reading,
        further: Wording | None = None,
    ) -> None:
        self.rate_unit, self.date = rate_unit, None if date is None else parse_date(date)
        self.table = Table(source, replace(TAPE, wording={**WORDING, **(further or {})}), reading)
        review_guesses(self.table)
        self._further = further or {}
        self._schedules = None if schedules is None else Schedules(schedules, rate_unit, reading)

    def columns(self, sheet: Sheet) -> dict[str, Any]:
        """The keywords for a `Book` of these rows."""
        given = loan_columns(sheet, self.rate_unit, self.date)
        if self._schedules:
            given["schedule"] = self._schedules.of(sheet["id"])
        return given

    def book(self, sheet: Sheet) -> Book:
        """These rows as fixed-rate loans."""
        with sheet.gathering():
            refuse_floating(sheet)
            refuse_other_kinds(sheet)
            book = build_book(sheet, self.columns(sheet))
        check_on_date(book, self.date)
        return book

    def read(self, build: Callable[[Sheet], T]) -> T:
        """What `build` makes of all the good rows."""
        (built,) = self.stream(build, None)
        return built

    def stream(self, build: Callable[[Sheet], T], size: int | None) -> Iterator[T]:
        """Check the whole tape now, and then give what `build` makes of each chunk's good rows."""
        table, kept, repaid = self.table, [], 0
        note_columns(next(table.blocks()), self._further)
        with rejecting(table) as rejects, tempfile.SpooledTemporaryFile(1 << 24) as store:
            repeats = Repeats(store)
            for sheet in table.chunks(size):
                if "id" in sheet:
                    repeats.add(sheet["id"])
                if self._schedules:  # a rejected loan's schedule is no stray
                    self._schedules.of(sheet["id"])
                kept = rejects.sift(sheet, build)
                repaid += sum(np.sum(each.balance == 0) for each in kept if isinstance(each, Book))
            repeats.note(table)
            if self._schedules:
                self._schedules.check_all_met()
        if repaid:
            table.note(f"{repaid:,} of the loans have a balance of 0, and so a value of 0.")
        if size is None or rejects.rows <= size:
            return iter(kept)
        return (built for sheet in table.chunks(size) for built in sift(sheet, build)[0])
