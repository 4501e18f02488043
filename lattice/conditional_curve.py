"""The curve as it is seen from a node of a fitted plain lattice."""

from dataclasses import dataclass

import numpy as np

from lattice.forward_induction import FittedTree, fit
from lattice.time_grid import Layout
from numerics.simd import kernel
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


def bond_ratios(fitted: FittedTree, step: int, node: int) -> Floats:
    """By step, the price at one node of a zero-coupon bond over its price today; 0 if matured."""
    prices, bonds = np.zeros(len(fitted.weight)), np.zeros(len(fitted.tree.times))
    prices[fitted.tree.nodes.start[step] + node] = 1.0
    _induct_from(fitted, step, prices, bonds)
    return bonds / fitted.bonds


@kernel
def _induct_from(fitted: FittedTree, step: int, prices: Floats, bonds: Floats) -> None:
    start = fitted.tree.nodes.start
    for k in range(step, len(bonds)):
        for node in range(start[k], start[k + 1]):
            bonds[k] += prices[node]
            for branch in range(fitted.weight.shape[1] if k + 1 < len(bonds) else 0):
                child = start[k + 1] + fitted.tree.nodes.child[node] + branch
                prices[child] += prices[node] * fitted.weight[node, branch]


@dataclass(frozen=True, eq=False)
class _LogRatio:
    """A shift, given the log of the factor by which it multiplies discount factors."""

    times: Floats
    logs: Floats

    def __call__(self, times: Floats) -> Floats:
        return -np.interp(times, self.times, self.logs) / np.maximum(times, 1e-300)


def median_curve(curve: Curve, model: ShortRateModel, months: int, horizon: float) -> Curve:
    """The curve some months from now if the short rate is then at its median, out to `horizon`.

    It differs from `Curve.rolled`, which follows the forward rates, by the model's convexity.
    """
    step = 2 * months  # an even step of a binomial lattice has a middle node
    fitted = fit(Layout(24), max(horizon, months / 12), curve, model)
    first, end = fitted.tree.nodes.start[step : step + 2]
    middle = int(np.argmin(np.abs(fitted.tree.nodes.state[first:end])))
    ratios = bond_ratios(fitted, step, middle)[step:]
    convexity = _LogRatio(fitted.tree.times[step:] - months / 12, np.log(ratios / ratios[0]))
    return curve.rolled(months / 12).shifted(convexity)
