"""What makes a book valid, whatever the valuation date."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from loanbook.columns import derive
from termstructure.arrays import Floats
from termstructure.errors import not_a_decimal
from termstructure.units import MAX_YEARS

if TYPE_CHECKING:
    from loanbook.book import Book

MAX_MONTHS = 12 * MAX_YEARS
RATE_COLUMNS = ("rate", "spread", "refinancing_cost", "servicing")

_MONTHS = (0, MAX_MONTHS, f"Give 0 to {MAX_MONTHS:,} months.")
_RANGES = {
    "balance": (0, 1e18, "Give a positive amount; for a deposit, set side to liability."),
    "original_balance": (0, 1e18, "Give a positive amount."),
    "frequency": (1, 365, "Give 1 to 365 payments a year."),
    "term_months": _MONTHS,
    "age_months": _MONTHS,
    "amortization_months": _MONTHS,
    "interest_only_months": _MONTHS,
    "lockout_months": _MONTHS,
    "refinancing_cost": (0, 1, "Give a share of the balance, zero or more."),
    "servicing": (0, 1, "Give a yearly rate, zero or more."),
    "market_price": (2, 1000, "Give a positive clean price per 100 of balance, such as 98.5."),
    "delay_days": (0, 360, "Give 0 to 360 days."),
}


def check_book(book: "Book") -> None:
    """Raise an `InputError` that names the first fault found."""
    for field in ("balance", "rate"):
        _check(book, field, np.isnan, lambda _: "this is missing. Every loan needs one.")
    for field in RATE_COLUMNS:
        _check(book, field, lambda values: np.abs(values) >= 1, not_a_decimal)
    for field, (low, high, way_out) in _RANGES.items():
        _check_range(book, field, low, high, way_out)
    for field in ("frequency", "age_months"):
        _check(book, field, _is_fraction, lambda value: f"{value:g} is not a whole number.")
    _check_term(book)


def _check(book: "Book", field: str, is_bad: Any, problem: Callable[[float], str]) -> None:
    values = getattr(book, field)
    book.refuse(derive(is_bad, values), field, lambda row: problem(values[row]))


def _check_range(book: "Book", field: str, low: float, high: float, way_out: str) -> None:
    _check(
        book,
        field,
        lambda values: (values < low) | (values > high),
        lambda value: f"{value:g} is out of range. {way_out}",
    )


def _is_fraction(values: Floats) -> Any:
    return np.abs(values - np.rint(values)) > 1e-9


def _check_term(book: "Book") -> None:
    has_term = derive(np.isfinite, book.term_months)
    has_date = derive(np.isfinite, book.maturity_date)
    has_schedule = book.schedule.map(lambda schedule: schedule is not None)
    given = derive(lambda a, b, c: a.astype(np.int8) + b + c, has_term, has_date, has_schedule)
    book.refuse(
        given == 0,
        "term_months",
        lambda _: "this is missing. Give term_months, maturity_date or a schedule.",
    )
    book.refuse(
        given > 1,
        "term_months",
        lambda _: "the term is given twice. Keep one of term_months, maturity_date and schedule.",
    )
    book.refuse(
        derive(lambda term, each: _is_fraction(term * each / 12), book.term_months, book.frequency),
        "term_months",
        lambda row: (
            f"{book.term_months[row]:g} months is not a whole number of payments at "
            f"{book.frequency[row]:g} a year. For a loan between payments, give maturity_date."
        ),
    )
