"""The adjoint of a linear rollback: what each step adds to the value's derivatives.

A sweep carries the state prices of the borrowers who are left from today to every node. A change in
the market then moves the value in three ways: through the discount on the way to a node, through
that on the way from it, and through the long rate that borrowers see there. Each is a *stake* at
the node times a slope that all loans share.
"""

from typing import NamedTuple

import numpy as np

from lattice.forward_induction import ARRIVING, LEAVING, FittedTree
from lattice.tangent import Tangent, by_scale
from lattice.transition import add
from numerics.lanes import Lanes, Table, load, splat
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats


class Adjoint(NamedTuple):
    """The slopes that a sweep multiplies by, and its room to work."""

    tangent: Tangent
    long: Floats  # [direction, node]: of the long rate
    lag: Floats  # [step, direction]: of the log of a delay's discount, less its nodes' part
    delay: float
    kept: Table  # by node: the value of carrying on less that of the payoff
    # One step's stakes:
    arriving: Table  # state price × value
    leaving: Table  # state price of staying × value of carrying on
    by_rate: Table  # the value's derivative in the node's long rate


@inlined
def half_steps_late(fitted: FittedTree, k: int, delay: float) -> float:
    """Return a delay in units of the half step before step k, whose rate discounts it."""
    return float(2 * delay / (fitted.tree.times[k] - fitted.tree.times[k - 1])) if k else 0.0


@inlined
def sharpened(below: Lanes, here: Lanes, above: Lanes) -> Lanes:
    """Return the state price by which a second difference counts as a second derivative."""
    return here - (below + above - 2 * here) * (1 / 12)


@inlined
def _dot(weights: Floats, stakes: Table, width: int) -> Lanes:
    total = splat(0.0)
    for j in range(np.uint64(width)):
        total += weights[j] * load(stakes, j)
    return total


@kernel
def add_step_slopes(
    fitted: FittedTree, k: int, adjoint: Adjoint, paid: Lanes, slopes: Table
) -> None:
    """Add step k's stakes to a row of `slopes` for each direction, and then one for the spread.

    `paid` is the value of what is received at the step.
    """
    tangent, first = adjoint.tangent, fitted.tree.nodes.start[k]
    width, directions = fitted.tree.nodes.start[k + 1] - first, len(adjoint.long)
    for row in range(LEAVING, ARRIVING + 1 if k else ARRIVING):
        stage, stakes = 2 * k - row, adjoint.arriving if row == ARRIVING else adjoint.leaving
        by_level = fitted.by_level[row, first:]
        level, scale = _dot(by_level, stakes, width), splat(0.0)
        for j in range(width if tangent.moves_scale else 0):
            scale += by_level[j] * by_scale(fitted, stage, first + j) * load(stakes, j)
        for at in range(directions):
            add(slopes, at, tangent.level[stage, at] * level + tangent.scale[stage, at] * scale)
    for at in range(directions):
        by_lag = adjoint.lag[k, at] if len(adjoint.lag) else 0.0
        add(slopes, at, _dot(adjoint.long[at, first:], adjoint.by_rate, width) + by_lag * paid)
    add(slopes, directions, -(fitted.tree.times[k] + adjoint.delay) * paid)


@kernel
def add_variance_slopes(
    k: int, width: int, tangent: Tangent, prices: Table, values: Table, slopes: Table
) -> None:
    """Add what the variance of the move to step k does, given one class's prices and values."""
    curvature = splat(0.0)
    for j in range(1, width - 1):
        bend = (load(values, j - 1) + load(values, j + 1)) * 0.5 - load(values, j)
        curvature += sharpened(load(prices, j - 1), load(prices, j), load(prices, j + 1)) * bend
    for at in range(tangent.variance.shape[1]):
        add(slopes, at, tangent.variance[k - 1, at] * curvature)
