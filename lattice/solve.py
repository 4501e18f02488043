"""Spreads and rates that give a loan a wanted price, found for a whole cohort at once."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from lattice.discretized_cohort import (
    SharedLattice,
    needs_lattice,
    pays_formula_at_nodes,
    without_exercise,
)
from lattice.time_grid import Layout
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from termstructure.arrays import Bools, Floats, Ints
from termstructure.errors import InputError

Excess: TypeAlias = Callable[[Floats, Ints], Floats]
"""The price less its target, for trial values and the positions of their loans."""

LIMIT = 0.99
"""Spreads and rates are sought within this size."""

_PLATEAU = 1e-10
"""A loan that is prepaid today has one price over a range of spreads or rates. Aiming this much
lower, per unit of balance, finds the edge of that range."""

_ROUGH = Layout(1, is_rough=True)
_SECANT_STEPS = 7
_ROUGH_TOLERANCE, _TOLERANCE = 3e-6, 1e-11
"""A secant's error is about the product of its last two moves, times convexity over duration."""


def _clean(lattice: SharedLattice, cohort: Cohort, with_option: bool) -> Floats:
    if with_option or cohort.is_floating or pays_formula_at_nodes(cohort, lattice.speed):
        _, value, accrued = lattice.value(cohort if with_option else without_exercise(cohort))
    else:
        value, accrued, _ = without_option(cohort, lattice.curve, lattice.speed)
    return np.asarray(cohort.sign * (value - accrued) + (1 - cohort.timetable.periods.drawn))


def _evaluate(excess: Excess, trial: Floats, loans: Floats) -> Floats:
    """The search runs over all numbers, which tanh squeezes into the limits."""
    at = np.broadcast_to(loans, trial.shape).ravel().astype(np.int64)
    return excess(LIMIT * np.tanh(trial.ravel()), at).reshape(trial.shape)


def _solve(excess: Excess, guess: Floats, step: float, may_hump: bool = False) -> Floats:
    """Each loan's root of `excess`, searched outward from `guess`; NaN where there is none."""
    from scipy.optimize import elementwise  # slow to import

    solvers: Any = elementwise  # its type stubs do not allow for `args`
    function, loans = partial(_evaluate, excess), np.arange(len(guess), dtype=np.float64)
    start = np.arctanh(np.nan_to_num(guess) / LIMIT * 0.9999)
    low, high = np.sort([start - step / 100, start + step], axis=0)
    found = solvers.bracket_root(function, low, high, args=(loans,), maxiter=8)
    low, high = found.bracket
    if may_hump and (missed := ~found.success).any():
        # With a refinancing cost the price rises above the payoff and falls back to it, and the
        # search can step over that hump. Walk up to it in small steps.
        trials = start[missed, None] + step / 30 * np.arange(-1, 159)
        signs = np.sign(function(trials, loans[missed, None]))
        crossing = np.argmax(signs[:, 1:] != signs[:, :-1], axis=1)[:, None] + [0, 1]
        low[missed], high[missed] = np.sort(np.take_along_axis(trials, crossing, axis=1)).T
    tolerances = {"xatol": 1e-10, "fatol": 1e-12}
    root = solvers.find_root(function, (low, high), args=(loans,), tolerances=tolerances)
    return np.where(root.success, LIMIT * np.tanh(root.x), np.nan)


def _solve_term(
    lattice: SharedLattice,
    cohort: Cohort,
    term: str,
    prices: Floats,
    step: float,
    from_static: bool = True,
) -> Floats:
    """Rows of the term's values that give the two rows of `prices`: without the option and with it.

    The option moves a loan's solution in the direction of `step`, and a deposit's the other way.
    """
    roots = np.tile(getattr(cohort.terms, term), (2, 1))
    running = np.flatnonzero(cohort.times[cohort.terms.payments.astype(np.int64)] > 0)
    if len(running) < len(cohort):
        lattice.notes.add(
            f"No {term} changes the price of a loan that is due today; it keeps its own."
        )

    def excess(with_option: bool, trial: Floats, at: Ints) -> Floats:
        target = prices[int(with_option), running[at]] - cohort.sign * _PLATEAU * with_option
        trying = cohort.take(running[at], **{term: trial})
        return np.asarray(_clean(lattice, trying, with_option) - target)

    if len(running):
        static = _solve(partial(excess, False), np.zeros(len(running)), 0.06)
        adjusted = _solve(
            partial(excess, True),
            static * from_static,
            cohort.sign * step,
            bool(cohort.has_wedge.any()),
        )
        roots[:, running] = static, adjusted
    return np.array(roots)


