"""Payments as arrays, known or still to be set by an index, and their values along paths.

A floating or renewed position repays its principal as it would at today's rate. Its interest is
then linear in the index, so that many positions on many paths are one product of matrices.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bookrisk.book.indices import Fixings, Index, Paths, between_steps
from greeks.portfolio import WeightedLoans
from loanbook import Book, Speed
from loanbook.cohorts import split
from loanbook.columns import group_codes
from loanbook.projection import Projection, project
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Bools, Floats, Ints

AMOUNTS = ("interest", "principal", "penalty", "accrual_notional")
_MOST_LOANS = 2048


class FloatingCoupon(NamedTuple):
    """Interest at a rate that is still to be set: `margin + pass_through · index`, or the floor.

    Attributes:
        fixes: By payment, when its rate is set, in years.
        accrual_notional: The interest per unit of rate, [payment, loan].
    """

    rate: Index
    fixes: Floats
    accrual_notional: Floats
    margin: Floats
    pass_through: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class CashFlows:
    """The payments of loans that share their dates. Amounts are the bank's, as [payment, loan].

    Attributes:
        rows: The position to which each loan belongs.
        starts: When each payment's interest period begins, in years; before 0 if it has begun.
        ends: When it ends. The bank receives the payment `delay` years later.
        enters: From when a value counts the payment: a renewal waits until it is within the span.
        interest: Net of servicing, where its rate is known.
        principal: Scheduled and prepaid. Lending the balance again counts as less than 0.
        penalty: On what is prepaid.
        accrual_notional: The interest per unit of rate.
        spread: By loan, added to the discounting.
        coupon: The rest of the interest.
    """

    rows: Ints
    starts: Floats
    ends: Floats
    delay: float
    enters: Floats
    interest: Floats
    principal: Floats
    penalty: Floats
    accrual_notional: Floats
    spread: Floats
    coupon: FloatingCoupon | None = None

    @property
    def times(self) -> Floats:
        """When the bank receives each payment, in years."""
        return self.ends + self.delay

    @property
    def cash(self) -> Floats:
        """All that is known of each payment."""
        return self.interest + self.principal + self.penalty

    @property
    def maturities(self) -> Floats:
        """By loan, when the bank receives the last of its principal, in years."""
        return np.asarray((self.times[:, None] * (self.principal != 0)).max(axis=0))

    def take(self, loans: Ints) -> Self:
        """Return some of the loans, up to the last payment of the longest, with no `coupon`."""
        last = np.flatnonzero(self.principal[:, loans].any(axis=1)).max(initial=0) + 1
        return replace(
            self,
            rows=self.rows[loans],
            spread=self.spread[loans],
            coupon=None,
            **{name: getattr(self, name)[:last] for name in ("starts", "ends", "enters")},
            **{name: getattr(self, name)[:last, loans] for name in AMOUNTS},
        )

    def merged(self, *apart: Floats | Bools) -> Self:
        """Add up loans that are equal in their terms and in these figures, given by position.

        The first of each sum gives it its row.
        """
        coupon = self.coupon
        terms = (coupon.margin, coupon.pass_through, coupon.floor) if coupon else ()
        codes = group_codes(self.spread, *terms, *(figure[self.rows] for figure in apart))
        order = np.argsort(codes, kind="stable")
        edges = np.flatnonzero(np.diff(codes[order], prepend=-1))
        first = order[edges]

        def summed(amounts: Floats) -> Floats:
            return np.asarray(np.add.reduceat(amounts[:, order], edges, axis=1))

        if coupon:
            coupon = FloatingCoupon(
                coupon.rate,
                coupon.fixes,
                summed(coupon.accrual_notional),
                *(x[first] for x in terms),
            )
        amounts: dict[str, Any] = {name: summed(getattr(self, name)) for name in AMOUNTS}
        return replace(
            self, rows=self.rows[first], spread=self.spread[first], coupon=coupon, **amounts
        )

    def until(self, resets: Floats) -> Self:
        """Return the payments if each loan were repaid when a rate set at `resets` applied."""
        kept = self.starts[:, None] < resets - TIME_TOLERANCE
        kept[0] = True
        principal = self.principal * kept
        principal[kept.sum(axis=0) - 1, np.arange(len(resets))] += (self.principal * ~kept).sum(0)
        amounts = {
            name: getattr(self, name) * kept for name in ("interest", "penalty", "accrual_notional")
        }
        return replace(self, principal=principal, coupon=None, **amounts)


def schedules(
    book: Book, curve: Curve, speed: Speed | None, weight: Floats | None = None
) -> Iterator[CashFlows]:
    """Yield the payments of a book if no option is used, times any `weight`, by its rows."""
    size = book.notional if weight is None else book.notional * weight
    for cohort in split(book, curve.date):
        for first in range(0, len(cohort), _MOST_LOANS):
            batch = cohort.take(slice(first, first + _MOST_LOANS))
            yield _in_money(project(batch, curve, speed), size[batch.rows])


def _in_money(projection: Projection, size: Floats) -> CashFlows:
    """Turn a projection per unit of balance into the bank's money, for loans of these sizes."""
    cohort, signed = projection.cohort, projection.cohort.sign * size
    times, accrued = cohort.times, cohort.timetable.accrued
    starts = times[:-1].copy()
    starts[0] = -times[1] * accrued / (1 - accrued) if accrued < 1 else -1 / 12
    return CashFlows(
        rows=cohort.rows,
        starts=starts,
        ends=times[1:],
        delay=float(cohort.delay),
        enters=np.zeros(len(starts)),
        interest=projection.net_interest[1:] * signed,
        principal=projection.principal[1:] * signed,
        penalty=projection.penalty[1:] * size,
        accrual_notional=projection.accrual_notional[1:] * signed,
        spread=np.array(cohort.terms.spread),
    )


