"""A floating rate's index at the nodes of its resets.

A par rate needs two prices: that of its last payment, and that of its coupons per unit of rate.
Both are rolled back from the rate's end to its start, for half a block of resets at a time.
"""

import numpy as np

from lattice.forward_induction import FittedTree
from lattice.transition import step_back
from loanbook.rate_terms import MarketRate
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, load, splat, store, table, tables
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve

_TOGETHER = WIDTH // 2
_LOWEST, _HIGHEST = -0.9, 10.0
"""The index is held within these, which only a lattice's farthest nodes pass."""


def index_at_nodes(
    fitted: FittedTree, curve: Curve, index: MarketRate, times: Floats, steps: Ints
) -> Floats:
    """Return by node the index of resets at these `times` in years, which fall on these steps.

    Where a step comes after its reset, the index keeps the forward rate of the true date.
    """
    tree, bonds = fitted.tree, fitted.bonds
    rates, lengths = np.zeros(len(tree.nodes.state)), np.diff(index.dates, prepend=0.0)
    due = tree.times[steps, None] + index.dates
    arrival = tree.times.searchsorted(due - TIME_TOLERANCE)
    # A payment is split between two steps, as a loan's is.
    early = np.maximum(tree.times[arrival] - due, 0.0) / np.diff(tree.times)[arrival - 1]
    worth = curve.discount(due.ravel()).reshape(due.shape)
    drift = index.forward(curve.log_discount, np.append(times, tree.times[steps])).reshape(2, -1)
    later, now = tables(*[tree.nodes.widest] * 2)
    for first in range(0, len(steps), _TOGETHER):
        some = slice(first, first + _TOGETHER)
        flows = table(int(arrival[some].max()) + 1, zeroed=True)
        lanes = np.arange(len(steps[some]))
        for at, share in ((arrival[some] - 1, early[some]), (arrival[some], 1 - early[some])):
            amounts = share * worth[some] / bonds[at]
            np.add.at(flows, (at, lanes[:, None]), amounts * lengths)
            flows[at[:, -1], _TOGETHER + lanes] += amounts[:, -1]
        _roll_back_rates(
            fitted, flows, steps[some], drift[0, some] - drift[1, some], later, now, rates
        )
    return rates


@kernel
def _roll_back_rates(
    fitted: FittedTree,
    flows: Table,
    steps: Ints,
    drift: Floats,
    later: Table,
    now: Table,
    rates: Floats,
) -> None:
    start, child, lane = fitted.tree.nodes.start, fitted.tree.nodes.child, len(steps) - 1
    for j in range(len(later)):
        store(later, j, load(flows, len(flows) - 1))
    for k in range(len(flows) - 2, steps[0] - 1, -1):
        first, width = start[k], start[k + 1] - start[k]
        flow = load(flows, k)
        step_back(child[first:], fitted.weight[first:], 0, width, later, now, flow, splat(np.inf))
        if k == steps[lane]:
            for j in range(width):
                rate = (1 - now[j, _TOGETHER + lane]) / max(now[j, lane], 1e-100) + drift[lane]
                rates[first + j] = min(max(rate, _LOWEST), _HIGHEST)
            lane -= 1
        later, now = now, later
