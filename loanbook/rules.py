"""What makes a book valid, whatever the valuation date."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from loanbook.columns import derive
from termstructure.arrays import Bools, Floats
from termstructure.errors import RowErrors, gather, not_a_decimal
from termstructure.units import MAX_YEARS

if TYPE_CHECKING:
    from loanbook.book import Book

MAX_MONTHS = 12 * MAX_YEARS
RATE_COLUMNS = ("rate", "spread", "refinancing_cost", "servicing")

_MONTHS = (0, MAX_MONTHS, f"Give 0 to {MAX_MONTHS:,} months, which is the limit.")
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


_Rule: TypeAlias = tuple[Bools, str, Callable[[int], str]]
"""The rows that break a rule, the field to blame, and the problem in words."""


def check_book(book: "Book") -> None:
    """Raise an `InputError` that names the first fault found, and can list all the others."""
    errors: list[RowErrors] = []
    for rule in (*_field_rules(book), *_term_rules(book)):
        with gather(errors):
            book.refuse(*rule)
    RowErrors.raise_any(errors)


def _field_rules(book: "Book") -> Iterator[_Rule]:
    for field in ("balance", "rate"):
        yield _rule(book, field, np.isnan, lambda _: "this is missing. Every loan needs one.")
    for field in RATE_COLUMNS:
        yield _rule(book, field, lambda values: np.abs(values) >= 1, not_a_decimal)
    for field, (low, high, way_out) in _RANGES.items():
        yield _range_rule(book, field, low, high, way_out)
    for field in ("frequency", "age_months"):
        yield _rule(book, field, _is_fraction, lambda value: f"{value:g} is not a whole number.")


def _rule(book: "Book", field: str, is_bad: Any, problem: Callable[[float], str]) -> _Rule:
    values = getattr(book, field)
    return derive(is_bad, values), field, lambda row: problem(values[row])


def _range_rule(book: "Book", field: str, low: float, high: float, way_out: str) -> _Rule:
    return _rule(
        book,
        field,
        lambda values: (values < low) | (values > high),
        lambda value: f"{value:g} is out of range. {way_out}",
    )


def _is_fraction(values: Floats) -> Any:
    return np.abs(values - np.rint(values)) > 1e-9


def _is_between_payments(term: Floats, frequency: Floats) -> Any:
    is_valid = (frequency >= 1) & (frequency <= 365) & ~_is_fraction(frequency)
    return is_valid & _is_fraction(np.clip(term, 0, MAX_MONTHS) * np.clip(frequency, 1, 365) / 12)


def _term_rules(book: "Book") -> Iterator[_Rule]:
    has_term = derive(np.isfinite, book.term_months)
    has_date = derive(np.isfinite, book.maturity_date)
    has_schedule = book.schedule.map(lambda schedule: schedule is not None)
    given = derive(lambda a, b, c: a.astype(np.int8) + b + c, has_term, has_date, has_schedule)
    yield (
        given == 0,
        "term_months",
        lambda _: "this is missing. Give term_months, maturity_date or a schedule.",
    )
    yield (
        given > 1,
        "term_months",
        lambda _: "the term is given twice. Keep one of term_months, maturity_date and schedule.",
    )
    yield (
        derive(_is_between_payments, book.term_months, book.frequency),
        "term_months",
        lambda row: (
            f"{book.term_months[row]:g} months is not a whole number of payments at "
            f"{book.frequency[row]:g} a year. For a loan between payments, give maturity_date."
        ),
    )
