"""The hedge that is already on: its positions, and what is left of each on a later day."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from greeks.instruments import (
    AmortisingSwap,
    Bond,
    BondOption,
    Cap,
    Instrument,
    Swap,
    Swaption,
    resolve_instrument,
)
from termstructure import Curve, InputError
from termstructure.dates import DateLike, month_clock, parse_date
from termstructure.errors import check_list, check_number, check_rate
from termstructure.units import parse_tenor

_MOMENT = 1e-6
"""What has fewer years than this to run has ended."""


@dataclass(frozen=True)
class Position:
    """An instrument that is held.

    Attributes:
        instrument: Its terms as they were traded. A rate that is left open is today's at the money.
        notional: Money. A positive one has bought a bond or an option, or receives fixed.
        trade_date: The day from which its tenors count, by default the valuation date.
        cost: The cost of trading it, as a decimal of the notional.
        name: A name in place of the instrument's own.
        offered_as: The candidate's instrument from which it came, whose bounds it then uses up.

    Example:
        >>> held = Position(Swap("10Y", 0.04), -5e6, trade_date="2024-06-28")
        >>> held.on(Curve.flat(0.04, date="2025-06-28")).name
        'swap 9Y 4%'
    """

    instrument: Instrument
    notional: float
    trade_date: DateLike | None = field(default=None, kw_only=True)
    cost: float | None = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    offered_as: Instrument | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.instrument, Instrument):
            raise InputError(
                f'{self.instrument!r} is no instrument. Use one such as Swap("10Y").', field="held"
            )
        check_number("notional", self.notional)
        check_rate("cost", self.cost or 0, minimum=0)
        if self.trade_date is not None:
            vars(self)["trade_date"] = parse_date(self.trade_date, "trade_date")

    @property
    def label(self) -> str:
        """Its name, or else the instrument's."""
        return self.name or self.instrument.name

    def on(self, curve: Curve) -> Instrument:
        """Return what is left of the instrument on the curve's date."""
        if self.trade_date is None:
            return self.instrument
        traded = parse_date(self.trade_date)
        if curve.date is None or curve.date < traded:
            raise InputError(
                f"the {self.label} was traded on {traded}. Give a valuation date from then on.",
                field="held",
            )
        if (left := seasoned(self.instrument, years_between(traded, curve.date))) is None:
            raise InputError(
                f"the {self.label} of {traded} has ended by {curve.date}. Remove it, and if it was "
                "exercised list what it became.",
                field="held",
            )
        return left


@runtime_checkable
class HasPositions(Protocol):
    """A result that lists what it holds, as a `Hedge` does."""

    @property
    def positions(self) -> tuple[Position, ...]:
        """Those with a notional."""


Held: TypeAlias = (
    HasPositions | Mapping[Instrument, float] | Iterable[Position | tuple[Instrument, float]]
)
"""An earlier `Hedge`, notionals by instrument, or a list of positions or of such pairs."""


def as_positions(held: Held) -> list[Position]:
    """Return the positions that have a notional, however they were given."""
    if isinstance(held, HasPositions):
        return list(held.positions)
    positions = []
    for each in held.items() if isinstance(held, Mapping) else check_list("held", held):
        if not isinstance(each, Position) and not (isinstance(each, tuple) and len(each) == 2):
            raise InputError(
                f'{each!r} is no position. Give one such as (Swap("10Y", 0.04), -5e6), or use '
                "read_positions(…).",
                field="held",
            )
        positions.append(each if isinstance(each, Position) else Position(*each))
    return [position for position in positions if position.notional]


def open_term_notes(positions: Iterable[Position], curve: Curve) -> tuple[str, ...]:
    """Return a note if some of the positions leave their rate or strike open."""
    for position in positions:
        if resolve_instrument(position.instrument, curve)[0] != position.instrument:
            return (
                f"What is held without a rate or strike, such as the {position.label}, is taken to "
                "be at the money on the valuation date.",
            )
    return ()


def years_between(start: dt.date, end: dt.date) -> float:
    """Return the time between two dates, on the clock that ticks 1/12 of a year each month."""
    first, last = month_clock(np.array([start, end], "datetime64[D]"), start.day, "ACT/ACT")
    return float(last - first) / 12


def seasoned(instrument: Instrument, years: float) -> Instrument | None:
    """Return what is left of an instrument after some years, or None if it has ended or expired.

    A period that has begun counts only from then on, so the value is clean of accrued interest. An
    amortising instrument follows its loan as that stands, and a user's own kind stays as it is.
    """
    if not years or not isinstance(instrument, Bond | Swap | Cap | Swaption | BondOption):
        return instrument
    if isinstance(instrument, Swaption | BondOption):
        expiry = parse_tenor(instrument.expiry) - years
        return replace(instrument, expiry=expiry) if expiry > _MOMENT else None
    start = parse_tenor(getattr(instrument, "start", 0.0)) - years
    if not isinstance(instrument, Bond) and start > _MOMENT:
        return replace(instrument, start=start)
    left = parse_tenor(instrument.tenor) + start
    if left < _MOMENT + isinstance(instrument, Cap) / instrument.frequency:
        return None
    if isinstance(instrument, Bond):
        return replace(instrument, tenor=left)
    return replace(instrument, tenor=left, start=0.0)


def is_same(first: Instrument, second: Instrument, curve: Curve) -> bool:
    """Return whether two instruments are one contract, once open rates are set on this curve."""
    if type(first) is not type(second):
        return False
    (one, rate), (other, other_rate) = (resolve_instrument(x, curve) for x in (first, second))
    if rate is None or other_rate is None or isinstance(one, AmortisingSwap):
        return one == other
    terms = {(each.name, getattr(each, "frequency", None)) for each in (one, other)}
    return len(terms) == 1 and abs(rate - other_rate) < 1e-8
