"""When loans pay and may be ended, seen from a valuation date.

`schedule_state` finds where each loan of a book stands in its schedule. Loans that stand alike pay
on the same days and share one `Timetable`, whatever their other terms, so all work with dates is
done once for the group.

Time runs on the loan's own clock, which ticks 1/12 of a year at each monthly return of its payment
day (`termstructure.dates.month_clock`). A payment n months away is therefore n/12 years away, as a
curve's tenor is.
"""

import datetime as dt
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from loanbook.book import Book
from loanbook.columns import cell_error, derive
from loanbook.exercise import ANYTIME, LISTED, NONE, PAYMENT_DATES
from loanbook.schedule import Schedule
from termstructure import dates
from termstructure.arrays import Bools, Dates, Floats, Ints
from termstructure.compounding import SIMPLE, from_continuous, to_continuous
from termstructure.units import MAX_YEARS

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
    covered: Floats  # the part of `accrual` that a level instalment covers: all but the odd days
    drawn: float = 1.0  # today's balance per unit of notional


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
        """Return the same dates seen from a later day. Those that have passed are all at time 0."""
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


DAYS_A_YEAR = 365.25
_WEEKLY = (13, 26, 52)


class ScheduleState(NamedTuple):
    """Where each loan stands in its schedule on the valuation date."""

    payments: Ints  # how many are left; 0 on the maturity date and for a user's schedule
    lead: Ints  # months or days to the next one, by the frequency; 0 without dates
    day: Ints  # the day of the month on which the loan's clock ticks; 0 without dates
    stub: Ints  # days since origination if that may lie in the present period, else −1
    first: Ints  # days to a first payment that is still to come, else 0


def schedule_state(book: Book, date: dt.date | None) -> ScheduleState:
    """Count each loan's remaining payments."""
    for field in ("maturity_date", "origination_date"):
        _check_dates(book, field, date)
    is_waiting = _awaits_first_payment(book, date)
    term = derive(
        lambda months, frequency: np.rint(np.nan_to_num(months) * frequency / 12).astype(np.int64),
        book.term_months,
        book.frequency,
    )
    dated = np.isfinite(book.maturity_date)
    zero, has_waiting = np.broadcast_to(0, len(book)), is_waiting.any()
    if not (dated.any() or has_waiting):
        return ScheduleState(term, zero, zero, np.broadcast_to(-1, len(book)), zero)

    today = np.datetime64(date, "D")
    maturity = np.where(dated, book.maturity_date, today)
    day = dates.payment_day(maturity)
    monthly = 12 % book.frequency == 0
    period = np.where(monthly, 12 / book.frequency, period_days(book.frequency))
    stub = np.broadcast_to(-1, len(book))
    if (begun := np.isfinite(book.origination_date) & dated).any():
        # A loan made on the 30th that matures on 30 June pays on the 30th, not at month-end.
        origin = np.where(begun, book.origination_date, today)
        first_day = dates.payment_day(origin)
        day = np.where(
            begun & (day == dates.MONTH_END) & (first_day >= dates.day_of_month(maturity)),
            first_day,
            day,
        )
        elapsed = dates.days_between(origin, today)
        stub = np.where(begun & (elapsed < 372 / book.frequency), elapsed, -1)
    if has_waiting:
        first = np.where(is_waiting, book.first_payment_date, today)
        is_month_end = (day == dates.MONTH_END) & (
            dates.payment_day(first) >= dates.day_of_month(maturity)
        )
        day = np.where(is_waiting & (~dated | is_month_end), dates.payment_day(first), day)
        span = np.rint(np.maximum(term - 1, 0) * period).astype(np.int64)
        last = dates.date_in_month(dates.month_index(first) + span, day)
        maturity = np.where(dated, maturity, np.where(monthly, last, first + span))
        begun, dated = is_waiting & np.isfinite(book.origination_date), dated | is_waiting
        stub = np.where(begun, dates.days_between(book.origination_date, today), stub)

    days_left = dates.days_between(today, maturity)
    months_left = dates.month_index(maturity) - dates.last_anniversary(today, np.arange(32))[day]
    left = np.where(monthly, months_left, days_left)
    payments, wait = np.ceil(left / period - 1e-9), zero
    if has_waiting:  # the first payment takes the place of the regular one that is nearest to it
        wait = dates.days_between(today, first)
        months = dates.month_index(maturity) - dates.month_clock(first, day, "ACT/ACT")
        later = np.rint(np.where(monthly, months, days_left - wait) / period)
        payments = np.where(is_waiting, np.maximum(later, maturity > first) + 1, payments)
    lead = np.where(payments > 0, np.rint(left - (payments - 1) * period), 0).astype(np.int64)
    payments = np.where(dated, payments, term).astype(np.int64)
    return ScheduleState(payments, lead, np.where(dated, day, 0), stub, wait)


