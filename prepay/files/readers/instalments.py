"""Decides which of a tape's instalments to price.

An instalment that the balance, rate and term already give adds nothing. Any other is the contract's
own: it leaves a balloon or ends the loan early, and a note says so. But a figure that a misreading
would explain, such as a term in years or a sum that includes taxes, makes a bad row, unless the
user has named the column.
"""

import datetime as dt
import re
from typing import Any

import numpy as np

from loanbook.book import Book
from loanbook.instalments import balance_after, payments_needed, period_rate
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.readers.originations import level_payment, months_between
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats

_SLACK_SHARE = 0.005
_TELLING_SHARE = 0.0005
"""A misreading explains an instalment if it gives it this closely."""
_FREQUENCIES = (1, 2, 4, 12, 24, 26, 52)
_PERIODS = {"semi_?annual": 2, "semi_?month": 24, "annual": 1, "quarter": 4, "month": 12}
"""How many of the periods that a heading names make a year. The first pattern that fits is used."""
_TWO_WAY_PERIOD = re.compile("(^|_)bi_?(annual|month)")
"""Such a word may mean twice in a period or once in two, so the loan's frequency decides."""
_MOST_YEARS = 50
_ESCROW = re.compile("escrow|impound|piti|(^|_)t_i(_|$)|tax.*insur")
_WITHOUT_ESCROW = re.compile("(^|_)(p_?i|p_and_i)(_|$)|principal")


def stated_instalments(sheet: Sheet, frequency: Floats | float) -> Floats:
    """Return the column as money for each payment, with NaN where it is blank or 0."""
    heading, stated = column_name(sheet.heading("payment")), np.abs(cells.numbers(sheet, "payment"))
    named = (count for words, count in _PERIODS.items() if re.search(words, heading))
    a_year = frequency if _TWO_WAY_PERIOD.search(heading) else next(named, frequency)
    return np.where(stated > 0, stated * (a_year / frequency), np.nan)


def instalment_columns(
    sheet: Sheet,
    loans: Book,
    date: dt.date | None,
    is_published: bool,
    is_floating: Any = np.False_,
) -> dict[str, Floats]:
    """Return the columns to change so that these rows' loans pay the instalments of the tape.

    A publisher's file gives the instalment with which a loan was made, so it is only checked.
    """
    if "payment" not in sheet:
        return {}
    tape = _Instalments(sheet, loans, date)
    is_named = not sheet.is_guess("payment")
    is_level = loans.repayment.map("annuity".__eq__) & (is_named | ~(is_floating | is_published))
    has_amortization = np.isfinite(loans.amortization_months)
    is_off = tape.is_stated & np.isfinite(tape.expected) & ~tape.fits_today & ~tape.fits_first
    is_bad = is_off & (~is_level | has_amortization)
    tape.refuse(is_bad, "and the loan's other columns leave room for no other", may_insist=False)
    for is_misread, reason in () if is_named else tape.misreadings():
        tape.refuse(is_off & is_misread & ~is_bad, reason)
        is_bad = is_bad | (is_off & is_misread)
    if (tape.is_stated & ~is_level & ~tape.fits_today & tape.fits_first).any():
        sheet.note(
            f'"{sheet.heading("payment")}" agrees with the first terms, but there are balances '
            "that are ahead of or behind their schedule. They are spread over the months left."
            + f' To price it instead, use --map "payment={sheet.heading("payment")}".'
            * is_published
        )
    is_priced = tape.is_stated & is_level & ~is_bad & ~tape.is_interest
    is_priced &= ~tape.is_exact | (is_named & ~has_amortization)
    tape.note_effects(is_priced & ~tape.fits_today)
    if not is_priced.any():
        return {}
    return {
        "payment": np.where(is_priced, tape.stated, loans.payment),
        "amortization_months": np.where(is_priced, np.nan, loans.amortization_months),
    }


def months_left(loans: Book, date: dt.date | None) -> Floats:
    """Return the months of payments that are left, counted from the start of the present period."""
    today, first = np.datetime64(date, "D"), loans.first_payment_date
    left = np.ceil(months_between(today, loans.maturity_date))
    from_first = np.rint(months_between(first, loans.maturity_date)) + 12 / loans.frequency
    left = np.where(first > today, from_first, left)
    return np.where(np.isnan(loans.term_months), left, loans.term_months)


def ages_of(loans: Book, date: dt.date | None) -> Floats:
    """Return the loans' ages in whole months, or NaN where nothing gives them."""
    ages = np.floor(months_between(loans.origination_date, np.datetime64(date, "D")))
    return np.where(np.isnan(loans.age_months), ages, loans.age_months)


def left_at_maturity(loans: Book, payment: Floats, date: dt.date | None) -> Floats:
    """Return about what these instalments leave unpaid after the last; negative if they overpay."""
    count = np.ceil((months_left(loans, date) - loans.interest_only_months) * loans.frequency / 12)
    return balance_after(loans.balance, payment, loans.period_rate, np.maximum(count, 0))


