"""Reads a banking book: a loan tape, with further columns for what is not a fixed-rate loan."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pyarrow.compute as pc

from bookrisk.book import Administered, BankingBook, kinds
from bookrisk.book.banking_book import DEFAULT_SPAN
from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers.instalments import instalment_columns
from prepay.files.readers.tapes import TapeReader
from prepay.files.readers.unpriceable import check_on_date, refuse_floating, refuse_unstated_kinds
from prepay.files.sheet import Sheet
from termstructure.dates import DateLike
from termstructure.errors import InputError, UnknownName
from termstructure.units import Tenor

POSITION_WORDING = {name: "" for name in kinds.FURTHER_COLUMNS if name != "instrument"} | {
    "kind": "position_kind position_type",
    "index": "rate_index index_name reference_rate",
    "book_value": "carrying_value carrying_amount",
    "pass_through": "beta deposit_beta",
    "reset_months": "reset_period",
}
_NO_INDEX = re.compile(r"none|n/?a|no|fix(ed)?([ _-]rate)?|frm|null|-|[0-9.]+", re.I)
_ANSWERS = {"yes": 1, "y": 1, "true": 1, "1": 1, "no": 0, "n": 0, "false": 0, "0": 0, "": np.nan}
_SURELY_NOT_DECIMAL = 0.2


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
        given = tape.columns(sheet) | _further(sheet, tape.rate_unit)
        given["rate"] = np.where(is_open, np.nan, given["rate"])
        stated = given.get("kind")
        refuse_unstated_kinds(sheet, np.True_ if stated is None else ~stated.map(bool))
        bank = BankingBook(_place=sheet.place, **settings, **given)
        if changes := instalment_columns(
            sheet, bank.loans, tape.date, bool(tape.publisher), bank.is_floating
        ):
            bank = bank.replace(**changes)
        is_fixed = ~bank.is_floating & ~bank.is_kind(*kinds.OPEN_ENDED, *kinds.HEDGES)
        if len(fixed := sheet.take(is_fixed & ~bank.index.map(bool))):
            with sheet.reporting(), fixed.gathering():
                refuse_floating(fixed, ". Give its reset_months and index.")
        tape.check(sheet, bank.loans, bank.is_floating)
    check_on_date(bank.loans, tape.date)
    return bank


def _further(sheet: Sheet, rate_unit: str | None) -> dict[str, Any]:
    readers: dict[str, Callable[[Sheet, str], Any]] = {
        **dict.fromkeys(kinds.NUMBERS, cells.numbers),
        **dict.fromkeys(kinds.SHARES, lambda sheet, name: cells.Rates(sheet, name).values()),
        **dict.fromkeys(kinds.RATES, partial(_rates, rate_unit)),
        "kind": partial(_if_any_known, kinds.parse_kind),
        "customer": partial(_if_any_known, kinds.WORDS["customer"]),
        "group": cells.words,
        "index": _indices,
        "prepays": _answers,
        "reset_months": _resets,
    }
    return {name: read(sheet, name) for name, read in readers.items() if name in sheet}


def _rates(unit: str | None, sheet: Sheet, name: str) -> Any:
    """Bare numbers are in the user's unit, or else decimals if the tape's rates are."""
    rates, settled = cells.Rates(sheet, name), cells.settle_unit(cells.Rates(sheet, "rate"), unit)
    if unit is None:
        is_unclear = rates.bare > 0 if settled == "percent" else rates.bare >= _SURELY_NOT_DECIMAL
        sheet.refuse(is_unclear, name, "needs a unit. Write 0.75% or 75bp, or use --rate-unit.")
    return rates.values(settled)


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


def _indices(sheet: Sheet, name: str) -> Categories[str | None]:
    """Bare numbers only count the rows, and `fixed` or `none` is no index."""
    column = cells.words(sheet, name)
    named = (None if _NO_INDEX.fullmatch(entry or "-") else entry for entry in column.values)
    codes: dict[str | None, int] = {}
    renumbered = np.array([codes.setdefault(entry, len(codes)) for entry in named])
    return Categories(renumbered[column.codes], tuple(codes))


def _answers(sheet: Sheet, name: str) -> Any:
    answers = cells.words(sheet, name).map(lambda word: _ANSWERS.get((word or "").lower(), -1))
    sheet.refuse(answers == -1, name, "is not an answer. Write yes or no.")
    return np.where(answers == -1, np.nan, answers)


def _resets(sheet: Sheet, name: str) -> Any:
    months = cells.numbers(sheet, name, (*cells.NO_QUOTE, "none", "fixed"))
    return np.where(months == 0, np.nan, months)
