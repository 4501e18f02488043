"""When a cohort's rates change, and to what.

A rate changes just after a payment, and an annuity is then recast over what is left of its
amortisation. At a reset the new rate is `margin + pass_through · index`, held first within a cap's
distance of the old rate and then between the floor and the lifetime cap. A step sets a known rate.

A reset that is n months away follows the payment of that month, or else the next payment.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from loanbook.book import Book
from loanbook.columns import cell_error, group_codes, take
from loanbook.rate_terms import MarketRate
from loanbook.timetable import DAYS_A_YEAR, TIME_TOLERANCE, Timetable, needs_date
from numerics.lanes import Lanes, maximum, minimum
from numerics.simd import formula, kernel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

UNCHANGED = 1e30
"""In a table of rates, this stands for the loan's own `rate`. As a limit, it never binds."""

_MONTH_TOLERANCE = 1e-6
_DATE_TOLERANCE = 4 / DAYS_A_YEAR
"""A step's date may lie this many years after the payment that it follows, as months differ."""


class ResetTerms(NamedTuple):
    """What differs between the floating rates of a cohort, one entry per loan."""

    first: Floats  # how many payments come before its first reset
    margin: Floats  # NaN keeps today's distance from the index
    pass_through: Floats
    floor: Floats
    cap: Floats
    first_cap: Floats
    periodic_cap: Floats

    def take(self, rows: Ints | slice) -> "ResetTerms":
        """Return the same terms for some of the loans."""
        return ResetTerms(*(take(column, rows) for column in self))


@formula
def limited(target: Lanes, old: Lanes, move: Lanes, floor: Lanes, cap: Lanes) -> Lanes:
    """Return the rate that a reset sets: the move is limited first, and then the level."""
    return minimum(maximum(minimum(maximum(target, old - move), old + move), floor), cap)


@dataclass(frozen=True, eq=False)
class RateChanges:
    """The steps and resets of loans that share a timetable.

    Attributes:
        stepped: By period, the rate that a step has set, or `UNCHANGED`. There is one entry more
            than the timetable has.
        resets: The payments after which rates are reset. Each loan starts at its own first.
        index: What the resets follow, or None if there are only steps.
        terms: The loans' own terms, if there are resets.
        months: Between two resets.
        fixings: The index as [reset, loan], if it is given and does not follow the forwards.
    """

    stepped: Floats
    resets: Ints
    index: MarketRate | None = None
    terms: ResetTerms | None = None
    months: float = 0.0
    fixings: Floats | None = None

    def take(self, loans: Ints | slice) -> Self:
        """Return the same for some of the loans."""
        if self.terms is None:
            return self
        fixings = None if self.fixings is None else self.fixings[:, loans]
        return replace(self, terms=self.terms.take(loans), fixings=fixings)

    @property
    def first(self) -> Floats:
        """How many payments come before the first change: by loan, or one number for all."""
        step = np.flatnonzero(np.diff(self.stepped)).min(initial=len(self.stepped))
        return np.asarray(np.minimum(step, np.inf if self.terms is None else self.terms.first))

    def until(self, periods: int) -> Self:
        """Return the changes within the first periods alone."""
        resets = self.resets[self.resets < periods - 1]
        fixings = None if self.fixings is None else self.fixings[: len(resets)]
        return replace(self, stepped=self.stepped[:periods], resets=resets, fixings=fixings)

    @property
    def recasts(self) -> Bools:
        """By period, whether it may start with a new rate."""
        recasts = np.diff(self.stepped, prepend=UNCHANGED) != 0
        recasts[self.resets + 1] = True
        return np.asarray(recasts)

    def terms_on(self, curve: Curve, rate: Floats) -> ResetTerms:
        """Return the terms, with any margin that was left open set on this curve."""
        assert self.terms is not None
        assert self.index is not None
        if not (is_open := np.isnan(self.terms.margin)).any():
            return self.terms
        distance = rate - self.terms.pass_through * self.index.today(curve)
        return self.terms._replace(margin=np.where(is_open, distance, self.terms.margin))

    def on_forwards(self, curve: Curve, times: Floats, rate: Floats) -> Floats:
        """Return the rates as [period, loan] at the `fixings`, or else on the curve's forwards.

        `times` are those of the timetable. Resets that an aged book has passed see today's index.
        """
        if self.index is None:
            return np.repeat(self.stepped[:, None], len(rate), axis=1)
        fixings = np.empty((0, 1)) if self.fixings is None else self.fixings
        if self.fixings is None and len(self.resets):
            fixings = self.index.forward(curve.log_discount, times[self.resets])[:, None]
        return self.coupons(self.terms_on(curve, rate), rate, fixings)

    def coupons(self, terms: ResetTerms, rate: Floats, fixings: Floats) -> Floats:
        """Return the rates as [period, column], given the index as [reset, column].

        A column is a loan or a path, and the arguments broadcast. The index may stop early, and
        the last rate then holds. Before a first change the entries are `UNCHANGED`.
        """
        *columns, _ = np.broadcast_arrays(*terms, rate, np.empty(fixings.shape[1]))
        *by_column, own = (np.array(column, np.float64) for column in columns)
        index = np.array(np.broadcast_to(fixings, (len(fixings), len(own))), np.float64, order="C")
        coupons = np.empty((len(self.stepped), len(own)))
        _follow_index(ResetTerms(*by_column), own, self.stepped, self.resets, index, coupons)
        return coupons


