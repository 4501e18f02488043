"""Turns the rows of a tape into the columns of a `Book`, and finds those that cannot be priced."""

import datetime as dt
import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.book import CATEGORY_COLUMNS, DATE_COLUMNS, NUMBER_COLUMNS, RATE_COLUMNS, Book
from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.numerals import rewrite
from prepay.files.readers import originations
from prepay.files.readers.tape_names import FANNIE_MAE_PERFORMANCE, WORDING, WORDS
from prepay.files.readers.unpriceable import refuse_ended
from prepay.files.sheet import Sheet
from termstructure.errors import InputError, RowErrors
from termstructure.units import NUMBER

_NEEDS_UNIT = "needs a unit. Write 0.75% or 75bp, or use --rate-unit."
_SURELY_NOT_DECIMAL = 0.2
"""A spread, cost or fee this large was not meant as a decimal."""
_TERM_NAMES = ("term_months", "maturity_date")
_WHAT_IS_LEFT = re.compile("rem|left|resid|wam|matur|残存")


def note_columns(sheet: Sheet, further: Collection[str] = ()) -> None:
    """Say how a tape's columns are read, and which are not, beyond the reader's `further` ones."""
    layout = sheet.table.header.layout
    if layout == FANNIE_MAE_PERFORMANCE.name:
        raise InputError(
            f"{sheet.name}: this is a {layout} file, with a row for each loan and month. "
            "Give it to prepay fit; to price the loans, use the acquisition file."
        )
    if layout:
        sheet.note(f"this is read as a {layout} file.")
    unread = {"original_term_months", "first_payment_date"}
    if originations.has_first_terms(sheet):
        unread = {"age_months"} | (
            set() if originations.is_lending_club(sheet) else {"term_months"}
        )
    elif _has_term_by_age(sheet):
        unread.remove("original_term_months")
        sheet.note("what is left of the term is taken as the original term less the age.")
    elif "term_months" in sheet and not _says_left(sheet):
        unit = sheet.unit("term_months") or "months"
        sheet.note(f'"{sheet.heading("term_months")}" is taken as the {unit} that are left.')
    sheet.note_unused([*(name for name in WORDING if name not in unread), *further])


def loan_columns(sheet: Sheet, rate_unit: str | None, date: dt.date | None) -> dict[str, Any]:
    """The keywords for a `Book`. Within `sheet.gathering()`, bad cells give NaN."""
    is_original = originations.has_first_terms(sheet)
    for name in ("rate",) if is_original else ("balance", "rate"):
        cells.required(sheet, name)
    if rate_unit is None and sheet.table.header.layout:
        rate_unit = "percent"
    given, unit = _rates(sheet, rate_unit)
    for name in sheet.names:
        if is_original and name in (*_TERM_NAMES, *DATE_COLUMNS, "original_balance", "age_months"):
            continue
        if name == "frequency":
            given[name] = _frequencies(sheet)
        elif name in NUMBER_COLUMNS and name not in given:
            given[name] = cells.numbers(sheet, name)
        elif name in DATE_COLUMNS:
            given[name] = cells.dates(sheet, name, past=name == "origination_date")
        elif name in CATEGORY_COLUMNS and name in WORDING:
            given[name] = cells.words(sheet, name)
    for name in given.keys() & WORDS.keys() - {"frequency"}:
        named = (word and _own_word(name, word) for word in given[name].values)
        given[name] = Categories(given[name].codes, tuple(named))
    if "penalty" in sheet:
        given["penalty"] = _penalties(sheet, given["penalty"], unit, rate_unit is not None)
    given["id"] = _ids(sheet)
    if is_original:
        terms = originations.read_first_terms(sheet)
        if "repayment" in given:
            is_other = given["repayment"].map(
                lambda kind: str(kind or "annuity").lower() != "annuity"
            )
            sheet.refuse(is_other, "repayment", "is not an annuity, so the tape needs its balance.")
        sheet.raise_gathered()
        given |= originations.amortise(sheet, terms, given["rate"], date)
    elif _has_term_by_age(sheet):
        given["term_months"] = cells.numbers(sheet, "original_term_months") - given["age_months"]
    elif all(name in sheet for name in _TERM_NAMES):
        _keep_one_term(sheet, given, date)
    refuse_ended(sheet, given["balance"])
    return given


