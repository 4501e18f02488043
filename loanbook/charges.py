"""The formulas for a prepayment penalty and a servicing fee.

Each runs as NumPy code on arrays that broadcast together, and is compiled into any kernel that
calls it. Every engine and table takes its charges from here. Amounts are per unit of today's
balance, rates and shares are decimals, and ages are in months.
"""

import numpy as np

from numerics.lanes import Lanes, floor, gather, maximum, minimum, where
from numerics.simd import formula
from termstructure.arrays import Floats, Numbers

DIFFERENTIAL, YIELD_MAINTENANCE = "interest-differential", "yield-maintenance"

AGE_TOLERANCE = 1e-7
"""Added to an age in months, so that rounding cannot put a birthday in the year before."""


def formula_factor(name: str, market_rate: Numbers, years: Numbers) -> Floats:
    """Return what a market formula multiplies the rate gap by, in years."""
    rate = np.asarray(market_rate)
    if name == DIFFERENTIAL:
        return np.asarray(years + np.zeros_like(rate))
    safe = np.where(rate == 0, 1.0, rate)
    return np.where(rate == 0, years, -np.expm1(-years * np.log1p(safe)) / safe)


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
    sign: float, rate: Lanes, spread: Numbers, market_rate: Numbers, factor: Numbers
) -> Lanes:
    """Return the share that the bank loses by replacing the contract at the market's rate."""
    share: Lanes = sign * factor * (rate - (market_rate + spread))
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
