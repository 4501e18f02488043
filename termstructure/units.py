"""Numbers as people write them: tenors such as `3M`, rates such as `21%` or `80bp`."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from termstructure.arrays import Floats, finite
from termstructure.errors import InputError, blaming, check_list, check_number

Tenor: TypeAlias = float | str
"""A time from today: years as a number, or text such as `3M` or `10Y`."""

MAX_YEARS = 100
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?"

_TENOR = re.compile(rf"({NUMBER})\s*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?|)", re.I)
_PER_YEAR = {"d": 365.0, "w": 365 / 7, "m": 12.0, "y": 1.0, "": 1.0}
_RATE = re.compile(rf"({NUMBER})\s*(%|bps?|)", re.I)
_EXPONENT = {"%": -2, "b": -4, "": 0}


def is_tenor(text: str) -> bool:
    """Say whether `text` is a number with a unit of time."""
    match = _TENOR.fullmatch(text.strip())
    return bool(match and match[2])


def parse_tenor(tenor: Tenor) -> float:
    """Return a tenor in years. n months are n/12 years; a bare number is years."""
    if not isinstance(tenor, str):
        return check_number("tenor", tenor)
    match = _TENOR.fullmatch(tenor.strip())
    if not match:
        raise InputError(f'"{tenor}" is not a tenor. Write 3M, 10Y or a number of years.')
    return float(match[1]) / _PER_YEAR[match[2][:1].lower()]


def format_tenor(years: float) -> str:
    """Write years as `18M` or `10Y`."""
    months = round(years * 12, 6)
    if months % 12 and (months < 12 or months == round(months)):
        return f"{months:.4g}M"
    return f"{years:.4g}Y"


def parse_tenors(field: str, tenors: Iterable[Tenor], *, from_zero: bool = False) -> Floats:
    """Return rising tenors in years, all after today unless `from_zero`."""
    listed = check_list(field, tenors)
    with blaming(field):
        years = finite(field, [parse_tenor(tenor) for tenor in listed])
    if not len(years):
        raise InputError("the list is empty. Give at least one tenor.", field=field)
    for tenor in years[(years < 0) | (years > MAX_YEARS) | ((years == 0) & (not from_zero))]:
        raise InputError(
            f"{tenor:g} years is out of range. "
            f"Give tenors after today and within {MAX_YEARS} years.",
            field=field,
        )
    for at in np.flatnonzero(np.diff(years) <= 0):
        raise InputError(
            f"{format_tenor(years[at + 1])} follows {format_tenor(years[at])}. "
            "List each tenor once, shortest first.",
            field=field,
        )
    return years


def parse_rate(text: str) -> float:
    """Return `21%`, `80bp` or `0.21` as a decimal."""
    match = _RATE.fullmatch(text.strip())
    if not match:
        raise InputError(f'"{text}" is not a number. Write 6.5%, 80bp or 0.065.')
    return float(Decimal(match[1]).scaleb(_EXPONENT[match[2][:1].lower()]))
