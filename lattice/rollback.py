"""The rollback that serves every model.

With the claims of `lattice.claims`, the bank's value at a node is

    V(k, j) = min(cap(k), flow(k) + Σ discount × probability × V(k + 1, child)).

The loans of a block are the vector lanes. A loan's value falls as rates rise, so once every lane
is prepaid at some node, every lane is prepaid at all lower nodes. Those are neither computed nor
stored until the step before asks for them, which saves about half of the work.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Claims, write_claims
from lattice.fit import Fitted
from lattice.placement import Placement
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.cohorts import Terms
from loanbook.discounting import discount
from numerics.lanes import Lanes, Table, every, load, minimum, prefetch, splat, store, table
from numerics.simd import inlined, kernel
from termstructure.arrays import Bools, Ints

FIRST_STEPS = 3
"""These steps' values are always whole, and kept."""

FIRST_NODES = 6
OUT_ROWS = 2 + FIRST_NODES
"""A block's results: its value, what exercising today would pay, and the lattice's first nodes."""


class Memory(NamedTuple):
    """Where a rollback keeps its values. Step k of a copy starts at row `rows[copy, k]`."""

    values: Table
    rows: Ints

    @staticmethod
    def allocate(fitted: Fitted, keep_all: bool) -> "Memory":
        """Room for every step, or for the first ones and two more that take turns."""
        start = fitted.tree.start
        rows = start - start[:, :1]
        if keep_all:
            return Memory(table(max(int(rows.max()), FIRST_NODES)), rows)
        widest, taken = fitted.tree.widest, int(rows[:, : FIRST_STEPS + 1].max())
        rows[:, FIRST_STEPS:] = taken + widest * (np.arange(rows.shape[1])[FIRST_STEPS:] % 2)
        return Memory(table(taken + 2 * widest), rows)


@inlined
def step_back(
    fitted: Fitted,
    first: int,
    low: int,
    high: int,
    later: Table,
    now: Table,
    flow: Lanes,
    cap: Lanes,
) -> None:
    """Compute nodes `low` to `high − 1` of the step that starts at node `first`."""
    child, weight = fitted.tree.child, fitted.weight
    # Neighbours mostly share all children but one, and those stay in registers.
    down, middle, expected = flow, flow, -1
    if weight.shape[1] == 2:
        for j in range(low, high):
            node = np.uint64(first + j)  # unsigned, so Numba does not test for a negative index
            if child[node] != expected:
                expected = int(child[node])
                down = load(later, expected)
            up = load(later, expected + 1)
            store(now, j, minimum(flow + weight[node, 0] * down + weight[node, 1] * up, cap))
            down, expected = up, expected + 1
        return
    ahead = first - 3 * high  # staggered lattices outgrow the cache, so fetch three steps early
    for j in range(low, high):
        node = np.uint64(first + j)
        if child[node] != expected:
            expected = int(child[node])
            down, middle = load(later, expected), load(later, expected + 1)
        prefetch(weight, 3 * (ahead + j))
        prefetch(child, ahead + j)
        up = load(later, expected + 2)
        value = flow + weight[node, 0] * down + weight[node, 1] * middle + weight[node, 2] * up
        store(now, j, minimum(value, cap))
        down, middle, expected = middle, up, expected + 1


@kernel
def roll_back(
    fitted: Fitted, copy: int, steps: int, claims: Claims, may_skip: Bools, memory: Memory
) -> Lanes:
    """Return a block's value today on one copy of the lattice."""
    start, later = fitted.tree.start[copy], memory.values[memory.rows[copy, steps] :]
    # The later step is stored from node `stored` up. Below that, its value is `beneath`.
    stored, beneath = start[steps + 1] - start[steps], load(claims.flow, steps)
    alive = 0  # how many nodes had a lane that carried on, at the last step that allowed exercise
    for k in range(steps - 1, -1, -1):
        flow, cap = load(claims.flow, k), load(claims.cap, k)
        width, now = start[k + 1] - start[k], memory.values[memory.rows[copy, k] :]
        high, low, stride = width, max(width - alive - 2, 0) if may_skip[k] else 0, 2
        while True:
            needed = max(fitted.tree.child[start[k] + low] - 1, 0)  # one more, for the adjoint
            for j in range(needed, stored):
                store(later, j, beneath)
            stored = min(stored, needed)
            step_back(fitted, start[k], low, high, later, now, flow, cap)
            if low == 0 or every(load(now, low) >= cap):
                break
            high, low, stride = low, max(low - stride, 0), 2 * stride
        later, stored, beneath = now, low, cap
        if may_skip[k]:
            while low < width and every(load(later, low) >= cap):
                low += 1
            alive = width - low
    return load(later, 0)


@kernel
def value_blocks(
    terms: Terms,
    setting: CohortArrays,
    flows: Flows,
    fitted: Fitted,
    placement: Placement,
    may_skip: Bools,
    claims: Claims,
    memory: Memory,
    plain: Table,
    out: Table,
) -> None:
    """Value every block, from its terms to the average over the lattice's copies.

    `plain` gets what `discount` writes, and `out` gets `OUT_ROWS` for each block.
    """
    copies = len(fitted.level)
    for block in range(len(terms.rate)):
        last = amortise(terms, block, setting, flows)
        discount(terms, block, setting, flows, last, plain)
        steps = write_claims(terms, block, setting, flows, last, placement, claims, False)
        value = splat(0.0)
        for copy in range(copies):
            value += roll_back(fitted, copy, steps, claims, may_skip, memory)
        write_out(out, block, value / copies, claims, memory)


@inlined
def write_out(out: Table, block: int, value: Lanes, claims: Claims, memory: Memory) -> None:
    """Fill a block's `OUT_ROWS`."""
    store(out, OUT_ROWS * block, value)
    store(out, OUT_ROWS * block + 1, load(claims.cap, 0))
    for node in range(FIRST_NODES):
        store(out, OUT_ROWS * block + 2 + node, load(memory.values, node))
