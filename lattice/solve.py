"""Spreads and rates that give a loan a wanted price, found for a whole cohort at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lattice.ensemble import Ensemble
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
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
        value, accrued, _ = without_option(cohort, ensemble.curve, ensemble.speed)
    return np.asarray(cohort.sign * (value - accrued))


def _solve(excess: Callable[[Floats, Ints], Floats], guess: Floats, step: float) -> Floats:
    """Each loan's root of `excess`, searched outward from `guess`; NaN where there is none."""
    from scipy.optimize import elementwise  # slow to import

    def unbounded(trial: Floats, positions: Floats) -> Floats:
        """The search runs over all numbers, which tanh squeezes into the limits."""
        at = positions.ravel().astype(np.int64)
        return excess(LIMIT * np.tanh(trial.ravel()), at).reshape(trial.shape)

    solvers: Any = elementwise  # its type stubs do not allow for `args`
    loans, start = (np.arange(len(guess)),), np.arctanh(np.nan_to_num(guess) / LIMIT * 0.9999)
    low, high = np.sort([start - step / 100, start + step], axis=0)
    ends = solvers.bracket_root(unbounded, low, high, args=loans, maxiter=8).bracket
    root = solvers.find_root(
        unbounded, ends, args=loans, tolerances={"xatol": 1e-10, "fatol": 1e-12}
    )
    return np.where(root.success, LIMIT * np.tanh(root.x), np.nan)


def _solve_term(
    ensemble: Ensemble, cohort: Cohort, term: str, price: Floats, step: float
) -> Floats:
    """Rows of the term's value that gives `price` without the option, and with it.

    The option moves a loan's solution in the direction of `step`, and a deposit's the other way.
    """

    def excess(with_option: bool, trial: Floats, at: Ints) -> Floats:
        target = price[at] - cohort.sign * _PLATEAU * with_option
        return _clean(ensemble, cohort.take(at, **{term: trial}), with_option) - target

    static = _solve(partial(excess, False), np.zeros(len(cohort)), 0.06)
    return np.array([static, _solve(partial(excess, True), static, cohort.sign * step)])


def solve_spread(ensemble: Ensemble, cohort: Cohort, prices: Floats) -> Floats:
    """Rows of the zero-volatility spread and the OAS at these clean prices per 100."""
    return _solve_term(ensemble, cohort, "spread", prices / 100, -0.015)


def solve_rate(ensemble: Ensemble, cohort: Cohort) -> Floats:
    """Rows of the rate at which each loan is worth par without its option, and with it."""
    return _solve_term(ensemble, cohort, "rate", np.ones(len(cohort)), 0.015)
