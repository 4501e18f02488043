"""The discount curve: what one unit of money paid at each future time is worth today."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from termstructure.arrays import Bools, Floats, Numbers, finite, unwrapped
from termstructure.bootstrap import bootstrap, coupon_times, par_bonds
from termstructure.compounding import (
    CONTINUOUS,
    SIMPLE,
    Compounding,
    from_continuous,
    periods_per_year,
    to_continuous,
)
from termstructure.dates import DateLike, parse_date
from termstructure.errors import (
    InputError,
    blaming,
    check_number,
    check_rate,
    choose,
    not_a_decimal,
)
from termstructure.interpolation import INTERPOLATIONS, interpolate
from termstructure.shifts import KEY_TENORS, LinearShift, Shift, ShiftBetween, key_rate_shift
from termstructure.swaps import SWAP_MARKETS, SwapCalendar
from termstructure.units import Tenor, format_tenor, parse_tenor, parse_tenors

CURVE_KINDS = ("par", "zero", "discount", *SWAP_MARKETS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """An immutable discount curve. Build one with `flat` or one of the `from_…` methods.

    Times are years from the curve's date, or a tenor such as `10Y`, and rates are decimals that may
    be negative.

    Attributes:
        tenors: The quoted times in years, rising.
        quotes: Par rates, zero rates or discount factors at those times, before any shift.
        kind: Which of them the quotes are: `par`, `zero` or `discount`, or for the par rates of
            overnight-index swaps their market: `sofr`, `estr`, `sonia` or `tona`.
        compounding: Of the zero rates, or the coupon frequency of the par bonds. Swaps follow
            their market.
        interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
        date: The valuation date. Only loans with dates need it, and swaps as their trade date.
        shifts: Changes to the continuous zero rates, added after interpolation.
        swap_calendar: The dates of a swap curve's market, which hedge instruments follow. It is
            None on any other curve.

    Example:
        >>> curve = Curve.from_par_yields(["2Y", "10Y"], [0.039, 0.043])
        >>> round(curve.par_yield("10Y"), 6), round(curve.shifted(0.01).discount(10), 4)
        (0.043, 0.5902)
    """

    tenors: Floats
    quotes: Floats
    kind: str
    compounding: Compounding = "continuous"
    interpolation: str = "log-linear"
    date: dt.date | None = None
    shifts: tuple[Shift, ...] = ()
    swap_calendar: SwapCalendar | None = field(init=False, repr=False, default=None)
    _knots: Floats = field(init=False, repr=False)
    _logs: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        settled = {
            "tenors": parse_tenors("tenors", self.tenors),
            "quotes": finite("quotes", self.quotes),
            "kind": choose("kind", self.kind, {kind: kind for kind in CURVE_KINDS}),
            "interpolation": choose(
                "interpolation", self.interpolation, {name: name for name in INTERPOLATIONS}
            ),
            "date": None if self.date is None else parse_date(self.date),
        }
        vars(self).update(settled)
        if market := SWAP_MARKETS.get(self.kind):
            if self.date is None:
                raise InputError(
                    f"{market.name} swaps need their trade date, which sets the days on which "
                    "they pay. Give it with --date YYYY-MM-DD or date=…",
                    field="date",
                )
            vars(self).update(swap_calendar=SwapCalendar(market, self.date), compounding="annual")
        self._fit()

    def _fit(self) -> None:
        self._check_quotes()
        if self.swap_calendar is None:
            vars(self).update(_knots=self.tenors, _logs=self._logs_at_tenors())
            return
        swaps = self.swap_calendar.quoted_swaps(self.tenors)
        logs = bootstrap(swaps, self.tenors, self.quotes, self.interpolation)
        vars(self).update(_knots=swaps.ends, _logs=logs)

    def _check_quotes(self) -> None:
        if self.quotes.shape != self.tenors.shape:
            raise InputError(
                f"there are {self.quotes.size} for {len(self.tenors)} tenors. "
                "Give one for each tenor.",
                field="quotes",
            )
        for at in np.flatnonzero(implausible(self.kind, self.tenors, self.quotes)):
            problem = not_a_decimal(self.quotes[at])
            if self.kind == "discount":
                problem = (
                    f"{self.quotes[at]:g} is not plausible. Give the price of 1, such as 0.95."
                )
            raise InputError(f"{self.kind} curve at {format_tenor(self.tenors[at])}: {problem}")

    def _logs_at_tenors(self) -> Floats:
        periods = periods_per_year(self.compounding)
        if self.kind == "discount":
            return np.log(self.quotes)
        if self.kind == "zero":
            with np.errstate(invalid="ignore", divide="ignore"):
                rates = to_continuous(self.quotes, periods, self.tenors)
            for tenor in self.tenors[~np.isfinite(rates)]:
                raise InputError(
                    f"zero curve at {format_tenor(tenor)}: the simple rate loses more than the "
                    "whole principal. Check the rate and its compounding."
                )
            return -self.tenors * rates
        bonds = par_bonds(self.tenors, _coupon_frequency(self.compounding))
        return bootstrap(bonds, self.tenors, self.quotes, self.interpolation)

    @classmethod
    def from_zero_rates(
        cls,
        tenors: Iterable[Tenor],
        rates: ArrayLike,
        *,
        compounding: Compounding = "continuous",
        interpolation: str = "log-linear",
        date: DateLike | None = None,
    ) -> Self:
        """Build a curve from the yields of zero-coupon bonds.

        Args:
            tenors: The maturities, rising, in years or as tenors such as `6M`.
            rates: The yield at each, as a decimal.
            compounding: How the yields compound: `continuous`, `simple`, `annual`, `semiannual`,
                `quarterly` or `monthly`.
            interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
            date: The valuation date. Only loans with dates need it.

        Example:
            >>> curve = Curve.from_zero_rates([1, 2], [0.04, 0.05], compounding="annual")
            >>> round(1 / curve.discount(2), 6)
            1.1025
        """
        return cls._build("zero", tenors, rates, compounding, interpolation, date)

    @classmethod
    def from_par_yields(
        cls,
        tenors: Iterable[Tenor],
        yields: ArrayLike,
        *,
        compounding: Compounding = "semiannual",
        interpolation: str = "log-linear",
        date: DateLike | None = None,
    ) -> Self:
        """Bootstrap a curve from the coupons at which bonds are worth their face value.

        Args:
            tenors: The maturities, rising, in years or as tenors such as `6M`.
            yields: The par yield at each, as a decimal.
            compounding: How often the bonds pay: `annual`, `semiannual`, `quarterly` or `monthly`.
            interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
            date: The valuation date. Only loans with dates need it.

        Example:
            >>> round(Curve.from_par_yields(["6M"], [0.05]).discount(0.5) * 1.025, 9)
            1.0
        """
        return cls._build("par", tenors, yields, compounding, interpolation, date)

    @classmethod
    def from_swap_rates(
        cls,
        tenors: Iterable[Tenor],
        rates: ArrayLike,
        *,
        kind: str,
        date: DateLike,
        interpolation: str = "log-linear",
    ) -> Self:
        """Bootstrap a curve from the fixed rates at which overnight-index swaps are worth nothing.

        Args:
            tenors: The swaps' lengths from the spot date, rising, in years or as tenors such as
                `1W` and `6M`. `1D` is the overnight rate.
            rates: The par rate of each, as a decimal.
            kind: The market, whose day count, spot lag and business days apply: `sofr`, `estr`,
                `sonia` or `tona`.
            date: The trade date, which is also the valuation date.
            interpolation: `log-linear`, `linear-zero` or `monotone-cubic`, in actual days.

        Example:
            >>> curve = Curve.from_swap_rates(["1Y"], [0.04], kind="sonia", date="2025-06-16")
            >>> round(curve.discount("1Y") * 1.04, 9)
            1.0
        """
        market = choose("kind", kind, {name: name for name in SWAP_MARKETS})
        return cls._build(market, tenors, rates, "annual", interpolation, date)

    @classmethod
    def from_discount_factors(
        cls,
        tenors: Iterable[Tenor],
        factors: ArrayLike,
        *,
        interpolation: str = "log-linear",
        date: DateLike | None = None,
    ) -> Self:
        """Build a curve from the prices of zero-coupon bonds.

        Args:
            tenors: The maturities, rising, in years or as tenors such as `6M`.
            factors: The price of 1 paid at each, such as 0.95.
            interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
            date: The valuation date. Only loans with dates need it.

        Example:
            >>> round(Curve.from_discount_factors([2], [0.81]).discount(1), 9)
            0.9
        """
        return cls._build("discount", tenors, factors, "continuous", interpolation, date)

    @classmethod
    def flat(
        cls, rate: float, *, compounding: Compounding = "continuous", date: DateLike | None = None
    ) -> Self:
        """Build a curve with one zero rate at every tenor.

        Args:
            rate: The zero rate, as a decimal.
            compounding: How it compounds: `continuous`, `simple`, `annual`, `semiannual`,
                `quarterly` or `monthly`. A simple rate is the one-year rate, and other tenors have
                its continuous equivalent.
            date: The valuation date. Only loans with dates need it.

        Example:
            >>> round(Curve.flat(0.25, compounding="annual").discount(1), 9)
            0.8
        """
        rates = [check_rate("rate", rate)]
        return cls.from_zero_rates([1.0], rates, compounding=compounding, date=date)

    @classmethod
    def _build(
        cls,
        kind: str,
        tenors: Iterable[Tenor],
        quotes: ArrayLike,
        compounding: Compounding,
        interpolation: str,
        date: DateLike | None,
    ) -> Self:
        return cls(
            tenors=parse_tenors("tenors", tenors),
            quotes=finite("quotes", quotes),
            kind=kind,
            compounding=compounding,
            interpolation=interpolation,
            date=None if date is None else parse_date(date),
        )

    def log_discount(self, times: ArrayLike) -> Floats:
        """Return the natural log of the discount factor at `times`, in years."""
        years = _years("times", times)
        if (years < 0).any():
            raise InputError(
                f"{years.min():g} is in the past. Give years from today.", field="times"
            )
        places = self.swap_calendar.actual_years(years) if self.swap_calendar else years
        logs = interpolate(places, self._knots, self._logs, self.interpolation)
        for shift in self.shifts:
            logs = logs - finite("shift", shift(years)) * years
        return logs

    @overload
    def discount(self, times: float | str) -> float: ...
    @overload
    def discount(self, times: Floats | list[float]) -> Floats: ...
    def discount(self, times: ArrayLike) -> Numbers:
        """Return today's value of 1 paid at `times`, in years."""
        result: Numbers = unwrapped(np.exp(self.log_discount(times)))
        return result

    def zero_rate(self, times: ArrayLike, compounding: Compounding = "continuous") -> Numbers:
        """Return the yield, a decimal, of a zero-coupon bond that matures at `times`, in years."""
        return self.forward_rate(0.0, times, compounding)

    def forward_rate(
        self, start: ArrayLike, end: ArrayLike, compounding: Compounding = "continuous"
    ) -> Numbers:
        """Return the rate, a decimal, from `start` to `end` in years; instantaneous if they are
        equal.
        """
        first, last = _years("start", start), _years("end", end)
        last = np.where(last == first, first + 1e-6, last)
        rate = (self.log_discount(first) - self.log_discount(last)) / (last - first)
        result: Numbers = unwrapped(
            from_continuous(rate, periods_per_year(compounding), last - first)
        )
        return result

    def par_yield(self, tenor: Tenor, compounding: Compounding = "semiannual") -> float:
        """Return the coupon rate, a decimal, at which a bond of this tenor is worth par."""
        (years,) = parse_tenors("tenor", [tenor])
        times = coupon_times(years, _coupon_frequency(compounding))
        discounts = self.discount(times)
        return float((1 - discounts[-1]) / (np.diff(times, prepend=0.0) @ discounts))

    def shifted(self, by: float | Mapping[Tenor, float] | Shift) -> Self:
        """Return a copy whose continuous zero rates are higher by `by`, in decimals.

        `by` is one number for a parallel shift, a mapping such as `{"2Y": 0.0, "10Y": 0.01}` that
        is linear between its tenors and flat beyond them, or a function of an array of years.
        """
        if not callable(by):
            points = by.items() if isinstance(by, Mapping) else [(0.0, by)]
            pairs = sorted((parse_tenor(at), check_rate("shift", size)) for at, size in points)
            tenors = parse_tenors("shift", [at for at, _ in pairs], from_zero=True)
            by = LinearShift(tuple(tenors), tuple(size for _, size in pairs))
        return self._copy(shifts=(*self.shifts, by))

    def redated(self, date: DateLike) -> Self:
        """Return a copy with the same discount factors by time, and another valuation date.

        A swap curve's swaps keep their trade date.
        """
        return self._copy(date=parse_date(date))

    def _copy(self, **changes: object) -> Self:
        """A copy that is not fitted again."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def key_rate_shifted(self, key: Tenor, by: float, keys: Iterable[Tenor] = KEY_TENORS) -> Self:
        """Return a copy with the zero rate at `key` higher by `by`, fading out at the next keys."""
        return self.shifted(key_rate_shift(key, check_rate("shift", by), keys))

    def rolled(self, years: float) -> Self:
        """Return the curve that today's forward rates imply for `years` from now.

        Its times count from that day and its date stays, as `Book.aged` needs.
        """
        later = check_number("years", years, minimum=0)
        return self.shifted(
            ShiftBetween(self.log_discount, partial(self._log_discount_from, later))
        )

    def _log_discount_from(self, start: float, times: Floats) -> Floats:
        return self.log_discount(start + times) - self.log_discount(start)

    def with_quotes(self, quotes: ArrayLike) -> Self:
        """Return a copy fitted to other quotes of the same kind, at the same tenors."""
        copy = self._copy(quotes=finite("quotes", quotes))
        copy._fit()
        return copy


def _years(field: str, times: ArrayLike) -> Floats:
    with blaming(field):
        years = parse_tenor(times) if isinstance(times, str) else times
    return finite(field, years)


def extrapolation_notes(curve: Curve, horizon: float) -> list[str]:
    """Return a note if payments until `horizon`, in years, need rates beyond the last quote."""
    if horizon <= curve.tenors[-1] + 1e-9 or len(curve.tenors) == 1:
        return []
    return [
        f"Payments run past the curve's last tenor, {format_tenor(curve.tenors[-1])}; "
        "the forward rate is held flat from there."
    ]


def implausible(kind: str, tenors: Numbers, quotes: Floats) -> Bools:
    """Say which quotes imply a rate of over 100% in size."""
    if kind != "discount":
        return np.abs(quotes) >= 1
    return (quotes < np.exp(-tenors)) | (quotes > np.exp(tenors))


def _coupon_frequency(compounding: Compounding) -> float:
    periods = periods_per_year(compounding)
    if periods in (CONTINUOUS, SIMPLE):
        raise InputError(
            f'par bonds cannot pay "{compounding}" coupons. '
            "Choose annual, semiannual, quarterly or monthly.",
            field="compounding",
        )
    return periods
