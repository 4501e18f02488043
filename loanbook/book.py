"""Many contracts held as columns, and the rules that make them valid on any valuation date."""

from collections.abc import Callable, Iterator, Mapping, Set
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from loanbook import columns
from loanbook.columns import Categories, Place, derive
from loanbook.defaults import DefaultRate, as_advances, as_default_rate
from loanbook.exercise import NONE, Exercise, as_exercise
from loanbook.instalments import payments_needed, period_rate
from loanbook.penalty import Penalty, as_penalty
from loanbook.rate_terms import (
    RESET_NUMBERS,
    RESET_RATES,
    RateSteps,
    as_index,
    as_rate_steps,
)
from loanbook.schedule import Schedule
from termstructure.arrays import Bools, Dates, Floats, Ints
from termstructure.compounding import CONTINUOUS, SIMPLE, periods_per_year
from termstructure.dates import parse_day_count
from termstructure.errors import (
    InputError,
    RowErrors,
    check_number,
    choose,
    gather,
    not_a_decimal,
    suggestion,
)
from termstructure.units import MAX_YEARS

_UNSET = float("nan")

NUMBER_COLUMNS = {
    "balance": _UNSET,
    "rate": _UNSET,
    "term_months": _UNSET,
    "frequency": 12.0,
    "age_months": _UNSET,
    "amortization_months": _UNSET,
    "interest_only_months": 0.0,
    "lockout_months": 0.0,
    "original_balance": _UNSET,
    "refinancing_cost": 0.0,
    "spread": 0.0,
    "market_price": _UNSET,
    "servicing": 0.0,
    "delay_days": 0.0,
    "payment": _UNSET,
    "severity": _UNSET,
    "recovery_months": _UNSET,
    **RESET_NUMBERS,
    "notice_months": 0.0,
    "allowance": 0.0,
}
DATE_COLUMNS = ("maturity_date", "origination_date", "first_payment_date")


def _one_of(*names: str) -> Callable[[Any], str]:
    """Return a parser for a closed list of names, of which the first is the default."""
    choices = {name: name for name in names}
    return lambda entry: names[0] if entry is None else choose("", entry, choices)


def _compounding(entry: Any) -> float:
    periods = 0.0 if entry is None else periods_per_year(entry)
    if entry is not None and periods in (CONTINUOUS, SIMPLE):
        raise InputError(f'"{entry}" is not a period. Write annual, semiannual or monthly.')
    return periods


def _yes_or_no(entry: Any) -> bool:
    if entry is None or entry in (True, False):
        return entry is None or bool(entry)
    return choose("", entry, {"yes": True, "no": False})


def _schedule(entry: Any) -> Schedule | None:
    if entry is None or isinstance(entry, Schedule):
        return entry
    raise InputError(f"{entry!r} is not a Schedule. Build one with Schedule(times=…, principal=…).")


CATEGORY_COLUMNS: dict[str, Callable[[Any], Any]] = {
    "repayment": _one_of("annuity", "linear", "bullet"),
    "side": _one_of("asset", "liability"),
    "day_count": lambda entry: parse_day_count(entry or "30/360"),
    "compounding": _compounding,
    "exercise": as_exercise,
    "penalty": as_penalty,
    "schedule": _schedule,
    "default_rate": as_default_rate,
    "advances": as_advances,
    "background_penalty": _yes_or_no,
    "index": as_index,
    "rate_steps": as_rate_steps,
    "option_holder": _one_of("customer", "bank"),
}
COLUMNS = ("id", *NUMBER_COLUMNS, *DATE_COLUMNS, *CATEGORY_COLUMNS)


