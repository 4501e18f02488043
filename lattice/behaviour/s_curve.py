"""The kernel for an S-curve on loans that pay monthly, with both classes in one pass.

The incentive is a loan's part less a node's, so each of the formula's exponentials is a product of
two that are worked out beforehand. What is left at a node is one division.
"""

from typing import NamedTuple

import numpy as np

from lattice.behaviour.claims import FIRST_CLASS, PoolClaims, Pools, waiting, write_pool_claims
from lattice.behaviour.slopes import Adjoint, add_step_slopes, add_variance_slopes
from lattice.claims import Block
from lattice.forward_induction import FittedTree
from lattice.transition import step_forward
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.behaviour.s_curve import Pair, Shape, odds, seasoned, speed_slopes, speeds
from loanbook.cohorts import Terms
from numerics.lanes import (
    NARROW,
    WIDTH,
    Table,
    load,
    load_narrow,
    splat,
    splat_narrow,
    store,
    store_narrow,
    where,
)
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

RESULT_ROWS = FIRST_CLASS + 2


class Borrowers(NamedTuple):
    """An S-curve on a lattice."""

    shape: Shape  # whose pace is the passive class's
    sign: float
    long: float  # today's long rate, from which the nodes' factors count
    seasons: Floats  # by payment
    locking: Floats  # by node: what its long rate multiplies the first of the two odds by
    refinancing: Floats  # and the second
    active: Table  # by block: the active class's share


class Work(NamedTuple):
    """Room for one step each. A sweep uses the first four for state prices."""

    active: Table
    passive: Table
    other_active: Table
    other_passive: Table
    active_values: Table
    passive_values: Table


