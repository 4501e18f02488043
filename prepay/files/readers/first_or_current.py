"""Settles whether a heading gives a loan's first terms or today's.

`Loan Amount` may be what was lent or what is owed, and `Term` the whole term or what is left. The
two differ only for seasoned loans, whose instalments, dates and ages then tell which is meant. If
they point to the first terms but prove nothing, the tape is refused with the `--map` for each.
"""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name
from prepay.files.parsing.reading import UnclearError
from prepay.files.parsing.table import Table
from prepay.files.readers.originations import has_ages, level_payment, months_between, share_owed
from prepay.files.readers.tape_words import usual_word
from prepay.files.readers.unpriced_terms import term_of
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
_ANY_BALANCE = re.compile(
    r"(?=.*(bal(ance)?(_|$)|saldo|exposure|book_value|carrying|payoff|^(ead|pos|crd)(_|$)))"
    r"(?!.*(interest|fee|arrear|escrow|tot(al)?_|avg|revol|inv$|orig|initial|matur|balloon|"
    r"saving|deposit|reserve|suspense|defer|card|other|senior|lien))"
)
"""Such a column is taken for what is owed if its figures are a good part of what was lent."""
_FACTOR = re.compile(r"(pool_|current_|curr_|bond_)?factor")
_ANOTHER_END = re.compile(
    r"expir|final|matur|(^|_)end(e|s)?(_|$)|fällig|eind|échéance|echeance|vencim|満期"
)
_ANOTHER_COUNT = re.compile(
    r"(?=.*(rem|left|resid|outstanding|rest))(?=.*(months|term|payments|instal|emi|tenor|laufzeit))"
    r"(?!.*(amort|(^|_)io_|interest_only|fix|lock|penalt|lease))"
)
_ANOTHER_START = re.compile(
    "complet|value_date|effective|settle|incept|drawn|"
    "open|book|grant|approv|issue|fund|start|orig|disburs|vintage|contract|sanction|advanc|closing|"
    "^date$|auszahl|beginn|octroi|début|inicio|実行|契約日"
)
_ANOTHER_AGE = re.compile(
    r"(payments|instal+ments|emis?|months|terms?|periods)_(made|paid|elapsed)|"
    r"(paid|elapsed)_(payments|instal+ments|emis?|months|terms?|periods)"
)
_REPAID = re.compile(r"(re)?paid_principal|principal_(re)?paid|rec_prncp|amount_(re)?paid")
_WHOLE_TERMS = ("term", "loan_term", "tenor")
_LIKE_A_DATE = (
    r".*\w[-/ ]\d\d.*|(\d\d?\.)?\d\d?\.\d{4}|\d+\.\d+\.\d\d|\d\d?[-/. ][a-z]{3}.*|\d{6}|\d{8}"
)
_USUAL_TERMS = (*range(12, 97, 12), 120, 144, 180, 240, 300, 360, 420, 480)
_NEW_MONTHS = 2
_SAMPLE_ROWS = 2_000
_CLOSE = 0.005
"""A figure that is worked out agrees with the tape's if it is within this share of it."""


def settle_meanings(table: Table, date: dt.date | None, rate_unit: str | None) -> None:
    """Rename the columns that turn out to give first terms, or refuse the tape if it is unclear."""
    _find_original_term(table)
    names = ("term_months", "balance", "amortization_months", "interest_only_months")
    for name in names:
        sheet = next(table.blocks()).take(slice(0, _SAMPLE_ROWS))
        if not _is_open(sheet, name):
            continue
        loans = _Sample(sheet, date, rate_unit)
        if name in ("term_months", "balance"):
            loans.doubt_unread_age(name)
        if name == "term_months":
            loans.doubt_unread_end()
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
    heading = column_name(sheet.heading(name))
    if sheet.is_mapped(name):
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
    for name in sheet.spare:
        heading, is_other = sheet.heading(name), cells.filled(sheet, amount)
        problem = f'"{heading}" what is owed. Use {sheet.mapping(name, "balance")}'
        if _FACTOR.fullmatch(name):
            is_other &= cells.matching(sheet, name, r"0?[.,]\d+")
            problem = f'"{heading}" the share that is left. Add a column balance with their product'
        elif not _ANOTHER_BALANCE.match(name):
            is_other &= bool(_ANY_BALANCE.match(name)) and _is_part_of(sheet, name, amount)
        problem = f"may be what was lent, and {problem} or {sheet.ignoring(name)}."
        cells.doubt(sheet, is_other, amount, problem)


def _is_part_of(sheet: Sheet, name: str, whole: str) -> bool:
    """Say whether most of a column's figures are a good part of another's, but not all of it."""
    with sheet.gathering(quietly=True):
        part, amount = cells.numbers(sheet, name), cells.numbers(sheet, whole)
    is_less = part < 0.97 * amount
    return bool(np.mean((part > 0.02 * amount) & (part <= 1.1 * amount)) > 0.5 and is_less.any())


def _find_original_term(table: Table) -> None:
    """Read `Term` beside `Remaining Term` as the whole term, if the amount needs it settled."""
    sheet = next(table.blocks())
    if not _is_open(sheet, "balance") or "term_months" not in sheet or has_ages(sheet):
        return
    for name in [name for name in _WHOLE_TERMS if sheet.names.count(name) == 1][:1]:
        with sheet.gathering(quietly=True):
            if (cells.numbers(sheet, name) >= cells.numbers(sheet, "term_months")).all():
                table.reinterpret(name, Column("original_term_months", is_guess=True))