def solve_spread(lattice: SharedLattice, cohort: Cohort, prices: Floats) -> Floats:
    """Return rows of the zero-volatility spread and the OAS at these clean prices per 100.

    The first row only explains why the second is NaN, and is rough elsewhere. Secant steps on a
    lattice of yearly steps find each OAS roughly, and about three on the lattice itself finish it.
    Where the price is flat or uneven they fail, and a slower search brackets the root.
    """
    targets = prices / 100
    static, slope = _estimate_spread(lattice, cohort, targets)
    spread = static
    if needs_lattice(cohort, lattice.speed) and not lattice.layout.steps_per_year:
        with suppress(InputError):  # a model may have no lattice with steps so long
            rough = _rough(lattice)
            spread, slope, _ = _secant(rough, cohort, targets, spread, slope, _ROUGH_TOLERANCE)
    spread, _, is_found = _secant(lattice, cohort, targets, spread, slope, _TOLERANCE)
    roots = np.array([static, spread])
    if len(rest := np.flatnonzero(~is_found)):
        both = np.tile(targets[rest], (2, 1))
        roots[:, rest] = _solve_term(lattice, cohort.take(rest), "spread", both, -0.015)
    return roots


def solve_pool_spread(lattice: SharedLattice, cohort: Cohort, prices: Floats) -> Floats:
    """Return the OAS at these clean prices per 100, twice, where nobody exercises rationally."""
    targets = prices / 100
    _, slope = _estimate_spread(lattice, cohort, targets)
    spread, _, is_found = _secant(lattice, cohort, targets, cohort.terms.spread, slope, _TOLERANCE)
    if len(rest := np.flatnonzero(~is_found)):
        both = np.tile(targets[rest], (2, 1))
        spread[rest] = _solve_term(lattice, cohort.take(rest), "spread", both, -0.015, False)[1]
    return np.array([spread, spread])


def _rough(lattice: SharedLattice) -> SharedLattice:
    """Return a lattice of the same kind with yearly steps, whose notes nobody reads."""
    rough = copy.copy(lattice)
    vars(rough).pop("fitted", None)
    rough.layout, rough.horizon, rough.notes = _ROUGH, lattice.horizon + 1, set()
    return rough


def _estimate_spread(
    lattice: SharedLattice, cohort: Cohort, targets: Floats
) -> tuple[Floats, Floats]:
    """Return about the spread that gives each price without the option, and the price's slope."""
    years = np.maximum(cohort.times[cohort.terms.payments.astype(np.int64)] / 2, 0.01)
    guess = (cohort.terms.rate + lattice.curve.log_discount(years) / years).clip(-0.5, 0.5)
    trying = cohort.take(slice(None), spread=guess)
    value, accrued, (timed,) = without_option(trying, lattice.curve, lattice.speed, [cohort.times])
    with np.errstate(all="ignore"):
        duration = np.fmax(timed / value, 1e-3)
        move = np.log(value / (cohort.sign * targets + accrued)) / duration
    if not cohort.timetable.periods.drawn:  # the value is near 0, and says nothing of its slope
        return guess, -years
    return (guess + np.nan_to_num(move)).clip(-0.5, 0.5), -duration * targets


def _secant(
    lattice: SharedLattice,
    cohort: Cohort,
    targets: Floats,
    spread: Floats,
    slope: Floats,
    tolerance: float,
) -> tuple[Floats, Floats, Bools]:
    """Improve the spreads and the prices' slopes in them, and say which loans have converged."""
    spread, slope, is_found = spread.copy(), slope.copy(), np.zeros(len(cohort), np.bool_)
    last_move, last_excess = np.full((2, len(cohort)), np.nan)
    at = np.arange(len(cohort))
    for _ in range(_SECANT_STEPS):
        # Loans that end together and are about as keen to prepay should share a block.
        at = at[np.argsort(cohort.terms.rate[at] - spread[at] - cohort.terms.payments[at])]
        excess = _clean(lattice, cohort.take(at, spread=spread[at]), True) - targets[at]
        with np.errstate(all="ignore"):
            secant = (excess - last_excess[at]) / last_move[at]
        is_falling = secant < -1e-4
        slope[at] = np.where(is_falling, secant, slope[at])
        move = np.nan_to_num(-excess / slope[at]).clip(-0.02, 0.02)
        # A loan that is prepaid today meets its target exactly, over a whole range of spreads.
        is_found[at] = is_falling & (np.abs(move * last_move[at]) < tolerance)
        is_found[at] &= (np.abs(excess) > 1e-15) | (np.abs(last_move[at]) < 1e-7)
        is_stuck = ~is_falling & np.isfinite(last_move[at])
        last_move[at], last_excess[at] = move, excess
        spread[at] += move
        if not len(at := at[~is_found[at] & ~is_stuck]):
            break
    return spread, slope, is_found


def solve_rate(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Rows of the rate at which each loan is worth par without its option, and with it."""
    par = np.ones((2, len(cohort)))
    if cohort.delay and cohort.sign > 0:  # a prepayment that arrives late is worth less than par
        dearest = cohort.take(slice(None), rate=np.full(len(cohort), LIMIT / 2))
        par[1] = np.minimum(1.0, _clean(lattice, dearest, True))
    return _solve_term(lattice, cohort, "rate", par, 0.015)