def _awaits_first_payment(book: Book, date: dt.date | None) -> Bools:
    """Return which loans have a first payment date that is still to come."""
    first = book.first_payment_date
    is_given: Bools = derive(np.isfinite, first)
    if not is_given.any():
        return is_given
    if date is None:  # a loan that is older than a period has made that payment
        is_new = ~(book.age_months > 12 / book.frequency)
        book.refuse(is_given & is_new, "first_payment_date", lambda row: needs_date(first[row]))
        return np.broadcast_to(False, len(book))
    today = np.datetime64(date, "D")
    latest = today + np.rint(
        DAYS_A_YEAR * (MAX_YEARS - np.nan_to_num(book.term_months) / 12)
    ).astype(np.int64)
    is_waiting: Bools = first > today
    book.refuse(
        is_waiting
        & ((first > book.maturity_date) | (book.term_months == 0) | (first > latest + 366)),
        "first_payment_date",
        lambda row: f"{first[row]} is after the loan's end. Check the year.",
    )
    return is_waiting


def period_days(frequency: Floats) -> Floats:
    """Return the days between payments, for a frequency that is not a whole number of months."""
    return np.where(np.isin(frequency, _WEEKLY), 364, DAYS_A_YEAR) / frequency


def _check_dates(book: Book, field: str, date: dt.date | None) -> None:
    column: Dates = getattr(book, field)
    if date is None:
        given = derive(np.isfinite, column)
        book.refuse(given, field, lambda row: needs_date(column[row]))
        return
    today = np.datetime64(date, "D")
    if field == "origination_date":
        rules = {"is after the valuation date {}. Value the loan from its start.": column > today}
    else:
        rules = {
            "is before the valuation date {}. Remove the loan, or value on an earlier date.": (
                column < today
            ),
            f"is over {MAX_YEARS} years after the valuation date {{}}. Check the year.": (
                column > today + round(MAX_YEARS * DAYS_A_YEAR)
            ),
        }
    for rule, bad in rules.items():
        book.refuse(bad, field, lambda row: f"{column[row]} {rule.format(date)}")  # noqa: B023


def needs_date(value: object) -> str:
    """Explain a date that cannot be placed."""
    return (
        f"{value} is a date, but there is no valuation date. "
        "Give the curve one, with --date YYYY-MM-DD or date=…"
    )


def build_timetable(book: Book, state: ScheduleState, row: int, date: dt.date | None) -> Timetable:
    """Return the timetable of the loan in `row`, which shorter loans on the same days can share."""
    schedule, exercise = book.schedule[row], book.exercise[row]
    for field, listed in (("exercise", exercise), ("schedule", schedule)):
        if listed and listed.dates and date is None:
            raise cell_error(book.place, row, field, needs_date(listed.dates[0]))
    clock = _clock(book, state, row, date)
    frequency, payments = int(book.frequency[row]), int(state.payments[row])

    if schedule and schedule.dates[-1:] != (date,):
        timetable = _scheduled(book, row, schedule, clock)
    elif not payments:  # the balance is due today
        return Timetable(_periods([0.0], [0.0], frequency), 0.0, NONE, np.empty(0))
    elif not state.day[row]:
        times = np.arange(1, payments + 1) / frequency
        accrual = np.full(payments, _average_year(clock.day_count) / frequency)
        timetable = Timetable(_periods(times, accrual, frequency), 0.0)
    else:
        timetable = _dated(
            clock, frequency, payments, state.lead[row], state.stub[row], state.first[row]
        )

    if exercise.style == ANYTIME:
        return timetable
    times = timetable.periods.times
    when = {PAYMENT_DATES: times[1:], NONE: times[:0], LISTED: np.array(exercise.times)}
    chosen = when[exercise.style]
    if exercise.dates:
        ahead = np.array(
            [day for day in exercise.dates if day >= clock.today], dtype="datetime64[D]"
        )
        by_days = state.day[row] and 12 % frequency
        chosen = np.union1d(chosen, clock.days(ahead) if by_days else clock.years(ahead))
    return replace(timetable, style=exercise.style, exercise_times=chosen)


