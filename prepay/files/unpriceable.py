"""Finds the loans of a tape that must not be priced: floating, ended, or wrong for the date."""

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from loanbook.book import Book
from loanbook.cohorts import split
from loanbook.position import locate
from prepay.files import cells
from prepay.files.headings import column_name
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.errors import InputError, RowErrors, gather

_FLOATING = re.compile(
    r"(^|_)(float|variable|adjustable|tracker|hybrid|(arm|frn|flt|svr|var|adj)(_|$))|^v$"
)
_TYPE_COLUMNS = ("rate_type", "repayment", "product", "product_type", "loan_type", "type")
_INDEX_COLUMNS = ("index", "rate_index", "index_name", "reference_rate", "reset_months")
_NO_INDEX = re.compile(r"|none|n_?a|no|fix(ed)?(_rate)?|frm|null|0(\.0*)?")
_NOT_A_LOAN = re.compile(
    r"float|swap|^(cap|floor|hedge|cash|overdraft|non_?maturity|bond_?(call|put))$"
)
_ENDED = re.compile(
    r"(^|status_)(fully_|pre|re)?(paid(_off|_in_full|_out)?|charged?_off|writ+en?_off|default(ed)?|"
    r"matured|closed|redeemed|liquidated|foreclosed|terminated|settled|cancell?ed)$"
)


def refuse_floating(sheet: Sheet) -> None:
    """Report the rows whose rate floats, which would be wrongly priced as fixed."""
    problem = "marks a floating rate, and only fixed rates can be priced here. Remove the row."
    for name in _TYPE_COLUMNS:
        if sheet.names.count(name) == 1:
            sheet.refuse(_matching(sheet, name, _FLOATING.search), name, problem)
    for name in _INDEX_COLUMNS:
        if sheet.names.count(name) == 1:
            has_index = _matching(sheet, name, lambda word: not _NO_INDEX.fullmatch(word))
            if name == "index":  # which may only count the rows
                has_index = has_index & _matching(sheet, name, re.compile("[a-z]").search)
            sheet.refuse(has_index, name, problem)
    for name in ("floating", "is_floating", "arm", "arm_flag", "adjustable", "variable"):
        if sheet.names.count(name) == 1:
            is_set = _matching(sheet, name, ("y", "yes", "true", "1").__contains__)
            sheet.refuse(is_set, name, problem)


def refuse_other_kinds(sheet: Sheet) -> None:
    """Report the positions of a banking book that a loan's columns and defaults do not describe."""
    if sheet.names.count("kind") != 1:
        return
    problem = "is not a fixed-rate loan. Remove the row; var, ear, irrbb and gap can take it."
    sheet.refuse(_matching(sheet, "kind", _NOT_A_LOAN.search), "kind", problem)
    for kind, needed in (("deposit", "side"), ("bond", "repayment")):
        is_blank = cells.flags(sheet[needed].is_null()) if needed in sheet else True
        problem = f"would be priced as a mortgage. Give its {needed} and other terms."
        sheet.refuse(_matching(sheet, "kind", kind.__eq__) & is_blank, "kind", problem)


def refuse_ended(sheet: Sheet, balance: Floats) -> None:
    """Report the rows that show a balance although their status says that it is gone."""
    if "status" in sheet:
        ended = _matching(sheet, "status", _ENDED.search) & (balance > 0)
        sheet.refuse(ended, "status", "says that the loan has ended. Remove the row.")


def check_on_date(book: Book, date: dt.date | None) -> None:
    """Report the loans that an engine would refuse, whatever the curve and the model."""
    is_scheduled = book.schedule.map(bool)
    is_special = np.isfinite(book.amortization_months) | book.penalty.map(
        lambda penalty: bool(penalty.free_share)
    )
    if date is None:  # loans with dates wait for the engine, which may yet be given one
        can_tell = np.isnat(book.maturity_date) & np.isnat(book.origination_date)
        can_tell &= book.exercise.map(lambda own: not own.dates)
        can_tell &= book.schedule.map(lambda own: not (own and own.dates))
        is_special, is_scheduled = is_special & can_tell, is_scheduled & can_tell
    elif np.isfinite(book.maturity_date).any() or np.isfinite(book.origination_date).any():
        locate(book, date)
    errors: list[RowErrors] = []
    groups = [np.flatnonzero(is_special & ~is_scheduled), *np.argwhere(is_scheduled)]
    for rows in filter(len, groups):
        with gather(errors):
            try:
                split(book.take(rows), date)
            except InputError as error:
                raise error if isinstance(error, RowErrors) else RowErrors(str(error)) from None
    RowErrors.raise_any(errors)


def _matching(sheet: Sheet, name: str, test: Callable[[str], object]) -> Any:
    return cells.words(sheet, name).map(lambda word: bool(word and test(column_name(word))))
