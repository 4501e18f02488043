"""Corrects a step's values where a kink falls between two nodes.

Exercise takes `max(G, 0)` from the value, where the gain G is smooth. The step before sums that
against smooth weights φ, as the trapezoid rule would, and so misses the integral by an amount that
depends on where the root t of G lies between its nodes. With G and φ as cubics through the four
nearest nodes, in spacings from the node below the root, the Euler–Maclaurin formula gives the miss:

    ± Σ gₐ·φᵦ·(Bₙ − tⁿ) / n,    n = a + b + 1,

with Bernoulli's numbers Bₙ and the sign of G′. That is linear in φ, so it can be added to the four
nodes as masses. The transpose of the same masses tells how the value moves with G, which covers
the jump in the bank's value at the boundary as well.

A customer who may also leave between the steps gains about a quarter of a step's carry on leaving
(the variance of a random walk's overshoot is 1/4). To first order that is one more mass at the
root, in proportion to |G′| and the steps' variance.
"""

from typing import NamedTuple

from lattice.transition import add
from numerics.lanes import Lanes, Table, any_lane, load, maximum, minimum, splat, where
from numerics.simd import inlined

BEFORE, AFTER = 0.064, 0.081
"""The mass for leaving between steps, per unit of |G′| and of the variance of the step before and
of the step after. Theory gives 1/8 together, to first order; these fit refined lattices."""

WAITING = 1.45
"""How much of |G′| it takes away if waiting for the step lowers the cost of leaving by 1."""

TOUCHING = 1.41
"""Where the cost of leaving has a kink of its own, the customer leaves on touching it. This is the
mass there, per unit of the gain. Alone it would be −√(2π)/ζ(1/2) = 1.72."""

TOUCHING_MAKE_WHOLE = 1.14
"""The same under make-whole, where whoever leaves at the kink would also leave beyond it."""


class Cubic(NamedTuple):
    """The coefficients of 1, t, t² and t³, or the moments that multiply them."""

    constant: Lanes
    linear: Lanes
    square: Lanes
    cube: Lanes


class Cells(NamedTuple):
    """At most one root for each lane."""

    below: Lanes  # the node under it, or −1
    first: int  # the lowest and the highest of those
    last: int


class Kink(NamedTuple):
    """The roots of `rows − level`. If `is_tested`, they count where `least < test ≤ most`."""

    rows: Table
    level: Lanes
    is_tested: bool
    test: Table
    least: Lanes
    most: Lanes
    touching: Lanes  # the mass at a root, per unit of `test − least`, that leaves the value


class Anytime(NamedTuple):
    """What leaving between steps is worth, before this step and after it."""

    before: float
    after: float
    saved_before: Lanes  # by waiting until the end of that interval, times `WAITING`
    saved_after: Lanes


class Root(NamedTuple):
    """Where a cubic is zero within its cell."""

    at: Lanes
    slope: Lanes
    sign: Lanes  # of the slope


@inlined
def correct_kinks(
    kink: Kink, anytime: Anytime, first: int, end: int, size: float, values: Table
) -> None:
    """Add the masses for a term `size · max(rows − level, 0)` of rows `first` to `end − 1`."""
    j = first + 1
    while j < end - 2:
        cells, j = _next_cells(kink, j, end - 2)
        if cells.first < 0:
            return
        gain = cubic_through(kink.rows, kink.level, cells)
        root = _root(gain)
        point = size * _anytime_mass(anytime, root)[0]
        if kink.is_tested:
            cells, test = _tested(kink, cells, root)
            if not any_lane(cells.below >= 0):
                continue
            point -= kink.touching * (cubic_value(test, root.at) - kink.least)
        _add_masses(values, cells, _moments(gain, root, size, point, splat(0.0)), 1.0)


