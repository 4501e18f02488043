"""Horizons as people write them. A day is a trading day: one row of a daily history."""

import math
import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from bookrisk.scenarios.historical import TRADING_DAYS, dates_a_year
from termstructure import CurveHistory, InputError
from termstructure.arrays import Floats
from termstructure.errors import blaming
from termstructure.units import NUMBER, Tenor, is_tenor, parse_tenor

MAX_HORIZON = 50.0
Horizons: TypeAlias = Tenor | Iterable[Tenor]

_SHORT = re.compile(rf"({NUMBER})\s*([dw])[a-z]*", re.I)


def days_a_year(history: CurveHistory | None) -> float:
    """Return 252, or 365 if the history has weekends."""
    return TRADING_DAYS if history is None else max(dates_a_year(history), TRADING_DAYS)


def parse_horizons(given: Horizons, days: float) -> Floats:
    """Return `10d`, `6m`, `3y`, years as a number, or a list of them, as rising years."""
    if isinstance(given, str):
        given = given.split(",")
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed:
        raise InputError("the list is empty. Give one such as 10d.", field="horizon")
    with blaming("horizon"):
        return _distinct(np.array([_years(each, days) for each in listed]))


def _years(horizon: Tenor, days: float) -> float:
    if isinstance(horizon, str) and not is_tenor(horizon):
        raise InputError(f'"{horizon}" is not a time with a unit. Write 1d, 10d, 6m or 3y.')
    years = parse_tenor(horizon)
    if short := _SHORT.fullmatch(str(horizon).strip()):
        week = 5 if days == TRADING_DAYS else 7
        years = float(short[1]) * (1 if short[2] in "dD" else week) / days
    if not 1 / 366 <= years <= MAX_HORIZON:
        raise InputError(f"{horizon} is out of range. Give 1d to {MAX_HORIZON:g}y.")
    return years


def with_steps(horizons: Floats, steps: Floats | None = None) -> Floats:
    """Return the horizons with the steps before the last of them, by default every month."""
    if steps is None:
        steps = np.arange(1, math.floor(12 * horizons[-1] + 1e-9) + 1) / 12
    return _distinct(np.append(horizons, steps[steps < horizons[-1]]))


def _distinct(years: Floats) -> Floats:
    dates = np.sort(years)
    return dates[np.diff(dates, prepend=0.0) > 1e-9]


def label(years: float, days: float) -> str:
    """Write years as `10d`, `18m` or `3y`."""
    for unit, count in {"y": years, "m": 12 * years, "d": days * years}.items():
        if abs(count - round(count)) < 1e-7:
            return f"{round(count)}{unit}"
    return f"{years:.4g}y"
