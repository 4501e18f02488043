"""A reset at every node of its step: from the values by new coupon to those by old coupon.

The new rate is the target, held between a lower and an upper limit that depend on the old coupon.
So the value is the one at the target or at a limit, each from a cubic through four tables.

Where the target crosses a limit, the value has a kink between two nodes. The step before sums over
the nodes as the trapezoid rule would, and misses `J·B₂(d)/2` of the integral, where J is the jump
in the slope, d the distance to a node in spacings, and B₂ Bernoulli's polynomial. The two nearest
nodes share that mass.
"""

from typing import NamedTuple

import numpy as np

from lattice.floating.claims import ResetSteps, Stack, grid_coupon
from lattice.floating.grid import CouponGrid
from lattice.forward_induction import FittedTree
from lattice.kinks import Cells, cubic_slope, cubic_through, cubic_value
from lattice.placement import Placement
from loanbook.resets import ResetTerms, limited
from numerics.lanes import (
    Lanes,
    Table,
    every,
    floor,
    highest,
    load,
    maximum,
    minimum,
    splat,
    store,
    tables,
    where,
)
from numerics.simd import formula, inlined, kernel
from termstructure.arrays import Floats, Ints


class Floaters(NamedTuple):
    """A block of loans on a lattice."""

    fitted: FittedTree
    placement: Placement
    resets: ResetSteps
    fixings: Floats  # the index, by node
    terms: ResetTerms  # tables of one row
    grid: CouponGrid
    steps: int


class Limits(NamedTuple):
    """Where a reset may take each old coupon g: row 2·g is the lower limit, 2·g + 1 the upper."""

    rates: Table
    weights: Table  # by row and then by new table: the value there is this sum of theirs
    spans: Ints  # [row, 2]: the first of the new tables that any loan needs, and their end
    extremes: Floats  # [row, 2]: the lowest and the highest of the loans' limits
    units: Table  # scratch: one node's values per unit of balance, by new table
    per_balance: Table  # scratch, by new table

    @staticmethod
    def allocate(coupons: int) -> "Limits":
        """Make room for so many tables."""
        rates, weights, *scratch = tables(2 * coupons, 2 * coupons**2, coupons, coupons)
        shape = 2 * coupons, 2
        return Limits(rates, weights, np.empty(shape, np.int64), np.empty(shape), *scratch)


class Reset(NamedTuple):
    """One reset of a block."""

    terms: ResetTerms  # tables of one row
    grid: CouponGrid
    period: int  # that it starts
    fixings: Floats  # the index, by node of its step
    is_smooth: bool  # whether kinks are corrected


@formula
def reset_at(loans: Floaters, period: int, is_smooth: bool) -> Reset:
    """Return the reset that starts a period."""
    start, k = loans.fitted.tree.nodes.start, loans.resets.steps[period]
    return Reset(loans.terms, loans.grid, period, loans.fixings[start[k] : start[k + 1]], is_smooth)


@formula
def last_period(loans: Floaters) -> int:
    """Return the period in which the block's longest loan ends."""
    period = len(loans.resets.steps) - 1
    while loans.resets.steps[period] >= loans.steps:
        period -= 1
    return period


@formula
def tables_in(grid: CouponGrid, period: int) -> int:
    """Return how many tables the block needs in a period."""
    return int(highest(load(grid.size, period)))


@inlined
def _locate(grid: CouponGrid, period: int, rate: Lanes) -> tuple[Cells, Lanes, Lanes]:
    """Return a rate's cell, its place from there, and how far it lies beyond the grid."""
    last = maximum(load(grid.size, period) - 1, 3.0)
    place = (rate - load(grid.lowest, period)) / load(grid.spacing, period)
    within = minimum(maximum(place, 0.0), last)
    below = minimum(maximum(floor(within), 1.0), last - 2)
    return Cells(below, -int(highest(-below)), int(highest(below))), within - below, place - within


