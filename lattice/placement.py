"""Puts a cohort's payments and exercise dates onto a lattice's steps.

A payment between two steps is split between them in proportion to its distance from each, and both
parts are moved along the curve. That keeps its value exactly and its duration to first order, and
both parts go to the bank only if the loan is still there after the earlier step.

The default lattice has a step on each exercise date. On a plain one, a date between two steps moves
to the nearer, where the customer pays the balance and the interest accrued by then. Lockout and
penalty still go by the true date, or by the first of several.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lattice.forward_induction import FittedTree
from lattice.kinks import AFTER, BEFORE
from lattice.time_grid import DENSE_AFTER, is_dense, nearest_steps
from lattice.tree import BRANCHES
from loanbook.charges import AGE_TOLERANCE
from loanbook.cohorts import Cohort
from loanbook.exercise import PAYMENT_DATES
from loanbook.timetable import TIME_TOLERANCE
from numerics.simd import formula
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

WHOLE_STEPS = 3
"""No node is skipped on this many first steps, from which Sherris reads his greeks."""

MOVED_NOTE = "Exercise dates between the lattice's steps use the nearest step."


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
    may_skip: Bools  # whether whoever exercises at a node does so at all lower ones
    may_skip_later: Bools  # the same, once a market formula has ended
    months: Floats  # add the loan's age for its age at that exercise
    after: Ints  # how many payments come before that exercise
    anytime: Floats  # [2, step]: the first two fields of an `Anytime`
    is_anytime: bool  # whether any of those is more than zero
    is_smooth: bool  # whether kinks are corrected, as on the default lattice
    delay: float
    moved: bool  # whether an exercise date had to move


def place(cohort: Cohort, fitted: FittedTree, curve: Curve) -> Placement:
    """Place a cohort on a lattice's steps."""
    due, timetable, times = cohort.times, cohort.timetable, fitted.tree.times
    arrival = np.maximum(times.searchsorted(due - TIME_TOLERANCE), 1)
    count = arrival[-1] + 1
    times, bonds = times[:count], fitted.bonds[:count]
    arrival[: timetable.past + 1] = 0
    gap = times[arrival] - due
    if (gap < TIME_TOLERANCE).all():
        discount, early, late = bonds[arrival], np.zeros(len(due)), np.ones(len(due))
    else:
        share = np.where(gap < TIME_TOLERANCE, 1.0, 1 - gap / np.diff(times)[arrival - 1])
        discount = np.where(gap < TIME_TOLERANCE, bonds[arrival], curve.discount(due))
        early, late = (1 - share) * discount / bonds[arrival - 1], share * discount / bonds[arrival]
    paid = arrival[1:].searchsorted(np.arange(count), side="right")

    begins, ends = due[paid], np.append(due, np.inf)[paid + 1]
    elapsed = ((times - begins) / np.maximum(ends - begins, TIME_TOLERANCE)).clip(0.0, 1.0)
    if timetable.accrued:
        elapsed += (paid == timetable.past) * timetable.accrued * (1 - elapsed)

    is_open, moments, after, between = _exercise_steps(cohort, fitted, times, paid)
    if cohort.notice:
        is_open &= times > cohort.notice - TIME_TOLERANCE
    may_skip = is_open & (cohort.sign > 0)
    may_skip[: WHOLE_STEPS if timetable.periods.amounts.min() >= 0 else None] = False
    anytime = fitted.tree.variance[:, :count] * between * [[BEFORE], [AFTER]]
    return Placement(
        arrival=arrival,
        early=early,
        late=late,
        lag=curve.discount(due + cohort.delay) / discount if cohort.delay else np.ones(len(due)),
        times=times,
        on_payment=(paid > 0) & (np.abs(times - begins) < TIME_TOLERANCE),
        paid=paid,
        elapsed=elapsed,
        step_lag=curve.discount(times + cohort.delay) / bonds if cohort.delay else np.ones(count),
        is_open=is_open,
        may_skip=may_skip & (not cohort.formula),
        may_skip_later=may_skip,
        months=timetable.months + 12 * moments + AGE_TOLERANCE,
        after=after,
        anytime=anytime,
        is_anytime=bool(anytime.any()),
        is_smooth=fitted.weight.shape[1] == BRANCHES,
        delay=float(cohort.delay),
        moved=moments is not times and bool(np.abs(moments - times).max() > 1e-4),
    )


