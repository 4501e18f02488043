"""Finds the loans of a tape that must not be priced: floating, ended, or wrong for the date."""

import datetime as dt
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from loanbook.book import DATE_COLUMNS, Book
from loanbook.cohorts import split
from loanbook.timetable import schedule_state
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.errors import RowErrors, gather

_FLOATING = re.compile(
    r"(^|_)(float|variab|adjustable|tracker|hybrid(?!_(car|veh))|(arm|frn|flt|svr|vrm|var|adj)(_|$))|"
    r"^v$|^(3|5|7|10)_[16]$|変動"
)
_FLOATING_TYPE = re.compile(r"^(a|fl|flif|discount(ed)?|capped|prime|mixed)$|ibor|sofr|sonia")
"""These words mark a floating rate only under a heading that gives the rate's type."""
_TYPE_COLUMNS = re.compile(
    r"(loan|mortgage|product|instrument|position|contract|account|deal|rate|interest)_"
    r"(type|kind|class|category|product|basis)|(product|instrument)(_name|_description)?|"
    r"type|kind|category|repayment|fixed_(or_)?(arm|adjustable|float)|金利(種別|タイプ|区分)"
)
_OTHER_SHAPES = {
    "interest_only_months": re.compile(r"(^|_)(interest_only|io)(_|$)"),
    "amortization_months": re.compile(r"(^|_)(balloon|bullet)(_|$)"),
}
_NOT_A_LOAN = re.compile(
    r"(.*_)?swap(tion)?s?(_.*)?|irs|(cap|floor|hedge|overdraft)s?|cash|non_?maturity(_.*)?|"
    r"bond_?(call|put)"
)
_DEPOSIT = re.compile(
    r"((term|time|fixed|retail|customer|demand|sight|savings|certificates?_of)_)*deposits?|"
    r"savings(_account)?|cd|liabilit(y|ies)"
)
_ENDED = re.compile(
    r"(^|status_)(fully_|pre|re)?(paid_?(off|in_full|out)?|charged?_?off|writ+en?_?off|"
    r"default(ed)?|"
    r"matured|closed|redeemed|liquidated|foreclosed|reo|terminated|settled|cancell?ed)$"
)


def refuse_floating(sheet: Sheet, is_fixed: Any) -> None:
    """Report the rows whose type says that their rate floats, which would be priced as fixed."""
    for name in _columns(sheet, _TYPE_COLUMNS):
        floats = _matching(sheet, name, _FLOATING.search)
        if name == "rate_type":
            floats = floats | _matching(sheet, name, _FLOATING_TYPE.search)
        problem = (
            "marks a floating rate, but the row has no reset_months. Give that, with its index "
            "and margin, or remove the row."
        )
        sheet.refuse(floats & is_fixed, name, problem)


def refuse_other_shapes(sheet: Sheet, loans: Book) -> None:
    """Report the rows that would be priced as level loans although their product's name is not."""
    for name in _columns(sheet, _TYPE_COLUMNS):
        for column, pattern in _OTHER_SHAPES.items() if name != "repayment" else ():
            is_given = cells.filled(sheet, column) | cells.filled(sheet, f"original_{column}")
            is_given |= (
                (loans.interest_only_months > 0) if "only" in column else (loans.payment > 0)
            )
            is_level = loans.repayment.map("annuity".__eq__) & ~loans.schedule.map(bool)
            sheet.refuse(
                _matching(sheet, name, pattern.search) & is_level & ~is_given,
                name,
                f"would be priced as a level loan. Give its repayment or {column}, or use "
                f"{sheet.ignoring(name)}.",
            )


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


def has_exit_codes(sheet: Sheet) -> bool:
    """Say whether the status is an agency's zero balance code, which is blank until a loan ends."""
    if "status" not in sheet:
        return False
    return bool(sheet.table.header.layout) or "zero" in column_name(sheet.heading("status"))


def has_ended(sheet: Sheet) -> Any:
    """Return whether each row's status says that the loan is gone."""
    if has_exit_codes(sheet):
        return cells.filled(sheet, "status") & ~cells.matching(sheet, "status", r"0+|n/?a")
    # Beside a balance, a British lender's "completed" is a loan that has been paid out.
    is_complete = cells.matching(sheet, "status", "completed?") & ("balance" not in sheet)
    return _matching(sheet, "status", _ENDED.search) | is_complete


def refuse_ended(sheet: Sheet, balance: Floats) -> None:
    """Report the rows that show a balance although their status says that it is gone."""
    if "status" in sheet:
        problem = "says that the loan has ended. Remove the row."
        sheet.refuse(has_ended(sheet) & (balance > 0), "status", problem)


def check_on_date(book: Book, date: dt.date | None) -> None:
    """Report the loans that an engine would refuse, whatever the curve and the model."""
    is_scheduled = book.schedule.map(bool)
    changes = book.rate_steps.map(bool) | book.is_floating
    is_special = (
        changes
        | np.isfinite(book.amortization_months)
        | book.penalty.map(
            lambda penalty: bool(penalty.has_free_share or penalty.provision_payments)
        )
    )
    is_special |= (book.allowance > 0) | (book.notice_months > 0) | book.may_default
    if date is None:  # loans with dates wait for the engine, which may yet be given one
        can_tell = np.isnat(book.maturity_date) & np.isnat(book.origination_date)
        can_tell &= book.penalty.map(lambda penalty: not penalty.dates)
        can_tell &= book.rate_steps.map(lambda each: not (each and each.has_dates))
        can_tell &= book.exercise.map(lambda exercise: not exercise.dates)
        can_tell &= book.schedule.map(lambda schedule: not (schedule and schedule.dates))
        is_special, is_scheduled = is_special & can_tell, is_scheduled & can_tell
    elif any(np.isfinite(getattr(book, name)).any() for name in DATE_COLUMNS):
        schedule_state(book, date)
    errors: list[RowErrors] = []
    groups = [np.flatnonzero(is_special & ~is_scheduled), *np.argwhere(is_scheduled)]
    for rows in filter(len, groups):
        with gather(errors):
            split(book.take(rows), date)
    RowErrors.raise_any(errors)


def _lacks(sheet: Sheet, name: str) -> Any:
    return ~cells.filled(sheet, name)


def _is_asset(sheet: Sheet) -> Any:
    return "side" in sheet and _matching(sheet, "side", lambda word: word[:1] == "a")


def _columns(sheet: Sheet, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in filter(pattern.fullmatch, sheet.names) if sheet.names.count(name) == 1]


def _matching(sheet: Sheet, name: str, test: Callable[[str], object]) -> Any:
    return cells.words(sheet, name).map(lambda word: bool(word and test(column_name(word))))
