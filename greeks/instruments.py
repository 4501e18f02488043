"""Hedge instruments, each per 1 of notional, and the loans and cash that they are made of.

Every instrument is a sum of loans and cash, so any pricer values it with the book's own model and
method. An option on a bond is a loan without its option less the same loan with it: the right to
call is a borrower's, and the right to put is a depositor's. One curve both projects and discounts,
so a floating leg is worth its notional on the day it starts. On a swap curve, swaps and the options
on them follow that market's dates and day count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from greeks.periods import SEMIANNUAL, MarketPeriod, Period, in_years
from lattice.european import BondRight as BondRight
from loanbook import Loan, Schedule
from termstructure import Curve, InputError
from termstructure.errors import check_number, check_rate
from termstructure.units import Tenor, format_tenor, parse_tenor


class Legs(NamedTuple):
    """What an instrument is made of.

    Attributes:
        loans: Each with the multiple of its value that the holder has.
        cash: An amount that floats with the short rate, such as −1 for a swap's floating leg.
        mirrors_book: Whether the loans share the book's background prepayment.
    """

    loans: Sequence[tuple[float, Loan]]
    cash: float = 0.0
    mirrors_book: bool = False


@runtime_checkable
class Instrument(Protocol):
    """Anything that can be written as loans and cash."""

    @property
    def name(self) -> str:
        """A short description."""

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional, with any open rate set at the money on this curve."""


def check_instrument(instrument: object) -> Instrument:
    """Return an entry of `instruments`, or refuse it if it is not one."""
    if not isinstance(instrument, Instrument):
        raise InputError(
            f'{instrument!r} is not one. Use one such as Swap("10Y").', field="instruments"
        )
    return instrument


def option_legs(loan: Loan, weight: float = 1.0) -> list[tuple[float, Loan]]:
    """Legs that add up to a multiple of a loan's option."""
    return [(weight, replace(loan, exercise="none")), (-weight, loan)]


def _rate_text(rate: float | None) -> str:
    return "" if rate is None else f" {rate * 100:.4g}%"


@dataclass(frozen=True)
class Bond:
    """A bullet bond.

    Attributes:
        tenor: The time to maturity: a tenor such as `5Y`, or years.
        coupon: A yearly decimal, by default the par yield.
        frequency: The number of payments a year.

    Example:
        >>> round(Bond("5Y").fixed_rate(Curve.flat(0.04, compounding="semiannual")), 6)
        0.04
    """

    tenor: Tenor
    coupon: float | None = None
    frequency: int = 2

    def __post_init__(self) -> None:
        Period.of(0, self.tenor, self.frequency)
        check_rate("coupon", self.coupon or 0)

    @property
    def name(self) -> str:
        """A short description."""
        return f"bond {format_tenor(parse_tenor(self.tenor))}{_rate_text(self.coupon)}"

    def fixed_rate(self, curve: Curve) -> float:
        """Return the fixed rate as a decimal, which if left open is at the money on this curve."""
        return Period.of(0, self.tenor, self.frequency).rate(curve, self.coupon)

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument with whatever was left open set at the money on this curve."""
        return replace(self, coupon=self.fixed_rate(curve))

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of face value. A short first period pays a short coupon."""
        period = Period.of(0, self.tenor, self.frequency)
        return Legs([(1.0, period.bullet(period.rate(curve, self.coupon)))])