class Book:
    """An immutable table of loans, with no Python object per loan.

    Each keyword is a field of `Loan`, with the same meaning and unit, and takes one value for all
    loans or one for each. None or NaN in a column asks for the default.

    The columns are attributes. A number that was left out and has no default reads as NaN.

    Example:
        >>> book = Book(balance=[250_000, 90_000], rate=[0.055, 0.04], term_months=360)
        >>> book.take(book.rate < 0.05).balance
        array([90000.])
    """

    balance: Floats
    rate: Floats
    term_months: Floats
    frequency: Floats
    age_months: Floats
    amortization_months: Floats
    interest_only_months: Floats
    lockout_months: Floats
    original_balance: Floats
    refinancing_cost: Floats
    spread: Floats
    market_price: Floats
    servicing: Floats
    delay_days: Floats
    reset_months: Floats
    next_reset_months: Floats
    margin: Floats
    pass_through: Floats
    rate_floor: Floats
    rate_cap: Floats
    first_cap: Floats
    periodic_cap: Floats
    notice_months: Floats
    allowance: Floats
    payment: Floats
    severity: Floats
    recovery_months: Floats
    first_payment_date: Dates
    maturity_date: Dates
    origination_date: Dates
    repayment: Categories[str]
    side: Categories[str]
    day_count: Categories[str]
    compounding: Categories[float]
    exercise: Categories[Exercise]
    penalty: Categories[Penalty]
    schedule: Categories[Schedule | None]
    background_penalty: Categories[bool]
    index: Categories[str | float | None]
    rate_steps: Categories[RateSteps | None]
    option_holder: Categories[str]
    default_rate: Categories[DefaultRate | None]
    advances: Categories[bool | None]
    elapsed: float = 0.0
    _ids: Any
    _rows: Ints
    _place: Place | None

    def __init__(self, *, _place: Place | None = None, **given: Any) -> None:
        for name in given.keys() - set(COLUMNS):
            raise InputError(
                f"a loan has no such field.{suggestion(name, COLUMNS)} "
                f"The fields are {', '.join(COLUMNS)}.",
                field=name,
            )
        for name, column in given.items():
            if isinstance(column, Iterator | Set):
                raise InputError(f"a {type(column).__name__} has no rows. Give a list.", field=name)
        if isinstance(given.get("rate_steps"), Mapping):
            given["rate_steps"] = as_rate_steps(given["rate_steps"])
        count = _count_rows(given)
        state = vars(self)
        state.update(_ids=_ids(given.get("id"), count), _rows=np.arange(count), _place=_place)
        for name, default in NUMBER_COLUMNS.items():
            state[name] = columns.numbers(self.place, name, given.get(name), count, default)
        for name in DATE_COLUMNS:
            state[name] = columns.dates(self.place, name, given.get(name), count)
        errors: list[RowErrors] = []
        for name, parse in CATEGORY_COLUMNS.items():
            with gather(errors):
                state[name] = columns.categories(self.place, name, given.get(name), count, parse)
        if not errors and derive(np.isfinite, self.payment).any():
            state["term_months"] = _with_implied_terms(self)
        if {"schedule", "index", "rate_steps"} <= state.keys():  # the rules read these
            with gather(errors):
                check_book(self)
        RowErrors.raise_any(errors)

    def __len__(self) -> int:
        return len(self._rows)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Book does not change. Use book.replace({name}=…) for a copy.")

    def __repr__(self) -> str:
        return f"<Book of {len(self):,} loans, balance {self.balance.sum():,.2f}>"

    @cached_property
    def id(self) -> "pd.Index[str]":
        """The loans' ids as text. A loan without one has its row's number, from 1."""
        ids = self._ids
        if ids is None or ids.hasnans:
            numbers = pd.Index(
                pd.arrays.ArrowStringArray(pa.array(self._rows + 1).cast(pa.string()))
            )
            ids = numbers if ids is None else ids.where(ids.notna(), numbers)
        named: pd.Index[str] = ids.rename("id")
        return named

    @property
    def sign(self) -> Floats:
        """1 for an asset and −1 for a liability."""
        return np.asarray(self.side.map(lambda side: 1.0 if side == "asset" else -1.0))

    @property
    def holder(self) -> Floats:
        """1 where the customer holds the option, and −1 where the bank does."""
        return np.asarray(self.option_holder.map(lambda holder: -1.0 if holder == "bank" else 1.0))

    @property
    def has_policy(self) -> Bools:
        """Which loans have a right that is used as suits its holder under any prepayment model."""
        may_call = (self.holder < 0) & self.exercise.map(lambda exercise: exercise.style != NONE)
        return np.asarray(may_call | (self.allowance > 0))

    @property
    def is_floating(self) -> Bools:
        """Which loans' rates are reset by an index."""
        floats: Bools = derive(np.isfinite, self.reset_months)
        return floats

    @property
    def notional(self) -> Floats:
        """What engines count per unit of: the balance, or else all that a schedule will lend."""
        advances = self.schedule.map(lambda schedule: schedule.advances if schedule else 0.0)
        return (
            np.where(self.balance > 0, self.balance, advances) if advances.any() else self.balance
        )

    @property
    def is_undrawn(self) -> Bools:
        """Which loans have no balance yet. Their price is 100 plus their value per 100 notional."""
        return self.notional > self.balance

    @property
    def period_rate(self) -> Floats:
        """The interest for a period of average length, per unit of balance."""
        year = self.day_count.map(lambda basis: 365.25 / 360 if basis == "ACT/360" else 1.0)
        return np.asarray(
            period_rate(self.rate, self.compounding.map(float), self.frequency) * year
        )

    @property
    def may_default(self) -> Bools:
        """Which loans have a rate of default."""
        return np.asarray(self.default_rate.map(bool))

    def take(self, rows: ArrayLike) -> Self:
        """Return the loans at these positions, or where this mask is true."""
        chosen = np.atleast_1d(
            np.arange(len(self))[np.asarray(rows) if np.size(rows) else slice(0)]
        )
        if not len(chosen):
            raise InputError("no loan is selected. A book needs at least one.", field="rows")
        copy = object.__new__(type(self))
        for name, column in vars(self).copy().items():  # another thread may cache `id` meanwhile
            shared = column is None or name in ("_place", "elapsed")
            vars(copy)[name] = column if shared else columns.take(column, chosen)
        return copy

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some columns changed, as in `book.replace(exercise="none")`."""
        kept = {name: getattr(self, name) for name in COLUMNS if name != "id"}
        kept["compounding"] = Categories(
            self.compounding.codes, tuple(value or None for value in self.compounding.values)
        )
        place = None if self._place is None else partial(_place_of, self._place, self._rows)
        return type(self)(_place=place, **{"id": self.id, **kept, **changes}).aged(self.elapsed)

    def with_checked(self, **columns: Any) -> Self:
        """Return a copy with columns that are already parsed and valid, which costs nothing."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **columns)
        return copy

    def aged(self, years: float) -> Self:
        """Return the book as it will stand after `years`, if nobody exercises meanwhile.

        The columns stay as they are, and `elapsed` records the time. An engine reads the curve's
        tenors from that later day, still takes its date for today, and counts the payments made
        meanwhile as cash in the value. An exercise date that has passed may be used on that day.
        """
        return self.with_checked(elapsed=self.elapsed + check_number("years", years, minimum=0))

    def place(self, row: int, field: str) -> str:
        """Name a cell for a message: by file and line if the book was read from one."""
        if self._place is not None:
            return _place_of(self._place, self._rows, row, field)
        return f'loan "{self.id[row]}", {field}'

    def refuse(self, bad: Bools, field: str, problem: Callable[[int], str]) -> None:
        """Raise an `InputError` that names the first loan where `bad` is true, if there is one."""
        columns.refuse(self.place, bad, field, problem)


