"""A penalty's market formula at every node.

The loans of a block count their formula to the same day. One zero-coupon bond to that day is rolled
back, and gives each node a market rate and a factor, here with the nodes as the vector lanes. A
loan's share then takes two operations a node. Make-whole has a bond for each loan instead, which
`lattice.make_whole` rolls back.

A pass-through's investors get the formula at their own rate, so the bank has a side of its own.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Charges
from lattice.forward_induction import FittedTree
from lattice.placement import waiting_terms
from loanbook.amortise import CohortArrays, Flows
from loanbook.charges import MarketFormula, compared_rate, market_share, market_terms
from loanbook.cohorts import Terms
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import (
    WIDTH,
    Lanes,
    Table,
    every,
    load,
    log,
    maximum,
    minimum,
    splat,
    store,
)
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

_LOG_STEP = 1e-6
"""The change in the bond's log price from which the formula's slope is taken."""


class Side(NamedTuple):
    """The formula as the customer pays it, or as the bank gets it."""

    compared: Table  # by step: the rate set against the market's, or what make-whole takes off
    values: Table  # by node: make-whole's scheduled payments; empty under the other formulas
    flow: Table  # by step: the part of those that is paid there


class NodeMarket(NamedTuple):
    """A formula's market at each node, and what a block's loans are charged on."""

    formula: MarketFormula
    bond: Floats
    rate: Floats
    factor: Floats
    rate_slope: Floats  # in the bond's price; empty unless derivatives are wanted
    factor_slope: Floats
    bond_flow: Floats  # by step: the part of the bond's price that is paid there
    charges: Charges
    customers: Side
    banks: Side  # the customer's again, unless `has_own_share`
    has_own_share: bool
    touching: float  # the mass for leaving on touching the formula's kink
    contract: tuple[CohortArrays, Flows]  # for make-whole: without background prepayment


class StepFormula(NamedTuple):
    """A block's `Charges` at one step."""

    first: int  # the step's first node
    compared: Lanes
    least: Lanes
    room: Lanes
    exercised: Lanes
    scale: Lanes


@kernel
def write_market(fitted: FittedTree, end: float, log_end: float, market: NodeMarket) -> None:
    """Fill in the nodes for a formula that counts to `end` years, with that log discount factor."""
    times, start, stages = fitted.tree.times, fitted.tree.nodes.start, len(fitted.discount)
    last = 0
    while times[last] < end - TIME_TOLERANCE:
        last += 1
    # The bond's payment is split between two steps, as a loan's is.
    early = max(times[last] - end, 0.0) / (times[last] - times[last - 1]) if last else 0.0
    market.bond_flow[:] = 0.0
    for k, share in ((max(last - 1, 0), early), (last, 1 - early)):
        market.bond_flow[k] = share * np.exp(log_end) / fitted.stage_bonds[stages * k]
    market.bond[start[last] : start[last + 1]] = market.bond_flow[last]
    for k in range(last - 1, -1, -1):
        later = market.bond[start[k + 1] :]
        for node in range(np.uint64(start[k]), np.uint64(start[k + 1])):
            value, child = market.bond_flow[k], fitted.tree.nodes.child[node]
            for branch in range(fitted.weight.shape[1]):
                value += fitted.weight[node, branch] * later[np.uint64(child + branch)]
            market.bond[node] = value

    for k in range(last):
        years = splat(end - times[k])
        for node in range(start[k], start[k + 1], WIDTH):
            bond = maximum(load(market.bond, node), 1e-100)
            log_bond = log(bond)
            rate, factor = market_terms(market.formula, log_bond, years)
            store(market.rate, node, rate)
            store(market.factor, node, factor)
            if len(market.rate_slope):
                moved_rate, moved_factor = market_terms(market.formula, log_bond + _LOG_STEP, years)
                store(market.rate_slope, node, (moved_rate - rate) / (_LOG_STEP * bond))
                store(market.factor_slope, node, (moved_factor - factor) / (_LOG_STEP * bond))
    market.rate[start[last] :] = market.factor[start[last] :] = 0.0
    market.rate_slope[start[last] :] = market.factor_slope[start[last] :] = 0.0
    market.bond[start[last + 1] :] = 0.0


