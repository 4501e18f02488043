"""The rollback of a block of floating-rate loans, a period and a coupon at a time.

The customer's value makes the decisions. One more figure may *follow* them, with claims and weights
of its own: the bank's value where it differs, the life, or the chance of leaving.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Claims
from lattice.exercise import Window, decision_at, exercise, find_window, follow_exercise
from lattice.floating.claims import Stack, claims_of
from lattice.floating.reset import (
    Floaters,
    Limits,
    apply_reset,
    last_period,
    reset_at,
    tables_in,
    write_limits,
)
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket, added_share, banks_share, step_formula
from lattice.placement import waiting_terms
from lattice.transition import add, step_back
from numerics.lanes import Table, every, load, splat, store, table, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

CUSTOMER, BANK, NOBODY = range(3)
"""Whose share of a penalty's market formula a figure counts."""


class Layer(NamedTuple):
    """One figure that is rolled back."""

    stack: Stack
    weight: Floats  # by node: the lattice's weights, or its probabilities
    delay: float  # of its claims, whose cost depends on the node
    party: int
    values: Table  # by table and node at a period's first step, likewise at its last, and scratch
    ends: int  # the row at which those of the last step begin
    falls: Floats  # by node, from `lattice.defaults.rate_falls`; empty without defaults
    recovering: Table  # by table and step: what such a fall adds to the flow

    @staticmethod
    def allocate(stack: Stack, weight: Floats, delay: float, party: int, widest: int) -> "Layer":
        """Make room for all the stack's tables."""
        rows = len(stack.arrived) // stack.by_period * widest
        return Layer(
            stack,
            weight,
            float(delay),
            party,
            table(2 * (rows + widest)),
            rows,
            np.empty(0),
            table(0),
        )


class Scratch(NamedTuple):
    """Working memory, and what a rollback leaves besides its values."""

    limits: Limits
    carrying_on: Table
    gains: Table
    net: Table
    leaving: Table  # by table and step: at how many nodes the customer leaves; or empty


@kernel
def roll_back_floaters(
    loans: Floaters,
    market: NodeMarket | None,
    layers: tuple[Layer, Layer],
    count: int,
    has_option: bool,
    scratch: Scratch,
    earliest: int,
) -> None:
    """Roll back the first `count` layers. Today's value is then the first row of their values.

    With an `earliest` period after the first, it stops once that period's reset has been applied.
    A market formula ends before a loan's first reset, so it is the same for every coupon.
    """
    nodes, resets, grid = loans.fitted.tree.nodes, loans.resets, loans.grid
    last, end, widest = last_period(loans), loans.steps, nodes.widest
    for at in range(count):
        for g in range(tables_in(grid, last)):
            claims = claims_of(layers[at].stack, g)
            ends = layers[at].values[layers[at].ends + g * widest :]
            for j in range(widest):
                store(ends, j, splat(0.0))
            _add_claim(loans.fitted, layers[at].delay, end, claims.flow, 1.0, ends)
    for period in range(last, earliest - 1, -1):
        first = resets.steps[period]
        for g in range(tables_in(grid, period)):
            _roll_period(loans, market, layers, count, has_option, scratch, g, first, end)
        if period:
            reset = reset_at(loans, period, loans.placement.is_smooth)
            write_limits(reset, scratch.limits)
            for at in range(count):
                layer = layers[at]
                starts, ends = layer.values, layer.values[layer.ends :]
                _delay_arrived(loans, layer, period, -1.0, starts, tables_in(grid, period))
                apply_reset(reset, scratch.limits, layer.stack, starts, ends, widest)
                _delay_arrived(loans, layer, period, 1.0, ends, tables_in(grid, period - 1))
        end = first


@inlined
def _roll_period(
    loans: Floaters,
    market: NodeMarket | None,
    layers: tuple[Layer, Layer],
    count: int,
    has_option: bool,
    scratch: Scratch,
    g: int,
    first: int,
    end: int,
) -> None:
    """Take table g from step `end` to step `first`.

    On the day of a reset the customer decides with the old coupon, which keeps the kink out of what
    is interpolated. A plain lattice's step may come after the reset, and then has the new one.
    """
    nodes, placement = loans.fitted.tree.nodes, loans.placement
    for k in range(end, first - 1, -1):
        width, child = nodes.start[k + 1] - nodes.start[k], nodes.child[nodes.start[k] :]
        for at in range(count if k < end else 0):
            layer = layers[at]
            now = layer.values[_row(layer, nodes.widest, g, k, first, end) :]
            later = layer.values[_row(layer, nodes.widest, g, k + 1, first, end) :]
            flows, weight = claims_of(layer.stack, g).flow, layer.weight[nodes.start[k] :]
            flow = splat(0.0) if layer.delay else load(flows, k)
            step_back(child, weight, 0, width, later, now, flow, splat(np.inf))
            for j in range(width if len(layer.falls) else 0):
                recovering = load(layer.recovering, g * layer.stack.by_step + k)
                add(now, j, layer.falls[nodes.start[k] + j] * recovering)
            if layer.delay:
                _add_claim(loans.fitted, layer.delay, k, flows, 1.0, now)
            if market is not None:
                _add_formula(loans.fitted, market, layer, k, market.charges.staying, 1.0, now)
        is_mine = first < k < end or k == (end if k and placement.on_payment[k] else first)
        if has_option and is_mine and k < loans.steps and placement.is_open[k]:
            values = layers[0].values[_row(layers[0], nodes.widest, g, k, first, end) :]
            followers = layers[1].values[_row(layers[1], nodes.widest, g, k, first, end) :]
            _decide(loans, market, layers, count, scratch, g, k, values, followers)
        if market is not None:
            for at in range(count if is_mine and k < loans.steps else 0):
                now = layers[at].values[_row(layers[at], nodes.widest, g, k, first, end) :]
                _add_formula(loans.fitted, market, layers[at], k, market.charges.arrived, 1.0, now)