@kernel
def value_blocks(
    loans: tuple[Terms, CohortArrays, Flows],
    fitted: FittedTree,
    pools: Pools,
    claims: PoolClaims,
    borrowers: Borrowers,
    work: Work,
    adjoint: Adjoint | None,
    results: Table,
    slopes: Table,
) -> None:
    """Write `RESULT_ROWS` results for each block.

    With an adjoint, add to its `slopes`: the rows of `add_step_slopes`, and then the derivatives in
    the logs of turnover and of refinancing.
    """
    terms, arrays, flows = loans
    for number in range(len(terms.rate)):
        block = Block(terms, number, arrays, flows, amortise(terms, number, arrays, flows))
        out, steps = results[RESULT_ROWS * number :], pools.step[block.payments]
        write_pool_claims(block, pools, claims, out)
        kept = work.active[:0] if adjoint is None else adjoint.kept
        _roll_back(fitted, block.payments, pools, claims, borrowers, work, kept, out)
        if adjoint is not None:
            rows = slopes[len(slopes) // len(terms.rate) * number :]
            store(work.active, 0, load(borrowers.active, number))
            store(work.passive, 0, 1 - load(borrowers.active, number))
            _sweep(fitted, steps, pools, claims, borrowers, work, adjoint, rows)


@inlined
def _month(
    pools: Pools, claims: PoolClaims, borrowers: Borrowers, p: int, lane: int
) -> tuple[Pair, Pair]:
    """Return some lanes' `levels` at a payment, and their `odds` at today's long rate."""
    age, shape = load_narrow(claims.age, p, lane), borrowers.shape
    turnover, peak = seasoned(age, borrowers.seasons[p], shape)
    is_open = load_narrow(claims.months, p, lane) > 0
    incentive = load_narrow(claims.gain, p, lane) - borrowers.sign * borrowers.long
    against = odds(load_narrow(claims.rate, p, lane), incentive, shape)
    return (where(is_open, turnover, 0.0), where(is_open, peak, 0.0)), against


@inlined
def _at_node(against: Pair, borrowers: Borrowers, node: int | np.uint64) -> Pair:
    return against[0] * borrowers.locking[node], against[1] * borrowers.refinancing[node]


@kernel
def _roll_back(
    fitted: FittedTree,
    payments: int,
    pools: Pools,
    claims: PoolClaims,
    borrowers: Borrowers,
    work: Work,
    kept: Table,
    results: Table,
) -> None:
    start, steps = fitted.tree.nodes.start, pools.step[payments]
    now, later = (work.active, work.passive), (work.other_active, work.other_passive)
    for j in range(start[steps + 2] - start[steps + 1]):
        store(later[0], j, splat(0.0))
        store(later[1], j, splat(0.0))
    for k in range(steps, -1, -1):
        for lane in range(0, WIDTH, NARROW):
            if len(kept) or len(pools.wait):
                _step_back(fitted, k, lane, pools, claims, borrowers, later, now, kept, False)
            else:
                _step_back(fitted, k, lane, pools, claims, borrowers, later, now, kept, True)
        now, later = later, now
    for lane in range(0, WIDTH, NARROW):
        active, passive = load_narrow(later[0], 0, lane), load_narrow(later[1], 0, lane)
        for p in range(min(pools.today, payments), 0, -1):
            month_levels, against = _month(pools, claims, borrowers, p, lane)
            turnover, refinancing = speeds(month_levels, against, borrowers.shape)
            flow, payoff = load_narrow(claims.flow, p, lane), load_narrow(claims.payoff, p, lane)
            active += flow + (turnover + refinancing) * (payoff - active)
            passive += flow + (turnover + borrowers.shape.pace * refinancing) * (payoff - passive)
        store_narrow(results, FIRST_CLASS, lane, active)
        store_narrow(results, FIRST_CLASS + 1, lane, passive)


@inlined
def _step_back(
    fitted: FittedTree,
    k: int,
    lane: int,
    pools: Pools,
    claims: PoolClaims,
    borrowers: Borrowers,
    later: tuple[Table, Table],
    now: tuple[Table, Table],
    kept: Table,
    is_bare: bool,
) -> None:
    """Value both classes at step k. A bare step has no delay and keeps nothing for a sweep."""
    nodes, p, shape = fitted.tree.nodes, pools.payment[k], borrowers.shape
    month_levels, against = _month(pools, claims, borrowers, p, lane)
    payoff = load_narrow(claims.payoff, p, lane)
    whole, first = load_narrow(claims.flow, p, lane) + payoff, np.uint64(nodes.start[k])
    for node in range(first, np.uint64(nodes.start[k + 1])):
        child, wait = nodes.child[node], 1.0 if is_bare else waiting(pools, node)
        active = passive = -wait * payoff
        for branch in range(3):
            active += fitted.weight[node, branch] * load_narrow(later[0], child + branch, lane)
            passive += fitted.weight[node, branch] * load_narrow(later[1], child + branch, lane)
        if not is_bare and len(kept):
            store_narrow(kept, 2 * np.int64(node), lane, active)
            store_narrow(kept, 2 * np.int64(node) + 1, lane, passive)
        turnover, refinancing = speeds(month_levels, _at_node(against, borrowers, node), shape)
        staying, paid, j = 1 - turnover, wait * whole, node - first
        store_narrow(now[0], j, lane, paid + (staying - refinancing) * active)
        store_narrow(now[1], j, lane, paid + (staying - shape.pace * refinancing) * passive)


@kernel
def _sweep(
    fitted: FittedTree,
    steps: int,
    pools: Pools,
    claims: PoolClaims,
    borrowers: Borrowers,
    work: Work,
    adjoint: Adjoint,
    slopes: Table,
) -> None:
    """Carry the classes' shares, which stand in `work`, from today to the last payment."""
    nodes = fitted.tree.nodes
    for k in range(steps + 1):
        for lane in range(0, WIDTH, NARROW):
            by_speeds = _write_stakes(fitted, k, lane, pools, claims, borrowers, work, adjoint)
            for at in range(2):
                row = len(adjoint.long) + 1 + at
                store_narrow(slopes, row, lane, load_narrow(slopes, row, lane) + by_speeds[at])
        add_step_slopes(fitted, k, adjoint, slopes)
        first, arrival, end = nodes.start[k], nodes.start[k + 1], nodes.start[k + 2]
        child, weight, width = nodes.child[first:], fitted.weight[first:], arrival - first
        for each in range(2):
            if adjoint.tangent.moves_variance and k:
                add_variance_slopes(k, width, adjoint.tangent, work[each], work[4 + each], slopes)
            step_forward(child, weight, 0, width, work[2 + each], work[each][: end - arrival], 0)


@inlined
def _write_stakes(
    fitted: FittedTree,
    k: int,
    lane: int,
    pools: Pools,
    claims: PoolClaims,
    borrowers: Borrowers,
    work: Work,
    adjoint: Adjoint,
) -> Pair:
    """Write step k's stakes and who stays. Return its part of the slopes in the two speeds."""
    first, p, shape = fitted.tree.nodes.start[k], pools.payment[k], borrowers.shape
    month_levels, against = _month(pools, claims, borrowers, p, lane)
    payoff = load_narrow(claims.payoff, p, lane)
    whole = load_narrow(claims.flow, p, lane) + payoff
    by_turnover = by_refinancing = splat_narrow(0.0)
    for j in range(fitted.tree.nodes.start[k + 1] - first):
        node, row = np.uint64(first + j), 2 * (first + j)
        here, wait = _at_node(against, borrowers, node), waiting(pools, node)
        turnover, refinancing = speeds(month_levels, here, shape)
        stays = 1 - turnover - refinancing, 1 - turnover - shape.pace * refinancing
        prices = load_narrow(work.active, j, lane), load_narrow(work.passive, j, lane)
        gaps = load_narrow(adjoint.kept, row, lane), load_narrow(adjoint.kept, row + 1, lane)
        exposed = prices[0] * gaps[0], prices[1] * gaps[1]
        everyone, keen = exposed[0] + exposed[1], exposed[0] + shape.pace * exposed[1]
        by_turnover -= turnover * everyone
        by_refinancing -= refinancing * keen
        rises = speed_slopes(month_levels, here, shape)
        by_rate = borrowers.sign * (rises[0] * everyone + rises[1] * keen)
        left = stays[0] * exposed[0] + stays[1] * exposed[1]
        staying = prices[0] * stays[0], prices[1] * stays[1]
        store_narrow(adjoint.by_rate, j, lane, by_rate)
        store_narrow(adjoint.arriving, j, lane, left + wait * whole * (prices[0] + prices[1]))
        store_narrow(adjoint.leaving, j, lane, left + wait * payoff * (staying[0] + staying[1]))
        store_narrow(work.other_active, j, lane, staying[0])
        store_narrow(work.other_passive, j, lane, staying[1])
        if adjoint.tangent.moves_variance:
            store_narrow(work.active_values, j, lane, wait * whole + stays[0] * gaps[0])
            store_narrow(work.passive_values, j, lane, wait * whole + stays[1] * gaps[1])
    return by_turnover, by_refinancing
