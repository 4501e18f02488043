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
from lattice.transition import add, step_forward
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.behaviour.s_curve import Pair, Shape, levels, odds, speed_slopes, speeds
from loanbook.cohorts import Terms
from numerics.lanes import Table, load, splat, store, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

RESULT_ROWS = FIRST_CLASS + 2


class Borrowers(NamedTuple):
    """An S-curve on a lattice."""

    shape: Shape  # whose pace is the passive class's
    sign: float
    long: float  # today's long rate, from which the nodes' factors count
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
def _month(pools: Pools, claims: PoolClaims, borrowers: Borrowers, p: int) -> tuple[Pair, Pair]:
    """Return the loans' `levels` at a payment, and their `odds` at today's long rate."""
    turnover, peak = levels(load(claims.age, p), pools.calendar_month[p], borrowers.shape)
    is_open = load(claims.months, p) > 0
    incentive = load(claims.gain, p) - borrowers.sign * borrowers.long
    against = odds(load(claims.rate, p), incentive, borrowers.shape)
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
        if len(kept) or len(pools.wait):
            _step_back(fitted, k, pools, claims, borrowers, later, now, kept, False)
        else:
            _step_back(fitted, k, pools, claims, borrowers, later, now, kept, True)
        now, later = later, now
    active, passive = load(later[0], 0), load(later[1], 0)
    for p in range(min(pools.today, payments), 0, -1):
        month_levels, against = _month(pools, claims, borrowers, p)
        turnover, refinancing = speeds(month_levels, against, borrowers.shape)
        flow, payoff = load(claims.flow, p), load(claims.payoff, p)
        active += flow + (turnover + refinancing) * (payoff - active)
        passive += flow + (turnover + borrowers.shape.pace * refinancing) * (payoff - passive)
    store(results, FIRST_CLASS, active)
    store(results, FIRST_CLASS + 1, passive)


@inlined
def _step_back(
    fitted: FittedTree,
    k: int,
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
    month_levels, against = _month(pools, claims, borrowers, p)
    payoff = load(claims.payoff, p)
    whole, first = load(claims.flow, p) + payoff, np.uint64(nodes.start[k])
    for node in range(first, np.uint64(nodes.start[k + 1])):
        child, wait = nodes.child[node], 1.0 if is_bare else waiting(pools, node)
        active = passive = -wait * payoff
        for branch in range(3):
            active += fitted.weight[node, branch] * load(later[0], child + branch)
            passive += fitted.weight[node, branch] * load(later[1], child + branch)
        if not is_bare and len(kept):
            store(kept, 2 * np.int64(node), active)
            store(kept, 2 * np.int64(node) + 1, passive)
        turnover, refinancing = speeds(month_levels, _at_node(against, borrowers, node), shape)
        staying, paid = 1 - turnover, wait * whole
        store(now[0], node - first, paid + (staying - refinancing) * active)
        store(now[1], node - first, paid + (staying - shape.pace * refinancing) * passive)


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
    nodes, shape, bends = fitted.tree.nodes, borrowers.shape, adjoint.tangent.moves_variance
    by_turnover = by_refinancing = splat(0.0)
    for k in range(steps + 1):
        first, width, p = nodes.start[k], nodes.start[k + 1] - nodes.start[k], pools.payment[k]
        month_levels, against = _month(pools, claims, borrowers, p)
        payoff = load(claims.payoff, p)
        whole = load(claims.flow, p) + payoff
        for j in range(width):
            node, wait = np.uint64(first + j), waiting(pools, first + j)
            here = _at_node(against, borrowers, node)
            turnover, refinancing = speeds(month_levels, here, shape)
            stays = 1 - turnover - refinancing, 1 - turnover - shape.pace * refinancing
            prices = load(work.active, j), load(work.passive, j)
            gaps = load(adjoint.kept, 2 * (first + j)), load(adjoint.kept, 2 * (first + j) + 1)
            exposed = prices[0] * gaps[0], prices[1] * gaps[1]
            everyone, keen = exposed[0] + exposed[1], exposed[0] + shape.pace * exposed[1]
            moving, refinanced = turnover * everyone, refinancing * keen
            by_turnover -= moving
            by_refinancing -= refinanced
            rises = speed_slopes(month_levels, here, shape)
            store(adjoint.by_rate, j, borrowers.sign * (rises[0] * everyone + rises[1] * keen))
            left, staying = (
                everyone - moving - refinanced,
                (prices[0] * stays[0], prices[1] * stays[1]),
            )
            store(adjoint.arriving, j, left + wait * whole * (prices[0] + prices[1]))
            store(adjoint.leaving, j, left + wait * payoff * (staying[0] + staying[1]))
            store(work.other_active, j, staying[0])
            store(work.other_passive, j, staying[1])
            if bends:
                store(work.active_values, j, wait * whole + stays[0] * gaps[0])
                store(work.passive_values, j, wait * whole + stays[1] * gaps[1])
        add_step_slopes(fitted, k, adjoint, slopes)
        child, weight = nodes.child[first:], fitted.weight[first:]
        reach = nodes.start[k + 2] - nodes.start[k + 1]
        for each in range(2):
            if bends and k:
                add_variance_slopes(k, width, adjoint.tangent, work[each], work[4 + each], slopes)
            step_forward(child, weight, 0, width, work[2 + each], work[each][:reach], 0)
    add(slopes, len(adjoint.long) + 1, by_turnover)
    add(slopes, len(adjoint.long) + 2, by_refinancing)
