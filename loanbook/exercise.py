"""When the customer may end the contract."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from termstructure.dates import parse_date
from termstructure.errors import InputError, check_number, choose
from termstructure.units import is_tenor, parse_tenor

ANYTIME, PAYMENT_DATES, LISTED, NONE = "anytime", "payment-dates", "listed", "none"


@dataclass(frozen=True)
class Exercise:
    """A style of exercise and, if it is `listed`, the dates and the times in years."""

    style: str
    dates: tuple[dt.date, ...] = ()
    times: tuple[float, ...] = ()


def as_exercise(value: object) -> Exercise:
    """Accept a style's name, or dates and tenors as a list or as text with `;` between them."""
    if isinstance(value, Exercise):
        return value
    if value is None:
        return Exercise(ANYTIME)
    if isinstance(value, str):
        if not value.strip()[:1].isdigit():
            styles = {style: Exercise(style) for style in (ANYTIME, PAYMENT_DATES, NONE)}
            try:
                return choose("", value, styles)
            except InputError as error:
                raise error.advising("Or list dates: 2030-06-01;2031-06-01.") from None
        value = re.split(r"\s*[;|]\s*", value.strip().rstrip(";"))
    dates, times = set(), set()
    for entry in value if isinstance(value, Iterable) else [value]:
        if isinstance(entry, Real):
            times.add(check_number("exercise", entry, minimum=0))
        elif isinstance(entry, str) and is_tenor(entry):
            times.add(check_number("exercise", parse_tenor(entry), minimum=0))
        else:
            dates.add(parse_date(entry, ""))
    if not dates and not times:
        raise InputError('the list of dates is empty. Write "none" for a loan with no option.')
    return Exercise(LISTED, tuple(sorted(dates)), tuple(sorted(times)))
