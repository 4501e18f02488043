"""What becomes of the loans that default, by the Bond Market Association's standard formulas.

A share of the customers who were still paying misses a payment, and their loans are liquidated some
payments later. Until then the bank gets nothing, or with advances all that is scheduled. The loss
is the severity times the balance at default, and at most what is left then. The rest is recovered.

Amounts are per unit of today's balance, and the last axis of every array is the payment.
"""

from typing import NamedTuple

import numpy as np

from loanbook.cohorts import Cohort
from loanbook.defaults import liquidation
from termstructure.arrays import Floats, Ints


class Pipeline(NamedTuple):
    """What the loans in foreclosure bring at each payment."""

    interest: Floats  # the share of all customers for whom the interest is advanced
    principal: Floats  # and the scheduled principal
    recovery: Floats


class Foreclosures(NamedTuple):
    """Some loans' terms of default: [loan, payment]. All are zero for a loan without any."""

    rate: Floats  # the share of the paying customers that defaults
    owed: Floats  # the balance at default, if everybody defaulted then
    loss: Floats  # what the liquidation of that balance loses
    recovery: Floats  # and what it brings
    waiting: Ints  # how many of the latest payments' defaults are still to be liquidated
    advances: Floats  # 1 or 0

    @staticmethod
    def of(cohort: Cohort, rate: Floats, balance: Floats) -> "Foreclosures":
        """Return a cohort's terms, given its rates of default and its scheduled balances."""
        assert cohort.defaults is not None
        periods, payments = cohort.timetable.periods, np.arange(rate.shape[1])
        ends = cohort.defaults.liquidations(periods.months, periods.frequency)
        ends = np.append(ends, payments[len(ends) :] + 1)[: len(payments)]
        owed = left = balance[:, np.maximum(payments - 1, 0)]
        if cohort.defaults.advances:
            left = balance[:, np.clip(ends - 1, 0, payments[-1])]
        loss, recovery = liquidation(cohort.terms.severity[:, None], owed, left)
        waiting = np.broadcast_to(payments + 1 - ends.searchsorted(payments, "right"), rate.shape)
        advances = np.full(rate.shape, float(cohort.defaults.advances))
        return Foreclosures(rate, owed, loss, recovery, waiting, advances)

    @staticmethod
    def joined(parts: "list[Foreclosures | None]", counts: list[int], width: int) -> "Foreclosures":
        """Return the terms of cohorts of these sizes in one, with so many columns."""
        rate, owed, loss, recovery, advances = np.zeros((5, sum(counts), width))
        whole = Foreclosures(rate, owed, loss, recovery, np.zeros(rate.shape, np.int64), advances)
        for part, end in zip(parts, np.cumsum(counts), strict=True):
            for table, own in zip(whole, part or (), strict=False):
                table[end - len(own) : end, : own.shape[1]] = own
        return whole

    def take(self, loan: int, columns: int) -> "Foreclosures":
        """Return the first columns of one loan."""
        return Foreclosures._make(table[loan : loan + 1, :columns] for table in self)

    def held(self, amounts: Floats) -> Floats:
        """Add up, after each payment, the amounts of the defaults that are in foreclosure."""
        total = np.cumsum(amounts, axis=-1)
        settled = np.broadcast_to(np.arange(total.shape[-1]) - self.waiting, total.shape)
        return np.asarray(total - np.take_along_axis(total, settled, axis=-1))

    def liquidated(self, amounts: Floats) -> Floats:
        """Move amounts from the payment of their default to that of its liquidation."""
        total = np.cumsum(amounts, axis=-1)
        settled = np.broadcast_to(np.arange(total.shape[-1]) - self.waiting, total.shape)
        return np.diff(np.take_along_axis(total, settled, axis=-1), axis=-1, prepend=0.0)

    def pipeline(self, defaulting: Floats) -> Pipeline:
        """Return what the defaults bring, given the share of all customers that each takes."""
        advanced = self.advances * self.held(defaulting)
        ending = self.advances * self.liquidated(defaulting)
        return Pipeline(advanced + ending, advanced, self.liquidated(defaulting * self.recovery))

    def outstanding(self, defaulting: Floats, balance: Floats) -> Floats:
        """Return the balance in foreclosure after each payment, given the scheduled balance."""
        amortised = self.held(defaulting) * balance
        return np.where(self.advances > 0, amortised, self.held(defaulting * self.owed))


def mean_life(times: Floats, scheduled: Floats, other: Floats, drawn: Floats) -> Floats:
    """Return the years from lending the average unit of principal until the bank has it back.

    What is lost never comes back, and so does not count.

    Args:
        times: The payments' years from today.
        scheduled: The principal that each repays or, if it is negative, lends.
        other: What is prepaid and recovered.
        drawn: Today's balance.
    """

    def total(amounts: Floats) -> Floats:
        """Add up in order, so that the zeros after a short loan's last payment change nothing."""
        return np.cumsum(amounts, axis=-1)[..., -1]

    repaid, lent = np.maximum(scheduled, 0.0) + other, np.maximum(-scheduled, 0.0)
    back = total(repaid * times) / np.maximum(total(repaid), 1e-300)
    return np.asarray(back - total(lent * times) / np.maximum(drawn + total(lent), 1e-300))


def pool_life(
    times: Floats, principal: Floats, balance: Floats, left: Floats, terms: Foreclosures | None
) -> Floats:
    """Return the `mean_life` of a schedule, given the share that is `left` after each payment."""
    paying = repaying = np.concatenate([left[:, :1], left[:, :-1]], axis=1)
    recovery = np.zeros(1)
    if terms:
        _, advanced, recovery = terms.pipeline(defaulting := paying * terms.rate)
        paying, repaying = paying - defaulting, paying - defaulting + advanced
    return mean_life(
        times, repaying * principal, (paying - left) * balance + recovery, balance[:, 0]
    )
