"""The rollback that serves every model and contract.

With the claims of `lattice.claims`, the value of what the customer pays is

    V(k, j) = min(exercise value(k), flow(k) + Σ discount × probability × V(k + 1, child)).

The loans of a block are the vector lanes. An ordinary loan's value falls as rates rise, so once
every lane is prepaid at some node, every lane is prepaid at all lower nodes. Those are neither
computed nor stored until the step before asks for them, which saves about half of the work.

Each step is a `step_back` and an `exercise`, and both work on a plain table of nodes. Anything
else that happens at a node, as a background prepayment's penalty does here, is a further pass over
that table.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Claims
from lattice.exercise import MARGIN, Window, decision_at, exercise, find_window
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket, StepFormula, added_share, is_charged, step_formula
from lattice.placement import WHOLE_STEPS, Placement
from lattice.transition import add, step_back
from numerics.lanes import Lanes, Table, any_lane, every, load, splat, store, tables
from numerics.simd import inlined, kernel
from termstructure.arrays import Ints


class Memory(NamedTuple):
    """Where a rollback works, and what it leaves for the sweep that follows."""

    values: Table
    value_rows: Ints  # by step: its first row there
    carrying_on: Table  # within each step's window
    window_rows: Ints  # by step: where its node 0 would be there
    keeps_windows: bool  # or else each takes the place of the last
    windows: Ints  # [step, 3]: the lowest node that was not skipped, the window's first, its end
    # Scratch for one step:
    excess: Table
    net: Table
    prices: Table
    later_prices: Table
    leaving: Table
    by_excess: Table

    @staticmethod
    def allocate(
        fitted: FittedTree, steps: int, keeps_values: bool, keeps_windows: bool
    ) -> "Memory":
        """Make room for every step, or for the first ones and two more that take turns."""
        start, widest = fitted.tree.nodes.start[: steps + 2], fitted.tree.nodes.widest
        value_rows = start
        if not keeps_values:
            value_rows = np.minimum(start, start[: WHOLE_STEPS + 1].max())
            value_rows[WHOLE_STEPS + 1 :: 2] += widest
        *scratch, values, carrying_on = tables(
            *[widest] * 6, int(value_rows.max()) + widest, int(start[-1]) * keeps_windows + widest
        )
        window_rows, windows = np.zeros(steps + 1, np.int64), np.empty((steps + 1, 3), np.int64)
        return Memory(
            values, value_rows, carrying_on, window_rows, keeps_windows, windows, *scratch
        )


@inlined
def window_at(memory: Memory, k: int) -> Window:
    """Return the window that the rollback chose for step k."""
    first, end = memory.windows[k, 1], memory.windows[k, 2]
    return Window(
        first, end, memory.carrying_on[memory.window_rows[k] :], memory.excess, memory.net
    )


@kernel
def roll_back(
    fitted: FittedTree,
    placement: Placement,
    steps: int,
    claims: Claims,
    market: NodeMarket | None,
    memory: Memory,
) -> None:
    """Value what a block's customers pay. Today's node is the first row of the memory's values."""
    start, later = fitted.tree.nodes.start, memory.values[memory.value_rows[steps] :]
    margin = MARGIN if placement.is_smooth else 0
    # The later step is stored from node `stored` up. Below that, its value is `beneath`.
    stored, beneath = start[steps + 1] - start[steps], load(claims.flow, steps)
    alive = 0  # how many nodes had a lane that carried on, at the last step that could skip
    kept = 0  # the windows lie end to end, so that few pages of their table are ever touched
    has_ended = not is_charged(market, steps)  # whether no market formula is left
    for k in range(steps - 1, -1, -1):
        width, now = start[k + 1] - start[k], memory.values[memory.value_rows[k] :]
        child, weight = fitted.tree.nodes.child[start[k] :], fitted.weight[start[k] :]
        formula = step_formula(market, start[k], k)
        decision = decision_at(k, placement, claims, market, formula)
        flow, level = load(claims.flow, k), decision.exercise_value
        may_skip = placement.may_skip[k]
        if market is not None:
            has_ended = has_ended and not is_charged(market, k)
            may_skip = has_ended and placement.may_skip_later[k]

        # With no kink to correct and no window to keep, the decision is a minimum on the way.
        is_direct = may_skip and not margin and not memory.keeps_windows
        ceiling = level if is_direct else splat(np.inf)

        high, stride = width, 2
        low = max(width - alive - max(margin, 1) - 1, 0) if may_skip else 0
        while True:
            needed = max(child[low] - 1, 0)  # one more, for the adjoint
            for j in range(needed, stored):
                store(later, j, beneath)
            stored = min(stored, needed)
            step_back(child, weight, low, high, later, now, flow, ceiling)
            if low == 0 or every(load(now, low + margin // 2) >= level):
                break
            high, low, stride = low, max(low - stride, 0), 2 * stride

        first = end = 0
        if market is not None:
            add_penalties(market, formula, load(market.charges.staying, k), now, width)
        if may_skip:
            first = low
            while first < width and every(load(now, first) >= level):
                first += 1
            alive, end = width - first, first
            if is_direct:
                later, stored, beneath = now, first, level
                continue
            while end < width and any_lane(load(now, end) > level):
                end += 1
            low = first = max(first - margin, low)
            end = min(end + margin, width)
        elif placement.is_open[k]:
            first, end = find_window(decision, market, now, width)
        memory.windows[k, 0], memory.windows[k, 1], memory.windows[k, 2] = low, first, end
        if memory.keeps_windows:
            memory.window_rows[k] = max(kept - first, 0)
            kept = max(kept, memory.window_rows[k] + end)
        exercise(decision, market, window_at(memory, k), now)
        if market is not None:
            add_penalties(market, formula, load(market.charges.arrived, k), now, width)
        later, stored, beneath = now, low, level


@inlined
def add_penalties(
    market: NodeMarket, formula: StepFormula, charged: Lanes, values: Table, width: int
) -> None:
    """Add what a market formula puts on the penalty for background prepayments."""
    if not every(charged == 0):
        for j in range(width):
            add(values, j, charged * added_share(market, formula, j))
