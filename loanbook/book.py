"""Many contracts, held as columns."""

from collections.abc import Callable, Iterator, Set
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from loanbook import columns
from loanbook.columns import Categories, Place
from loanbook.exercise import Exercise, as_exercise
from loanbook.penalty import Penalty, as_penalty
from loanbook.rules import check_book
from loanbook.schedule import Schedule
from termstructure.arrays import Bools, Dates, Floats, Ints
from termstructure.compounding import CONTINUOUS, SIMPLE, periods_per_year
from termstructure.dates import parse_day_count
from termstructure.errors import InputError, RowErrors, check_number, choose, gather, suggestion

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
}
DATE_COLUMNS = ("maturity_date", "origination_date")


def _one_of(*names: str) -> Callable[[Any], str]:
    """A parser for a closed list of names, of which the first is the default."""
    choices = {name: name for name in names}
    return lambda entry: names[0] if entry is None else choose("", entry, choices)


def _compounding(entry: Any) -> float:
    periods = 0.0 if entry is None else periods_per_year(entry)
    if entry is not None and periods in (CONTINUOUS, SIMPLE):
        raise InputError(f'"{entry}" is not a period. Write annual, semiannual or monthly.')
    return periods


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
}
COLUMNS = ("id", *NUMBER_COLUMNS, *DATE_COLUMNS, *CATEGORY_COLUMNS)


class Book:
    """An immutable table of loans, with no Python object per loan.

    Each keyword is a field of `Loan`, with the same meaning and unit, and takes one value for all
    loans or one for each. None or NaN in a column asks for the default.

    >>> len(Book(balance=[250_000, 90_000], rate=[0.055, 0.04], term_months=360))
    2

    The columns are attributes. A number that was left out and has no default reads as NaN.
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
    maturity_date: Dates
    origination_date: Dates
    repayment: Categories[str]
    side: Categories[str]
    day_count: Categories[str]
    compounding: Categories[float]
    exercise: Categories[Exercise]
    penalty: Categories[Penalty]
    schedule: Categories[Schedule | None]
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
        if "schedule" in state:  # the one category that the rules read
            with gather(errors):
                check_book(self)
        RowErrors.raise_any(errors)

    def __len__(self) -> int:
        return len(self._rows)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Book does not change. Use book.replace({name}=…) for a copy.")

    def __repr__(self) -> str:
        return f"<Book of {len(self):,} loans, balance {self.balance.sum():,.2f}>"

    @property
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

    def take(self, rows: ArrayLike) -> Self:
        """Return the loans at these positions, or where this mask is true."""
        chosen = np.atleast_1d(
            np.arange(len(self))[np.asarray(rows) if np.size(rows) else slice(0)]
        )
        if not len(chosen):
            raise InputError("no loan is selected. A book needs at least one.", field="rows")
        copy = object.__new__(type(self))
        for name, column in vars(self).items():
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

    def aged(self, years: float) -> Self:
        """Return the book as it will stand after `years`, if nobody exercises meanwhile.

        The columns stay as they are, and `elapsed` records the time. An engine reads the curve's
        tenors from that later day, still takes its date for today, and counts the payments made
        meanwhile as cash in the value. An exercise date that has passed may be used on that day.
        """
        copy = object.__new__(type(self))
        vars(copy).update(
            vars(self), elapsed=self.elapsed + check_number("years", years, minimum=0)
        )
        return copy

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
