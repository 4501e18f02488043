"""What the indices of floating-rate loans have fixed at, on a path or on a single curve.

An aged loan's past resets see the index of the curve on which it is valued. So a curve has a value
for the loan as if rates had always stood where they now stand. Along a path the loan pays what its
own fixings set, and its value gains the difference between the two coupons up to the next reset.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from loanbook.cohorts import Cohort
from loanbook.projection import project
from loanbook.rate_terms import MarketRate
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Floats

IndexHistory: TypeAlias = Callable[[MarketRate, Floats], Floats]
"""Gives an index at some moments in years from today: [path, moment]."""


def log_discounts(curves: Sequence[Curve], years: Floats) -> Floats:
    """Return the log discount factors on each curve: [curve, tenor]."""
    return np.array([curve.log_discount(years) for curve in curves])


def always(curves: Sequence[Curve]) -> IndexHistory:
    """Return a path for each curve, on which that curve has always held."""
    logs = partial(log_discounts, curves)
    return lambda index, moments: index.forward(logs, np.zeros(1)) + 0 * moments


def on_paths(cohort: Cohort, history: IndexHistory, horizon: float) -> Cohort:
    """Return a floating-rate cohort once for each path, as far as a horizon in years needs it."""
    assert cohort.changes is not None
    assert cohort.changes.index is not None
    times = cohort.timetable.periods.times
    moments = times[cohort.changes.resets]
    moments = moments[moments <= horizon + TIME_TOLERANCE]
    fixings = history(cohort.changes.index, np.append(0.0, moments))[:, 1:]
    return cohort.on_paths(fixings.T, int(times.searchsorted(horizon + TIME_TOLERANCE)) + 1)


def coupon_gains(cohort: Cohort, history: IndexHistory, curve: Curve, times: Floats) -> Floats:
    """Return what a path's own coupon adds to the value per unit of balance: [step, path, loan]."""
    assert cohort.changes is not None
    assert cohort.changes.index is not None
    due, resets = cohort.times, np.append(cohort.changes.resets, cohort.payments)
    spots, forward = history(cohort.changes.index, times), project(cohort, curve)
    own = project(on_paths(cohort, history, times[-1]), curve, payments=0)
    worth = np.exp(curve.log_discount(due)[:, None] - due[:, None] * cohort.terms.spread)
    gains = np.zeros((len(times), len(spots), len(cohort)))
    for step, time in enumerate(times):
        aged = cohort.timetable.aged(time)
        if not resets[0] <= aged.past < cohort.payments:
            continue
        rows = slice(aged.past + 1, resets[resets > aged.past].min() + 1)
        interest = (forward.accrual_notional * worth)[rows]
        years = interest.sum(axis=0) - aged.accrued * interest[0]
        years /= np.exp(curve.log_discount(time) - time * cohort.terms.spread)
        steady = on_paths(cohort, lambda _, moments: spots[:, [step]] + 0 * moments, time)  # noqa: B023
        period = np.array([aged.past + 1])
        gap = own.rate(period) - project(steady, curve, payments=0).rate(period)
        gains[step] = gap.reshape(len(spots), -1) * years / forward.balance[aged.past].clip(1e-100)
    return gains