@dataclass(frozen=True)
class Swap:
    """A swap that receives the fixed rate. To pay it, hold less than 0.

    Attributes:
        tenor: Its length from the start: a tenor such as `5Y`, or years.
        rate: The fixed rate, a yearly decimal and by default at par.
        start: When it starts, by default today. On a swap curve it counts from the spot date.
        frequency: The number of fixed payments a year: by default 2, or on a swap curve 1.

    Example:
        >>> Swap("5Y", 0.045, start="1Y").name
        'swap 1Yx5Y 4.5%'
    """

    tenor: Tenor
    rate: float | None = None
    start: Tenor = 0.0
    frequency: int = SEMIANNUAL

    def __post_init__(self) -> None:
        Period.of(self.start, self.tenor, self.frequency)
        check_rate("rate", self.rate or 0)

    @property
    def name(self) -> str:
        """A short description."""
        start, tenor, _ = Period.of(self.start, self.tenor, self.frequency)
        forward = f"{format_tenor(start)}x" if start else ""
        return f"swap {forward}{format_tenor(tenor)}{_rate_text(self.rate)}"

    def fixed_rate(self, curve: Curve) -> float:
        """Return the fixed rate as a decimal, which if left open is at the money on this curve."""
        return Period.of(self.start, self.tenor, self.frequency).on(curve).rate(curve, self.rate)

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument with whatever was left open set at the money on this curve."""
        return replace(self, rate=self.fixed_rate(curve))

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional."""
        period = Period.of(self.start, self.tenor, self.frequency).on(curve)
        fixed = (1.0, period.bullet(period.rate(curve, self.rate)))
        if not period.start:
            return Legs([fixed], cash=-1.0)
        return Legs([fixed, (-1.0, Period(0.0, period.start, 1).bullet(0.0))])


@dataclass(frozen=True)
class Swaption:
    """The European right to enter a swap.

    Attributes:
        expiry: When it can be used: a tenor such as `5Y`, or years.
        tenor: The swap's length from then.
        strike: The fixed rate, a yearly decimal and by default at the money.
        payer: Whether it is the right to pay the fixed rate, and not to receive it.
        frequency: The number of fixed payments a year: by default 2, or on a swap curve 1.

    Example:
        >>> Swaption("1Y", "10Y", payer=True).name
        'payer swaption 1Yx10Y'
    """

    expiry: Tenor
    tenor: Tenor
    strike: float | None = None
    payer: bool = False
    frequency: int = SEMIANNUAL

    def __post_init__(self) -> None:
        in_years("expiry", self.expiry)
        check_rate("strike", self.strike or 0)
        _ = self.period

    @property
    def period(self) -> Period:
        """The swap's dates."""
        return Period.of(self.expiry, self.tenor, self.frequency)

    @property
    def name(self) -> str:
        """A short description."""
        span = "x".join(map(format_tenor, self.period[:2]))
        return f"{'payer' if self.payer else 'receiver'} swaption {span}{_rate_text(self.strike)}"

    def period_on(self, curve: Curve) -> Period | MarketPeriod:
        """Return the expiry and the swap's dates in this curve's market."""
        return self.period.on(curve, is_option=True)

    def loan(self, curve: Curve) -> Loan:
        """Return the loan or deposit whose option this is, per 1 of notional."""
        period = self.period_on(curve)
        return period.option(
            period.rate(curve, self.strike), "liability" if self.payer else "asset"
        )

    def right(self, curve: Curve) -> BondRight:
        """Return the same option as one on a bond."""
        period = self.period_on(curve)
        payments = period.rate(curve, self.strike) * period.accruals
        payments[-1] += 1
        if period.expiry == period.start:
            return BondRight(period.start, period.times, payments, 1.0, not self.payer)
        times, payments = np.append(period.start, period.times), np.append(-1.0, payments)
        return BondRight(period.expiry, times, payments, 0.0, not self.payer)

    def fixed_rate(self, curve: Curve) -> float:
        """Return the fixed rate as a decimal, which if left open is at the money on this curve."""
        return self.period_on(curve).rate(curve, self.strike)

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument with whatever was left open set at the money on this curve."""
        return replace(self, strike=self.fixed_rate(curve))

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional."""
        return Legs(option_legs(self.loan(curve)))


