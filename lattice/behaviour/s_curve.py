"""The kernel for an S-curve on loans that pay monthly, with both classes in one pass.

The incentive is a loan's part less a node's, so each of the formula's exponentials is a product of
two that are worked out beforehand. What is left at a node is one division.

A block is taken `NARROW` loans at a time, so that the formula stays in the registers and a step in
the first cache. The sweep is that of `lattice.behaviour.slopes`, with the stakes summed as they
arise.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from lattice.behaviour.claims import FIRST_CLASS, PoolClaims, Pools, waiting, write_pool_claims
from lattice.behaviour.defaults import add_default_claims
from lattice.behaviour.slopes import Adjoint, half_steps_late, sharpened
from lattice.claims import Block
from lattice.forward_induction import ARRIVING, LEAVING, FittedTree
from lattice.tangent import by_scale
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.behaviour.s_curve import Pair, Shape, odds, seasoned, speed_slopes, speeds
from loanbook.cohorts import Terms
from numerics.lanes import (
    NARROW,
    WIDTH,
    Lanes,
    Table,
    load_narrow,
    splat_narrow,
    store_narrow,
    tables,
    where,
)
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

RESULT_ROWS = FIRST_CLASS + 2

Pairs: TypeAlias = Floats
"""A flat array with two sets of narrow lanes for each node, mostly the active and passive class."""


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
    """Room for one step each, but for the last."""

    now: Pairs
    later: Pairs
    values: Pairs
    stakes: Pairs  # arriving and leaving
    by_rate: Floats
    kept: Pairs  # of all nodes: carrying on less the payoff; empty without a sweep

    @staticmethod
    def allocate(fitted: FittedTree, kept: Table) -> "Work":
        """Make room for a lattice's widest step."""
        rows = fitted.tree.nodes.widest * 2 * NARROW // WIDTH + 1
        return Work(*(each.ravel() for each in (*tables(*[rows] * 5), kept)))


