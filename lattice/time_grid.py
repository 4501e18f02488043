"""The times at which a lattice has nodes.

A plain lattice has equal steps. The default one has a step on every date that matters to a loan,
and between those dates no step is longer than a month or, where nothing happens on any date,
three. The first steps are much shorter, because today's value depends on just where the exercise
boundary lies beside today's rate.

No grid depends on how far it reaches, so a loan's value does not depend on the rest of its book.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loanbook.cohorts import NEVER, Cohort
from loanbook.columns import group_codes
from loanbook.exercise import ANYTIME, PAYMENT_DATES
from loanbook.timetable import TIME_TOLERANCE, Timetable
from termstructure.arrays import Bools, Floats, Ints
from termstructure.errors import InputError

MONTH, WEEK = 1 / 12, 1 / 53

ZONES = {1 / 512: 4096, 1 / 128: 1024, 1 / 32: 256, 1 / 4: 64, 1: 16, 6: 4}
"""The default's steps a month, up to each number of months from today."""

SMOOTH_ZONES = {1: 8, 3: 4, 6: 2}
"""The same where borrowers follow a model, and nobody exercises."""

THINNING = {72: 2, 144: 3}
"""For loans that may be repaid at any time: the months a step, from each number of months on."""

_PUT_OFF = 36
"""A late phase puts off the thinning to a multiple of these months, so that loans share grids."""

MAX_STEPS = 40_000

DENSE_AFTER = 0.5
"""Exercise dates that come more often than weekly each get a step for this many years. After that
the customer may leave at any time, less what the wait for the next date is worth."""


class Grid(NamedTuple):
    """Times in years, from 0.

    Attributes:
        spans: The step length from which the node spacing is set. A step that two close dates cut
            short keeps half of its neighbours' spacing, so such dates add few nodes.
        is_plain: Whether the steps are equal and the nodes those of a textbook.
        is_smooth: Whether values have no kink, so that fewer nodes and branches serve.
    """

    times: Floats
    spans: Floats
    is_plain: bool
    is_smooth: bool = False


class Layout(NamedTuple):
    """The dates that a lattice must have. Cohorts with the same layout share one."""

    steps_per_year: int | None
    phase: float | None = MONTH  # years to the first of the monthly steps, if it has those
    events: tuple[float, ...] = ()  # the years to any other dates
    longest_step: float = MONTH
    thins: bool = False  # whether later steps are further apart, by `THINNING`
    refinement: int = 1  # cuts every step into this many, for studies of convergence
    is_rough: bool = False  # whether `steps_per_year` are the default's kind of step, not plain
    is_smooth: bool = False  # whether it is for borrowers who follow a model
    monthly_until: int = 0  # the months for which a phase of a penalty puts off the thinning
    deviations: float = 0.0  # how far out the nodes go either way, if not as far as usual
    notice: float = 0.0  # years by which the loans' dates lie after those above
    has_allowance: bool = False

    def grid(self, horizon: float) -> Grid:
        """Return the steps up to the first one at or after `horizon` years."""
        if self.steps_per_year:
            return plain_grid(self.steps_per_year, horizon)._replace(is_plain=not self.is_rough)
        return _graded_grid(self, horizon)

    def reach(self, cohort: Cohort) -> float:
        """Return the years that a cohort needs.

        A plain lattice discounts a delay at the rate of the step after the payment.
        """
        overhang = bool(cohort.delay) / (self.steps_per_year or math.inf)
        if self.notice:  # the last step of all is lost in running ahead
            overhang += 1 / (self.steps_per_year or 4)
        end = float(cohort.times[-1])
        if cohort.changes and cohort.changes.index:  # the last reset looks this far ahead
            last = min(float(cohort.timetable.periods.times[cohort.changes.resets[-1]]), end)
            step = 1 / (self.steps_per_year or math.inf)
            return max(end + overhang, last + step + cohort.changes.index.tenor)
        return end + overhang


