"""The dates and day counts of overnight-index swaps, market by market.

Such a swap exchanges a fixed rate, paid once a year, for the compounded overnight rate. It starts
on the spot date. Its payments are counted back from its end, and move to the next business day
unless that is in the next month. One that starts on a month's last business day pays on last
business days. The day or two by which some markets delay both legs' payments is left out, since it
moves a discount factor by about 0.0001 at most.

Everywhere else a month is 1/12 of a year, while the overnight rate accrues by the day. A
`SwapCalendar` translates between the two, for the swaps that are traded on one day.
"""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from termstructure.arrays import Dates, Floats
from termstructure.bootstrap import ParInstruments, coupon_times
from termstructure.dates import MONTH_END, date_in_month, day_of_month, days_between, month_index
from termstructure.errors import InputError
from termstructure.units import MAX_YEARS, format_tenor

_FRIDAY = 4
_DAYS_A_MONTH = 365.25 / 12


def _us_bond_market(holidays: Any, years: range) -> Iterable[dt.date]:
    """Federal holidays and Good Friday. A Saturday's New Year or Veterans Day closes no Friday."""
    federal = holidays.country_holidays("US", years=years)
    yield from (day for day in federal if (day.month, day.day) not in ((12, 31), (11, 10)))
    yield from (day for day in _target(holidays, years) if day.month in (3, 4) and _is_friday(day))


def _is_friday(day: dt.date) -> bool:
    return day.weekday() == _FRIDAY


def _target(holidays: Any, years: range) -> Iterable[dt.date]:
    return list(holidays.financial_holidays("ECB", years=years))


def _london(holidays: Any, years: range) -> Iterable[dt.date]:
    return list(holidays.country_holidays("GB", subdiv="ENG", years=years))


def _tokyo(holidays: Any, years: range) -> Iterable[dt.date]:
    return list(holidays.country_holidays("JP", years=years, categories=("public", "bank")))


class SwapMarket(NamedTuple):
    """One market's conventions."""

    name: str  # of the overnight rate
    days_a_year: int  # actual days over this are a period's accrual
    spot_lag: int  # business days from the trade to the start
    closed_days: Callable[[Any, range], Iterable[dt.date]]  # given the `holidays` package
    frequency: int = 1  # of the fixed payments


SWAP_MARKETS = {
    "sofr": SwapMarket("SOFR", 360, 2, _us_bond_market),
    "estr": SwapMarket("€STR", 360, 2, _target),
    "sonia": SwapMarket("SONIA", 365, 0, _london),
    "tona": SwapMarket("TONA", 365, 2, _tokyo),
}


@cache
def _business_days(market: SwapMarket, decade: int) -> np.busdaycalendar:
    """The days on which a market is open, as far as the swaps traded in a decade can reach."""
    import holidays  # slow to import, and only swap curves need it

    years = range(10 * decade, 10 * decade + MAX_YEARS + 12)
    return np.busdaycalendar(holidays=sorted(market.closed_days(holidays, years)))


class FixedLeg(NamedTuple):
    """A swap's dates, and each period's interest per unit of yearly rate."""

    start: np.datetime64
    payments: Dates
    accruals: Floats


