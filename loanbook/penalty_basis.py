"""What leaving would cost a cohort's customers, and how a market formula follows from a curve.

The customer pays a formula at the loan's rate. A pass-through's investors get it at their own,
which is net of servicing; functions here give that side where `is_banks` is true.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from loanbook.charges import compared_rate, market_share, market_terms
from loanbook.cohorts import Cohort
from loanbook.timetable import TIME_TOLERANCE
from termstructure.arrays import Bools, Floats, Numbers
from termstructure.curve import Curve


class ScheduledPayments(NamedTuple):
    """What make-whole discounts, per unit of today's balance and if nobody prepays.

    The columns are [payment, loan], and have one row of zeros after the longest loan's last.
    """

    cohort: Cohort
    balance: Floats
    interest: Floats
    fee: Floats
    principal: Floats

    def of_loan(self, loan: int) -> "ScheduledPayments":
        """Return one loan's payments."""
        cohort = self.cohort.take(one := slice(loan, loan + 1))
        return ScheduledPayments(cohort, *(x[: cohort.payments + 2, one] for x in self[1:]))

    def counted(self, is_banks: bool) -> tuple[Floats, Floats]:
        """Return the payments that fall by the formula's end, and by loan what is owed then."""
        times, end = self.cohort.times, self.cohort.formula_end
        is_counted = times[:, None] <= end + TIME_TOLERANCE
        flows = (self._interest(is_banks) + self.principal)[: len(times)] * is_counted
        return flows, self.owed(end, is_banks)[1]

    def owed(self, time: Numbers, is_banks: bool) -> tuple[Floats, Floats]:
        """Return by loan the balance at a time in years, and the same with accrued interest."""
        timetable, times = self.cohort.timetable, self.cohort.times
        made = np.searchsorted(times[1:], np.add(time, TIME_TOLERANCE))
        begins, ends = times[made], np.append(times, np.inf)[made + 1]
        elapsed = np.maximum(time - begins, 0.0) / (ends - begins)
        elapsed += (made == timetable.past) * timetable.accrued * (1 - elapsed)
        loans = np.arange(len(self.cohort))
        balance = self.balance[made, loans]
        return balance, balance + elapsed * self._interest(is_banks)[made + 1, loans]

    def _interest(self, is_banks: bool) -> Floats:
        return self.interest - self.fee if is_banks and self.cohort.sign > 0 else self.interest

    def share(self, worth: Floats, balance: Floats, owed: Floats) -> Floats:
        """Return make-whole's share of a balance, given what the later payments are worth."""
        excess = self.cohort.sign * (worth - owed) / np.maximum(balance, 1e-100)
        return np.where(balance > 1e-100, excess, 0.0)

    def share_on_curves(
        self, time: float, logs: Callable[[Floats], Floats], is_banks: bool
    ) -> Floats:
        """Return the share at one time on curves that are seen from then: [curve, loan]."""
        cohort, (flows, final) = self.cohort, self.counted(is_banks)
        margin, left = cohort.terms.penalty_margin, np.maximum(cohort.formula_end - time, 0.0)
        ends, which = np.unique(left, return_inverse=True)
        worth = np.exp(logs(ends)[:, which] - margin * left) * final
        if (is_later := cohort.times > time + TIME_TOLERANCE).any():
            years = cohort.times[is_later] - time
            worth += np.exp(logs(years)) @ (flows[is_later] * np.exp(-margin * years[:, None]))
        return self.share(worth, *self.owed(time, is_banks)) * (left > TIME_TOLERANCE)

    def share_on_forwards(self, curve: Curve, is_banks: bool) -> Floats:
        """Return the share just after each payment, if forward rates come true: [payment, loan]."""
        cohort, (flows, final) = self.cohort, self.counted(is_banks)
        margin, end, times = cohort.terms.penalty_margin, cohort.formula_end, cohort.times
        discount = np.exp(curve.log_discount(times)[:, None] - margin * times[:, None])
        later = np.zeros_like(flows) + final * np.exp(curve.log_discount(end) - margin * end)
        later[:-1] += np.cumsum((flows * discount)[:0:-1], axis=0)[::-1]
        balance, made = self.balance[: len(times)], min(cohort.timetable.past, len(times) - 1)
        share = self.share(later / discount, balance, balance)
        share[: made + 1] = self.share(later[made], *self.owed(0.0, is_banks))
        return np.asarray(share * (cohort.years_left > TIME_TOLERANCE))


