"""What a prepayment model is told about each loan."""

import calendar
import datetime as dt

import numpy as np

from loanbook.book import Book
from montecarlo.behaviour.survival import LoanCovariates
from montecarlo.schedules import Schedules, earlier
from termstructure.arrays import Floats


def build_covariates(
    book: Book,
    schedules: Schedules,
    date: dt.date | None,
    loan_spread: float,
    deposit_spread: float,
) -> LoanCovariates:
    """Gather what a prepayment model is told. `book` holds the schedules' loans, in their order."""
    balance, months = schedules.balance, schedules.months
    # The balance to come, in years: the remaining average life times the balance now.
    later = np.cumsum((earlier(balance) * months / 12)[:, :0:-1], axis=1)[:, ::-1]
    later = np.pad(later, [(0, 0), (0, 1)])
    cost = schedules.penalty + book.refinancing_cost[:, None] * balance
    if cost.shape[1] > 1:
        cost[:, 0] = cost[:, 1] * later[:, 0] / np.where(later[:, 1] > 0, later[:, 1], np.inf)
    passed = schedules.age - schedules.age[:, :1]
    return LoanCovariates(
        payments=schedules.payments,
        rate=np.array(book.rate),
        sign=schedules.sign,
        spread=np.where(schedules.sign > 0, loan_spread, deposit_spread),
        surviving=_surviving_today(book, schedules),
        position=in_steps(schedules.due),
        age=np.round(schedules.age, 9),
        calendar_month=np.floor(_month_of_year(date) + passed) % 12 + 1,
        months=np.round(months, 9) * schedules.is_open,
        cost=cost,
        per_year=1 / np.where(later > 0, later, np.inf),
        boundary=np.zeros_like(cost),
    )


def in_steps(years: Floats) -> Floats:
    """Return times in months, with those that are on a step exactly so."""
    return np.round(12 * years, 9)


def _month_of_year(date: dt.date | None) -> float:
    """Place a date in its year, from 0 to 12.

    Without one it is mid-December, so that payment 1 falls in January.
    """
    if date is None:
        return 11.5
    return date.month - 1 + (date.day - 0.5) / calendar.monthrange(date.year, date.month)[1]


def _surviving_today(book: Book, schedules: Schedules) -> Floats:
    """Return the balance over what `original_balance` would have amortised to, or 1 if that is
    unknown.

    The schedule is run backward: the principal of an annuity shrinks by the period's rate, and that
    of any other loan is taken to have been the same as now.
    """
    if not np.isfinite(book.original_balance).any() or schedules.balance.shape[1] < 3:
        return np.ones(len(book))
    made = np.floor(schedules.age[:, 0] * book.frequency / 12 + 1e-9)
    principal = np.where(schedules.payments > 1, schedules.scheduled_principal[:, 1], 0.0)
    rate = book.rate / book.frequency * book.repayment.map(lambda kind: kind == "annuity")
    safe = np.where(rate == 0, 1.0, rate)
    repaid = principal * np.where(rate == 0, made, -np.expm1(-made * np.log1p(safe)) / safe)
    share = (
        book.balance
        * (1 + repaid)
        / np.where(book.original_balance > 0, book.original_balance, np.nan)
    )
    return np.asarray(np.fmin(share, 1.0))
