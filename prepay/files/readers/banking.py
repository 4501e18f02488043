"""Reads a banking book: a loan tape, with further columns for what is not a loan."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pyarrow.compute as pc

from bookrisk.book import Administered, BankingBook, kinds
from bookrisk.book.banking_book import DEFAULT_SPAN
from loanbook.rate_terms import RESET_COLUMNS
from prepay.files.parsing import cells
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers.instalments import instalment_columns
from prepay.files.readers.resets import index_column, keep_fixed, note_no_option, with_exercise
from prepay.files.readers.tape_names import RESET_WORDING
from prepay.files.readers.tapes import TapeReader
from prepay.files.readers.unpriceable import check_on_date, refuse_floating, refuse_unstated_kinds
from prepay.files.sheet import Sheet
from termstructure.dates import DateLike
from termstructure.errors import InputError, UnknownName
from termstructure.units import Tenor

POSITION_WORDING = {
    name: "" for name in kinds.FURTHER_COLUMNS if name not in ("instrument", *RESET_COLUMNS)
} | {
    "kind": "position_kind position_type",
    "book_value": "carrying_value carrying_amount",
    "pass_through": "beta deposit_beta",
}
_OF_LOAN_TAPES = (
    *("first_cap", "periodic_cap", "rate_cap", "cap_structure", "lifetime_increase"),
    *("initial_fixed_months", "next_reset_date", "allowance"),
)
"""Without a `kind`, any of these marks a loan tape, whose borrowers may repay as in `read_book`."""

_ANSWERS = {"yes": 1, "y": 1, "true": 1, "1": 1, "no": 0, "n": 0, "false": 0, "0": 0, "": np.nan}


def read_banking_book(
    path: Source,
    *,
    rate_unit: str | None = None,
    schedules: Source | None = None,
    date: DateLike | None = None,
    indices: Mapping[str, Administered] | None = None,
    span: Tenor = DEFAULT_SPAN,
    projection: str = "expected",
    currency: str | None = None,
    ignore: str | Iterable[str] | None = None,
    **reading: Unpack[Reading],
) -> BankingBook:
    """Read a tape whose columns are those of `BankingBook`. Any loan tape is one.

    Args:
        path: A CSV, xlsx, Parquet or JSON file, or a pandas frame.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        schedules: A table with a row per payment, for positions that have their own schedule.
        date: The valuation date.
        indices: The administered rates that the column `index` may name.
        span: How far ahead renewals and non-maturity balances count, as a tenor or in years.
        projection: How administered rates are projected: `expected` or `stepwise`.
        currency: The currency whose rows are kept, if the tape has several.
        ignore: The headings of columns to do without, although they would change a value.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The positions, in the file's order. Notes and errors are those of `read_book`.

    Example:
        >>> import pandas as pd
        >>> tape = pd.DataFrame({"kind": ["loan", "deposit"], "balance": [100, 80]})
        >>> len(read_banking_book(tape.assign(rate=["5%", "2%"], term_months=[120, 12])))
        2
    """
    settings: dict[str, Any] = {"indices": indices, "span": span, "projection": projection}
    BankingBook(kind="cash", balance=0, **settings)  # a bad setting is no fault of the tape's rows
    tape = TapeReader(path, rate_unit, schedules, date, reading, currency, ignore, POSITION_WORDING)
    return tape.read(partial(positions, tape, settings))


def positions(tape: TapeReader, settings: dict[str, Any], rows: Sheet) -> BankingBook:
    """Return these rows of a tape as a banking book with these settings."""
    # A loan tape needs every rate. Here the kind decides, so blanks get past the loan reader as 0.
    is_open, columns = cells.flags(rows["rate"].is_null()), list(rows.cells)
    columns[rows.names.index("rate")] = pc.fill_null(rows["rate"], "0%")
    sheet = replace(rows, cells=columns)
    with sheet.gathering():
        given = tape.columns(sheet) | _further(sheet)
        given |= _resets(sheet, given, settings.get("indices") or (), tape.date)
        given["rate"] = np.where(is_open, np.nan, given["rate"])
        stated = given.get("kind")
        refuse_unstated_kinds(sheet, np.True_ if stated is None else ~stated.map(bool))
        bank = BankingBook(_place=sheet.place, **settings, **given)
        if changes := instalment_columns(
            sheet, bank.loans, tape.date, bool(tape.publisher), bank.is_floating
        ):
            bank = bank.replace(**changes)
        is_fixed = ~bank.is_floating & ~bank.is_kind(*kinds.OPEN_ENDED, *kinds.HEDGES)
        refuse_floating(sheet, is_fixed & ~bank.index.map(bool))
        tape.check(sheet, bank.loans, bank.is_floating)
    check_on_date(bank.loans, tape.date)
    return bank


def _further(sheet: Sheet) -> dict[str, Any]:
    readers: dict[str, Callable[[Sheet, str], Any]] = {
        **dict.fromkeys((x for x in kinds.NUMBERS if x not in RESET_COLUMNS), cells.numbers),
        **dict.fromkeys(kinds.SHARES, lambda sheet, name: cells.Rates(sheet, name).values()),
        "kind": partial(_if_any_known, kinds.parse_kind),
        "customer": partial(_if_any_known, kinds.WORDS["customer"]),
        "group": cells.words,
        "prepays": _answers,
    }
    return {name: read(sheet, name) for name, read in readers.items() if name in sheet}


def _if_any_known(parse: Callable[[str], object], sheet: Sheet, name: str) -> Any:
    """A column of names, unless the tape uses its heading for something else altogether."""
    column = cells.words(sheet, name)
    entries = [entry for entry in column.values[:200] if entry]

    def has_known() -> bool:
        for entry in entries:
            with suppress(InputError):
                return bool(parse(entry))
        return False

    if not entries or sheet.table.settled(f"meaning of {name}", has_known):
        return column
    try:
        parse(entries[0])
    except UnknownName as error:
        if error.suggestion:  # then it is misspelt, and its rows are bad
            return column
        sheet.note(f'the column "{sheet.heading(name)}" is not used: {error}')
    return None


def _answers(sheet: Sheet, name: str) -> Any:
    answers = cells.words(sheet, name).map(lambda word: _ANSWERS.get((word or "").lower(), -1))
    sheet.refuse(answers == -1, name, "is not an answer. Write yes or no.")
    return np.where(answers == -1, np.nan, answers)


def _resets(
    sheet: Sheet, given: dict[str, Any], known: Collection[str], date: dt.date | None
) -> dict[str, Any]:
    """Return the index, and the reset terms without those that a fixed position has no use for."""
    if "reset_months" not in given:
        return {}
    has_gap, nothing = np.isfinite(given["reset_months"]), np.zeros(len(sheet), np.bool_)
    changes = {"index": index_column(sheet, has_gap, known)} if "index" in sheet else {}
    kind, is_fixed = given.get("kind"), ~has_gap & ~(given.get("rollover", nothing) > 0)
    is_floater = has_gap if kind is None else has_gap & ~kind.map(bool)
    if kind is not None:
        is_floater = is_floater | cells.matching(sheet, "kind", "floating")
        is_fixed &= ~kind.map(bool) | cells.matching(sheet, "kind", "loan|deposit|bond")
    has_no_exercise = is_floater & ~cells.filled(sheet, "exercise")
    if kind is None and (sheet.table.header.layout or any(x in sheet for x in _OF_LOAN_TAPES)):
        changes["exercise"] = with_exercise(given, has_no_exercise, "anytime")
    else:
        note_no_option(sheet, has_no_exercise)
    # Under its own name, a fixed position's index, margin or floor is that of its renewal.
    own = ("index", *(x for x in ("margin", "rate_floor") if x in sheet and not sheet.is_guess(x)))
    changes |= keep_fixed(sheet, given, is_fixed, date, [x for x in RESET_WORDING if x not in own])
    keep_fixed(
        sheet,
        given,
        ~has_gap & ~is_fixed,
        date,
        [x for x in RESET_WORDING if x not in RESET_COLUMNS],
    )
    return changes
