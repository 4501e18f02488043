"""The value without the option, which is a sum over payments."""

from collections.abc import Sequence

import numpy as np

from loanbook.amortise import CohortArrays, Flows, amortise, prepare, servicing_fee
from loanbook.cohorts import Cohort, Terms
from loanbook.losses import Losses, write_losses
from loanbook.speeds import Speed
from numerics.lanes import Lanes, Table, exp, load, splat, store, table, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats
from termstructure.curve import Curve


@inlined
def _present_value(terms: Terms, block: int, arrays: CohortArrays, flows: Flows, p: int) -> Lanes:
    """Return the value of payment p to the bank, before the spread over its delay."""
    net = load(flows.cash, p) - servicing_fee(terms, block, arrays, flows, p)
    value: Lanes = net * load(flows.spread_discount, p) * arrays.discount[p]
    return value


@kernel
def discount(
    terms: Terms, block: int, arrays: CohortArrays, flows: Flows, last: int, out: Table
) -> None:
    """Write the block's value without the option, and the present period's net interest.

    They go to rows `2·block` and `2·block + 1` of `out`.
    """
    value = splat(0.0)
    for p in range(1, last + 1):
        value += _present_value(terms, block, arrays, flows, p)
    store(out, 2 * block, value * exp(-arrays.delay * load(terms.spread, block)))
    p = min(arrays.past + 1, last)
    net = arrays.sign * load(flows.interest, p) - servicing_fee(terms, block, arrays, flows, p)
    store(out, 2 * block + 1, where(load(terms.payments, block) > arrays.past, net, 0.0))


@kernel
def _discount_blocks(
    terms: Terms, arrays: CohortArrays, flows: Flows, out: Table, factors: Floats, sums: Table
) -> None:
    directions = factors.shape[1]
    for block in range(len(terms.rate)):
        last = amortise(terms, block, arrays, flows)
        discount(terms, block, arrays, flows, last, out)
        lag = exp(-arrays.delay * load(terms.spread, block))
        for p in range(1, last + 1 if directions else 0):
            value = lag * _present_value(terms, block, arrays, flows, p)
            for at in range(directions):
                if factors[p, at]:
                    row = block * directions + at
                    store(sums, row, load(sums, row) + factors[p, at] * value)


def by_loan(cohort: Cohort, out: Table) -> Floats:
    """Turn a table with the same number of rows for each block into [row, loan]."""
    blocks = -(-len(cohort) // out.shape[1])
    rows = out.reshape(blocks, -1, out.shape[1]).swapaxes(0, 1)
    return rows.reshape(len(rows), blocks * out.shape[1])[:, : len(cohort)]


def unpack(cohort: Cohort, out: Table) -> tuple[Floats, Floats]:
    """Read what `discount` wrote as each loan's value without the option and accrued interest."""
    value, interest = by_loan(cohort, out)
    return value, interest * cohort.timetable.accrued


def without_option(
    cohort: Cohort, curve: Curve, speed: Speed | None, factors: Sequence[Floats] = ()
) -> tuple[Floats, Floats, Floats]:
    """Return the value and accrued interest per unit of balance, and a further row for each of
    `factors`.

    That row is the value with payment p multiplied by `factor[p]`. What a market formula adds to
    the penalties on background prepayment depends on rates, and is left to an engine. The further
    rows count a default as repaid.
    """
    terms = cohort.terms.blocks()
    by_payment = np.ascontiguousarray(np.reshape(factors, (len(factors), len(cohort.times))).T)
    out, sums = table(2 * len(terms.rate)), table(len(factors) * len(terms.rate), zeroed=True)
    _discount_blocks(terms, *prepare(cohort, curve, speed), out, by_payment, sums)
    value, accrued = unpack(cohort, out)
    if cohort.defaults:
        value = value + default_totals(cohort, curve, speed)[0]
    return value, accrued, by_loan(cohort, sums)


def default_totals(cohort: Cohort, curve: Curve, speed: Speed | None) -> Floats:
    """Return rows of what defaults add to the value without the option, and of the loss."""
    terms, (arrays, flows) = cohort.terms.blocks(), prepare(cohort, curve, speed)
    out = table(2 * len(terms.rate))
    _add_up_losses(terms, arrays, flows, Losses.allocate(flows), out)
    return by_loan(cohort, out)


@kernel
def _add_up_losses(
    terms: Terms, arrays: CohortArrays, flows: Flows, losses: Losses, out: Table
) -> None:
    for block in range(len(terms.rate)):
        last, worth, lost = amortise(terms, block, arrays, flows), splat(0.0), splat(0.0)
        write_losses(terms, block, arrays, flows, last, (1.0, 1.0), losses)
        for p in range(1, last + 1):
            share = load(flows.survival, p - 1) * load(flows.defaulting, p)
            worth += share * load(losses.worth, p)
            lost += share * load(losses.loss, p)
        store(out, 2 * block, worth)
        store(out, 2 * block + 1, lost)


def average_life(cohort: Cohort, curve: Curve, speed: Speed | None) -> Floats:
    """Return the area under the paying balance in years, which for a plain loan is its life."""
    terms = cohort.terms.blocks()
    out = table(len(terms.rate))
    _add_up_balances(terms, *prepare(cohort, curve, speed), out)
    return np.asarray(by_loan(cohort, out)[0])


@kernel
def _add_up_balances(terms: Terms, arrays: CohortArrays, flows: Flows, out: Table) -> None:
    times = arrays.periods.times
    for block in range(len(terms.rate)):
        area = splat(0.0)
        for p in range(amortise(terms, block, arrays, flows)):
            area += (times[p + 1] - times[p]) * load(flows.balance, p)
        store(out, block, area)
