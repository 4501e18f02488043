"""Many European options on bonds, all valued on one lattice.

A matrix of swaptions has few expiries, and every swap is a sum of zero-coupon bonds. So only bonds
are rolled back: one to each expiry and each swap's end, and one a year between those. A spline in
the maturity, through their prices over their forward prices, gives each node's value of the coupons
on other dates. An option is then the sum over its expiry's nodes of the state price times the gain,
where that is positive, corrected at the kink as in `lattice.kinks`.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lattice.forward_induction import FittedTree, fit
from lattice.time_grid import Layout
from lattice.tree import BRANCHES
from loanbook.timetable import TIME_TOLERANCE
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.models import ShortRateModel

_LAYOUT = Layout(None, None, longest_step=1 / 6, refinement=2, deviations=8.0)
"""A volatility far from the money rests on the tail, so the nodes are close and reach far out."""

_NEAR = 0.015
"""A bond stands in for those that mature within this many years of it."""

_AROUND = np.arange(-1, 3)
_TO_CUBIC = np.linalg.inv(np.vander(_AROUND, increasing=True))
_ORDERS = np.arange(1, 5)
_BERNOULLI = np.array([1 / 2, 1 / 6, 0.0, -1 / 30])


class BondRight(NamedTuple):
    """A European right to buy, or to sell, payments at `times` for `strike` at `expiry`."""

    expiry: float
    times: Floats
    payments: Floats
    strike: float
    is_call: bool


class _Expiry(NamedTuple):
    """The rights that expire together."""

    place: int  # among the bonds' maturities
    rights: Ints
    holdings: Floats  # [bond from that place on, right]: today's value of what exercise brings


class EuropeanOptions:
    """Rights on one curve, laid out once so that each model values them in one sweep.

    Example:
        >>> from termstructure import Normal
        >>> call = BondRight(1.0, np.array([2.0]), np.array([1.0]), 1.0, is_call=True)
        >>> EuropeanOptions([call], Curve.flat(0.0)).values(Normal(0.01)).round(4)
        array([0.004])
    """

    def __init__(self, rights: Sequence[BondRight], curve: Curve) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        expiries = np.round([right.expiry for right in rights], 8)
        self._maturities = _maturities(np.unique(expiries), [x.times[-1] for x in rights])
        self._curve, self._count, self._expiries = curve, len(rights), list[_Expiry]()
        self._layout = _LAYOUT._replace(events=tuple(self._maturities.tolist()))
        for expiry in np.unique(expiries):
            place = int(np.searchsorted(self._maturities, expiry))
            later, rows = self._maturities[place:], np.flatnonzero(expiries == expiry)
            shares = CubicSpline(later, np.eye(len(later)))
            holdings = np.empty((len(later), len(rows)))
            for column, row in enumerate(rows.tolist()):
                right = rights[row]
                times = np.append(right.expiry, right.times)
                values = np.append(-right.strike, right.payments) * curve.discount(times)
                holdings[:, column] = (values if right.is_call else -values) @ shares(times)
            self._expiries.append(_Expiry(place, rows, holdings))

    def values(self, model: ShortRateModel) -> Floats:
        """Return each right's value today."""
        fitted = fit(self._layout, float(self._maturities[-1]), self._curve, model)
        nodes = fitted.tree.nodes
        steps = np.searchsorted(fitted.tree.times, self._maturities - TIME_TOLERANCE)
        seen = steps[[expiry.place for expiry in self._expiries]]
        bonds = np.zeros((len(seen), nodes.widest, len(steps)))
        _roll_back_bonds(fitted, steps, seen, np.zeros((2, *bonds.shape[1:])), bonds)
        values = np.empty(self._count)
        for prices, (place, rights, holdings) in zip(bonds, self._expiries, strict=True):
            first, end = nodes.start[steps[place] : steps[place] + 2]
            gains = prices[: end - first, place:] @ holdings
            values[rights] = _positive_part(fitted.price[first:end, None] * gains)
        return values


def _maturities(expiries: Floats, ends: list[float]) -> Floats:
    """The expiries, the ends that are not just beside another date, and a date in each year."""
    edges = np.union1d(expiries, max(*ends, expiries[-1] + _NEAR))
    for end in np.unique(ends):
        if np.abs(edges - end).min() > _NEAR:
            edges = np.union1d(edges, end)
    parts = [
        np.linspace(start, stop, max(math.ceil(stop - start - 0.1), 1), endpoint=False)
        for start, stop in pairwise(edges)
    ]
    return np.concatenate([*parts, edges[-1:]])


@kernel
def _roll_back_bonds(
    fitted: FittedTree, maturities: Ints, seen: Ints, scratch: Floats, bonds: Floats
) -> None:
    """Write the bonds' prices over their prices today, at the steps `seen`: [step, node, bond]."""
    nodes, count = fitted.tree.nodes, len(maturities)
    alive, row = count, len(seen) - 1
    for k in range(maturities[-1], seen[0] - 1, -1):
        now, later, first = scratch[k % 2], scratch[1 - k % 2], nodes.start[k]
        width = nodes.start[k + 1] - first
        for j in range(width if alive < count else 0):
            child, weight = np.uint64(nodes.child[first + j]), fitted.weight[first + j]
            for bond in range(np.uint64(alive), np.uint64(count)):
                price = 0.0
                for branch in range(BRANCHES):
                    price += weight[branch] * later[child + np.uint64(branch), bond]
                now[j, bond] = price
        while alive and maturities[alive - 1] == k:
            alive -= 1
            for j in range(width):
                now[j, alive] = 1 / fitted.stage_bonds[2 * k]
        while row >= 0 and seen[row] == k:
            for j in range(width):
                for held in range(alive, count):
                    bonds[row, j, held] = now[j, held]
            row -= 1


def _positive_part(amounts: Floats) -> Floats:
    """Sum each column of [node, right] where it is positive, as the integral between nodes would.

    A gain changes sign once. Nodes that no path reaches have none.
    """
    rights, total = np.arange(amounts.shape[1]), np.maximum(amounts, 0.0).sum(axis=0)
    jumps = np.abs(np.diff(amounts, axis=0)) * np.diff(amounts > 0, axis=0)
    below = jumps[1:-1].argmax(axis=0) + 1
    has_root = jumps[below, rights] > 0
    around = amounts[below + _AROUND[:, None], rights][:, has_root]
    cubic, rise = _TO_CUBIC @ around, around[2] - around[1]
    root = -around[1] / rise
    for _ in range(3):  # the correction is stationary at the root, so a few steps are plenty
        root = (root - np.polyval(cubic[::-1], root) / rise).clip(0.0, 1.0)
    misses = (_BERNOULLI[:, None] - root ** _ORDERS[:, None]) / _ORDERS[:, None]
    total[has_root] += np.sign(rise) * (cubic * misses).sum(axis=0)
    return np.asarray(np.maximum(total, 0.0))
