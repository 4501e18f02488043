"""One contract, for everyday use in Python."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from loanbook.book import Book
from loanbook.columns import is_column
from loanbook.defaults import DefaultRate
from loanbook.penalty import Penalty
from loanbook.projection import cash_flow_table, penalty_today
from loanbook.rate_terms import RateSteps, as_rate_steps
from loanbook.schedule import Schedule
from loanbook.speeds import Speed
from termstructure.compounding import Compounding
from termstructure.curve import Curve
from termstructure.dates import DateLike
from termstructure.errors import InputError
from termstructure.units import Tenor


@dataclass(frozen=True, kw_only=True)
class Loan:
    """A loan or, as a liability, a deposit. Rates and shares are decimals.

    Give one of `term_months`, `maturity_date` and `schedule`. A loan with a `payment` may have
    none, and then runs until it is repaid.

    Attributes:
        balance: Money outstanding now; positive on both sides, or 0 before a schedule's advances.
        rate: Nominal yearly rate; a period's interest is `rate / frequency` of the balance.
        term_months: Months left. A payment has just been made, and payment k falls at exactly
            `k / frequency` years.
        maturity_date: The last payment's date; the others are counted back from it.
        schedule: Any other pattern of repayments.
        repayment: `annuity`, `linear` or `bullet`.
        frequency: Payments a year.
        age_months: Whole months since origination; by default from `origination_date`, or 0.
        origination_date: When the loan began. It gives the age and a short first period.
        amortization_months: Months left until the payments would clear the balance; by default
            the term. A longer time ends in a balloon.
        interest_only_months: Months left before any principal falls due.
        day_count: `30/360`, `30/360 US`, `30E/360`, `ACT/360`, `ACT/365` or `ACT/ACT`.
        compounding: How `rate` compounds, if not with each payment: `semiannual` in Canada.
        exercise: `anytime`, `payment-dates`, `none`, or a list of dates, tenors or years.
        lockout_months: Prepayment is allowed once the age is at least this.
        penalty: Paid to the bank: a `Penalty`, its spelling (`5-4-3-2-1`) or a flat share.
        original_balance: The money first lent. An `allowance` and a penalty's `free:` need it.
        refinancing_cost: The share of the balance that prepaying costs the customer and that the
            bank does not get.
        spread: Continuously compounded, added to the discounting after the model is fitted.
        market_price: Clean, per 100 of balance and positive on both sides; it gives the OAS.
        servicing: The part of `rate` that a pass-through's investors do not get.
        delay_days: How late they get each payment, in days of a 360-day year.
        side: `asset` or `liability`. A liability's value is negative.
        id: A name for results and messages.
        payment: An annuity's level instalment in money, by default the one that the term gives.
            What it leaves unpaid is due at maturity, and a larger one ends the loan sooner.
        first_payment_date: Ends a first period that may be short or long. Its instalment has the
            usual principal, and the interest since `origination_date`. `term_months` then counts
            the payments from that one on.
        default_rate: The yearly share of an asset's paying balance that defaults, an `SDA`, or a
            spelling: `cdr:2%`, `mdr:0.1%` or `sda:100`. This and the next three take the place of
            an engine's own.
        severity: The share of the balance at default that is lost.
        recovery_months: From a default until the rest is recovered; by default 0.
        advances: Whether the scheduled payments are advanced until then; by default not.
        index: What a floating rate follows: a tenor such as `6M`, for the par rate with semiannual
            coupons, or by default `market`, the par rate for as long as the new rate will hold.
        margin: A reset aims at `margin + pass_through · index`. By default the rate keeps today's
            distance from its index.
        reset_months: Between resets. Giving it makes the rate float. A reset falls just after that
            month's payment, and an annuity is recast over what is left of its amortisation.
        next_reset_months: Until the first reset; by default they are counted back from maturity.
        rate_floor: The lowest rate that a reset sets.
        first_cap: How far the rate may move either way at the first reset to come.
        periodic_cap: The same for each later reset. Moves are limited first, and then the level.
        rate_cap: The highest rate that a reset sets.
        pass_through: The share of the index that the rate follows.
        rate_steps: Rates that hold from an age in months or from a date, each with a recast: a
            spelling such as `5% from:24 then 6% from:36`, or a mapping such as `{24: 0.05}`.
        notice_months: The holder commits this long before the day of repayment, today at the
            earliest, and pays as usual until then. Penalty and lockout are those of that day.
        allowance: The share of the original balance that may be repaid free in each year of age, on
            any payment date, whatever `exercise` and the lockout say. What is unused lapses, and
            later payments are recast over the same term.
        option_holder: `customer`, or `bank` for an advance that the bank may repay or a loan that
            it may call. The holder pays the penalty.
        background_penalty: False or `no` if those who move house or die pay no penalty.

    Example:
        >>> loan = Loan(balance=250_000, rate=0.055, term_months=360, penalty="3-2-1")
        >>> loan.book
        <Book of 1 loans, balance 250,000.00>
    """

    balance: float
    rate: float
    term_months: float | None = None
    maturity_date: DateLike | None = None
    schedule: Schedule | None = None
    repayment: str = "annuity"
    frequency: int = 12
    age_months: int | None = None
    origination_date: DateLike | None = None
    amortization_months: float | None = None
    interest_only_months: float = 0
    day_count: str = "30/360"
    compounding: Compounding | None = None
    exercise: str | Iterable[DateLike | Tenor] = "anytime"
    lockout_months: float = 0
    penalty: Penalty | str | float | None = None
    original_balance: float | None = None
    refinancing_cost: float = 0.0
    spread: float = 0.0
    market_price: float | None = None
    servicing: float = 0.0
    delay_days: float = 0
    side: str = "asset"
    id: str | None = None
    payment: float | None = None
    first_payment_date: DateLike | None = None
    index: Tenor | None = None
    margin: float | None = None
    reset_months: float | None = None
    next_reset_months: float | None = None
    rate_floor: float | None = None
    first_cap: float | None = None
    periodic_cap: float | None = None
    rate_cap: float | None = None
    pass_through: float = 1.0
    rate_steps: RateSteps | Mapping[Any, float] | str | None = None
    notice_months: float = 0
    allowance: float = 0.0
    option_holder: str = "customer"
    background_penalty: bool | str = True
    default_rate: DefaultRate | str | None = None
    severity: float | None = None
    recovery_months: float | None = None
    advances: bool | None = None

    def __post_init__(self) -> None:
        if is_column(self.exercise):
            vars(self)["exercise"] = tuple(self.exercise)
        if isinstance(self.rate_steps, Mapping):
            vars(self)["rate_steps"] = as_rate_steps(self.rate_steps)
        for name, value in self._terms().items():
            if isinstance(value, float) and math.isnan(value):
                raise InputError("nan is not a number. Give one, or leave it out.", field=name)
            if name != "exercise" and is_column(value):
                raise InputError("a Loan takes one value. For many loans, use a Book.", field=name)
        _ = self.book

    def _terms(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def book(self) -> Book:
        """This loan as a book of one."""
        terms = self._terms()
        if is_column(self.exercise):
            terms["exercise"] = [self.exercise]
        return Book(_place=_field_only, **terms)

    def cash_flows(
        self, date: DateLike | None = None, *, prepayment: Speed | str | None = None
    ) -> pd.DataFrame:
        """Return the payments after the valuation date if the option is never used.

        Args:
            date: The valuation date. Only a loan with dates needs it.
            prepayment: A background speed, or its spelling such as `psa:150`.

        Returns:
            A table in money, with a row for each payment. `time` is in years, and `balance` is what
            is left after the payment. `cash_flow` is what the bank receives, with any penalty and
            net of servicing, so it is negative for a liability. A loan that may default also has
            `default`, `recovery` and `loss`.

        Example:
            >>> loan = Loan(balance=100_000, rate=0.06, term_months=360)
            >>> float(loan.cash_flows().cash_flow[0].round(2))
            599.55
        """
        return cash_flow_table(self.book, date, prepayment)

    def penalty_today(self, curve: Curve) -> float:
        """Return what the customer would pay, in money, on top of the balance and accrued interest
        for repaying it all on the curve's date.

        Args:
            curve: Today's curve, which a market formula reads.

        Example:
            >>> loan = Loan(balance=1000, rate=0.06, term_months=24, penalty="2% fee:50")
            >>> loan.penalty_today(Curve.flat(0.04))
            70.0
        """
        return penalty_today(self.book, curve)


def _field_only(row: int, field: str) -> str:
    return field


def as_book(loans: Loan | Book | Iterable[Loan]) -> Book:
    """Accept one loan, a book, or any collection of loans."""
    if isinstance(loans, Book):
        return loans
    if isinstance(loans, Loan):
        return loans.book
    listed = list(loans) if is_column(loans) else []
    if not listed or not all(isinstance(loan, Loan) for loan in listed):
        raise InputError(
            f"this {type(loans).__name__} holds no loans. Give a Loan, a list of them or a "
            "Book; read_book reads a file and Book(**frame) a table.",
            field="loans",
        )
    columns: dict[str, Any] = {
        field.name: [getattr(loan, field.name) for loan in listed] for field in fields(Loan)
    }
    return Book(**columns)


def loan_at(book: Book, row: int) -> Loan:
    """Return one row of a book as a `Loan`."""
    terms = {field.name: getattr(book, field.name)[row] for field in fields(Loan)}
    terms["compounding"] = terms["compounding"] or None
    return Loan(**{name: term for name, term in terms.items() if not pd.isna(term)})
