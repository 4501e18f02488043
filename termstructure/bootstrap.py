"""Discount factors from the par rates of bonds or swaps.

A par bond pays its yield as a coupon on dates counted back from its maturity, and costs 1. Its
first coupon may be short, so a bond shorter than one coupon period is a single payment of
`1 + yield · years`. A par swap is such a bond that is paid for on the day it starts. All tenors are
solved together, because a cubic interpolation lets a later tenor move an earlier coupon.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from termstructure.arrays import Floats
from termstructure.errors import InputError
from termstructure.interpolation import interpolate
from termstructure.units import format_tenor

_LINEAR_IN_LOGS = ("log-linear", "linear-zero")


def coupon_times(years: float, frequency: float) -> Floats:
    """Return the times of a bond's coupons, in years."""
    count = max(math.ceil(years * frequency - 1e-9), 1)
    return years - np.arange(count - 1, -1, -1, dtype=np.float64) / frequency


class ParInstruments(NamedTuple):
    """Bonds or swaps, shortest first. Times are in years."""

    starts: Floats  # when each costs 1
    schedules: list[Floats]  # when it pays
    accruals: list[Floats]  # its coupons per unit of yearly rate

    @property
    def ends(self) -> Floats:
        """When each repays 1."""
        return np.array([schedule[-1] for schedule in self.schedules])


def par_bonds(tenors: Floats, frequency: float) -> ParInstruments:
    """Return bonds that are bought today and mature at `tenors`."""
    schedules = [coupon_times(tenor, frequency) for tenor in tenors]
    accruals = [np.diff(schedule, prepend=0.0) for schedule in schedules]
    return ParInstruments(np.zeros(len(tenors)), schedules, accruals)


def bootstrap(
    instruments: ParInstruments, tenors: Floats, rates: Floats, interpolation: str
) -> Floats:
    """Return the logs of the discount factors at the instruments' ends that price each at par.

    `tenors` are the instruments' names in an error.
    """
    (starts, schedules, accruals), ends = instruments, instruments.ends
    times, each = np.concatenate(schedules), np.arange(len(ends))
    payer = np.repeat(each, [len(schedule) for schedule in schedules])
    flows = rates[payer] * np.concatenate(accruals) + (times == ends[payer])
    times, payer = np.append(times, starts), np.append(payer, each)
    flows = np.append(flows, -np.ones(len(ends)))
    if interpolation in _LINEAR_IN_LOGS:
        weights = _weights(times.tobytes(), ends.tobytes(), interpolation)
        if (logs := _newton((payer == each[:, None]) * flows, weights, -rates * ends)) is not None:
            return logs

    from scipy.optimize import root  # slow to import, and seldom needed

    def mispricing(growth: Floats) -> Floats:
        logs = interpolate(times, ends, (1 - growth) * ends, interpolation)
        return np.asarray(np.bincount(payer, flows * np.exp(np.minimum(logs, 100.0))), float)

    # The unknowns are 1 + zero rate: the solver's steps are relative, and rates can be zero.
    growth = root(mispricing, 1 + rates, tol=1e-15).x
    misses = np.abs(mispricing(growth))
    if not misses.max() < 1e-12:
        worst = int(np.argmax(misses))
        raise InputError(
            f"par rates: no positive discount factor prices the {format_tenor(tenors[worst])} "
            f"quote at par with a rate of {rates[worst]:.4%}. Check it and its neighbours."
        )
    return np.asarray((1 - growth) * ends)


@lru_cache(16)
def _weights(times: bytes, ends: bytes, interpolation: str) -> Floats:
    """Return what each end's log discount factor adds to that at each time: [time, end]."""
    at, knots = np.frombuffer(times), np.frombuffer(ends)
    return np.array([interpolate(at, knots, unit, interpolation) for unit in np.eye(len(knots))]).T


def _newton(flows: Floats, weights: Floats, logs: Floats) -> Floats | None:
    """Return the logs at which flows of [instrument, time] are worth nothing, or None."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for _ in range(12):
            values = flows * np.exp(weights @ logs)
            step = np.linalg.solve(values @ weights, values.sum(axis=1))
            logs = logs - step
            if np.abs(step).max() < 1e-10:  # so the next step would be rounding
                return logs
    return None
