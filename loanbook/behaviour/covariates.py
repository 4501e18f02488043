"""What a prepayment model is told about a loan, whichever engine asks."""

import calendar
import datetime as dt

import numpy as np

from loanbook.book import Book
from loanbook.cohorts import Cohort
from loanbook.exercise import LISTED
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Bools, Floats


def calendar_months(date: dt.date | None, months_ahead: Floats) -> Floats:
    """Return the month of the year, from 1 to 12, that many months after a date.

    Without a date it is mid-December, so that a first monthly payment falls in January.
    """
    today = 11.5
    if date is not None:
        today = date.month - 1 + (date.day - 0.5) / calendar.monthrange(date.year, date.month)[1]
    return np.asarray(np.floor(today + months_ahead) % 12 + 1)


def period_months(cohort: Cohort) -> Floats:
    """Return by payment the months of the period that it ends. Entry 0, for today, is 0."""
    periods = cohort.timetable.periods
    return np.diff(periods.months[1 : cohort.payments + 1], prepend=[periods.opening] * 2)


def may_prepay(cohort: Cohort) -> Bools:
    """Say at which payments the option is open.

    A listed date stands for the first payment from that day on.
    """
    timetable, times = cohort.timetable, cohort.times
    if timetable.style != LISTED or timetable.exercise_times is None:
        return np.full(len(times), timetable.has_option)
    firsts = np.searchsorted(times[1:], timetable.exercise_times - TIME_TOLERANCE) + 1
    return np.isin(np.arange(len(times)), firsts)


def balance_years(balance: Floats, months: Floats) -> Floats:
    """Return the balance to come after each payment, in years, from arrays of [payment, loan].

    That is the remaining average life times the balance. A cost of prepaying is divided by it to
    become a yearly rate, so it is infinite once nothing is left.
    """
    later = np.zeros_like(balance)
    later[:-1] = np.cumsum((balance[:-1] * months[1:] / 12)[::-1], axis=0)[::-1]
    return np.where(later > 0, later, np.inf)


def pool_factors(book: Book, age: Floats, next_principal: Floats) -> Floats:
    """Return the balance over what `original_balance` would have amortised to, or NaN without one.

    The schedule is run backward: the principal of an annuity shrinks by the period's rate, and that
    of any other loan is taken to have been the same as now.

    Args:
        book: The loans.
        age: Their ages in months.
        next_principal: What the next payment repays per unit of balance, or 0 if it is the last.
    """
    made = np.floor(age * book.frequency / 12 + 1e-9)
    rate = book.rate / book.frequency * book.repayment.map(lambda kind: kind == "annuity")
    safe = np.where(rate == 0, 1.0, rate)
    repaid = next_principal * np.where(rate == 0, made, -np.expm1(-made * np.log1p(safe)) / safe)
    original = np.where(book.original_balance > 0, book.original_balance, np.nan)
    return np.asarray(np.minimum(book.balance * (1 + repaid) / original, 1.0))
