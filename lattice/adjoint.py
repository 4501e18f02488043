"""The forward sweep, which is the rollback's transpose.

It carries state prices from today to every node, and splits them at each step into those of leaving
and of staying. They are the derivatives of the customer's value in the exercise value and in the
flow, and three things follow from them.

- The bank's value is the customer's plus the difference of their claims, at those state prices.
- With probabilities for weights, they tell when the customer leaves.
- The boundary is the customer's best, so to first order it does not move. A change in a node's
  discount then changes the value by `state price of staying × (value − flow) × relative change`.
  `lattice.tangent` says how each direction moves each stage, so a further key rate costs one
  multiplication a stage.

A market formula also moves with its bond. The state prices of that bond are swept along beside.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Claims
from lattice.exercise import Decision, Window, decision_at, transpose_exercise
from lattice.forward_induction import ARRIVING, LEAVING, FittedTree, is_plain
from lattice.market_formula import (
    NodeMarket,
    StepFormula,
    added_share,
    banks_excess,
    banks_share,
    bond_at,
    bond_flow_at,
    excess_share,
    is_charged,
    share_by_bond,
    step_formula,
)
from lattice.placement import Placement, waiting_terms
from lattice.rollback import Memory, window_at
from lattice.tangent import Tangent, by_scale
from lattice.transition import add, step_forward
from numerics.lanes import Lanes, Table, load, maximum, minimum, splat, store, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats


class Sweep(NamedTuple):
    """What a sweep is asked for, and where it writes."""

    weight: Floats  # by node: the lattice's weights, or its probabilities
    banks: Claims
    tangent: Tangent  # with no directions, no slopes are taken
    lag_slopes: Floats  # [step, direction]: of the log of the discount for a delay; or empty
    leaving: Table  # by step: the sum of the state prices of leaving
    counts_nodes: bool  # whether every node has a state price of 1, so that `leaving` is a count
    bond_prices: Table  # scratch for two steps; empty without a formula or slopes


class Split(NamedTuple):
    """One step's state prices. Below the rollback's lowest node all leave."""

    lowest: int  # no node under this can be reached
    low: int
    width: int
    reached: Table
    leaving: Table  # within the window
    by_excess: Table  # likewise: the part of those that a market formula's excess bears on


@kernel
def sweep_forward(
    fitted: FittedTree,
    placement: Placement,
    steps: int,
    claims: Claims,
    market: NodeMarket | None,
    memory: Memory,
    sweep: Sweep,
    origin: tuple[int, int],
    has_wedge: bool,
    slopes: Table,
) -> Lanes:
    """Sweep on from a step and node, after a rollback that kept its windows.

    Return the bank's value less the customer's there, if `has_wedge`. With a tangent the rollback
    must have kept its values too, and `slopes` is added to: a row for each direction, one for the
    spread, and then as many again for what a delay's own discount adds to the bank's slopes.
    """
    nodes, has_slopes = fitted.tree.nodes, sweep.tangent.level.shape[1] > 0
    now, later = memory.prices, memory.later_prices
    out = memory.leaving, memory.by_excess
    half = len(sweep.bond_prices) // 2
    bonds_now, bonds_later = sweep.bond_prices[:half], sweep.bond_prices[half:]
    for j in range(len(now)):
        store(now, j, splat(1.0 if j == origin[1] else 0.0))
    for j in range(half):
        store(bonds_now, j, splat(0.0))
    memory.windows[steps, 0] = memory.windows[steps, 1] = memory.windows[steps, 2] = 0

    wedge, lowest = splat(0.0), origin[1]
    for k in range(origin[0], steps + 1):
        first, width = nodes.start[k], nodes.start[k + 1] - nodes.start[k]
        window, low = window_at(memory, k), memory.windows[k, 0]
        for j in range(low if k < steps else lowest, lowest):
            store(now, j, splat(0.0))
        if sweep.counts_nodes:
            lowest = 0
            for j in range(width):
                store(now, j, splat(1.0))
        split = Split(min(lowest, low) if k < steps else lowest, low, width, now, *out)
        formula = step_formula(market, first, k)
        decision = decision_at(min(k, steps - 1), placement, claims, market, formula)
        by_saved = transpose_exercise(decision, market, window, now, out)
        leaving = splat(0.0)
        for j in range(split.lowest, low):
            leaving += load(now, j)
        for j in range(window.first, window.end):
            leaving += load(split.leaving, j)
        store(sweep.leaving, k, leaving)

        if sweep.counts_nodes:
            continue
        if has_wedge:
            paid, received = _receipts(
                fitted, placement, k, claims, market, sweep, decision, window, split
            )
            wedge += received - paid
            for at in range(2 if placement.is_anytime and k < steps else 0):
                saved = load(sweep.banks.saved, k + at) - load(claims.saved, k + at)
                wedge += by_saved[at] * saved
            _add_lag_slopes(sweep, k, received, slopes)
        if has_slopes:
            _add_arrival_slopes(fitted, memory, k, lowest, split, market, bonds_now, sweep, slopes)
        if k == steps or low == width:
            for rest in range(k + 1, steps + 1):
                store(sweep.leaving, rest, splat(0.0))
            break

        if market is not None and has_slopes and is_charged(market, k):
            _add_bond_prices(k, market, decision, window, split, bonds_now, slopes, sweep)
        for j in range(window.first, window.end):
            add(now, j, -load(split.leaving, j))
        if has_slopes:
            flow = load(claims.flow, k)
            _add_leaving_slopes(
                fitted, memory, k, flow, window, split, market, formula, bonds_now, sweep, slopes
            )
        child, reach = nodes.child[first:], nodes.start[k + 2] - nodes.start[k + 1]
        lowest = int(child[low])
        step_forward(child, sweep.weight[first:], low, width, now, later[:reach], lowest)
        if half:
            step_forward(child, sweep.weight[first:], 0, width, bonds_now, bonds_later[:reach], 0)
        now, later, bonds_now, bonds_later = later, now, bonds_later, bonds_now
    return wedge


@inlined
def _receipts(
    fitted: FittedTree,
    placement: Placement,
    k: int,
    claims: Claims,
    market: NodeMarket | None,
    sweep: Sweep,
    decision: Decision,
    window: Window,
    split: Split,
) -> tuple[Lanes, Lanes]:
    """Return the values of what customers pay at step k, and of what the bank gets for that."""
    constant, slope, row = waiting_terms(fitted, placement.delay, k)
    discounts = fitted.discount[max(row, 0), fitted.tree.nodes.start[k] :]
    reached = reached_late = leaving_late = splat(0.0)
    for j in range(np.uint64(split.lowest), np.uint64(split.width)):
        reached += load(split.reached, j)
    leaving = load(sweep.leaving, k)
    if row < 0:
        reached_late, leaving_late = reached, leaving
    else:
        for j in range(np.uint64(split.lowest), np.uint64(split.width)):
            reached_late += (constant + slope * discounts[j]) * load(split.reached, j)
        for j in range(split.lowest, split.low):
            leaving_late += (constant + slope * discounts[j]) * load(split.reached, j)
        for j in range(window.first, window.end):
            leaving_late += (constant + slope * discounts[j]) * load(split.leaving, j)

    flow, banks_flow = load(claims.flow, k), load(sweep.banks.flow, k)
    paid = reached * flow + leaving * (load(claims.exercise_value, k) - flow)
    received = reached_late * banks_flow
    received += leaving_late * (load(sweep.banks.exercise_value, k) - banks_flow)
    if market is not None and (placement.delay or market.has_own_share) and is_charged(market, k):
        for j in range(split.lowest, split.width):
            extra, banks_extra = _formula_receipts(market, decision.formula, k, window, split, j)
            paid += extra
            wait = constant + slope * discounts[j] if row >= 0 else 1.0
            received += banks_extra * load(market.charges.lag, k) * wait
    return paid, received


@inlined
def _formula_receipts(
    market: NodeMarket, formula: StepFormula, k: int, window: Window, split: Split, j: int
) -> tuple[Lanes, Lanes]:
    """Return the values at node j of what a market formula adds to penalties, and the bank's."""
    charges, leaving, by_excess = market.charges, splat(0.0), splat(0.0)
    if window.first <= j < window.end:
        leaving, by_excess = load(split.leaving, j), load(split.by_excess, j)
    staying = load(charges.staying, k)
    background = load(split.reached, j) * (load(charges.arrived, k) + staying) - leaving * staying
    added, banks = added_share(market, formula, j), banks_share(market, formula, k, j)
    extra = (background + leaving * formula.exercised) * added
    # The state prices of exercise hold the kinks' masses, so what they multiply must be smooth:
    # the bank forgoes the excess up to the servicer's part of it, or what it gets under the cap.
    excess = excess_share(market, formula, j)
    servicers = excess - banks_excess(market, formula, k, j)
    forgone = by_excess * minimum(maximum(excess, -servicers), servicers)
    forgone += (leaving - by_excess) * where(2 * excess > formula.room, formula.room - banks, 0.0)
    forgone = where(servicers > 0, forgone, 0.0)
    return extra, extra - background * (added - banks) - formula.exercised * forgone


