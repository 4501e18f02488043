"""A notice period, as a lattice whose clock runs ahead of what the customer knows.

A customer who gives notice at time t pays as usual until t + n and repays then. The payments until
t + n are therefore made whatever is decided at t, and only the later ones are at stake. Count their
value at a node in units of the bond B that matures at t + n. It then obeys the ordinary rollback,
with the claims of time t + n and with each branch's weight changed to

    weight(k, j, child) · B(k + 1, child) / B(k, j).

So the fitted lattice is rewritten once, with its times moved n later, and every kernel values a
loan with notice on it at the cost of one without. One step without a choice leads from today to n.
"""

from typing import Any

import numpy as np

from lattice.forward_induction import FittedTree
from lattice.transition import step_back
from lattice.tree import Nodes
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, load, splat, store, tables, where
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve


def run_ahead(fitted: FittedTree, notice: float, curve: Curve) -> FittedTree:
    """Return the lattice on which step k + 1 is `notice` years after the given one's step k.

    Its first step leads to as many copies of today's node as a node has branches. It has no
    derivatives, so `lattice.tangent` cannot be used on it.
    """
    tree, nodes, stages = fitted.tree, fitted.tree.nodes, len(fitted.discount)
    last = max(int(tree.times.searchsorted(tree.times[-1] - notice + TIME_TOLERANCE)) - 1, 1)
    copies, end = nodes.branch.shape[1], nodes.start[last + 1]
    stage_times = np.append(
        np.linspace(0.0, notice, stages + 1), notice + tree.stage_times[1 : stages * last + 1]
    )
    stage_bonds = curve.discount(stage_times)
    bond = _bonds(fitted, stage_times[stages::stages], stage_bonds[stages::stages])

    def spread_out(by_node: Any) -> Any:
        return with_copies(by_node[: end + WIDTH], copies)

    weight = np.empty((copies + end, copies))
    _reweigh(fitted, last, bond, weight[copies:])
    weight[1:copies], weight[0] = weight[copies], bond[0] / copies
    price = spread_out(fitted.price[:end] * bond)
    price[0], price[1 : copies + 1] = 1.0, weight[0]
    start = np.append([0, 1], nodes.start[1 : last + 2] + copies)
    child, branch = spread_out(nodes.child), spread_out(nodes.branch)
    child[0], branch[0] = 0, 1 / copies
    ahead = Nodes(start, spread_out(nodes.state), child, branch, max(nodes.widest, copies))

    # Only a delay reads the nodes' own discounts, as their distance from the forward rate's.
    discount = np.ones((stages, len(price)))
    forwards, later = (bonds[1:] / bonds[:-1] for bonds in (fitted.stage_bonds, stage_bonds))
    moves = np.append(later[stages:] / forwards[: stages * last], np.ones(stages))
    widths = np.diff(nodes.start[: last + 2])
    for row in range(stages):
        by_node = np.repeat(np.roll(moves[row::stages], row), widths)
        discount[row, copies:] = fitted.discount[row, :end] * by_node
        discount[row, : copies + 1] = later[row or stages]
    return fitted._replace(
        tree=tree._replace(
            nodes=ahead,
            times=stage_times[::stages].copy(),
            stage_times=stage_times,
            variance=np.pad(tree.variance[:, : last + 1], [(0, 0), (1, 0)]),
        ),
        stage_bonds=stage_bonds,
        level=np.append(np.zeros(stages), fitted.level[: stages * last]),
        price=price,
        discount=discount,
        by_level=discount,
        weight=weight,
    )


def with_copies(by_node: Any, copies: int) -> Any:
    """Return a figure of a lattice's nodes for those of `run_ahead`, which has so many branches."""
    return np.concatenate([by_node[:1].repeat(copies, axis=0), by_node])


def _bonds(fitted: FittedTree, maturities: Floats, prices: Floats) -> Floats:
    """Return by node the price of its step's bond, given each bond's maturity and price today.

    A bond's payment is split between two steps, as a loan's is.
    """
    times = fitted.tree.times
    position = np.interp(maturities - TIME_TOLERANCE / 2, times, np.arange(len(times)))
    due = np.ceil(position).astype(np.int64)
    share = 1 - (due - position)
    shares = np.array(
        [due, prices * share / fitted.bonds[due], prices * (1 - share) / fitted.bonds[due - 1]]
    )
    bond = np.empty(fitted.tree.nodes.start[len(due)])
    now, later = tables(*[fitted.tree.nodes.widest] * 2)
    _roll_bonds(fitted, due, np.pad(shares, [(0, 0), (0, WIDTH)]), now, later, bond)
    return bond


@kernel
def _roll_bonds(
    fitted: FittedTree, due: Ints, shares: Floats, now: Table, later: Table, bond: Floats
) -> None:
    """Roll the steps' bonds back side by side, and keep each at its own step."""
    start, child = fitted.tree.nodes.start, fitted.tree.nodes.child
    for first in range(0, len(due), WIDTH):
        step, late, early = load(shares[0], first), load(shares[1], first), load(shares[2], first)
        end = min(first + WIDTH, len(due))
        for k in range(due[end - 1], first - 1, -1):
            width = start[k + 1] - start[k]
            flow = where(step == k, late, where(step == k + 1, early, 0.0))
            if k == due[end - 1]:
                for j in range(width):
                    store(now, j, flow)
            else:
                weight = fitted.weight[start[k] :]
                step_back(child[start[k] :], weight, 0, width, later, now, flow, splat(np.inf))
            for j in range(width if k < end else 0):
                bond[start[k] + j] = max(now[j, k - first], 1e-100)
            now, later = later, now


@kernel
def _reweigh(fitted: FittedTree, steps: int, bond: Floats, weight: Floats) -> None:
    start, child = fitted.tree.nodes.start, fitted.tree.nodes.child
    for k in range(steps):
        for node in range(np.uint64(start[k]), np.uint64(start[k + 1])):
            children, per_bond = bond[start[k + 1] + child[node] :], 1 / bond[node]
            for branch in range(weight.shape[1]):
                weight[node, branch] = fitted.weight[node, branch] * children[branch] * per_bond