def _place_of(place: Place, rows: Ints, row: int, field: str) -> str:
    return place(int(rows[row]), field)


def _with_implied_terms(book: Book) -> Floats:
    """Return the terms, where a loan that has only an instalment runs until that has repaid it."""
    is_open = np.isfinite(book.payment) & np.isnan(book.term_months) & np.isnat(book.maturity_date)
    is_open &= ~book.schedule.map(bool)
    with np.errstate(all="ignore"):  # the rates and frequencies are still to be checked
        count = payments_needed(book.balance, book.payment, book.period_rate)
        count += np.ceil(book.interest_only_months * book.frequency / 12 - 1e-9)
        months = count * 12 / book.frequency
    book.refuse(
        is_open & (book.payment > 0) & (np.abs(book.rate) < 1) & (months > MAX_MONTHS),
        "payment",
        lambda row: (
            f"{book.payment[row]:,.2f} does not repay the balance within {MAX_YEARS} years. "
            "Check it, or give the term_months after which the rest is due."
        ),
    )
    return np.where(is_open & (months <= MAX_MONTHS), months, book.term_months)


def _count_rows(given: dict[str, Any]) -> int:
    lengths = {
        name: len(value.codes if isinstance(value, Categories) else value)
        for name, value in given.items()
        if columns.is_column(value)
    }
    count = max(lengths.values(), default=1)
    for name, length in lengths.items():
        if length != count or not count:
            raise InputError(
                f"there are {length} entries for {count} loans. "
                "Give one for each loan or a single value for all, and at least one loan.",
                field=name,
            )
    return count


def _ids(given: Any, count: int) -> Any:
    if given is None:
        return None
    return pd.Index(given if columns.is_column(given) else [given] * count, dtype="string[pyarrow]")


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
    "recovery_months": _MONTHS,
    "severity": (0, 1, "Give the share of the balance that is lost, such as 0.35 for 35%."),
    "refinancing_cost": (0, 1, "Give a share of the balance, zero or more."),
    "servicing": (0, 1, "Give a yearly rate, zero or more."),
    "market_price": (2, 1000, "Give a positive clean price per 100 of balance, such as 98.5."),
    "delay_days": (0, 360, "Give 0 to 360 days."),
    "reset_months": (0.01, MAX_MONTHS, f"Give over 0 and up to {MAX_MONTHS:,} months."),
    "next_reset_months": _MONTHS,
    "notice_months": _MONTHS,
    "allowance": (0, 1, "Give a share of the original balance, such as 0.1 for 10%."),
    "pass_through": (-2, 2, "Give a share such as 0.2, or write it with %."),
    **dict.fromkeys(("first_cap", "periodic_cap"), (0, 1, "Give a move of zero or more.")),
}


