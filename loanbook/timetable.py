"""Explicit periods: when loans pay, seen from a valuation date.

Loans that pay on the same days share one `Timetable`, whatever their terms, so all work with dates
is done once for the group.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loanbook.exercise import ANYTIME
from termstructure.arrays import Floats

TIME_TOLERANCE = 1e-9
"""Times that are this close, in years, are the same moment."""


class Periods(NamedTuple):
    """A timetable's arrays. Entry p is for the period that ends at payment p; entry 0 is today."""

    times: Floats  # years from today
    accrual: Floats  # the period's interest per unit of yearly rate
    amounts: Floats  # a user's schedule, per unit of balance
    margin: Floats  # a user's rate for the period, less the loan's
    months: Floats  # add the loan's age for its age at the payment
    opening: float  # and this for its age when the present period began
    frequency: float


@dataclass(frozen=True, eq=False)
class Timetable:
    """The payment and exercise times that a group of loans shares.

    Attributes:
        periods: Up to the last payment of the longest loan.
        accrued: The share of the first period's interest that has accrued today.
        style: Of exercise.
        exercise_times: When the option may be used, in years; None for any time.
        elapsed: Years by which `aged` has moved today forward.
        past: How many payments fell in that time.
    """

    periods: Periods
    accrued: float
    style: str = ANYTIME
    exercise_times: Floats | None = None
    elapsed: float = 0.0
    past: int = 0

    @property
    def months(self) -> float:
        """Add a loan's age for its age today."""
        return float(self.periods.months[0] + 12 * self.elapsed)

    def aged(self, years: float) -> "Timetable":
        """The same dates seen from a later day. Those that have passed are all at time 0."""
        times, exercise = self.periods.times, self.exercise_times
        past = int(np.searchsorted(times[1:], years + TIME_TOLERANCE))
        before, ends = 0.0 if past else self.accrued, np.append(times, np.inf)[past + 1]
        accrued = before + (1 - before) * max(years - times[past], 0.0) / (ends - times[past])
        if exercise is not None:
            exercise = np.maximum(exercise - years, 0.0)
        periods = self.periods._replace(
            times=np.where(np.arange(len(times)) > past, times - years, 0.0)
        )
        return Timetable(periods, accrued, self.style, exercise, years, past)

    @property
    def has_option(self) -> bool:
        """Whether there is any moment left at which to exercise."""
        end = self.periods.times[-1] - TIME_TOLERANCE
        return self.exercise_times is None or bool((self.exercise_times < end).any())