def place_thinned(cohort: Cohort, fitted: FittedTree, curve: Curve) -> Placement:
    """Place a cohort on a lattice's steps, of which there may be fewer than exercise dates.

    A customer who may leave on several dates within a step gains a share of what leaving at any
    time would add.
    """
    timetable, times = cohort.timetable, fitted.tree.times
    is_monthly = timetable.style == PAYMENT_DATES and timetable.periods.frequency == 12
    if not is_monthly or cohort.notice or fitted.weight.shape[1] != BRANCHES:
        return place(cohort, fitted, curve)
    assert timetable.exercise_times is not None
    dates = timetable.exercise_times
    nearest = times[np.minimum(times.searchsorted(dates - TIME_TOLERANCE), len(times) - 1)]
    on_steps = replace(timetable, exercise_times=dates[np.abs(nearest - dates) < TIME_TOLERANCE])
    placement = place(replace(cohort, timetable=on_steps), fitted, curve)
    count = len(placement.times)
    between = 1 - 1 / np.maximum(np.round(12 * np.diff(times, append=times[-1]), 6), 1.0)
    shares = np.array([np.append(0.0, between[:-1]), between])[:, :count]
    anytime = fitted.tree.variance[:, :count] * shares * [[BEFORE], [AFTER]]
    return placement._replace(anytime=anytime, is_anytime=bool(anytime.any()))


@formula
def waiting_terms(fitted: FittedTree, delay: float, k: int) -> tuple[float, float, int]:
    """Return a and b, and the stage whose discount d makes `a + b·d` a delay's cost at a node.

    That is relative to its cost on the curve: waiting costs less where rates are under forwards.
    """
    row = len(fitted.discount) - 1
    stage = (row + 1) * k - row
    if not delay or not 0 <= stage < len(fitted.level):
        return 1.0, 0.0, -1
    times, bonds = fitted.tree.stage_times, fitted.stage_bonds
    stages = delay / (times[stage + 1] - times[stage])
    return 1 - stages, stages * bonds[stage] / bonds[stage + 1], row


def _exercise_steps(
    cohort: Cohort, fitted: FittedTree, times: Floats, paid: Ints
) -> tuple[Bools, Floats, Ints, Floats | float]:
    """Return by step: whether it is open, its exercise's true time, and the payments before that.

    The last result is how much of the worth of leaving at any moment between steps there is.
    """
    timetable, due, is_default = cohort.timetable, cohort.times, fitted.weight.shape[1] == BRANCHES
    is_open = np.full(len(times), timetable.exercise_times is None)
    if timetable.exercise_times is None:
        return is_open, times, paid, float(is_default)
    listed = timetable.exercise_times[timetable.exercise_times < due[-1] - TIME_TOLERANCE]
    listed = np.maximum(listed, cohort.notice)  # an aged book may give today a notice that is late
    between: Floats | float = 0.0
    if is_default and is_dense(timetable):
        listed, is_open = listed[listed < DENSE_AFTER], times >= DENSE_AFTER
        dates_a_step = np.diff(times, prepend=0.0) * timetable.periods.frequency
        between = is_open * (1 - 1 / np.maximum(dates_a_step, 1.0))
    steps = nearest_steps(times, listed)
    made = due[1:].searchsorted(listed + TIME_TOLERANCE)
    is_later = (listed > TIME_TOLERANCE) | (made > timetable.past)
    steps, first = np.unique(np.maximum(steps, is_later), return_index=True)  # none moves to today
    moments, after = times.copy(), paid.copy()
    is_open[steps], moments[steps], after[steps] = True, listed[first], made[first]
    return is_open, moments, after, between