@inlined
def _row(layer: Layer, widest: int, g: int, k: int, first: int, end: int) -> int:
    """Return where table g is kept at step k. The steps within a period take turns in scratch."""
    if first < k < end:
        return 2 * layer.ends + k % 2 * widest
    return g * widest + (layer.ends if k == end else 0)


@inlined
def _decide(
    loans: Floaters,
    market: NodeMarket | None,
    layers: tuple[Layer, Layer],
    count: int,
    scratch: Scratch,
    g: int,
    k: int,
    values: Table,
    followers: Table,
) -> None:
    """Let the customer leave where that pays, and take any follower along."""
    start = loans.fitted.tree.nodes.start
    claims, formula = claims_of(layers[0].stack, g), step_formula(market, start[k], k)
    decision = decision_at(k, loans.placement, claims, market, formula)
    first, end = find_window(decision, market, values, start[k + 1] - start[k])
    window = Window(first, end, scratch.carrying_on, scratch.gains, scratch.net)
    exercise(decision, market, window, values)
    if market is not None:  # what follows sees one boundary, wherever the formula's kinks lie
        for j in range(first, end):
            add(window.carrying_on, j, -formula.exercised * added_share(market, formula, j))
    if len(scratch.leaving):
        leaving = splat(0.0)
        for j in range(first, end):
            leaving += where(load(window.carrying_on, j) > decision.exercise_value, 1.0, 0.0)
        store(scratch.leaving, g * layers[0].stack.by_step + k, leaving)
    if count > 1 and end:
        own: Claims = claims_of(layers[1].stack, g)
        for j in range(start[k + 1] - start[k]):
            store(scratch.gains, j, load(followers, j))
        _add_claim(loans.fitted, layers[1].delay, k, own.exercise_value, -1.0, scratch.gains)
        if market is not None:
            charged = market.charges.exercised
            _add_formula(loans.fitted, market, layers[1], k, charged, -1.0, scratch.gains)
        saved = load(own.saved, k), load(own.saved, k + 1)
        follow_exercise(decision, window, scratch.gains, saved, followers)


@inlined
def _add_claim(
    fitted: FittedTree, delay: float, k: int, claims: Table, size: float, values: Table
) -> None:
    """Add a multiple of step k's claim to its nodes, with what its delay costs at each."""
    start, claim = fitted.tree.nodes.start, size * load(claims, k)
    for j in range(start[k + 1] - start[k]):
        add(values, j, claim * _wait(fitted, delay, k, j))


@inlined
def _wait(fitted: FittedTree, delay: float, k: int, j: int) -> float:
    """Return what a delay costs at node j of step k, relative to its cost on the curve."""
    constant, slope, row = waiting_terms(fitted, delay, k)
    node = fitted.tree.nodes.start[k] + j
    return float(constant + slope * fitted.discount[row, node]) if row >= 0 else 1.0


@inlined
def _add_formula(
    fitted: FittedTree,
    market: NodeMarket,
    layer: Layer,
    k: int,
    charged: Table,
    size: float,
    values: Table,
) -> None:
    """Add a multiple of what a market formula puts on a balance that is charged at step k."""
    start, balance = fitted.tree.nodes.start, size * load(charged, k)
    if layer.party == NOBODY or every(balance == 0):
        return
    formula = step_formula(market, start[k], k)
    for j in range(start[k + 1] - start[k]):
        share = added_share(market, formula, j)
        if layer.party == BANK:
            wait = _wait(fitted, layer.delay, k, j)
            share = banks_share(market, formula, k, j) * wait * load(market.charges.lag, k)
        add(values, j, balance * share)


@inlined
def _delay_arrived(
    loans: Floaters, layer: Layer, period: int, size: float, values: Table, count: int
) -> None:
    """Add a multiple of what the node makes of a delay in the payment before a reset."""
    nodes, k = loans.fitted.tree.nodes, loans.resets.steps[period]
    for g in range(count if layer.delay else 0):
        arrived = size * load(layer.stack.arrived, g * layer.stack.by_period + period)
        for j in range(nodes.start[k + 1] - nodes.start[k]):
            wait = _wait(loans.fitted, layer.delay, k, j)
            add(values, g * nodes.widest + j, arrived * (wait - 1))