@inlined
def write_compared(terms: Terms, block: int, steps: int, market: NodeMarket) -> None:
    """Write the rates that a block's formula sets against the market's."""
    compared = compared_rate(market.formula, load(terms.rate, block), load(terms.spread, block))
    for k in range(steps + 1):
        store(market.customers.compared, k, compared)
        if market.has_own_share:
            store(market.banks.compared, k, compared - load(terms.servicing, block))


@inlined
def step_formula(market: NodeMarket | None, first: int, k: int) -> StepFormula:
    """Gather a block's formula at step k, whose first node is given. Without one it is zero."""
    if market is None:
        return StepFormula(first, splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    charges, compared = market.charges, load(market.customers.compared, k)
    least, room = load(charges.least, k), load(charges.room, k)
    return StepFormula(
        first, compared, least, room, load(charges.exercised, k), load(charges.scale, k)
    )


@inlined
def is_charged(market: NodeMarket | None, k: int) -> bool:
    """Return whether anybody in the block may pay the formula at step k."""
    if market is None:
        return False
    charges = market.charges
    background = load(charges.arrived, k) + load(charges.staying, k)
    return not every(load(charges.exercised, k) + background == 0)


@inlined
def _share(market: NodeMarket, side: Side, step: StepFormula, compared: Lanes, j: int) -> Lanes:
    node = np.uint64(step.first + j)
    if market.formula.is_make_whole:
        share: Lanes = market.formula.sign * (load(side.values, node) * step.scale - compared)
        return share
    return market_share(market.formula, compared, market.rate[node], market.factor[node])


@inlined
def excess_share(market: NodeMarket, step: StepFormula, j: int) -> Lanes:
    """Return the formula's share at the step's node j, less the least share. It is smooth in j."""
    return _share(market, market.customers, step, step.compared, j) - step.least


@inlined
def banks_excess(market: NodeMarket, step: StepFormula, k: int, j: int) -> Lanes:
    """Return the bank's `excess_share` at node j of step k."""
    return _share(market, market.banks, step, load(market.banks.compared, k), j) - step.least


@inlined
def banks_share(market: NodeMarket, step: StepFormula, k: int, j: int) -> Lanes:
    """Return the bank's `added_share` at node j of step k."""
    return minimum(maximum(banks_excess(market, step, k, j), 0.0), step.room)


@inlined
def bond_at(market: NodeMarket, node: int | np.uint64) -> Lanes:
    """Return a node's price of the bond that the customer's formula reads."""
    if market.formula.is_make_whole:
        return load(market.customers.values, node)
    return splat(market.bond[node])


@inlined
def bond_flow_at(market: NodeMarket, k: int) -> Lanes:
    """Return the part of that price which is paid at step k."""
    if market.formula.is_make_whole:
        return load(market.customers.flow, k)
    return splat(market.bond_flow[k])


@inlined
def added_share(market: NodeMarket, step: StepFormula, j: int) -> Lanes:
    """Return what the formula adds at the step's node j to the share that the claims hold."""
    return minimum(maximum(excess_share(market, step, j), 0.0), step.room)


@inlined
def share_by_bond(market: NodeMarket, step: StepFormula, j: int) -> Lanes:
    """Return the derivative of `excess_share` in the node's price of the bond."""
    if market.formula.is_make_whole:
        return market.formula.sign * step.scale
    node = np.uint64(step.first + j)
    by_factor = (step.compared - market.rate[node]) * market.factor_slope[node]
    slope: Lanes = market.formula.sign * (by_factor - market.factor[node] * market.rate_slope[node])
    return slope


@kernel
def background_penalties(fitted: FittedTree, delay: float, steps: int, market: NodeMarket) -> Lanes:
    """Return what the formula adds to the bank's value if there is only background prepayment."""
    start, worth = fitted.tree.nodes.start, splat(0.0)
    for k in range(steps):
        charged = load(market.charges.arrived, k) + load(market.charges.staying, k)
        if every(charged == 0):
            continue
        step, share = step_formula(market, start[k], k), splat(0.0)
        constant, slope, row = waiting_terms(fitted, delay, k)
        for node in range(start[k], start[k + 1]):
            wait = constant + slope * fitted.discount[row, node] if row >= 0 else 1.0
            share += fitted.price[node] * wait * banks_share(market, step, k, node - start[k])
        worth += share * charged * load(market.charges.lag, k)
    return worth
