"""Payments as arrays: those that are known, and those that an index will set.

A floating or renewed position repays its principal as it would at today's rate. Its interest is
then linear in the index, so that many positions on many paths are one product of matrices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bookrisk.book.indices import Index
from loanbook import Book, Speed
from loanbook.amortise import amortise, prepare
from loanbook.cohorts import Cohort, split
from loanbook.columns import group_codes
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH
from termstructure import Curve
from termstructure.arrays import Bools, Floats, Ints

AMOUNTS = ("interest", "principal", "penalty", "exposure")
_STRIP_LOANS = 2048


class Link(NamedTuple):
    """Interest at a rate that is still to be set: `margin + pass_through · index`, or the floor.

    Attributes:
        fixes: By payment, when its rate is set, in years.
        exposure: The interest per unit of rate, [payment, loan].
    """

    rate: Index
    fixes: Floats
    exposure: Floats
    margin: Floats
    pass_through: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class Strip:
    """The payments of loans that share their dates. Amounts are the bank's, as [payment, loan].

    Attributes:
        rows: The position to which each loan belongs.
        starts: When each payment's interest period begins, in years; before 0 if it has begun.
        ends: When it ends. The bank receives the payment `delay` years later.
        enters: From when a value counts the payment: a renewal waits until it is within the span.
        interest: Net of servicing, where its rate is known.
        principal: Scheduled and prepaid. Lending the balance again counts as less than 0.
        penalty: On what is prepaid.
        exposure: The interest per unit of rate.
        spread: By loan, added to the discounting.
        link: The rest of the interest.
    """

    rows: Ints
    starts: Floats
    ends: Floats
    delay: float
    enters: Floats
    interest: Floats
    principal: Floats
    penalty: Floats
    exposure: Floats
    spread: Floats
    link: Link | None = None

    @property
    def times(self) -> Floats:
        """When the bank receives each payment, in years."""
        return self.ends + self.delay

    @property
    def cash(self) -> Floats:
        """All that is known of each payment."""
        return self.interest + self.principal + self.penalty

    def take(self, loans: Ints) -> Self:
        """Some of the loans, up to the last payment of the longest. The link is not kept."""
        last = np.flatnonzero(self.principal[:, loans].any(axis=1)).max(initial=0) + 1
        return replace(
            self,
            rows=self.rows[loans],
            spread=self.spread[loans],
            link=None,
            **{name: getattr(self, name)[:last] for name in ("starts", "ends", "enters")},
            **{name: getattr(self, name)[:last, loans] for name in AMOUNTS},
        )

    def merged(self, *apart: Floats | Bools) -> Self:
        """Add up loans that are equal in their terms and in these figures, given by position.

        The first of each sum gives it its row.
        """
        link = self.link
        terms = (link.margin, link.pass_through, link.floor) if link else ()
        codes = group_codes(self.spread, *terms, *(figure[self.rows] for figure in apart))
        order = np.argsort(codes, kind="stable")
        edges = np.flatnonzero(np.diff(codes[order], prepend=-1))
        first = order[edges]

        def summed(amounts: Floats) -> Floats:
            return np.asarray(np.add.reduceat(amounts[:, order], edges, axis=1))

        if link:
            link = Link(link.rate, link.fixes, summed(link.exposure), *(x[first] for x in terms))
        amounts: dict[str, Any] = {name: summed(getattr(self, name)) for name in AMOUNTS}
        return replace(self, rows=self.rows[first], spread=self.spread[first], link=link, **amounts)

    def until(self, resets: Floats) -> Self:
        """The payments if each loan were repaid when a rate set at `resets` first applied."""
        kept = self.starts[:, None] < resets - TIME_TOLERANCE
        kept[0] = True
        principal = self.principal * kept
        principal[kept.sum(axis=0) - 1, np.arange(len(resets))] += (self.principal * ~kept).sum(0)
        amounts = {name: getattr(self, name) * kept for name in ("interest", "penalty", "exposure")}
        return replace(self, principal=principal, link=None, **amounts)


def schedules(
    book: Book, curve: Curve, speed: Speed | None, weight: Floats | None = None
) -> Iterator[Strip]:
    """The payments of a book if no option is used, times any `weight`, by the book's own rows."""
    size = book.balance if weight is None else book.balance * weight
    for cohort in split(book, curve.date):
        for first in range(0, len(cohort), _STRIP_LOANS):
            some = cohort.take(slice(first, first + _STRIP_LOANS))
            yield _strip(some, size[some.rows], curve, speed)


def _strip(cohort: Cohort, size: Floats, curve: Curve, speed: Speed | None) -> Strip:
    setting, flows = prepare(cohort, curve, speed)
    terms, times = cohort.terms.blocks(), cohort.times
    tables = np.zeros((3, len(times), len(terms.rate) * WIDTH))
    for block in range(len(terms.rate)):
        end = amortise(terms, block, setting, flows) + 1
        for table, own in zip(tables, (flows.balance, flows.interest, flows.cash), strict=True):
            first = 0 if own is flows.balance else 1
            table[first:end, block * WIDTH : (block + 1) * WIDTH] = own[first:end]
    balance, interest, cash = tables[:, :, : len(cohort)] * size
    balance, interest = cohort.sign * balance, cohort.sign * interest[1:]
    principal = -np.diff(balance, axis=0)
    exposure = balance[:-1] * setting.periods.accrual[1 : len(times), None]
    starts, accrued = times[:-1].copy(), cohort.timetable.accrued
    starts[0] = -times[1] * accrued / (1 - accrued) if accrued < 1 else -1 / 12
    return Strip(
        rows=cohort.rows,
        starts=starts,
        ends=times[1:],
        delay=float(cohort.delay),
        enters=np.zeros(len(starts)),
        interest=interest - exposure * cohort.terms.servicing,
        principal=principal,
        penalty=cash[1:] - interest - principal if speed else np.zeros_like(principal),
        exposure=exposure,
        spread=np.array(cohort.terms.spread),
    )