class PathwiseCashFlowPricer:
    """Adds up payments on some paths, in a column for each position or group.

    Args:
        cash_flows: The payments. They are read once for each question, so pass a list for several.
        paths: The scenarios, or a chunk of them.
        columns: For each position, the column that it adds to.
        seed: Of the administered rates' lags and noise.
        first_path: The number of the chunk's first path among all.
    """

    def __init__(
        self,
        cash_flows: Iterable[CashFlows],
        paths: Paths,
        columns: Ints,
        *,
        seed: int = 0,
        first_path: int = 0,
    ) -> None:
        self._cash_flows, self._paths, self._columns = cash_flows, paths, columns
        self._times = np.asarray(paths.times, np.float64)
        self._logs = np.log(paths.numeraire)
        self._shape = (self._logs.shape[1], int(columns.max()) + 1)
        self.fixings = Fixings(paths, seed, first_path)

    def value(self, step: int) -> Floats:
        """Return the value of the payments after a step, on that step's curve: [path, column]."""
        now, total = self._times[step], np.zeros(self._shape)
        for flows in self._cash_flows:
            ahead = ~self._is_paid(flows, step) & (flows.enters <= now + TIME_TOLERANCE)
            if ahead.any():
                years = np.maximum(flows.times[ahead] - now, 0.0)
                discount = np.exp(self._paths.log_discount(step, years))
                decay = np.exp(-years[:, None] * flows.spread) if flows.spread.any() else 1.0
                self._add(total, flows, step, ahead, discount, flows.cash, decay)
        return total

    def account(self, step: int) -> Floats:
        """Return the payments up to a step, with money-market interest: [path, column]."""
        total = np.zeros(self._shape)
        for flows in self._cash_flows:
            if (paid := self._is_paid(flows, step)).any():
                logs = between_steps(self._times, self._logs, flows.times[paid])
                growth = np.exp(self._logs[step][:, None] - logs)
                self._add(total, flows, step, paid, growth, flows.cash)
        return total

    def paid(self, step: int, what: str = "cash") -> Floats:
        """Return the `cash`, `interest`, `principal` or `penalty` up to a step, at face value."""
        total = np.zeros(self._shape)
        for flows in self._cash_flows:
            if (paid := self._is_paid(flows, step)).any():
                ones, with_floating = np.ones((1, int(paid.sum()))), what in ("cash", "interest")
                self._add(total, flows, step, paid, ones, getattr(flows, what), 1.0, with_floating)
        return total

    def accrued(self, step: int) -> Floats:
        """Return the interest earned up to a step and not yet received: [path, column]."""
        now, total = self._times[step], np.zeros(self._shape)
        for flows in self._cash_flows:
            if (begun := ~self._is_paid(flows, step) & (flows.starts < now)).any():
                starts, ends = flows.starts[begun], flows.ends[begun]
                shares = np.minimum((now - starts) / np.maximum(ends - starts, 1e-12), 1.0)
                self._add(total, flows, step, begun, shares[None], flows.interest)
        return total

    def earning(self, step: int, years: float) -> Floats:
        """Return the interest that accrues in the `years` after a step, on its forward rates."""
        now, total = self._times[step], np.zeros(self._shape)
        for flows in self._cash_flows:
            overlap = np.minimum(flows.ends, now + years) - np.maximum(flows.starts, now)
            if (within := overlap > 0).any():
                shares = overlap[within] / (flows.ends - flows.starts)[within]
                self._add(total, flows, step, within, shares[None], flows.interest)
        return total

    def _is_paid(self, flows: CashFlows, step: int) -> Any:
        """A payment that is due today is still part of today's value."""
        now = self._times[step]
        return (flows.times <= now + TIME_TOLERANCE) & (now > 0)

    def _add(
        self,
        total: Floats,
        flows: CashFlows,
        step: int,
        chosen: Any,
        factors: Floats,
        known: Floats,
        decay: Floats | float = 1.0,
        with_floating: bool = True,
    ) -> None:
        """Add the chosen payments, times factors by [path, payment] and by [payment, loan]."""
        columns, coupon = self._columns[flows.rows], flows.coupon
        _accumulate(total, factors, known[chosen] * decay, columns)
        if coupon is None or not with_floating:
            return
        index = self.fixings.at(coupon.rate, step, coupon.fixes[chosen])
        accrual_notional = coupon.accrual_notional[chosen] * decay
        _accumulate(total, factors, accrual_notional * coupon.margin, columns)
        _accumulate(total, factors * index, accrual_notional * coupon.pass_through, columns)
        for loans, shortfall in _floors(coupon, index):
            _accumulate(total, factors * shortfall, accrual_notional[:, loans], columns[loans])


