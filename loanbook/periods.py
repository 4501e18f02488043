"""Builds a timetable from a loan's terms and dates.

Time runs on the loan's own clock, which ticks 1/12 of a year at each monthly return of its payment
day (`termstructure.dates.month_clock`). A payment n months away is therefore n/12 years away, as a
curve's tenor is.
"""

import datetime as dt
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from loanbook.book import Book
from loanbook.columns import cell_error
from loanbook.exercise import ANYTIME, LISTED, NONE, PAYMENT_DATES
from loanbook.position import DAYS_A_YEAR, Position, needs_date, period_days
from loanbook.schedule import Schedule
from loanbook.timetable import Periods, Timetable
from termstructure import dates
from termstructure.arrays import Dates, Floats
from termstructure.compounding import SIMPLE, from_continuous, to_continuous
from termstructure.units import MAX_YEARS


def build_timetable(book: Book, position: Position, row: int, date: dt.date | None) -> Timetable:
    """The timetable of the loan in `row`, which shorter loans on the same days can share."""
    schedule, exercise = book.schedule[row], book.exercise[row]
    for field, listed in (("exercise", exercise), ("schedule", schedule)):
        if listed and listed.dates and date is None:
            raise cell_error(book.place, row, field, needs_date(listed.dates[0]))
    today = np.datetime64(date, "D")
    day = int(position.day[row]) or schedule_day(schedule) or (date.day if date else 1)
    clock = _Clock(today, day, book.day_count[row])
    frequency, payments = int(book.frequency[row]), int(position.payments[row])

    if schedule and schedule.dates[-1:] != (date,):
        timetable = _scheduled(book, row, schedule, clock)
    elif not payments:  # the balance is due today
        return Timetable(_periods([0.0], [0.0], frequency), 0.0, NONE, np.empty(0))
    elif not position.day[row]:
        times = np.arange(1, payments + 1) / frequency
        accrual = np.full(payments, _average_year(clock.day_count) / frequency)
        timetable = Timetable(_periods(times, accrual, frequency), 0.0)
    else:
        timetable = _dated(clock, frequency, payments, position.lead[row], position.stub[row])

    if exercise.style == ANYTIME:
        return timetable
    times = timetable.periods.times
    when = {PAYMENT_DATES: times[1:], NONE: times[:0], LISTED: np.array(exercise.times)}
    chosen = when[exercise.style]
    if exercise.dates:
        ahead = np.array([day for day in exercise.dates if day >= today], dtype="datetime64[D]")
        by_days = position.day[row] and 12 % frequency
        chosen = np.union1d(chosen, clock.days(ahead) if by_days else clock.years(ahead))
    return replace(timetable, style=exercise.style, exercise_times=chosen)


def schedule_day(schedule: Schedule | None) -> int:
    """The day of the month, or month-end, on which most of a schedule's dates fall; else 0."""
    if not (schedule and schedule.dates):
        return 0
    days = np.array(schedule.dates, dtype="datetime64[D]")
    months = dates.month_index(days)
    hits = {
        day: np.sum(dates.date_in_month(months, day) == days)
        for day in range(dates.MONTH_END, 0, -1)
    }
    return max(hits, key=hits.__getitem__)


class _Clock(NamedTuple):
    today: np.datetime64
    day: int
    day_count: str

    def reading(self, when: Dates | np.datetime64) -> Floats:
        return dates.month_clock(when, self.day, self.day_count)

    def years(self, when: Dates) -> Floats:
        return (self.reading(when) - self.reading(self.today)) / 12

    def days(self, when: Dates) -> Floats:
        """Years by actual days, for loans that pay by the week."""
        return dates.days_between(self.today, when) / DAYS_A_YEAR

    @property
    def month_elapsed(self) -> float:
        return float(self.reading(self.today) - dates.last_anniversary(self.today, self.day))


def _average_year(day_count: str) -> float:
    return 365 / 360 if day_count == "ACT/360" else 1.0


