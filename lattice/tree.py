"""Where a lattice's nodes lie and how they branch. None of it depends on the curve.

The nodes of a step are equally spaced values of a state y with `dy = −a·y·dt + v(t)·dW`. The
model's state is `x = scale(t)·y`. Sherris's models put their volatility into the scale; the
mean-reverting ones put its shape into v, and only its level into the scale.

On a plain lattice a node has two children, or three around its expected next state, with the
probabilities that match the step's mean and variance. On the default one the nodes are a step's
standard deviation apart, and each has eight children whose weights match the first seven moments.
As on a binomial lattice, every other step lies half a spacing aside, so that an exercise boundary's
errors from falling between nodes change sign from step to step. Where borrowers follow a model
there is no boundary, and three branches with exact moments serve.

Nodes many standard deviations out are left off, and branches that would reach them turn inward.
"""

import math
from collections import OrderedDict
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.time_grid import Grid, Layout
from numerics.lanes import WIDTH
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats, Ints
from termstructure.errors import InputError
from termstructure.models import ShortRateModel

BRANCHES = 8
"""The children of a node of the default lattice."""

PLAIN_DEVIATIONS = 6.0
DEVIATIONS_BELOW, DEVIATIONS_ABOVE = 5.0, 4.6
SMOOTH_DEVIATIONS = 3.8
MAX_NODES = 40_000_000
HULL_EDGE = 0.184
"""Hull's tree stops widening at `0.184 / (a·h)` nodes from its centre."""

_KEPT_NODES = 1_600_000
"""Trees are kept for the next curve up to this size in all, at about 80 bytes a node."""

_FROM_MOMENTS = np.linalg.inv(np.vander(np.arange(BRANCHES) - (BRANCHES - 1) / 2, increasing=True))
"""Turns the moments about the middle of a node's children into their weights."""


class Nodes(NamedTuple):
    """All nodes end to end: by step, then from the lowest rate to the highest."""

    start: Ints  # by step: its first node; one more entry closes the last step
    state: Floats  # y
    child: NDArray[np.int32]  # the lowest child's place within the next step
    branch: Floats  # [node, branch]: the probability of each child, lowest first
    widest: int  # the most nodes that any step has


class Tree(NamedTuple):
    """A model's nodes on a grid.

    A plain step is discounted in one *stage*, at the rate of the node that it leaves. A default
    step has two: its first half at that rate, and its second at the rate of the node reached.
    """

    nodes: Nodes
    times: Floats  # by step
    stage_times: Floats  # today, and when each stage ends
    scale: Floats  # by stage
    vol_times: Floats  # by stage: when the model's volatility is read
    diffusion: Floats  # by step: the variance's derivative in that; empty if it sets the scale
    variance: Floats  # [2, step]: of the moves to it and from it, in its own squared spacings


class _Motion(NamedTuple):
    """How the state moves over each step, and the nodes on which it lands."""

    decay: Floats
    variance: Floats
    spacing: Floats
    offset: Floats  # in spacings: a step's nodes are at (whole number + offset)·spacing
    pull: Floats  # how strongly discounting favours low states
    below: float  # how many standard deviations are kept
    above: float
    edge: int
    branches: int


def build_tree(layout: Layout, horizon: float, model: ShortRateModel) -> Tree:
    """Lay out a model's nodes for `horizon` years, or take them from an earlier call."""
    motion, key, by_step = _plan(layout, horizon, model)
    with _LOCK:
        nodes = _KEPT.pop(key, None)
    nodes = nodes or _lay_out(motion)
    with _LOCK:
        _KEPT[key] = nodes
        while sum(len(kept.child) for kept in _KEPT.values()) > _KEPT_NODES:
            _KEPT.popitem(last=False)
    return Tree(nodes, *by_step)


_KEPT: OrderedDict[bytes, Nodes] = OrderedDict()
_LOCK = Lock()


