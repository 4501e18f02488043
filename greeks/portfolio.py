"""Positions as weighted loans and cash, which is how every measure of risk sees them.

A loan tape, a list of hedge instruments and a banking book all become a `Portfolio`. Its loans are
held in a few books, so that an engine values them together, and their figures are then added up by
position.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, Unpack

import numpy as np

from greeks.exposure import Exposure, measure, measure_on_curve
from greeks.instruments import Instrument, Legs, check_instrument
from greeks.key_rates import KeyRates, Keys
from greeks.pricer import check_hedgeable, choose_pricer, for_instruments, has_option
from lattice.pricing import Options
from loanbook import Book, Loan, Speed, Valuation
from loanbook.loan import as_book
from loanbook.pricer import Engine, Pricer
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.errors import check_list, located


@dataclass(frozen=True, eq=False)
class WeightedLoans:
    """Loans whose values, times their weights, add to those of positions.

    Attributes:
        book: The loans.
        rows: The position to which each belongs.
        weight: The multiple of each that the bank holds.
        prepays: Whether background prepayment applies. It does not to traded instruments.
        is_whole: Whether they count in full even if the engine values a strip, as instruments do.
    """

    book: Book
    rows: Ints
    weight: Floats
    prepays: bool
    is_whole: bool = False

    @property
    def has_option(self) -> Bools:
        """Which loans the customer may end early."""
        return has_option(self.book)

    def take(self, loans: Ints | Bools) -> Self:
        """Return the loans at these places, or where this mask is true."""
        return replace(
            self, book=self.book.take(loans), rows=self.rows[loans], weight=self.weight[loans]
        )

    def engine(self, pricer: Engine) -> Engine:
        """Return the engine as it applies to these loans."""
        if not self.prepays:
            return for_instruments(pricer)
        return pricer.configured(strip=None, servicing_cost=0.0) if self.is_whole else pricer

    def value(self, curve: Curve, model: ShortRateModel, pricer: Engine) -> Valuation[Floats]:
        """Return each loan's value in money, before its weight."""
        return self.engine(pricer).value(self.book, curve, model)

    def by_position(self, amounts: Floats, count: int) -> Floats:
        """Weigh amounts whose last axis is the loan, and add them up for `count` positions."""
        weighted = (amounts * self.weight).reshape(-1, len(self.rows))
        sums = [np.bincount(self.rows, row, count) for row in weighted]
        return np.array(sums, np.float64).reshape(*amounts.shape[:-1], count)


