"""Values on every path for the few loans that are little more than their scheduled payments.

These are bonds, swaps and the legs of European options. A hedge's legs nearly cancel, and what is
left turns on the curve's shape, which a grid follows least well. But scheduled payments are cheap
to discount on each path, so only the option's value is interpolated. On its last date not even that
is needed, since it is used just if the payments are worth more than the payoff.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from bookrisk.repricing.proxy import Priced, interpolated
from loanbook import Book
from loanbook.cohorts import split
from loanbook.exercise import LISTED, NONE
from loanbook.projection import project
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Bools, Floats, Ints

MOST_LOANS, _MOST_PAYMENTS = 256, 2000
"""Beyond these, in a book and in all its timetables, the grid is much less work."""

_TOLERANCE = 1e-5
"""How far, per unit of notional, the payments' value may lie from the engine's."""

Logs = Callable[[Floats], Floats]
"""Gives some curves' log discount factors at these tenors: [curve, tenor]."""


class Payments(NamedTuple):
    """A book's scheduled payments in money, for the loans at `rows` of each timetable."""

    book: Book
    timetables: list[tuple[Ints, Floats, Floats]]  # rows, times, and amounts as [time, loan]

    @classmethod
    def of(cls, book: Book, curve: Curve) -> Self | None:
        """Return those of the fixed-rate loans with listed dates of exercise or none, if few."""
        is_plain = book.exercise.map(lambda exercise: exercise.style in (LISTED, NONE))
        is_plain = is_plain & ~(book.is_floating | book.may_default) & (book.delay_days == 0)
        if len(book) > MOST_LOANS or not is_plain.any():
            return None
        timetables, places = [], np.flatnonzero(is_plain)
        for cohort in split(book.take(places), curve.date):
            projection, rows = project(cohort, curve, None), places[cohort.rows]
            timetables.append((rows, projection.times, projection.cash_flow * book.notional[rows]))
        is_cheap = sum(len(times) for _, times, _ in timetables) <= _MOST_PAYMENTS
        return cls(book, timetables) if is_cheap else None

    def value(self, time: float, logs: Logs) -> Floats:
        """Return the value of those after `time` as [curve, loan], and NaN for other loans."""
        values = np.full((len(logs(np.zeros(1))), len(self.book)), np.nan)
        for rows, times, amounts in self.timetables:
            is_later = times > time + TIME_TOLERANCE
            ahead = times[is_later] - time
            at_spread = amounts[is_later] * np.exp(-np.outer(ahead, self.book.spread[rows]))
            values[:, rows] = np.exp(logs(ahead)) @ at_spread if len(ahead) else 0.0
        return values


class PlainLoans(NamedTuple):
    """The loans of one date whose figures at a grid's nodes follow from their payments.

    Attributes:
        roots: [node, loan]: the square root of the option's value, for those that have to wait.
        waits: By loan, whether it is one of those.
        decides: By loan, whether the option is used on this date or never.
    """

    payments: Payments
    time: float
    roots: Floats
    waits: Bools
    decides: Bools

    @classmethod
    def of(cls, payments: Payments, time: float, priced: Priced, logs: Logs) -> Self:
        """Set the payments' values on the nodes' curves beside the engine's."""
        holder, tolerance = payments.book.holder, _TOLERANCE * payments.book.notional
        gaps, plain = holder * priced.gaps, holder * (priced.payoffs - payments.value(time, logs))
        waits = ~priced.may_leave & (gaps - plain >= -tolerance).all(axis=0)
        decides = priced.may_leave & (np.abs(gaps - plain.clip(min=0)) <= tolerance).all(axis=0)
        roots = np.sqrt(np.where(waits, gaps - plain, 0.0).clip(min=0))
        return cls(payments, time, roots, waits, decides)

    def mended(
        self, weights: Floats, logs: Logs, payoff: Floats, gaps: Floats, leaves: Bools | None
    ) -> tuple[Floats, Bools | None]:
        """Return what `ValueProxy.at` has found for the whole book, with these loans' replaced."""
        holder, plain = self.payments.book.holder, payoff - self.payments.value(self.time, logs)
        options = holder * interpolated(weights, self.roots).clip(min=0) ** 2
        is_used = self.decides & (holder * plain <= 0)
        gaps = np.where(self.waits | self.decides, (plain + options) * ~is_used, gaps)
        if leaves is not None:
            return gaps, np.where(self.decides, is_used, leaves)
        return gaps, is_used if is_used.any() else None
