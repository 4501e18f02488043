"""Reduces a block of loans to a few numbers a payment, for borrowers who follow a model.

The holder of the whole loan or of a strip gets the `flow` from every borrower who is still there,
and the `payoff` besides from each who then prepays. Both carry the sign of the side, the loan's
spread, and the curve's discount for any delay.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Block
from loanbook.amortise import (
    chargeable,
    coupon,
    first_phase,
    fixed_penalty,
    fixed_share,
    servicing_fee,
)
from loanbook.charges import AGE_TOLERANCE, may_repay, phase_at
from loanbook.losses import Losses
from numerics.lanes import Table, exp, load, maximum, minimum, splat, store, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Bools, Floats, Ints

NO_OPTION, ACCRUED, FIRST_CLASS = range(3)
"""A block's results: the value if nobody prepays, the holder's part of the present period's
interest, and the value of each class."""


class Holder(NamedTuple):
    """Which parts of a loan are valued, each 1 or 0."""

    income: float  # net interest and penalties
    principal: float
    servicing: float


class Pools(NamedTuple):
    """A cohort's dates and settings."""

    # By payment:
    step: Ints
    bond: Floats  # the curve's discount factor
    lag: Floats  # and its discount for the delay from there
    length: Floats  # the months of the period that it ends
    is_open: Bools
    calendar_month: Floats
    # By step:
    payment: Ints  # the one that falls on it, or 0; the last of them if several fall on today
    # By node:
    wait: Floats  # the discount for the delay, over the curve's; empty without a delay
    # Others:
    market_spread: float  # of a new contract's rate over the long rate
    holder: Holder
    servicing_cost: Table  # by block: a year's, per unit of today's balance
    falls: Floats  # by node, from `lattice.defaults.rate_falls`; empty if the loans never default
    losses: Losses
    counts_losses: bool  # whether the claims are the losses alone


class PoolClaims(NamedTuple):
    """Row p is payment p. Row 0 stands for a step without one."""

    flow: Table
    payoff: Table
    rate: Table
    gain: Table  # the incentive where the long rate is zero
    age: Table
    months: Table  # for which the monthly speed runs; 0 where prepaying is barred
    penalty: Table  # its part of the payoff, before a market formula
    charged: Table  # what a further share of penalty adds to the payoff
    deterring: Table  # and what it takes from the incentive
    defaulting: Table  # the share that defaults; filled only if the loans may
    recovering: Table  # and what a fall in the node's rate adds to the flow


@inlined
def waiting(pools: Pools, node: int | np.uint64) -> float:
    """Return what a delay leaves of a receipt at a node, beside what it leaves on the curve."""
    return float(pools.wait[node]) if len(pools.wait) else 1.0


@kernel
def write_pool_claims(block: Block, pools: Pools, claims: PoolClaims, results: Table) -> None:
    """Fill in the claims of a block that has been amortised, and its first two results."""
    terms, number, arrays, flows, last = block
    holder, sign, payments = pools.holder, arrays.sign, load(terms.payments, number)
    lag, cost = exp(-arrays.delay * load(terms.spread, number)), load(terms.cost, number)
    no_option = years = splat(0.0)  # the balance to come after the payment, in years
    first = first_phase(terms, number, arrays)
    for p in range(last, 0, -1):
        age, balance = load(terms.age, number) + arrays.periods.months[p], load(flows.balance, p)
        months = where(payments >= p, minimum(maximum(age, 0.0), pools.length[p]), 0.0)
        discount = load(flows.spread_discount, p) * (lag * pools.lag[p])
        fee, principal = servicing_fee(terms, number, arrays, flows, p), load(flows.principal, p)
        flow = holder.income * (load(flows.cash, p) - fee)
        flow += (holder.principal - holder.income) * sign * principal
        flow += holder.servicing * (fee - sign / 12 * months * load(pools.servicing_cost, number))
        no_option += flow * discount * pools.bond[p]

        birthday = age + AGE_TOLERANCE
        phase, survival = phase_at(arrays.phases, first, birthday), load(flows.survival, p)
        share = fixed_share(terms, number, arrays, p, phase)
        penalty = fixed_penalty(terms, number, phase, share, balance, survival)
        charged = phase.has_formula * chargeable(terms, number, phase, balance, survival)
        # Borrowers weigh the rate that they would pay from then on.
        rate = coupon(terms, number, arrays, min(p + (len(arrays.coupons.recasts) > 0), last))
        per_year = where(years > 0, 1 / years, 0.0)
        is_open = may_repay(phase, load(terms.lockout, number), birthday) & (balance > 0)
        payoff = holder.principal * sign * balance + holder.income * penalty
        store(claims.flow, p, flow * discount)
        store(claims.payoff, p, payoff * discount)
        store(claims.rate, p, rate)
        store(
            claims.gain,
            p,
            sign * (rate - pools.market_spread) - (penalty + cost * balance) * per_year,
        )
        store(claims.age, p, age)
        store(claims.months, p, where(is_open, months, 0.0) if pools.is_open[p] else splat(0.0))
        store(claims.penalty, p, holder.income * penalty * discount)
        store(claims.charged, p, holder.income * charged * discount)
        store(claims.deterring, p, charged * per_year)
        years += load(flows.balance, p - 1) * (months * (1 / 12))
    for at in range(len(claims)):
        store(claims[at], 0, splat(0.0))

    p = min(arrays.past + 1, last)
    fee = servicing_fee(terms, number, arrays, flows, p)
    interest = holder.income * (sign * load(flows.interest, p) - fee) + holder.servicing * fee
    store(results, NO_OPTION, no_option)
    store(results, ACCRUED, where(payments > arrays.past, interest, 0.0))
