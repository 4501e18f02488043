"""What hedge instruments are made of.

Every instrument is a sum of loans and cash, so any pricer values it with the book's own model and
method. An option on a bond is a loan without its option less the same loan with it: the right to
call is a borrower's, and the right to put is a depositor's. One curve both projects and discounts,
so a floating leg is worth its notional on the day it starts.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from loanbook import Loan, Schedule
from termstructure import Curve
from termstructure.arrays import Floats
from termstructure.bootstrap import coupon_times
from termstructure.errors import check_count
from termstructure.units import Tenor, parse_tenors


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
        """The parts of 1 of notional, with any open rate set at the money on this curve."""


class BondRight(NamedTuple):
    """A European right to buy, or to sell, payments at `times` for `strike` at `expiry`."""

    expiry: float
    times: Floats
    payments: Floats
    strike: float
    is_call: bool


def option_legs(loan: Loan, weight: float = 1.0) -> list[tuple[float, Loan]]:
    """Legs that add up to a multiple of a loan's option."""
    return [(weight, replace(loan, exercise="none")), (-weight, loan)]


def in_years(field: str, tenor: Tenor, from_zero: bool = False) -> float:
    """One tenor, checked."""
    return float(parse_tenors(field, [tenor], from_zero=from_zero)[0])


class Period(NamedTuple):
    """A fixed leg's dates: from `start` for `tenor` years, with any short period first."""

    start: float
    tenor: float
    frequency: int

    @classmethod
    def of(cls, start: Tenor, tenor: Tenor, frequency: int) -> "Period":
        period = cls(
            in_years("start", start, True),
            in_years("tenor", tenor),
            check_count("frequency", frequency),
        )
        in_years("tenor", period.start + period.tenor)
        return period

    @property
    def times(self) -> Floats:
        return self.start + coupon_times(self.tenor, self.frequency)

    @property
    def accruals(self) -> Floats:
        return np.diff(self.times, prepend=self.start)

    def annuity(self, curve: Curve) -> float:
        """The value of a rate of 1."""
        return float(self.accruals @ curve.discount(self.times))

    def rate(self, curve: Curve, fixed: float | None = None) -> float:
        """The given rate, or else the forward par rate."""
        if fixed is not None:
            return fixed
        first, last = curve.discount([self.start, self.start + self.tenor])
        return float((first - last) / self.annuity(curve))

    def bullet(
        self, rate: float, exercise: str | list[float] = "none", side: str = "asset"
    ) -> Loan:
        """A loan of 1 today that earns `rate` over the period.

        What it earns before the start cancels in an option, and is nothing otherwise.
        """
        counts = np.array([self.start, self.tenor]) * self.frequency
        if np.allclose(counts, np.rint(counts), rtol=0, atol=1e-9) and (
            exercise != "none" or not self.start
        ):
            months = 12 * np.rint(counts).sum() / self.frequency  # so loans can share lanes
            return Loan(
                balance=1,
                rate=rate,
                term_months=months,
                frequency=self.frequency,
                repayment="bullet",
                exercise=exercise,
                side=side,
            )
        times = np.append(self.start, self.times)[not self.start :]
        schedule = Schedule(
            times=times, principal=times == times[-1], rates=rate * (times > self.start)
        )
        return Loan(balance=1, rate=rate, schedule=schedule, exercise=exercise, side=side)
