"""The formulas for a prepayment penalty and a servicing fee.

Each runs as NumPy code on arrays that broadcast together, and is compiled into any kernel that
calls it. Every engine and table takes its charges from here. Amounts are per unit of today's
balance, rates and shares are decimals, and ages are in months.
"""

from typing import NamedTuple

from numerics.lanes import Lanes, exp, floor, gather, maximum, minimum, where
from numerics.simd import formula
from termstructure.arrays import Floats, Numbers

DIFFERENTIAL, YIELD_MAINTENANCE = "interest-differential", "yield-maintenance"

AGE_TOLERANCE = 1e-7
"""Added to an age in months, so that rounding cannot put a birthday in the year before."""


_TINY_RATE = 1e-6
"""Under this, yield maintenance's annuity factor is taken from its series."""


class MarketFormula(NamedTuple):
    """A cohort's market formula, in the form that kernels read."""

    is_present: bool
    is_differential: bool  # and else it is yield maintenance
    compounding: float  # times a year, of the market rate
    sign: float


@formula
def market_terms(market: MarketFormula, log_discount: Lanes, years: Lanes) -> tuple[Lanes, Lanes]:
    """Return the market rate, and the factor in years by which the rate gap is multiplied.

    Both come from the log price of a zero-coupon bond for the `years` that the formula counts.
    """
    zero_rate = minimum(maximum(-log_discount / maximum(years, 1e-12), -0.9), 5.0)
    rate = market.compounding * (exp(zero_rate / market.compounding) - 1)
    if market.is_differential:
        return rate, years
    is_tiny = maximum(zero_rate, -zero_rate) < _TINY_RATE
    annuity = (1 - exp(-years * zero_rate)) / where(is_tiny, 1.0, rate)
    return rate, where(is_tiny, years * (1 - (years + 1) * zero_rate / 2), annuity)


@formula
def compared_rate(market: MarketFormula, rate: Lanes, spread: Lanes) -> Lanes:
    """Return the rate that the formula sets against the market's.

    A lender's current rate includes its spread, and a Treasury yield does not.
    """
    return rate - spread if market.is_differential else rate


@formula
def fixed_share(
    steps: Floats, first: Numbers, last: Numbers, interest_months: Numbers, rate: Lanes, age: Lanes
) -> Lanes:
    """Return the greater of the step for the loan's year and its months of interest.

    A loan's steps lie in `steps` from position `first` to `last`, and the last holds for ever.
    """
    step = gather(steps, minimum(first + floor(maximum(age, 0.0) / 12), last))
    return maximum(step, interest_months * rate / 12)


@formula
def market_share(
    market: MarketFormula, compared: Lanes, market_rate: Numbers, factor: Numbers
) -> Lanes:
    """Return the share that the bank loses by replacing the contract at the market's rate."""
    share: Lanes = (market.sign * factor) * (compared - market_rate)
    return share


@formula
def charged_balance(
    balance: Lanes, survival: Numbers, free: Numbers, until: Numbers, age: Lanes
) -> Lanes:
    """Return the part of a balance that is above the free allowance, until the penalty ends."""
    return where(age < until, maximum(balance - free * survival, 0.0), 0.0)


@formula
def penalty_amount(share: Lanes, cap: Numbers, charged: Lanes) -> Lanes:
    """Return the penalty: the capped share of the charged balance."""
    return minimum(share, cap) * charged


@formula
def fee_amount(servicing: Lanes, accrual: Numbers, opening_balance: Lanes) -> Lanes:
    """Return the servicer's part of a period's interest, given the period's accrual in years."""
    fee: Lanes = servicing * accrual * opening_balance
    return fee
