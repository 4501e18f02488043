"""The zero rate of one tenor at every node, and how it moves with the curve and the volatility.

Zero-coupon bonds are rolled back with their maturities as the vector lanes. A bond is needed only
for one tenor before it matures, so the lanes are a ring that each new maturity enters in turn. A
node's rate is the curve's forward rate plus the excess of its bonds' yields over theirs, which is
interpolated between the two nearest maturities.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice.forward_induction import ARRIVING, LEAVING, FittedTree
from lattice.tangent import NO_TANGENT, Tangent, by_scale
from lattice.transition import add, step_back
from numerics.lanes import WIDTH, Table, load, splat, table
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.shifts import Shift

_MATURITIES = WIDTH - 4
"""How many bonds mature within one tenor. The other lanes are slack."""


class _Bonds(NamedTuple):
    """The bonds that give each step its rate."""

    maturities: Ints  # their steps
    near: Ints  # by step: the earlier of its two bonds
    weight: Floats  # [2, step]: of each one's log price in the rate


def overhang(tenor: float) -> float:
    """Return the years by which a lattice must outlast the last step that needs such a rate."""
    return tenor * (1 + 2 / _MATURITIES) + 1 / 6


def zero_rates(fitted: FittedTree, curve: Curve, steps: int, tenor: float) -> Floats:
    """Return the continuous zero rate for `tenor` years at each node of steps 0 to `steps`."""
    bonds, prices, _ = _roll_back(fitted, steps, tenor, NO_TANGENT)
    widths = np.diff(fitted.tree.nodes.start[: steps + 2])
    level = _level(fitted, bonds, tenor, curve.log_discount)
    logs = np.log(np.maximum(prices, 1e-200)) * np.repeat(bonds.weight, widths, axis=1)
    return np.asarray(np.repeat(level, widths) + logs[0] + logs[1])


def zero_rate_slopes(
    fitted: FittedTree, steps: int, tenor: float, tangent: Tangent, curve_shifts: Sequence[Shift]
) -> Floats:
    """Return the derivatives of `zero_rates` in the tangent's directions: [direction, node]."""
    bonds, _, slopes = _roll_back(fitted, steps, tenor, tangent)
    widths = np.diff(fitted.tree.nodes.start[: steps + 2])
    for row, shift in zip(slopes, curve_shifts, strict=False):
        level = _level(fitted, bonds, tenor, lambda t: -t * shift(t))  # noqa: B023
        row += np.repeat(level, widths)
    return slopes


def _level(fitted: FittedTree, bonds: _Bonds, tenor: float, log_discount: Shift) -> Floats:
    """Return by step the forward rate less what the two bonds would give at forward prices."""
    times, count = fitted.tree.times, len(bonds.near)
    logs = np.asarray(log_discount(times))
    forward_logs = logs[bonds.maturities[bonds.near + np.array([[0], [1]])]] - logs[:count]
    forwards = (logs[:count] - log_discount(times[:count] + tenor)) / tenor
    return np.asarray(forwards - (bonds.weight * forward_logs).sum(axis=0))


def _roll_back(
    fitted: FittedTree, steps: int, tenor: float, tangent: Tangent
) -> tuple[_Bonds, Floats, Floats]:
    """Return the bonds, their prices as [2, node], and the slopes of their weighted logs."""
    times, nodes = fitted.tree.times, fitted.tree.nodes
    now = times[: steps + 1]
    maturities = np.flatnonzero(np.diff(np.floor(times * (_MATURITIES / tenor) + 1e-9))) + 1
    ends = times[maturities]
    near = np.maximum(ends.searchsorted(now + tenor, "right") - 1, ends.searchsorted(now, "right"))
    near = np.minimum(near, len(ends) - 2)
    share = ((now + tenor - ends[near]) / (ends[near + 1] - ends[near])).clip(0.0, 1.0)
    weight = np.array([(share - 1) / (ends[near] - now), -share / (ends[near + 1] - now)])
    bonds = _Bonds(maturities[: near[-1] + 2], near, weight)
    directions, count = tangent.level.shape[1], nodes.start[steps + 1]
    prices, slopes = np.empty((2, count)), np.empty((directions, count))
    work = table(2 * (directions + 1) * nodes.widest, zeroed=True)
    _roll_bonds(fitted, bonds, tangent, work, prices, slopes)
    return bonds, prices, slopes


@kernel
def _roll_bonds(
    fitted: FittedTree, bonds: _Bonds, tangent: Tangent, work: Table, prices: Floats, slopes: Floats
) -> None:
    """`work` has two steps' room for the bonds, and then as much for each direction's slopes."""
    start, widest, due = (
        fitted.tree.nodes.start,
        fitted.tree.nodes.widest,
        len(bonds.maturities) - 1,
    )
    for k in range(bonds.maturities[due], -1, -1):
        first, width = start[k], start[k + 1] - start[k]
        here, there = k % 2 * widest, (1 - k % 2) * widest
        now, later = work[here:], work[there:]
        for at in range(len(slopes) + 1 if k < bonds.maturities[-1] else 0):
            rolled, before = now[2 * widest * at :], later[2 * widest * at :]
            if at:
                _add_arrival(fitted, k + 1, tangent, at - 1, later, before)
            child, weight = fitted.tree.nodes.child[first:], fitted.weight[first:]
            step_back(child, weight, 0, width, before, rolled, splat(0.0), splat(np.inf))
            if at:
                _add_stage(fitted, k, LEAVING, tangent, at - 1, now, rolled)
        if k < len(bonds.near):
            near, far = bonds.near[k] % WIDTH, (bonds.near[k] + 1) % WIDTH
            for j in range(width):
                prices[0, first + j], prices[1, first + j] = now[j, near], now[j, far]
                by_near = bonds.weight[0, k] / max(now[j, near], 1e-200)
                by_far = bonds.weight[1, k] / max(now[j, far], 1e-200)
                for at in range(len(slopes)):
                    row = 2 * widest * (at + 1) + j
                    slopes[at, first + j] = by_near * now[row, near] + by_far * now[row, far]
        if due >= 0 and k == bonds.maturities[due]:
            for at in range(len(slopes) + 1):
                for j in range(width):
                    now[2 * widest * at + j, due % WIDTH] = 0.0 if at else 1.0
            due -= 1


@inlined
def _add_arrival(
    fitted: FittedTree, k: int, tangent: Tangent, at: int, bonds: Table, slopes: Table
) -> None:
    """Add what direction `at` does through the variance and the discount on the way to step k."""
    _add_stage(fitted, k, ARRIVING, tangent, at, bonds, slopes)
    variance = tangent.variance[k - 1, at]
    if variance != 0:
        for j in range(1, fitted.tree.nodes.start[k + 1] - fitted.tree.nodes.start[k] - 1):
            bend = (load(bonds, j - 1) + load(bonds, j + 1)) * 0.5 - load(bonds, j)
            add(slopes, j, variance * bend)


@inlined
def _add_stage(
    fitted: FittedTree, k: int, row: int, tangent: Tangent, at: int, bonds: Table, slopes: Table
) -> None:
    """Add what direction `at` does through the discount of one half step, at step k's nodes."""
    stage, first = 2 * k - row, fitted.tree.nodes.start[k]
    level, scale = tangent.level[stage, at], tangent.scale[stage, at]
    for node in range(first, fitted.tree.nodes.start[k + 1] if level != 0 or scale != 0 else first):
        change = fitted.by_level[row, node] * (level + by_scale(fitted, stage, node) * scale)
        add(slopes, node - first, change * load(bonds, node - first))
