"""The kernel that runs a block of loans through their schedules, with the option never used.

At each payment, in this order: interest on the opening balance, scheduled principal, then
background prepayment of what is left, with its penalty. Rational exercise, which is an engine's
business, comes after all three. Those who default count as repaying without a penalty, which is how
the customer sees it; `loanbook.losses` has what the bank gets instead.

Amounts are per unit of today's balance.
"""

from typing import NamedTuple

import numpy as np

from loanbook.charges import (
    AGE_TOLERANCE,
    Phase,
    charged_balance,
    fee_amount,
    flat_fee,
    least_share,
    may_repay,
    phase_at,
    phase_in,
)
from loanbook.cohorts import Cohort, Terms
from loanbook.resets import UNCHANGED
from loanbook.speeds import Speed, cumulative_hazard
from loanbook.timetable import Periods
from numerics.lanes import (
    WIDTH,
    Lanes,
    Table,
    every,
    exp,
    floor,
    gather,
    highest,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
    tables,
    to_blocks,
    where,
)
from numerics.simd import inlined, kernel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve


class Coupons(NamedTuple):
    """The rates that steps and resets set. Both are empty if the rates are fixed for life."""

    rates: Table  # by block and then by period; `UNCHANGED` while a loan has its own
    recasts: Bools  # by period: whether it may start with a new rate


FIXED = Coupons(np.empty((0, WIDTH)), np.empty(0, np.bool_))


def _coupons(cohort: Cohort, curve: Curve) -> Coupons:
    if cohort.changes is None:
        return FIXED
    changes = cohort.changes.until(cohort.payments + 2)
    rates = changes.on_forwards(curve, cohort.timetable.periods.times, cohort.terms.rate)
    lanes = np.pad(rates, [(0, 0), (0, -len(cohort) % WIDTH)], "edge")
    blocks = np.ascontiguousarray(lanes.reshape(len(rates), -1, WIDTH).swapaxes(0, 1))
    return Coupons(blocks.reshape(-1, WIDTH), changes.recasts)


class DefaultArrays(NamedTuple):
    """A cohort's `Defaults`, in the form that kernels read."""

    hazard: Floats  # cumulative, by age in months; empty if the rates are constant
    liquidations: Ints  # by payment; empty if the loans never default
    advances: bool


_NO_DEFAULTS = DefaultArrays(np.empty(0), np.empty(0, np.int64), False)


class CohortArrays(NamedTuple):
    """What the loans of a cohort share."""

    periods: Periods
    sign: float
    delay: float
    past: int  # payments that an aged book has already made
    discount: Floats  # of each payment, at the time when the bank receives it
    hazard: Floats  # cumulative, by age in months; empty if nobody prepays or defaults
    phases: Floats
    formula_end: Table  # by block: the years to which the formula counts; empty without one
    log_formula_end: Table  # and the log of the discount factor to then
    coupons: Coupons  # if today's forward rates come true
    defaults: DefaultArrays


class Flows(NamedTuple):
    """A block's schedules: row p is payment p. Only `cash` carries the sign of the side."""

    balance: Table  # after the payment
    interest: Table
    principal: Table  # scheduled
    prepaid: Table
    penalty: Table  # on what is prepaid, before a market formula adds to it
    survival: Table  # the share of customers that background prepayment and defaults have left
    cash: Table  # what the customer pays the bank
    spread_discount: Table  # the discount for the loan's spread
    defaulting: Table  # the share of the remaining customers that defaults
    scheduled: Table  # the balance if nobody left; filled only where loans default
    scheduled_interest: Table  # likewise


def prepare(cohort: Cohort, curve: Curve, speed: Speed | None) -> tuple[CohortArrays, Flows]:
    """Gather what `amortise` reads, and allocate what it writes."""
    times, periods = cohort.times, cohort.timetable.periods
    oldest = cohort.terms.age.max() + periods.months[len(times) - 1]
    ends = to_blocks(cohort.formula_end) if cohort.formula else np.empty((0, WIDTH))
    hazard, defaults = cumulative_hazard(speed, int(oldest) + 2), _NO_DEFAULTS
    if shared := cohort.defaults:
        ends_of = shared.liquidations(periods.months, periods.frequency)
        defaults = DefaultArrays(shared.hazard(int(oldest) + 2), ends_of, shared.advances)
        hazard = hazard if speed else np.zeros(int(oldest) + 3)
    arrays = CohortArrays(
        periods,
        float(cohort.sign),
        float(cohort.delay),
        cohort.timetable.past,
        curve.discount(times + cohort.delay),
        hazard,
        cohort.phases,
        ends,
        curve.log_discount(ends) if cohort.formula else ends,
        _coupons(cohort, curve),
        defaults,
    )
    flows = Flows(*tables(*[len(times) + 1] * len(Flows._fields)))
    flows.prepaid[:], flows.penalty[:], flows.survival[:] = 0.0, 0.0, 1.0
    flows.defaulting[:] = 0.0
    return arrays, flows