def build_book(sheet: Sheet, given: dict[str, Any]) -> Book:
    """The book of these columns. A cell that could not be read is not also called missing."""
    try:
        return Book(_place=sheet.place, **given)
    except RowErrors as error:
        if "maturity_date" not in sheet or "maturity_date" not in given:
            raise
        unread = np.isnat(given["maturity_date"]) & cells.flags(sheet["maturity_date"].is_valid())
        known = {sheet.place(row, "term_months") for row in np.flatnonzero(unread).tolist()}
        every = error.every
        raise RowErrors(
            str(error),
            lambda: (line for line in every() if line.partition(": this")[0] not in known),
        ) from None


def _ids(sheet: Sheet) -> Any:
    """The ids. A row without one has its number in the file, whatever was skipped before it."""
    ids = sheet["id"] if "id" in sheet else pa.nulls(len(sheet), pa.string())
    if ids.null_count:
        ids = pc.coalesce(ids, pa.array(sheet.numbers).cast(pa.string()))
    return pd.arrays.ArrowStringArray(ids)


def _own_word(name: str, word: str) -> str:
    """prepay's word for an entry of this column, or else the entry."""
    spelt = column_name(word).replace("_", "")
    found = (own for own, others in WORDS[name].items() if spelt in others.replace("_", "").split())
    return next(found, word)


def _frequencies(sheet: Sheet) -> Any:
    text = sheet["frequency"]
    is_word = pc.match_substring_regex(text, "^[A-Za-z]")
    text = rewrite(text, is_word, lambda word: _own_word("frequency", word))
    return cells.numbers(sheet, "frequency", text=text)


def _has_term_by_age(sheet: Sheet) -> bool:
    """Whether only the original term and the age tell what is left."""
    has_term = any(name in sheet for name in _TERM_NAMES)
    return not has_term and "original_term_months" in sheet and "age_months" in sheet


def _says_left(sheet: Sheet) -> bool:
    """Whether the term's heading shows that it is what is left, and not the original term."""
    heading = column_name(sheet.heading("term_months"))
    return not sheet.is_guess("term_months") or bool(_WHAT_IS_LEFT.search(heading))


def _keep_one_term(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> None:
    """Other people's tapes often give both a term and a maturity; prepay's own names must not."""
    term, maturity = map(sheet.is_guess, _TERM_NAMES)
    both = np.isfinite(given["term_months"]) & np.isfinite(given["maturity_date"])
    if (term or maturity) and both.any():
        by_term = not term or (maturity and date is None and _says_left(sheet))
        kept, dropped = _TERM_NAMES if by_term else _TERM_NAMES[::-1]
        blank = np.datetime64("NaT", "D") if by_term else np.nan
        given[dropped] = np.where(both, blank, given[dropped])
        sheet.note(
            f'"{sheet.heading(dropped)}" is not used where there is "{sheet.heading(kept)}".'
        )


def _rates(sheet: Sheet, unit: str | None) -> tuple[dict[str, Any], str]:
    """The columns that hold rates, and the unit of bare numbers in them."""
    columns = {name: cells.Rates(sheet, name) for name in RATE_COLUMNS if name in sheet}
    is_sure, unit = unit is not None, cells.settle_unit(columns["rate"], unit)
    for name in () if is_sure else list(columns)[1:]:
        bare = columns[name].bare
        sheet.refuse(
            bare > 0 if unit == "percent" else bare >= _SURELY_NOT_DECIMAL, name, _NEEDS_UNIT
        )
    return {name: column.values(unit) for name, column in columns.items()}, unit


def _penalties(
    sheet: Sheet, column: Categories[str | None], unit: str, is_sure: bool
) -> Categories[str | None]:
    """Give bare numbers the heading's unit, or that of the rates if the user has confirmed it."""
    narrow = (entry and unicodedata.normalize("NFKC", entry) for entry in column.values)
    pointed = [entry and re.sub(r"^(\d+),(\d+ ?(%|bp)?)$", r"\1.\2", entry) for entry in narrow]
    column = Categories(column.codes, tuple(pointed))
    if stated := sheet.unit("penalty"):
        unit, is_sure = stated, True
    if not (sign := {"percent": "%", "bp": "bp"}.get(unit)):
        return column
    bare = {entry for entry in pointed if entry and re.fullmatch(NUMBER, entry) and float(entry)}
    if not is_sure:
        sheet.refuse(column.map(bare.__contains__), "penalty", _NEEDS_UNIT)
    return Categories(column.codes, tuple(f"{x}{sign}" if x in bare else x for x in pointed))
