"""Checks a tape against itself, where it gives more than is needed to value a loan.

Each check runs only if its columns are there. A row that contradicts itself is a bad row, and the
message names the column to ignore.
"""

import datetime as dt
from typing import Any

import numpy as np

from loanbook.book import Book
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.readers.originations import level_payment, months_between
from prepay.files.readers.unpriceable import has_exit_codes
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats

_SLACK_MONTHS = 2
"""Lenders count ages and terms from different days, such as closing or the first payment."""
_MOST_MONTHS_OLD = 12
_SLACK_SHARE, _SLACK_MONEY = 0.005, 1.0
_MOST_GROWTH = 1.1
"""Arrears and fees may be added to a loan, so that a little more is owed than was lent."""


def cross_check(sheet: Sheet, loans: Book, date: dt.date | None) -> None:
    """Report the rows whose columns contradict each other. `loans` was built from these rows."""
    today = np.datetime64(date, "D")
    if "balance" in sheet and "original_balance" in sheet:
        is_asset = loans.side.map("asset".__eq__) & ~loans.schedule.map(bool)
        lent = np.where(loans.original_balance > 0, loans.original_balance, np.nan)
        _contradict(
            sheet,
            is_asset & (loans.balance > _MOST_GROWTH * lent),
            "original_balance",
            "is less than the balance",
        )
    if sheet.table.header.layout or has_exit_codes(sheet):  # modified loans keep their first terms
        return
    if "age_months" in sheet and "origination_date" in sheet:
        ages = np.floor(months_between(loans.origination_date, today))
        _check_count(sheet, "age_months", "origination_date", ages, -1)
    if "term_months" in sheet and "maturity_date" in sheet:
        left = np.ceil(months_between(today, _dates(sheet, "maturity_date")))
        _check_count(sheet, "term_months", "maturity_date", left, 1)
    if not {"original_term_months", "payment", "first_payment_date"} & {*sheet.names}:
        return
    left = np.ceil(months_between(today, loans.maturity_date))
    left = np.where(np.isnan(loans.term_months), left, loans.term_months)
    ages = np.floor(months_between(loans.origination_date, today))
    ages = np.where(np.isnan(loans.age_months), ages, loans.age_months)
    whole = ages + left
    if "original_term_months" in sheet:
        whole = _check_original_term(sheet, loans, ages, left)
    if "first_payment_date" in sheet and "balance" in sheet:
        _check_first_payment(sheet, loans, date)
    if "payment" in sheet:
        _check_payment(sheet, loans, left, whole)


def _dates(sheet: Sheet, name: str) -> Any:
    return cells.dates(sheet, name, past=name != "maturity_date", monthly=True)


def _contradict(sheet: Sheet, bad: Bools, name: str, problem: str, spare: str = "") -> None:
    """Report cells that cannot be right, with the `spare` column that the loan can do without."""
    sheet.refuse(bad, name, f"{problem}. Mend one of them, or use {sheet.ignoring(spare or name)}.")


