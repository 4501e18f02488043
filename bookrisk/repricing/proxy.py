"""A proxy for loans' values: a grid of a few curves a date, and interpolation between them.

The paths' curves on one date differ mostly in their level. So the grid has lines of nodes along the
first principal component of their zero rates, closest where the paths are densest, and a value is
a cubic along each line. The lines lie apart in the other components, in which a value is linear
or, once the grid is refined, quadratic.

A prepayable loan's value has a bend where exercise begins, which no polynomial follows. But there
the gap `payoff − value` grows as the square of the distance, so its square root is smooth. That
root is what is interpolated, continued below zero where the loan is prepaid.

The customer leaves where a parabola through the next three nodes reaches zero, which places the
boundary to a few basis points. Since exercise waits for a date, or for a lattice's next step, the
gap starts out straight before it curves, so this parabola follows a power a little over one half.
A refinancing cost or a fee can lift a value above the payoff; the gap itself then serves, likewise
continued, and the boundary is less sure. With a long wait for the next chance, the gap is straight,
and serves likewise.

Yield maintenance puts a corner into the payoff, where the penalty reaches zero, and the customer
leaves only near that corner. There the value is what is smooth, and the payoff is known anyway.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bookrisk.scenarios import Scenarios
from loanbook import Book
from loanbook.cohorts import split
from numerics.simd import kernel
from termstructure.arrays import Bools, Floats, Ints

SPACING = 0.004
"""Between the middle nodes of a line, as a change in rates, unless that takes over `_MOST`."""

_FEWEST, _MOST = 7, 11
_CORE = 1.5
"""Beyond this many standard deviations, the spacing grows with the distance."""

_MINOR_SHARE, _MOST_MINOR = 0.02, 6
_NEGLIGIBLE = 1e-9
_EARLY = np.array([1, 3, 6, 12]) / 12


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes of one date.

    Attributes:
        states: [line × node, factor], each line from low rates to high.
        ticks: Where the nodes lie on each line, in standard deviations.
        along: Likewise, where each path lies.
        across: [path, line]: the lines' weights.
        size: One standard deviation, as a change in rates.
        roughness: How far the first year's rates usually lie from what the two leading components
            make of them. Exercise turns on those rates' kinks, which no line follows.
    """

    states: Floats
    ticks: Floats
    along: Floats
    across: Floats
    size: float = math.inf
    roughness: float = 0.0

    @classmethod
    def of(cls, scenarios: Scenarios, step: int, years: float, refinement: int) -> Self:
        """Span the paths of one date, for a book that runs for `years` more."""
        tenors = max(years, 0.25) * (np.arange(1, 11) / 10) ** 2
        centre = scenarios.states[step].mean(axis=0)
        states = scenarios.states[step] - centre
        rates = states @ (scenarios.loadings(tenors) / tenors)
        variances, shapes = np.linalg.eigh(rates.T @ rates / rates.size)
        sizes, shapes = np.sqrt(np.abs(variances[::-1])), shapes[:, ::-1]
        if sizes[0] < _NEGLIGIBLE:
            return cls(centre[None], np.zeros(1), np.zeros(len(states)), np.ones((len(states), 1)))

        kept = np.flatnonzero(sizes > _MINOR_SHARE / 4**refinement * sizes[0])
        kept = kept[: 1 + _MOST_MINOR + 2 * refinement]
        scores = rates @ (shapes * np.copysign(1.0, shapes.sum(axis=0)))[:, kept]
        scores /= scores.std(axis=0)
        directions = scores.T @ states / len(states)

        low, high = np.arcsinh(np.array([scores[:, 0].min(), scores[:, 0].max()]) / _CORE)
        count = np.clip(math.ceil((high - low) * _CORE * sizes[0] / SPACING) + 1, _FEWEST, _MOST)
        ticks = _CORE * np.sinh(np.linspace(low, high, (count - 1) * 2**refinement + 1))
        offsets, across = _lines(scores[:, 1:], is_quadratic=refinement > 0)
        nodes = centre + (offsets @ directions[1:])[:, None] + ticks[:, None] * directions[0]
        unexplained = states - scores[:, :2] @ directions[:2]
        roughness = float((unexplained @ (scenarios.loadings(_EARLY) / _EARLY)).std())
        return cls(nodes.reshape(-1, len(centre)), ticks, scores[:, 0], across, sizes[0], roughness)

    def weights(self, paths: Ints) -> Floats:
        """Return what each node's figure counts for on these paths: [path, line × node]."""
        along, ticks = self.along[paths], self.ticks
        if len(ticks) == 1:
            return np.ones((len(along), 1))
        first = np.clip(np.searchsorted(ticks, along) - 2, 0, len(ticks) - 4)
        cubic, near = np.zeros((len(along), len(ticks))), ticks[first + np.arange(4)[:, None]]
        for node in range(4):
            others = np.delete(near, node, axis=0)
            factors = (along - others) / (near[node] - others)
            cubic[np.arange(len(along)), first + node] = np.prod(factors, axis=0)
        return (self.across[paths][:, :, None] * cubic[:, None]).reshape(len(along), -1)