@inlined
def _add_lag_slopes(sweep: Sweep, k: int, received: Lanes, slopes: Table) -> None:
    directions = sweep.lag_slopes.shape[1]
    for at in range(directions):
        add(slopes, directions + at, sweep.lag_slopes[k, at] * received)


@inlined
def _add_bond_prices(
    k: int,
    market: NodeMarket,
    decision: Decision,
    window: Window,
    split: Split,
    bond_prices: Table,
    slopes: Table,
    sweep: Sweep,
) -> None:
    """Add the value's derivatives in the formula's bond at each node, and in its spread."""
    formula, by_spread = decision.formula, splat(0.0)
    background = load(market.charges.arrived, k) + load(market.charges.staying, k)
    for j in range(split.width):
        excess = excess_share(market, formula, j)
        by_share = where((excess > 0) & (excess <= formula.room), background, 0.0)
        by_share *= load(split.reached, j)
        if window.first <= j < window.end:
            by_share += formula.exercised * load(split.by_excess, j)
        add(bond_prices, j, by_share * share_by_bond(market, formula, j))
        if market.formula.is_differential:
            by_spread -= by_share * (market.formula.sign * market.factor[formula.first + j])
    if market.formula.is_differential:
        add(slopes, sweep.tangent.level.shape[1], by_spread)