@lru_cache(256)
def _plan(
    layout: Layout, horizon: float, model: ShortRateModel
) -> tuple[_Motion, bytes, tuple[Floats, ...]]:
    """Return the state's motion, a key for its nodes, and the tree's other fields."""
    grid = layout.grid(horizon)
    times, steps = grid.times, np.diff(grid.times)
    stages, middles = 1 if grid.is_plain else 2, times[:-1] + steps / 2
    stage_times = times if grid.is_plain else np.append(np.c_[times[:-1], middles], times[-1])
    level = max(model.vol_curve.vols)
    if model.vol_is_term:
        vol_times = times[:-1] if grid.is_plain else np.repeat(times, 2)[1:-1]
        shape, scale = np.ones(len(steps)), model.vol_at(vol_times)
    else:
        vol_times = np.repeat(middles, stages)
        shape = model.vol_at(middles) / level if level else np.ones(len(steps))
        scale = np.full(len(vol_times), float(level))

    motion = _motion(grid, model, shape, scale[::stages])
    if layout.deviations:
        motion = motion._replace(below=layout.deviations, above=layout.deviations)
    arriving, leaving = (
        motion.variance / spacing**2 for spacing in (motion.spacing[1:], motion.spacing[:-1])
    )
    diffusion = steps[:0]
    if not model.vol_is_term:
        diffusion = 2 * arriving / np.where(shape * level > 0, shape * level, math.inf)
    variance = np.array([np.append(0.0, arriving), np.append(leaving, 0.0)])
    key = b"".join(np.asarray(part).tobytes() for part in motion)
    return motion, key, (times, stage_times, scale, vol_times, diffusion, variance)


def _motion(grid: Grid, model: ShortRateModel, shape: Floats, scale: Floats) -> _Motion:
    steps, reversion = np.diff(grid.times), model.mean_reversion
    decay, exposure, edge = np.exp(-reversion * steps), steps, 2**40
    if grid.is_plain and reversion:  # Hull's first-order moments
        if reversion * steps[0] > 1:
            raise InputError(
                f"a step of {steps[0]:g} years is too long for a mean reversion "
                f"of {reversion:g}. Use at least {math.ceil(reversion)} steps a year.",
                field="steps_per_year",
            )
        decay = 1 - reversion * steps
        if len(set(model.vol_curve.vols)) == 1:
            edge = int(min(HULL_EDGE / reversion / steps[0] + 1, edge))
    elif reversion > 1e-12:
        exposure = -np.expm1(-2 * reversion * steps) / (2 * reversion)

    # Spacing follows the volatility down only so far, which bounds the number of nodes.
    stride = np.maximum(shape, np.maximum(np.maximum.accumulate(shape) / 4, 0.01))
    offset = np.arange(len(grid.times)) % 2 / 2
    below = above = PLAIN_DEVIATIONS
    if grid.is_smooth:
        branches, spacing = 3, stride * np.sqrt(3 * grid.spans * exposure / steps)
        offset, below, above = 0 * offset, SMOOTH_DEVIATIONS, SMOOTH_DEVIATIONS
    elif not grid.is_plain:
        branches, spacing = BRANCHES, stride * np.sqrt(grid.spans * exposure / steps)
        below, above = DEVIATIONS_BELOW, DEVIATIONS_ABOVE
    elif model.is_binomial:
        branches, spacing = 2, 2 * np.sqrt(grid.spans)
    else:
        branches, spacing, offset = 3, stride * np.sqrt(3 * grid.spans), 0 * offset
    return _Motion(
        decay=decay,
        variance=shape**2 * exposure,
        spacing=np.append(spacing[0], spacing),
        offset=offset,
        pull=np.zeros_like(steps) if model.rate_map.has_floor else scale * steps,
        below=below,
        above=above,
        edge=edge,
        branches=branches,
    )


def _lay_out(motion: _Motion) -> Nodes:
    lowest = np.zeros(len(motion.offset), np.int64)
    widths = np.ones_like(lowest)
    _measure(motion, lowest, widths)
    start = np.append(0, np.cumsum(widths))
    count = int(start[-1])
    if count * max(motion.branches, 3) > 3 * MAX_NODES:
        raise InputError(
            f"the lattice would have {count:,} nodes, and the limit is "
            f"{MAX_NODES:,}. Use fewer steps.",
            field="steps_per_year",
        )
    nodes = Nodes(
        start=start,
        state=np.zeros(count + WIDTH),  # the fit reads whole lanes past a step's end
        child=np.zeros(count, np.int32),
        branch=np.zeros((count, motion.branches)),
        widest=int(widths.max()),
    )
    _branch(motion, lowest, nodes, _FROM_MOMENTS, np.empty((2, BRANCHES)))
    return nodes


