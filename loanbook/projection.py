"""The one projection of what contracts pay if their option is never used.

Every flow is a column of its own, and none is the difference of two others. A further way for a
balance to run off, such as a default, is therefore a further column. So is a further source of
interest, since `accrual_notional` gives the interest per unit of any rate. The lattice's kernels
read the same tables a block at a time, straight from `amortise`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from loanbook.amortise import amortise, prepare
from loanbook.book import Book
from loanbook.charges import (
    AGE_TOLERANCE,
    charged_balance,
    compared_rate,
    fee_amount,
    fixed_share,
    market_share,
    market_terms,
    penalty_amount,
)
from loanbook.cohorts import Cohort, split
from loanbook.resets import UNCHANGED
from loanbook.speeds import Speed, as_speed
from numerics.lanes import WIDTH
from termstructure.arrays import Floats, Ints, Numbers
from termstructure.curve import Curve
from termstructure.dates import DateLike
from termstructure.errors import InputError


class PenaltyBasis(NamedTuple):
    """What leaving would cost a cohort's customers, but for market rates: [moment, loan].

    Attributes:
        share: The least share that is charged, before a market formula and the cap.
        charged: The balance on which it is charged.
    """

    cohort: Cohort
    share: Floats
    charged: Floats

    def at(self, moment: int) -> "PenaltyBasis":
        """Return the basis at one moment, by loan."""
        return PenaltyBasis(self.cohort, self.share[moment], self.charged[moment])

    def of_loan(self, loan: int) -> "PenaltyBasis":
        """Return the basis at one loan's payments. Its axis then broadcasts against paths."""
        one = slice(loan, loan + 1)
        cohort = self.cohort.take(one)
        cells = slice(cohort.payments + 1), one
        return PenaltyBasis(cohort, self.share[cells], self.charged[cells])

    def on_forwards(self, curve: Curve) -> Floats:
        """Return the penalty just after each payment, if today's forward rates come true."""
        cohort = self.cohort
        if not cohort.formula:
            return self.amount(np.zeros(1), 0.0)
        logs = curve.log_discount(cohort.formula_end) - curve.log_discount(cohort.times)[:, None]
        return self.amount(logs, cohort.years_left)

    def amount(self, log_discount: Floats, years_left: Numbers) -> Floats:
        """Return the penalty, which the bank receives on either side of its balance sheet.

        Both arguments must broadcast against `share`, and only a market formula reads them.

        Args:
            log_discount: The log price of a zero-coupon bond that matures at the formula's end.
            years_left: The years until it does.
        """
        cohort, terms, share = self.cohort, self.cohort.terms, self.share
        if cohort.formula:
            market = cohort.market_formula
            compared = compared_rate(market, terms.rate, terms.spread)
            rate, factor = market_terms(market, log_discount, np.asarray(years_left))
            share = np.maximum(share, market_share(market, compared, rate, factor))
        return penalty_amount(share, terms.penalty_cap, self.charged)


@dataclass(frozen=True, eq=False)
class Projection:
    """A cohort's payments as columns of [payment, loan], per unit of today's balance.

    Row 0 is today, when nothing is paid. Amounts are positive on both sides of the balance sheet,
    and zero after a loan's last payment. The columns may be read-only.

    Attributes:
        cohort: The loans. Its `rows` are their positions in the book.
        balance: What is left after the payment and its prepayments.
        interest: What the customer pays, before the servicer takes the `fee`.
        scheduled_principal: What the contract makes the remaining customers repay.
        prepayment: What background prepayment repays besides.
        penalty: What is charged on that, with a market formula read off today's forward rates.
        survival: The share of customers that background prepayment has left.
        coupons: The rates that steps and resets set, by period; None if there are none.
    """

    cohort: Cohort
    balance: Floats
    interest: Floats
    scheduled_principal: Floats
    prepayment: Floats
    penalty: Floats
    survival: Floats
    coupons: Floats | None = None

    @cached_property
    def _period(self) -> Ints:
        """By row, its entry in the timetable. Rows past the end repeat the last."""
        return np.minimum(
            np.arange(len(self.balance)), len(self.cohort.timetable.periods.times) - 1
        )

    @property
    def times(self) -> Floats:
        """By row, the years until the customer pays. The bank is paid `cohort.delay` later."""
        return self.cohort.timetable.periods.times[self._period]

    @property
    def accrual(self) -> Floats:
        """By row, the period's interest per unit of balance and of yearly rate."""
        return self.cohort.timetable.periods.accrual[self._period]

    @property
    def age(self) -> Floats:
        """The loan's age in months at the payment."""
        return self.cohort.terms.age + self.cohort.timetable.periods.months[self._period, None]

    def rate(self, periods: Ints | None = None) -> Floats:
        """Return the yearly rate in these periods of the timetable, by default in each row's."""
        periods = self._period if periods is None else periods
        own = self.cohort.terms.rate + self.cohort.timetable.periods.margin[periods, None]
        if self.coupons is None:
            return own
        changed = self.coupons[np.minimum(periods, len(self.coupons) - 1)]
        return np.where(changed < UNCHANGED, changed, own)

    @cached_property
    def opening_balance(self) -> Floats:
        """The balance on which the period's interest accrues."""
        return np.concatenate([np.zeros_like(self.balance[:1]), self.balance[:-1]])

    @property
    def accrual_notional(self) -> Floats:
        """The period's interest per unit of yearly rate."""
        return self.opening_balance * self.accrual[:, None]

    @cached_property
    def fee(self) -> Floats:
        """The servicer's part of the interest."""
        if not (servicing := self.cohort.terms.servicing).any():
            return np.broadcast_to(0.0, self.balance.shape)
        return fee_amount(servicing, self.accrual[:, None], self.opening_balance)

    @property
    def net_interest(self) -> Floats:
        """The interest that the bank keeps."""
        return self.interest - self.fee

    @property
    def principal(self) -> Floats:
        """The scheduled and the prepaid principal together."""
        return self.scheduled_principal + self.prepayment

    @property
    def cash_flow(self) -> Floats:
        """All that the bank receives. Only this column carries the sign of the side."""
        return self.cohort.sign * (self.net_interest + self.principal) + self.penalty

    def life(self, area: Floats, staying: Floats | float = 1.0) -> Floats:
        """Return by loan the years from lending the average unit of principal until it is back.

        Args:
            area: The expected area under the balance, in years.
            staying: The probability that the option is unused before each payment.
        """
        advances = staying * np.maximum(-self.scheduled_principal, 0.0)
        return np.asarray(area / np.maximum(self.balance[0] + advances.sum(axis=0), 1e-12))

    def penalty_basis(self, made: Ints | None = None, age: Floats | None = None) -> PenaltyBasis:
        """Return what it would cost if all the remaining customers left.

        Without arguments they leave just after each payment, in the period that it ends.

        Args:
            made: For other moments, how many payments have been made at each. The projection must
                reach one payment further.
            age: The loans' ages at those moments, in months: [moment, loan].
        """
        terms = self.cohort.terms
        rows = slice(None) if made is None else made
        period = self._period if made is None else self._period[made + 1]
        age = (self.age if age is None else age) + AGE_TOLERANCE
        share = fixed_share(
            self.cohort.penalty_steps,
            terms.penalty_first,
            terms.penalty_last,
            terms.penalty_months,
            self.rate(period),
            age,
        )
        charged = charged_balance(
            self.balance[rows], self.survival[rows], terms.penalty_free, terms.penalty_until, age
        )
        return PenaltyBasis(self.cohort, share, charged)


