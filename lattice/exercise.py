"""The customer's decision at one step, and its transpose.

A node's value becomes the lesser of carrying on, C, and the exercise value E. A market formula adds
X to E, held between zero and the room R that the cap leaves, and X is smooth from node to node. So
the value is made of smooth pieces, and has a kink wherever two of them meet:

    0.  C = E,      where X ≤ 0
    1.  C = E + X,  where 0 < X ≤ R
    2.  X = 0,      where the customer leaves
    3.  C = E + R,  where X > R
    4.  X = R,      where the customer leaves

On the default lattice `lattice.kinks` corrects each. All this happens within a *window* of nodes,
above which everybody carries on.
"""

from typing import NamedTuple

from lattice.claims import Claims
from lattice.kinks import (
    AFTER,
    BEFORE,
    Anytime,
    Kink,
    correct_kinks,
    follow_kinks,
    transpose_kinks,
)
from lattice.market_formula import NodeMarket, StepFormula, excess_share
from lattice.placement import Placement
from loanbook.cohorts import NEVER
from numerics.lanes import (
    Lanes,
    Table,
    any_lane,
    every,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from numerics.simd import inlined

MARGIN = 2
"""A kink's correction reaches this many nodes to either side."""

_SHUT = NEVER / 1e6
"""Waiting saves more than this where the option was shut until then."""

_SIZES = -1.0, -1.0, 1.0, -1.0, -1.0
"""By kink: the value has this many times the positive part of a smooth difference."""
_BY_LEAVING, _BY_EXCESS = (1.0, 1.0, 0.0, 1.0, 0.0), (0.0, 1.0, 1.0, 0.0, -1.0)
"""By kink: its size times the derivatives of that difference in E and in X."""


class Decision(NamedTuple):
    """What a block's customers weigh at one step."""

    exercise_value: Lanes
    formula: StepFormula
    anytime: Anytime
    is_smooth: bool  # whether kinks are corrected


class Window(NamedTuple):
    """Rows `first` to `end − 1` of some tables, of which the last two are scratch."""

    first: int
    end: int
    carrying_on: Table  # C
    excess: Table  # X
    net: Table  # C − X


@inlined
def decision_at(
    k: int, placement: Placement, claims: Claims, market: NodeMarket | None, formula: StepFormula
) -> Decision:
    """Gather the block's decision at step k, which is not its last."""
    before = after = splat(0.0)
    if placement.is_anytime:
        before, after = load(claims.saved, k), load(claims.saved, k + 1)
    if market is not None:
        # The masses of kinks that meet must cancel, so they have to be linear in the slopes.
        before, after = where(before > _SHUT, before, 0.0), where(after > _SHUT, after, 0.0)
    anytime = Anytime(placement.anytime[0, k], placement.anytime[1, k], before, after)
    return Decision(load(claims.exercise_value, k), formula, anytime, placement.is_smooth)


@inlined
def find_window(
    decision: Decision, market: NodeMarket | None, values: Table, width: int
) -> tuple[int, int]:
    """Return the first and the end of the rows in which anybody may leave, at a node or between."""
    first, last, level = width, -1, decision.exercise_value
    if market is not None:
        formula = decision.formula
        room, gains_below = formula.exercised * formula.room, load(values, 0) > level
        for j in range(width):
            gains = load(values, j) > level
            if any_lane(gains | gains_below):
                excess = formula.exercised * excess_share(market, formula, j)
                leaves = gains & (load(values, j) - level > minimum(excess, room))
                is_above = excess > 0
                if any_lane(leaves):
                    first, last = min(first, j), j
                elif not every(is_above) or market.formula.sign < 0:
                    below = formula.exercised * excess_share(market, formula, max(j - 1, 0))
                    if any_lane((is_above ^ (below > 0)) & (gains | gains_below)):
                        first, last = min(first, j), j
            gains_below = gains
    else:
        for j in range(width):
            if any_lane(load(values, j) > level):
                first, last = min(first, j), j
    return (max(first - MARGIN, 0), min(last + MARGIN + 1, width)) if last >= 0 else (0, 0)


@inlined
def exercise(decision: Decision, market: NodeMarket | None, window: Window, values: Table) -> None:
    """Turn the window's values of carrying on into those after the decision, and keep the first."""
    if market is not None:
        _exercise_with_formula(decision, market, window, values)
        return
    for j in range(window.first, window.end):
        store(window.carrying_on, j, load(values, j))
        store(values, j, minimum(load(values, j), decision.exercise_value))
    if decision.is_smooth:
        kink = _only_kink(decision, window)
        correct_kinks(kink, decision.anytime, window.first, window.end, -1.0, values)


@inlined
def transpose_exercise(
    decision: Decision,
    market: NodeMarket | None,
    window: Window,
    prices: Table,
    out: tuple[Table, Table],
) -> tuple[Lanes, Lanes]:
    """Write the parts of the window's state prices that go to E, and with a formula to X.

    Return the value's derivatives in what waiting saves before this step and after it.
    """
    if market is not None:
        _transpose_with_formula(decision, market, window, prices, out)
        return splat(0.0), splat(0.0)
    for j in range(window.first, window.end):
        leaves = load(window.carrying_on, j) > decision.exercise_value
        store(out[0], j, where(leaves, load(prices, j), 0.0))
    end = window.end if decision.is_smooth else 0
    kink = _only_kink(decision, window)
    return transpose_kinks(kink, decision.anytime, window.first, end, prices, out, (1.0, 0.0))


@inlined
def follow_exercise(
    decision: Decision, window: Window, gains: Table, saved: tuple[Lanes, Lanes], values: Table
) -> None:
    """Apply a decision without a market formula, once `exercise` has made it, to another figure.

    `gains` is that figure on carrying on less on leaving, and `saved` what waiting saves of it.
    """
    for j in range(window.first, window.end):
        leaves = load(window.carrying_on, j) > decision.exercise_value
        store(values, j, load(values, j) - where(leaves, load(gains, j), 0.0))
    if decision.is_smooth:
        rows = window.first, window.end
        follow_kinks(_only_kink(decision, window), decision.anytime, rows, gains, saved, values)


@inlined
def _only_kink(decision: Decision, window: Window) -> Kink:
    zero, rows = splat(0.0), window.carrying_on
    return Kink(rows, decision.exercise_value, False, rows, zero, zero, zero)


@inlined
def _kinks(decision: Decision) -> int:
    """Return how many of the kinks there can be. The last two need a cap."""
    if not decision.is_smooth:
        return 0
    return 3 if every(decision.formula.room > _SHUT) else 5


@inlined
def _formula_kink(decision: Decision, market: NodeMarket, window: Window, which: int) -> Kink:
    """Return one of the five kinks that are listed at the top."""
    level, room = decision.exercise_value, decision.formula.exercised * decision.formula.room
    zero, never = splat(0.0), splat(NEVER * NEVER)
    if which == 0:
        return Kink(window.carrying_on, level, True, window.excess, -never, zero, zero)
    if which == 1:
        return Kink(window.net, level, True, window.excess, zero, room, zero)
    if which == 3:
        return Kink(window.carrying_on, level + room, True, window.excess, room, never, zero)
    if which == 4:
        return Kink(window.excess, room, True, window.carrying_on, level + room, never, zero)
    anytime = decision.anytime
    variance = where(anytime.saved_before > 0, 0.0, anytime.before)
    variance += where(anytime.saved_after > 0, 0.0, anytime.after)
    touching = where(room > 0, variance * (market.touching / (BEFORE + AFTER)), 0.0)
    return Kink(window.excess, zero, True, window.carrying_on, level, never, touching)


@inlined
def _payoff(decision: Decision, market: NodeMarket, window: Window, j: int) -> Lanes:
    """Fill in row j of the window's scratch tables, and return what leaving costs there."""
    excess = decision.formula.exercised * excess_share(market, decision.formula, j)
    store(window.excess, j, excess)
    store(window.net, j, load(window.carrying_on, j) - excess)
    room = decision.formula.exercised * decision.formula.room
    return decision.exercise_value + minimum(maximum(excess, 0.0), room)


@inlined
def _exercise_with_formula(
    decision: Decision, market: NodeMarket, window: Window, values: Table
) -> None:
    for j in range(window.first, window.end):
        store(window.carrying_on, j, load(values, j))
        store(values, j, minimum(load(values, j), _payoff(decision, market, window, j)))
    for which in range(_kinks(decision)):
        kink, size = _formula_kink(decision, market, window, which), _SIZES[which]
        correct_kinks(kink, decision.anytime, window.first, window.end, size, values)


@inlined
def _transpose_with_formula(
    decision: Decision, market: NodeMarket, window: Window, prices: Table, out: tuple[Table, Table]
) -> None:
    room = decision.formula.exercised * decision.formula.room
    for j in range(window.first, window.end):
        leaves = load(window.carrying_on, j) > _payoff(decision, market, window, j)
        leaving, excess = where(leaves, load(prices, j), 0.0), load(window.excess, j)
        store(out[0], j, leaving)
        store(out[1], j, where((excess > 0) & (excess <= room), leaving, 0.0))
    for which in range(_kinks(decision)):
        sizes = _BY_LEAVING[which], _BY_EXCESS[which]
        kink = _formula_kink(decision, market, window, which)
        transpose_kinks(kink, decision.anytime, window.first, window.end, prices, out, sizes)