class _Loans(NamedTuple):
    """Some lanes of a block whose claims have been written."""

    pools: Pools
    claims: PoolClaims
    borrowers: Borrowers
    payments: int
    lane: int  # the first of them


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
        out, rows = (
            results[RESULT_ROWS * number :],
            slopes[len(slopes) // len(terms.rate) * number :],
        )
        write_pool_claims(block, pools, claims, out)
        if len(pools.falls):
            add_default_claims(block, pools, claims, out)
        for lane in range(0, WIDTH, NARROW):
            some = _Loans(pools, claims, borrowers, block.payments, lane)
            values = _roll_back(fitted, some, work)
            store_narrow(out, FIRST_CLASS, lane, values[0])
            store_narrow(out, FIRST_CLASS + 1, lane, values[1])
            if adjoint is not None:
                active = load_narrow(borrowers.active, number, lane)
                _put(work.now, 0, (active, 1 - active))
                _sweep(
                    fitted, some, work, adjoint, values[1] + active * (values[0] - values[1]), rows
                )


@inlined
def _get(pairs: Pairs, node: int) -> Pair:
    return load_narrow(pairs, 2 * NARROW * node, 0), load_narrow(pairs, 2 * NARROW * node, NARROW)


@inlined
def _put(pairs: Pairs, node: int, pair: Pair) -> None:
    store_narrow(pairs, 2 * NARROW * node, 0, pair[0])
    store_narrow(pairs, 2 * NARROW * node, NARROW, pair[1])


@inlined
def _clear(pairs: Pairs, nodes: int) -> None:
    for node in range(nodes):
        _put(pairs, node, (splat_narrow(0.0), splat_narrow(0.0)))


@inlined
def _month(loans: _Loans, p: int) -> tuple[Pair, Pair, Lanes, Lanes]:
    """Return a payment's `seasoned` speeds, `odds` today, payoff, and flow plus payoff."""
    _, claims, borrowers, _, lane = loans
    turnover, peak = seasoned(
        load_narrow(claims.age, p, lane), borrowers.seasons[p], borrowers.shape
    )
    is_open, payoff = load_narrow(claims.months, p, lane) > 0, load_narrow(claims.payoff, p, lane)
    incentive = load_narrow(claims.gain, p, lane) - borrowers.sign * borrowers.long
    return (
        (where(is_open, turnover, 0.0), where(is_open, peak, 0.0)),
        odds(load_narrow(claims.rate, p, lane), incentive, borrowers.shape),
        payoff,
        load_narrow(claims.flow, p, lane) + payoff,
    )


@inlined
def _at_node(against: Pair, borrowers: Borrowers, node: np.uint64) -> Pair:
    return against[0] * borrowers.locking[node], against[1] * borrowers.refinancing[node]


@inlined
def _staying(leaving: Pair, shape: Shape) -> Pair:
    """Return the share of each class that stays, given the month's `speeds`."""
    usual = 1 - leaving[0]
    return usual - leaving[1], usual - shape.pace * leaving[1]


@inlined
def _roll_back(fitted: FittedTree, loans: _Loans, work: Work) -> Pair:
    """Return each class's value."""
    start, pools, shape = fitted.tree.nodes.start, loans.pools, loans.borrowers.shape
    now, later, steps = work.now, work.later, pools.step[loans.payments]
    _clear(later, start[steps + 2] - start[steps + 1])
    for k in range(steps, -1, -1):
        if len(work.kept) or len(pools.wait) or len(pools.falls):
            _step_back(fitted, k, loans, later, now, work.kept, False)
        else:
            _step_back(fitted, k, loans, later, now, work.kept, True)
        now, later = later, now
    active, passive = _get(later, 0)
    for p in range(min(pools.payment[0], loans.payments) - 1, 0, -1):
        month_levels, against, payoff, whole = _month(loans, p)
        stays = _staying(speeds(month_levels, against, shape), shape)
        defaulting = load_narrow(loans.claims.defaulting, p, loans.lane)
        active, passive = (
            whole + (stays[0] - defaulting) * (active - payoff),
            whole + (stays[1] - defaulting) * (passive - payoff),
        )
    return active, passive


@inlined
def _step_back(
    fitted: FittedTree, k: int, loans: _Loans, later: Pairs, now: Pairs, kept: Pairs, is_bare: bool
) -> None:
    """Value both classes at step k. A bare step has no delay or default, and keeps nothing."""
    nodes, pools, shape = fitted.tree.nodes, loans.pools, loans.borrowers.shape
    first, p = nodes.start[k], min(pools.payment[k], loans.payments)
    month_levels, against, payoff, whole = _month(loans, p)
    for j in range(nodes.start[k + 1] - first):
        node = np.uint64(first + j)
        wait = 1.0 if is_bare else waiting(pools, node)
        active = passive = -wait * payoff
        for branch in range(3):
            child = _get(later, nodes.child[node] + branch)
            active += fitted.weight[node, branch] * child[0]
            passive += fitted.weight[node, branch] * child[1]
        if not is_bare and len(kept):
            _put(kept, first + j, (active, passive))
        here = _at_node(against, loans.borrowers, node)
        stays, paid = _staying(speeds(month_levels, here, shape), shape), wait * whole
        if not is_bare and len(pools.falls):
            defaulting = load_narrow(loans.claims.defaulting, p, loans.lane)
            recovering = load_narrow(loans.claims.recovering, p, loans.lane)
            stays = stays[0] - defaulting, stays[1] - defaulting
            paid += pools.falls[node] * recovering
        _put(now, j, (paid + stays[0] * active, paid + stays[1] * passive))


@inlined
def _add(slopes: Table, row: int, lane: int, amount: Lanes) -> None:
    store_narrow(slopes, row, lane, load_narrow(slopes, row, lane) + amount)


@inlined
def _sweep(
    fitted: FittedTree, loans: _Loans, work: Work, adjoint: Adjoint, value: Lanes, slopes: Table
) -> None:
    """Carry the classes' shares, which stand in `work.now`, from today to the last payment."""
    start, tangent, lane = fitted.tree.nodes.start, adjoint.tangent, loans.lane
    now, later, directions = work.now, work.later, len(adjoint.long)
    moves_vol = tangent.moves_scale or tangent.moves_variance
    for k in range(loans.pools.step[loans.payments] + 1):
        _clear(later, start[k + 2] - start[k + 1])
        if moves_vol or len(loans.pools.wait):
            sums = _step_forward(
                fitted, k, loans, now, later, work, half_steps_late(fitted, k, adjoint.delay), False
            )
        else:
            sums = _step_forward(fitted, k, loans, now, later, work, 0.0, True)
        arriving, leaving, ahead, by_turnover, by_refinancing = sums
        paid, value = value - ahead, ahead
        for at in range(directions):
            slope = tangent.level[2 * k, at] * leaving
            if k:
                slope += tangent.level[2 * k - 1, at] * arriving
            if len(adjoint.lag):
                slope += adjoint.lag[k, at] * paid
            _add(slopes, at, lane, slope)
        _add(slopes, directions, lane, -(fitted.tree.times[k] + adjoint.delay) * paid)
        _add(slopes, directions + 1, lane, by_turnover)
        _add(slopes, directions + 2, lane, by_refinancing)
        _add_rate_slopes(adjoint.long, start[k], start[k + 1], work.by_rate, slopes, lane)
        if moves_vol:
            _add_vol_slopes(fitted, k, adjoint, now, work, slopes, lane)
        now, later = later, now


@inlined
def _step_forward(
    fitted: FittedTree,
    k: int,
    loans: _Loans,
    now: Pairs,
    later: Pairs,
    work: Work,
    late: float,
    is_bare: bool,
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Pass on the state prices of those who stay. A bare step has no delay and no vega.

    Return the value's slopes in the levels on the way to step k and from it, the value of all later
    payments, and this step's part of the slopes in the two speeds.
    """
    nodes, pools, borrowers = fitted.tree.nodes, loans.pools, loans.borrowers
    month_levels, against, payoff, whole = _month(loans, min(pools.payment[k], loans.payments))
    first, shape = nodes.start[k], borrowers.shape
    arriving = leaving = ahead = by_turnover = by_refinancing = splat_narrow(0.0)
    for j in range(nodes.start[k + 1] - first):
        node = np.uint64(first + j)
        here, wait = _at_node(against, borrowers, node), 1.0 if is_bare else waiting(pools, node)
        leaves, rises = speeds(month_levels, here, shape), speed_slopes(month_levels, here, shape)
        stays, prices, gaps = _staying(leaves, shape), _get(now, j), _get(work.kept, first + j)
        exposed = prices[0] * gaps[0], prices[1] * gaps[1]
        everyone, keen = exposed[0] + exposed[1], exposed[0] + shape.pace * exposed[1]
        by_turnover -= leaves[0] * everyone
        by_refinancing -= leaves[1] * keen
        by_rate = borrowers.sign * (rises[0] * everyone + rises[1] * keen)
        store_narrow(work.by_rate, NARROW * j, 0, by_rate)

        left = stays[0] * exposed[0] + stays[1] * exposed[1]
        active, passive = prices[0] * stays[0], prices[1] * stays[1]
        stakes = (
            left + wait * whole * (prices[0] + prices[1]),
            left + wait * payoff * (active + passive),
        )
        if not is_bare:
            stakes = stakes[0] + late * (stakes[0] - stakes[1]), stakes[1]
        arriving += fitted.by_level[ARRIVING, node] * stakes[0]
        leaving += fitted.by_level[LEAVING, node] * stakes[1]
        ahead += stakes[1]
        if not is_bare:
            _put(work.stakes, j, stakes)
            _put(
                work.values,
                j,
                (wait * whole + stays[0] * gaps[0], wait * whole + stays[1] * gaps[1]),
            )
        for branch in range(3):
            child, weight = nodes.child[node] + branch, fitted.weight[node, branch]
            reached = _get(later, child)
            _put(later, child, (reached[0] + weight * active, reached[1] + weight * passive))
    return arriving, leaving, ahead, by_turnover, by_refinancing


@inlined
def _add_rate_slopes(
    long: Floats, first: int, end: int, by_rate: Floats, slopes: Table, lane: int
) -> None:
    """Add what the long rates of one step's nodes do, for four directions at a time."""
    last = len(long) - 1
    for at in range(0, len(long), 4):
        rows = long[at], long[min(at + 1, last)], long[min(at + 2, last)], long[min(at + 3, last)]
        a = b = c = d = splat_narrow(0.0)
        for j in range(end - first):
            node, stake = np.uint64(first + j), load_narrow(by_rate, NARROW * j, 0)
            a, b = a + rows[0][node] * stake, b + rows[1][node] * stake
            c, d = c + rows[2][node] * stake, d + rows[3][node] * stake
        for offset in range(min(4, len(long) - at)):
            _add(slopes, at + offset, lane, (a, b, c, d)[offset])


@inlined
def _add_vol_slopes(
    fitted: FittedTree,
    k: int,
    adjoint: Adjoint,
    prices: Pairs,
    work: Work,
    slopes: Table,
    lane: int,
) -> None:
    """Add what the scale of step k's nodes does, or the variance of the move to them."""
    tangent, first = adjoint.tangent, fitted.tree.nodes.start[k]
    width = (fitted.tree.nodes.start[k + 1] - first) * (k > 0)  # today's node has no deviation
    arriving = leaving = curvature = splat_narrow(0.0)
    for j in range(width if tangent.moves_scale else 0):
        node, stakes = np.uint64(first + j), _get(work.stakes, j)
        arriving += fitted.by_level[ARRIVING, node] * by_scale(fitted, 2 * k - 1, node) * stakes[0]
        leaving += fitted.by_level[LEAVING, node] * by_scale(fitted, 2 * k, node) * stakes[1]
    for j in range(1, width - 1 if tangent.moves_variance else 0):
        below, here, above = (
            _get(work.values, j - 1),
            _get(work.values, j),
            _get(work.values, j + 1),
        )
        bends = (below[0] + above[0]) * 0.5 - here[0], (below[1] + above[1]) * 0.5 - here[1]
        below, here, above = _get(prices, j - 1), _get(prices, j), _get(prices, j + 1)
        curvature += sharpened(below[0], here[0], above[0]) * bends[0]
        curvature += sharpened(below[1], here[1], above[1]) * bends[1]
    for at in range(len(adjoint.long) if k else 0):
        slope = tangent.scale[2 * k - 1, at] * arriving + tangent.scale[2 * k, at] * leaving
        _add(slopes, at, lane, slope + tangent.variance[k - 1, at] * curvature)
