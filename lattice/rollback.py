"""The rollback that serves every model.

With the claims of `lattice.claims`, the bank's value at a node is

    V(k, j) = min(cap(k), flow(k) + Σ discount × probability × V(k + 1, child)).

The loans of a block are the vector lanes. A loan's value falls as rates rise, so once every lane
is prepaid at some node, every lane is prepaid at all lower nodes. Those are neither computed nor
stored until the step before asks for them, which saves about half of the work.
"""

import numpy as np

from lattice.claims import Claims, write_claims
from lattice.fit import Fitted
from lattice.placement import Placement
from loanbook.amortise import Flows, Setting, amortise, discount
from loanbook.cohorts import Terms
from loanbook.lanes import Lanes, Table, every, load, minimum, prefetch, splat, store
from loanbook.simd import inlined, kernel
from termstructure.arrays import Bools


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
    fitted: Fitted, copy: int, steps: int, claims: Claims, may_skip: Bools, values: Table
) -> Lanes:
    """Return a block's value today on one copy of the lattice. `values` holds two steps."""
    start, half = fitted.tree.start[copy], len(values) // 2
    later, now = values[:half], values[half:]
    # The later step is stored from node `stored` up. Below that, its value is `beneath`.
    stored, beneath = start[steps + 1] - start[steps], load(claims.flow, steps)
    alive = 0  # how many nodes had a lane that carried on, at the last step that allowed exercise
    for k in range(steps - 1, -1, -1):
        flow, cap = load(claims.flow, k), load(claims.cap, k)
        width = start[k + 1] - start[k]
        high, low, stride = width, max(width - alive - 2, 0) if may_skip[k] else 0, 2
        while True:
            needed = fitted.tree.child[start[k] + low]
            for j in range(needed, stored):
                store(later, j, beneath)
            stored = min(stored, needed)
            step_back(fitted, start[k], low, high, later, now, flow, cap)
            if low == 0 or every(load(now, low) >= cap):
                break
            high, low, stride = low, max(low - stride, 0), 2 * stride
        later, now, stored, beneath = now, later, low, cap
        if may_skip[k]:
            while low < width and every(load(later, low) >= cap):
                low += 1
            alive = width - low
    return load(later, 0)


@kernel
def value_blocks(
    terms: Terms,
    setting: Setting,
    flows: Flows,
    fitted: Fitted,
    placement: Placement,
    may_skip: Bools,
    claims: Claims,
    values: Table,
    plain: Table,
    out: Table,
) -> None:
    """Value every block, from its terms to the average over the lattice's copies.

    `plain` gets what `discount` writes. Rows `2·block` and `2·block + 1` of `out` get the value
    and what exercising today would pay.
    """
    copies = len(fitted.level)
    for block in range(len(terms.rate)):
        last = amortise(terms, block, setting, flows)
        discount(terms, block, setting, flows, last, plain)
        steps = write_claims(terms, block, setting, flows, last, placement, claims, False)
        value = splat(0.0)
        for copy in range(copies):
            value += roll_back(fitted, copy, steps, claims, may_skip, values)
        store(out, 2 * block, value / copies)
        store(out, 2 * block + 1, load(claims.cap, 0))
