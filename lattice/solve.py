"""Spreads and rates that give a loan a wanted price, found for a whole cohort at once."""

from collections.abc import Callable

import numpy as np

from lattice.ensemble import Ensemble
from loanbook.amortise import value_without_option
from loanbook.cohorts import Cohort
from termstructure.arrays import Floats, Ints

LIMIT = 0.99
"""Spreads and rates are sought within this size."""

_PLATEAU = 1e-10
"""A loan that is prepaid today has one price over a range of spreads or rates. Aiming this much
lower, per unit of balance, finds the edge of that range."""


def _clean(ensemble: Ensemble, cohort: Cohort, with_option: bool) -> Floats:
    if with_option:
        _, value, accrued = ensemble.value(cohort)
    else:
        value, accrued = value_without_option(cohort, ensemble.curve, ensemble.speed)
    return np.asarray(cohort.sign * (value - accrued))


def _solve(excess: Callable[[Floats, Ints], Floats], guess: Floats, step: float) -> Floats:
    """Each loan's root of `excess`, searched outward from `guess`; NaN where there is none."""
    from scipy.optimize.elementwise import bracket_root, find_root  # slow to import

    def signed(trial: Floats, positions: Floats) -> Floats:
        return excess(trial.ravel(), positions.ravel().astype(np.int64)).reshape(trial.shape)

    loans = (np.arange(len(guess)),)
    start = np.clip(np.nan_to_num(guess), -0.9, 0.9)
    low, high = np.minimum(start, start + step), np.maximum(start, start + step)
    bracket = bracket_root(
        lambda z, at: signed(LIMIT * np.tanh(z), at),
        np.arctanh(low),
        np.arctanh(high),
        args=loans,
        maxiter=10,
    )
    ends = tuple(LIMIT * np.tanh(end) for end in bracket.bracket)
    root = find_root(signed, ends, args=loans, tolerances={"xatol": 1e-10, "fatol": 1e-12})
    return np.where(root.success, root.x, np.nan)


def _solve_term(
    ensemble: Ensemble, cohort: Cohort, term: str, price: Floats, step: float
) -> Floats:
    """Rows of the term's value that gives `price` without the option, and with it.

    The option moves a loan's solution in the direction of `step`, and a deposit's the other way.
    """
    roots, guess = [], np.full(len(cohort), 0.02)
    for with_option in (False, True):
        target = price - cohort.sign * _PLATEAU * with_option

        def excess(
            trial: Floats, at: Ints, option: bool = with_option, aim: Floats = target
        ) -> Floats:
            return _clean(ensemble, cohort.take(at, **{term: trial}), option) - aim[at]

        guess = _solve(excess, guess - cohort.sign * step * 1e-3, cohort.sign * step)
        roots.append(guess)
    return np.array(roots)


def solve_spread(ensemble: Ensemble, cohort: Cohort, prices: Floats) -> Floats:
    """Rows of the zero-volatility spread and the OAS at these clean prices per 100."""
    return _solve_term(ensemble, cohort, "spread", prices / 100, -0.015)


def solve_rate(ensemble: Ensemble, cohort: Cohort) -> Floats:
    """Rows of the rate at which each loan is worth par without its option, and with it."""
    return _solve_term(ensemble, cohort, "rate", np.ones(len(cohort)), 0.015)
