"""What a hedge may trade: the instruments on offer, and those that are held and may be closed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from greeks.instruments import Instrument, Swap, Swaption, check_instrument, resolve_instrument
from greeks.positions import Position, is_same
from greeks.pricer import has_option
from loanbook import Book
from loanbook.cohorts import split
from termstructure import Curve
from termstructure.errors import check_list, check_number, check_rate, located


@dataclass(frozen=True)
class Candidate:
    """An instrument with the terms on which it may be traded.

    Attributes:
        instrument: What may be traded.
        lower: The least notional, in money; 0 forbids selling.
        upper: The greatest notional, in money.
        cost: The cost of trading, as a decimal of the notional: 0.0002 for 2 bp.
        name: A name in place of the instrument's own.

    Example:
        >>> Candidate(Swap("10Y"), lower=-5e6, upper=0, cost=0.0002).instrument.name
        'swap 10Y'
    """

    instrument: Instrument
    lower: float | None = field(default=None, kw_only=True)
    upper: float | None = field(default=None, kw_only=True)
    cost: float | None = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        lower = -math.inf if self.lower is None else check_number("lower", self.lower)
        if self.upper is not None:
            check_number("upper", self.upper, minimum=lower)
        check_rate("cost", self.cost or 0, minimum=0)


@dataclass(frozen=True)
class Line:
    """An instrument in a hedge. Amounts are money.

    Attributes:
        position: What is held of it before any trade, which may be nothing.
        instrument: What is left of it today.
        lower: The least notional after the trade.
        upper: The greatest.
        is_offered: Whether it is on offer. Otherwise it is only held, and may be reduced.
    """

    position: Position
    instrument: Instrument
    lower: float
    upper: float
    is_offered: bool

    def holding(self, notional: float, curve: Curve) -> Position:
        """Return the position after a trade, with any open rate set on this curve."""
        traded: Any = self.position.instrument
        if (resolved := resolve_instrument(self.instrument, curve)[0]) != self.instrument:
            left_open = [name for name, term in vars(traded).items() if term is None]
            traded = replace(traded, **{name: getattr(resolved, name) for name in left_open})
        day = self.position.trade_date or curve.date
        return replace(self.position, instrument=traded, notional=notional, trade_date=day)


def lines_of(
    offered: Iterable[Instrument | Candidate],
    held: Sequence[Position],
    curve: Curve,
    *,
    sells_options: bool,
) -> list[Line]:
    """Return a line for each instrument on offer, and then for each other that is held."""
    lines, others = [], [(position, position.on(curve)) for position in held]
    frozen: list[Instrument] = []
    for each in check_list("instruments", offered):
        candidate = each if isinstance(each, Candidate) else Candidate(each)
        instrument = check_instrument(candidate.instrument)
        matches = [is_same(instrument, left, curve) for _, left in others]
        notional = sum(x.notional for (x, _), same in zip(others, matches, strict=True) if same)
        others = [other for other, same in zip(others, matches, strict=True) if not same]
        lower = -math.inf if candidate.lower is None else candidate.lower
        upper = math.inf if candidate.upper is None else candidate.upper
        if candidate.lower is None and not sells_options and _is_option(instrument, curve):
            lower = min(0.0, notional, upper)
        # Earlier trades in the instrument use up its bounds. If they may have either sign, closing
        # one could break a bound, so they stay.
        if earlier := sum(x.notional for x, _ in others if x.offered_as == instrument):
            if lower and upper and np.isfinite([lower, upper]).any():
                frozen.append(instrument)
                lower, upper = lower - earlier, upper - earlier
            else:
                lower, upper = min(lower and lower - earlier, 0), max(upper and upper - earlier, 0)
        position = Position(
            instrument, notional, cost=candidate.cost, name=candidate.name, offered_as=instrument
        )
        lines.append(Line(position, instrument, lower, upper, is_offered=True))
    for position, left in others:
        least = position.notional if position.offered_as in frozen else 0.0
        lower, upper = sorted([least, position.notional])
        lines.append(Line(position, left, lower, upper, is_offered=False))
    return lines


def _is_option(instrument: Instrument, curve: Curve) -> bool:
    with located(f"{instrument.name}, "):
        return any(has_option(loan.book).any() for _, loan in instrument.legs(curve).loans)


def default_instruments(
    book: Book, curve: Curve, keys: Sequence[float], *, with_options: bool
) -> list[Instrument]:
    """Return par swaps at the keys that span the book, and swaptions into up to ten later years."""
    horizon = max(cohort.times[-1] for cohort in split(book, curve.date))
    spanning = keys[: int(np.searchsorted(keys, horizon - 1e-9)) + 1]
    swaps: list[Instrument] = [Swap(key) for key in spanning]
    return swaps + [
        Swaption(key, min(math.ceil(2 * (horizon - key) - 1e-9) / 2, 10.0))
        for key in spanning
        if with_options and key < horizon - 1e-6
    ]
