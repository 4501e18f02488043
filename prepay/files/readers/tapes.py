"""Reads a loan tape, whole or in chunks.

A long tape is read twice. The first pass finds every bad row and repeated id, so that no result
is given for a tape that will be refused. The second hands the loans on. Neither holds more than a
chunk, and what a file leaves open, such as the unit of its rates, is decided once for all of it.
"""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar, Unpack

import numpy as np

from loanbook.book import Book
from prepay.files.parsing.bad_rows import rejecting, sift
from prepay.files.parsing.duplicates import Repeats, note_repeats
from prepay.files.parsing.headings import Wording
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers.alias_checks import doubt_years, review_guesses
from prepay.files.readers.cross_checks import cross_check
from prepay.files.readers.currencies import OneCurrency
from prepay.files.readers.default_columns import review_default_headings
from prepay.files.readers.first_or_current import doubt_other_balances, settle_meanings
from prepay.files.readers.instalments import instalment_columns
from prepay.files.readers.loan_columns import build_book, loan_columns, note_columns, require_term
from prepay.files.readers.loan_tables import open_loans
from prepay.files.readers.resets import floating_loans
from prepay.files.readers.schedules import Schedules
from prepay.files.readers.snapshots import OneMonth, refuse_hidden_history
from prepay.files.readers.tape_names import TAPE, WORDING
from prepay.files.readers.unpriceable import (
    check_on_date,
    refuse_floating,
    refuse_other_kinds,
    refuse_other_shapes,
)
from prepay.files.readers.unpriced_terms import refuse_unpriced
from prepay.files.sheet import Sheet
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, check_count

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
    currency: str | None = None,
    ignore: str | Iterable[str] | None = None,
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
            original balances, such as Freddie Mac's, is amortised to it. Of a history, such as
            Fannie Mae's, the rows of that month are read.
        currency: The currency whose rows are kept, such as `EUR`. A tape with several needs it.
        ignore: The headings of columns to do without. A row is bad if such a column gives it a
            term that is not priced, such as a payment holiday, or contradicts its other columns.
        **reading: `sheet`, `encoding`, `columns`, `decimal`, `day_first`, `skip_bad_rows` and
            `rejects`, as `Reading` describes them.

    Returns:
        The loans, in the file's order. Anything assumed or unused is reported as an `InputNote`
        warning, and an `InputError` lists all the bad rows.

    Example:
        >>> import pandas as pd
        >>> read_book(pd.DataFrame({"balance": [250_000], "rate": ["5.5%"], "term_months": [360]}))
        <Book of 1 loans, balance 250,000.00>
    """
    tape = TapeReader(path, rate_unit, schedules, date, reading, currency, ignore)
    return tape.read(tape.book)


def stream_book(
    source: Source,
    *,
    chunk_rows: int = CHUNK_ROWS,
    rate_unit: str | None = None,
    schedules: Source | None = None,
    date: DateLike | None = None,
    currency: str | None = None,
    ignore: str | Iterable[str] | None = None,
    **reading: Unpack[Reading],
) -> Iterator[Book]:
    """Read the loans of `read_book` in chunks.

    The call checks the whole tape, and raises and warns as `read_book` does. For CSV and Parquet
    the memory needed does not grow with the tape.

    Args:
        source: A CSV, xlsx, Parquet or JSON file, or a pandas frame.
        chunk_rows: The most loans that one book holds.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        schedules: A table with a row per payment, for loans that have their own schedule.
        date: The valuation date.
        currency: The currency whose rows are kept, if the tape has several.
        ignore: The headings of columns to do without, although they would change a value.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The books, which hold the loans in the file's order.

    Example:
        >>> import pandas as pd
        >>> tape = pd.DataFrame({"balance": [100, 200, 300], "rate": "5%", "term_months": 60})
        >>> [len(book) for book in stream_book(tape, chunk_rows=2)]
        [2, 1]
    """
    size = check_count("chunk_rows", chunk_rows)
    tape = TapeReader(source, rate_unit, schedules, date, reading, currency, ignore)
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
        currency: str | None = None,
        ignore: str | Iterable[str] | None = None,
        further: Wording | None = None,
    ) -> None:
        self.rate_unit, self.date = rate_unit, None if date is None else parse_date(date)
        kind = replace(TAPE, wording={**WORDING, **(further or {})})
        self.table, self.publisher = open_loans(source, kind, reading, ignore)
        self._wanted_currency = currency
        self._schedules = None if schedules is None else Schedules(schedules, rate_unit, reading)

    def columns(self, sheet: Sheet) -> dict[str, Any]:
        """Return the keywords for a `Book` of these rows."""
        self._currency.refuse_unstated(sheet)
        self._month.refuse_undated(sheet)
        schedules = self._schedules.of(sheet["id"]) if self._schedules else None
        return loan_columns(sheet, self.rate_unit, self.date, schedules)

    def check(self, sheet: Sheet, loans: Book, is_floating: Any = np.False_) -> None:
        """Report the rows of which the tape says more than, or other than, their `loans` do."""
        refuse_unpriced(sheet, self.table.kind.wording, loans, self.date, is_floating)
        refuse_other_shapes(sheet, loans)
        cross_check(sheet, loans, self.date)

    def book(self, sheet: Sheet) -> Book:
        """Return these rows as loans."""
        with sheet.gathering():
            refuse_other_kinds(sheet)
            given = self.columns(sheet)
            floats = np.isfinite(given.get("reset_months", np.full(len(sheet), np.nan)))
            refuse_floating(sheet, ~floats)
            book = build_book(sheet, given | floating_loans(sheet, given, floats, self.date))
            if changes := instalment_columns(sheet, book, self.date, bool(self.publisher), floats):
                book = book.replace(**changes)
            with sheet.reporting():
                check_on_date(book, self.date)
            self.check(sheet, book, floats)
        return book

    def read(self, build: Callable[[Sheet], T]) -> T:
        """Return what `build` makes of all the good rows."""
        (built,) = self.stream(build, None)
        return built

    def stream(self, build: Callable[[Sheet], T], size: int | None) -> Iterator[T]:
        """Check the whole tape now, and then give what `build` makes of each chunk's good rows."""
        table, kept, repaid, chunks = self.table, [], 0, 0
        self._settle()
        with rejecting(table) as rejects, tempfile.SpooledTemporaryFile(1 << 24) as store:
            repeats = Repeats(store)
            for sheet in self._chunks(size):
                if "id" in sheet:
                    repeats.add(sheet["id"])
                kept, chunks = rejects.sift(sheet, build), chunks + 1
                repaid += sum(np.sum(each.balance == 0) for each in kept if isinstance(each, Book))
            if not chunks:
                raise InputError(
                    f"{table.grid.name}: no loan in that currency is outstanding in the valuation "
                    "month. Choose another --currency or --date."
                )
            count, examples = repeats.rows_of_examples(map(self._keep, table.blocks()))
            refuse_hidden_history(examples)
            note_repeats(count, examples)
            if self._schedules:
                self._schedules.check_all_met()
        if repaid:
            table.note(f"{repaid:,} of the loans have a balance of 0, and so a value of 0.")
        if chunks == 1:
            return iter(kept)
        return (built for sheet in self._chunks(size) for built in sift(sheet, build)[0])

    def _settle(self) -> None:
        """Decide, once for the whole tape, what its headings mean and which rows are its book."""
        table, publisher = self.table, self.publisher
        review_guesses(table)
        review_default_headings(table)
        self._currency = OneCurrency(table, self._wanted_currency)
        self._month = OneMonth(table, self.date, bool(publisher and publisher.is_history))
        doubt_years(next(table.blocks()))
        if not publisher:
            doubt_other_balances(next(table.blocks()))
        settle_meanings(table, self.date, self.rate_unit)
        first = next(table.blocks())
        note_columns(first, publisher, table.kind.wording)
        if not self._schedules and not ("kind" in first and "kind" in table.kind.wording):
            require_term(first)

    def _keep(self, sheet: Sheet) -> Sheet:
        return self._currency.keep(sheet) if len(sheet := self._month.keep(sheet)) else sheet

    def _chunks(self, size: int | None) -> Iterator[Sheet]:
        for sheet in self.table.chunks(size):
            if self._schedules:  # the schedule of a loan that is left out is no stray
                self._schedules.of(sheet["id"])
            if len(kept := self._keep(sheet)):
                yield kept