def rate_gap_share(cohort: Cohort, log_discount: Floats, years: Numbers, is_banks: bool) -> Floats:
    """Return the share by the interest differential or by yield maintenance.

    Args:
        cohort: The loans, which are the last axis.
        log_discount: The log price of a zero-coupon bond that matures at the formula's end.
        years: The years until it does.
        is_banks: Whether to take the rate net of servicing.
    """
    terms, market = cohort.terms, cohort.market_formula
    own = terms.rate - terms.servicing if is_banks and cohort.sign > 0 else terms.rate
    rate, factor = market_terms(market, log_discount, np.asarray(years))
    return market_share(market, compared_rate(market, own, terms.spread), rate, factor)


class PenaltyBasis(NamedTuple):
    """What leaving would cost a cohort's customers, but for market rates: [moment, loan].

    Attributes:
        share: The least share that is charged.
        room: How much a market formula may add to that.
        charged: The balance on which the share is charged.
        fee: What is charged besides.
        is_open: Whether lockout and defeasance let the customer leave.
        scheduled: The payments that make-whole discounts, or None under any other penalty.
    """

    cohort: Cohort
    share: Floats
    room: Floats
    charged: Floats
    fee: Floats
    is_open: Bools
    scheduled: ScheduledPayments | None

    def _cells(self, cohort: Cohort, cells: Any) -> "PenaltyBasis":
        share, room, charged, fee, is_open = (column[cells] for column in self[1:-1])
        return PenaltyBasis(cohort, share, room, charged, fee, is_open, self.scheduled)

    def at(self, moment: int) -> "PenaltyBasis":
        """Return the basis at one moment, by loan."""
        return self._cells(self.cohort, moment)

    def of_loan(self, loan: int) -> "PenaltyBasis":
        """Return the basis at one loan's payments. Its axis then broadcasts against paths."""
        cohort = self.cohort.take(one := slice(loan, loan + 1))
        basis = self._cells(cohort, (slice(cohort.payments + 1), one))
        return basis._replace(scheduled=self.scheduled and self.scheduled.of_loan(loan))

    def added(self, formula_share: Numbers) -> Floats:
        """Return what a market formula that comes to this share adds to the least share."""
        return np.asarray(np.clip(formula_share - self.share, 0.0, self.room))

    def amount(self, formula_share: Numbers = 0.0) -> Floats:
        """Return the penalty where a market formula comes to this share.

        The bank receives it on either side of its balance sheet.
        """
        added = self.added(formula_share) if self.cohort.formula else 0.0
        return np.asarray((self.share + added) * self.charged + self.fee)

    def free_share(self, balance: Floats) -> Floats:
        """Return the share of these balances that `free:` spares, while the rest is charged."""
        return np.where(self.charged > 0, 1 - self.charged / np.maximum(balance, 1e-100), 0.0)

    def on_forwards(self, curve: Curve, is_banks: bool) -> Floats:
        """Return the penalty just after each payment, if today's forward rates come true."""
        cohort = self.cohort
        if not cohort.formula:
            return self.amount()
        if self.scheduled:
            return self.amount(self.scheduled.share_on_forwards(curve, is_banks))
        logs = curve.log_discount(cohort.formula_end) - curve.log_discount(cohort.times)[:, None]
        return self.amount(rate_gap_share(cohort, logs, cohort.years_left, is_banks))

    def on_curves(self, time: float, logs: Callable[[Floats], Floats], is_banks: bool) -> Floats:
        """Return one moment's penalty on several curves: [curve, loan].

        Args:
            time: The moment, in years from today.
            logs: Gives the log discount factors over some years from then: [curve, years].
            is_banks: Whether to give what the bank gets, and not what the customer pays.
        """
        return self.amount(self.formula_share(time, logs, is_banks))

    def formula_share(
        self, time: float, logs: Callable[[Floats], Floats], is_banks: bool
    ) -> Floats:
        """Return the market formula's own share, with the arguments of `on_curves`."""
        if self.scheduled:
            return self.scheduled.share_on_curves(time, logs, is_banks)
        left = np.maximum(self.cohort.formula_end - time, 0.0)
        years, which = np.unique(left, return_inverse=True)
        return rate_gap_share(self.cohort, logs(years)[:, which], left, is_banks)
