"""Jamshidian's forward induction.

The state price G(k, j) is today's value of 1 paid at node j of step k and nowhere else. Given the
state prices of a step, its median rate f is the one for which

    Σⱼ G(k, j) · discount(k, j; f) = the curve's price of a zero-coupon bond to step k + 1.

Newton's method finds it, and the state prices of the next step follow by passing each
`G · discount` to the node's children. One sweep fits the whole lattice. Here a step's nodes are
the vector lanes.

The default lattice discounts half a step before the move and half after it, which leaves an error
of second order in the step. Each half is fitted in this same way, to the bond that ends with it.
"""

from typing import NamedTuple

import numpy as np

from lattice.time_grid import Layout
from lattice.tree import BRANCHES, Tree, build_tree
from numerics.lanes import WIDTH, Lanes, exp, load, log, maximum, splat, store, total
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats
from termstructure.compounding import CONTINUOUS, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.floor import shifted_forwards
from termstructure.models import ShortRateModel
from termstructure.units import format_tenor

LEAVING, ARRIVING = 0, 1
"""The stages of a step. A plain lattice has only the first."""

_LINEAR_MISS = 5e-7
"""A Newton step for a smaller miss than this is linear to about 1e-13, and is taken as such."""

_MAX_ITERATIONS = 100


class RateRule(NamedTuple):
    """How a node's state becomes its discount factor."""

    is_exponential: bool
    shift: float
    period: float  # of the rates' compounding, in years; 0 if continuous


class FittedTree(NamedTuple):
    """A tree that reprices the curve."""

    tree: Tree
    rule: RateRule
    stage_bonds: Floats  # the curve's discount factor to each of the tree's `stage_times`
    level: Floats  # by stage: f
    price: Floats  # by node: the state price
    discount: Floats  # [stage of a step, node]
    by_level: Floats  # [stage of a step, node]: the derivative of the discount's log in f
    weight: Floats  # [node, branch]: the probability times the discount over the whole step

    @property
    def bonds(self) -> Floats:
        """The curve's discount factor to each step."""
        return self.stage_bonds[:: len(self.discount)]


def fit(layout: Layout, horizon: float, curve: Curve, model: ShortRateModel) -> FittedTree:
    """Build the model's tree for `horizon` years and fit it to the curve."""
    tree = build_tree(layout, horizon, model)
    periods = periods_per_year(model.node_compounding)
    logs = curve.log_discount(tree.stage_times)
    forwards = shifted_forwards(tree.stage_times, logs, curve, model)
    stages, count = len(forwards) // (len(tree.times) - 1), len(tree.nodes.state)
    # One allocation, because the system keeps that for the next fit but would take several back.
    memory = np.empty((1 + 2 * stages + tree.nodes.branch.shape[1], count))
    memory[0] = 0.0
    fitted = FittedTree(
        tree,
        RateRule(
            model.rate_map.has_floor,
            float(model.shift),
            0.0 if periods == CONTINUOUS else 1 / periods,
        ),
        np.exp(logs),
        level=np.empty(len(forwards)),
        price=memory[0],
        discount=memory[1 : 1 + stages],
        by_level=memory[1 + stages : 1 + 2 * stages],
        weight=memory[1 + 2 * stages :].reshape(count, -1),
    )
    failed = _induct(fitted, forwards, np.empty(tree.nodes.widest + WIDTH))
    if failed >= 0:
        raise InputError(
            f"at {max(model.vol_curve.vols):g} the {model.name} model cannot fit the curve "
            f"beyond {format_tenor(tree.times[failed])}. Lower it, or add mean reversion.",
            field="vol",
        )
    return fitted


def step_rates(fitted: FittedTree) -> Floats:
    """Return the continuous rate over the next step at each node that has one."""
    start = fitted.tree.nodes.start
    discounts = np.maximum(fitted.weight[: start[-2]].sum(axis=1), 1e-300)
    return np.asarray(
        -np.log(discounts) / np.repeat(np.diff(fitted.tree.times), np.diff(start)[:-1])
    )


@inlined
def is_plain(fitted: FittedTree) -> bool:
    """Return whether this is a textbook's lattice, whose nodes exercise wholly or not at all."""
    return bool(fitted.weight.shape[1] != BRANCHES)


@inlined
def _node_shape(rule: RateRule, scale: float, state: Lanes) -> Lanes:
    """Return what sets a node's rate apart from the median: exp(x) if lognormal, else x."""
    return exp(scale * state) if rule.is_exponential else scale * state


@inlined
def _node_yield(rule: RateRule, level: float, shape: Lanes) -> tuple[Lanes, Lanes]:
    """Return a node's rate as a continuous one, and the derivative of that in the level."""
    rate = level * shape - rule.shift if rule.is_exponential else level + shape
    by_level = shape if rule.is_exponential else splat(1.0)
    if not rule.period:
        return rate, by_level
    growth = maximum(1 + rule.period * rate, 1e-3)
    return log(growth) * (1 / rule.period), by_level / growth


