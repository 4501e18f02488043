"""Solves for a hedge of few trades, or of whole lots, as a mixed-integer programme.

It is the first programme of `greeks.hedge_lp`, with a switch on each trade and a count of its lots.
The rows that are not to be matched take part with a small weight, in place of a second programme.
Notional is charged a little too, or a single trade might be a very large and very short swap.
The search ends within a small share of the best hedge, or after a fixed amount of work, so it gives
the same answer on a slow machine as on a fast one.
"""

from typing import NamedTuple

import numpy as np

from greeks.hedge_lp import LEAST_CHARGE, MOST_GROSS, Problem, formulate
from termstructure.arrays import Floats

_UNMATCHED = 0.05
_GAP, _MOST_NODES = 0.005, 1000
_SMALL_LOT = 1e-4
"""A lot with less than this share of the risk is found by rounding."""


class Limits(NamedTuple):
    """The most trades, and the notional in money of which each is a whole multiple; or None."""

    trades: int | None
    lot: float | None


def solve_limited(problem: Problem, limits: Limits) -> Floats | None:
    """Return the trades that best offset the book, or None if bounds and limits allow none."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import

    base = formulate(problem, np.where(problem.is_matched, 1.0, _UNMATCHED), LEAST_CHARGE)
    count, width = len(base.units), len(base.costs)
    lots = np.full(count, limits.lot or 0.0) / base.units
    forced = base.least[:count] + base.least[count : 2 * count]
    room = MOST_GROSS + np.sum((forced + lots) * (forced > 0))

    # Further unknowns: whether each instrument is traded, and its number of lots.
    unknowns = np.eye(width + 2 * count)
    bought, sold = unknowns[: 2 * count].reshape(2, count, -1)
    switches, counts = unknowns[width:].reshape(2, count, -1)
    constraints = [
        LinearConstraint(np.pad(base.matrix, ((0, 0), (0, 2 * count))), ub=base.limits),
        LinearConstraint((bought + sold).sum(axis=0), ub=room),
    ]
    if limits.trades is not None:
        most = np.minimum(base.most[: 2 * count].reshape(2, count).max(axis=0), room)
        constraints += [
            LinearConstraint(bought + sold - most[:, None] * switches, ub=0),
            LinearConstraint(switches.sum(axis=0), ub=limits.trades),
        ]
    if (is_counted := lots > _SMALL_LOT).any():
        whole = bought - sold - lots[:, None] * counts
        constraints.append(LinearConstraint(whole[is_counted], 0, 0))
    most_lots = np.floor(room / np.maximum(lots, _SMALL_LOT)) * is_counted
    balance = max(problem.balance, 1e-12)
    for_notional = LEAST_CHARGE * (base.units / balance).clip(max=1e3) @ (bought + sold)
    result = milp(
        np.pad(base.costs, (0, 2 * count)) + for_notional,
        integrality=np.repeat([0, 1], [width, 2 * count]),
        bounds=Bounds(
            np.concatenate([base.least, np.zeros(count), -most_lots]),
            np.concatenate([base.most, np.ones(count), most_lots]),
        ),
        constraints=constraints,
        options={"mip_rel_gap": _GAP, "node_limit": _MOST_NODES},
    )
    if result.x is None:
        return None
    trades = (bought - sold) @ result.x * base.units
    if limits.trades is not None:
        trades *= switches @ result.x > 0.5
    lower, upper = problem.lower, problem.upper
    if lot := limits.lot:
        trades = lot * np.rint(trades / lot)
        lower, upper = lot * np.ceil(lower / lot - 1e-9), lot * np.floor(upper / lot + 1e-9)
    return np.asarray(np.clip(trades, lower, upper) + 0.0) if (lower <= upper).all() else None