@inlined
def _add_stage_slopes(
    tangent: Tangent, stage: int, level: Lanes, scale: Lanes, slopes: Table
) -> None:
    for at in range(tangent.level.shape[1]):
        add(slopes, at, tangent.level[stage, at] * level + tangent.scale[stage, at] * scale)


@inlined
def _add_arrival_slopes(
    fitted: FittedTree,
    memory: Memory,
    k: int,
    lowest: int,
    split: Split,
    market: NodeMarket | None,
    bond_prices: Table,
    sweep: Sweep,
    slopes: Table,
) -> None:
    """Add the slopes that come through the variance and the discount on the way to step k."""
    tangent, first = sweep.tangent, fitted.tree.nodes.start[k]
    values = memory.values[memory.value_rows[k] :]
    if k and tangent.moves_variance:
        curvature = splat(0.0)
        for j in range(max(lowest, 1), split.width - 1):
            bend = (load(values, j - 1) + load(values, j + 1)) / 2 - load(values, j)
            curvature += load(split.reached, j) * bend
        if market is not None:
            for j in range(1, split.width - 1):
                beside = bond_at(market, first + j - 1) + bond_at(market, first + j + 1)
                curvature += load(bond_prices, j) * (beside / 2 - bond_at(market, first + j))
        for at in range(tangent.variance.shape[1]):
            add(slopes, at, tangent.variance[k - 1, at] * curvature)
    if k and not is_plain(fitted):
        level = scale = splat(0.0)
        for j in range(lowest if market is None else 0, split.width):
            node, stake = np.uint64(first + j), splat(0.0)
            if market is None or j >= lowest:
                stake = load(split.reached, j) * load(values, j)
            if market is not None:
                stake += load(bond_prices, j) * bond_at(market, node)
            level += fitted.by_level[ARRIVING, node] * stake
            if tangent.moves_scale:
                scale += fitted.by_level[ARRIVING, node] * by_scale(fitted, 2 * k - 1, node) * stake
        _add_stage_slopes(tangent, 2 * k - 1, level, scale, slopes)


@inlined
def _add_leaving_slopes(
    fitted: FittedTree,
    memory: Memory,
    k: int,
    flow: Lanes,
    window: Window,
    split: Split,
    market: NodeMarket | None,
    formula: StepFormula,
    bond_prices: Table,
    sweep: Sweep,
    slopes: Table,
) -> None:
    """Add the slopes that come through the discount with which step k is left, and the spread's."""
    tangent, first, stage = sweep.tangent, fitted.tree.nodes.start[k], len(fitted.discount) * k
    values = memory.values[memory.value_rows[k] :]
    level = scale = ahead = splat(0.0)
    for j in range(split.low if market is None else 0, split.width):
        node = np.uint64(first + j)
        if window.first <= j < window.end:
            later = load(window.carrying_on, j) - flow
        elif market is not None:
            later = load(values, j) - flow
            later -= load(market.charges.arrived, k) * added_share(market, formula, j)
        else:
            later = load(values, j) - flow
        # The bond lives on at the nodes that the loans' rollback has skipped.
        stake = load(split.reached, j) * later if market is None or j >= split.low else splat(0.0)
        ahead += stake
        if market is not None:
            stake += load(bond_prices, j) * (bond_at(market, node) - bond_flow_at(market, k))
        level += fitted.by_level[LEAVING, node] * stake
        if tangent.moves_scale:
            scale += fitted.by_level[LEAVING, node] * by_scale(fitted, stage, node) * stake
    _add_stage_slopes(tangent, stage, level, scale, slopes)
    add(slopes, tangent.level.shape[1], (fitted.tree.times[k] - fitted.tree.times[k + 1]) * ahead)
