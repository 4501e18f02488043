"""Where each loan of a book stands in its schedule on the valuation date."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from loanbook.book import Book
from loanbook.columns import derive
from termstructure import dates
from termstructure.arrays import Dates, Floats, Ints
from termstructure.units import MAX_YEARS

DAYS_A_YEAR = 365.25
_WEEKLY = (13, 26, 52)


class Position(NamedTuple):
    """Where each loan stands in its schedule on the valuation date."""

    payments: Ints  # how many are left; 0 on the maturity date and for a user's schedule
    lead: Ints  # months or days to the next one, by the frequency; 0 without dates
    day: Ints  # the day of the month on which the loan's clock ticks; 0 without dates
    stub: Ints  # days since origination if that may lie in the present period, else −1


def locate(book: Book, date: dt.date | None) -> Position:
    """Count each loan's remaining payments."""
    for field in ("maturity_date", "origination_date"):
        _check_dates(book, field, date)
    term = derive(
        lambda months, frequency: np.rint(np.nan_to_num(months) * frequency / 12).astype(np.int64),
        book.term_months,
        book.frequency,
    )
    dated = np.isfinite(book.maturity_date)
    if not dated.any():
        zero = np.broadcast_to(0, len(book))
        return Position(term, zero, zero, np.broadcast_to(-1, len(book)))

    today = np.datetime64(date, "D")
    maturity = np.where(dated, book.maturity_date, today)
    day = dates.payment_day(maturity)
    stub = np.broadcast_to(-1, len(book))
    if (begun := np.isfinite(book.origination_date) & dated).any():
        # A loan made on the 30th that matures on 30 June pays on the 30th, not at month-end.
        origin = np.where(begun, book.origination_date, today)
        first_day = dates.payment_day(origin)
        day = np.where(
            begun & (day == 31) & (first_day >= dates.day_of_month(maturity)), first_day, day
        )
        elapsed = dates.days_between(origin, today)
        stub = np.where(begun & (elapsed < 372 / book.frequency), elapsed, -1)

    monthly = 12 % book.frequency == 0
    days_left = dates.days_between(today, maturity)
    months_left = dates.month_index(maturity) - dates.last_anniversary(today, np.arange(32))[day]
    left = np.where(monthly, months_left, days_left)
    period = np.where(monthly, 12 / book.frequency, period_days(book.frequency))
    payments = np.ceil(left / period - 1e-9)
    lead = np.where(payments > 0, np.rint(left - (payments - 1) * period), 0).astype(np.int64)
    payments = np.where(dated, payments, term).astype(np.int64)
    return Position(payments, lead, np.where(dated, day, 0), stub)


def period_days(frequency: Floats) -> Floats:
    """The days between payments, for a frequency that is not a whole number of months."""
    return np.where(np.isin(frequency, _WEEKLY), 364, DAYS_A_YEAR) / frequency


def _check_dates(book: Book, field: str, date: dt.date | None) -> None:
    column: Dates = getattr(book, field)
    if date is None:
        given = derive(np.isfinite, column)
        book.refuse(given, field, lambda row: needs_date(column[row]))
        return
    today = np.datetime64(date, "D")
    if field == "origination_date":
        rules = {"is after the valuation date {}. Value the loan from its start.": column > today}
    else:
        rules = {
            "is before the valuation date {}. Remove the loan, or value on an earlier date.": (
                column < today
            ),
            f"is over {MAX_YEARS} years after the valuation date {{}}. Check the year.": (
                column > today + round(MAX_YEARS * DAYS_A_YEAR)
            ),
        }
    for rule, bad in rules.items():
        book.refuse(bad, field, lambda row: f"{column[row]} {rule.format(date)}")  # noqa: B023


def needs_date(value: object) -> str:
    """Explain a date that cannot be placed."""
    return (
        f"{value} is a date, but there is no valuation date. "
        "Give the curve one, with --date YYYY-MM-DD or date=…"
    )