@dataclass(frozen=True)
class Cap:
    """Pays what each period's simple rate exceeds the strike by.

    A period that starts today has already fixed, and is left out.

    Attributes:
        tenor: Its length from the start: a tenor such as `5Y`, or years.
        strike: A yearly decimal, by default at the money.
        start: When it starts, by default today.
        frequency: The number of periods a year.

    Example:
        >>> len(Cap("2Y", 0.05).caplets(Curve.flat(0.04)))
        7
    """

    tenor: Tenor
    strike: float | None = None
    start: Tenor = 0.0
    frequency: int = 4

    def __post_init__(self) -> None:
        check_rate("strike", self.strike or 0)
        period = Period.of(self.start, self.tenor, self.frequency)
        if not period.start and len(period.times) == 1:
            raise InputError(
                f"{self.tenor} is one period, which has already fixed. Give a longer one.",
                field="tenor",
            )

    @property
    def name(self) -> str:
        """A short description."""
        return Swap(self.tenor, self.strike, self.start).name.replace(
            "swap", type(self).__name__.lower()
        )

    @property
    def period(self) -> Period:
        """The dates of the periods that have yet to fix."""
        period = Period.of(self.start, self.tenor, self.frequency)
        if not period.start:
            period = Period(period.times[0], period.tenor - period.times[0], period.frequency)
        return period

    def caplets(self, curve: Curve) -> list[Swaption]:
        """Return each period's option, which is a swaption on a swap of that one period."""
        period = self.period
        strike, is_cap = self.fixed_rate(curve), not isinstance(self, Floor)
        return [
            Swaption(end - length, length, strike, is_cap, period.frequency)
            for end, length in zip(period.times, period.accruals, strict=True)
        ]

    def fixed_rate(self, curve: Curve) -> float:
        """Return the fixed rate as a decimal, which if left open is at the money on this curve."""
        return self.period.on(curve).rate(curve, self.strike)

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument with whatever was left open set at the money on this curve."""
        return replace(self, strike=self.fixed_rate(curve))

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional."""
        return Legs([leg for caplet in self.caplets(curve) for leg in caplet.legs(curve).loans])


@dataclass(frozen=True)
class Floor(Cap):
    """Pays what each period's simple rate falls short of the strike by, and is otherwise a `Cap`.

    Attributes:
        tenor: Its length from the start: a tenor such as `5Y`, or years.
        strike: A yearly decimal, by default at the money.
        start: When it starts, by default today.
        frequency: The number of periods a year.

    Example:
        >>> Floor("5Y", 0.02).name
        'floor 5Y 2%'
    """


@dataclass(frozen=True)
class BondOption:
    """The European right to buy or to sell a bond.

    Attributes:
        expiry: When it can be used: a tenor such as `5Y`, or years.
        tenor: The bond's time to maturity from then.
        coupon: A yearly decimal, by default the forward par yield.
        strike: A clean price per 100, by default the forward price.
        put: Whether it is the right to sell.
        frequency: The number of coupons a year.

    Example:
        >>> BondOption("1Y", "5Y", 0.04, strike=98.5, put=True).name
        'bond put 1Yx5Y 4% at 98.5'
    """

    expiry: Tenor
    tenor: Tenor
    coupon: float | None = None
    strike: float | None = None
    put: bool = False
    frequency: int = 2

    def __post_init__(self) -> None:
        Period.of(in_years("expiry", self.expiry), self.tenor, self.frequency)
        check_rate("coupon", self.coupon or 0, minimum=0)
        if self.strike is not None and check_number("strike", self.strike) < 2:
            raise InputError(
                f"{self.strike:g} is not a price per 100. Give one such as 98.5.", field="strike"
            )

    @property
    def name(self) -> str:
        """A short description."""
        span = "x".join(format_tenor(parse_tenor(tenor)) for tenor in (self.expiry, self.tenor))
        strike = "" if self.strike is None else f" at {self.strike:g}"
        return f"bond {'put' if self.put else 'call'} {span}{_rate_text(self.coupon)}{strike}"

    def right(self, curve: Curve) -> BondRight:
        """Return the payments that may be bought or sold, and their price with accrued interest."""
        period = Period.of(self.expiry, self.tenor, self.frequency)
        coupon, times = period.rate(curve, self.coupon), period.times
        payments = coupon / self.frequency + (times == times[-1])
        strike = float(payments @ curve.discount(times)) / curve.discount(period.start)
        if self.strike is not None:
            strike = self.strike / 100 + coupon * (1 / self.frequency - period.accruals[0])
        return BondRight(period.start, times, payments, strike, not self.put)

    def fixed_rate(self, curve: Curve) -> float:
        """Return the fixed rate as a decimal, which if left open is at the money on this curve."""
        return Period.of(self.expiry, self.tenor, self.frequency).rate(curve, self.coupon)

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument with whatever was left open set at the money on this curve."""
        rate, price = self.fixed_rate(curve), self.strike
        if price is None:
            first = Period.of(self.expiry, self.tenor, self.frequency).accruals[0]
            price = float(100 * (self.right(curve).strike - rate * (1 / self.frequency - first)))
        # A negative coupon cannot be stated, so it stays open.
        return replace(self, coupon=rate if rate >= 0 else None, strike=price)

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of face value: a loan of the strike, at the implied yield."""
        from scipy.optimize import brentq  # slow to import

        expiry, times, payments, strike, is_call = self.right(curve)
        accruals = np.diff(times, prepend=expiry)

        def excess(rate: float) -> float:
            return float(np.sum(payments / np.cumprod(1 + rate * accruals))) - strike

        if excess(-0.9) * excess(0.9) > 0:
            raise InputError(
                f"{self.strike} implies a yield beyond ±90%. Check it.", field="strike"
            )
        rate = brentq(excess, -0.9, 0.9, xtol=1e-15)
        schedule = Schedule(
            times=[expiry, *times], payments=[0, *payments], rates=[0] + [rate] * len(times)
        )
        side = "asset" if is_call else "liability"
        return Legs(
            option_legs(
                Loan(balance=strike, rate=rate, schedule=schedule, exercise=[expiry], side=side)
            )
        )


