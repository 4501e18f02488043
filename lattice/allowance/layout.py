"""The steps of the default lattice for loans with an allowance.

There is one on every payment. Most use falls on a year's first and last date, however, and far
ahead a few steps between those two serve, as they do for a loan that may be repaid at any time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lattice.time_grid import MONTH, Layout, layouts_of
from loanbook.cohorts import Cohort
from loanbook.columns import group_codes
from loanbook.exercise import ANYTIME, LISTED
from loanbook.timetable import TIME_TOLERANCE

_KEPT_MONTHS = {72: (0, 3, 6, 9, 11), 192: (0, 5, 11)}
"""From each number of months on, the months of a year of age that keep their steps."""

_DEVIATIONS = 4.2
"""How far out the nodes go, in standard deviations."""


def allowance_layouts(
    cohort: Cohort, steps_per_year: int | None, may_thin: bool = True
) -> Iterator[tuple[Layout, Cohort]]:
    """Yield the layouts for a cohort with an allowance, each with the loans that need it."""
    timetable, times = cohort.timetable, cohort.timetable.periods.times
    listed = timetable.exercise_times if timetable.style == LISTED else None
    dates = np.union1d(times, () if listed is None else listed)
    on_dates = replace(cohort, timetable=replace(timetable, style=LISTED, exercise_times=dates))
    if cohort.is_floating and steps_per_year:  # a reset and the next payment must not share a step
        steps_per_year = max(steps_per_year, int(timetable.periods.frequency))
    ((layout, _),) = layouts_of(on_dates, steps_per_year)
    layout = layout._replace(has_allowance=True, deviations=0.0 if steps_per_year else _DEVIATIONS)
    is_monthly = timetable.periods.frequency == 12 and layout.phase and not steps_per_year
    may_thin = may_thin and not (cohort.notice or cohort.is_floating)
    if not (may_thin and is_monthly and timetable.style != LISTED):
        yield layout, cohort
        return
    any_time = replace(cohort, timetable=replace(timetable, style=ANYTIME))
    for plain, loans in layouts_of(any_time, None):
        months = np.arange(12 * int(times[-1] // 10 * 10 + 12))
        first_age = np.ceil(loans.terms.age + timetable.months + TIME_TOLERANCE) % 12
        codes = group_codes(first_age)
        for code in range(codes.max() + 1):
            chosen = np.flatnonzero(codes == code)
            is_kept = np.ones(len(months), np.bool_)
            for start, kept in _KEPT_MONTHS.items():
                later = months[max(start, plain.monthly_until) :]
                is_kept[later] = np.isin((first_age[chosen[0]] + later) % 12, kept)
            events = tuple(((layout.phase or MONTH) + MONTH * months[is_kept]).tolist())
            thinned = layout._replace(phase=None, events=events, longest_step=6.6 * MONTH)
            yield thinned, replace(loans.take(chosen), timetable=timetable)
