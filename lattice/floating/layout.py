"""The steps of a lattice for floating rates: one on every reset, and fewer in the far years."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice.time_grid import MONTH, Layout, is_whole, layouts_of
from loanbook.cohorts import Cohort
from loanbook.exercise import ANYTIME, LISTED, PAYMENT_DATES
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Floats

THINNING = ((72, 2), (72, 3), (192, 6))
"""From each number of months on, steps are so many months apart if the resets allow it."""

_DEVIATIONS = 4.2
"""How far out the nodes of thinned steps go, in standard deviations."""

_REACH = 120
"""Layouts list their steps for a multiple of this many months, so that cohorts can share them."""


def floating_layouts(
    cohort: Cohort, steps_per_year: int | None, may_thin: bool = True
) -> Iterator[tuple[Layout, Cohort]]:
    """Yield the layouts whose steps fall on a cohort's resets and on its other dates."""
    timetable = cohort.timetable
    if steps_per_year:  # a reset and the next payment must not share a step
        yield Layout(max(steps_per_year, int(timetable.periods.frequency))), cohort
        return
    is_monthly = timetable.style != LISTED and (
        timetable.style != PAYMENT_DATES or timetable.periods.frequency == 12
    )
    if is_monthly and may_thin:  # such loans are thinned as those that may leave at any time are
        anytime = replace(cohort, timetable=replace(timetable, style=ANYTIME))
        for layout, loans in layouts_of(anytime, None):
            part = replace(loans, timetable=timetable)
            if thinned := _thinned(layout, part):
                yield thinned, part
            else:
                yield from floating_layouts(part, None, may_thin=False)
        return
    for layout, loans in layouts_of(cohort, None):
        resets = _reset_times(loans)
        if layout.phase is not None:
            resets = resets[~is_whole((resets - layout.phase) * 12)]
        events = tuple(np.union1d(layout.events, resets).tolist())
        yield layout._replace(events=events, thins=False), loans


def _reset_times(cohort: Cohort) -> Floats:
    assert cohort.changes is not None
    times = cohort.timetable.periods.times[cohort.changes.resets]
    return times[times > TIME_TOLERANCE]


def _thinned(layout: Layout, cohort: Cohort) -> Layout | None:
    """Return monthly steps that thin out in time with the resets, if the resets allow that."""
    assert cohort.changes is not None
    assert layout.phase is not None
    resets, gap = (_reset_times(cohort) - layout.phase) * 12, cohort.changes.months
    if layout.monthly_until:
        return None
    if not (layout.thins and len(resets) and is_whole(np.append(resets, gap)).all()):
        return None
    months = np.arange(math.ceil(12 * layout.reach(cohort) / _REACH + 0.1) * _REACH)
    apart, longest = np.ones(len(months), np.int64), 1
    for start, length in THINNING:
        if round(gap) % length == 0:
            apart[start:] = longest = length
    is_kept = (months - round(resets[0])) % apart == 0
    if not is_kept[np.rint(resets).astype(np.int64)].all():
        return None
    events = np.union1d(layout.events, layout.phase + MONTH * months[is_kept])
    return Layout(
        None, None, tuple(events.tolist()), MONTH * longest * 1.01, deviations=_DEVIATIONS
    )
