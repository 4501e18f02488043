"""A few loans' contracts as arrays: what they pay if nobody prepays, and what prepaying costs.

Arrays are [loan, payment], per unit of today's balance, and column 0 is today. Everything that a
pool pays is linear in its *survival*, the share of customers left after each payment.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from loanbook.behaviour.covariates import may_prepay, period_months
from loanbook.book import Book
from loanbook.cohorts import Cohort, split
from loanbook.foreclosures import Foreclosures, Pipeline
from loanbook.penalty_basis import PenaltyBasis
from loanbook.projection import project
from loanbook.speeds import Speed
from numerics.simd import kernel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.curve import Curve

CHUNK, FLOATING_CHUNK = 128, 32
"""Loans are laid out this many at a time, or fewer if some have floating rates."""


class Moved(NamedTuple):
    """What paths' own floating rates add to a pool's mean payments: [..., loan, payment]."""

    interest: Floats | float = 0.0
    scheduled_principal: Floats | float = 0.0
    prepayment: Floats | float = 0.0
    fee: Floats | float = 0.0
    default: Floats | float = 0.0
    recovery: Floats | float = 0.0
    loss: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Schedules:
    """Amounts are positive on both sides, and zero after a loan's last payment."""

    rows: Ints  # by loan: its position in the book
    payments: Ints  # by loan
    sign: Floats  # by loan
    accrued: Floats  # by loan: today's accrued interest, net of servicing
    accrued_fee: Floats  # by loan: today's accrued servicing fee
    due: Floats  # years until the customer pays
    time: Floats  # years until the bank is paid
    age: Floats  # months
    months: Floats  # of the period, from the loan's birth at the earliest
    is_open: Bools  # whether the customer may prepay
    balance: Floats  # after the payment
    interest: Floats  # net of servicing
    scheduled_principal: Floats
    fee: Floats
    penalty: Floats  # what the bank gets if all prepay then, on today's forward rates
    penalty_paid: Floats  # and what the customers pay, who decide on that
    set_fee: Floats  # the part of that which is money, and not a share
    free_share: Floats  # of the balance, on which the rest is not charged
    notice: Floats  # by loan, in years
    movers_pay: Bools  # by loan: whether those who move house pay it too
    survival: Floats  # at a speed that does not depend on rates
    formulas: dict[int, PenaltyBasis]  # by loan, of the penalties that depend on market rates
    changing: dict[int, Cohort]  # by loan, of those whose rates step or are reset
    moved: Moved = Moved()  # noqa: RUF009
    foreclosures: Foreclosures | None = None  # if any of the loans may default

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, loan: int, columns: int) -> "Schedules":
        """Return the first columns of one loan."""
        arrays = {
            name: x[loan, None] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        columns_only: dict[str, Any] = {name: x[..., :columns] for name, x in arrays.items()}
        terms = self.foreclosures and self.foreclosures.take(loan, columns)
        return Schedules(**columns_only, formulas={}, changing={}, foreclosures=terms)

    @property
    def is_floating(self) -> Bools:
        """By loan, whether an index sets its rate. Its columns are then those on the forwards."""
        floats = np.zeros(len(self), np.bool_)
        floats[[loan for loan, cohort in self.changing.items() if cohort.is_floating]] = True
        return floats

    def for_servicer(self, yearly_cost: Floats) -> "Schedules":
        """Return the schedules with the fee net of a cost by loan, and as what accrues."""
        fee = self.fee - yearly_cost[:, None] * self.months / 12
        return replace(self, fee=fee, accrued=self.accrued_fee)

    def paying(self, before: Floats) -> Floats:
        """Return the share that makes each payment, from the survival before it."""
        return before * (1 - self.foreclosures.rate) if self.foreclosures else before

    def pipeline(self, before: Floats) -> Pipeline | None:
        """Return what the loans in foreclosure bring, given the survival before each payment."""
        terms = self.foreclosures
        return terms.pipeline(before * terms.rate) if terms else None

    def recovery(self, pipeline: Pipeline | None) -> Floats | float:
        """Return what liquidations bring."""
        return pipeline.recovery + self.moved.recovery if pipeline else 0.0

    def losses(self, before: Floats) -> tuple[Floats, Floats]:
        """Return the balance that defaults at each payment, and the loss that is written off."""
        if not (terms := self.foreclosures):
            return np.zeros_like(before), np.zeros_like(before)
        share, moved = before * terms.rate, self.moved
        return share * terms.owed + moved.default, terms.liquidated(share * terms.loss) + moved.loss

    def flows(
        self, before: Floats, after: Floats, pipeline: Pipeline | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return interest, scheduled principal, prepayment and penalty, given the survival around
        each. With a `pipeline`, the first two include what is advanced.
        """
        earning = repaying = self.paying(before)
        leaving = repaying - after
        if pipeline:
            earning, repaying = earning + pipeline.interest, repaying + pipeline.principal
        return (
            earning * self.interest + self.moved.interest,
            repaying * self.scheduled_principal + self.moved.scheduled_principal,
            leaving * self.balance + self.moved.prepayment,
            leaving * self.penalty,
        )

    def fees(self, before: Floats) -> Floats:
        """Return the servicer's fee, given the survival before each payment."""
        return np.asarray(self.paying(before) * self.fee + self.moved.fee)

    def left(self, after: Floats) -> Floats:
        """Return the balance, with that in foreclosure, given the survival after each payment."""
        moved, left = self.moved, after * self.balance
        if terms := self.foreclosures:
            left = left + terms.outstanding(earlier(after) * terms.rate, self.balance)
        gone = moved.scheduled_principal + moved.prepayment + moved.recovery + moved.loss
        return left - (np.cumsum(gone, axis=-1) if np.ndim(gone) else 0.0)


def earlier(survival: Floats) -> Floats:
    """Return the survival before each payment, from that after it."""
    return np.concatenate([survival[..., :1], survival[..., :-1]], axis=-1)


def add_up(amounts: Floats) -> Floats:
    """Return the sum over payments, in an order that trailing zeros cannot change."""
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
    """Cut a book into lists of cohorts with at most `CHUNK` loans in each.

    Either all of a list's loans have a policy, or none has.
    """
    lists: list[list[Cohort]] = []
    room, has_policy = 0, book.has_policy
    for cohort in sorted(split(book, curve.date), key=lambda each: has_policy[each.rows[0]]):
        done = 0
        if lists and has_policy[cohort.rows[0]] != has_policy[lists[-1][0].rows[0]]:
            room = 0
        while done < len(cohort):
            if not room:
                lists.append([])
                room = FLOATING_CHUNK if book.is_floating.any() else CHUNK
            lists[-1].append(piece := cohort.take(slice(done, done + room)))
            done, room = done + len(piece), room - len(piece)
    return lists


def months_needed(cohorts: Sequence[Cohort]) -> int:
    """Return the months of rates that cover the bank's last receipt."""
    return (
        math.floor(12 * max(float(cohort.times[-1] + cohort.delay) for cohort in cohorts) + 1e-6)
        + 1
    )


def lay_out(cohorts: Sequence[Cohort], curve: Curve, speed: Speed | None) -> Schedules:
    """Run the cohorts through their schedules."""
    parts = [_columns(cohort, curve, speed) for cohort in cohorts]
    width = max(cohort.payments for cohort in cohorts) + 1
    formulas = [basis for part in parts for basis in part.pop("formulas")]
    each = [(cohort, at) for cohort in cohorts for at in range(len(cohort))]
    changing = {
        loan: cohort.take(slice(at, at + 1))
        for loan, (cohort, at) in enumerate(each)
        if cohort.changes
    }
    lapsed = [part.pop("foreclosures") for part in parts]
    columns: dict[str, Any] = {
        name: np.concatenate([_padded(part[name], width) for part in parts]) for name in parts[0]
    }
    if any(lapsed):
        columns["foreclosures"] = Foreclosures.joined(lapsed, list(map(len, cohorts)), width)
    return Schedules(
        **columns,
        formulas={loan: basis for loan, basis in enumerate(formulas) if basis},
        changing=changing,
    )


def _padded(column: Any, width: int) -> Any:
    """Turn a column of [payment, loan] into [loan, payment], with zeros up to the width."""
    if column.ndim == 1:
        return column
    padded = np.zeros((column.shape[1], width), column.dtype)
    padded[:, : len(column)] = column.T
    return padded


def _columns(cohort: Cohort, curve: Curve, speed: Speed | None) -> dict[str, Any]:
    """Return the fields of `Schedules` for one cohort, by loan or as [payment, loan]."""
    terms, timetable, times = cohort.terms, cohort.timetable, cohort.times[:, None]
    payment = np.arange(len(times))
    contractual = project(cohort.performing, curve)
    thinned = project(cohort, curve, speed) if speed or cohort.defaults else contractual
    is_due = (payment[:, None] > 0) & (payment[:, None] <= terms.payments)
    interest, age, basis = contractual.net_interest, contractual.age, contractual.penalty_basis()
    lengths = period_months(cohort)[:, None]
    pays = (terms.movers_pay > 0) | (speed is None)  # a speed is all background prepayment
    paid = basis.on_forwards(curve, is_banks=False) * is_due
    received = paid
    if cohort.has_own_share.any():
        received = basis.on_forwards(curve, is_banks=True) * is_due
    present = min(timetable.past + 1, payment[-1])
    may_leave = (may_prepay(cohort) & cohort.is_in_time)[:, None] & (cohort.holder > 0)
    is_read = pays | (cohort.holder < 0) | (cohort.allowance is not None)
    accrued_share = timetable.accrued * (terms.payments > timetable.past)
    return {
        "rows": cohort.rows,
        "payments": terms.payments.astype(np.int64),
        "sign": np.full(len(cohort), cohort.sign),
        "accrued": interest[present] * accrued_share,
        "accrued_fee": contractual.fee[present] * accrued_share,
        "due": times * is_due,
        "time": (times + cohort.delay) * is_due,
        "age": age,
        "months": np.clip(lengths, 0.0, np.maximum(age, 0.0)) * is_due,
        "is_open": is_due & may_leave & basis.is_open & (contractual.balance > 0),
        "balance": contractual.balance,
        "interest": interest,
        "scheduled_principal": contractual.scheduled_principal,
        "fee": contractual.fee,
        "penalty": received * pays,
        "penalty_paid": paid,
        "set_fee": basis.fee * is_due,
        "free_share": basis.free_share(contractual.balance),
        "notice": np.full(len(cohort), cohort.notice),
        "movers_pay": (terms.movers_pay > 0) | (terms.penalty_first == 0),
        "survival": thinned.survival,
        "foreclosures": thinned.defaulted and thinned.defaulted.terms,
        "formulas": [
            cohort.formula and read and basis.of_loan(at) for at, read in enumerate(is_read)
        ],
    }
