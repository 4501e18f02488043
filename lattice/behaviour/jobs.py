"""The jobs that `lattice.tasks.run` gives out where borrowers follow a model.

Whole loans without an option still come on an ordinary lattice.
"""

from collections.abc import Sequence

import numpy as np

from lattice.behaviour.borrowers import WatchedLattice
from lattice.behaviour.floating import FloatingPools
from lattice.behaviour.pools import PooledCohort
from lattice.discretized_cohort import SharedLattice
from lattice.life import measure_life
from lattice.slopes import lag_slopes, measure_slopes
from loanbook.behaviour.covariates import period_months
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from loanbook.foreclosures import pool_life
from loanbook.projection import project
from loanbook.speeds import yearly_speed
from termstructure.arrays import Floats
from termstructure.shifts import Shift


class BehaviouralLattice(WatchedLattice):
    """A lattice on which borrowers follow a model and nothing else."""

    def pooled(self, cohort: Cohort, is_swept: bool = False) -> PooledCohort:
        """Return a cohort as pools of borrowers on this lattice."""
        return (FloatingPools if cohort.is_floating else PooledCohort)(self, cohort, is_swept)

    def value(self, cohort: Cohort) -> Floats:
        """Return rows of value if nobody prepays, value and accrued interest, per unit."""
        return self.pooled(cohort).run().values()

    def with_defaults(self, cohort: Cohort, counts_losses: bool) -> Floats:
        """Return the rows of `value` for loans that may default, and if asked the expected loss."""
        pooled = self.pooled(cohort)
        values = pooled.run().values()
        return np.vstack([values, pooled.expected_loss() if counts_losses else 0 * values[0]])


def measure_classes(count: int, lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Return the rows of `SharedLattice.value`, and then the value of each of so many classes."""
    if not isinstance(lattice, BehaviouralLattice):
        return lattice.value(cohort)[[0, 1, 2, *[1] * count]]
    results = lattice.pooled(cohort).run()
    return np.vstack([results.values(), results.classes])


def measure_pool_slopes(
    curve_shifts: Sequence[Shift],
    vol_shifts: Sequence[Shift],
    lattice: SharedLattice,
    cohort: Cohort,
) -> Floats:
    """Return the rows of `measure_slopes`, and then those of `FirstOrderSensitivities.speeds`."""
    if not isinstance(lattice, BehaviouralLattice):
        rows = measure_slopes(curve_shifts, vol_shifts, lattice, cohort)
        return np.vstack([rows, np.zeros((2, len(cohort)))])
    pooled, directions = lattice.pooled(cohort, is_swept=True), len(curve_shifts) + len(vol_shifts)
    times = pooled.placed.placement.times
    lags, middles = (
        lag_slopes(cohort, times, curve_shifts, len(vol_shifts)),
        (times[1:] + times[:-1]) / 2,
    )
    for at, shift in enumerate(curve_shifts if cohort.delay else ()):
        # The sweep counts the delay at each node's own rate, and so its mean must come out.
        rise = (times[1:] * shift(times[1:]) - middles * shift(middles)) / (times[1:] - middles)
        lags[1:, at] += cohort.delay * rise
    results = pooled.run(
        pooled.adjoint(curve_shifts, vol_shifts, lags) if pooled.has_adjoint else None
    )
    slopes = np.full((directions + 3, len(cohort)), np.nan)
    slopes[: len(results.slopes)] = results.slopes
    is_known = np.full(len(cohort), pooled.has_adjoint)
    free = _scheduled_slopes(lattice, cohort, curve_shifts)
    return np.vstack([results.values(), is_known, free, slopes])


def _scheduled_slopes(
    lattice: BehaviouralLattice, cohort: Cohort, shifts: Sequence[Shift]
) -> Floats:
    """Return the derivatives in each shift of the holder's value if nobody prepays."""
    times, strip = cohort.times + cohort.delay, lattice.borrowers.strip
    factors = np.reshape([-times * shift(times) for shift in shifts], (len(shifts), len(times)))
    if strip is None:
        return without_option(cohort, lattice.curve, None, list(factors))[2]
    projection = project(cohort, lattice.curve)
    costs = lattice.borrowers.servicing_costs[cohort.rows] * _months(cohort, projection.age) / 12
    parts = {"io": projection.net_interest, "po": projection.scheduled_principal}
    flows = cohort.sign * parts.get(strip, projection.fee - costs)
    flows *= np.exp(-np.outer(times, cohort.terms.spread))
    return np.asarray(factors * lattice.curve.discount(times) @ flows)


def _months(cohort: Cohort, age: Floats) -> Floats:
    """Return each period's months, from the loan's birth to its last payment: [payment, loan]."""
    is_due = np.arange(len(age))[:, None] <= cohort.terms.payments
    return np.asarray(np.clip(period_months(cohort)[:, None], 0.0, np.maximum(age, 0.0)) * is_due)


def measure_pool_life(lattice: SharedLattice, cohort: Cohort) -> Floats:
    """Return the rows of `measure_life`, and the expected speeds over a year and over the life."""
    if not isinstance(lattice, BehaviouralLattice):
        return np.vstack([measure_life(lattice, cohort), np.zeros((2, len(cohort)))])
    contract, unprepaid = project(cohort.performing, lattice.curve), project(cohort, lattice.curve)
    left, lasting = lattice.pooled(cohort).survival()
    left = left.clip(0.0, 1.0)
    balance, months = contract.balance, _months(cohort, contract.age)
    terms = unprepaid.defaulted.terms if unprepaid.defaulted else None
    lives = [
        pool_life(cohort.times, contract.scheduled_principal.T, balance.T, survival.T, terms)
        for survival in (unprepaid.survival, lasting)
    ]
    prepaying = left[:-1] * (1 - terms.rate.T[1:] if terms else 1.0) - left[1:]
    exposed = left[:-1] * balance[1:] * (months[1:] > 0)
    amounts = prepaying * balance[1:], exposed, exposed * months[1:]
    spans = np.array([cohort.times[1:] <= 1 + 1e-9, np.ones(cohort.payments)])
    speeds = yearly_speed(*(spans @ amount for amount in amounts))
    return np.vstack([np.add(lives, cohort.delay), prepaying.sum(axis=0), speeds])
