"""How much of a seasoned loan's active class is left today."""

import datetime as dt

import numpy as np
import pandas as pd

from loanbook.behaviour.covariates import calendar_months, pool_factors
from loanbook.behaviour.s_curve import ORIGINATION, SCurve
from loanbook.book import Book
from loanbook.cohorts import split
from loanbook.projection import project
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError

_SEASONED = 12
"""From this age in months, a loan whose past is unknown gets a note."""

_WHOLE = 0.99
"""A factor above this is a single loan's, and says nothing of its past."""


def active_shares(
    model: SCurve, book: Book, date: dt.date | None, history: "pd.Series[float] | None"
) -> tuple[Floats, list[str]]:
    """Return the active class's share of each loan's balance today, and notes.

    With a history of mortgage rates each loan is taken through it from its origination. Otherwise
    its pool factor serves, if the model's `active` is the share at origination.
    """
    shares = np.full(len(book), model.active)
    has_ages = (book.age_months > 0) | np.isfinite(book.origination_date)
    if (history is None and model.active_at != ORIGINATION) or not has_ages.any():
        return shares, []
    age, principal = np.zeros((2, len(book)))
    has_factors = history is None and np.isfinite(book.original_balance).any()
    for cohort in split(book, date):
        age[cohort.rows] = cohort.terms.age + cohort.timetable.periods.months[0]
        if has_factors:
            first = project(cohort.performing, Curve.flat(0.0), payments=1).scheduled_principal[1]
            principal[cohort.rows] = first * (cohort.terms.payments > 1)
    if history is not None:
        return _after_history(model, book, age, date, history), []
    factors = pool_factors(book, age, principal)
    if (is_known := np.isfinite(factors)).any():
        shares[is_known] = model.active_given_factor(factors[is_known], age[is_known])
    if not (~(factors < _WHOLE) & (age >= _SEASONED)).any():
        return shares, []
    return shares, [
        "Seasoned loans without a pool factor are taken to be no more burnt out than new ones. "
        "Give past rates with --mortgage-history, or for a pool its original_balance."
    ]


def _after_history(
    model: SCurve, book: Book, age: Floats, date: dt.date | None, history: "pd.Series[float]"
) -> Floats:
    """Follow the active share through each past month, at the mortgage rate of the one before."""
    if date is None:
        raise InputError("it needs today's date. Give the curve one.", field="mortgage_history")
    months = np.floor(age + 1e-9) * (book.sign > 0)  # a depositor does not watch mortgage rates
    known, today = history.dropna(), pd.Period(date, "M")
    means = known.groupby(pd.DatetimeIndex(known.index).to_period("M")).mean()
    first, last = means.index[[0, -1]]
    book.refuse(
        (months > 0) & ((months > (today - first).n) | (last < today - 1)),
        "age_months",
        lambda row: (
            f"its burnout needs mortgage rates from {today - int(months[row])} to {today - 1}, and "
            f"the mortgage history runs from {first} to {last}. Give a longer one, or none."
        ),
    )
    rates = means.reindex(pd.period_range(first, today - 1)).ffill().to_numpy()
    shares = np.full(len(book), model.active)
    for back in range(int(months.max()) - 1, -1, -1):
        loans = np.flatnonzero(months > back)
        season = calendar_months(date, np.array(-back))
        rate = book.rate[loans]
        incentive = rate - rates[-1 - back]
        shares[loans] = model.active_after(
            months[loans] - back, season, rate, incentive, shares[loans]
        )
    return shares