@kernel
def _follow_index(
    terms: ResetTerms, rate: Floats, stepped: Floats, resets: Ints, index: Floats, coupons: Floats
) -> None:
    done = 0
    for column in range(len(rate)):
        coupons[0, column] = stepped[0]
    for p in range(len(stepped) - 1):
        is_reset = done < len(index) and resets[done] == p
        for column in range(len(rate)):
            old, first = coupons[p, column], terms.first[column]
            if p < first or not (done or is_reset):
                coupons[p + 1, column] = stepped[p + 1]
            elif not is_reset:
                coupons[p + 1, column] = old
            else:
                old = old if old < UNCHANGED else rate[column]
                move = terms.first_cap[column] if p == first else terms.periodic_cap[column]
                target = terms.margin[column] + terms.pass_through[column] * index[done, column]
                moved = min(max(target, old - move), old + move)
                coupons[p + 1, column] = min(max(moved, terms.floor[column]), terms.cap[column])
        done += is_reset


def _indices(book: Book, rows: Ints) -> tuple[Floats, Floats]:
    """Return the tenor in years of these floating rates' indices, and their coupons a year."""
    stated = book.index.map(lambda index: index if isinstance(index, float) else np.nan)[rows]
    frequency = book.frequency[rows]
    holds = np.maximum(book.reset_months[rows] / 12, 1 / frequency)
    return np.where(np.isnan(stated), holds, stated), np.where(np.isnan(stated), frequency, 2.0)


def with_margins(book: Book, curve: Curve) -> Book:
    """Return the book with each open margin set to today's distance from the index.

    A measure of risk does this before it moves the curve, or the margins would move with it.
    """
    if not book.is_floating.any():
        return book
    rows = np.flatnonzero(book.is_floating & np.isnan(book.margin))
    if not len(rows):
        return book
    indices, which = np.unique(_indices(book, rows), axis=1, return_inverse=True)
    levels = np.array([MarketRate(*index).today(curve) for index in indices.T])
    margin = np.array(book.margin)
    margin[rows] = book.rate[rows] - book.pass_through[rows] * levels[which.ravel()]
    return book.replace(margin=margin)


def margin_notes(book: Book) -> tuple[str, ...]:
    """Return the note for floating rates without a margin, if there are any."""
    if book.is_floating.any() and (book.is_floating & np.isnan(book.margin)).any():
        return ("Floating rates without a margin keep today's distance from their index.",)
    return ()


