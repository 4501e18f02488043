"""The one projection of what contracts pay if their option is never used.

Every flow is a column of its own, and none is the difference of two others. So a loss is never
taken for a repayment. `accrual_notional` gives the interest per unit of any rate. The lattice's
kernels read the same tables a block at a time, straight from `amortise`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from loanbook.amortise import amortise, prepare
from loanbook.book import Book
from loanbook.charges import (
    AGE_TOLERANCE,
    MAKE_WHOLE,
    charged_balance,
    fee_amount,
    flat_fee,
    formula_room,
    least_share,
    may_repay,
    phase_at,
    phase_in,
)
from loanbook.cohorts import Cohort, split
from loanbook.default_settings import require_severity
from loanbook.foreclosures import Foreclosures
from loanbook.penalty_basis import PenaltyBasis, ScheduledPayments
from loanbook.resets import UNCHANGED
from loanbook.speeds import Speed, as_speed
from numerics.lanes import WIDTH
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.dates import DateLike
from termstructure.errors import InputError
from termstructure.models import check_curve


class Defaulted(NamedTuple):
    """The loans of a projection that default. Its arrays are [loan, payment]."""

    terms: Foreclosures
    share: Floats  # of all customers, who default at the payment
    balance: Floats  # by the schedule, as if nobody left
    interest: Floats  # likewise, and net of servicing
    principal: Floats  # likewise

    @property
    def opening_balance(self) -> Floats:
        """What defaults change in the balance on which the bank gets interest."""
        return (self.terms.pipeline(self.share).interest - self.share) * self.terms.owed

    def still_due(self, made: int) -> tuple[Floats, Floats]:
        """Return the cash and the loss that the defaults up to one payment bring after it."""
        is_later = np.arange(self.share.shape[1]) > made
        interest, principal, recovery = self.terms.pipeline(share := self.share * ~is_later)
        cash = interest * self.interest + principal * self.principal + recovery
        return cash * is_later, self.terms.liquidated(share * self.terms.loss) * is_later


@dataclass(frozen=True, eq=False)
class Projection:
    """A cohort's payments as columns of [payment, loan], per unit of today's balance.

    Row 0 is today, when nothing is paid. Amounts are positive on both sides of the balance sheet,
    and zero after a loan's last payment. The columns may be read-only.

    Attributes:
        cohort: The loans. Its `rows` are their positions in the book.
        balance: What the paying customers owe after the payment and its prepayments.
        interest: What is paid or advanced, before the servicer takes the `fee`.
        scheduled_principal: What the contract makes the remaining customers repay, or is advanced.
        prepayment: What background prepayment repays besides.
        penalty: What the bank gets on that, with a market formula read off today's forward rates.
        survival: The share of customers that background prepayment and defaults have left.
        coupons: The rates that steps and resets set, by period; None if there are none.
        defaulted: The loans that default; None if there are none.
    """

    cohort: Cohort
    balance: Floats
    interest: Floats
    scheduled_principal: Floats
    prepayment: Floats
    penalty: Floats
    survival: Floats
    coupons: Floats | None = None
    defaulted: Defaulted | None = None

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
        """The balance on which the period's interest is paid or advanced."""
        paying = np.concatenate([np.zeros_like(self.balance[:1]), self.balance[:-1]])
        return paying + self.defaulted.opening_balance.T if self.defaulted else paying

    def _of_defaults(self, column: Callable[[Foreclosures, Floats], Floats]) -> Floats:
        if self.defaulted is None:
            return np.broadcast_to(0.0, self.balance.shape)
        return column(self.defaulted.terms, self.defaulted.share).T

    @property
    def default(self) -> Floats:
        """The balance that stops paying."""
        return self._of_defaults(lambda terms, share: share * terms.owed)

    @property
    def recovery(self) -> Floats:
        """What the liquidation of earlier defaults brings."""
        return self._of_defaults(lambda terms, share: terms.liquidated(share * terms.recovery))

    @property
    def loss(self) -> Floats:
        """What it writes off."""
        return self._of_defaults(lambda terms, share: terms.liquidated(share * terms.loss))

    @property
    def outstanding(self) -> Floats:
        """The `balance`, and that of the loans in foreclosure."""
        if (defaulted := self.defaulted) is None:
            return self.balance
        return self.balance + defaulted.terms.outstanding(defaulted.share, defaulted.balance).T

    @property
    def accruing(self) -> Floats:
        """The net interest that the customers who were paying owe for the period."""
        if self.defaulted is None:
            return self.net_interest
        return np.asarray(np.roll(self.survival, 1, axis=0) * self.defaulted.interest.T)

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
        """All the principal that comes back: scheduled, prepaid and recovered."""
        repaid = self.scheduled_principal + self.prepayment
        return repaid + self.recovery if self.defaulted else repaid

    @property
    def cash_flow(self) -> Floats:
        """All that the bank receives. Only this column carries the sign of the side."""
        return self.cohort.sign * (self.net_interest + self.principal) + self.penalty

    def life(self, area: Floats, staying: Floats | float = 1.0) -> Floats:
        """Return by loan the years from lending the average unit of principal until it is back.

        Args:
            area: The expected area under the paying balance, in years.
            staying: The probability that the option is unused before each payment.
        """
        advances = staying * np.maximum(-self.scheduled_principal, 0.0)
        lent, lent_years = self.balance[0] + advances.sum(axis=0), self.times @ advances
        repaid, repaid_years = lent, area + lent_years
        if defaulted := self.defaulted:  # the area counts a default as repaid at once
            share = defaulted.share * np.transpose(staying)
            _, advanced, recovery = defaulted.terms.pipeline(share)
            change = advanced * defaulted.principal + recovery - share * defaulted.terms.owed
            repaid, repaid_years = repaid + change.sum(axis=1), repaid_years + change @ self.times
        back, out = repaid_years / np.maximum(repaid, 1e-12), lent_years / np.maximum(lent, 1e-12)
        return np.asarray(back - out)

    def penalty_basis(self, made: Ints | None = None, age: Floats | None = None) -> PenaltyBasis:
        """Return what it would cost if all the remaining customers left.

        Without arguments they leave just after each payment, in the period that it ends.

        Args:
            made: For other moments, how many payments have been made at each. The projection must
                reach one payment further.
            age: The loans' ages at those moments, in months: [moment, loan].
        """
        cohort, terms = self.cohort.for_writer(), self.cohort.terms
        rows = slice(None) if made is None else made
        period = self._period if made is None else self._period[made + 1]
        age = (self.age if age is None else age) + AGE_TOLERANCE
        phase = phase_at(cohort.phases, phase_in(cohort.phases, terms.penalty_first), age)
        share = least_share(phase, self.rate(period))
        balance, survival = self.balance[rows], self.survival[rows]
        return PenaltyBasis(
            cohort,
            share,
            formula_room(phase, share) if cohort.formula else np.broadcast_to(0.0, share.shape),
            charged_balance(phase, terms.penalty_original, balance, survival),
            flat_fee(phase, terms.penalty_per_money, balance, survival),
            may_repay(phase, terms.lockout, age),
            _scheduled_payments(cohort) if cohort.formula == MAKE_WHOLE else None,
        )