@inlined
def transpose_kinks(
    kink: Kink,
    anytime: Anytime,
    first: int,
    end: int,
    prices: Table,
    targets: tuple[Table, Table],
    sizes: tuple[float, float],
) -> tuple[Lanes, Lanes]:
    """Add the derivative in `kink.rows` of the masses, valued at state `prices`, to two tables.

    Each table gets it times its size, and the masses are those for a size of 1. The derivative of
    the mass for touching in `kink.test` goes to the first table, with its sign reversed. Return the
    derivatives in the two savings of `anytime`, likewise.
    """
    j, by_before, by_after = first + 1, splat(0.0), splat(0.0)
    while j < end - 2:
        cells, j = _next_cells(kink, j, end - 2)
        if cells.first < 0:
            break
        gain, price = (
            cubic_through(kink.rows, kink.level, cells),
            cubic_through(prices, splat(0.0), cells),
        )
        root = _root(gain)
        here, rise = cubic_value(price, root.at), cubic_slope(price, root.at)
        mass, before, after = _anytime_mass(anytime, root)
        by_before += where(cells.below >= 0, before * here, 0.0)
        by_after += where(cells.below >= 0, after * here, 0.0)
        by_slope = (before + after) * root.sign * here
        by_root = mass * rise + by_slope * (2 * gain.square + 6 * gain.cube * root.at)
        if kink.is_tested:
            cells, test = _tested(kink, cells, root)
            if not any_lane(cells.below >= 0):
                continue
            height = cubic_value(test, root.at) - kink.least
            by_root -= kink.touching * (height * rise + cubic_slope(test, root.at) * here)
            touched = _moments(price, root, 0.0, kink.touching * here, splat(0.0))
            _add_masses(targets[0], cells, touched, 1.0)
        moments = _moments(price, root, 1.0, -by_root / root.slope, by_slope)
        for at in range(2):
            if sizes[at]:
                _add_masses(targets[at], cells, moments, sizes[at])
    return by_before, by_after


@inlined
def follow_kinks(
    kink: Kink,
    anytime: Anytime,
    window: tuple[int, int],
    changes: Table,
    saved: tuple[Lanes, Lanes],
    values: Table,
) -> None:
    """Take from `values` the masses' derivative along `changes` to an untested kink's rows.

    `saved` holds the changes to the two savings of `anytime`.
    """
    j, end = window[0] + 1, window[1]
    while j < end - 2:
        cells, j = _next_cells(kink, j, end - 2)
        if cells.first < 0:
            return
        gain = cubic_through(kink.rows, kink.level, cells)
        change, root = cubic_through(changes, splat(0.0), cells), _root(gain)
        shift = -cubic_value(change, root.at) / root.slope
        bend = (2 * gain.square + 6 * gain.cube * root.at) * shift
        steepening = root.sign * (cubic_slope(change, root.at) + bend)
        mass, before, after = _anytime_mass(anytime, root)
        point = before * (steepening - saved[0]) + after * (steepening - saved[1])
        _add_masses(values, cells, _moments(change, root, 1.0, point, mass * shift), -1.0)


@inlined
def _next_cells(kink: Kink, j: int, end: int) -> tuple[Cells, int]:
    """Scan the cells from j up until a lane has a second root. Return where to go on, too."""
    below, first, last = splat(-1.0), -1, -1
    while j < end:
        has_root = (load(kink.rows, j) > kink.level) ^ (load(kink.rows, j + 1) > kink.level)
        if any_lane(has_root):
            if any_lane(has_root & (below >= 0)):
                break
            below, first, last = where(has_root, j, below), j if first < 0 else first, j
        j += 1
    return Cells(below, first, last), j


@inlined
def cubic_through(rows: Table, level: Lanes, cells: Cells) -> Cubic:
    """Return the cubic through `rows − level` at the four nodes around each lane's cell."""
    j = cells.first
    under, low, high, over = load(rows, j - 1), load(rows, j), load(rows, j + 1), load(rows, j + 2)
    for j in range(cells.first + 1, cells.last + 1):
        is_here = cells.below == j
        under, low = where(is_here, load(rows, j - 1), under), where(is_here, load(rows, j), low)
        high = where(is_here, load(rows, j + 1), high)
        over = where(is_here, load(rows, j + 2), over)
    square = (under + high) * 0.5 - low
    cube = (over - under) * (1 / 6) + (low - high) * 0.5
    return Cubic(low - level, high - low - square - cube, square, cube)