def rate_changes(
    book: Book,
    rows: Ints,
    timetable: Timetable,
    payments: Floats,
    age: Floats,
    date: dt.date | None,
) -> Iterator[tuple[Ints, RateChanges | None]]:
    """Sort some loans that share a timetable by the payments after which their rates change.

    Yields:
        The places among `rows` of each group, and its changes. Those are None for loans that end
        before their rate would change.
    """
    months = timetable.periods.months - timetable.periods.months[0]
    period = 12 / timetable.periods.frequency
    maturity, gap = months[payments.astype(np.int64)], np.maximum(book.reset_months[rows], period)
    counted_back = maturity - gap * np.maximum(np.ceil(maturity / gap - 1e-9) - 1, 0)
    stated = book.next_reset_months[rows]
    start = np.where(np.isnan(stated), counted_back, stated)

    def following(moments: Floats) -> Ints:
        after = months.searchsorted(moments - min(period, 1.0) + _MONTH_TOLERANCE)
        is_begun = (moments > 0) | (timetable.periods.opening < months_today)
        return np.asarray(np.maximum(after, is_begun))

    months_today = timetable.periods.months[0] - _MONTH_TOLERANCE
    first = following(np.nan_to_num(start, nan=np.inf))
    floats, steps = first < payments, book.rate_steps.map(bool)[rows]
    phase = np.round(start + _MONTH_TOLERANCE / 2, 6) % gap
    tenor, frequency = _indices(book, rows)
    keys = [np.where(floats, np.round(key, 4), -1.0) for key in (gap, phase, tenor, frequency)]
    codes = group_codes(*keys, steps * (1 + book.rate_steps.codes[rows]), steps * age)
    order = np.argsort(codes, kind="stable")
    for loans in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
        at = loans[0]
        stepped = _stepped(book, int(rows[at]), timetable, float(age[at]), date)
        if not floats[at]:
            is_fixed = (stepped == UNCHANGED).all()
            yield loans, None if is_fixed else RateChanges(stepped, np.empty(0, np.int64))
            continue
        last_step = np.flatnonzero(np.diff(stepped)).max(initial=-1)
        book.take(rows[loans]).refuse(
            first[loans] <= last_step,
            "rate_steps",
            lambda _: (
                "a step falls on or after the first reset. Remove it, or put the reset later."
            ),
        )
        moments = np.arange(start[loans].min(), maturity[loans].max() + period, gap[at])
        resets = np.union1d(following(moments), first[loans])
        terms = _reset_terms(book, rows[loans], first[loans])
        index = MarketRate(float(tenor[at]), float(frequency[at]))
        resets = resets[resets < payments[loans].max()]
        yield loans, RateChanges(stepped, resets, index, terms, float(gap[at]))


def _reset_terms(book: Book, rows: Ints, first: Ints) -> ResetTerms:
    def limit(column: Floats, sign: float = 1.0) -> Floats:
        return np.nan_to_num(column[rows], nan=sign * UNCHANGED)

    return ResetTerms(
        first=first.astype(np.float64),
        margin=book.margin[rows],
        pass_through=book.pass_through[rows],
        floor=limit(book.rate_floor, -1.0),
        cap=limit(book.rate_cap),
        first_cap=limit(book.first_cap),
        periodic_cap=limit(book.periodic_cap),
    )


def _stepped(
    book: Book, row: int, timetable: Timetable, age: float, date: dt.date | None
) -> Floats:
    """Return by period the rate that a loan's steps have set. Those that are past play no part."""
    months, listed = timetable.periods.months, book.rate_steps[row]
    stepped = np.full(len(months) + 1, UNCHANGED)
    begins = np.append(timetable.periods.opening, months[1:-1]) - months[0]
    for start, rate in listed.steps if listed else ():
        if not isinstance(start, dt.date):
            ahead, tolerance = start - age - months[0], 12 * TIME_TOLERANCE
        elif date is None:
            raise cell_error(book.place, row, "rate_steps", needs_date(start))
        else:
            ahead, tolerance = 12 * (start - date).days / DAYS_A_YEAR, 12 * _DATE_TOLERANCE
            tolerance = min(tolerance, 6 / timetable.periods.frequency)
        if begins.size and begins[0] - tolerance <= ahead <= begins[-1] + tolerance:
            stepped[begins.searchsorted(ahead - tolerance) + 1 :] = rate
    return stepped