@kernel
def _induct(fitted: FittedTree, forwards: Floats, shapes: Floats) -> int:
    """Fit every step. Return the one at which that proves impossible, or −1."""
    nodes, price, stages = fitted.tree.nodes, fitted.price, len(fitted.discount)
    price[0] = 1.0
    for stage in range(len(forwards)):
        k, is_arriving = stage // stages, stage % stages
        first, end = nodes.start[k + is_arriving], nodes.start[k + is_arriving + 1]
        if is_arriving or stages == 1 or not k:  # else the last stage left these nodes' shapes
            for j in range(0, end - first, WIDTH):
                state = load(nodes.state, first + j)
                store(shapes, j, _node_shape(fitted.rule, fitted.tree.scale[stage], state))
        fitted.level[stage] = _first_guess(fitted, forwards, stage)
        if not _solve_level(fitted, stage, first, end, shapes):
            return int(k)
        if nodes.branch.shape[1] == BRANCHES:  # a constant count unrolls the loops
            _pass_on(fitted, k, is_arriving, BRANCHES)
        else:
            _pass_on(fitted, k, is_arriving, nodes.branch.shape[1])
    return -1


@inlined
def _first_guess(fitted: FittedTree, forwards: Floats, stage: int) -> float:
    """Return a level whose gap to the forward rate carries on from the steps before."""
    levels, back = fitted.level, len(fitted.discount)
    last, before = stage - back, stage - 2 * back
    guess = float(forwards[stage])
    if before < 0:
        return guess
    if not fitted.rule.is_exponential:
        return float(
            guess + 2 * (levels[last] - forwards[last]) - levels[before] + forwards[before]
        )
    if min(forwards[last], forwards[before], levels[last], levels[before]) < 1e-9:
        return guess
    ratio = levels[last] / forwards[last]
    return float(guess * ratio * min(max(ratio * forwards[before] / levels[before], 0.9), 1.1))


@inlined
def _solve_level(fitted: FittedTree, stage: int, first: int, end: int, shapes: Floats) -> bool:
    """Improve one stage's level until it reprices its bond, leaving its discount factors.

    Lanes past the step's last node fall on the next step, whose state prices are still zero.
    """
    rule, times, target = fitted.rule, fitted.tree.stage_times, fitted.stage_bonds[stage + 1]
    span, row = times[stage + 1] - times[stage], stage % len(fitted.discount)
    discounts, by_level = fitted.discount[row], fitted.by_level[row]
    for _ in range(_MAX_ITERATIONS):
        level, bond, slope = fitted.level[stage], splat(0.0), splat(0.0)
        for node in range(first, end, WIDTH):
            rate, sensitivity = _node_yield(rule, level, load(shapes, node - first))
            discount = exp(-span * rate)
            store(discounts, node, discount)
            store(by_level, node, -span * sensitivity)
            value = load(fitted.price, node) * discount
            bond += value
            slope += value * sensitivity
        miss = total(bond) - target
        if rule.is_exponential and level == 0 and miss < 0:
            return True
        change = miss / (span * total(slope))
        if rule.is_exponential:
            change = max(change, -level)
        fitted.level[stage] = level + change
        if abs(miss) <= _LINEAR_MISS * target:
            for node in range(first, end, WIDTH):
                factor = maximum(1 + change * load(by_level, node), 0.0)
                store(discounts, node, load(discounts, node) * factor)
            return True
    return False


@inlined
def _pass_on(fitted: FittedTree, k: int, is_arriving: int, branches: int) -> None:
    if is_arriving:
        _arrive(fitted, k, branches)
    else:
        _leave(fitted, k, branches)


@inlined
def _leave(fitted: FittedTree, k: int, branches: int) -> None:
    """Pass a step's discounted state prices to its children."""
    nodes, later = fitted.tree.nodes, fitted.price[fitted.tree.nodes.start[k + 1] :]
    for node in range(np.uint64(nodes.start[k]), np.uint64(nodes.start[k + 1])):
        discount, price, child = (
            fitted.discount[LEAVING, node],
            fitted.price[node],
            nodes.child[node],
        )
        for branch in range(branches):  # unsigned indices are not tested for being negative
            weight = discount * nodes.branch[node, branch]
            fitted.weight[node, branch] = weight
            later[np.uint64(child + branch)] += price * weight


@inlined
def _arrive(fitted: FittedTree, k: int, branches: int) -> None:
    """Bring the second half of a step's discount into its weights and the next state prices."""
    nodes = fitted.tree.nodes
    arriving = fitted.discount[ARRIVING, nodes.start[k + 1] :]
    for node in range(np.uint64(nodes.start[k]), np.uint64(nodes.start[k + 1])):
        child = nodes.child[node]
        for branch in range(branches):
            fitted.weight[node, branch] *= arriving[np.uint64(child + branch)]
    for node in range(np.uint64(nodes.start[k + 1]), np.uint64(nodes.start[k + 2])):
        fitted.price[node] *= fitted.discount[ARRIVING, node]
