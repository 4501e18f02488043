"""Reduces a block of loans to two numbers a step, which is all that the rollback needs.

    flow:  what the bank gets at the step if the loan carries on
    cap:   what it gets if the customer ends the loan there, or `NEVER` if that is not allowed

Both include a payment that falls on the step, since exercise comes after it. The loan's spread and
background prepayment scale both, so the rollback knows of neither. A deposit has negative amounts,
and then the same minimum picks the customer's best choice.
"""

from typing import NamedTuple

from lattice.placement import Placement
from loanbook.amortise import CohortArrays, Flows, chargeable, fixed_penalty, servicing_fee
from loanbook.charges import penalty_amount
from loanbook.cohorts import NEVER, Terms
from numerics.lanes import Lanes, Table, every, exp, load, splat, store, table, where
from numerics.simd import inlined, kernel


class Claims(NamedTuple):
    """Row k is step k."""

    flow: Table
    cap: Table

    @staticmethod
    def allocate(steps: int) -> "Claims":
        return Claims(table(steps + 1), table(steps + 1))


class Extras(NamedTuple):
    """What the detailed rollback needs besides the customer's claims. Row k is step k."""

    bank: Claims  # net of servicing and delay
    cost: Table  # of refinancing
    share: Table  # the penalty's share before a market formula and its cap
    charged: Table  # the amount on which it is charged

    @staticmethod
    def allocate(steps: int) -> "Extras":
        return Extras(Claims.allocate(steps), table(steps + 1), table(steps + 1), table(steps + 1))


@inlined
def _decay(terms: Terms, block: int, flows: Flows, placement: Placement, k: int, p: int) -> Lanes:
    """The discount for the loan's spread from step k, at which p payments have been made."""
    if placement.on_payment[k] and placement.paid[k] == p:
        return load(flows.spread_discount, p)
    spread = load(terms.spread, block)
    return splat(1.0) if every(spread == 0) else exp(-placement.times[k] * spread)


@inlined
def _payment(
    terms: Terms,
    block: int,
    setting: CohortArrays,
    flows: Flows,
    placement: Placement,
    p: int,
    net: bool,
) -> Lanes:
    cash = load(flows.cash, p)
    if net:
        cash = (cash - servicing_fee(terms, block, setting, flows, p)) * placement.lag[p]
    return cash * load(flows.spread_discount, p)


@kernel
def write_claims(
    terms: Terms,
    block: int,
    setting: CohortArrays,
    flows: Flows,
    last: int,
    placement: Placement,
    claims: Claims,
    net: bool,
) -> int:
    """Fill `claims` for a block with `last` payments, and return its last step.

    They are what the customer pays, or if `net` what is left after servicing and delay.
    """
    payments, lockout = load(terms.payments, block), load(terms.lockout, block)
    has_penalty = len(setting.penalty_steps) > 1 or setting.penalty_steps[0] > 0
    has_penalty = has_penalty or not every(load(terms.penalty_months, block) == 0)
    lag = exp(-setting.delay * load(terms.spread, block)) if net else splat(1.0)
    steps, p, arriving = max(int(placement.arrival[last]), 1), 0, splat(0.0)
    while p < last and placement.arrival[p + 1] == 0:
        p += 1
        arriving += _payment(terms, block, setting, flows, placement, p, net) * lag
    for k in range(steps + 1):
        cap = where(payments > p, NEVER, 0.0)
        if placement.is_open[k] and p < last:
            balance, age = load(flows.balance, p), load(terms.age, block) + placement.months[k]
            payoff = setting.sign * (balance + placement.elapsed[k] * load(flows.interest, p + 1))
            if has_penalty:
                share = fixed_penalty(terms, block, setting, p + 1, age)
                charged = chargeable(terms, block, age, balance, load(flows.survival, p))
                payoff += penalty_amount(share, load(terms.penalty_cap, block), charged)
            if net:
                payoff -= placement.elapsed[k] * servicing_fee(terms, block, setting, flows, p + 1)
                payoff *= lag * placement.step_lag[k]
            payoff *= _decay(terms, block, flows, placement, k, p)
            cap = where(payments > placement.after[k], where(age >= lockout, payoff, cap), cap)
        store(claims.cap, k, arriving + cap)

        flow, arriving = arriving, splat(0.0)
        while p < last and placement.arrival[p + 1] == k + 1:
            p += 1
            cash = _payment(terms, block, setting, flows, placement, p, net) * lag
            flow += cash * placement.early[p]
            arriving += cash * placement.late[p]
        store(claims.flow, k, flow)
    return steps


@kernel
def write_extras(
    terms: Terms,
    block: int,
    setting: CohortArrays,
    flows: Flows,
    last: int,
    placement: Placement,
    extras: Extras,
) -> None:
    """Fill `extras` for a block with `last` payments."""
    steps = write_claims(terms, block, setting, flows, last, placement, extras.bank, True)
    for k in range(steps + 1):
        p = min(placement.paid[k], last)
        decay = _decay(terms, block, flows, placement, k, p)
        balance, age = load(flows.balance, p), load(terms.age, block) + placement.months[k]
        charged = chargeable(terms, block, age, balance, load(flows.survival, p))
        store(extras.cost, k, decay * balance * load(terms.cost, block))
        store(extras.share, k, fixed_penalty(terms, block, setting, min(p + 1, last), age))
        store(extras.charged, k, decay * charged)