def plain_grid(steps_per_year: int, horizon: float) -> Grid:
    """Return equal steps up to the first one at or after `horizon` years."""
    steps = max(math.ceil((horizon - TIME_TOLERANCE) * steps_per_year), 1)
    if steps > MAX_STEPS:
        raise InputError(
            f"{steps_per_year:,} over {horizon:g} years makes {steps:,} steps, and "
            f"the limit is {MAX_STEPS:,}. Use fewer, or leave it out for the default accuracy.",
            field="steps_per_year",
        )
    return Grid(np.arange(steps + 1) / steps_per_year, np.full(steps, 1 / steps_per_year), True)


@lru_cache(256)
def _graded_grid(layout: Layout, horizon: float) -> Grid:
    """Cut the time between the layout's dates into steps that are equal on a graded clock."""
    first_tick = layout.phase or layout.events[-1] + MONTH
    months = np.arange(1, max(math.ceil((horizon - first_tick) * 12), 0) + 5)
    if layout.thins:
        apart = np.array([1, *THINNING.values()])[np.searchsorted(list(THINNING), months)]
        months = months[(months % apart == 0) | (months <= layout.monthly_until)]
    ticks = first_tick + MONTH * (months - 1)
    dates = np.sort(np.concatenate([[0.0], ticks, layout.events]))
    dates = dates[np.diff(dates, prepend=-1.0) > TIME_TOLERANCE]
    dates = dates[: max(int(np.searchsorted(dates, horizon - TIME_TOLERANCE)), 1) + 1]

    # The graded clock counts steps of the length that each zone asks for.
    zones = SMOOTH_ZONES if layout.is_smooth else ZONES
    edges = np.array([0.0, *zones, 12 * 1024]) * MONTH
    longest = MONTH * max(THINNING.values()) if layout.thins else layout.longest_step
    lengths = np.minimum([*(MONTH / count for count in zones.values()), 1.0], longest)
    readings = np.append(0.0, np.cumsum(np.diff(edges) / lengths))
    clock = np.interp(dates, edges, readings)
    counts = np.maximum(np.ceil(np.diff(clock) - 1e-6), 1).astype(np.int64) * layout.refinement
    on_date = np.append(0, np.cumsum(counts))
    times = np.interp(np.interp(np.arange(on_date[-1] + 1), on_date, clock), readings, edges)
    times[on_date] = dates
    times = times[: max(int(np.searchsorted(times, horizon - TIME_TOLERANCE)), 1) + 1]
    wanted = lengths[np.searchsorted(edges[1:], times[:-1] + TIME_TOLERANCE)] / layout.refinement
    return Grid(times, np.maximum(np.diff(times), wanted / 4), False, layout.is_smooth)


def nearest_steps(times: Floats, dates: Floats) -> Ints:
    """Return the step that is nearest to each date, given both in years."""
    return np.asarray(np.rint(np.interp(dates, times, np.arange(len(times)))), np.int64)


def is_whole(months: Floats) -> Bools:
    """Return which of these months are whole numbers, but for rounding."""
    return np.asarray(np.abs(months - np.rint(months)) < 1e-8)


def is_dense(timetable: Timetable) -> bool:
    """Return whether the customer may leave on payment dates that come more often than weekly."""
    return timetable.style == PAYMENT_DATES and timetable.periods.frequency * WEEK > 1


def layouts_of(cohort: Cohort, steps_per_year: int | None) -> Iterator[tuple[Layout, Cohort]]:
    """Yield the layouts whose steps fall on a cohort's dates, each with the loans that need it."""
    for layout, loans in _on_repayment_dates(cohort, steps_per_year):
        yield _on_notice_dates(layout, cohort.notice) if cohort.notice else layout, loans


def _on_notice_dates(layout: Layout, notice: float) -> Layout:
    """Return the layout with each of its dates `notice` years earlier."""
    events = tuple(time - notice for time in layout.events if time > notice + TIME_TOLERANCE)
    phase = layout.phase and _phase(12 * (notice - layout.phase))
    return layout._replace(phase=phase if events else phase or MONTH, events=events, notice=notice)