def _check_count(sheet: Sheet, name: str, dated: str, counted: Floats, sign: int) -> None:
    """Compare a count of months with the one that a date gives.

    A tape that was cut a while ago is out by the same months on every row, which is no fault.
    """
    stated = cells.numbers(sheet, name)
    lags = sign * (stated - counted)

    def usual_cut() -> tuple[float, bool]:
        first = next(sheet.table.blocks())
        with first.gathering(quietly=True):
            counts, days = cells.numbers(first, name), _dates(first, dated)
        # Each row's count and date together give the day on which the tape was cut.
        cuts = months_between(np.datetime64("1970-01-01"), days) - sign * counts
        if not (is_known := np.isfinite(cuts)).any():
            return np.nan, False
        cut = np.sort(cuts[is_known])[is_known.sum() // 2]
        agreeing = counts[np.abs(cuts - cut) <= _SLACK_MONTHS]
        return float(cut), len(np.unique(agreeing)) > 1 and 2 * len(agreeing) > is_known.sum()

    if not np.isfinite(lags).any():
        return
    cut, is_shared = sheet.table.settled(f"cut by {name}", usual_cut)
    cuts = months_between(np.datetime64("1970-01-01"), _dates(sheet, dated)) - sign * stated
    fits_cut = np.abs(cuts - cut) <= _SLACK_MONTHS
    is_stale = fits_cut & (is_shared | (np.abs(lags) <= _MOST_MONTHS_OLD))
    is_off = np.abs(lags) > _SLACK_MONTHS
    problem = f'does not agree with "{sheet.heading(dated)}" on the valuation date'
    _contradict(sheet, is_off & ~is_stale, name, problem)
    if (is_off & is_stale).any():
        sheet.note(
            f'"{sheet.heading(name)}" and "{sheet.heading(dated)}" show that the tape stands for '
            f"about {np.datetime64(round(cut), 'M')}, which is not the valuation month."
        )


def _check_original_term(sheet: Sheet, loans: Book, ages: Floats, left: Floats) -> Floats:
    """Compare the original term with the age and what is left, and return it."""
    name = "original_term_months"
    whole = cells.numbers(sheet, name)
    if rival := next((each for each in ("maturity_date", "term_months") if each in sheet), None):
        span = months_between(loans.origination_date, loans.maturity_date)
        excess = np.where(np.isnan(span), np.nan_to_num(ages) + left, span) - whole
        problem = f'is less than the age and the months that "{sheet.heading(rival)}" leaves'
        _contradict(sheet, (whole > 0) & (excess > _SLACK_MONTHS + 0.5), name, problem)
        if (np.isfinite(ages) & (excess < -_SLACK_MONTHS - 0.5)).any():
            sheet.note(
                f'by "{sheet.heading(rival)}", which is used, loans end sooner than their age and '
                f'"{sheet.heading(name)}" imply, as they do after a partial prepayment.'
            )
    return np.where(whole > 0, whole, ages + left)


def _check_first_payment(sheet: Sheet, loans: Book, date: dt.date | None) -> None:
    name, first = "first_payment_date", _dates(sheet, "first_payment_date")
    is_early = months_between(loans.origination_date, first) < -1
    _contradict(sheet, is_early, name, "is before the origination date")
    wait = months_between(np.datetime64(date, "D"), first)
    sheet.refuse(
        (wait > 12 / loans.frequency + 0.001) & ~loans.schedule.map(bool),
        name,
        "ends a long first period, which is not priced here. Remove the row, or use "
        f"{sheet.ignoring(name)} to value the loan as if it paid from now on.",
    )


def _check_payment(sheet: Sheet, loans: Book, left: Floats, whole: Floats) -> None:
    """Report the instalments that follow neither from today's terms nor from the first ones."""
    name, frequency, heading = "payment", loans.frequency, column_name(sheet.heading("payment"))
    stated = np.abs(cells.numbers(sheet, name))
    if "annual" in heading:
        stated = stated / frequency
    elif "month" in heading or "quarter" in heading:
        stated = stated * (12 if "month" in heading else 4) / frequency
    compounding = loans.compounding.map(float)
    compounding = np.where(compounding > 0, compounding, frequency)
    rate = (1 + loans.rate / compounding) ** (compounding / frequency) - 1
    rates = (
        rate,
        rate * loans.day_count.map(lambda basis: 365.25 / 360 if basis == "ACT/360" else 1),
    )
    is_linear, is_bullet = (loans.repayment.map(kind.__eq__) for kind in ("linear", "bullet"))
    holiday = loans.interest_only_months
    months = np.where(np.isnan(loans.amortization_months), left, loans.amortization_months)

    def instalment(amount: Floats, rate: Floats, months: Floats) -> Floats:
        count = np.maximum(months * frequency / 12, 1)
        share = np.where(is_linear, rate + 1 / count, level_payment(rate, count))
        return amount * np.where(is_bullet, rate, share)

    rounding = np.where(stated % 1 == 0, _SLACK_MONEY, 0.01)

    def is_within(low: Floats, high: Floats) -> Any:
        is_enough = stated >= low * (1 - _SLACK_SHARE) - rounding
        return is_enough & (stated <= high * (1 + _SLACK_SHARE) + rounding)

    def fits(amount: Floats, months: Floats) -> Any:
        low, high = (
            instalment(amount, rates[0], months + 1),
            instalment(amount, rates[1], months - 1),
        )
        interest = (
            amount * rate * is_linear
        )  # a linear loan's instalment may be its principal alone
        return is_within(low, high) | is_within(low - interest, high - interest)

    expected = np.where(holiday > 0, loans.balance * rate, instalment(loans.balance, rate, months))
    fits_today = fits(loans.balance, months - holiday)
    fits_today |= (holiday > 0) & (
        is_within(*(loans.balance * x for x in rates)) | fits(loans.balance, months)
    )
    fits_first = fits(loans.original_balance, whole + months - left)
    is_stated = (stated > 0) & (loans.balance > 0) & ~loans.schedule.map(bool)
    is_off = is_stated & np.isfinite(expected) & ~fits_today

    def problem(row: int) -> str:
        return (
            f'"{sheet[name][row].as_py():.60}" is not the instalment of {expected[row]:,.2f} that '
            "the balance, rate and term give, and no other is priced here. Check them, or use "
            f"{sheet.ignoring(name)} to value the loan by its term."
        )

    sheet.refuse(is_off & ~fits_first, name, problem)
    if (is_off & fits_first).any():
        sheet.note(
            f'"{sheet.heading(name)}" agrees with the first terms, but there are balances that are '
            "ahead of or behind their schedule. They are spread over the months that are left."
        )
    if (is_stated & np.isnan(months) & np.isfinite(loans.maturity_date)).any():
        sheet.note(f'"{sheet.heading(name)}" is not priced, and cannot be checked without a date.')