class _Sample:
    """The first loans of a tape, with NaN for whatever it does not give."""

    def __init__(self, sheet: Sheet, date: dt.date | None, rate_unit: str | None) -> None:
        self.sheet, self._rate_unit = sheet, rate_unit
        self._today = today = np.datetime64(date, "D")
        start = self._dates("origination_date")
        start = np.where(np.isnat(start), self._dates("first_payment_date") - 30, start)
        end = self._dates("maturity_date")
        self.age = np.floor(months_between(start, today))
        if "age_months" in sheet:
            self.age = np.where(np.isnan(self.age), self._numbers("age_months"), self.age)
        used = self._numbers("original_term_months") - self._numbers("term_months")
        self.age = np.where(np.isnan(self.age), used, self.age)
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

    def doubt_unread_age(self, name: str) -> None:
        """Refuse a round amount or term if a column that is not read shows the loans to be old."""
        sheet, figures = self.sheet, self._numbers(name)
        is_round = np.isin(figures, _USUAL_TERMS) if name == "term_months" else figures % 5 == 0
        says_lent = _SAYS_LENT.match(column_name(sheet.heading(name)))
        is_dated = name == "term_months" and "maturity_date" in sheet
        if has_ages(sheet) or is_dated or "kind" in sheet:
            return
        if is_round.mean() < 0.9 and not says_lent:
            return
        unsettled = [each for each in ("balance", "term_months") if _is_open(sheet, each)]
        as_today = " ".join(f'--map "{each}={sheet.heading(each)}"' for each in unsettled)
        for other in [*sheet.unread, *["date"] * ("date" in sheet)]:
            if sheet.names.count(other) > 1:
                continue
            is_old, meaning = self._age_shown_by(other)
            heading = sheet.heading(other)
            way_on = f'Use --map "{meaning}={heading}", or' if meaning else "Add today's, or use"
            problem = (
                f'may be the original one, since "{heading}" shows that the loan is not new. '
                f"{way_on} {as_today} if it stands for today."
            )
            cells.doubt(sheet, is_old & np.isfinite(figures), name, problem)

    def doubt_unread_end(self) -> None:
        """Refuse a round term if a column that is not read shows that less of it is left."""
        sheet, term = self.sheet, self._numbers("term_months")
        if "maturity_date" in sheet or np.mean(term % 6 == 0) < 0.9:
            return
        for name in sheet.spare:
            if _ANOTHER_COUNT.match(name):
                left, meaning = self._numbers(name), "term_months"
            elif _ANOTHER_END.search(name) and not term_of(name):
                left, meaning = np.full(len(sheet), np.nan), "maturity_date"
                with suppress(UnclearError), sheet.gathering(quietly=True):
                    if cells.all_match(sheet, name, _LIKE_A_DATE):
                        left = months_between(self._today, cells.dates(sheet, name, monthly=True))
            else:
                continue
            problem = (
                f'may be the original term, since "{sheet.heading(name)}" leaves less. '
                f"Use {sheet.mapping(name, meaning)} or {sheet.ignoring(name)}."
            )
            cells.doubt(sheet, (left > 0) & (left < term - _NEW_MONTHS), "term_months", problem)

    def _age_shown_by(self, name: str) -> tuple[Any, str]:
        """Return the rows that an unread column shows to be old, and its name if it has one."""
        sheet = self.sheet
        if _ANOTHER_AGE.search(name) or _REPAID.search(name):
            return self._numbers(name) > 0, "age_months" * (not _REPAID.search(name))
        if _ANOTHER_START.search(column_name(sheet.heading(name))):
            if cells.all_match(sheet, name, r"(19|20)\d\d"):
                this_year = self._today.astype("datetime64[Y]").astype(int) + 1970
                return self._numbers(name) < this_year, ""
            if cells.all_match(sheet, name, _LIKE_A_DATE):
                is_old = cells.filled(sheet, name)
                with suppress(UnclearError):
                    is_old &= ~(months_between(self._dates(name), self._today) < _NEW_MONTHS)
                return is_old, "origination_date"
        return np.False_, ""

    def why_term_is_original(self) -> str:
        """Return what shows that the term is the original one, or "" if it is what is left."""
        sheet, age, rows = self.sheet, self.age, self.is_seasoned
        term, balance = self._numbers("term_months"), self._numbers("balance")
        lent, payment = self._numbers("original_balance"), self._numbers("payment")
        if "balance" not in sheet:
            return "since there is no current balance" if rows.any() else ""
        is_longer = np.isin(term, _USUAL_TERMS) & (term > self.left - _NEW_MONTHS)
        is_whole = is_longer.mean() >= 0.9 and (term > self.left + 12).any()
        if is_whole and not has_ages(sheet) and not _is_open(sheet, "balance"):
            return "since it is round and the maturity leaves less"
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
        if not has_ages(sheet) and rows.sum() > 1 and np.isin(term[rows], _USUAL_TERMS).all():
            problem = (
                "is round although the loan is partly repaid, so it may be the original term. Add "
                f'what is left, or use --map "term_months={sheet.heading("term_months")}" if it '
                "is that."
            )
            cells.doubt(sheet, rows, "term_months", problem)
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
        if says_lent and not has_ages(sheet):
            sheet.note(
                f'"{sheet.heading("balance")}" is taken as what is owed today, since no column '
                "gives the loans an age."
            )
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
