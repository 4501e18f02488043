"""Where a lattice's nodes lie and how they branch. None of it depends on the curve.

The nodes of a step are equally spaced values of a state y with `dy = −a·y·dt + v(t)·dW`. The
model's state is `x = scale(t)·y`. Sherris's models put their volatility into the scale; the
mean-reverting ones put its shape into v, and only its level into the scale.

A binomial node has two children, a trinomial node three around its expected next state, with the
probabilities that match the step's mean and variance. Nodes many standard deviations out are left
off, and branches that would reach them turn inward.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lattice.grid import Grid
from numerics.lanes import WIDTH
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.errors import InputError
from termstructure.models import ShortRateModel

PLAIN_DEVIATIONS, STAGGERED_DEVIATIONS = 6.0, 4.5
MAX_NODES = 40_000_000
HULL_EDGE = 0.184
"""Hull's tree stops widening at `0.184 / (a·h)` nodes from its centre."""


class Tree(NamedTuple):
    """All nodes end to end: by copy, then by step, then from the lowest rate to the highest."""

    start: Ints  # [copy, step]: the step's first node; one more entry closes the last step
    state: Floats  # y
    child: NDArray[np.int32]  # the lowest child's place within the next step
    branch: Floats  # [node, way]: the probability of each child, lowest first
    # By step:
    scale: Floats
    vol_times: Floats  # when the model's volatility is read
    diffusion: Floats  # the variance's derivative in it, in squared spacings; empty if binomial

    @property
    def widest(self) -> int:
        """The most nodes that any step has."""
        return int(np.diff(self.start).max())


class _Motion(NamedTuple):
    """How the state moves over each step, and the nodes on which it lands."""

    decay: Floats
    variance: Floats
    spacing: Floats
    offset: Floats  # [copy, step], in spacings: the nodes are at (whole number + offset)·spacing
    scale: Floats
    vol_times: Floats
    diffusion: Floats
    pull: Floats  # how strongly discounting favours low states
    deviations: float
    edge: int
    ways: int


def build_tree(grid: Grid, model: ShortRateModel) -> Tree:
    """Lay out the nodes for a model on a grid."""
    motion = _motion(grid, model)
    lowest = np.zeros((grid.copies, len(grid.times)), np.int64)
    widths = np.ones_like(lowest)
    _measure(motion, lowest, widths)
    ends = np.cumsum(widths).reshape(widths.shape)
    nodes = int(ends[-1, -1])
    if nodes > MAX_NODES:
        raise InputError(
            f"the lattice would have {nodes:,} nodes, and the limit is "
            f"{MAX_NODES:,}. Use fewer steps.",
            field="steps_per_year",
        )
    tree = Tree(
        start=np.hstack([ends - widths, ends[:, -1:]]),
        state=np.zeros(nodes + WIDTH),  # the fit reads whole lanes past a step's end
        child=np.zeros(nodes, np.int32),
        branch=np.zeros((nodes, motion.ways)),
        scale=motion.scale,
        vol_times=motion.vol_times,
        diffusion=motion.diffusion,
    )
    _branch(motion, lowest, tree)
    return tree


def tree_key(grid: Grid, model: ShortRateModel) -> tuple[bytes, ...]:
    """All that a tree depends on."""
    return tuple(np.asarray(part).tobytes() for part in _motion(grid, model))