@kernel
def write_limits(reset: Reset, limits: Limits) -> None:
    """Find each old coupon's limits, and the weights that interpolate there."""
    terms, grid, period = reset.terms, reset.grid, reset.period
    least, most, move = load(terms.floor, 0), load(terms.cap, 0), load(grid.move, period)
    for row in range(2 * tables_in(grid, period - 1)):
        old = grid_coupon(grid, period - 1, row // 2)
        rate = limited(splat(20.0 if row % 2 else -20.0), old, move, least, most)
        cells, t, beyond = _locate(grid, period, rate)
        store(limits.rates, row, rate)
        limits.extremes[row, 0], limits.extremes[row, 1] = -highest(-rate), highest(rate)
        first, end = len(limits.units), 0
        for g in range(cells.first - 1, cells.last + 3):
            weight = _lagrange(g - cells.below, t, beyond)
            weight = where(maximum(weight, -weight) > 1e-12, weight, 0.0)
            store(limits.weights, row * len(limits.units) + g, weight)
            if not every(weight == 0):
                first, end = min(first, g), g + 1
        limits.spans[row, 0], limits.spans[row, 1] = first, end


@inlined
def _lagrange(node: Lanes, t: Lanes, beyond: Lanes) -> Lanes:
    """Return the weight at t of one of the nodes −1 to 2, continued in a straight line beyond."""
    a, b, c = where(node == -1, t, t + 1), where(node < 1, t - 1, t), where(node == 2, t - 1, t - 2)
    factor = where(node == -1, -1 / 6, where(node == 0, 0.5, where(node == 1, -0.5, 1 / 6)))
    weight = factor * (a * b * c + beyond * (a * b + b * c + a * c))
    return where((node >= -1) & (node <= 2), weight, 0.0)


@kernel
def apply_reset(
    reset: Reset, limits: Limits, stack: Stack, new: Table, old: Table, rows: int
) -> None:
    """Turn the tables by `new` coupon into those by `old` coupon. Each has so many rows."""
    grid, period, index = reset.grid, reset.period, reset.fixings
    margin, share = load(reset.terms.margin, 0), load(reset.terms.pass_through, 0)
    is_reset, last = load(grid.size, period) > 1, len(index) - 1
    befores, afters, is_all = tables_in(grid, period - 1), tables_in(grid, period), every(is_reset)
    for g in range(afters):
        store(limits.per_balance, g, 1 / load(stack.scale, g * stack.by_period + period))
    for j in range(last + 1):
        for g in range(afters):
            ahead = load(new, g * rows + j) - load(stack.arrived, g * stack.by_period + period)
            store(limits.units, g, ahead * load(limits.per_balance, g))
        target = margin + share * index[j]
        cells, t, beyond = _locate(grid, period, target)
        cubic = cubic_through(limits.units, splat(0.0), cells)
        slope = cubic_slope(cubic, t)
        at_target = cubic_value(cubic, t) + beyond * slope
        rise = share * ((index[min(j + 1, last)] - index[max(j - 1, 0)]) * (reset.is_smooth / 2))
        reach = maximum(rise, -rise)
        jump = slope * reach / load(grid.spacing, period)
        per_reach = 1 / maximum(reach, 1e-100)
        least, most = -highest(reach - target), highest(target + reach)
        for g in range(befores):
            if most < limits.extremes[2 * g, 0]:
                unit = _at_limit(limits, 2 * g)
            elif least > limits.extremes[2 * g + 1, 1]:
                unit = _at_limit(limits, 2 * g + 1)
            else:
                unit, masses = at_target, splat(0.0)
                if least < limits.extremes[2 * g, 1]:
                    gap = target - load(limits.rates, 2 * g)
                    unit = where(gap < 0, _at_limit(limits, 2 * g), unit)
                    masses += _mass(gap * per_reach)
                if most > limits.extremes[2 * g + 1, 0]:
                    gap = target - load(limits.rates, 2 * g + 1)
                    unit = where(gap > 0, _at_limit(limits, 2 * g + 1), unit)
                    masses -= _mass(gap * per_reach)
                unit += jump * masses
            row = g * stack.by_period + period
            value = load(stack.arrived, row) + load(stack.scale, row) * unit
            store(old, g * rows + j, value if is_all else where(is_reset, value, load(new, j)))


@inlined
def _at_limit(limits: Limits, row: int) -> Lanes:
    value = splat(0.0)
    for g in range(limits.spans[row, 0], limits.spans[row, 1]):
        value += load(limits.weights, row * len(limits.units) + g) * load(limits.units, g)
    return value


@inlined
def _mass(distance: Lanes) -> Lanes:
    """Return a node's share of what the sum misses, if a unit kink lies this far away."""
    near = maximum(1 - maximum(distance, -distance), 0.0)
    mass: Lanes = near * (1 / 12 - 0.5 * near * (1 - near))
    return mass
