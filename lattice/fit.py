"""Jamshidian's forward induction.

The state price G(k, j) is today's value of 1 paid at node j of step k and nowhere else. Given the
state prices of a step, its median rate f is the one for which

    Σⱼ G(k, j) · discount(k, j; f) = the curve's price of a zero-coupon bond to step k + 1.

Newton's method finds it, and the state prices of the next step follow by passing each
`G · discount` to the node's children. One sweep fits the whole lattice. Here a step's nodes are
the vector lanes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from lattice.grid import Grid
from lattice.reuse import reused
from lattice.tree import Tree, build_tree, tree_key
from numerics.lanes import WIDTH, Lanes, exp, load, log, maximum, splat, store, total
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats
from termstructure.compounding import CONTINUOUS, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.floor import shifted_forwards
from termstructure.models import ShortRateModel
from termstructure.units import format_tenor

_TOLERANCE = 1e-14
_MAX_ITERATIONS = 100


class RateRule(NamedTuple):
    """How a node's state becomes its discount factor."""

    is_lognormal: bool
    shift: float
    period: float  # of the rates' compounding, in years; 0 if continuous


class Fitted(NamedTuple):
    """A tree that reprices the curve."""

    tree: Tree
    rule: RateRule
    times: Floats
    bonds: Floats  # the curve's discount factor to each step
    level: Floats  # [copy, step]: f
    price: Floats  # by node: the state price
    discount: Floats  # by node: over the step that follows
    weight: Floats  # [node, way]: discount × probability


def fit(grid: Grid, curve: Curve, model: ShortRateModel) -> Fitted:
    """Build the model's tree on a grid and fit it to the curve."""
    tree, price, discount, weight = reused(
        partial(tree_key, grid, model), partial(_allocate, grid, model), lambda own: len(own[1])
    )
    price[:] = 0.0
    periods = periods_per_year(model.node_compounding)
    logs = curve.log_discount(grid.times)
    forwards = shifted_forwards(grid.times, logs, curve, model)
    fitted = Fitted(
        tree,
        RateRule(
            model.rate_map.has_floor,
            float(model.shift),
            0.0 if periods == CONTINUOUS else 1 / periods,
        ),
        grid.times,
        np.exp(logs),
        level=np.empty((grid.copies, len(forwards))),
        price=price,
        discount=discount,
        weight=weight,
    )
    failed = _induct(fitted, forwards, np.empty(tree.widest + WIDTH))
    if failed >= 0:
        raise InputError(
            f"at {max(model.vol_curve.vols):g} the {model.name} model cannot fit the curve "
            f"beyond {format_tenor(grid.times[failed])}. Lower it, or add mean reversion.",
            field="vol",
        )
    return fitted


def _allocate(grid: Grid, model: ShortRateModel) -> tuple[Tree, Floats, Floats, Floats]:
    """A tree, with room for its state prices, discount factors and weights."""
    tree = build_tree(grid, model)
    return tree, np.empty_like(tree.state), np.zeros_like(tree.state), np.empty_like(tree.branch)


@inlined
def node_shape(rule: RateRule, scale: float, state: Lanes) -> Lanes:
    """What sets a node's rate apart from the median: exp(x) if lognormal, else x."""
    return exp(scale * state) if rule.is_lognormal else scale * state


@inlined
def node_yield(rule: RateRule, level: float, shape: Lanes) -> tuple[Lanes, Lanes]:
    """A node's rate as a continuous one, and the derivative of that in the node's own rate."""
    rate = level * shape - rule.shift if rule.is_lognormal else level + shape
    if not rule.period:
        return rate, splat(1.0)
    growth = maximum(1 + rule.period * rate, 1e-3)
    return log(growth) * (1 / rule.period), 1 / growth


@kernel
def _induct(fitted: Fitted, forwards: Floats, shapes: Floats) -> int:
    """Fit every copy. Return the step at which that proves impossible, or −1."""
    tree = fitted.tree
    for copy in range(len(tree.start)):
        start, levels = tree.start[copy], fitted.level[copy]
        fitted.price[start[0]] = 1.0
        for k in range(len(forwards)):
            levels[k] = forwards[k]
            if k and not fitted.rule.is_lognormal:
                levels[k] += levels[k - 1] - forwards[k - 1]
            elif k and min(forwards[k - 1], levels[k - 1]) > 1e-9:
                levels[k] *= levels[k - 1] / forwards[k - 1]
            if not _solve_level(fitted, copy, k, shapes):
                return k
            for node in range(start[k], start[k + 1]):
                child = start[k + 1] + tree.child[node]
                for way in range(tree.branch.shape[1]):
                    weight = fitted.discount[node] * tree.branch[node, way]
                    fitted.weight[node, way] = weight
                    fitted.price[child + way] += fitted.price[node] * weight
    return -1


@inlined
def _solve_level(fitted: Fitted, copy: int, k: int, shapes: Floats) -> bool:
    """Improve one step's level until it reprices its bond, leaving the step's discount factors.

    Lanes past the step's last node fall on the next step, whose state prices are still zero.
    """
    tree, rule = fitted.tree, fitted.rule
    first, width = tree.start[copy, k], tree.start[copy, k + 1] - tree.start[copy, k]
    step, target = fitted.times[k + 1] - fitted.times[k], fitted.bonds[k + 1]
    for j in range(0, width, WIDTH):
        store(shapes, j, node_shape(rule, tree.scale[k], load(tree.state, first + j)))
    for _ in range(_MAX_ITERATIONS):
        level, bond, slope = fitted.level[copy, k], splat(0.0), splat(0.0)
        for j in range(0, width, WIDTH):
            shape = load(shapes, j)
            rate, sensitivity = node_yield(rule, level, shape)
            discount = exp(-step * rate)
            store(fitted.discount, first + j, discount)
            value = load(fitted.price, first + j) * discount
            bond += value
            slope += value * (sensitivity * shape if rule.is_lognormal else sensitivity)
        miss = total(bond) - target
        if abs(miss) <= _TOLERANCE * target or (rule.is_lognormal and level == 0 and miss < 0):
            return True
        level += miss / (step * total(slope))
        fitted.level[copy, k] = max(level, 0.0) if rule.is_lognormal else level
    return False