@inlined
def coupon(terms: Terms, block: int, arrays: CohortArrays, p: int) -> Lanes:
    """Return the loans' yearly rate in period p."""
    rate: Lanes = load(terms.rate, block) + arrays.periods.margin[p]
    if not len(arrays.coupons.recasts):
        return rate
    changed = load(arrays.coupons.rates, block * len(arrays.coupons.recasts) + p)
    return where(changed < UNCHANGED, changed, rate)


@inlined
def first_phase(terms: Terms, block: int, arrays: CohortArrays) -> Phase:
    """Return the penalties' first phases, from which `phase_at` goes on."""
    return phase_in(arrays.phases, load(terms.penalty_first, block))


@inlined
def fixed_share(terms: Terms, block: int, arrays: CohortArrays, p: int, phase: Phase) -> Lanes:
    """Return the penalty's share in period p, before a market formula."""
    return least_share(phase, coupon(terms, block, arrays, p))


@inlined
def chargeable(terms: Terms, block: int, phase: Phase, balance: Lanes, survival: Lanes) -> Lanes:
    """Return the part of some customers' balance on which the penalty's share is charged."""
    return charged_balance(phase, load(terms.penalty_original, block), balance, survival)


@inlined
def fixed_penalty(
    terms: Terms, block: int, phase: Phase, share: Lanes, balance: Lanes, survival: Lanes
) -> Lanes:
    """Return what a share of the customers, `survival`, pay at a `fixed_share` and in fees."""
    fee = flat_fee(phase, load(terms.penalty_per_money, block), balance, survival)
    amount: Lanes = share * chargeable(terms, block, phase, balance, survival) + fee
    return amount


@inlined
def _nominal_rate(rate: Lanes, compounding: Lanes, frequency: float) -> Lanes:
    """Restate a rate so that it compounds with each payment."""
    each = maximum(compounding, 1.0)
    return where(
        compounding > 0, frequency * (exp(each / frequency * log(1 + rate / each)) - 1), rate
    )


@inlined
def _instalment(terms: Terms, block: int, period_rate: Lanes) -> Lanes:
    """Return an annuity's level payment, or a linear loan's level principal."""
    count = load(terms.amortising, block)
    discount = 1 / (1 + load(terms.annuity, block) * period_rate)
    factor = splat(0.0)
    for payment in range(int(highest(count))):  # a sum, since the closed form fails at a zero rate
        factor = where(count > payment, (factor + 1) * discount, factor)
    repays = load(terms.annuity, block) + load(terms.linear, block)
    stated = load(terms.instalment, block)
    return where(stated > 0, stated, where(count > 0, repays / factor, 0.0))