@dataclass(frozen=True)
class AmortisingSwap:
    """Receives a loan's scheduled payments, and pays the floating rate plus the loan's spread.

    A notional of 1 is 1 of the loan's balance today. For a deposit the flows are reversed.

    Attributes:
        loan: The loan whose schedule the swap follows.

    Example:
        >>> AmortisingSwap(Loan(balance=100, rate=0.05, term_months=60)).name
        'amortising swap 5Y 5%'
    """

    loan: Loan

    def __post_init__(self) -> None:
        if not isinstance(self.loan, Loan) or not self.loan.balance:
            raise InputError(f"{self.loan!r} is not a Loan with a balance. Give one.", field="loan")

    @property
    def name(self) -> str:
        """A short description."""
        return f"amortising swap {self._subject}"

    @property
    def _subject(self) -> str:
        loan = self.loan
        term = format_tenor(loan.term_months / 12) if loan.term_months else loan.maturity_date or ""
        return f"on {loan.id}" if loan.id else f"{term}{_rate_text(loan.rate)}".strip()

    def fixed_rate(self, curve: Curve) -> float:
        """Return the loan's rate, a decimal."""
        return self.loan.rate

    def resolve(self, curve: Curve) -> Self:
        """Return the instrument itself, which leaves nothing open."""
        return self

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional."""
        fixed = (1 / self.loan.balance, replace(self.loan, exercise="none"))
        return Legs([fixed], -math.copysign(1.0, self.loan.book.sign[0]), mirrors_book=True)


@dataclass(frozen=True)
class AmortisingSwaption(AmortisingSwap):
    """The right to enter a loan's `AmortisingSwap` on the terms on which the loan can be prepaid.

    It is American if the loan's `exercise` is `anytime`, and else Bermudan. Sherris calls it the
    ideal hedge: held for the loan's balance, it cancels the loan's option.

    Attributes:
        loan: The loan whose option this is.

    Example:
        >>> loan = Loan(balance=100, rate=0.05, term_months=60, exercise="payment-dates")
        >>> AmortisingSwaption(loan).name
        'Bermudan swaption 5Y 5%'

    Source:
        Michael Sherris, "Pricing and Hedging Loan Prepayment Risk".
    """

    @property
    def name(self) -> str:
        """A short description."""
        style = "American" if self.loan.book.exercise[0].style == "anytime" else "Bermudan"
        return f"{style} swaption {self._subject}"

    def legs(self, curve: Curve) -> Legs:
        """Return the parts of 1 of notional."""
        return Legs(option_legs(self.loan, 1 / self.loan.balance), mirrors_book=True)


def resolve_instrument(instrument: Instrument, curve: Curve) -> tuple[Instrument, float | None]:
    """Return the instrument as traded on this curve, and its fixed rate as a decimal.

    A user's own kind of instrument stays as it is, and has no rate.
    """
    if not isinstance(instrument, Bond | Swap | Swaption | Cap | BondOption | AmortisingSwap):
        return instrument, None
    return instrument.resolve(curve), instrument.fixed_rate(curve)
