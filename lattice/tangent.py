"""How a fitted lattice's levels move when the curve or the volatility does.

This differentiates the forward induction itself. A step's level must keep repricing its bond, and
that one equation gives the level's derivative from the derivatives of the state prices; those then
pass to the next step as the state prices do. The directions of change are the vector lanes, and the
result serves every loan on the lattice.

In the binomial models volatility changes the scale of the nodes. In the trinomial ones it changes
the variance of a step, which acts like a little extra diffusion on the step's arrival.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice.fit import Fitted, node_shape, node_yield
from numerics.lanes import WIDTH, Table, load, splat, store, table
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats
from termstructure.shifts import Shift


class Tangent(NamedTuple):
    """Derivatives of one fitted lattice. Directions are the curve's, then the volatility's."""

    by_level: Floats  # by node: of the log of its discount factor, in its step's level
    by_scale: Floats  # and in its step's scale
    level: Floats  # [copy, step, direction]
    motion: Floats  # [step, direction]: of the scale, or of the variance in squared spacings
    has_vol: bool


def differentiate(fitted: Fitted, curve: Sequence[Shift], vol: Sequence[Shift]) -> Tangent:
    """Differentiate the fit in each of these changes to the zero rates and to the volatility."""
    tree, times = fitted.tree, fitted.times
    steps, count = len(times) - 1, len(curve) + len(vol)
    bonds, motion = np.zeros((2, steps, count))
    for at, shift in enumerate(curve):
        bonds[:, at] = -(times * shift(times) * fitted.bonds)[1:]
    for at, shift in enumerate(vol, len(curve)):
        motion[:, at] = shift(tree.vol_times) * (tree.diffusion if len(tree.diffusion) else 1.0)

    level = np.empty((len(fitted.level), steps, count))
    tangent = Tangent(
        np.empty_like(tree.state), np.empty_like(tree.state), level, motion, bool(vol)
    )
    _node_slopes(fitted, tangent)
    scratch, out = table(2 * tree.widest), table(len(level) * steps)
    for first in range(0, count, WIDTH):
        bond_lanes, motion_lanes = np.zeros((2, steps, WIDTH))
        chosen, used = slice(first, first + WIDTH), min(count - first, WIDTH)
        bond_lanes[:, :used], motion_lanes[:, :used] = bonds[:, chosen], motion[:, chosen]
        _induct_slopes(fitted, tangent, bond_lanes, motion_lanes, scratch, out)
        level[:, :, chosen] = out.reshape(len(level), steps, WIDTH)[:, :, :used]
    return tangent


@kernel
def _node_slopes(fitted: Fitted, tangent: Tangent) -> None:
    tree, rule = fitted.tree, fitted.rule
    for copy in range(len(tree.start)):
        for k in range(len(tree.scale)):
            level, step = fitted.level[copy, k], fitted.times[k + 1] - fitted.times[k]
            for node in range(tree.start[copy, k], tree.start[copy, k + 1], WIDTH):
                state = load(tree.state, node)
                shape = node_shape(rule, tree.scale[k], state)
                slope = -step * node_yield(rule, level, shape)[1]
                if rule.is_lognormal:
                    slope, state = slope * shape, state * level
                store(tangent.by_level, node, slope)
                store(tangent.by_scale, node, slope * state)


@kernel
def _induct_slopes(
    fitted: Fitted, tangent: Tangent, bonds: Table, motion: Table, scratch: Table, out: Table
) -> None:
    tree, steps, half = fitted.tree, len(bonds), len(scratch) // 2
    for copy in range(len(tree.start)):
        start, now, later = tree.start[copy], scratch[:half], scratch[half:]
        store(now, 0, splat(0.0))
        for k in range(steps):
            scale = splat(0.0) if len(tree.diffusion) else load(motion, k)
            gap, by_level, by_scale = load(bonds, k), 0.0, 0.0
            for node in range(start[k], start[k + 1]):
                gap -= fitted.discount[node] * load(now, node - start[k])
                value = fitted.price[node] * fitted.discount[node]
                by_level += value * tangent.by_level[node]
                by_scale += value * tangent.by_scale[node]
            level = (gap - by_scale * scale) / by_level
            store(out, copy * steps + k, level)

            for j in range(start[k + 2] - start[k + 1]):
                store(later, j, splat(0.0))
            for node in range(start[k], start[k + 1]):
                change = tangent.by_level[node] * level + tangent.by_scale[node] * scale
                change = load(now, node - start[k]) + fitted.price[node] * change
                for way in range(tree.branch.shape[1]):
                    _add(later, tree.child[node] + way, fitted.weight[node, way] * change)
            if len(tree.diffusion):
                for j in range(1, start[k + 2] - start[k + 1] - 1):
                    moving = fitted.price[start[k + 1] + j] / 2 * load(motion, k)
                    _add(later, j - 1, moving)
                    _add(later, j, -2 * moving)
                    _add(later, j + 1, moving)
            now, later = later, now


@inlined
def _add(rows: Table, row: int, value: Floats) -> None:
    store(rows, row, load(rows, row) + value)
