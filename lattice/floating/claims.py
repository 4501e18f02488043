"""A block's claims for every coupon of its grid, and those of figures that follow its decisions.

Table g is the loan that has the grid's coupon number g in every period, with its own balance. Each
is run through `amortise` and `write_claims`, so it has every term that a fixed-rate loan has.
"""

from typing import NamedTuple

from lattice.claims import Block, Claims, payment_value, write_claims
from lattice.floating.grid import CouponGrid
from lattice.placement import Placement
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.cohorts import Terms
from numerics.lanes import Lanes, Table, exp, load, minimum, splat, store, tables, where
from numerics.simd import formula, inlined, kernel
from termstructure.arrays import Ints

NOTHING, BANKS_VALUE, LIFE, PROBABILITY = range(4)
"""What follows the customer's decisions."""


class ResetSteps(NamedTuple):
    """By period between resets. Period 0 runs from today."""

    payments: Ints  # how many are made before it
    steps: Ints  # its first step


class Stack(NamedTuple):
    """One figure's claims for all coupons: by table, and then by step or by period."""

    claims: Claims
    arrived: Table  # the part of a period's first flow that was paid before its reset
    scale: Table  # the balance then, in which the figure is linear
    by_step: int  # rows for each table
    by_period: int

    @staticmethod
    def allocate(coupons: int, steps: int, periods: int) -> "Stack":
        """Make room for so many tables."""
        rows = [coupons * (steps + 1)] * len(Claims._fields)
        *claims, arrived, scale = tables(*rows, coupons * periods, coupons * periods)
        return Stack(Claims(*claims), arrived, scale, steps + 1, periods)


@formula
def claims_of(stack: Stack, g: int) -> Claims:
    """Return the claims of table g."""
    claims, first = stack.claims, g * stack.by_step
    return Claims(claims.flow[first:], claims.exercise_value[first:], claims.saved[first:])


@inlined
def grid_coupon(grid: CouponGrid, period: int, g: int) -> Lanes:
    """Return the coupon of table g. A loan with fewer coupons repeats its highest."""
    place = minimum(load(grid.size, period) - 1, g)
    coupon: Lanes = load(grid.lowest, period) + place * load(grid.spacing, period)
    return coupon


def with_own_coupons(arrays: CohortArrays) -> CohortArrays:
    """Return the same arrays with a copy of the coupons, for `set_coupons` to change."""
    return arrays._replace(coupons=arrays.coupons._replace(rates=arrays.coupons.rates.copy()))


@kernel
def set_coupons(
    arrays: CohortArrays, number: int, resets: ResetSteps, grid: CouponGrid, g: int
) -> None:
    """Give a block the coupons of table g."""
    periods, period = len(arrays.coupons.recasts), 0
    rates = arrays.coupons.rates[number * periods :]
    for p in range(1, periods):
        period += period + 1 < len(resets.payments) and resets.payments[period + 1] < p
        is_reset = load(grid.size, period) > 1
        store(rates, p, where(is_reset, grid_coupon(grid, period, g), load(rates, p)))


@kernel
def write_stacks(
    loans: tuple[Terms, CohortArrays, Flows],
    number: int,
    leaving: tuple[Terms, Placement],
    resets: ResetSteps,
    grid: CouponGrid,
    follows: int,
    stacks: tuple[Stack, Stack],
) -> int:
    """Fill in the customer's claims and the follower's for one block. Return its last step.

    `leaving` holds the terms on which the option is used, and when it is.
    """
    (terms, arrays, flows), (customers, follower), placement = loans, stacks, leaving[1]
    steps = 0
    for g in range(len(customers.arrived) // customers.by_period):
        set_coupons(arrays, number, resets, grid, g)
        block = Block(leaving[0], number, arrays, flows, amortise(terms, number, arrays, flows))
        for layer in range(2 if follows == BANKS_VALUE else 1):
            steps = write_claims(block, placement, layer > 0, claims_of(stacks[layer], g))
            _write_resets(block, placement, resets, layer > 0, stacks[layer], g)
        if follows > BANKS_VALUE:
            _write_life(block, placement, steps, follows == LIFE, customers, follower, g)
    return steps


@inlined
def _write_resets(
    block: Block, placement: Placement, resets: ResetSteps, is_banks: bool, stack: Stack, g: int
) -> None:
    for period in range(1, len(resets.payments)):
        last = resets.payments[period]
        if last >= block.payments:
            break
        arrived, p = splat(0.0), last
        while p and placement.arrival[p] == resets.steps[period]:
            arrived += payment_value(block, placement, p, is_banks) * placement.late[p]
            p -= 1
        if is_banks:
            arrived *= exp(-block.arrays.delay * load(block.terms.spread, block.number))
        balance = load(block.flows.balance, last)
        store(stack.arrived, g * stack.by_period + period, arrived)
        store(stack.scale, g * stack.by_period + period, where(balance > 1e-100, balance, 1.0))


@inlined
def _write_life(
    block: Block,
    placement: Placement,
    steps: int,
    is_life: bool,
    customers: Stack,
    stack: Stack,
    g: int,
) -> None:
    """Write the claims whose expectation is the area under the balance, or the chance to leave."""
    claims, due, flows = claims_of(stack, g), block.arrays.periods.times, block.flows
    payments = load(block.terms.payments, block.number)
    for k in range(steps + 1):
        p, area, leaving = min(placement.paid[k], block.payments), splat(0.0), splat(0.0)
        if not is_life:
            leaving = where(payments > p, load(flows.survival, p), 0.0)
        while is_life and k < steps and p < block.payments and due[p] < placement.times[k + 1]:
            years = min(due[p + 1], placement.times[k + 1]) - max(due[p], placement.times[k])
            area += years * load(flows.balance, p)
            p += 1
        store(claims.flow, k, area)
        store(claims.exercise_value, k, leaving)
        store(claims.saved, k, splat(0.0))
    for row in range(g * stack.by_period, (g + 1) * stack.by_period):
        store(stack.arrived, row, splat(0.0))
        store(stack.scale, row, load(customers.scale, row) if is_life else splat(1.0))