_Rule: TypeAlias = tuple[Bools, str, Callable[[int], str]]
"""The rows that break a rule, the field to blame, and the problem in words."""


def check_book(book: Book) -> None:
    """Raise an `InputError` that names the first fault found, and can list all the others."""
    errors: list[RowErrors] = []
    for rule in (
        *_field_rules(book),
        *_term_rules(book),
        *_instalment_rules(book),
        *_reset_rules(book),
    ):
        with gather(errors):
            book.refuse(*rule)
    RowErrors.raise_any(errors)


def _field_rules(book: Book) -> Iterator[_Rule]:
    for field in ("balance", "rate"):
        yield _rule(book, field, np.isnan, lambda _: "this is missing. Every loan needs one.")
    for field in (*RATE_COLUMNS, *RESET_RATES):
        yield _rule(book, field, lambda values: np.abs(values) >= 1, not_a_decimal)
    for field, (low, high, way_out) in _RANGES.items():
        yield _range_rule(book, field, low, high, way_out)
    for field in ("frequency", "age_months"):
        yield _rule(book, field, _is_fraction, lambda value: f"{value:g} is not a whole number.")


def _rule(book: Book, field: str, is_bad: Any, problem: Callable[[float], str]) -> _Rule:
    values = getattr(book, field)
    return derive(is_bad, values), field, lambda row: problem(values[row])


def _range_rule(book: Book, field: str, low: float, high: float, way_out: str) -> _Rule:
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


def _term_rules(book: Book) -> Iterator[_Rule]:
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


def _reset_rules(book: Book) -> Iterator[_Rule]:
    stated = {name: derive(np.isfinite, getattr(book, name)) for name in RESET_NUMBERS}
    stated["index"] = book.index.map(bool)
    del stated["pass_through"], stated["reset_months"]
    yield (
        derive(
            lambda floats, *given: ~floats & np.any(given, 0), book.is_floating, *stated.values()
        ),
        "reset_months",
        lambda row: (
            f"this is missing, and {next(name for name in stated if stated[name][row])} needs it. "
            "Give the months between resets."
        ),
    )
    yield (
        derive(np.greater, book.rate_floor, book.rate_cap),
        "rate_cap",
        lambda row: (
            f"{book.rate_cap[row]:.3%} is under the floor of {book.rate_floor[row]:.3%}. "
            "Give the highest level of the rate, not its distance from the first rate."
        ),
    )
    changes = derive(np.logical_or, book.is_floating, book.rate_steps.map(bool))
    if changes.any():
        is_set = book.schedule.map(lambda each: bool(each and (each.payments or each.rates)))
        yield (
            changes & (is_set | (book.schedule.map(bool) & book.compounding.map(bool))),
            "schedule",
            lambda _: (
                "a rate that changes needs a schedule of principal alone, with no rates or "
                "compounding."
            ),
        )


def _instalment_rules(book: Book) -> Iterator[_Rule]:
    has_payment, has_schedule = derive(np.isfinite, book.payment), book.schedule.map(bool)
    yield (
        derive(
            lambda first, listed: np.isfinite(first) & listed, book.first_payment_date, has_schedule
        ),
        "first_payment_date",
        lambda _: "the schedule has its own dates. Leave one of them out.",
    )
    if not has_payment.any() or "repayment" not in vars(book):
        return
    yield _rule(book, "payment", lambda x: x <= 0, lambda x: f"{x:g} is not a positive amount.")
    yield (
        has_payment & (has_schedule | np.isfinite(book.amortization_months)),
        "payment",
        lambda _: (
            "the instalment is given twice. Keep one of payment, amortization_months and schedule."
        ),
    )
    yield (
        has_payment & ~has_schedule & ~book.repayment.map("annuity".__eq__),
        "payment",
        lambda row: f"a {book.repayment[row]} loan has no level instalment. Leave it out.",
    )


class UnexplainedPrices(RowErrors):
    """Some loans have no OAS."""

    rows: Ints

    def cleared(self, book: Book) -> Book:
        """Return the book that was being valued, without those loans' market prices."""
        is_bad = np.isin(book._rows, self.rows)
        return book.replace(market_price=np.where(is_bad, np.nan, book.market_price))


def refuse_prices(book: Book, bad: Bools, problem: Callable[[int], str]) -> None:
    """Raise `UnexplainedPrices` for the loans where `bad` is true, if there are any."""
    try:
        book.refuse(bad, "market_price", problem)
    except RowErrors as refusal:
        error = UnexplainedPrices.of(refusal, refusal.faults)
        error.rows = book._rows[bad]
        raise error from None
