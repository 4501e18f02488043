"""The lattice's four models, simulated exactly and fitted by quadrature.

A path follows the Gaussian state `y ← c·y + noise`, which `termstructure.models` turns into a rate
around a median level. The levels come from forward induction, as on a lattice, but over a mesh
whose nine-point branches match the first eight moments of a month's move. The fit is therefore that
of the continuous state that the paths follow, to about 1e-9. Backward induction on the same mesh
gives bond yields by state, which a path reads by cubic interpolation.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from montecarlo.rates.base import (
    MONTH,
    Paths,
    YieldRule,
    edges,
    forward_yields,
    integral,
    recur,
    step_variance,
)
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats, Ints
from termstructure.compounding import CONTINUOUS, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.floor import shifted_forwards
from termstructure.models import ShortRateModel
from termstructure.units import format_tenor

_SPACING, _DEVIATIONS, _REACH = 1.3, 7.0, 4
"""Nodes are 1.3 monthly standard deviations apart, and a branch goes up to four either way."""

_WAYS = np.arange(-_REACH, _REACH + 1.0)
_LAGRANGE = np.array(
    [polyfromroots(_WAYS[way != _WAYS]) / np.prod(way - _WAYS[way != _WAYS]) for way in _WAYS]
)
_MAX_RATE = 1e3


class _Mesh(NamedTuple):
    """Node j has the state `j − centre`, in spacings. Step k uses those within `reach[k]`."""

    centre: int
    reach: Ints
    child: Ints  # by node: the middle of its branches
    branches: Floats  # [kind, node, way]
    kind: Ints  # by month: which volatility it has
    discount: Floats  # [step, node]: over half a month
    mean: Floats  # by step: of the discount factor


class OneFactorDynamics:
    """One of the four models, fitted."""

    factors = 1
    notes: tuple[str, ...] = ()

    def __init__(self, curve: Curve, model: ShortRateModel, months: int) -> None:
        self.curve, self.model = curve, model
        self.decay = math.exp(-model.mean_reversion * MONTH)
        steps, top = np.arange(months + 1), max(model.vol_curve.vols)
        shape, scale = np.ones(months), model.vol_at(steps * MONTH)
        if not model.vol_is_term and top:
            shape, scale = model.vol_at((steps[1:] - 0.5) * MONTH) / top, np.full(months + 1, top)
        self.noise = shape / _SPACING
        self.scale = scale * _SPACING * math.sqrt(step_variance(model.mean_reversion))
        periods = periods_per_year(model.node_compounding)
        self.period = 0.0 if periods == CONTINUOUS else 1 / periods
        self.mesh, self.level = self._lay_out(), np.empty(months + 1)
        self._fit()

    def _lay_out(self) -> _Mesh:
        variance = recur(0.0, self.decay**2, self.noise[:, None] ** 2)
        pull = 0.0 if self.model.rate_map.has_floor else self.scale[:-1, None] * MONTH
        drift = recur(0.0, self.decay, variance[:-1] * pull)  # discounting favours low states
        reach = np.ceil(_DEVIATIONS * np.sqrt(variance) + drift)[:, 0].astype(np.int64) + 2 * _REACH
        centre = int(reach.max())
        mean = self.decay * np.arange(-centre, centre + 1.0)
        noises, kind = np.unique(self.noise, return_inverse=True)
        # The moments of a normal move from the middle branch, then each branch's share of them.
        offset, variances = mean - np.rint(mean), noises[:, None] ** 2
        before = moment = np.ones((len(noises), len(mean)))
        branches = np.zeros((*moment.shape, len(_WAYS)))
        for power, shares in enumerate(_LAGRANGE.T):
            branches += moment[..., None] * shares
            before, moment = moment, offset * moment + power * variances * before
        child = np.rint(mean).astype(np.int64) + centre
        discount = np.zeros((len(reach), len(mean)))
        return _Mesh(centre, reach, child, branches, kind, discount, np.empty(len(reach)))

    def _shapes(self, states: Floats) -> Floats:
        """Return what sets a rate apart from its level, for states given as [step, path]."""
        return self.model.rate_map.shapes(self.scale[: len(states), None] * states)

    def _fit(self) -> None:
        mesh, model, times = self.mesh, self.model, edges(len(self.noise))
        logs = self.curve.log_discount(times)
        self.level[:] = shifted_forwards(times, logs, self.curve, model)
        states = np.arange(-mesh.centre, mesh.centre + 1.0)
        shapes = self._shapes(np.broadcast_to(states, mesh.discount.shape))
        rule = model.rate_map.has_floor, float(model.shift), self.period
        prices = np.zeros((2, len(states)))
        if (failed := _induct(mesh, rule, shapes, np.exp(logs[1:]), self.level, prices)) >= 0:
            raise InputError(
                f"at {max(model.vol_curve.vols):g} the {model.name} model cannot fit the "
                f"curve beyond {format_tenor(failed * MONTH)}. Lower it, or add mean reversion.",
                field="vol",
            )

    def simulate(self, shocks: Floats) -> Paths:
        months = shocks.shape[1]
        states = recur(0.0, self.decay, self.noise[:months, None] * shocks[0])
        level, shapes = self.level[: months + 1, None], self._shapes(states)
        rates = self.model.rate_map.rates(level, shapes, self.model.shift)
        if self.period:
            rates = np.log(np.maximum(1 + self.period * rates, 1e-3)) / self.period
        discounts = np.exp(-integral(np.minimum(rates, _MAX_RATE)))
        return Paths(states[None], discounts / self.mesh.mean[: months + 1, None])

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        """Bonds mature at whole years, or months if they are short, and yields are interpolated."""
        months = np.maximum(np.round(tenors / MONTH, 9), 1.0)
        stride = np.where(months > 24, 12, 1)
        low = ((steps + months) // stride).astype(np.int64) * stride
        share = ((steps + months - low) / stride)[:, None]
        starts, ends = np.tile(steps, 2), np.append(low, low + stride * (share[:, 0] > 0))
        ratios = np.ones((len(ends), len(self.mesh.child)))
        order = np.lexsort((-starts, ends))
        _roll_back(self.mesh, order, starts, ends, ratios, np.zeros((2, ratios.shape[1])))
        excess = -np.log(np.maximum(ratios, 1e-200)) / ((ends - starts) * MONTH)[:, None]
        near, far = np.split(excess, 2)
        table = forward_yields(self.curve, steps, tenors)[:, None] + near + share * (far - near)
        return _Table(steps, self.mesh.reach[steps] - 2, table)


@dataclass(frozen=True, eq=False)
class _Table:
    """A yield rule as [request, node]."""

    steps: Ints
    reach: Ints
    table: Floats

    def __call__(self, states: Floats) -> Floats:
        yields: Floats = states[0, self.steps]
        _interpolate(self.table, self.reach, yields)
        return yields


@kernel
def _interpolate(table: Floats, reach: Ints, values: Floats) -> None:
    """Replace each state by the cubic through the four nearest nodes."""
    for row in range(len(table)):
        nodes = table[row]
        for path in range(values.shape[1]):
            state = min(max(values[row, path], -reach[row]), reach[row])
            below = math.floor(state)
            j, t = below + len(nodes) // 2, state - below
            outer = (nodes[j + 2] * (t + 1) - nodes[j - 1] * (t - 2)) * t * (t - 1) / 6
            inner = (nodes[j] * (t - 1) - nodes[j + 1] * t) * (t + 1) * (t - 2) / 2
            values[row, path] = outer + inner


@inlined
def _child(mesh: _Mesh, month: int, node: int, way: int) -> int:
    """Return where a branch lands.

    One that would leave the next step's nodes stops at their edge.
    """
    reach = mesh.reach[month + 1]
    at: int = min(max(mesh.child[node] + way - _REACH, mesh.centre - reach), mesh.centre + reach)
    return at


@inlined
def _solve_level(
    mesh: _Mesh,
    rule: tuple[bool, float, float],
    k: int,
    shapes: Floats,
    target: float,
    level: float,
    prices: Floats,
) -> float:
    """Return the level at which step k reprices its bond, or NaN.

    It leaves the step's discounts.
    """
    (has_floor, shift, period), length = rule, MONTH if k else MONTH / 2
    for _ in range(100):
        bond = slope = 0.0
        for node in range(mesh.centre - mesh.reach[k], mesh.centre + mesh.reach[k] + 1):
            rate = level * shapes[node] - shift if has_floor else level + shapes[node]
            growth = max(1 + period * rate, 1e-3)
            rate = min(math.log(growth) / period if period else rate, _MAX_RATE)
            half = mesh.discount[k, node] = math.exp(-MONTH / 2 * rate)
            value = prices[node] * half * (half if k else 1.0)
            bond += value
            slope += value * (shapes[node] if has_floor else 1.0) / growth * (rate < _MAX_RATE)
        miss = bond - target
        if abs(miss) <= 1e-13 * target or (has_floor and level == 0 and miss < 0):
            return level
        level += miss / (length * slope)
        level = max(level, 0.0) if has_floor else level
    return math.nan


@kernel
def _induct(
    mesh: _Mesh,
    rule: tuple[bool, float, float],
    shapes: Floats,
    bonds: Floats,
    levels: Floats,
    prices: Floats,
) -> int:
    """Turn forward rates into levels. Return the step at which that proves impossible, or −1."""
    prices[0, mesh.centre], forward = 1.0, 0.0
    for k in range(len(levels)):
        here, later, guess = prices[k % 2], prices[1 - k % 2], levels[k]
        if k and not rule[0]:
            guess += levels[k - 1] - forward
        elif k and min(forward, levels[k - 1]) > 1e-9:
            guess *= levels[k - 1] / forward
        forward, mean = levels[k], 0.0
        levels[k] = _solve_level(mesh, rule, k, shapes[k], bonds[k], guess, here)
        if math.isnan(levels[k]):
            return k
        for node in range(mesh.centre - mesh.reach[k], mesh.centre + mesh.reach[k] + 1):
            price = here[node] * (mesh.discount[k, node] if k else 1.0)
            mean, here[node] = mean + price, 0.0
            for way in range(2 * _REACH + 1 if k + 1 < len(levels) else 0):
                weight = mesh.discount[k, node] * mesh.branches[mesh.kind[k], node, way]
                later[_child(mesh, k, node, way)] += price * weight
        mesh.mean[k] = mean
    return -1


@kernel
def _roll_back(
    mesh: _Mesh, order: Ints, starts: Ints, ends: Ints, ratios: Floats, values: Floats
) -> None:
    """Write each bond's price over its forward price. Bonds that end together share one sweep."""
    end = k = -1
    for request in order:
        if ends[request] != end:
            end = k = ends[request]
            for node in range(values.shape[1]):
                values[k % 2, node] = 1.0
        while k > starts[request]:
            k -= 1
            later = values[1 - k % 2]
            for node in range(mesh.centre - mesh.reach[k + 1], mesh.centre + mesh.reach[k + 1] + 1):
                later[node] *= mesh.discount[k + 1, node]
            for node in range(mesh.centre - mesh.reach[k], mesh.centre + mesh.reach[k] + 1):
                value = 0.0
                for way in range(2 * _REACH + 1):
                    value += (
                        mesh.branches[mesh.kind[k], node, way] * later[_child(mesh, k, node, way)]
                    )
                values[k % 2, node] = value * mesh.discount[k, node]
        for node in range(mesh.centre - mesh.reach[k], mesh.centre + mesh.reach[k] + 1):
            ratios[request, node] = values[k % 2, node] * mesh.mean[k] / mesh.mean[end]
