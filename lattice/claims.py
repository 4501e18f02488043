"""Reduces a block of loans to a few numbers a step, which is all that the rollback needs.

    flow:            what is paid at the step if the loan carries on
    exercise value:  what is paid if the customer ends it there, or `NEVER` if that is not allowed

Both include a payment that falls on the step, since exercise comes after it. The loan's spread and
background prepayment scale both, so the rollback knows of neither. A deposit has negative amounts,
and then the same minimum picks the customer's best choice.

The customer decides on what the customer pays. The bank's claims differ from those by a refinancing
cost, servicing and a delay.
"""

from typing import NamedTuple

from lattice.kinks import WAITING
from lattice.placement import Placement
from loanbook.amortise import (
    CohortArrays,
    Flows,
    chargeable,
    first_phase,
    fixed_penalty,
    fixed_share,
    servicing_fee,
)
from loanbook.charges import (
    AGE_TOLERANCE,
    Phase,
    formula_room,
    may_repay,
    phase_at,
    phase_in,
)
from loanbook.cohorts import NEVER, Terms
from numerics.lanes import (
    Lanes,
    Table,
    any_lane,
    every,
    exp,
    load,
    maximum,
    splat,
    store,
    where,
)
from numerics.simd import inlined, kernel


class Block(NamedTuple):
    """One block of a cohort's loans, after `amortise` has filled `flows`."""

    terms: Terms
    number: int
    arrays: CohortArrays
    flows: Flows
    payments: int  # of its longest loan


class Claims(NamedTuple):
    """Row k is step k."""

    flow: Table
    exercise_value: Table
    saved: Table  # `WAITING` times the fall in the cost of leaving over the step before


class Charges(NamedTuple):
    """What a penalty's market formula applies to, above the least share. Row k is step k."""

    scale: Table  # turns make-whole's value at a node into a share
    least: Table  # the share that the claims already hold
    room: Table  # how much the cap lets the formula add to that
    lag: Table  # the discount for the bank's delay
    exercised: Table  # the balance on which an exercise is charged
    arrived: Table  # that of background prepayments which have been made
    staying: Table  # and of those before the next step, if the loan carries on


@inlined
def _spread_discount(block: Block, placement: Placement, k: int, p: int) -> Lanes:
    """Return the discount for the loan's spread from step k, at which p payments have been made."""
    if placement.on_payment[k] and placement.paid[k] == p:
        return load(block.flows.spread_discount, p)
    spread = load(block.terms.spread, block.number)
    return splat(1.0) if every(spread == 0) else exp(-placement.times[k] * spread)


@inlined
def payment_value(block: Block, placement: Placement, p: int, is_banks: bool) -> Lanes:
    """Return payment p at the loan's spread, and for the bank with its delay on the curve."""
    cash = load(block.flows.cash, p)
    if is_banks:
        fee = servicing_fee(block.terms, block.number, block.arrays, block.flows, p)
        cash = (cash - fee) * placement.lag[p]
    return cash * load(block.flows.spread_discount, p)


@inlined
def _exercise_phase(block: Block, placement: Placement, k: int, earlier: Phase) -> Phase:
    """Return the phase in which an exercise at step k falls, given that of an earlier step.

    Whoever may leave at any time does so just before a phase that is dearer or closed.
    """
    terms, number, arrays, _, last = block
    age = load(terms.age, number) + placement.months[k]
    if not any_lane(age >= earlier.until):
        return earlier
    phase, p = phase_at(arrays.phases, earlier, age), min(placement.paid[k] + 1, last)
    if not (k and placement.is_anytime):
        return phase
    before = fixed_share(terms, number, arrays, p, earlier)
    is_no_cheaper = (before <= fixed_share(terms, number, arrays, p, phase)) & (
        (earlier.has_formula + earlier.is_closed < 1)
        & (earlier.fee <= phase.fee)
        & (earlier.free >= phase.free)
    )
    lingers = (is_no_cheaper | (phase.is_closed > 0)) & (age < earlier.until + 10 * AGE_TOLERANCE)
    return phase_in(arrays.phases, where(lingers, earlier.column, phase.column))


