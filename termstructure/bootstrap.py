"""Discount factors from par yields.

A par bond pays its yield as a coupon on dates counted back from its maturity, and costs 1. Its
first coupon may be short, so a bond shorter than one coupon period is a single payment of
`1 + yield · years`. All tenors are solved together, because a cubic interpolation lets a later
tenor move an earlier coupon.
"""

import math

import numpy as np

from termstructure.arrays import Floats
from termstructure.errors import InputError
from termstructure.interpolation import interpolate
from termstructure.units import format_tenor


def coupon_times(years: float, frequency: float) -> Floats:
    """Return the times of a bond's coupons, in years."""
    count = max(math.ceil(years * frequency - 1e-9), 1)
    return years - np.arange(count - 1, -1, -1, dtype=np.float64) / frequency


def bootstrap(tenors: Floats, yields: Floats, frequency: float, interpolation: str) -> Floats:
    """Return the logs of the discount factors at `tenors` that price every par bond at 1."""
    from scipy.optimize import root  # slow to import, and zero curves do not need it

    schedules = [coupon_times(tenor, frequency) for tenor in tenors]
    times = np.concatenate(schedules)
    bond = np.repeat(np.arange(len(tenors)), [len(schedule) for schedule in schedules])
    accruals = np.concatenate([np.diff(schedule, prepend=0.0) for schedule in schedules])
    flows = yields[bond] * accruals + (times == tenors[bond])

    def mispricing(growth: Floats) -> Floats:
        logs = interpolate(times, tenors, (1 - growth) * tenors, interpolation)
        return np.asarray(np.bincount(bond, flows * np.exp(np.minimum(logs, 100.0))) - 1.0)

    # The unknowns are 1 + zero rate: the solver's steps are relative, and rates can be zero.
    growth = root(mispricing, 1 + yields, tol=1e-15).x
    misses = np.abs(mispricing(growth))
    if not misses.max() < 1e-12:
        worst = int(np.argmax(misses))
        raise InputError(
            f"par yields: no positive discount factor prices the {format_tenor(tenors[worst])} "
            f"bond at par with a yield of {yields[worst]:.4%}. Check it and its neighbours."
        )
    return np.asarray((1 - growth) * tenors)