def grids_for(
    book: Book, scenarios: Scenarios, refinement: int | None, steps: Sequence[int], effort: int = 1
) -> dict[int, Grid] | None:
    """Return a grid for each of these steps, unless pricing every path is not much more work.

    `effort` is how many valuations a node takes.
    """
    if refinement is None:
        return None
    years = max(cohort.times[-1] for cohort in split(book, scenarios.base.date))
    left = years - scenarios.times * (not scenarios.is_instant)
    grids = {step: Grid.of(scenarios, step, left[step], refinement) for step in steps}
    nodes = sum(len(grid.states) for grid in grids.values())
    return grids if 2 * effort * nodes < scenarios.paths * len(grids) else None


def interpolated(weights: Floats, table: Floats) -> Floats:
    """Return a table of [node, …] on paths that have these weights on the nodes: [path, …]."""
    sums = np.zeros((len(weights), table[0].size))
    _combine(weights, np.ascontiguousarray(table).reshape(len(table), sums.shape[1]), sums)
    return sums.reshape(len(weights), *table.shape[1:])


def _lines(scores: Floats, is_quadratic: bool) -> tuple[Floats, Floats]:
    """Where the lines lie in the minor components, and their weights on each path."""
    axes = np.eye(scores.shape[1])
    if not len(axes):
        return np.zeros((1, 0)), np.ones((len(scores), 1))
    if is_quadratic:
        reach = math.sqrt(3)
        sides = np.hstack([scores, -scores]) / reach
        weights = sides * (sides + 1) / 2
        offsets = reach * np.vstack([axes, -axes, 0 * axes[0]])
        return offsets, np.column_stack([weights, 1 - weights.sum(axis=1)])
    rest = 1 - scores[:, 1:].sum(axis=1)
    weights = np.column_stack([(rest - scores[:, 0]) / 2, (rest + scores[:, 0]) / 2, scores[:, 1:]])
    return np.vstack([-axes[0], axes]), weights


_POWER, _STRAIGHT = 0.515, 0.001
"""The power of the gap that is nearest a straight line is the first of these, plus the second over
the nodes' spacing if exercise comes monthly. Both are fitted to the lattice's boundaries, which
they find to about 2 bp at spacings of 25 to 90 bp."""

_LONG_WAIT = 0.2
"""If the next chance to leave is this many years off, the gap starts out straight and stays so."""

_WIDE = 0.25
"""This share of the gap at the two nodes next to the boundary shows that a customer stays."""

_TRIES = np.linspace(0.0, 1.0, 9)
"""Where a parabola is tried between two nodes."""


_BOUNDARY_TOLERANCE = 0.0004
"""How far the boundary may lie from the true one, as a change in rates, if the gap is a square."""

_VALUE_TOLERANCE = 0.0003
"""How far an interpolated value may lie from the true one, as a share of it."""


class Priced(NamedTuple):
    """Some loans on one date's curves: [curve, loan]."""

    gaps: Floats  # payoff less value
    leaves: Bools
    payoffs: Floats  # one row if no curve changes them
    may_leave: Bools  # by loan


class KinkedLoans(NamedTuple):
    """The loans of one date whose payoff has a corner, and no boundary that crosses the grid.

    Attributes:
        loans: Their positions, rising.
        values: [node, loan].
        may_leave: By loan, whether the customer leaves once the value reaches the payoff.
    """

    loans: Ints
    values: Floats
    may_leave: Bools

    def overwrite(
        self,
        weights: Floats,
        loans: slice,
        boundary_bias: int,
        payoff: Floats,
        gaps: Floats,
        leaves: Bools,
    ) -> None:
        """Overwrite their columns in what `ValueProxy.at` has found for a slice of the book."""
        within = slice(*np.searchsorted(self.loans, [loans.start, loans.stop]))
        columns, may_leave = self.loans[within] - loans.start, self.may_leave[within]
        values = interpolated(weights, self.values[:, within])
        exercise_gaps = payoff[:, columns] - values
        is_reached = exercise_gaps <= boundary_bias * _VALUE_TOLERANCE * np.abs(values)
        leaves[:, columns] = np.where(may_leave, is_reached, leaves[:, columns])
        gaps[:, columns] = exercise_gaps * ~leaves[:, columns]