class _Instalments:
    """A tape's instalments beside those that its other columns give."""

    def __init__(self, sheet: Sheet, loans: Book, date: dt.date | None) -> None:
        self.sheet, self.loans, self.date = sheet, loans, date
        self.stated = stated = stated_instalments(sheet, loans.frequency)
        self.is_stated = (stated > 0) & (loans.balance > 0) & ~loans.schedule.map(bool)
        self.rate = period_rate(loans.rate, loans.compounding.map(float), loans.frequency)
        self._rounding = np.where(stated % 1 == 0, 1.0, 0.01)
        left, holiday = months_left(loans, date), loans.interest_only_months
        whole = ages_of(loans, date) + left
        if "original_term_months" in sheet:
            original = cells.numbers(sheet, "original_term_months")
            whole = np.where(original > 0, original, whole)
        months = np.where(np.isnan(loans.amortization_months), left, loans.amortization_months)

        self.months = months - holiday
        self.expected = self._instalment(loans.balance, self.rate, self.months)
        self.is_exact = np.abs(stated - self.expected) <= self._rounding
        interest = loans.balance * self.rate, loans.balance * loans.period_rate
        self.is_interest = (holiday > 0) & self._is_within(*interest)
        self.fits_today = self._fits(loans.balance, self.months) | self.is_interest
        self.fits_today |= (holiday > 0) & self._fits(loans.balance, months)
        self.fits_first = self._fits(loans.original_balance, whole + months - left)
        self._knows_first = np.isfinite(loans.original_balance + whole)

    def _instalment(self, amount: Floats, rate: Floats, months: Floats) -> Floats:
        kind, count = self.loans.repayment, np.maximum(months * self.loans.frequency / 12, 1)
        share = np.where(kind.map("linear".__eq__), rate + 1 / count, level_payment(rate, count))
        return amount * np.where(kind.map("bullet".__eq__), rate, share)

    def _is_within(self, low: Floats, high: Floats, slack: float = _SLACK_SHARE) -> Any:
        is_enough = self.stated >= low * (1 - slack) - self._rounding
        return is_enough & (self.stated <= high * (1 + slack) + self._rounding)

    def _fits(self, amount: Floats, months: Floats) -> Any:
        low = self._instalment(amount, self.rate, months + 1)
        high = self._instalment(amount, self.loans.period_rate, months - 1)
        # A linear loan's instalment may be its principal alone.
        interest = amount * self.rate * self.loans.repayment.map("linear".__eq__)
        return self._is_within(low, high) | self._is_within(low - interest, high - interest)

    def misreadings(self) -> list[tuple[Any, str]]:
        """Return the rows whose instalments each misreading would explain, and that in words."""
        sheet, loans = self.sheet, self.loans

        def gives(figure: Floats) -> Any:
            return self._is_within(figure, figure, _TELLING_SHARE)

        at_others = [
            gives(loans.balance * level_payment(loans.rate / each, self.months * each / 12))
            | gives(self.expected * loans.frequency / each)
            for each in _FREQUENCIES
        ]
        has_unit = "term_months" not in sheet or bool(sheet.unit("term_months"))
        has_unit = has_unit or "month" in column_name(sheet.heading("term_months"))
        in_years = (loans.term_months <= _MOST_YEARS) & self._fits(loans.balance, 12 * self.months)
        has_escrow = any(_ESCROW.search(column_name(heading)) for heading in sheet.headings)
        may_hold_more = not _WITHOUT_ESCROW.search(column_name(sheet.heading("payment")))
        is_more = self.stated > self.expected
        return [
            (np.any(at_others, axis=0), "but it fits another frequency of payments"),
            (in_years & (not has_unit), "but it fits a term in years"),
            (
                ~self._is_within(loans.balance * self.rate, np.array(np.inf)),
                "and it does not even cover the interest",
            ),
            (
                is_more & (self._knows_first | (has_escrow and may_hold_more)),
                "so it may include taxes, insurance or fees",
            ),
            (self.stated > loans.balance + self.expected, "and it is more than the balance"),
        ]

    def refuse(self, bad: Bools, reason: str, may_insist: bool = True) -> None:
        """Report instalments that cannot be taken as they stand."""
        sheet = self.sheet
        insist = f', or --map "payment={sheet.heading("payment")}" to price it' * may_insist

        def problem(row: int) -> str:
            return (
                f'"{sheet["payment"][row].as_py():.60}" is not the instalment of '
                f"{self.expected[row]:,.2f} that the balance, rate and term give, {reason}. Check "
                f"them, or use {sheet.ignoring('payment')} to value the loan by its term{insist}."
            )

        sheet.refuse(bad, "payment", problem)

    def note_effects(self, rows: Bools) -> None:
        """Say what the instalments of these rows do that their terms alone would not."""
        sheet, loans = self.sheet, self.loans
        is_early = payments_needed(loans.balance, self.stated, self.rate) < np.inf
        is_early &= left_at_maturity(loans, self.stated, self.date) < 0
        is_known = np.isfinite(self.months)
        effects = {
            "leaves part of some balances unpaid, which is then due at maturity": is_known
            & ~is_early,
            "repays some loans early, if it is all principal and interest": is_early,
            "is priced, but cannot be checked without a date": ~is_known,
        }
        for effect, applies in effects.items():
            if (rows & applies).any():
                sheet.note(
                    f'"{sheet.heading("payment")}" {effect}. To value the loans by their terms '
                    f"instead, use {sheet.ignoring('payment')}."
                )
