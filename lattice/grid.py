"""The times at which a lattice has nodes.

A plain lattice has equal steps. The accurate one is a weighted sum of two grids, and cures the
three errors of a plain lattice one by one:

- The error that is proportional to the step goes by Richardson extrapolation, `2·fine − coarse`.
- The error that depends on where the exercise boundary falls between two nodes goes by averaging
  copies of the lattice whose nodes are staggered by equal parts of their spacing.
- The first weeks, where a plain lattice has only a few nodes, get shorter steps and closer nodes.

It also puts a step on every date of exercise. No grid depends on how far it reaches, so a loan's
value does not depend on the other loans in its book.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loanbook.cohorts import Cohort
from loanbook.exercise import LISTED
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Floats
from termstructure.errors import InputError

COPIES = 4

# The coarse grid's steps a month, up to each number of months from today.
ZONES = {1 / 4: 64, 2: 16, 18: 4, math.inf: 1}
# A single date, a market formula or a wedge leaves a kink in the value that needs closer nodes.
CLOSE_ZONES = {1 / 4: 256, 2: 64, 12: 16, 120: 4, math.inf: 1}

MAX_STEPS = 40_000
MAX_EVENTS_A_YEAR = 52
"""Exercise on payment dates that come more often than this is placed on the nearest step."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Times in years, from 0.

    Attributes:
        spans: The step length from which the node spacing is set. A step that an event cuts short
            keeps its neighbours' spacing, so close dates add no nodes.
        copies: How many staggered lattices are averaged; 1 for a textbook lattice.
        weight: This grid's share of the result.
    """

    times: Floats
    spans: Floats
    copies: int = 1
    weight: float = 1.0

    @property
    def is_plain(self) -> bool:
        """Whether this is one lattice with equal steps, as in a textbook."""
        return self.copies == 1


class Layout(NamedTuple):
    """Cohorts with the same layout share their lattices."""

    steps_per_year: int | None
    phase: float = 0.0  # years to the next monthly tick of the loans' clock
    events: tuple[float, ...] = ()  # exercise times that are not on a tick
    is_close: bool = False  # whether to use `CLOSE_ZONES`
    copies: int = COPIES

    def grids(self, horizon: float) -> list[Grid]:
        """The grids to value on, reaching at least `horizon` years."""
        if self.steps_per_year:
            return [plain_grid(self.steps_per_year, horizon)]
        return [self.graded(horizon, 1, weight=-1.0), self.graded(horizon, 2, weight=2.0)]

    def reach(self, cohort: Cohort) -> float:
        """The years that a cohort needs. A delay is discounted at the rate after its payment."""
        if not cohort.timetable.has_option:
            return 0.0
        return float(cohort.times[-1] + bool(cohort.delay) / (self.steps_per_year or 12))

    def graded(self, horizon: float, refinement: int, weight: float) -> Grid:
        """A grid through the ticks and events, with each step cut into `refinement` parts."""
        ticks = self.phase + np.arange(math.ceil(horizon * 12) + 2) / 12
        ends, rates = np.array(list((CLOSE_ZONES if self.is_close else ZONES).items())).T
        anchors = np.sort(np.concatenate([[0.0], ends[:-1] / 12, ticks, self.events]))
        anchors = anchors[np.diff(anchors, prepend=-1.0) > TIME_TOLERANCE]
        anchors = anchors[: max(int(np.searchsorted(anchors, horizon - TIME_TOLERANCE)), 1) + 1]
        spans = 1 / 12 / rates[np.searchsorted(ends / 12, anchors[:-1] + TIME_TOLERANCE)]
        counts = np.maximum(np.ceil(np.diff(anchors) / spans - 1e-6), 1).astype(int) * refinement
        edges = np.append(0, np.cumsum(counts))
        times = np.interp(np.arange(edges[-1] + 1), edges, anchors)
        return Grid(times, np.repeat(spans / refinement, counts), self.copies, weight)


def plain_grid(steps_per_year: int, horizon: float) -> Grid:
    """Equal steps up to the first one at or after `horizon` years."""
    steps = max(math.ceil((horizon - TIME_TOLERANCE) * steps_per_year), 1)
    if steps > MAX_STEPS:
        raise InputError(
            f"{steps_per_year:,} over {horizon:g} years makes {steps:,} steps, and "
            f"the limit is {MAX_STEPS:,}. Use fewer, or leave it out for the default accuracy.",
            field="steps_per_year",
        )
    return Grid(np.arange(steps + 1) / steps_per_year, np.full(steps, 1 / steps_per_year))


def layout_of(cohort: Cohort, steps_per_year: int | None) -> Layout:
    """The layout whose steps fall on this cohort's dates, unless the user has chosen the step."""
    if steps_per_year:
        return Layout(steps_per_year)
    if cohort.is_free and not cohort.has_wedge:  # no date is special, so all such loans share
        return Layout(None, round(1 / 12, 13))
    timetable = cohort.timetable
    phase = round((1 - round(timetable.months, 12) % 1) / 12, 13)
    times = timetable.exercise_times
    is_close = cohort.has_wedge or cohort.formula is not None or timetable.style == LISTED
    is_dense = timetable.style != LISTED and timetable.periods.frequency > MAX_EVENTS_A_YEAR
    if times is None or is_dense:
        return Layout(None, phase, (), is_close)
    months = (times - phase) * 12
    off_tick = np.abs(months - np.rint(months)) > TIME_TOLERANCE
    return Layout(None, phase, tuple(times[off_tick].tolist()), is_close)
