"""The formulas for a prepayment penalty and a servicing fee.

Each runs as NumPy code on arrays that broadcast together, and is compiled into any kernel that
calls it. Every engine and table takes its charges from here. Amounts are per unit of today's
balance, rates and shares are decimals, and ages are in months.
"""

from typing import NamedTuple

from numerics.lanes import Lanes, any_lane, exp, gather, maximum, minimum, where
from numerics.simd import formula
from termstructure.arrays import Bools, Floats, Numbers

DIFFERENTIAL, YIELD_MAINTENANCE = "interest-differential", "yield-maintenance"
MAKE_WHOLE = "make-whole"

NEVER = 1e30
"""Stands for "no limit". It is finite so that multiplying it by zero gives zero."""

AGE_TOLERANCE = 1e-7
"""Added to an age in months, so that rounding cannot put a birthday in the year before."""


_TINY_RATE = 1e-6
"""Under this, yield maintenance's annuity factor is taken from its series."""


class MarketFormula(NamedTuple):
    """A cohort's market formula, in the form that kernels read."""

    is_differential: bool
    is_make_whole: bool  # and if it is neither, it is yield maintenance
    compounding: float  # times a year, of the market rate
    sign: float

    @staticmethod
    def of(name: str | None, compounding: float, sign: float) -> "MarketFormula":
        """Return a formula for rates that compound so. Yield maintenance's compounds yearly."""
        is_differential = name == DIFFERENTIAL
        each = compounding if is_differential else 1.0
        return MarketFormula(is_differential, name == MAKE_WHOLE, each, float(sign))


class Phase(NamedTuple):
    """A penalty's terms over one stretch of age: a column of `loanbook.phase_table`."""

    column: Lanes
    until: Lanes  # the age at which it ends
    share: Lanes
    interest_months: Lanes
    cap: Lanes
    free: Lanes  # a share of the original balance
    fee: Lanes  # money
    has_formula: Lanes  # 1 or 0
    is_closed: Lanes  # 1 or 0


@formula
def phase_in(table: Floats, column: Lanes) -> Phase:
    """Return the phases in these columns of a table."""
    return Phase(
        column,
        gather(table[0], column),
        gather(table[1], column),
        gather(table[2], column),
        gather(table[3], column),
        gather(table[4], column),
        gather(table[5], column),
        gather(table[6], column),
        gather(table[7], column),
    )


@formula
def phase_at(table: Floats, earlier: Phase, age: Lanes) -> Phase:
    """Return the loans' phases at an age, given those at any earlier one."""
    if not any_lane(age >= earlier.until):
        return earlier
    column, until = earlier.column, earlier.until
    while any_lane(age >= until):
        column = column + where(age >= until, 1.0, 0.0)
        until = gather(table[0], column)
    return phase_in(table, column)


@formula
def may_repay(phase: Phase, lockout: Lanes, age: Lanes) -> Bools:
    """Return whether neither the lockout nor a closed phase bars repayment."""
    return (age >= lockout) & (phase.is_closed < 1)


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
def least_share(phase: Phase, rate: Lanes) -> Lanes:
    """Return the share before a market formula: the phase's own or its months of interest."""
    return minimum(maximum(phase.share, phase.interest_months * rate / 12), phase.cap)


@formula
def formula_room(phase: Phase, least: Lanes) -> Lanes:
    """Return how much a market formula may add to the least share."""
    room: Lanes = phase.has_formula * (phase.cap - least)
    return room


@formula
def market_share(
    market: MarketFormula, compared: Lanes, market_rate: Numbers, factor: Numbers
) -> Lanes:
    """Return the share that the bank loses by replacing the contract at the market's rate."""
    share: Lanes = (market.sign * factor) * (compared - market_rate)
    return share


@formula
def charged_balance(phase: Phase, original: Lanes, balance: Lanes, survival: Numbers) -> Lanes:
    """Return the part of some customers' balance that is above the free share of the original."""
    return maximum(balance - phase.free * original * survival, 0.0)


@formula
def flat_fee(phase: Phase, per_money: Lanes, balance: Lanes, survival: Numbers) -> Lanes:
    """Return the fees in money that some customers pay, if they have anything left to repay."""
    return where(balance > 0, phase.fee * per_money * survival, 0.0)


@formula
def fee_amount(servicing: Lanes, accrual: Numbers, opening_balance: Lanes) -> Lanes:
    """Return the servicer's part of a period's interest, given the period's accrual in years."""
    fee: Lanes = servicing * accrual * opening_balance
    return fee
