"""The kernels for one class of a block of loans, whose speeds stand in a table."""

from typing import NamedTuple

import numpy as np

from lattice.behaviour.claims import waiting
from lattice.behaviour.slopes import Adjoint, add_step_slopes, add_variance_slopes, half_steps_late
from lattice.behaviour.speeds import Sight
from lattice.forward_induction import FittedTree
from lattice.market_formula import (
    NodeMarket,
    added_share,
    banks_share,
    bond_at,
    bond_flow_at,
    excess_share,
    share_by_bond,
    step_formula,
)
from lattice.transition import add, step_back, step_forward
from numerics.lanes import Lanes, Table, load, splat, store, where
from numerics.simd import inlined, kernel


class Tables(NamedTuple):
    """Those by row are laid out as in `Sight`, and the others hold one step."""

    staying: Table  # by row
    staying_slope: Table  # by row: in the long rate; empty without a sweep
    added: Table  # by row: what a market formula or movers change in the payoff; or empty
    now: Table
    later: Table
    values: Table
    bonds: Table  # state prices of a market formula's bond
    later_bonds: Table


@kernel
def write_incentives(sight: Sight, market: NodeMarket | None, added: Table) -> None:
    """Fill in the incentive at each row, and what a market formula adds to the payoff there."""
    for p in range(1, sight.payments + 1):
        first, gain = sight.nodes[p], load(sight.claims.gain, p)
        formula = step_formula(market, first, sight.pools.step[p])
        for j in range(sight.rows[p + 1] - sight.rows[p]):
            row, incentive = sight.rows[p] + j, gain - sight.sign * sight.long[first + j]
            if market is not None:
                share = added_share(market, formula, j)
                incentive -= share * load(sight.claims.deterring, p)
                if market.has_own_share:
                    share = banks_share(market, formula, sight.pools.step[p], j)
                store(added, row, share * load(sight.claims.charged, p))
            store(sight.incentive, row, incentive)


@inlined
def _payoff(sight: Sight, tables: Tables, p: int, j: int) -> Lanes:
    payoff = load(sight.claims.payoff, p)
    return payoff + load(tables.added, sight.rows[p] + j) if len(tables.added) and p else payoff


@inlined
def _stays(table: Table, sight: Sight, p: int, j: int, otherwise: float) -> Lanes:
    return load(table, sight.rows[p] + j) if p else splat(otherwise)


@kernel
def roll_back(fitted: FittedTree, sight: Sight, tables: Tables, kept: Table, value: Table) -> None:
    """Write the class's value to the first row of `value`, and fill `kept` unless it is empty."""
    nodes, pools, now, later = fitted.tree.nodes, sight.pools, tables.now, tables.later
    steps = pools.step[sight.payments]
    for j in range(nodes.start[steps + 2] - nodes.start[steps + 1]):
        store(later, j, splat(0.0))
    for k in range(steps, -1, -1):
        p = min(pools.payment[k], sight.payments)
        step_back_class(fitted, sight, tables, k, p, (later, now), kept)
        now, later = later, now
    store(value, 0, with_earlier(sight, tables, load(later, 0)))


@inlined
def step_back_class(
    fitted: FittedTree,
    sight: Sight,
    tables: Tables,
    k: int,
    p: int,
    values: tuple[Table, Table],
    kept: Table,
) -> None:
    """Turn the first of the values into the second, those of step k with payment p, if any."""
    nodes, (later, now) = fitted.tree.nodes, values
    first, width = nodes.start[k], nodes.start[k + 1] - nodes.start[k]
    child, weight = nodes.child[first:], fitted.weight[first:]
    step_back(child, weight, 0, width, later, now, splat(0.0), splat(np.inf))
    for j in range(width if p or len(kept) else 0):
        wait = waiting(sight.pools, first + j)
        payoff = wait * _payoff(sight, tables, p, j)
        gap, paid = load(now, j) - payoff, wait * load(sight.claims.flow, p) + payoff
        store(now, j, paid + _stays(tables.staying, sight, p, j, 1.0) * gap)
        if len(kept):
            store(kept, first + j, gap)


@inlined
def with_earlier(sight: Sight, tables: Tables, worth: Lanes) -> Lanes:
    """Return an aged book's value with the payments that came before the last on today's node."""
    for p in range(min(sight.pools.payment[0], sight.payments) - 1, 0, -1):
        leaving = 1 - _stays(tables.staying, sight, p, 0, 1.0)
        worth += load(sight.claims.flow, p) + leaving * (_payoff(sight, tables, p, 0) - worth)
    return worth


