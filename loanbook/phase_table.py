"""A book's penalties as one table of numbers, in which kernels look up what leaving costs.

The table has a column for each stretch of age over which a penalty stays the same: a phase, or one
year of a phase that has steps. A loan's stretches stand side by side, and its last never ends.
Dates and counts of payments become ages here. The rows are the fields of `charges.Phase`.
"""

import datetime as dt
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from loanbook.book import Book
from loanbook.charges import NEVER
from loanbook.columns import group_codes
from loanbook.penalty import Penalty
from loanbook.timetable import ScheduleState, months_until, needs_date
from termstructure.arrays import Floats

_Stretch: TypeAlias = tuple[float, ...]
_AgeAt: TypeAlias = Callable[[float | dt.date | None], float]

_FREE: _Stretch = (NEVER, 0.0, 0.0, NEVER, 0.0, 0.0, 0.0, 0.0)
"""The table's first column, which is all that a loan without a penalty has."""

_SPARE_PAYMENTS = 2
"""A provision may count this many payments more than the loan seems to have, since tapes differ in
how they count a first period."""


class LoanPenalties(NamedTuple):
    """The table, and by loan what goes with it."""

    table: Floats
    first: Floats  # the loan's first column
    last: Floats
    opens: Floats  # the age at which the closed phases at its start have ended
    counts_to: Floats  # the age to which its market formula counts


def tabulate(book: Book, state: ScheduleState, age: Floats, date: dt.date | None) -> LoanPenalties:
    """Lay out the penalties of loans with these ages at the last tick of their clocks."""
    penalties = book.penalty
    is_dated = penalties.map(lambda penalty: bool(penalty.dates))
    if date is None:
        book.refuse(is_dated, "penalty", lambda row: needs_date(penalties[row].dates[0]))
    keys = []
    if is_dated.any():
        clock = age, state.day, book.frequency, book.day_count.codes, book.schedule.codes
        keys += [is_dated * column for column in clock]
    period, offset = _provision_clock(book, state, age)
    codes = group_codes(penalties.codes, period, offset, *keys)

    def age_at(row: int, end: float | dt.date | None) -> float:
        if isinstance(end, dt.date):
            return round(float(age[row]) + months_until(book, state, row, date, end), 9)
        return NEVER if end is None else round(float(end * period[row] + offset[row]), 9)

    table, by_code = [_FREE], []
    # The codes rise in order of first appearance.
    firsts = [0] if not codes.any() else np.unique(codes, return_index=True)[1].tolist()
    for row in firsts:
        stretches = _stretches(penalties[row], partial(age_at, row))
        first = len(table) if stretches != [_FREE] else 0
        table += stretches if first else []
        opens = 0.0
        for until, *_, is_closed in stretches:
            if not is_closed:
                break
            opens = until
        end = age_at(row, penalties[row].counts_to)
        by_code.append((first, first + len(stretches) - 1, opens, end))
    columns = (
        np.broadcast_to(column[0], len(book)) if (column == column[0]).all() else column[codes]
        for column in np.array(by_code, np.float64).T
    )
    return LoanPenalties(np.ascontiguousarray(np.transpose(table), np.float64), *columns)


def _stretches(penalty: Penalty, age_at: _AgeAt) -> list[_Stretch]:
    """Return a penalty's columns. A phase that ends before the one ahead of it has none."""
    stretches: list[_Stretch] = []
    reached = -NEVER
    for phase in penalty.phases:
        start, end = max(reached, 0.0), age_at(phase.end)
        cap = NEVER if phase.cap is None else phase.cap
        rest = phase.free_share, phase.fee, float(bool(phase.formula)), float(phase.is_closed)
        for year, share in enumerate((*phase.steps, phase.share), 1):
            until = min(start + 12 * year, end) if year <= len(phase.steps) else end
            if until > reached:
                terms, reached = (share, phase.interest_months, cap, *rest), until
                if stretches and stretches[-1][1:] == terms:
                    stretches.pop()
                stretches.append((until, *terms))
    if stretches[-1][1:] == _FREE[1:]:
        return [*stretches[:-1], _FREE]
    return stretches if reached >= NEVER else [*stretches, _FREE]


def _provision_clock(book: Book, state: ScheduleState, age: Floats) -> tuple[Any, Any]:
    """Return by loan the months in a unit of its penalty's ages, and the age at its zero.

    A provision that spans a loan's life is counted back from maturity, so that its phases end on
    payment dates even if the first period was odd.
    """
    covered = book.penalty.map(lambda penalty: float(penalty.provision_payments or 0))
    if not covered.any():
        return np.broadcast_to(1.0, len(book)), np.broadcast_to(0.0, len(book))
    period = np.where(covered > 0, 12 / book.frequency, 1.0)
    is_monthly = (state.lead > 0) & (12 % book.frequency == 0)
    last_age = age + np.where(is_monthly, state.lead, period) + (state.payments - 1) * period
    offset, is_known = last_age - covered * period, (covered > 0) & (state.payments > 0)
    book.refuse(
        is_known & (offset < -_SPARE_PAYMENTS * period - 1e-9),
        "penalty",
        lambda row: (
            f"the provision counts {covered[row]:g} payments from origination, but the loan has "
            f"{state.payments[row]} left at an age of {age[row]:.0f} months. Give its age_months "
            "or origination_date, or check the provision."
        ),
    )
    return period, np.where(is_known & (np.abs(offset) < period - 1e-9), offset, 0.0)