@kernel
def _measure(motion: _Motion, lowest: Ints, widths: Ints) -> None:
    """Find each step's nodes: those that can be reached and are not too far out."""
    low = high = 0
    variance = drift = 0.0
    for k in range(len(motion.decay)):
        drift = motion.decay[k] * (drift + variance * motion.pull[k])
        variance = variance * motion.decay[k] ** 2 + motion.variance[k]
        deviation, spacing = math.sqrt(variance), motion.spacing[k + 1]
        above = math.ceil(motion.above * deviation / spacing)
        below = math.ceil((motion.below * deviation + drift) / spacing)
        if motion.branches == BRANCHES:
            low, high = -max(below, BRANCHES // 2 + 1), max(above, BRANCHES // 2 + 1)
        else:
            ratio = motion.decay[k] * motion.spacing[k] / spacing
            slack = motion.offset[k + 1] + (motion.branches - 2) / 2
            low = math.floor((low + motion.offset[k]) * ratio - slack)
            high = math.floor((high + motion.offset[k]) * ratio - slack) + motion.branches - 1
            low, high = max(low, -below - 1, -motion.edge), min(high, above + 1, motion.edge)
        lowest[k + 1], widths[k + 1] = low, high - low + 1


@kernel
def _branch(
    motion: _Motion, lowest: Ints, nodes: Nodes, from_moments: Floats, scratch: Floats
) -> None:
    """Fill in each node's state, children and probabilities."""
    start, offset, branches = nodes.start, motion.offset, motion.branches
    for k in range(len(offset)):
        for j in range(start[k + 1] - start[k]):
            nodes.state[start[k] + j] = (lowest[k] + j + offset[k]) * motion.spacing[k]
    for k in range(len(motion.decay)):
        ratio = motion.decay[k] * motion.spacing[k] / motion.spacing[k + 1]
        variance = motion.variance[k] / motion.spacing[k + 1] ** 2
        last_child = start[k + 2] - start[k + 1] - branches
        for j in range(start[k + 1] - start[k]):
            # The expected next state, in spacings from the next step's lowest node.
            mean = (lowest[k] + j + offset[k]) * ratio - offset[k + 1] - lowest[k + 1]
            wanted, node = math.floor(mean - (branches - 2) / 2), start[k] + j
            child = nodes.child[node] = max(min(wanted, last_child), 0)
            if branches == BRANCHES:
                _match_moments(mean - wanted - (BRANCHES - 1) / 2, variance, from_moments, scratch)
                for branch in range(BRANCHES):
                    kept = max(min(wanted + branch - child, BRANCHES - 1), 0)
                    nodes.branch[node, kept] += scratch[1, branch]
            elif branches == 2:
                up = max(min(mean - child, 1.0), 0.0)
                nodes.branch[node, 0], nodes.branch[node, 1] = 1 - up, up
            else:
                error = max(min(mean - child - 1, 1.0), -1.0)
                moment = max(min(variance + error * error, 1.0), abs(error))
                nodes.branch[node, 0] = (moment - error) / 2
                nodes.branch[node, 1] = 1 - moment
                nodes.branch[node, 2] = (moment + error) / 2


@inlined
def _match_moments(mean: float, variance: float, from_moments: Floats, scratch: Floats) -> None:
    """Write a normal distribution's moments to row 0, and the weights that match them to row 1."""
    scratch[0, 0], scratch[0, 1] = 1.0, mean
    for power in range(2, BRANCHES):
        lower = (power - 1) * variance * scratch[0, power - 2]
        scratch[0, power] = mean * scratch[0, power - 1] + lower
    for branch in range(BRANCHES):
        weight = 0.0
        for power in range(BRANCHES):
            weight += scratch[0, power] * from_moments[power, branch]
        scratch[1, branch] = weight
