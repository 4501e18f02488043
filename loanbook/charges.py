"""The formulas for a prepayment penalty and a servicing fee.

Each runs as NumPy code on arrays that broadcast together, and is compiled into any kernel that
calls it. Every engine and table takes its charges from here. Amounts are per unit of today's
balance, rates and shares are decimals, and ages are in months.
"""

from typing import NamedTuple

import numpy as np

from loanbook.cohorts import Cohort
from loanbook.penalty import DIFFERENTIAL, formula_factor
from numerics.lanes import Lanes, floor, gather, maximum, minimum, where
from numerics.simd import formula
from termstructure.arrays import Floats, Numbers
from termstructure.compounding import from_continuous

AGE_TOLERANCE = 1e-7
"""Added to an age in months, so that rounding cannot put a birthday in the year before."""


class PenaltyMarket(NamedTuple):
    """What a penalty's market formula needs, at each payment or each node; empty without one."""

    rate: Floats
    factor: Floats
    spread_share: float  # 1 if the loan's spread is part of the market rate, else 0


def market_formula(cohort: Cohort, log_discount: Floats, years_left: Numbers) -> PenaltyMarket:
    """Evaluate a penalty's market rate from zero-coupon bonds that mature with the loans."""
    if cohort.formula is None:
        return PenaltyMarket(np.empty(0), np.empty(0), 0.0)
    is_differential = cohort.formula == DIFFERENTIAL
    zero_rate = np.clip(-log_discount / np.maximum(years_left, 1e-12), -0.9, 5.0)
    rate = from_continuous(zero_rate, cohort.timetable.periods.frequency if is_differential else 1)
    factor = formula_factor(cohort.formula, rate, years_left)
    return PenaltyMarket(rate, factor, float(is_differential))


@formula
def fixed_share(
    steps: Floats, first: Lanes, last: Lanes, interest_months: Lanes, rate: Lanes, age: Lanes
) -> Lanes:
    """Return the greater of the step for the loan's year and its months of interest.

    A loan's steps lie in `steps` from position `first` to `last`, and the last holds for ever.
    """
    step = gather(steps, minimum(first + floor(maximum(age, 0.0) / 12), last))
    return maximum(step, interest_months * rate / 12)


@formula
def market_share(
    sign: float, rate: Lanes, spread: Lanes, market_rate: Numbers, factor: Numbers
) -> Lanes:
    """Return the share that the bank loses by replacing the contract at the market's rate."""
    share: Lanes = sign * factor * (rate - (market_rate + spread))
    return share


@formula
def charged_balance(
    balance: Lanes, survival: Lanes, free: Lanes, until: Lanes, age: Lanes
) -> Lanes:
    """Return the part of a balance that is above the free allowance, until the penalty ends."""
    return where(age < until, maximum(balance - free * survival, 0.0), 0.0)


@formula
def penalty_amount(share: Lanes, cap: Lanes, charged: Lanes) -> Lanes:
    """Return the penalty: the capped share of the charged balance."""
    return minimum(share, cap) * charged


@formula
def fee_amount(servicing: Lanes, accrual: Numbers, opening_balance: Lanes) -> Lanes:
    """Return the servicer's part of a period's interest, given the period's accrual in years."""
    fee: Lanes = servicing * accrual * opening_balance
    return fee
