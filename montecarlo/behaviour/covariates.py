"""What a prepayment model is told about each loan."""

import datetime as dt

import numpy as np

from loanbook.behaviour.covariates import balance_years, calendar_months, pool_factors
from loanbook.book import Book
from montecarlo.behaviour.survival import LoanCovariates
from montecarlo.schedules import Schedules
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
    later = np.ascontiguousarray(balance_years(balance.T, months.T).T)
    cost = schedules.penalty_paid + book.refinancing_cost[:, None] * balance
    if cost.shape[1] > 1:
        cost[:, 0] = cost[:, 1] * np.nan_to_num(later[:, 0], posinf=0.0) / later[:, 1]
    passed = schedules.age - schedules.age[:, :1]
    return LoanCovariates(
        payments=schedules.payments,
        rate=np.array(book.rate),
        sign=schedules.sign,
        spread=np.where(schedules.sign > 0, loan_spread, deposit_spread),
        surviving=_surviving_today(book, schedules),
        position=in_steps(np.maximum(schedules.due - schedules.notice[:, None], 0.0)),
        age=np.round(schedules.age, 9),
        calendar_month=calendar_months(date, passed),
        months=np.round(months, 9) * schedules.is_open,
        cost=cost,
        per_year=1 / later,
        boundary=np.zeros_like(cost),
    )


def in_steps(years: Floats) -> Floats:
    """Return times in months, with those that are on a step exactly so."""
    return np.round(12 * years, 9)


def _surviving_today(book: Book, schedules: Schedules) -> Floats:
    """Return each loan's pool factor, or 1 if that is unknown."""
    if not np.isfinite(book.original_balance).any() or schedules.balance.shape[1] < 3:
        return np.ones(len(book))
    principal = np.where(schedules.payments > 1, schedules.scheduled_principal[:, 1], 0.0)
    return np.asarray(np.fmin(pool_factors(book, schedules.age[:, 0], principal), 1.0))
