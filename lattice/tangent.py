"""How a fitted lattice's levels move when the curve or the volatility does.

This differentiates the forward induction itself. A stage's level must keep repricing its bond, and
that one equation gives the level's derivative from the derivatives of the state prices; those then
pass to the next step as the state prices do. The directions of change are the vector lanes, and the
result serves every loan on the lattice.

In Sherris's models volatility changes the scale of the nodes. In the mean-reverting ones it changes
the variance of a step, which acts like a little extra diffusion on the step's arrival.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lattice.forward_induction import ARRIVING, LEAVING, FittedTree
from lattice.transition import add, step_forward
from numerics.lanes import WIDTH, Lanes, Table, load, splat, store, table
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats
from termstructure.shifts import Shift


class Tangent(NamedTuple):
    """Derivatives of one fitted lattice. Directions are the curve's, then the volatility's."""

    level: Floats  # [stage, direction]
    scale: Floats  # [stage, direction]
    variance: Floats  # [step, direction], in squared spacings
    moves_scale: bool
    moves_variance: bool


NO_TANGENT = Tangent(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0)), False, False)


def differentiate(fitted: FittedTree, curve: Sequence[Shift], vol: Sequence[Shift]) -> Tangent:
    """Differentiate the fit in each of these changes to the zero rates and to the volatility."""
    tree, times, count = fitted.tree, fitted.tree.stage_times, len(curve) + len(vol)
    blocks = -(-count // WIDTH)
    bonds, scale, level = np.zeros((3, len(fitted.level), blocks * WIDTH))
    variance = np.zeros((len(tree.times) - 1, blocks * WIDTH))
    for at, shift in enumerate(curve):
        bonds[:, at] = -(times * shift(times) * fitted.stage_bonds)[1:]
    for at, shift in enumerate(vol, len(curve)):
        if len(tree.diffusion):
            variance[:, at] = shift(tree.vol_times[:: len(fitted.discount)]) * tree.diffusion
        else:
            scale[:, at] = shift(tree.vol_times)

    scratch, out = table(2 * tree.nodes.widest), table(len(level))
    for first in range(0, count, WIDTH):
        lanes = [part[:, first : first + WIDTH].copy() for part in (bonds, scale, variance)]
        _induct_slopes(fitted, lanes[0], lanes[1], lanes[2], scratch, out)
        level[:, first : first + WIDTH] = out
    level, scale, variance = (part[:, :count].copy() for part in (level, scale, variance))
    return Tangent(level, scale, variance, bool(scale.any()), bool(variance.any()))


@inlined
def by_scale(fitted: FittedTree, stage: int, node: int | np.uint64) -> float:
    """Return how much more the stage's scale moves a node's discount than its level does."""
    state = float(fitted.tree.nodes.state[node])
    return state * fitted.level[stage] if fitted.rule.is_exponential else state


@kernel
def _induct_slopes(
    fitted: FittedTree, bonds: Table, scale: Table, variance: Table, scratch: Table, out: Table
) -> None:
    nodes, stages, half = fitted.tree.nodes, len(fitted.discount), len(scratch) // 2
    now, later = scratch[:half], scratch[half:]
    store(now, 0, splat(0.0))
    for k in range(len(variance)):
        first, arrival, end = nodes.start[k], nodes.start[k + 1], nodes.start[k + 2]
        stage = stages * k
        store(out, stage, _refit(fitted, stage, LEAVING, first, arrival, bonds, scale, now))
        child, weight = nodes.child[first:], fitted.weight[first:]
        step_forward(child, weight, 0, arrival - first, now, later[: end - arrival], 0)
        if len(fitted.tree.diffusion):
            for j in range(1, end - arrival - 1):
                moving = fitted.price[arrival + j] / 2 * load(variance, k)
                add(later, j - 1, moving)
                add(later, j, -2 * moving)
                add(later, j + 1, moving)
        if stages > 1:
            level = _refit(fitted, stage + 1, ARRIVING, arrival, end, bonds, scale, later)
            store(out, stage + 1, level)
        now, later = later, now


@inlined
def _refit(
    fitted: FittedTree,
    stage: int,
    row: int,
    first: int,
    end: int,
    bonds: Table,
    scale: Table,
    slopes: Table,
) -> Lanes:
    """Return the slope of a stage's level, and add its effect to those of the state prices.

    The state prices of an arrival already hold its discount, and those of a departure do not.
    """
    gap, level_weight, scale_weight = load(bonds, stage), 0.0, 0.0
    for node in range(first, end):
        discount = fitted.discount[row, node] if row == LEAVING else 1.0
        gap -= discount * load(slopes, node - first)
        weight = fitted.price[node] * discount * fitted.by_level[row, node]
        level_weight += weight
        scale_weight += weight * by_scale(fitted, stage, node)
    level: Lanes = (gap - scale_weight * load(scale, stage)) / level_weight
    for node in range(first, end):
        change = level + by_scale(fitted, stage, node) * load(scale, stage)
        add(slopes, node - first, fitted.price[node] * fitted.by_level[row, node] * change)
    return level