def _clock(book: Book, state: ScheduleState, row: int, date: dt.date | None) -> "_Clock":
    day = int(state.day[row]) or schedule_day(book.schedule[row]) or (date.day if date else 1)
    return _Clock(np.datetime64(date, "D"), day, book.day_count[row])


def months_until(
    book: Book, state: ScheduleState, row: int, date: dt.date | None, day: dt.date
) -> float:
    """Return what to add to the age of the loan in `row` for its age on a day."""
    clock, when = _clock(book, state, row, date), np.array([day], dtype="datetime64[D]")
    by_days = state.day[row] and 12 % book.frequency[row]
    return float(12 * (clock.days(when) if by_days else clock.years(when))[0] + clock.month_elapsed)


def schedule_day(schedule: Schedule | None) -> int:
    """Return the day of the month, or month-end, that most of a schedule's dates have, or 0."""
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
        return (self.reading(when) - _read_today(self)[0]) / 12

    def days(self, when: Dates) -> Floats:
        """Return years by actual days, for loans that pay by the week."""
        return dates.days_between(self.today, when) / DAYS_A_YEAR

    @property
    def month_elapsed(self) -> float:
        return _read_today(self)[1]


@lru_cache(256)
def _read_today(clock: _Clock) -> tuple[float, float]:
    """Return a clock's reading today, and how far that is past its last tick."""
    reading = clock.reading(clock.today)
    return float(reading), float(reading - dates.last_anniversary(clock.today, clock.day))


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
    months, accrual = 12 * years + month_elapsed, np.append(0.0, accrual)
    return Periods(
        years,
        accrual,
        zeros,
        zeros,
        months,
        float(months[0] + 12 * start),
        float(frequency),
        accrual,
    )


def _dated(
    clock: _Clock, frequency: int, payments: int, lead: int, stub: int, first: int
) -> Timetable:
    """Count periods back from a maturity date. Edge 0 starts the present period."""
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
    if first:
        begins = -stub if stub >= 0 else min(days[0], 0.0, first - 1)
        ends = np.array([begins, first], np.float64)
        moments = ends / DAYS_A_YEAR
        if 12 % frequency == 0:
            moments = clock.years(clock.today + ends.astype(np.int64))
            # A 30-day month has no time between the 30th and the 31st.
            moments[1] = max(moments[1], 1e-6)
        moved = np.append(moments if by_clock else ends, marks[2:])
        actual = accrual * np.diff(moved) / np.diff(marks)
        times = np.append(moments[1], times[2:])
        periods = _periods(times, actual, frequency, clock.month_elapsed, moments[0])
        accrued = -moved[0] / (moved[1] - moved[0]) + 0.0
        return Timetable(periods._replace(covered=np.append(0.0, accrual)), accrued)
    start = marks[0]
    if 0 <= stub < -days[0]:
        start = float(clock.years(np.asarray(clock.today - stub))) if by_clock else -stub
        accrual[0] *= (marks[1] - start) / (marks[1] - marks[0])
    accrued = -start / (marks[1] - start) if start else 0.0
    return Timetable(
        _periods(times[1:], accrual, frequency, clock.month_elapsed, times[0]), accrued
    )


def _scheduled(book: Book, row: int, schedule: Schedule, clock: _Clock) -> Timetable:
    """Return the periods of a user's schedule."""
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
    size = balance or schedule.advances
    if not size or max(abs(repaid[-1] - balance), repaid.max() - balance) > 1e-4 * size:
        raise refusal(
            f"what is still to come repays {repaid.max():,.2f}, but the balance is "
            f"{balance:,.2f}. Make them agree; a balloon belongs in the last entry."
        )
    margin = np.append(0.0, rates - rate)
    amounts = np.append(0.0, amounts / size)
    return Timetable(
        periods._replace(amounts=amounts, margin=margin, drawn=float(balance / size)), accrued
    )