def weighted_legs(
    holdings: Iterable[tuple[int, float, Legs]], count: int
) -> tuple[list[WeightedLoans], Floats]:
    """Gather instruments' legs into books.

    Args:
        holdings: Each instrument's position, its notional in money and its legs.
        count: The number of positions.

    Returns:
        The loans with background prepayment and those without, and by position the money that
        earns the short rate.
    """
    floating_notional = np.zeros(count)
    groups: dict[bool, list[tuple[int, float, Loan]]] = {True: [], False: []}
    for row, notional, legs in holdings:
        floating_notional[row] = notional * legs.cash
        groups[legs.mirrors_book] += [(row, notional * weight, loan) for weight, loan in legs.loans]
    parts = []
    for prepays, group in groups.items():
        if group:
            rows, weights, loans = zip(*group, strict=True)
            book = as_book(loans).replace(default_rate=0.0)  # whatever loan a leg mirrors
            parts.append(WeightedLoans(book, np.array(rows), np.array(weights), prepays, True))
    return parts, floating_notional


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Positions that can be valued on any curve. Amounts are money from the bank's side.

    Attributes:
        balance: Each position's size, against which a figure counts as negligible.
        parts: The loans, which an engine values with their options.
        cash: By position, money whose value no curve changes.
        floating: Values by position the cash flows that need only a curve and a background speed.
        notes: What was assumed in making the positions.
        is_tape: Whether the positions are just the loans of one book. The engine's own result is
            then passed on, with its prices, accrued interest, theta and sampling noise.

    Example:
        >>> from prepay import Bond, Curve, HullWhite, LatticePricer, Swap
        >>> curve = Curve.flat(0.04)
        >>> at_par = Portfolio.of_instruments([Bond("5Y"), Swap("5Y")], curve)
        >>> values = at_par.value(curve, HullWhite(0.01, 0.03), LatticePricer()).value
        >>> (values.round(9) + 0.0).tolist()
        [1.0, 0.0]
    """

    balance: Floats
    parts: tuple[WeightedLoans, ...]
    cash: Floats | float = 0.0
    floating: Callable[[Curve, Speed | None], Floats] | None = None
    notes: tuple[str, ...] = ()
    is_tape: bool = False

    @classmethod
    def of_loans(cls, book: Book) -> Self:
        """Return a position for each loan of a book."""
        loans = WeightedLoans(book, np.arange(len(book)), np.ones(len(book)), prepays=True)
        return cls(book.balance, (loans,), is_tape=True)

    @classmethod
    def of_instruments(cls, instruments: Sequence[Instrument], curve: Curve) -> Self:
        """Return 1 of notional of each instrument, with any open rate set on this curve."""
        holdings = []
        for row, each in enumerate(check_list("instruments", instruments)):
            instrument = check_instrument(each)
            with located(f"{instrument.name}, "):
                holdings.append((row, 1.0, instrument.legs(curve)))
        if not holdings:
            raise InputError("the list is empty. Give some, or leave it out.", field="instruments")
        parts, floating_notional = weighted_legs(holdings, len(holdings))
        return cls(np.ones(len(holdings)), tuple(parts), floating_notional)

    def __len__(self) -> int:
        return len(self.balance)

    def add_up(self, figure: Callable[[Engine, Book], Floats], pricer: Engine) -> Floats:
        """Return each position's sum of a figure by loan. Only `parts` count."""
        total = np.zeros(len(self))
        for part in self.parts:
            total += part.by_position(figure(part.engine(pricer), part.book), len(self))
        return total

    def curve_values(self, curve: Curve, pricer: Engine) -> Floats:
        """Return each position's value outside `parts`, which needs no model."""
        floating = self.floating(curve, pricer.speed) if self.floating else np.zeros(len(self))
        return floating + self.cash

    def value(self, curve: Curve, model: ShortRateModel, pricer: Engine) -> Valuation[Floats]:
        """Return each position's value if the curve jumped to this one today.

        Unless the positions are a tape, their ids are their numbers, and they have no price and no
        separate figure for the accrued interest in their value.
        """
        if self.is_tape:
            return self.parts[0].value(curve, model, pricer)
        totals, notes = np.tile(self.curve_values(curve, pricer), (2, 1)), self.notes
        for part in self.parts:
            loans = part.value(curve, model, pricer)
            totals += part.by_position(np.array([loans.value, loans.value_no_option]), len(self))
            notes += loans.notes
        (value, no_option), unknown = totals, np.broadcast_to(np.nan, len(self))
        return Valuation(
            id=range(len(self)),
            balance=self.balance,
            value_no_option=no_option,
            option_value=no_option - value,
            value=value,
            accrued=unknown,
            price=unknown,
            notes=tuple(dict.fromkeys(notes)),
        )

    def exposure(
        self,
        curve: Curve,
        model: ShortRateModel,
        pricer: Engine,
        *,
        bump: float,
        key_rates: KeyRates,
        vega_buckets: Keys = False,
        with_theta: bool = True,
    ) -> Exposure:
        """Return each position's sensitivities in money; the keywords are those of `greeks`.

        Unless the positions are a tape, theta and the sensitivity to the spread mean nothing.
        """
        expose = partial(
            measure,
            curve=curve,
            model=model,
            bump=bump,
            key_rates=key_rates,
            vega_buckets=vega_buckets,
            with_theta=with_theta and self.is_tape,
        )
        if self.is_tape:
            return expose(pricer, self.parts[0].book)
        total = measure_on_curve(
            partial(self.curve_values, pricer=pricer),
            self.balance,
            curve,
            bump=bump,
            key_rates=key_rates,
            vega_buckets=vega_buckets,
        )
        for part in self.parts:
            by_loan = expose(part.engine(pricer), part.book)
            total += by_loan.combined(partial(part.by_position, count=len(self)))
        return total


def instrument_values(
    instruments: Sequence[Instrument],
    curve: Curve,
    model: ShortRateModel,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Floats:
    """Value hedge instruments.

    Args:
        instruments: The instruments. Any rate that is left open is set at the money on `curve`.
        curve: Today's curve.
        model: The short-rate model, which is fitted to each curve.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        What 1 of notional of each is worth to its holder, with accrued interest.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(0.01, 0.03)
        >>> round(float(instrument_values([pp.Bond("5Y")], curve, model)[0]), 6)
        1.0
    """
    engine = choose_pricer(pricer, options, curve, model)
    portfolio = Portfolio.of_instruments(instruments, curve)
    check_hedgeable(engine, model)
    return portfolio.value(curve, model, engine).value
