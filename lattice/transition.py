"""One step of the lattice for a block of loans: backward for values, forward for state prices.

Each is the other's transpose. Row j of a table is node j of its step. Neighbouring nodes share all
their children but one, so each row is loaded once for several of them. A lane's sums run in the
same order whichever rows are asked for.
"""

import numpy as np
from numpy.typing import NDArray

from lattice.tree import BRANCHES, Nodes
from numerics.lanes import Lanes, Table, load, minimum, splat, store
from numerics.simd import inlined
from termstructure.arrays import Floats

Children = NDArray[np.int32]


@inlined
def step_back(
    child: Children,
    weight: Floats,
    low: int,
    high: int,
    later: Table,
    now: Table,
    flow: Lanes,
    ceiling: Lanes,
) -> None:
    """Write a flow plus the weighted values of the children, for nodes `low` to `high − 1`.

    `child` and `weight` start at the step's first node. A plain lattice also applies the `ceiling`.
    """
    if weight.shape[1] == BRANCHES:
        _step_back_in_pairs(child, weight, low, high, later, now, flow)
        return
    down, middle, expected = flow, flow, -1
    if weight.shape[1] == 2:
        for j in range(np.uint64(low), np.uint64(high)):  # unsigned, so never tested for sign
            if child[j] != expected:
                expected = int(child[j])
                down = load(later, expected)
            up = load(later, expected + 1)
            store(now, j, minimum(flow + weight[j, 0] * down + weight[j, 1] * up, ceiling))
            down, expected = up, expected + 1
        return
    for j in range(np.uint64(low), np.uint64(high)):
        if child[j] != expected:
            expected = int(child[j])
            down, middle = load(later, expected), load(later, expected + 1)
        up = load(later, expected + 2)
        value = flow + weight[j, 0] * down + weight[j, 1] * middle + weight[j, 2] * up
        store(now, j, minimum(value, ceiling))
        down, middle, expected = middle, up, expected + 1


@inlined
def _step_back_in_pairs(
    child: Children, weight: Floats, low: int, high: int, later: Table, now: Table, flow: Lanes
) -> None:
    j = low
    while j < high:
        node, above = np.uint64(j), np.uint64(j + 1)
        first = child[node]
        lower = flow + weight[node, 0] * load(later, first)
        if j + 1 < high and child[above] == first + 1:
            upper = flow
            for branch in range(1, BRANCHES):
                value = load(later, first + branch)
                lower += weight[node, branch] * value
                upper += weight[above, branch - 1] * value
            store(now, j, lower)
            store(now, j + 1, upper + weight[above, BRANCHES - 1] * load(later, first + BRANCHES))
            j += 2
        else:
            for branch in range(1, BRANCHES):
                lower += weight[node, branch] * load(later, first + branch)
            store(now, j, lower)
            j += 1


@inlined
def step_forward(
    child: Children, weight: Floats, low: int, high: int, now: Table, later: Table, lowest: int
) -> None:
    """Pass the state prices of nodes `low` to `high − 1` on, filling `later` from row `lowest`.

    `child` and `weight` start at the step's first node, and `later` ends with the next step.
    """
    if weight.shape[1] == BRANCHES:
        _step_forward_in_threes(child, weight, low, high, now, later, lowest)
        return
    at, zero = lowest, splat(0.0)
    down, middle, up = zero, zero, zero
    for j in range(np.uint64(low), np.uint64(high)):
        while at < child[j]:
            store(later, at, down)
            down, middle, up, at = middle, up, zero, at + 1
        price = load(now, j)
        down += weight[j, 0] * price
        middle += weight[j, 1] * price
        if weight.shape[1] == 3:
            up += weight[j, 2] * price
    for row in range(at, len(later)):
        store(later, row, down)
        down, middle, up = middle, up, zero


@inlined
def _step_forward_in_threes(
    child: Children, weight: Floats, low: int, high: int, now: Table, later: Table, lowest: int
) -> None:
    for row in range(lowest, len(later)):
        store(later, row, splat(0.0))
    j, last = low, BRANCHES - 1
    while j < high:
        first, lower = child[np.uint64(j)], load(now, j)
        if j + 2 < high and child[j + 1] == first + 1 and child[j + 2] == first + 2:
            middle, upper = load(now, j + 1), load(now, j + 2)
            a, b, c = weight[np.uint64(j)], weight[np.uint64(j + 1)], weight[np.uint64(j + 2)]
            add(later, first, a[0] * lower)
            store(later, first + 1, load(later, first + 1) + a[1] * lower + b[0] * middle)
            for branch in range(2, BRANCHES):
                price = load(later, first + branch) + a[branch] * lower + b[branch - 1] * middle
                store(later, first + branch, price + c[branch - 2] * upper)
            price = load(later, first + BRANCHES) + b[last] * middle
            store(later, first + BRANCHES, price + c[last - 1] * upper)
            add(later, first + BRANCHES + 1, c[last] * upper)
            j += 3
        else:
            for branch in range(BRANCHES):
                add(later, first + branch, weight[np.uint64(j), branch] * lower)
            j += 1


@inlined
def add(rows: Table, row: int, amount: Lanes) -> None:
    """Add to one row of a table."""
    store(rows, row, load(rows, row) + amount)


def transition_matrix(nodes: Nodes, weight: Floats, k: int) -> Floats:
    """Lay out weights by node and branch as [node of step k, node of the next step]."""
    first, end, beyond = nodes.start[k : k + 3]
    matrix = np.zeros((end - first, beyond - end))
    children = nodes.child[first:end, None] + np.arange(weight.shape[1])
    np.put_along_axis(matrix, children, weight[first:end], axis=1)
    return matrix