@kernel
def sweep(
    fitted: FittedTree,
    sight: Sight,
    tables: Tables,
    market: NodeMarket | None,
    adjoint: Adjoint,
    slopes: Table,
) -> None:
    """Carry the class's share, the first row of `tables.now`, forward and add to the slopes.

    With a market formula, the model must see the long rate through the incentive alone.
    """
    nodes, pools, prices, staying = fitted.tree.nodes, sight.pools, tables.now, tables.later
    store(tables.bonds, 0, splat(0.0))
    for k in range(pools.step[sight.payments] + 1):
        first, width = nodes.start[k], nodes.start[k + 1] - nodes.start[k]
        p = min(pools.payment[k], sight.payments)
        paid, late = splat(0.0), half_steps_late(fitted, k, adjoint.delay)
        for j in range(width):
            wait, stays = waiting(pools, first + j), _stays(tables.staying, sight, p, j, 1.0)
            price, gap = load(prices, j), load(adjoint.kept, first + j)
            payoff = wait * _payoff(sight, tables, p, j)
            value = wait * load(sight.claims.flow, p) + payoff + stays * gap
            received = price * (value - stays * (gap + payoff))
            paid += received
            store(tables.values, j, value)
            store(staying, j, price * stays)
            store(adjoint.arriving, j, price * value + late * received)
            store(adjoint.leaving, j, price * stays * (gap + payoff))
            store(adjoint.by_rate, j, price * gap * _stays(tables.staying_slope, sight, p, j, 0.0))
        if adjoint.tangent.moves_variance and k:
            add_variance_slopes(k, width, adjoint.tangent, prices, tables.values, slopes)
        child, weight = nodes.child[first:], fitted.weight[first:]
        reach = nodes.start[k + 2] - nodes.start[k + 1]
        if market is not None:
            _add_bond_stakes(fitted, k, sight, tables, market, adjoint, slopes)
            step_forward(child, weight, 0, width, tables.later_bonds, tables.bonds[:reach], 0)
        add_step_slopes(fitted, k, adjoint, paid, slopes)
        step_forward(child, weight, 0, width, staying, prices[:reach], 0)


@inlined
def _add_bond_stakes(
    fitted: FittedTree,
    k: int,
    sight: Sight,
    tables: Tables,
    market: NodeMarket,
    adjoint: Adjoint,
    slopes: Table,
) -> None:
    """Add the stakes of the formula's bond, whose share both is paid and deters."""
    first, p = fitted.tree.nodes.start[k], min(sight.pools.payment[k], sight.payments)
    width, formula = fitted.tree.nodes.start[k + 1] - first, step_formula(market, first, k)
    for j in range(width):
        leaving = waiting(sight.pools, first + j) * (load(tables.now, j) - load(tables.later, j))
        by_share = leaving * load(sight.claims.charged, p)
        by_share += sight.sign * load(adjoint.by_rate, j) * load(sight.claims.deterring, p)
        excess, bond = excess_share(market, formula, j), bond_at(market, first + j)
        by_share = where((excess > 0) & (excess <= formula.room), by_share, 0.0)
        price = load(tables.bonds, j) + by_share * share_by_bond(market, formula, j)
        add(adjoint.arriving, j, load(tables.bonds, j) * bond)
        add(adjoint.leaving, j, price * (bond - bond_flow_at(market, k)))
        store(tables.later_bonds, j, price)
        store(tables.values, j, bond)
        if market.formula.is_differential:
            by_spread = -market.formula.sign * market.factor[first + j]
            add(slopes, len(adjoint.long), by_share * by_spread)
    if adjoint.tangent.moves_variance and k:
        add_variance_slopes(k, width, adjoint.tangent, tables.bonds, tables.values, slopes)


@kernel
def follow(fitted: FittedTree, sight: Sight, tables: Tables, survival: Table) -> None:
    """Write by payment the expected share of the class that is left after it."""
    nodes, now, later, k = fitted.tree.nodes, tables.now, tables.later, 0
    store(now, 0, splat(1.0))
    store(survival, 0, splat(1.0))
    for p in range(1, sight.payments + 1):
        while k < sight.pools.step[p]:
            first, arrival, end = nodes.start[k], nodes.start[k + 1], nodes.start[k + 2]
            child, branch = nodes.child[first:], nodes.branch[first:]
            step_forward(child, branch, 0, arrival - first, now, later[: end - arrival], 0)
            now, later, k = later, now, k + 1
        left = splat(0.0)
        for j in range(nodes.start[k + 1] - nodes.start[k]):
            store(now, j, load(now, j) * load(tables.staying, sight.rows[p] + j))
            left += load(now, j)
        store(survival, p, left)