class Stayers(NamedTuple):
    """The test that keeps a customer whose gap is plainly still open.

    A boundary that lies far out on the lines is placed only roughly on each, and carrying those
    places across to a path can put it anywhere. The gap at the path itself is much surer.

    Attributes:
        ticks: By node, where it lies on its line.
        side: By loan, 1 if the customer leaves at low rates, and −1 if at high ones.
        edge: By loan, the boundary's mean place on the lines, times `side`.
        wide: By loan, a gap, as it is interpolated, at which nobody beyond that place leaves.
    """

    ticks: Floats
    side: Floats
    edge: Floats
    wide: Floats

    def keep(
        self, weights: Floats, loans: slice, boundary_bias: int, gaps: Floats, leaves: Bools
    ) -> None:
        """Clear `leaves` where the test holds. It is stricter if doubts are decided for leaving."""
        is_wide = leaves & (gaps >= self.wide[loans] / _WIDE**boundary_bias)
        if is_wide.any():
            paths, columns = np.nonzero(is_wide)
            places = (weights * self.ticks).sum(axis=1)[paths] * self.side[loans][columns]
            leaves[paths, columns] = places < self.edge[loans][columns]


class ValueProxy(NamedTuple):
    """The gaps of one date, in the form in which they are interpolated.

    Attributes:
        smooth: [node, loan]: the gap, or its signed root.
        is_root: By loan, which of them.
        stays: [node, loan]: positive where the customer stays. None if nobody leaves.
        boundary_tolerance: By loan, how far off `stays` may be.
        stayers: Who stays whatever `stays` says.
        kinked: The loans whose values are interpolated instead, if there are any.
    """

    smooth: Floats
    is_root: Bools
    stays: Floats | None
    boundary_tolerance: Floats
    stayers: Stayers
    kinked: KinkedLoans | None

    @classmethod
    def of(cls, priced: Priced, grid: Grid, book: Book, waits: Floats) -> Self:
        """Prepare a book's figures at the nodes of a grid.

        `waits` are, by loan, the years between two chances to leave.
        """
        gaps, leaves, payoffs, may_leave = priced
        is_kinked = book.penalty.map(lambda penalty: penalty.market_formula is not None).copy()
        smooth, stays = gaps.copy(), np.where(leaves, -1.0, 1.0)
        ticks, sign = grid.ticks, book.sign * book.holder
        has_friction = (book.refinancing_cost > 0) | (book.servicing > 0) | (book.delay_days > 0)
        has_friction |= (jumps := book.may_default)  # the customer does not weigh the losses
        is_square = ~jumps & (waits < _LONG_WAIT)
        is_root, boundary_tolerance = np.zeros(len(sign), np.bool_), np.full(len(sign), 0.9)
        stayers = Stayers(np.resize(ticks, len(gaps)), sign, *np.full((2, len(sign)), np.inf))
        for side in (1, -1) if len(ticks) > 1 else ():  # a depositor leaves when rates are high
            line_gaps, left, out, stay = (
                each.reshape(-1, len(ticks), len(sign))[:, ::side]
                for each in (gaps, leaves, smooth, stays)
            )
            has_edge = left.any(axis=(0, 1)) & (left[:, 1:] <= left[:, :-1]).all(axis=(0, 1))
            loans, places = np.flatnonzero(has_edge & (sign == side)), side * ticks[::side]
            is_kinked[loans] = False
            first = left[..., loans].sum(axis=1, keepdims=True)
            line_gaps = np.where(left, 0.0, line_gaps)[..., loans]
            is_root[loans] = rooted = (line_gaps >= 0).all(axis=(0, 1)) & is_square[loans]
            spacing = grid.size * np.diff(places)[np.clip(first - 1, 0, len(ticks) - 2)]
            power = np.minimum(_POWER + _STRAIGHT * np.sqrt(12 * waits[loans]) / spacing, 1.0)
            power = np.where(rooted, power, 1.0)
            edges = _edge(
                np.sign(line_gaps) * np.abs(line_gaps) ** power, first, places, jumps[loans]
            )
            stay[..., loans] = places[:, None] - edges
            heights = np.where(rooted, np.sqrt(np.abs(line_gaps)), line_gaps).astype(np.float64)
            beneath = _parabola(heights, first, places, places[:, None])
            beneath = np.minimum(beneath, np.where(rooted, 0.0, np.inf))
            out[..., loans] = np.where(left[..., loans], beneath, heights)
            beyond = np.minimum(first + np.arange(2)[:, None], len(ticks) - 1)
            wide = _WIDE * np.abs(np.take_along_axis(heights, beyond, 1)).mean(axis=(0, 1))
            stayers.wide[loans] = np.where(first.max(axis=(0, 1)) < len(ticks) - 1, wide, np.inf)
            stayers.edge[loans] = edges.mean(axis=(0, 1))
            vague = np.median(np.diff(ticks)) / 2
            boundary_tolerance[loans] = grid.roughness / 3 / grid.size + np.where(
                rooted & ~has_friction[loans], min(_BOUNDARY_TOLERANCE / grid.size, vague), vague
            )
        if not is_kinked.any():
            return cls(
                smooth, is_root, stays if leaves.any() else None, boundary_tolerance, stayers, None
            )
        values, is_free = (payoffs - gaps)[:, is_kinked], (may_leave & ~has_friction)[is_kinked]
        return cls(
            smooth,
            is_root,
            stays,
            boundary_tolerance,
            stayers,
            KinkedLoans(np.flatnonzero(is_kinked), values, is_free),
        )

    def at(
        self, weights: Floats, loans: slice, boundary_bias: int, payoff: Floats
    ) -> tuple[Floats, Bools | None]:
        """Return the gaps on some paths, and whether the customer leaves: [path, loan].

        In doubt, customers leave if `boundary_bias` is 1, and stay if it is −1.
        """
        gaps = interpolated(weights, self.smooth[:, loans])
        if self.stays is None:
            return gaps, None
        stays = interpolated(weights, self.stays[:, loans])
        leaves = stays <= boundary_bias * self.boundary_tolerance[loans]
        self.stayers.keep(weights, loans, boundary_bias, gaps, leaves)
        gaps *= np.where(self.is_root[loans], np.maximum(gaps, 0.0), ~leaves)
        if self.kinked:
            self.kinked.overwrite(weights, loans, boundary_bias, payoff, gaps, leaves)
        return gaps, leaves