@kernel
def write_claims(block: Block, placement: Placement, is_banks: bool, claims: Claims) -> int:
    """Fill in the customer's claims or the bank's, and return the block's last step."""
    terms, number, arrays, flows, last = block
    payments, lockout = load(terms.payments, number), load(terms.lockout, number)
    cost = splat(0.0) if is_banks else load(terms.cost, number)
    phase = first_phase(terms, number, arrays)
    has_penalty = any_lane(phase.column > 0)
    lag = exp(-arrays.delay * load(terms.spread, number)) if is_banks else splat(1.0)
    steps, p, arriving = max(int(placement.arrival[last]), 1), 0, splat(0.0)
    while p < last and placement.arrival[p + 1] == 0:
        p += 1
        arriving += payment_value(block, placement, p, is_banks) * lag
    waiting = splat(NEVER)  # what leaving would still cost at the last step's terms
    for k in range(steps + 1):
        exercise_value, friction, saved = where(payments > p, NEVER, 0.0), splat(0.0), splat(NEVER)
        if placement.is_open[k]:
            balance, age = load(flows.balance, p), load(terms.age, number) + placement.months[k]
            friction = cost * balance
            if has_penalty:
                phase = _exercise_phase(block, placement, k, phase)
                # On the day of a reset, months of interest are still those at the old rate.
                is_old = len(arrays.coupons.recasts) > 0 and k > 0 and placement.on_payment[k]
                share = fixed_share(terms, number, arrays, min(p + 1 - is_old, last), phase)
                survival = load(flows.survival, p)
                friction += fixed_penalty(terms, number, phase, share, balance, survival)
            payoff = arrays.sign * (balance + placement.elapsed[k] * load(flows.interest, p + 1))
            if is_banks and p < last:
                payoff -= placement.elapsed[k] * servicing_fee(terms, number, arrays, flows, p + 1)
            discount = _spread_discount(block, placement, k, p)
            payoff = (payoff + friction) * discount
            if is_banks:
                payoff *= lag * placement.step_lag[k]
            may_leave = (payments > placement.after[k]) & may_repay(phase, lockout, age)
            exercise_value = where(may_leave, payoff, exercise_value)
            saved = maximum(waiting - friction, 0.0) * (WAITING * discount)
            friction = where(may_leave & (age < phase.until), friction, NEVER)
        store(claims.exercise_value, k, arriving + exercise_value)
        store(claims.saved, k, saved)

        flow, arriving = arriving, splat(0.0)
        waiting = friction if placement.is_open[k] else splat(NEVER)
        while p < last and placement.arrival[p + 1] == k + 1:
            p += 1
            cash = payment_value(block, placement, p, is_banks) * lag
            flow += cash * placement.early[p]
            arriving += cash * placement.late[p]
            waiting -= load(flows.penalty, p)
        store(claims.flow, k, flow)
    return steps


@kernel
def write_charges(block: Block, placement: Placement, steps: int, charges: Charges) -> None:
    """Fill in what a market formula applies to."""
    terms, number, arrays, flows, last = block
    lag = exp(-arrays.delay * load(terms.spread, number))
    phase = exercised = first_phase(terms, number, arrays)
    for k in range(steps + 1):
        p, age = min(placement.paid[k], last), load(terms.age, number) + placement.months[k]
        phase = phase_at(arrays.phases, phase, age)
        exercised = _exercise_phase(block, placement, k, exercised)
        shown = phase
        if any_lane(exercised.has_formula > phase.has_formula):
            columns = where(exercised.has_formula > 0, exercised.column, phase.column)
            shown = phase_in(arrays.phases, columns)
        least = fixed_share(terms, number, arrays, min(p + 1, last), shown)
        charged = chargeable(terms, number, shown, load(flows.balance, p), load(flows.survival, p))
        charged *= exercised.has_formula * _spread_discount(block, placement, k, p)
        store(charges.least, k, least)
        # An aged book's past prepayments pay the formula as it stands today. Later steps without
        # one have no cap, which spares their kinks.
        room = formula_room(shown, least)
        store(charges.room, k, where(shown.has_formula > 0, room, NEVER) if k else room)
        store(charges.lag, k, lag * placement.step_lag[k])
        store(charges.exercised, k, charged)
        store(charges.arrived, k, splat(0.0))
        store(charges.staying, k, splat(0.0))
    phase, movers_pay = first_phase(terms, number, arrays), load(terms.movers_pay, number)
    for p in range(1, last + 1 if len(arrays.hazard) else 0):
        k, age = placement.arrival[p], load(terms.age, number) + arrays.periods.months[p]
        leaving = load(flows.survival, p - 1) * (1 - load(flows.defaulting, p)) - load(
            flows.survival, p
        )
        phase = phase_at(arrays.phases, phase, age + AGE_TOLERANCE)
        charged = chargeable(terms, number, phase, load(flows.prepaid, p), leaving)
        charged *= movers_pay * phase.has_formula * load(flows.spread_discount, p)
        store(charges.arrived, k, load(charges.arrived, k) + charged * placement.late[p])
        if k:
            store(
                charges.staying, k - 1, load(charges.staying, k - 1) + charged * placement.early[p]
            )


@kernel
def blend_claims(steps: int, share: float, banks: Claims, claims: Claims) -> None:
    """Move the customer's claims a share of the way toward the bank's."""
    for k in range(steps + 1):
        for at in range(len(claims)):
            claim = load(claims[at], k)
            store(claims[at], k, claim + share * (load(banks[at], k) - claim))
