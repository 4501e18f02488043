"""When a hedge instrument's fixed leg pays, and the loan that has the same payments.

A `Period` is the leg as it is described, in equal fractions of a year. On a swap curve it becomes a
`MarketPeriod`, with that market's spot lag, business days and day count.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loanbook import Loan, Schedule
from termstructure import Curve
from termstructure.arrays import Floats
from termstructure.bootstrap import coupon_times
from termstructure.errors import check_count
from termstructure.units import Tenor, parse_tenors

_TOKEN = 1e-4
"""The balance of a swaption's loan until its swap starts."""


class UsualFrequency(int):
    """A frequency that was left unsaid, which gives way to that of a swap curve's market."""


SEMIANNUAL = UsualFrequency(2)


def in_years(field: str, tenor: Tenor, from_zero: bool = False) -> float:
    """Return one tenor, checked."""
    return float(parse_tenors(field, [tenor], from_zero=from_zero)[0])


class Period(NamedTuple):
    """A fixed leg's dates: from `start` for `tenor` years, with any short period first."""

    start: float
    tenor: float
    frequency: int

    @classmethod
    def of(cls, start: Tenor, tenor: Tenor, frequency: int) -> "Period":
        """Return the period that an instrument's terms describe, checked."""
        period = cls(
            in_years("start", start, True),
            in_years("tenor", tenor),
            frequency
            if isinstance(frequency, UsualFrequency)
            else check_count("frequency", frequency),
        )
        in_years("tenor", period.start + period.tenor)
        return period

    @property
    def expiry(self) -> float:
        """When an option on the leg is used, in years."""
        return self.start

    @property
    def times(self) -> Floats:
        """The times of the payments, in years."""
        return self.start + coupon_times(self.tenor, self.frequency)

    @property
    def accruals(self) -> Floats:
        """Each payment per unit of yearly rate."""
        return np.diff(self.times, prepend=self.start)

    def on(self, curve: Curve, *, is_option: bool = False) -> "Period | MarketPeriod":
        """Return the leg as it trades in the curve's market.

        A forward swap counts its start from the spot date. An option counts its expiry from today,
        and its swap starts on the spot date of that day.
        """
        if (calendar := curve.swap_calendar) is None:
            return self
        if is_option:
            expiry = max(calendar.after(self.start), np.datetime64(calendar.trade_date) + 1)
            start = calendar.spot(expiry)
        else:
            expiry = start = calendar.after(self.start, calendar.spot())
        is_usual = isinstance(self.frequency, UsualFrequency)
        leg = calendar.fixed_leg(start, self.tenor, 0 if is_usual else self.frequency)
        used, starts = calendar.years([expiry, start]).tolist()
        return MarketPeriod(used, starts, calendar.years(leg.payments), leg.accruals)

    def annuity(self, curve: Curve) -> float:
        """Return the value of a rate of 1."""
        return float(self.accruals @ curve.discount(self.times))

    def rate(self, curve: Curve, fixed: float | None = None) -> float:
        """Return the given rate, or else the forward par rate."""
        if fixed is not None:
            return fixed
        first, last = curve.discount([self.start, self.start + self.tenor])
        return float((first - last) / self.annuity(curve))

    def bullet(
        self, rate: float, exercise: str | list[float] = "none", side: str = "asset"
    ) -> Loan:
        """Return a loan of 1 today that earns `rate` over the period.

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
                frequency=int(self.frequency),
                repayment="bullet",
                exercise=exercise,
                side=side,
            )
        times = np.append(self.start, self.times)[not self.start :]
        schedule = Schedule(
            times=times, principal=times == times[-1], rates=rate * (times > self.start)
        )
        return Loan(balance=1, rate=rate, schedule=schedule, exercise=exercise, side=side)

    def option(self, rate: float, side: str) -> Loan:
        """Return a loan or deposit whose option is the right to enter the leg at this rate."""
        return self.bullet(rate, [self.start], side)


class MarketPeriod(NamedTuple):
    """A fixed leg on a market's own dates. Its members mean what those of a `Period` do."""

    expiry: float
    start: float
    times: Floats
    accruals: Floats

    def annuity(self, curve: Curve) -> float:
        """Return the value of a rate of 1."""
        return float(self.accruals @ curve.discount(self.times))

    def rate(self, curve: Curve, fixed: float | None = None) -> float:
        """Return the given rate, or else the forward par rate."""
        if fixed is not None:
            return fixed
        first, last = curve.discount([self.start, self.times[-1]])
        return float((first - last) / self.annuity(curve))

    def bullet(self, rate: float) -> Loan:
        """Return a loan of 1 today that earns `rate` over the period, and nothing before it."""
        times, rates = self._entries(rate)
        schedule = Schedule(times=times, principal=times == times[-1], rates=rates)
        return Loan(balance=1, rate=rate, schedule=schedule, exercise="none")

    def option(self, rate: float, side: str) -> Loan:
        """Return a loan or deposit whose option is the right to enter the leg at this rate.

        If the leg starts after the expiry, the loan is a token until then and is drawn on that day.
        To repay the token is to cancel the whole.
        """
        if self.expiry == self.start:
            return replace(self.bullet(rate), exercise=[self.expiry], side=side)
        times, rates = self._entries(rate)
        principal = np.append(_TOKEN - 1, times[1:] == times[-1])
        schedule = Schedule(times=times, principal=principal, rates=rates)
        return Loan(balance=_TOKEN, rate=rate, schedule=schedule, exercise=[self.expiry], side=side)

    def _entries(self, rate: float) -> tuple[Floats, Floats]:
        """A schedule's times, with the rates that pay the market's accruals between them."""
        times = np.append(self.start, self.times)
        rates = np.append(0.0, rate * self.accruals / np.diff(times))
        return times[not self.start :], rates[not self.start :]