def _on_repayment_dates(
    cohort: Cohort, steps_per_year: int | None
) -> Iterator[tuple[Layout, Cohort]]:
    timetable = cohort.timetable
    if steps_per_year:
        yield Layout(steps_per_year), cohort
    elif timetable.style == ANYTIME:
        yield from _by_birthday(cohort)
    else:
        yield _on_exercise_dates(timetable), cohort


def on_payments(cohort: Cohort) -> Layout:
    """Return the layout for borrowers who follow a model, which has a step on every payment."""
    times = cohort.times[cohort.times > TIME_TOLERANCE]
    phase = _phase(-12 * float(times[0])) if len(times) else MONTH
    months = (times - phase) * 12
    if is_whole(months).all():
        return Layout(None, phase, is_smooth=True)
    return Layout(None, None, tuple(times.tolist()), MONTH * 1.1, is_smooth=True)


def _phase(months: float) -> float:
    """Return the years until a clock that now reads `months` next shows a whole number."""
    return round((1 - round(months, 11) % 1) / 12, 13)


def _on_exercise_dates(timetable: Timetable) -> Layout:
    """Return the loans' monthly steps if every exercise date is on one, and else those dates."""
    assert timetable.exercise_times is not None
    phase = _phase(timetable.months)
    times = timetable.exercise_times[timetable.exercise_times > TIME_TOLERANCE]
    if is_dense(timetable):
        return Layout(None, None, tuple(times[times < DENSE_AFTER].tolist()) or (MONTH,))
    months = (times - phase) * 12
    is_monthly = timetable.style != PAYMENT_DATES or 12 % timetable.periods.frequency == 0
    if not len(times) or (is_monthly and is_whole(months).all()):
        return Layout(None, phase)
    gap = 1 / timetable.periods.frequency
    if is_monthly:  # listed dates, or a user's schedule
        gap = float(np.median(np.diff(times))) if len(times) > 2 else MONTH
    # Two dates that are days apart need closer nodes, which a short step before them brings.
    gaps = np.diff(times, prepend=0.0, append=np.inf)
    leading = times[(gaps[1:] < gap / 2) & (gaps[:-1] > gap / 2)] - min(max(gap, WEEK), MONTH) / 4
    times = np.union1d(times, leading[leading > 0])
    # Months differ in length, and a long one is not worth cutting in two.
    return Layout(None, None, tuple(times.tolist()), min(max(gap, WEEK), MONTH) * 1.1)


def _by_birthday(cohort: Cohort) -> Iterator[tuple[Layout, Cohort]]:
    """Yield the layouts for loans that may be repaid at any time.

    The dates that matter to those are when a lockout or a phase of the penalty ends. They come at
    whole months of age, which need not be payment days, or else on dates of their own.
    """
    terms, months = cohort.terms, cohort.timetable.months
    age = terms.age + months
    limits = np.vstack([terms.lockout, cohort.phase_ends])
    is_ahead = (limits > age) & (limits < NEVER)
    has_birthdays = (is_ahead & (limits % 1 == 0)).any(axis=0)
    clock = np.where(has_birthdays, np.round(terms.age, 11) % 1, 0.0)
    ticks = limits - terms.age + clock
    is_odd = is_ahead & ~is_whole(ticks)
    odd_times = np.where(is_odd, (limits - age) / 12, 0.0)
    last = (limits * is_ahead).max(axis=0) - age
    monthly = np.where(last < min(THINNING), 0, (last // _PUT_OFF + 1) * _PUT_OFF)
    codes = group_codes(clock, monthly, *odd_times)
    for code in range(codes.max() + 1):
        loans = np.flatnonzero(codes == code)
        events = tuple(sorted({float(time[loans[0]]) for time in odd_times if time[loans[0]]}))
        phase = _phase(months + float(clock[loans[0]]))
        layout = Layout(None, phase, events, thins=True, monthly_until=int(monthly[loans[0]]))
        yield layout, cohort if len(loans) == len(cohort) else cohort.take(loans)