def project(
    cohort: Cohort, curve: Curve, speed: Speed | None = None, payments: int | None = None
) -> Projection:
    """Run a cohort through its schedules, with no rational exercise.

    Args:
        cohort: Loans that share a timetable, from `loanbook.cohorts.split`.
        curve: Today's curve. A penalty's market formula and a floating rate follow its forwards.
        speed: Background prepayment, or None for the contractual payments.
        payments: How many payments to lay out, by default those of the longest loan. Any beyond
            its last are zero.

    Example:
        >>> book = Book(balance=100, rate=0.06, term_months=24, frequency=1, repayment="linear")
        >>> (cohort,) = split(book, None)
        >>> projection = project(cohort, Curve.flat(0.04))
        >>> projection.interest[:, 0], projection.scheduled_principal[:, 0]
        (array([0.  , 0.06, 0.03]), array([0. , 0.5, 0.5]))
    """
    arrays, flows = prepare(cohort, curve, speed)
    blocks = cohort.terms.blocks()
    rows = (cohort.payments if payments is None else payments) + 1
    tables = [flows.balance, flows.interest, flows.principal]
    if speed:
        tables += [flows.prepaid, flows.penalty, flows.survival]
    lanes = np.zeros((len(tables), rows, len(blocks.rate) * WIDTH))
    for block in range(len(blocks.rate)):
        end = min(amortise(blocks, block, arrays, flows) + 1, rows)
        for column, table in zip(lanes, tables, strict=True):
            column[1:end, block * WIDTH : (block + 1) * WIDTH] = table[1:end]
    balance, interest, principal, *thinning = lanes[..., : len(cohort)]
    balance[0] = cohort.timetable.periods.drawn
    if speed:
        prepayment, penalty, survival = thinning
        survival[0] = 1.0
    else:
        prepayment = penalty = np.broadcast_to(0.0, balance.shape)
        survival = np.broadcast_to(1.0, balance.shape)
    coupons = None
    if periods := len(arrays.coupons.recasts):
        by_block = arrays.coupons.rates.reshape(-1, periods, WIDTH)
        coupons = by_block.swapaxes(0, 1).reshape(periods, -1)[:, : len(cohort)]
    return Projection(
        cohort, balance, interest, principal, prepayment, penalty, survival, coupons=coupons
    )


def cash_flow_table(
    book: Book, date: DateLike | None, prepayment: Speed | str | None
) -> pd.DataFrame:
    """Return the payments of a book of one loan, as `Loan.cash_flows` describes them."""
    curve, speed = Curve.flat(0.0, date=date), as_speed(prepayment)
    (cohort,) = split(book, curve.date)
    if speed and cohort.formula:
        raise InputError(
            f"{cohort.formula} depends on market rates, which this table does not have. "
            "Leave out the prepayment speed or the penalty.",
            field="penalty",
        )
    if cohort.is_floating:
        raise InputError(
            "a floating rate depends on market rates, which this table does not have. "
            "Use prepay.cash_flows(loan, curve).",
            field="reset_months",
        )
    projection = project(cohort, curve, speed)
    names = "balance", "interest", "scheduled_principal", "prepayment", "cash_flow"
    money = {name: getattr(projection, name)[1:, 0] * book.notional[0] for name in names}
    periods = np.arange(1, cohort.payments + 1)
    return pd.DataFrame({"period": periods, "time": projection.times[1:], **money})