@dataclass(frozen=True)
class SwapCalendar:
    """The swaps of one market that are traded on one day.

    Example:
        >>> calendar = SwapCalendar(SWAP_MARKETS["sofr"], dt.date(2025, 7, 2))
        >>> leg = calendar.quoted_leg(1.5)
        >>> str(leg.start), [str(day) for day in leg.payments]
        ('2025-07-07', ['2026-01-07', '2027-01-07'])
    """

    market: SwapMarket
    trade_date: dt.date

    def spot(self, day: np.datetime64 | None = None) -> np.datetime64:
        """Return when a swap starts that is agreed on this day, by default the trade date."""
        return self._advanced(self._today if day is None else day, self.market.spot_lag)

    def after(self, years: float, day: np.datetime64 | None = None) -> np.datetime64:
        """Return the business day that lies a tenor after this day, by default the trade date."""
        start = self._advanced(self._today, 0) if day is None else day
        later: np.datetime64 = self._rolled(start, np.array([years]))[0]
        return later

    def fixed_leg(self, start: np.datetime64, years: float, frequency: int = 0) -> FixedLeg:
        """Return a swap of this length, which by default pays as often as the market's do."""
        payments = self._rolled(start, coupon_times(years, frequency or self.market.frequency))
        payments = np.unique(np.maximum(payments, self._advanced(start, 1)))
        accruals = np.diff(days_between(start, payments), prepend=0) / self.market.days_a_year
        return FixedLeg(start, payments, accruals)

    def quoted_leg(self, years: float) -> FixedLeg:
        """Return the swap behind a quote. A tenor of one day is the overnight rate itself."""
        is_overnight = round(years * 365) <= 1
        return self.fixed_leg(
            self._advanced(self._today, 0) if is_overnight else self.spot(), years
        )

    def quoted_swaps(self, tenors: Floats) -> ParInstruments:
        """Return the swaps behind a curve's quotes, with their times in actual days over 365."""
        legs = [self.quoted_leg(tenor) for tenor in tenors]
        for at in np.flatnonzero(np.diff([leg.payments[-1] for leg in legs]).astype(int) <= 0):
            raise InputError(
                f"the {format_tenor(tenors[at])} and {format_tenor(tenors[at + 1])} swaps of "
                f"{self.trade_date} both end on {legs[at].payments[-1]}. Keep one of the quotes."
            )
        return ParInstruments(
            starts=days_between(self._today, [leg.start for leg in legs]) / 365,
            schedules=[days_between(self._today, leg.payments) / 365 for leg in legs],
            accruals=[leg.accruals for leg in legs],
        )

    def years(self, dates: Any) -> Floats:
        """Return the times of dates, on the clock that ticks 1/12 of a year each month."""
        days, years = self._ticks
        return np.asarray(np.interp(days_between(self._today, dates), days, years))

    def actual_years(self, times: Any) -> Floats:
        """Return times on that clock as actual days over 365."""
        days, years = self._ticks
        return np.asarray(np.interp(times, years, days) / 365 + np.maximum(times - years[-1], 0))

    def from_actual_years(self, actual: Any) -> Floats:
        """Return actual days over 365 as times on that clock."""
        days, years = self._ticks
        beyond = np.maximum(actual - days[-1] / 365, 0)
        return np.asarray(np.interp(365 * actual, days, years) + beyond)

    @property
    def _today(self) -> np.datetime64:
        return np.datetime64(self.trade_date, "D")

    @property
    def _open(self) -> np.busdaycalendar:
        return _business_days(self.market, self.trade_date.year // 10)

    @cached_property
    def _ticks(self) -> tuple[Floats, Floats]:
        months = np.arange(12 * (MAX_YEARS + 1))
        dates = date_in_month(month_index(self._today) + months, self.trade_date.day)
        return days_between(self._today, dates).astype(float), months / 12

    def _advanced(self, day: np.datetime64, business_days: int) -> np.datetime64:
        """So many business days later. After a holiday, the next business day is the first."""
        roll: Literal["preceding", "following"] = "preceding" if business_days else "following"
        return np.busday_offset(day, business_days, roll, busdaycal=self._open)

    def _rolled(self, start: np.datetime64, tenors: Floats) -> Dates:
        """Each tenor after a business day, moved to a business day itself."""
        months = np.floor(12 * tenors + 1e-6).astype(np.int64)
        odd_days = np.rint((12 * tenors - months) * _DAYS_A_MONTH).astype(np.int64)
        in_days = (odd_days > 0) & np.isclose(365 * tenors, np.rint(365 * tenors), 0, 1e-6)
        ends_month = month_index(self._advanced(start, 1)) > month_index(start)
        day = np.where(ends_month & (odd_days == 0) & (months > 0), MONTH_END, day_of_month(start))
        dates = date_in_month(month_index(start) + months, day) + odd_days
        dates = np.where(in_days, start + np.rint(365 * tenors).astype(np.int64), dates)
        return np.asarray(np.busday_offset(dates, 0, "modifiedfollowing", busdaycal=self._open))
