"""Settles whether a heading gives a loan's first terms or today's.

`Loan Amount` may be what was lent or what is owed, and `Term` the whole term or what is left. The
two differ only for seasoned loans, whose instalments, dates and ages then tell which is meant. If
they point to the first terms but prove nothing, the tape is refused with the `--map` for each.
"""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name, mapped
from prepay.files.parsing.table import Table
from prepay.files.readers.originations import level_payment, months_between, share_owed
from prepay.files.readers.tape_names import usual_word
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats

SAYS_LEFT = re.compile("rem|left|resid|wam|matur|to_legal|残存")
_SAYS_LENT = re.compile("loan_am(oun)?t")
_ANY_AMOUNT = re.compile(r"(loan_am(oun)?t|principal(_amount)?|amount|notional)(_\W|_\w{1,3})?")
_ANOTHER_BALANCE = re.compile(
    r"(?=.*(^|_)(outstanding|outst|os|curr?|current|remaining|rem|unpaid|owed|owing|out|ending|"
    r"closing)(_|$))(?=.*(bal|princ|prncp|upb|amount|amt|capital|debt))"
    r"(?!.*(interest|fee|pay|arrear|escrow|tot_|avg|revol|inv$))"
)
_ANOTHER_START = re.compile(
    "open|book|grant|approv|issue|fund|start|orig|disburs|vintage|contract|sanction|advanc|closing"
)
_LIKE_A_DATE = r".*\w[-/. ]\d\d.*|\d\d?[-/. ][a-z]{3}.*|\d{6}|\d{8}"
_USUAL_TERMS = (*range(12, 97, 12), 120, 144, 180, 240, 300, 360, 420, 480)
_SAMPLE_ROWS = 2_000
_CLOSE = 0.005
"""A figure that is worked out agrees with the tape's if it is within this share of it."""


def settle_meanings(table: Table, date: dt.date | None, rate_unit: str | None) -> None:
    """Rename the columns that turn out to give first terms, or refuse the tape if it is unclear."""
    names = ("term_months", "balance", "amortization_months", "interest_only_months")
    for name in names:
        sheet = next(table.blocks()).take(slice(0, _SAMPLE_ROWS))
        if not _is_open(sheet, name):
            continue
        loans = _Sample(sheet, date, rate_unit)
        if name == "term_months":
            reason = loans.why_term_is_original()
        elif name == "balance":
            reason = loans.why_amount_is_original()
        else:
            reason = loans.doubt_period(name)
        if reason:
            meaning = "amount first lent" if name == "balance" else "original term"
            table.note(
                f'"{sheet.heading(name)}" is read as the {meaning}, {reason}. If it stands for '
                f'today, use --map "{name}={sheet.heading(name)}".'
            )
            table.reinterpret(name, Column(f"original_{name}", sheet.unit(name), is_guess=True))


def _is_open(sheet: Sheet, name: str) -> bool:
    """Say whether neither its heading nor the user has settled what a column means."""
    if sheet.names.count(name) != 1 or f"original_{name}" in sheet or sheet.table.header.layout:
        return False
    table, heading = sheet.table, column_name(sheet.heading(name))
    given = mapped(sheet.headings, table.kind.wording, table.reading.get("columns") or {})[0]
    if sheet.names.index(name) in given:
        return False
    if name == "balance":
        return bool(_ANY_AMOUNT.fullmatch(heading))
    if sheet.heading(name).lower() == name:  # prepay's own name, unless the tape is a stranger's
        return name == "term_months" and ("balance" not in sheet or _is_open(sheet, "balance"))
    return not SAYS_LEFT.search(heading)


def doubt_other_balances(sheet: Sheet) -> None:
    """Refuse to work out or guess a current balance if an unread column looks like one."""
    amount = "balance" if "balance" in sheet else "original_balance"
    if amount not in sheet or (amount == "balance" and not _is_open(sheet, amount)):
        return
    for name in filter(_ANOTHER_BALANCE.match, _unread(sheet)):
        heading = sheet.heading(name)
        problem = (
            f'may be what was lent, and "{heading}" what is owed. '
            f'Use --map "balance={heading}" or {sheet.ignoring(name)}.'
        )
        cells.doubt(sheet, cells.filled(sheet, amount), amount, problem)


