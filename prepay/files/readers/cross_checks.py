"""Checks a tape against itself, where it gives more than is needed to value a loan.

Each check runs only if its columns are there. A row that contradicts itself is a bad row, and the
message names the column to ignore.
"""

import datetime as dt
from typing import Any

import numpy as np

from loanbook.book import Book
from prepay.files.parsing import cells
from prepay.files.readers.instalments import ages_of, months_left
from prepay.files.readers.originations import months_between
from prepay.files.readers.unpriceable import has_exit_codes
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats

_SLACK_MONTHS = 2
"""Lenders count ages and terms from different days, such as closing or the first payment."""
_MOST_MONTHS_OLD = 12
_MOST_ODD_MONTHS = 12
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
    if "original_term_months" in sheet:
        _check_original_term(sheet, loans, ages_of(loans, date), months_left(loans, date))
    if "first_payment_date" in sheet and "balance" in sheet:
        _check_first_payment(sheet, loans, ages_of(loans, date), date)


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


def _check_original_term(sheet: Sheet, loans: Book, ages: Floats, left: Floats) -> None:
    """Compare the original term with the age and what is left."""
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


def _check_first_payment(sheet: Sheet, loans: Book, ages: Floats, date: dt.date | None) -> None:
    name, first = "first_payment_date", _dates(sheet, "first_payment_date")
    is_early = months_between(loans.origination_date, first) < -1
    _contradict(sheet, is_early, name, "is before the origination date")
    wait, period = (
        months_between(np.datetime64(date, "D"), loans.first_payment_date),
        12 / loans.frequency,
    )
    is_long = (wait > 0) & (wait + np.nan_to_num(ages) > period + _MOST_ODD_MONTHS)
    heading = sheet.heading(name)
    doubt = (
        "puts off all interest for over a year. If only principal waits, use "
        f'--map "first_principal_date={heading}"'
    )
    if sheet.is_guess(name):
        sheet.refuse(is_long, name, f'{doubt}, and else --map "{name}={heading}".')
    elif is_long.any():
        sheet.note(f'"{heading}" {doubt}.')
    if ((wait > period) & np.isnat(loans.origination_date)).any():
        sheet.note(f'loans without an origination_date earn interest from today until "{heading}".')