def _floors(coupon: FloatingCoupon, index: Floats) -> Iterable[tuple[Ints, Floats]]:
    """The loans that share a floor and a formula, and by how much the floor raises their rate."""
    floored = np.flatnonzero(np.isfinite(coupon.floor))
    terms = np.array([coupon.floor - coupon.margin, coupon.pass_through])[:, floored]
    distinct, codes = np.unique(terms, axis=1, return_inverse=True)
    for code, (room, share) in enumerate(distinct.T):
        if (shortfall := np.maximum(room - share * index, 0.0)).any():
            yield floored[codes.ravel() == code], shortfall


def _accumulate(total: Floats, factors: Floats, amounts: Floats, columns: Ints) -> None:
    """Add `factors @ amounts` by column. Unlike BLAS, `einsum` sums alike in any chunk."""
    order = np.argsort(columns, kind="stable")
    distinct, firsts = np.unique(columns[order], return_index=True)
    by_column = np.ascontiguousarray(np.add.reduceat(amounts[:, order], firsts, axis=1).T)
    total[:, distinct] += np.einsum("pt,ct->pc", np.ascontiguousarray(factors), by_column)


def cash_flows_of(part: WeightedLoans, curve: Curve, speed: Speed | None) -> Iterator[CashFlows]:
    """Yield the weighted payments of these loans if no option is used, by position."""
    for flows in schedules(part.book, curve, speed if part.prepays else None, part.weight):
        yield replace(flows, rows=part.rows[flows.rows])