def _unread(sheet: Sheet) -> list[str]:
    return [name for name in sheet.names if name not in sheet.table.kind.wording]


def _doubt_unknown_age(sheet: Sheet) -> None:
    """Refuse to take a loan amount as owed if an unread column may show that the loan is old."""
    heading = sheet.heading("balance")
    for name in filter(_ANOTHER_START.search, _unread(sheet)):
        if sheet.names.count(name) == 1 and cells.all_match(sheet, name, _LIKE_A_DATE):
            problem = (
                f'may be what was lent on the day under "{sheet.heading(name)}". Use '
                f'--map "origination_date={sheet.heading(name)}" or --map "balance={heading}".'
            )
            cells.doubt(sheet, cells.filled(sheet, "balance"), "balance", problem)
    sheet.note(
        f'"{heading}" is taken as what is owed today, since no column gives the loans an age.'
    )


class _Sample:
    """The first loans of a tape, with NaN for whatever it does not give."""

    def __init__(self, sheet: Sheet, date: dt.date | None, rate_unit: str | None) -> None:
        self.sheet, self._rate_unit = sheet, rate_unit
        today = np.datetime64(date, "D")
        start = self._dates("origination_date")
        start = np.where(np.isnat(start), self._dates("first_payment_date") - 30, start)
        end = self._dates("maturity_date")
        self.age = np.floor(months_between(start, today))
        if "age_months" in sheet:
            self.age = np.where(np.isnan(self.age), self._numbers("age_months"), self.age)
        self.left = np.ceil(months_between(today, end))
        span = np.rint(months_between(start, end))
        self.span = np.where(np.isnan(span), self.age + self.left, span)
        self.is_seasoned = (self.age >= 1) | (~np.isnat(start) & (date is None))

    def _numbers(self, name: str) -> Floats:
        if name not in self.sheet:
            return np.full(len(self.sheet), np.nan)
        with self.sheet.gathering(quietly=True):
            numbers = cells.numbers(self.sheet, name)
        return np.where(numbers > 0, numbers, 0 if name == "age_months" else np.nan)

    def _dates(self, name: str) -> Any:
        if name not in self.sheet:
            return np.full(len(self.sheet), np.datetime64("NaT", "D"))
        with self.sheet.gathering(quietly=True):
            return cells.dates(self.sheet, name, past=name != "maturity_date", monthly=True)

    def _rates(self) -> Floats:
        with self.sheet.gathering(quietly=True):
            rates = cells.Rates(self.sheet, "rate")
            values = rates.values(cells.settle_unit(rates, self._rate_unit))
        return values / 12

    def _best(self, actual: Floats, readings: Mapping[str, list[Floats]], rows: Bools) -> str:
        """Return the reading under which most of these rows give the tape's own figure, or ""."""
        misses = {}
        for reading, figures in readings.items():
            miss = np.fmin.reduce([np.abs(figure / actual - 1) for figure in figures])[rows]
            if np.isfinite(miss).any() and (usual := np.nanmedian(miss)) < _CLOSE:
                misses[reading] = usual
        return min(misses, key=misses.__getitem__, default="")

    def _instalments(self, amount: Floats, months: Floats, slack: int = 0) -> list[Floats]:
        rates = self._rates()
        return [amount * level_payment(rates, months + k) for k in range(-slack, slack + 1)]

    def _ways(self, name: str) -> str:
        heading = self.sheet.heading(name)
        return f'Use --map "original_{name}={heading}" or --map "{name}={heading}".'

    def why_term_is_original(self) -> str:
        """Return what shows that the term is the original one, or "" if it is what is left."""
        sheet, age, rows = self.sheet, self.age, self.is_seasoned
        term, balance = self._numbers("term_months"), self._numbers("balance")
        lent, payment = self._numbers("original_balance"), self._numbers("payment")
        if "balance" not in sheet:
            return "since there is no current balance" if rows.any() else ""
        rows = (rows | (np.isnan(age) & (balance < 0.99 * lent))) & np.isfinite(term)
        if not rows.any():
            return ""
        if np.isfinite(self.span[rows]).any():
            fits_span, fits_left = (np.abs(term - x)[rows] <= 1 for x in (self.span, self.left))
            return "as the dates show" * bool(fits_span.mean() > max(fits_left.mean(), 0.5))
        is_vague = _is_open(sheet, "balance")
        readings = {"original": self._instalments(balance, term - age, 1)}
        readings["original"] += self._instalments(lent, term)
        readings["left"] = self._instalments(balance if is_vague else lent, term + age, 1)
        readings["either" if is_vague else "left too"] = self._instalments(balance, term)
        if (by_payment := self._best(payment, readings, rows)) not in ("", "either"):
            return "as the instalments show" * (by_payment == "original")
        rates = self._rates()
        readings = {
            reading: [lent * share_owed(rates, months, age + k) for k in (-1, 0, 1)]
            for reading, months in (("original", term), ("left", term + age))
        }
        if by_balance := self._best(balance, readings, rows & (age > 2)):
            return "as the balances show" * (by_balance == "original")
        if np.mean(term[rows] % 6 == 0) < 0.9 or not self.is_seasoned.any():
            return ""
        if is_vague and (by_payment or _SAYS_LENT.match(column_name(sheet.heading("balance")))):
            return "since it is round although the loans are seasoned"
        wholes = np.any([np.isin(term + age + k, _USUAL_TERMS) for k in (-1, 0, 1)], axis=0)
        if wholes[rows].mean() < 0.5 and np.isfinite(age[rows]).any():
            problem = "is round although the loan is seasoned, so it may be the original term."
            cells.doubt(sheet, rows, "term_months", f"{problem} {self._ways('term_months')}")
        return ""

    def why_amount_is_original(self) -> str:
        """Return what shows that the amount is the one first lent, or "" if it is what is owed."""
        sheet, amount = self.sheet, self._numbers("balance")
        rows = self.is_seasoned & np.isfinite(amount)
        if "repayment" in sheet:
            kinds = cells.words(sheet, "repayment")
            rows &= kinds.map(lambda kind: usual_word("repayment", kind or "").lower() != "bullet")
        says_lent = _SAYS_LENT.match(column_name(sheet.heading("balance")))
        if says_lent and not {"age_months", "origination_date", "first_payment_date"} & {
            *sheet.names
        }:
            _doubt_unknown_age(sheet)
        if not rows.any() or "kind" in sheet:
            return ""
        whole, term = self._numbers("original_term_months"), self._numbers("term_months")
        whole = np.where(np.isnan(whole), self.span, whole)
        whole = np.where(np.isnan(whole), term + self.age, whole)
        readings = {
            "original": self._instalments(amount, whole, int("original_term_months" not in sheet)),
            "current": self._instalments(amount, whole - self.age, 1),
        }
        if by_payment := self._best(self._numbers("payment"), readings, rows):
            return "as the instalments show" * (by_payment == "original")
        is_round = np.mean(amount[rows] % 5 == 0) >= 0.9
        has_first_term = "original_term_months" in sheet and "term_months" not in sheet
        if says_lent and (is_round or has_first_term):
            return "since the loans are seasoned and nothing else gives their balance"
        if is_round and has_first_term:
            problem = "is round although the loan is seasoned, so it may be the amount first lent."
            cells.doubt(sheet, rows, "balance", f"{problem} {self._ways('balance')}")
        heading = sheet.heading("balance")
        sheet.note(
            f'"{heading}" is taken as what is owed today. If it is the amount first lent, use '
            f'--map "original_balance={heading}".'
        )
        return ""

    def doubt_period(self, name: str) -> str:
        """Refuse an amortisation or interest-only period that seems to count from origination."""
        months = self._numbers(name)
        rows = (self.age >= 1) & np.isfinite(months)
        if rows.any() and np.mean(months[rows] % 12 == 0) >= 0.9:
            problem = "is round although the loan is seasoned, so it may count from origination."
            cells.doubt(self.sheet, rows, name, f"{problem} {self._ways(name)}")
        return ""
