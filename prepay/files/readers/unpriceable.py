"""Finds the loans of a tape that must not be priced: floating, ended, or wrong for the date."""

import datetime as dt
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from loanbook.book import Book
from loanbook.cohorts import split
from loanbook.timetable import schedule_state
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.errors import InputError, RowErrors, gather

_FLOATING = re.compile(
    r"(^|_)(float|variab|adjustable|tracker|hybrid|(arm|frn|flt|svr|var|adj)(_|$))|^v$|変動"
)
_TYPE_COLUMNS = re.compile(
    r"(loan|mortgage|product|instrument|position|contract|account|deal|rate|interest)_"
    r"(type|kind|class|category|product|basis)|(product|instrument)(_name|_description)?|"
    r"type|kind|category|repayment|fixed_(or_)?(arm|adjustable|float)|金利(種別|タイプ|区分)"
)
_INDEX_COLUMNS = re.compile(
    r"(rate_)?index|index_name|reference_rate|(next_)?reset_months|reset_(period|frequency)"
)
_FLAG_COLUMNS = re.compile(r"(is_)?(floating|arm|adjustable|variable)(_flag)?")
_NO_INDEX = re.compile(r"|none|n_?a|no|fix(ed)?(_rate)?|frm|null|0(\.0*)?")
_ROW_LABEL = re.compile(r"[^a-z]*|[a-z]*_?[0-9]{3,}")
_NOT_A_LOAN = re.compile(
    r"(.*_)?swap(tion)?s?(_.*)?|irs|(cap|floor|hedge|overdraft)s?|cash|non_?maturity(_.*)?|"
    r"bond_?(call|put)"
)
_DEPOSIT = re.compile(
    r"((term|time|fixed|retail|customer|demand|sight|savings|certificates?_of)_)*deposits?|"
    r"savings(_account)?|cd|liabilit(y|ies)"
)
_ENDED = re.compile(
    r"(^|status_)(fully_|pre|re)?(paid(_off|_in_full|_out)?|charged?_off|writ+en?_off|default(ed)?|"
    r"matured|closed|redeemed|liquidated|foreclosed|reo|terminated|settled|cancell?ed)$"
)


def refuse_floating(sheet: Sheet) -> None:
    """Report the rows whose rate floats, which would be wrongly priced as fixed."""
    problem = "marks a floating rate, and only fixed rates can be priced here. Remove the row."
    for name in _columns(sheet, _TYPE_COLUMNS):
        floats = _matching(sheet, name, _FLOATING.search)
        if name == "rate_type":  # A for adjustable
            floats = floats | _matching(sheet, name, "a".__eq__)
        sheet.refuse(floats, name, problem)
    for name in _columns(sheet, _INDEX_COLUMNS):
        has_index = _matching(sheet, name, lambda word: not _NO_INDEX.fullmatch(word))
        if name == "index":  # which may only label the rows
            has_index = has_index & ~_matching(sheet, name, _ROW_LABEL.fullmatch)
        sheet.refuse(has_index, name, problem)
    for name in _columns(sheet, _FLAG_COLUMNS):
        sheet.refuse(_matching(sheet, name, ("y", "yes", "true", "1").__contains__), name, problem)


def refuse_other_kinds(sheet: Sheet) -> None:
    """Report the positions of a banking book that a loan's columns and defaults do not describe."""
    lacks = partial(_lacks, sheet)
    for name in _columns(sheet, _TYPE_COLUMNS):
        problem = "is not a fixed-rate loan. Remove the row; var, ear, irrbb and gap can take it."
        sheet.refuse(_matching(sheet, name, _NOT_A_LOAN.fullmatch), name, problem)
        problem = "would be priced as a mortgage. Give its {} and other terms."
        is_deposit = _matching(sheet, name, _DEPOSIT.fullmatch)
        sheet.refuse(is_deposit & lacks("side"), name, problem.format("side"))
        is_bullet = _matching(sheet, name, "bond".__eq__) & name.startswith(("kind", "position"))
        is_bullet |= is_deposit & _is_asset(sheet)  # money placed with another bank
        sheet.refuse(is_bullet & lacks("repayment"), name, problem.format("repayment"))


def refuse_unstated_kinds(sheet: Sheet, is_unstated: Any) -> None:
    """Report a banking book's rows without a `kind` that another column says are no loans."""
    problem = (
        "would be measured as a loan. Give its kind in a column named kind, "
        "such as deposit, non-maturity, bond or swap."
    )
    for name in _columns(sheet, _TYPE_COLUMNS):
        is_deposit = _matching(sheet, name, _DEPOSIT.fullmatch)
        is_bullet = _matching(sheet, name, "bond".__eq__) | (is_deposit & _is_asset(sheet))
        is_vague = (is_deposit & _lacks(sheet, "side")) | (is_bullet & _lacks(sheet, "repayment"))
        is_other = is_vague | _matching(sheet, name, _NOT_A_LOAN.fullmatch)
        sheet.refuse(is_other & is_unstated, name, problem)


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
        schedule_state(book, date)
    errors: list[RowErrors] = []
    groups = [np.flatnonzero(is_special & ~is_scheduled), *np.argwhere(is_scheduled)]
    for rows in filter(len, groups):
        with gather(errors):
            try:
                split(book.take(rows), date)
            except InputError as error:
                raise error if isinstance(error, RowErrors) else RowErrors(str(error)) from None
    RowErrors.raise_any(errors)


def _lacks(sheet: Sheet, name: str) -> Any:
    return cells.flags(sheet[name].is_null()) if name in sheet else np.True_


def _is_asset(sheet: Sheet) -> Any:
    return "side" in sheet and _matching(sheet, "side", lambda word: word[:1] == "a")


def _columns(sheet: Sheet, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in filter(pattern.fullmatch, sheet.names) if sheet.names.count(name) == 1]


def _matching(sheet: Sheet, name: str, test: Callable[[str], object]) -> Any:
    return cells.words(sheet, name).map(lambda word: bool(word and test(column_name(word))))
