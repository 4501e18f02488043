"""Spreads and rates that give a loan a wanted price, found for a whole cohort at once."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from lattice.discretized_cohort import SharedLattice
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from termstructure.arrays import Floats, Ints

Excess: TypeAlias = Callable[[Floats, Ints], Floats]
"""The price less its target, for trial values and the positions of their loans."""

LIMIT = 0.99
"""Spreads and rates are sought within this size."""

_PLATEAU = 1e-10
"""A loan that is prepaid today has one price over a range of spreads or rates. Aiming this much
lower, per unit of balance, finds the edge of that range."""


def _clean(lattice: SharedLattice, cohort: Cohort, with_option: bool) -> Floats:
    if with_option:
        _, value, accrued = lattice.value(cohort)
    else:
        value, accrued, _ = without_option(cohort, lattice.curve, lattice.speed)
    return np.asarray(cohort.sign * (value - accrued))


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
    lattice: SharedLattice, cohort: Cohort, term: str, prices: Floats, step: float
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
            partial(excess, True), static, cohort.sign * step, bool(cohort.has_wedge.any())
        )
        roots[:, running] = static, adjusted
    return np.array(roots)


def solve_spread(lattice: SharedLattice, cohort: Cohort, prices: Floats) -> Floats:
    """Rows of the zero-volatility spread and the OAS at these clean prices per 100."""
    return _solve_term(lattice, cohort, "spread", np.tile(prices / 100, (2, 1)), -0.015)


def solve_rate(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Rows of the rate at which each loan is worth par without its option, and with it."""
    par = np.ones((2, len(cohort)))
    if cohort.delay and cohort.sign > 0:  # a prepayment that arrives late is worth less than par
        dearest = cohort.take(slice(None), rate=np.full(len(cohort), LIMIT / 2))
        par[1] = np.minimum(1.0, _clean(lattice, dearest, True))
    return _solve_term(lattice, cohort, "rate", par, 0.015)
