"""Volatility by tenor, and conversions between the volatilities of price and yield.

The conversions are those of Sherris, *Pricing and Hedging Loan Prepayment Risk*, Appendix One:

    relative price volatility = modified duration × absolute yield volatility
    absolute yield volatility = relative yield volatility × yield
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from termstructure.arrays import Floats, finite
from termstructure.errors import InputError, check_number, check_rate
from termstructure.units import Tenor, format_tenor, parse_tenors


@dataclass(frozen=True, init=False)
class VolCurve:
    """A yearly volatility that is linear between its tenors and flat beyond them.

    Attributes:
        tenors: Years from today, rising.
        vols: Decimals: 0.21 for 21% of the rate, 0.008 for 80 bp.

    Example:
        >>> round(float(VolCurve(["1Y", "3Y"], [0.24, 0.20])(2)), 6)
        0.22
    """

    tenors: tuple[float, ...]
    vols: tuple[float, ...]

    def __init__(self, tenors: Iterable[Tenor], vols: ArrayLike) -> None:
        years, values = parse_tenors("tenors", tenors, from_zero=True), finite("vols", vols)
        if values.shape != years.shape:
            raise InputError(
                f"there are {values.size} for {len(years)} tenors. Give one for each tenor.",
                field="vols",
            )
        for tenor, vol in zip(years, values, strict=True):
            check_number(f"vol at {format_tenor(tenor)}", vol, minimum=0)
        vars(self).update(tenors=tuple(years.tolist()), vols=tuple(values.tolist()))

    def __call__(self, times: ArrayLike) -> Floats:
        """Return the volatility at `times`, in years."""
        return np.asarray(np.interp(finite("times", times), self.tenors, self.vols))


def price_vol(
    yield_vol: float, *, modified_duration: float, yield_level: float | None = None
) -> float:
    """Convert the volatility of a yield to that of the price.

    Args:
        yield_vol: The yearly volatility. It is absolute (0.008 for 80 bp) unless `yield_level` is
            given, and then relative to that yield (0.21 for 21%).
        modified_duration: The bond's modified duration, in years.
        yield_level: The yield, as a decimal.

    Returns:
        The price's yearly volatility, as a share of the price.

    Example:
        >>> round(price_vol(0.2, modified_duration=5, yield_level=0.06), 6)
        0.06

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, Appendix One.
    """
    vol = check_number("yield_vol", yield_vol, minimum=0)
    return vol * _price_per_yield(modified_duration, yield_level)


def yield_vol(
    price_vol: float, *, modified_duration: float, yield_level: float | None = None
) -> float:
    """Convert the volatility of a price to that of the yield.

    Args:
        price_vol: The yearly volatility as a share of the price. Divide a volatility in money by
            the price first.
        modified_duration: The bond's modified duration, in years.
        yield_level: The yield, as a decimal, if the result is to be relative to it.

    Returns:
        An absolute volatility, for the normal models, or with `yield_level` a relative one, for the
        lognormal models.

    Example:
        >>> round(yield_vol(0.06, modified_duration=5), 6)
        0.012

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, Appendix One.
    """
    vol = check_number("price_vol", price_vol, minimum=0)
    return vol / _price_per_yield(modified_duration, yield_level)


def _price_per_yield(modified_duration: float, yield_level: float | None) -> float:
    if check_number("modified_duration", modified_duration) <= 0:
        raise InputError(
            f"{modified_duration:g} is not positive. Give years.", field="modified_duration"
        )
    if yield_level is None:
        return modified_duration
    if check_rate("yield_level", yield_level) <= 0:
        raise InputError(
            f"a yield of {yield_level:g} has no relative volatility. "
            "Leave it out to work with absolute volatility.",
            field="yield_level",
        )
    return modified_duration * yield_level
