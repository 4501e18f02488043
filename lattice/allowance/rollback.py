"""The rollback of a block of loans with a yearly allowance.

Its two further states are the *share* f of the scheduled loan that is left, and whether this year's
allowance has been used. Each state has a table of nodes, with the claims of `lattice.claims` times
f. On a payment date the allowance repays a further share x at par, so

    V(f, unused) = min(C(f, unused), x · par + C(f − x, used), f · par + cost of leaving with f − x)

where C is the value of carrying on. After a year's last date, both states become the unused one.

Shares lie on equally spaced *levels* from 1 down. A bullet's are one allowance apart, so each use
leads to the next. An amortising loan's x grows as its balance falls, and C(f − x) is then a cubic
through four levels. Both kinks get the masses of `lattice.kinks`.
"""

from typing import NamedTuple

import numpy as np

from lattice.claims import Claims
from lattice.exercise import MARGIN, Decision, Window, decision_at, exercise, find_window
from lattice.forward_induction import FittedTree
from lattice.kinks import WAITING, Anytime, Kink, correct_kinks
from lattice.market_formula import NodeMarket, StepFormula, added_share, step_formula
from lattice.placement import Placement
from lattice.rollback import add_penalties
from lattice.transition import step_back
from loanbook.cohorts import NEVER, Terms
from loanbook.policy import EMPTY, UNUSED, USED, USING
from numerics.lanes import (
    Lanes,
    Table,
    any_lane,
    every,
    floor,
    highest,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from numerics.simd import formula, inlined, kernel
from termstructure.arrays import Bools, Floats, Ints

_TIE = 1e-13
"""A smaller gain is rounding."""


class Allowances(NamedTuple):
    """A block's allowances. Tables are by step, and amounts are those of `Claims`."""

    par: Table  # the exercise value if leaving cost nothing
    cost: Table  # the refinancing cost in the exercise value
    fee: Table  # the part of its penalty that does not shrink with the loan
    free: Table  # the share on which the rest of the penalty is not charged
    usable: Table  # x, or 0
    spacing: Table  # one row: between the levels
    lowest: int  # the level that is a share of 0 and ends every cubic
    is_date: Bools
    renews: Bools  # whether the step has the last date of a year
    reached: Ints  # [step, state]: how many levels can have been reached
    between: Floats  # [2, step]: the first two fields of an `Anytime`, for dates without a step
    linear_from: int  # the step from which the value is in proportion to the share
    is_asset: bool
    is_monotone: bool  # whether whoever repays at a node does so at all lower ones


class Span(NamedTuple):
    """The steps of a rollback. Where a reset falls on a step, two rollbacks share that step."""

    first: int
    end: int
    decides_first: bool = True  # or else the first step is left with the values of carrying on
    is_resumed: bool = False  # whether the tables hold the values at the end already
    decides_end: bool = False  # whether those are still the values of carrying on


class Tables(NamedTuple):
    """Where the rollback works. Each state's values take turns with a spare table."""

    values: Table
    first_row: Ints  # by state and level, and last the spare's
    staying: Ints  # by level: at how many nodes some loan last kept its allowance
    sources: Ints  # the first rows of the levels that a cubic reads
    weights: Table
    gain: Table
    carrying_on: Table
    excess: Table
    net: Table
    regions: Table  # [step, level, kind, edge], in nodes; empty unless they are wanted


def bare(terms: Terms, placement: Placement) -> tuple[Terms, Placement]:
    """Return the terms and the placement whose exercise value is `Allowances.par`."""
    zero = np.zeros_like(terms.cost)
    return (
        terms._replace(cost=zero, lockout=zero - NEVER, penalty_first=zero, penalty_last=zero),
        placement._replace(is_open=np.ones_like(placement.is_open), after=placement.paid),
    )


@formula
def cubic_weight(position: Lanes, lowest: int, level: int) -> Lanes:
    """Return what a level counts for at a position among the levels, by Lagrange's formula."""
    first = minimum(maximum(floor(position) - 1, 0.0), lowest - 3)
    t, place = minimum(position, lowest) - first, level - first
    outer = where(place == 0, (3 - t) * (t - 1) * (t - 2), t * (t - 1) * (t - 2)) / 6
    inner = where(place == 1, t * (t - 2) * (t - 3), t * (t - 1) * (3 - t)) / 2
    return where((place == 0) | (place == 3), outer, where((place == 1) | (place == 2), inner, 0.0))


@kernel
def roll_back(
    fitted: FittedTree,
    placement: Placement,
    span: Span,
    claims: Claims,
    market: NodeMarket | None,
    allowances: Allowances,
    tables: Tables,
) -> None:
    """Leave in the tables the value of what a block's customers pay, at the span's first step."""
    start, first_row, levels = fitted.tree.nodes.start, tables.first_row, len(tables.staying)
    for j in range(0 if span.is_resumed else start[span.end + 1] - start[span.end]):
        store(tables.values, first_row[levels] + j, load(claims.flow, span.end))
    for k in range(span.end - 1 + (span.is_resumed and span.decides_end), span.first - 1, -1):
        width, counts = start[k + 1] - start[k], allowances.reached[k]
        is_rolled, decides = k < span.end, k > span.first or span.decides_first
        if is_rolled and k == allowances.linear_from - 1:
            _fill_levels(allowances, counts, start[k + 2] - start[k + 1], tables)
        child, weight = fitted.tree.nodes.child[start[k] :], fitted.weight[start[k] :]
        whole = decision_at(k, placement, claims, market, step_formula(market, start[k], k))
        for state in range(2):
            for level in range(counts[state]):
                at, share = state * levels + level, _share(allowances, level)
                later = tables.values[first_row[levels + level if allowances.renews[k] else at] :]
                if is_rolled:
                    first_row[at], first_row[-1] = first_row[-1], first_row[at]
                now = tables.values[first_row[at] :]
                may_use = decides and state == UNUSED and allowances.is_date[k] and counts[USED] > 0
                may_skip = may_use and is_rolled and allowances.is_monotone
                may_skip = may_skip and market is None and not len(tables.regions)
                sources = _find_sources(allowances, k, level, tables) if may_use else 0
                repaid = minimum(load(allowances.usable, k), share) * load(allowances.par, k)

                high, stride, flow = width, 2, share * load(claims.flow, k)
                low = max(width - tables.staying[level] - MARGIN - 1, 0) if may_skip else 0
                while is_rolled:
                    step_back(child, weight, low, high, later, now, flow, splat(np.inf))
                    if low == 0 or every(
                        load(now, low + 1) + _TIE >= _after_use(tables, sources, repaid, low + 1)
                    ):
                        break
                    high, low, stride = low, max(low - stride, 0), 2 * stride
                if market is not None and is_rolled:
                    charged = share * load(market.charges.staying, k)
                    add_penalties(market, whole.formula, charged, now, width)
                if may_use:
                    end = _use(tables, level, sources, repaid, low, width, may_skip, now)
                    if whole.is_smooth:
                        _correct_use(allowances, k, tables.gain, low, end, now)
                    if len(tables.regions):
                        _find_region(allowances, k, level, USING, width, tables)

        for state in range(2 if decides else 0):
            for level in range(counts[state]):
                now = tables.values[first_row[state * levels + level] :]
                if placement.is_open[k]:
                    decision = _decision(whole, allowances, k, level, state)
                    if len(tables.regions):
                        _write_gains(decision, market, now, width, tables.gain)
                        _find_region(allowances, k, level, state, width, tables)
                    may_skip = allowances.is_monotone and placement.may_skip[k]
                    _leave(decision, market, may_skip, width, tables, now)
                if market is not None:
                    charged = _share(allowances, level) * load(market.charges.arrived, k)
                    add_penalties(market, whole.formula, charged, now, width)


@inlined
def _share(allowances: Allowances, level: int) -> Lanes:
    return maximum(1 - level * load(allowances.spacing, 0), 0.0)


@inlined
def _fill_levels(allowances: Allowances, counts: Ints, width: int, tables: Tables) -> None:
    """Give every state its share of the whole loan's values."""
    levels = len(tables.staying)
    whole = tables.values[tables.first_row[levels] :]
    for state in range(2):
        for level in range(state, max(counts[USED], counts[UNUSED])):
            first, share = tables.first_row[state * levels + level], _share(allowances, level)
            for j in range(width):
                store(tables.values, first + j, share * load(whole, j))


@inlined
def _find_sources(allowances: Allowances, k: int, level: int, tables: Tables) -> int:
    """Note the levels and weights that give C(f − x, used), and return how many there are."""
    position = level + load(allowances.usable, k) / load(allowances.spacing, 0)
    nearest = int(min(-highest(-position) - 1, allowances.lowest - 3))
    count, end = 0, int(min(highest(position) + 4, allowances.reached[k, USED]))
    for source in range(max(nearest, 0), end):
        weight = cubic_weight(position, allowances.lowest, source)
        if not every(weight == 0):
            tables.sources[count] = tables.first_row[source]
            store(tables.weights, count, weight)
            count += 1
    return count


@inlined
def _after_use(tables: Tables, sources: int, repaid: Lanes, j: int) -> Lanes:
    value = repaid
    for at in range(np.uint64(sources)):
        value += load(tables.weights, at) * load(tables.values, tables.sources[at] + j)
    return value


@inlined
def _use(
    tables: Tables,
    level: int,
    sources: int,
    repaid: Lanes,
    low: int,
    width: int,
    may_skip: bool,
    values: Table,
) -> int:
    """Use the allowance where that pays, as it does below node `low`.

    Write the gains from there up, and return the node at which they end.
    """
    for j in range(low):
        store(values, j, _after_use(tables, sources, repaid, j))
    first = end = low
    last = low - 1  # the highest node at which any loan gains
    while end < width and not (may_skip and end > last + MARGIN + 1):
        gain = load(values, end) - _after_use(tables, sources, repaid, end)
        store(tables.gain, end, gain)
        if any_lane(gain > _TIE):
            store(values, end, load(values, end) - where(gain > _TIE, gain, 0.0))
            last = end
        if first == end and every(gain >= -_TIE):
            first += 1
        end += 1
    tables.staying[level] = width - first
    return end


@inlined
def _correct_use(
    allowances: Allowances, k: int, gains: Table, first: int, end: int, values: Table
) -> None:
    zero = splat(0.0)
    anytime = Anytime(allowances.between[0, k], allowances.between[1, k], zero, zero)
    kink = Kink(gains, splat(_TIE), False, gains, zero, zero, zero)
    correct_kinks(kink, anytime, first, end, -1.0, values)


@inlined
def _charged(allowances: Allowances, k: int, share: Lanes) -> Lanes:
    """Return the balance on which a share of the loan pays the penalty, over the whole loan's."""
    free = load(allowances.free, k)
    return maximum(share - free, 0.0) / maximum(1 - free, EMPTY)


@inlined
def _friction(allowances: Allowances, k: int, whole: Lanes, share: Lanes) -> Lanes:
    """Return the cost of leaving with a share of the loan, given the whole loan's."""
    cost, fee = load(allowances.cost, k), load(allowances.fee, k)
    penalty = (whole - cost - fee) * _charged(allowances, k, share)
    return where(share > EMPTY, cost * share + penalty + fee, 0.0)


@inlined
def _decision(whole: Decision, allowances: Allowances, k: int, level: int, state: int) -> Decision:
    """Return what one state weighs against leaving. Whoever can uses the allowance first."""
    share, par = _share(allowances, level), load(allowances.par, k)
    rest = maximum(share - state * load(allowances.usable, k), 0.0)
    is_open = whole.exercise_value < NEVER / 2
    friction = where(is_open, whole.exercise_value - par, 0.0)
    paid = _friction(allowances, k, friction, rest)
    spared = WAITING * (_friction(allowances, k, friction, share) - paid)
    before, after, saved_before, saved_after = whole.anytime
    first, compared, least, room, exercised, scale = whole.formula
    return Decision(
        where(is_open, share * par + paid, NEVER),
        StepFormula(first, compared, least, room, exercised * _charged(allowances, k, rest), scale),
        Anytime(before, after, share * saved_before + spared, share * saved_after),
        whole.is_smooth,
    )


@inlined
def _leave(
    decision: Decision,
    market: NodeMarket | None,
    may_skip: bool,
    width: int,
    tables: Tables,
    values: Table,
) -> None:
    """Let the customers of one state repay in full."""
    if may_skip:
        first, level = 0, decision.exercise_value
        while first < width and every(load(values, first) >= level):
            first += 1
        end = first
        while end < width and any_lane(load(values, end) > level):
            end += 1
        first, end = max(first - MARGIN, 0), min(end + MARGIN, width) if end else 0
        for j in range(first):
            store(values, j, level)
    else:
        first, end = find_window(decision, market, values, width)
    window = Window(first, end, tables.carrying_on, tables.excess, tables.net)
    exercise(decision, market, window, values)


@inlined
def _write_gains(
    decision: Decision, market: NodeMarket | None, values: Table, width: int, gains: Table
) -> None:
    for j in range(width):
        gain = load(values, j) - decision.exercise_value
        if market is not None:
            gain -= decision.formula.exercised * added_share(market, decision.formula, j)
        store(gains, j, gain)


@inlined
def _find_region(
    allowances: Allowances, k: int, level: int, kind: int, width: int, tables: Tables
) -> None:
    """Write the edges of the run of gaining nodes that is nearest to those who stay.

    They are counted from the other end: the lowest node for a loan, and the highest for a deposit.
    A floating rate may gain at both ends, and the region then begins after it has ended.
    """
    j, onward = (0, 1) if allowances.is_asset else (width - 1, -1)
    gain = load(tables.gain, j) - _TIE
    begins, ends = where(gain > 0, -NEVER, NEVER), splat(NEVER)
    first_end = splat(NEVER)  # of a run from the very first node
    for passed in range(width - 1):
        j += onward
        before, gain = gain, load(tables.gain, j) - _TIE
        if any_lane((before > 0) ^ (gain > 0)):
            root = passed + before / (before - gain)
            first_end = where((before > 0) & (gain <= 0) & (begins == -NEVER), root, first_end)
            begins = where((before <= 0) & (gain > 0), root, begins)
            ends = where(gain > 0, NEVER, where(before > 0, root, ends))
    row = 2 * (3 * (k * len(tables.staying) + level) + kind)
    store(tables.regions, row, begins)
    store(tables.regions, row + 1, where(ends == NEVER, first_end, ends))
