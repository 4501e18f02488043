"""Puts a cohort's payments and exercise dates onto a lattice's steps.

A payment between two steps is split between them in proportion to its distance from each, and both
parts are moved along the curve. That keeps its value exactly and its duration to first order, and
both parts go to the bank only if the loan is still there after the earlier step.

An exercise date between two steps moves to the nearer one, where the customer pays the balance and
the interest accrued by then. Lockout and penalty still go by the true date, or by the first of
several.
"""

from typing import NamedTuple

import numpy as np

from loanbook.charges import AGE_TOLERANCE
from loanbook.cohorts import Cohort
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve


class Placement(NamedTuple):
    """One timetable on one grid."""

    # By payment:
    arrival: Ints  # the first step at or after it; step 0 only if it has been made
    early: Floats  # what 1 of it becomes at the step before that
    late: Floats  # and at that step
    lag: Floats  # the discount for the bank's delay, without the spread
    # By step:
    times: Floats
    on_payment: Bools  # whether the last payment made falls on this very step
    paid: Ints  # how many payments have been made
    elapsed: Floats  # the share of the next payment's interest that has accrued
    step_lag: Floats
    is_open: Bools  # whether the timetable allows exercise
    months: Floats  # add the loan's age for its age at that exercise
    after: Ints  # how many payments come before that exercise
    moved: bool  # whether an exercise date had to move


def place(cohort: Cohort, times: Floats, bonds: Floats, curve: Curve) -> Placement:
    """Place a cohort on steps at `times`, to which the curve's discount factors are `bonds`."""
    due, timetable = cohort.times, cohort.timetable
    arrival = np.maximum(np.searchsorted(times, due - TIME_TOLERANCE), 1)
    times, bonds = times[: arrival[-1] + 1], bonds[: arrival[-1] + 1]
    arrival[: timetable.past + 1] = 0
    exact = times[arrival] - due < TIME_TOLERANCE
    share = np.where(exact, 1.0, (due - times[arrival - 1]) / np.diff(times)[arrival - 1])
    discount = curve.discount(due)
    paid = np.searchsorted(arrival[1:], np.arange(len(times)), side="right")

    begins, ends = due[paid], np.append(due, np.inf)[paid + 1]
    elapsed = np.clip((times - begins) / np.maximum(ends - begins, TIME_TOLERANCE), 0.0, 1.0)
    elapsed = np.where(
        paid == timetable.past, timetable.accrued + (1 - timetable.accrued) * elapsed, elapsed
    )

    is_open, moments, after = np.ones(len(times), np.bool_), times.copy(), paid.copy()
    if timetable.exercise_times is not None:
        listed = timetable.exercise_times[timetable.exercise_times < due[-1] - TIME_TOLERANCE]
        steps = np.rint(np.interp(listed, times, np.arange(len(times)))).astype(np.int64)
        made = np.searchsorted(due[1:], listed + TIME_TOLERANCE)
        is_later = (listed > TIME_TOLERANCE) | (made > timetable.past)
        steps = np.maximum(steps, is_later)  # no later date moves to today
        steps, first = np.unique(steps, return_index=True)
        is_open[:] = False
        is_open[steps], moments[steps], after[steps] = True, listed[first], made[first]

    return Placement(
        arrival=arrival,
        early=(1 - share) * discount / bonds[arrival - 1],
        late=share * discount / bonds[arrival],
        lag=curve.discount(due + cohort.delay) / discount if cohort.delay else np.ones(len(due)),
        times=times,
        on_payment=(paid > 0) & (np.abs(times - begins) < TIME_TOLERANCE),
        paid=paid,
        elapsed=elapsed,
        step_lag=curve.discount(times + cohort.delay) / bonds
        if cohort.delay
        else np.ones(len(times)),
        is_open=is_open,
        months=timetable.months + 12 * moments + AGE_TOLERANCE,
        after=after,
        moved=bool(np.abs(moments - times).max() > 1e-4),
    )
