"""The dates on which the accounts are simulated, closed and traded."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from termstructure import InputError
from termstructure.arrays import Floats, Ints
from termstructure.units import Tenor, format_tenor, parse_tenors


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of a simulation: each month's end, and the middle of each period."""

    times: Floats
    ends: Ints  # the steps, from today's
    middles: Ints

    @classmethod
    def of(cls, horizon: Tenor, period: Tenor) -> Self:
        (years,), (length,) = parse_tenors("horizon", [horizon]), parse_tenors("period", [period])
        months, count = round(12 * length), round(years / length)
        if not months or not math.isclose(months, 12 * length):
            raise InputError(
                f"period: {period} is not a whole number of months. Give one such as 6M."
            )
        if not count or not math.isclose(count * length, years):
            raise InputError(
                f"horizon: {horizon} is not a whole number of periods of {format_tenor(length)}. "
                "Change it, or the period."
            )
        ends = months * np.arange(count + 1.0)
        dates = np.union1d(np.arange(ends[-1] + 1), ends[1:] - months / 2)
        return cls(
            dates / 12, np.searchsorted(dates, ends), np.searchsorted(dates, ends[1:] - months / 2)
        )