@inlined
def cubic_value(cubic: Cubic, at: Lanes) -> Lanes:
    """Return a cubic's value."""
    value: Lanes = cubic.constant + at * (cubic.linear + at * (cubic.square + at * cubic.cube))
    return value


@inlined
def cubic_slope(cubic: Cubic, at: Lanes) -> Lanes:
    """Return a cubic's slope."""
    slope: Lanes = cubic.linear + at * (2 * cubic.square + at * 3 * cubic.cube)
    return slope


@inlined
def _root(gain: Cubic) -> Root:
    """Take two Newton steps from the chord's root. The slope is kept away from zero."""
    chord = gain.linear + gain.square + gain.cube
    sign = where(chord > 0, 1.0, -1.0)
    least = maximum(0.1 * sign * chord, 1e-300)
    at = -gain.constant / (sign * least) * 0.1
    for _ in range(2):
        step = cubic_value(gain, at) / (sign * maximum(sign * cubic_slope(gain, at), least))
        at = minimum(maximum(at - step, 0.0), 1.0)
    return Root(at, sign * maximum(sign * cubic_slope(gain, at), least), sign)


@inlined
def _tested(kink: Kink, cells: Cells, root: Root) -> tuple[Cells, Cubic]:
    """Drop the roots that fail the kink's test, and return the tested cubic."""
    test = cubic_through(kink.test, splat(0.0), cells)
    value = cubic_value(test, root.at)
    below = where((value > kink.least) & (value <= kink.most), cells.below, -1.0)
    return Cells(below, cells.first, cells.last), test


@inlined
def _anytime_mass(anytime: Anytime, root: Root) -> tuple[Lanes, Lanes, Lanes]:
    """Return the mass for leaving between steps, and the two parts of its derivative in |G′|."""
    steepness = root.sign * root.slope
    before = where(steepness > anytime.saved_before, anytime.before, 0.0)
    after = where(steepness > anytime.saved_after, anytime.after, 0.0)
    mass = before * (steepness - anytime.saved_before) + after * (steepness - anytime.saved_after)
    return mass, before, after


@inlined
def _moments(cubic: Cubic, root: Root, size: float, point: Lanes, dipole: Lanes) -> Cubic:
    """Return the moments of Euler–Maclaurin's miss times `size`, and of two terms at the root."""
    t, side = root.at, size * root.sign
    t2 = t * t
    t3, t4 = t2 * t, t2 * t2
    b1, b2, b3, b4 = 0.5 - t, 1 / 12 - t2 * 0.5, t3 * (-1 / 3), -1 / 120 - t4 * 0.25
    b5, b6, b7 = t4 * t * -0.2, 1 / 252 - t3 * t3 * (1 / 6), t4 * t3 * (-1 / 7)
    g0, g1, g2, g3 = cubic
    return Cubic(
        side * (g0 * b1 + g1 * b2 + g2 * b3 + g3 * b4) + point,
        side * (g0 * b2 + g1 * b3 + g2 * b4 + g3 * b5) + point * t + dipole,
        side * (g0 * b3 + g1 * b4 + g2 * b5 + g3 * b6) + point * t2 + dipole * 2 * t,
        side * (g0 * b4 + g1 * b5 + g2 * b6 + g3 * b7) + point * t3 + dipole * 3 * t2,
    )


@inlined
def _add_masses(rows: Table, cells: Cells, moments: Cubic, size: float) -> None:
    """Add the four masses that have these moments to the nodes around each lane's cell."""
    square = (moments.square - moments.linear) * (size / 2)
    over = (moments.cube - moments.linear) * (size / 6)
    under, high = square - over, size * moments.linear + square - 3 * over
    low = size * moments.constant - under - high - over
    for j in range(cells.first, cells.last + 1):
        is_here = cells.below == j
        add(rows, j - 1, where(is_here, under, 0.0))
        add(rows, j, where(is_here, low, 0.0))
        add(rows, j + 1, where(is_here, high, 0.0))
        add(rows, j + 2, where(is_here, over, 0.0))
