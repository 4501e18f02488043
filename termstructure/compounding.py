"""Compounding conventions, and conversions between them."""

import math
from typing import TypeAlias

import numpy as np

from termstructure.arrays import Floats, Numbers
from termstructure.errors import check_count, choose

Compounding: TypeAlias = str | int
"""A name such as `semiannual`, or the number of times a year that interest compounds."""

CONTINUOUS = math.inf
SIMPLE = 0.0
PERIODIC = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12, "weekly": 52, "daily": 365}


def periods_per_year(compounding: Compounding, field: str = "compounding") -> float:
    """Return how often interest compounds in a year: infinity if continuous, 0 if simple."""
    if not isinstance(compounding, str):
        return float(check_count(field, compounding))
    if compounding.isdecimal():
        return periods_per_year(int(compounding), field)
    names: dict[str, float] = {"continuous": CONTINUOUS, **PERIODIC, "simple": SIMPLE}
    return float(choose(field, compounding, names))


def to_continuous(rate: Numbers, periods: float, years: Numbers = 1.0) -> Floats:
    """Restate a rate that compounds `periods` times a year. Only a simple rate needs `years`."""
    if periods == CONTINUOUS:
        return np.asarray(rate)
    each = 1 / years if periods == SIMPLE else periods
    return np.asarray(each * np.log1p(rate / each))


def from_continuous(rate: Numbers, periods: float, years: Numbers = 1.0) -> Floats:
    """Restate a continuous rate so that it compounds `periods` times a year."""
    if periods == CONTINUOUS:
        return np.asarray(rate)
    each = 1 / years if periods == SIMPLE else periods
    return np.asarray(each * np.expm1(rate / each))