def _scheduled_payments(cohort: Cohort) -> ScheduledPayments:
    contract = project(cohort.performing, Curve.flat(0.0), payments=cohort.payments + 1)
    columns = contract.balance, contract.interest, contract.fee, contract.scheduled_principal
    return ScheduledPayments(cohort, *columns)


def project(
    cohort: Cohort, curve: Curve, speed: Speed | None = None, payments: int | None = None
) -> Projection:
    """Run a cohort through its schedules, with no rational exercise.

    Args:
        cohort: Loans that share a timetable, from `loanbook.cohorts.split`.
        curve: Today's curve. A penalty's market formula and a floating rate follow its forwards.
        speed: Background prepayment. Without it, those who do not default pay to the end.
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
    if is_thinned := bool(speed or cohort.defaults):
        tables += [flows.prepaid, flows.penalty, flows.survival]
    if cohort.defaults:
        tables += [flows.defaulting, flows.scheduled, flows.scheduled_interest]
    lanes = np.zeros((len(tables), rows, len(blocks.rate) * WIDTH))
    for block in range(len(blocks.rate)):
        end = min(amortise(blocks, block, arrays, flows) + 1, rows)
        for column, table in zip(lanes, tables, strict=True):
            column[1:end, block * WIDTH : (block + 1) * WIDTH] = table[1:end]
    balance, interest, principal, *thinning = lanes[..., : len(cohort)]
    balance[0] = cohort.timetable.periods.drawn
    if is_thinned:
        prepayment, penalty, survival = thinning[:3]
        survival[0] = 1.0
    else:
        prepayment = penalty = np.broadcast_to(0.0, balance.shape)
        survival = np.broadcast_to(1.0, balance.shape)
    coupons = None
    if periods := len(arrays.coupons.recasts):
        by_block = arrays.coupons.rates.reshape(-1, periods, WIDTH)
        coupons = by_block.swapaxes(0, 1).reshape(periods, -1)[:, : len(cohort)]
    projection = Projection(
        cohort, balance, interest, principal, prepayment, penalty, survival, coupons=coupons
    )
    if cohort.defaults:
        projection = _with_defaults(projection, *(table.T for table in thinning[3:]))
    if speed and cohort.formula:
        return replace(projection, penalty=penalty + formula_on_prepayment(projection, curve)[1])
    return projection


def _with_defaults(
    projection: Projection, rate: Floats, balance: Floats, interest: Floats
) -> Projection:
    """Put what the bank gets in place of what defaulters owed. The tables are [loan, payment]."""
    cohort = projection.cohort
    balance[:, 0] = cohort.timetable.periods.drawn
    terms = Foreclosures.of(cohort, rate, balance)
    principal = -np.diff(balance, prepend=balance[:, :1])
    share = rate * np.roll(projection.survival, 1, axis=0).T
    fee = fee_amount(cohort.terms.servicing[:, None], projection.accrual, terms.owed)
    advanced = terms.pipeline(share)
    return replace(
        projection,
        interest=projection.interest + ((advanced.interest - share) * interest).T,
        scheduled_principal=projection.scheduled_principal
        + ((advanced.principal - share) * principal).T,
        defaulted=Defaulted(
            terms, share, balance, interest - fee * (np.arange(rate.shape[1]) > 0), principal
        ),
    )


def formula_on_prepayment(projection: Projection, curve: Curve) -> tuple[Floats, Floats]:
    """Return the prepayments on which a market formula is charged, and what it adds to the bank's
    penalties if today's forward rates come true: [payment, loan].
    """
    cohort = projection.cohort
    contract = project(cohort.performing, curve)
    basis, rows = contract.penalty_basis(), min(len(contract.balance), len(projection.balance))
    added = basis.on_forwards(curve, is_banks=True) - basis.amount()
    paying = projection.prepayment[:rows] / np.maximum(contract.balance[:rows], 1e-100)
    amounts = np.zeros((2, *projection.balance.shape))
    for amount, if_all_left in zip(amounts, (basis.charged * (basis.room > 0), added), strict=True):
        amount[:rows] = paying * cohort.terms.movers_pay * if_all_left[:rows]
    return amounts[0], amounts[1]


def penalty_today(book: Book, curve: Curve) -> float:
    """Return the penalty of a book of one loan, as `Loan.penalty_today` describes it."""
    check_curve(curve)
    (cohort,) = split(book, curve.date)
    age = cohort.terms.age[None] + cohort.timetable.months
    projection = project(cohort, curve, payments=1)
    basis = projection.penalty_basis(np.zeros(1, np.int64), age).at(0)
    if not basis.is_open[0]:
        raise InputError(
            "the loan is in a lockout or in defeasance, so it cannot be repaid today.",
            field="penalty",
        )
    amount = basis.on_curves(0.0, lambda years: curve.log_discount(years)[None], is_banks=False)
    return float(amount.item() * book.notional[0])


def cash_flow_table(
    book: Book, date: DateLike | None, prepayment: Speed | str | None
) -> pd.DataFrame:
    """Return the payments of a book of one loan, as `Loan.cash_flows` describes them."""
    curve, speed = Curve.flat(0.0, date=date), as_speed(prepayment)
    (cohort,) = split(require_severity(book), curve.date)
    if speed and cohort.formula and cohort.terms.movers_pay.any():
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
    lost = ("default", "recovery", "loss") if cohort.defaults else ()
    names = "outstanding", "interest", "scheduled_principal", "prepayment", "cash_flow", *lost
    money = {name: getattr(projection, name)[1:, 0] * book.notional[0] for name in names}
    money = {"balance": money.pop("outstanding"), **money}
    periods = np.arange(1, cohort.payments + 1)
    return pd.DataFrame({"period": periods, "time": projection.times[1:], **money})