@kernel
def _combine(weights: Floats, table: Floats, out: Floats) -> None:
    """Add `weights @ table`. Most weights are zero, and BLAS would start threads of its own."""
    for path in range(len(weights)):
        for node in range(len(table)):
            weight, total, row = weights[path, node], out[path], table[node]
            for loan in range(len(row) if weight != 0 else 0):
                total[loan] += weight * row[loan]


def _parabola(heights: Floats, first: Ints, ticks: Floats, places: Floats) -> Floats:
    """At `places`, the parabola through each line's three nodes from `first`: [line, place, loan].

    Near the end of a line it is straight, and from the last node it falls to zero in half a step.
    """
    count = len(ticks)
    nodes = [np.minimum(first + ahead, count - 1) for ahead in range(3)]
    (x0, x1, x2), (y0, y1, y2) = ticks[nodes], [np.take_along_axis(heights, at, 1) for at in nodes]
    last_step = ticks[-1] - ticks[-2]
    slope = np.where(x1 > x0, (y1 - y0) / np.maximum(x1 - x0, 1e-300), 2 * y0 / last_step)
    bend = ((y2 - y1) / np.maximum(x2 - x1, 1e-9) - slope) / np.maximum(x2 - x0, 1e-9) * (x2 > x1)
    return np.asarray(y0 + (places - x0) * (slope + bend * (places - x1)))


def _edge(heights: Floats, first: Ints, ticks: Floats, jumps: Bools) -> Floats:
    """Where exercise ends on each line, which is before node `first`: [line, 1, loan].

    Where the gap `jumps` there, its heights say nothing, and the edge is put halfway.
    """
    padded = np.pad(ticks, 1, mode="reflect", reflect_type="odd")
    left, right = padded[first], padded[first + 1]
    tried = _parabola(heights, first, ticks, right + (left - right) * _TRIES[:, None])
    has_crossed = (tried * tried[:, :1] < 0) & ~jumps
    at = np.maximum(has_crossed.argmax(axis=1, keepdims=True), 1)
    before, after = (np.abs(np.take_along_axis(tried, each, 1)) for each in (at - 1, at))
    share = (at - after / np.maximum(before + after, 1e-300)) * _TRIES[1]
    unfound = np.where((first == 0) | ((tried[:, :1] > 0) & ~jumps), 1.0, 0.5)
    return np.asarray(
        right + (left - right) * np.where(has_crossed.any(1, keepdims=True), share, unfound)
    )