def _periods(
    times: Floats | list[float],
    accrual: Floats | list[float],
    frequency: int,
    month_elapsed: float = 0.0,
    start: float = 0.0,
) -> Periods:
    years, zeros = np.append(0.0, times), np.zeros(len(times) + 1)
    months = 12 * years + month_elapsed
    return Periods(
        years,
        np.append(0.0, accrual),
        zeros,
        zeros,
        months,
        float(months[0] + 12 * start),
        float(frequency),
    )


def _dated(clock: _Clock, frequency: int, payments: int, lead: int, stub: int) -> Timetable:
    """Periods counted back from a maturity date. Edge 0 starts the present period."""
    if 12 % frequency == 0:
        months = lead + np.arange(-1, payments) * (12 // frequency)
        edges = dates.date_in_month(
            dates.last_anniversary(clock.today, clock.day) + months, clock.day
        )
        times, days = clock.years(edges), dates.days_between(clock.today, edges).astype(float)
    else:
        days = lead + np.arange(-1, payments) * period_days(np.array(float(frequency)))
        times = days / DAYS_A_YEAR
    by_clock = clock.day_count.startswith("30") and 12 % frequency == 0
    marks = times if by_clock else days
    accrual = np.full(payments, 1 / frequency)
    if clock.day_count in ("ACT/360", "ACT/365"):
        accrual = np.diff(days) / float(clock.day_count[-3:])
    start = marks[0]
    if 0 <= stub < -days[0]:
        start = float(clock.years(np.asarray(clock.today - stub))) if by_clock else -stub
        accrual[0] *= (marks[1] - start) / (marks[1] - marks[0])
    accrued = -start / (marks[1] - start) if start else 0.0
    return Timetable(
        _periods(times[1:], accrual, frequency, clock.month_elapsed, times[0]), accrued
    )


def _scheduled(book: Book, row: int, schedule: Schedule, clock: _Clock) -> Timetable:
    """The periods of a user's schedule."""
    refusal, frequency = partial(cell_error, book.place, row, "schedule"), int(book.frequency[row])
    if schedule.times:
        past, accrued = 0, 0.0
        times = np.array(schedule.times)
        periods = _periods(
            times, np.diff(times, prepend=0.0) * _average_year(clock.day_count), frequency
        )
    else:
        days = np.array(schedule.dates, dtype="datetime64[D]")
        past = int(np.count_nonzero(days <= clock.today))
        if past == len(days) or clock.years(days[-1:])[0] > MAX_YEARS:
            raise refusal(
                f"it ends on {days[-1]}. "
                f"It must end on or after the valuation date {clock.today} and "
                f"within {MAX_YEARS} years."
            )
        start = days[past - 1] if past else np.fmin(book.origination_date[row], clock.today)
        edges = np.append(start, days[past:])
        times, accrual = (
            clock.years(edges),
            dates.year_fraction(edges[:-1], edges[1:], clock.day_count),
        )
        passed = float(dates.year_fraction(start, clock.today, clock.day_count))
        if clock.day_count.startswith("30") and not (clock.reading(days[past:]) % 1).any():
            accrual, passed = np.diff(times), -times[0]  # regular months are equal, February too
        accrued = passed / accrual[0] if passed else 0.0
        periods = _periods(times[1:], accrual, frequency, clock.month_elapsed, times[0])

    balance, rate, accrual = book.balance[row], book.rate[row], periods.accrual[1:]
    amounts = np.array(schedule.principal or schedule.payments)[past:]
    rates = np.array(schedule.rates)[past:] if schedule.rates else np.full(len(amounts), rate)
    if compounding := book.compounding[row]:  # restate each as simple interest over its period
        rates = from_continuous(
            to_continuous(rates, compounding), SIMPLE, np.maximum(accrual, 1e-9)
        )
    growth = np.cumprod(1 + rates * accrual) if schedule.payments else 1.0
    repaid = np.cumsum(amounts / growth)
    if not balance or max(abs(repaid[-1] - balance), repaid.max() - balance) > 1e-4 * balance:
        raise refusal(
            f"what is still to come repays {repaid.max():,.2f}, but the balance is "
            f"{balance:,.2f}. Make them agree; a balloon belongs in the last entry."
        )
    margin = np.append(0.0, rates - rate)
    return Timetable(
        periods._replace(amounts=np.append(0.0, amounts / balance), margin=margin), accrued
    )
