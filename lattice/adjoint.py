"""All first derivatives of a value from one forward sweep.

The exercise boundary is optimal, so to first order it does not move. A change in a node's discount
factor then changes today's value by

    state price of carrying on there × (value − flow) × relative change.

One sweep of state prices that stop at exercise gives the first factor, and the rollback has kept
the second. `lattice.tangent` says how each direction moves each step, so a further key rate costs
one multiplication a step.
"""

import numpy as np

from lattice.claims import Claims, write_claims
from lattice.fit import Fitted
from lattice.placement import Placement
from lattice.rollback import Memory, roll_back, write_out
from lattice.tangent import Tangent
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.cohorts import Terms
from loanbook.discounting import discount
from numerics.lanes import Lanes, Table, every, load, splat, store, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Bools


@kernel
def differentiate_blocks(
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
    tangent: Tangent,
    reach: Table,
    slopes: Table,
) -> None:
    """Do what `value_blocks` does, and add each copy's derivatives to `slopes`.

    A block has a row there for each direction, and a last one for its spread.
    """
    copies, rows = len(fitted.level), tangent.motion.shape[1] + 1
    for block in range(len(terms.rate)):
        last = amortise(terms, block, setting, flows)
        discount(terms, block, setting, flows, last, plain)
        steps = write_claims(terms, block, setting, flows, last, placement, claims, False)
        value = splat(0.0)
        for copy in range(copies):
            value += roll_back(fitted, copy, steps, claims, may_skip, memory)
            _sweep(fitted, tangent, copy, steps, claims, memory, reach, slopes[block * rows :])
        write_out(out, block, value / copies, claims, memory)


@kernel
def _sweep(
    fitted: Fitted,
    tangent: Tangent,
    copy: int,
    steps: int,
    claims: Claims,
    memory: Memory,
    reach: Table,
    slopes: Table,
) -> None:
    start, directions = fitted.tree.start[copy], tangent.motion.shape[1]
    diffuses, half = len(fitted.tree.diffusion) > 0, len(reach) // 2
    now, later, low = reach[:half], reach[half:], 0  # nodes under `low` cannot be reached
    store(now, 0, splat(1.0))
    by_spread = load(slopes, directions)
    for k in range(steps):
        first, width = start[k], start[k + 1] - start[k]
        values = memory.values[memory.rows[copy, k] :]
        flow, cap = load(claims.flow, k), load(claims.cap, k)
        by_motion = (
            _curvature(now, values, low, width) if diffuses and tangent.has_vol else splat(0.0)
        )
        while low < width and every(load(values, low) >= cap):
            low += 1

        by_level, ahead = splat(0.0), splat(0.0)
        for j in range(low, width):
            node = np.uint64(first + j)
            stake = _alive(now, values, j, cap) * (load(values, j) - flow)
            ahead += stake
            by_level += tangent.by_level[node] * stake
            if not diffuses:
                by_motion += tangent.by_scale[node] * stake
        by_spread -= (fitted.times[k + 1] - fitted.times[k]) * ahead
        moved = max(k - 1, 0) if diffuses else k  # a step's variance is felt on arrival
        for at in range(directions):
            slope = load(slopes, at) + tangent.level[copy, k, at] * by_level
            store(slopes, at, slope + tangent.motion[moved, at] * by_motion)
        if low == width:
            break
        low = _pass_on(
            fitted, first, low, width, now, values, cap, later[: start[k + 2] - start[k + 1]]
        )
        now, later = later, now
    store(slopes, directions, by_spread)


@inlined
def _alive(reach: Table, values: Table, j: int, cap: Lanes) -> Lanes:
    """The state price of carrying on at a node. Working it out twice is faster than storing it."""
    return where(load(values, j) < cap, load(reach, j), 0.0)


@inlined
def _curvature(reach: Table, values: Table, low: int, width: int) -> Lanes:
    """The value's derivative in the variance with which the step is reached."""
    total = splat(0.0)
    for j in range(max(low, 1), width - 1):
        total += load(reach, j) * (
            (load(values, j - 1) + load(values, j + 1)) / 2 - load(values, j)
        )
    return total


@inlined
def _pass_on(
    fitted: Fitted,
    first: int,
    low: int,
    width: int,
    now: Table,
    values: Table,
    cap: Lanes,
    later: Table,
) -> int:
    """Carry state prices to the next step, and return its lowest node that they reach.

    Children rise with their parents, so three running sums stay in registers.
    """
    child, weight, zero = fitted.tree.child, fitted.weight, splat(0.0)
    lowest = at = int(child[first + low])
    down, middle, up = zero, zero, zero
    for j in range(low, width):
        node, alive = np.uint64(first + j), _alive(now, values, j, cap)
        while at < child[node]:
            store(later, at, down)
            down, middle, up, at = middle, up, zero, at + 1
        down += weight[node, 0] * alive
        middle += weight[node, 1] * alive
        if weight.shape[1] == 3:
            up += weight[node, 2] * alive
    for j in range(at, len(later)):
        store(later, j, down)
        down, middle, up = middle, up, zero
    return lowest
