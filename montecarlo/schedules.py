"""A few loans' contracts as arrays: what they pay if nobody prepays, and what prepaying costs.

Arrays are [loan, payment], per unit of today's balance, and column 0 is today. Everything that a
pool pays is linear in its *survival*, the share of customers left after each payment.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from loanbook.amortise import (
    AGE_TOLERANCE,
    Flows,
    Setting,
    amortise,
    chargeable,
    fixed_penalty,
    market_formula,
    prepare,
)
from loanbook.book import Book
from loanbook.cohorts import Cohort, Terms, split
from loanbook.exercise import LISTED
from loanbook.speeds import Speed
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, load, splat, store
from numerics.simd import kernel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

CHUNK = 128
"""Loans are laid out this many at a time."""


class Formula(NamedTuple):
    """A penalty that depends on market rates. Arrays are by payment, or [loan, payment]."""

    cohort: Cohort
    share: Floats  # the least that is charged
    charged: Floats  # the amount on which it is charged

    @property
    def years_left(self) -> Floats:
        return np.asarray(self.cohort.times[-1] - self.cohort.times)

    def amount(self, log_discount: Floats) -> Floats:
        """The penalty, given the log price at each payment of a bond that ends with the loans."""
        terms, share = self.cohort.terms, self.share
        if self.cohort.formula:
            market = market_formula(self.cohort, log_discount, self.years_left)
            gap = (terms.rate - market.spread_share * terms.spread)[:, None] - market.rate
            share = np.maximum(share, self.cohort.sign * market.factor * gap)
        return np.asarray(np.minimum(share, terms.penalty_cap[:, None]) * self.charged)


@dataclass(frozen=True, eq=False)
class Schedules:
    """Amounts are positive on both sides, and zero after a loan's last payment."""

    rows: Ints  # by loan: its position in the book
    payments: Ints  # by loan
    sign: Floats  # by loan
    accrued: Floats  # by loan: today's accrued interest, net of servicing
    due: Floats  # years until the customer pays
    time: Floats  # years until the bank is paid
    age: Floats  # months
    months: Floats  # of the period, from the loan's birth at the earliest
    is_open: Bools  # whether the customer may prepay
    balance: Floats  # after the payment
    interest: Floats  # net of servicing
    fee: Floats
    penalty: Floats  # if all prepay then, on today's forward rates
    survival: Floats  # at a speed that does not depend on rates
    formulas: dict[int, Formula]  # by loan

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, loan: int, columns: int) -> "Schedules":
        """The first columns of one loan."""
        arrays = {name: x[loan, None] for name, x in vars(self).items() if name != "formulas"}
        return Schedules(**{name: x[..., :columns] for name, x in arrays.items()}, formulas={})

    def flows(self, before: Floats, after: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Interest, scheduled principal, prepayment and penalty, from the survival around each."""
        scheduled = -np.diff(self.balance, prepend=1.0)
        leaving = before - after
        return (
            before * self.interest,
            before * scheduled,
            leaving * self.balance,
            leaving * self.penalty,
        )


def earlier(survival: Floats) -> Floats:
    """The survival before each payment, from that after it."""
    return np.concatenate([survival[..., :1], survival[..., :-1]], axis=-1)


def add_up(amounts: Floats) -> Floats:
    """The sum over payments, in an order that the zeros after a short loan's last cannot change."""
    sums = np.empty(amounts.shape[:-1])
    _add_up(np.ascontiguousarray(amounts, np.float64).reshape(sums.size, -1), sums.reshape(-1))
    return sums


@kernel
def _add_up(amounts: Floats, sums: Floats) -> None:
    for row in range(len(sums)):
        even = odd = 0.0
        for column in range(amounts.shape[1]):
            even, odd = odd, even + amounts[row, column]
        sums[row] = even + odd


def chunks(book: Book, curve: Curve) -> list[list[Cohort]]:
    """Cut a book into lists of cohorts with at most `CHUNK` loans in each."""
    lists: list[list[Cohort]] = []
    room = 0
    for cohort in split(book, curve.date):
        done = 0
        while done < len(cohort):
            if not room:
                lists.append([])
                room = CHUNK
            lists[-1].append(piece := cohort.take(slice(done, done + room)))
            done, room = done + len(piece), room - len(piece)
    return lists


def months_needed(cohorts: Sequence[Cohort]) -> int:
    """The months of rates that cover the bank's last receipt."""
    return math.floor(12 * max(float(each.times[-1] + each.delay) for each in cohorts) + 1e-6) + 1


def lay_out(cohorts: Sequence[Cohort], curve: Curve, speed: Speed | None) -> Schedules:
    """Run the cohorts through their schedules."""
    parts = [_columns(cohort, curve, speed) for cohort in cohorts]
    width = max(cohort.payments for cohort in cohorts) + 1
    formulas = [each for part in parts for each in part.pop("formulas")]
    columns: dict[str, Any] = {
        name: np.concatenate([_padded(part[name], width) for part in parts]) for name in parts[0]
    }
    return Schedules(**columns, formulas={at: each for at, each in enumerate(formulas) if each})


def _padded(column: Any, width: int) -> Any:
    return np.pad(column, [(0, 0), (0, width - column.shape[1])]) if column.ndim == 2 else column


def _columns(cohort: Cohort, curve: Curve, speed: Speed | None) -> dict[str, Any]:
    terms, timetable, times = cohort.terms, cohort.timetable, cohort.times
    periods, payment = timetable.periods, np.arange(len(times))
    balance, interest, _, share, charged = map(
        np.concatenate, zip(*_run(cohort, curve), strict=True)
    )
    survival = np.concatenate([run[2] for run in _run(cohort, curve, speed)]) if speed else 1.0
    is_due = (payment > 0) & (payment <= terms.payments[:, None])
    fee = terms.servicing[:, None] * periods.accrual[payment] * earlier(balance) * is_due
    interest = interest * is_due - fee
    age = terms.age[:, None] + periods.months[payment]
    lengths = np.diff(periods.months[payment[1:]], prepend=[periods.opening] * 2)
    formula, logs = Formula(cohort, share, charged), curve.log_discount(times)
    present = min(timetable.past + 1, payment[-1])
    return {
        "rows": cohort.rows,
        "payments": terms.payments.astype(np.int64),
        "sign": np.full(len(cohort), cohort.sign),
        "accrued": interest[:, present] * timetable.accrued * (terms.payments > timetable.past),
        "due": times * is_due,
        "time": (times + cohort.delay) * is_due,
        "age": age,
        "months": np.clip(lengths, 0.0, np.maximum(age, 0.0)) * is_due,
        "is_open": is_due
        & _may_exercise(cohort)
        & (age + AGE_TOLERANCE >= terms.lockout[:, None])
        & (balance > 0),
        "balance": balance,
        "interest": interest,
        "fee": fee,
        "penalty": formula.amount(logs[-1] - logs) * is_due,
        "survival": np.broadcast_to(survival, age.shape),
        "formulas": [
            cohort.formula and Formula(cohort.take(slice(at, at + 1)), share[at], charged[at])
            for at in range(len(cohort))
        ],
    }


def _may_exercise(cohort: Cohort) -> Bools:
    """By payment. A listed date stands for the first payment from that day on."""
    timetable, times = cohort.timetable, cohort.times
    if timetable.style != LISTED or timetable.exercise_times is None:
        return np.full(len(times), timetable.has_option)
    firsts = np.searchsorted(times[1:], timetable.exercise_times - TIME_TOLERANCE) + 1
    return np.isin(np.arange(len(times)), firsts)


def _run(cohort: Cohort, curve: Curve, speed: Speed | None = None) -> Iterator[Floats]:
    """Yield each block's balance, interest, survival, penalty share and the amount it is due on."""
    terms, (setting, flows) = cohort.terms.blocks(), prepare(cohort, curve, speed)
    for block in range(len(terms.rate)):
        out = np.zeros((5, len(cohort.times), WIDTH))
        last = amortise(terms, block, setting, flows)
        out[:3, : last + 1] = [
            part[: last + 1] for part in (flows.balance, flows.interest, flows.survival)
        ]
        out[1, 0] = 0.0
        _penalties(terms, block, setting, flows, last, out[3], out[4])
        yield out.swapaxes(1, 2)[:, : len(cohort) - block * WIDTH]


@kernel
def _penalties(
    terms: Terms,
    block: int,
    setting: Setting,
    flows: Flows,
    last: int,
    share: Table,
    charged: Table,
) -> None:
    for p in range(1, last + 1):
        age = load(terms.age, block) + setting.periods.months[p] + AGE_TOLERANCE
        store(share, p, fixed_penalty(terms, block, setting, p, age))
        store(charged, p, chargeable(terms, block, age, load(flows.balance, p), splat(1.0)))