def _motion(grid: Grid, model: ShortRateModel) -> _Motion:
    times, steps, reversion = grid.times, np.diff(grid.times), model.mean_reversion
    vol_times = times[:-1] + (0.0 if model.vol_is_term else steps / 2)
    shape, scale, level = np.ones(len(steps)), model.vol_at(vol_times), max(model.vol_curve.vols)
    if not model.vol_is_term and level:
        shape, scale = scale / level, np.full(len(steps), level)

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

    if grid.is_plain and model.is_binomial:
        ways, spacing = 2, 2 * np.sqrt(grid.spans)
        offset = np.arange(len(times))[None, :] % 2 / 2
    else:
        # Spacing follows the volatility down only so far, which bounds the number of nodes.
        stride = np.maximum(shape, np.maximum(np.maximum.accumulate(shape) / 4, 0.01))
        ways, spacing = 3, stride * np.sqrt(3 * grid.spans)
        staggers = (np.arange(grid.copies) + 0.5) / grid.copies - 0.5
        offset = np.outer(staggers, times > 0)
    pull = np.zeros_like(steps) if model.rate_map.has_floor else scale * steps
    deviations = PLAIN_DEVIATIONS if grid.is_plain else STAGGERED_DEVIATIONS
    diffusion = (
        steps[:0] if model.vol_is_term else 2 * shape * exposure / spacing**2 / (level or math.inf)
    )
    return _Motion(
        decay,
        shape**2 * exposure,
        np.append(spacing[0], spacing),
        offset,
        scale,
        vol_times,
        diffusion,
        pull,
        deviations,
        edge,
        ways,
    )


@kernel
def _measure(motion: _Motion, lowest: Ints, widths: Ints) -> None:
    """Find each step's nodes: those that can be reached and are not too far out."""
    for copy in range(len(lowest)):
        offset = motion.offset[copy]
        low = high = 0
        variance = drift = 0.0
        for k in range(len(motion.decay)):
            drift = motion.decay[k] * (drift + variance * motion.pull[k])
            variance = variance * motion.decay[k] ** 2 + motion.variance[k]
            reach = motion.deviations * math.sqrt(variance)
            above = min(math.ceil(reach / motion.spacing[k + 1]) + 1, motion.edge)
            below = min(math.ceil((reach + drift) / motion.spacing[k + 1]) + 1, motion.edge)
            ratio = motion.decay[k] * motion.spacing[k] / motion.spacing[k + 1]
            slack = offset[k + 1] + (motion.ways - 2) / 2
            low = max(math.floor((low + offset[k]) * ratio - slack), -below)
            high = min(math.floor((high + offset[k]) * ratio - slack) + motion.ways - 1, above)
            lowest[copy, k + 1], widths[copy, k + 1] = low, high - low + 1


@kernel
def _branch(motion: _Motion, lowest: Ints, tree: Tree) -> None:
    """Fill in each node's state, children and probabilities."""
    steps = len(motion.decay)
    for copy in range(len(lowest)):
        start, offset = tree.start[copy], motion.offset[copy]
        for k in range(steps + 1):
            for j in range(start[k + 1] - start[k]):
                tree.state[start[k] + j] = (lowest[copy, k] + j + offset[k]) * motion.spacing[k]
        for k in range(steps):
            ratio = motion.decay[k] * motion.spacing[k] / motion.spacing[k + 1]
            variance = motion.variance[k] / motion.spacing[k + 1] ** 2
            last_child = start[k + 2] - start[k + 1] - motion.ways
            for j in range(start[k + 1] - start[k]):
                # The expected next state, in spacings from the next step's lowest node.
                mean = (lowest[copy, k] + j + offset[k]) * ratio - offset[k + 1]
                child = math.floor(mean - (motion.ways - 2) / 2) - lowest[copy, k + 1]
                child, node = max(min(child, last_child), 0), start[k] + j
                tree.child[node] = child
                error = mean - (lowest[copy, k + 1] + child)
                if motion.ways == 2:
                    up = max(min(error, 1.0), 0.0)
                    tree.branch[node, 0], tree.branch[node, 1] = 1 - up, up
                else:
                    error = max(min(error - 1, 1.0), -1.0)
                    moment = max(min(variance + error * error, 1.0), abs(error))
                    tree.branch[node, 0] = (moment - error) / 2
                    tree.branch[node, 1] = 1 - moment
                    tree.branch[node, 2] = (moment + error) / 2
