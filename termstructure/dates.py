"""Calendar arithmetic and day counts, on arrays of dates. No date moves for a holiday."""

import datetime as dt
from typing import Any, TypeAlias

import numpy as np

from termstructure.arrays import Dates, Floats, Ints
from termstructure.errors import InputError, choose

DateLike: TypeAlias = dt.date | np.datetime64 | str

DAY_COUNTS = ("30/360", "30/360 US", "30E/360", "ACT/360", "ACT/365", "ACT/ACT")
MONTH_END = 31
"""The payment day of a schedule that stays at the end of the month."""

_FEW = 1000
"""Up to this many dates are converted one by one, since a table would save nothing."""


def parse_date(value: object, field: str = "date") -> dt.date:
    """Return a date given as a date object or as `YYYY-MM-DD`."""
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[D]"))
    if isinstance(value, dt.date):
        value = value.isoformat()[:10]
    try:
        return dt.date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f'"{value}" is not a date. Write YYYY-MM-DD.', field=field) from None


def parse_day_count(name: object, field: str = "day_count") -> str:
    """Return the standard spelling of a day count."""
    spelt = str(name).upper().replace("ACTUAL", "ACT").strip()
    aliases = {"ACT/365F": "ACT/365", "ACT/365 FIXED": "ACT/365", "30U/360": "30/360 US"}
    return choose(field, aliases.get(spelt, spelt), {count: count for count in DAY_COUNTS})


def _recounted(counts: Ints, unit: str, other_unit: str) -> Ints:
    """Turn days since 1970 into months, or the reverse.

    NumPy works through the calendar for each date, so a long tape looks its dates up instead.
    """

    def recount(values: Ints) -> Ints:
        moments = values.astype(f"datetime64[{unit}]")
        return moments.astype(f"datetime64[{other_unit}]").astype(np.int64)

    if (
        counts.size > _FEW
        and (last := int(counts.max())) - (first := int(counts.min())) < counts.size
    ):
        return np.asarray(recount(np.arange(first, last + 1))[counts - first])
    return recount(counts)


def _day_index(dates: Any) -> Ints:
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def month_index(dates: Any) -> Ints:
    """Return the months since January 1970."""
    return _recounted(_day_index(dates), "D", "M")


def day_of_month(dates: Any) -> Ints:
    """Return the day of the month, from 1."""
    return np.asarray(_day_index(dates) - _recounted(month_index(dates), "M", "D") + 1)


def days_between(start: Any, end: Any) -> Ints:
    """Return the actual days from `start` to `end`."""
    return np.asarray(_day_index(end) - _day_index(start))


def date_in_month(month: Any, day: Any) -> Dates:
    """Return that day of a month (as `month_index` counts them), or its last if it is shorter."""
    months = np.asarray(month).astype("datetime64[M]")
    start, end = (_recounted(each.astype(np.int64), "M", "D") for each in (months, months + 1))
    return np.asarray(start.astype("datetime64[D]") + (np.minimum(day, end - start) - 1))


def payment_day(dates: Any) -> Ints:
    """Return the day of the month on which a schedule through these dates pays."""
    last = date_in_month(month_index(dates), MONTH_END) == np.asarray(dates, "datetime64[D]")
    return np.where(last, MONTH_END, day_of_month(dates))


def last_anniversary(dates: Any, day: Any) -> Ints:
    """Return the month in which `day` last came round, on or before each date."""
    month = month_index(dates)
    return np.asarray(month - (date_in_month(month, day) > np.asarray(dates, "datetime64[D]")))


def _ends_february(dates: Any) -> Any:
    return (month_index(dates) % 12 == 1) & (payment_day(dates) == MONTH_END)


def _days_360(start: Any, start_day: Any, end: Any, day_count: str) -> Ints:
    """Count days in months of 30, taking `start` to fall on `start_day` of its month."""
    months, end_day = month_index(end) - month_index(start), day_of_month(end)
    if day_count == "30/360 US":
        end_day = np.where(_ends_february(start) & _ends_february(end), 30, end_day)
        start_day = np.where(_ends_february(start), 30, start_day)
    first = np.minimum(start_day, 30)
    last = np.where((first == 30) | (day_count == "30E/360"), np.minimum(end_day, 30), end_day)
    return np.asarray(30 * months + last - first)


def month_clock(dates: Any, day: Any, day_count: str) -> Floats:
    """Read dates on a clock that ticks one month each time `day` comes round.

    Between ticks it runs as the day count does, so that time and accrued interest move together.
    """
    month = last_anniversary(dates, day)
    start = date_in_month(month, day)
    days = days_between(start, dates)
    if not day_count.startswith("30"):
        return np.asarray(month + days / days_between(start, date_in_month(month + 1, day)))
    counted = _days_360(start, day, dates, day_count)
    return np.asarray(month + np.where(days == 0, 0, np.clip(counted, 0, 30)) / 30)


def year_fraction(start: Any, end: Any, day_count: str = "30/360") -> Floats:
    """Count the years between dates.

    Args:
        start: A date, or an array of them.
        end: The same. One before `start` gives a negative count.
        day_count: One of `DAY_COUNTS`. `30/360` is the bond basis, `30/360 US` also takes the end
            of February for the 30th, and `ACT/ACT` is ISDA's.

    Returns:
        The years, in the shape of the dates.

    Example:
        >>> round(360 * float(year_fraction("2025-02-28", "2025-03-31", "30/360 US")))
        30
    """
    day_count = parse_day_count(day_count)
    if day_count.startswith("30"):
        return _days_360(start, day_of_month(start), end, day_count) / 360
    if day_count == "ACT/ACT":
        return _calendar_years(end) - _calendar_years(start)
    return days_between(start, end) / float(day_count[-3:])


def _calendar_years(dates: Any) -> Floats:
    year = np.asarray(dates, dtype="datetime64[Y]")
    passed = days_between(year, dates) / days_between(year, year + 1)
    return np.asarray(year.astype(np.int64) + passed)