@inlined
def _recast(
    terms: Terms, block: int, arrays: CohortArrays, p: int, balance: Lanes, old: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """Return the rate and the instalment from period p on, given the `old` ones."""
    frequency, annuity = arrays.periods.frequency, load(terms.annuity, block)
    changed = load(arrays.coupons.rates, block * len(arrays.coupons.recasts) + p)
    rate, compounding = where(changed < UNCHANGED, changed, 0.0), load(terms.compounding, block)
    if not every(compounding == 0):
        rate = _nominal_rate(maximum(rate, -0.9), compounding, frequency)
    begun = maximum(p - 1 - load(terms.interest_only, block), 0.0)
    left, each = maximum(load(terms.amortising, block) - begun, 1.0), rate / frequency
    share = each / (1 - exp(-left * log(maximum(1 + each, 0.01))))
    share = where(maximum(each, -each) < 1e-7, (1 + each * (left + 1) / 2) / left, share)
    instalment = where(annuity > 0, balance * share, old[1])
    return where(changed < UNCHANGED, rate, old[0]), where(changed < UNCHANGED, instalment, old[1])


@inlined
def _hazard_at(hazard: Floats, age: Lanes) -> Lanes:
    age = maximum(age, 0.0)
    below = gather(hazard, age)
    return below + (age - floor(age)) * (gather(hazard, age + 1) - below)


@kernel
def amortise(terms: Terms, block: int, arrays: CohortArrays, flows: Flows) -> int:
    """Fill `flows` for one block, and return the number of payments of its longest loan."""
    periods = arrays.periods
    payments, interest_only = load(terms.payments, block), load(terms.interest_only, block)
    annuity, spread = load(terms.annuity, block), load(terms.spread, block)
    rate = _nominal_rate(load(terms.rate, block), load(terms.compounding, block), periods.frequency)
    instalment = _instalment(terms, block, rate / periods.frequency)
    last, has_spread = int(highest(payments)), not every(spread == 0)

    balance = splat(periods.drawn)
    store(flows.balance, 0, balance)
    for p in range(1, last + 1):
        if len(arrays.coupons.recasts) and arrays.coupons.recasts[p]:
            rate, instalment = _recast(terms, block, arrays, p, balance, (rate, instalment))
        interest = balance * ((rate + periods.margin[p]) * periods.accrual[p])
        covered = balance * ((rate + periods.margin[p]) * periods.covered[p])
        due = minimum(instalment + periods.amounts[p] - annuity * covered, balance)
        principal = where(payments <= p, balance, where(interest_only >= p, 0.0, due))
        balance = balance - principal
        store(flows.balance, p, balance)
        store(flows.interest, p, interest)
        store(flows.principal, p, principal)
        store(flows.cash, p, arrays.sign * (interest + principal))
        store(
            flows.spread_discount, p, exp(-periods.times[p] * spread) if has_spread else splat(1.0)
        )
    store(flows.interest, last + 1, splat(0.0))
    if len(arrays.defaults.liquidations):
        _default(terms, block, arrays, flows, last)
    if len(arrays.hazard):
        _prepay(terms, block, arrays, flows, last)
    return last


@inlined
def _default(terms: Terms, block: int, arrays: CohortArrays, flows: Flows, last: int) -> None:
    """Write each period's rate of default, and keep the schedule that the defaulters owe."""
    months, curve = arrays.periods.months, arrays.defaults.hazard
    born, payments = load(terms.age, block), load(terms.payments, block)
    before, span, rate = maximum(born + arrays.periods.opening, 0.0), splat(-1.0), splat(0.0)
    store(flows.scheduled, 0, load(flows.balance, 0))
    for p in range(1, last + 1):
        age = maximum(born + months[p], 0.0)
        if len(curve):
            rate = 1 - exp(_hazard_at(curve, before) - _hazard_at(curve, age))
        elif not every(maximum(age - before - span, span - age + before) < 1e-11):
            span = age - before
            rate = 1 - exp(-span * load(terms.default_hazard, block))
        store(flows.defaulting, p, where(payments >= arrays.defaults.liquidations[p], rate, 0.0))
        store(flows.scheduled, p, load(flows.balance, p))
        store(flows.scheduled_interest, p, load(flows.interest, p))
        before = age


@inlined
def _prepay(terms: Terms, block: int, arrays: CohortArrays, flows: Flows, last: int) -> None:
    """Thin the scheduled flows by background prepayment and defaults."""
    months, sign = arrays.periods.months, arrays.sign
    born, lockout = load(terms.age, block), load(terms.lockout, block)
    # The present period's prepayments are all still to come, also between payment dates.
    start = born + arrays.periods.opening
    survival, before = splat(1.0), _hazard_at(arrays.hazard, start)
    phase, movers_pay = first_phase(terms, block, arrays), load(terms.movers_pay, block)
    for p in range(1, last + 1):
        hazard, age = _hazard_at(arrays.hazard, born + months[p]), born + months[p] + AGE_TOLERANCE
        phase = phase_at(arrays.phases, phase, age)
        leaving = where(may_repay(phase, lockout, age), survival * (1 - exp(before - hazard)), 0.0)
        defaulting = survival * load(flows.defaulting, p)
        leaving = minimum(leaving, survival - defaulting)
        scheduled, share = load(flows.balance, p), fixed_share(terms, block, arrays, p, phase)
        prepaid = leaving * scheduled
        penalty = movers_pay * fixed_penalty(terms, block, phase, share, prepaid, leaving)
        store(flows.interest, p, survival * load(flows.interest, p))
        store(flows.principal, p, survival * load(flows.principal, p))
        ended = prepaid + defaulting * scheduled
        store(flows.cash, p, survival * load(flows.cash, p) + sign * ended + penalty)
        survival, before = survival - defaulting - leaving, hazard
        store(flows.balance, p, survival * scheduled)
        store(flows.prepaid, p, prepaid)
        store(flows.penalty, p, penalty)
        store(flows.survival, p, survival)


@inlined
def servicing_fee(terms: Terms, block: int, arrays: CohortArrays, flows: Flows, p: int) -> Lanes:
    """Return the part of payment p that goes to the servicer, with the sign of `cash`."""
    accrual = arrays.sign * arrays.periods.accrual[p]
    return fee_amount(load(terms.servicing, block), accrual, load(flows.balance, p - 1))
