"""Sorts a book into cohorts: loans that can share a block of vector lanes."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from loanbook.book import MAX_MONTHS, Book
from loanbook.charges import MAKE_WHOLE, MarketFormula, Phase
from loanbook.charges import NEVER as NEVER
from loanbook.columns import derive, group_codes, take
from loanbook.default_settings import check_defaults
from loanbook.defaults import DefaultCurve, Defaults
from loanbook.instalments import payments_needed
from loanbook.phase_table import tabulate
from loanbook.resets import RateChanges, rate_changes
from loanbook.rights import after_notice, allowance_shares, check_rights, original_per_notional
from loanbook.timetable import (
    TIME_TOLERANCE,
    ScheduleState,
    Timetable,
    build_timetable,
    schedule_day,
    schedule_state,
)
from numerics.lanes import WIDTH, to_blocks
from termstructure import dates
from termstructure.arrays import Bools, Floats, Ints


class Terms(NamedTuple):
    """What differs between the loans of a cohort, per unit of balance, one entry per loan."""

    rate: Floats
    compounding: Floats  # times a year, or 0 for the payment frequency
    payments: Floats
    interest_only: Floats  # payments before principal starts
    amortising: Floats  # payments over which principal is then spread
    instalment: Floats  # a level payment that the contract states, else 0
    annuity: Floats  # 1 for level payments, else 0
    linear: Floats  # 1 for level principal, else 0
    age: Floats  # months, at the last tick of the loan's clock
    lockout: Floats
    spread: Floats
    cost: Floats
    servicing: Floats
    default_hazard: Floats  # of a constant rate of default, by the month
    severity: Floats
    penalty_first: Floats  # the loan's first column in `Cohort.phases`; 0 without a penalty
    penalty_last: Floats
    penalty_original: Floats  # the original balance, where a share of it is free
    penalty_per_money: Floats  # one unit of money, where there is a fee
    penalty_margin: Floats  # of make-whole
    movers_pay: Floats  # 1 if background prepayment pays the penalty, else 0
    penalty_to: Floats  # the age to which a market formula counts

    def take(self, rows: Ints | slice) -> "Terms":
        """Return the same terms for some of the loans."""
        return Terms(*(take(column, rows) for column in self))

    def blocks(self) -> "Terms":
        """Return the same terms as tables with a row for each block of lanes."""
        return Terms(*map(to_blocks, self))


@dataclass(frozen=True, eq=False)
class Cohort:
    """Loans with one timetable and the same needs of an engine, longest first.

    Attributes:
        rows: Their positions in the book.
        sign: 1 for assets, −1 for liabilities.
        delay: Years by which the bank's receipts lag the customer's payments.
        formula: The penalty's market formula.
        compounding: How many times a year the rates of loans with a formula compound.
        phases: The penalties, as `loanbook.phase_table` lays them out.
        changes: When their rates step or are reset, or None if they are fixed for life.
        holder: 1 if the customer holds the option, −1 if the bank does.
        notice: Years by which the decision to leave comes before the repayment.
        allowance: By loan, what may be repaid free each year per unit of balance; or None.
        defaults: What they share about default, or None if they never do.
    """

    rows: Ints
    terms: Terms
    timetable: Timetable
    sign: float
    delay: float
    formula: str | None
    compounding: float
    phases: Floats
    changes: RateChanges | None = None
    holder: float = 1.0
    notice: float = 0.0
    allowance: Floats | None = None
    defaults: Defaults | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Ints | slice, **changes: Floats) -> Self:
        """Return some of the loans, with any of their terms changed."""
        terms = self.terms.take(positions)._replace(**changes)
        rates = self.changes and self.changes.take(positions)
        allowance = None if self.allowance is None else self.allowance[positions]
        return replace(
            self, rows=self.rows[positions], terms=terms, changes=rates, allowance=allowance
        )

    def block(self, number: int) -> Self:
        """Return the loans of one block of lanes, which the last loan fills up."""
        return self.take(np.minimum(number * WIDTH + np.arange(WIDTH), len(self) - 1))

    def for_writer(self) -> Self:
        """Return the loans as the party that has given the option sees them.

        Where the bank holds it, that is the customer, to whom the bank's liability is an asset.
        Values then have to be multiplied by `holder`.
        """
        return self if self.holder > 0 else replace(self, sign=-self.sign, holder=1.0)

    @property
    def is_in_time(self) -> Bools:
        """For each of `times`, whether notice can be given for it, or could since ageing began."""
        return self.times + self.timetable.elapsed > self.notice - TIME_TOLERANCE

    @property
    def has_option(self) -> bool:
        """Whether there is a moment left at which to exercise, or an allowance."""
        return self.allowance is not None or self.timetable.has_option

    def on_paths(self, fixings: Floats, payments: int | None = None) -> Self:
        """Return the loans once for each path, whose index is given as [reset, path].

        The loans of the first path come first. With `payments`, they are good for only so many.
        """
        copies = self.take(np.tile(np.arange(len(self)), fixings.shape[1]))
        if payments is not None:
            cut = copies.terms._replace(payments=np.minimum(copies.terms.payments, payments + 1))
            copies = replace(copies, terms=cut)
        assert copies.changes is not None
        given = np.repeat(fixings, len(self), axis=1)
        return replace(copies, changes=replace(copies.changes, fixings=given))

    @property
    def is_floating(self) -> bool:
        """Whether an index has still to set the loans' rates."""
        return self.changes is not None and self.changes.index is not None

    @property
    def payments(self) -> int:
        """How many payments the longest loan has left."""
        return int(self.terms.payments.max())

    @property
    def times(self) -> Floats:
        """Today and the payment times of the longest loan, in years."""
        return self.timetable.periods.times[: self.payments + 1]

    @property
    def performing(self) -> Self:
        """The same loans if none of them ever defaulted."""
        return replace(self, defaults=None) if self.defaults else self

    @property
    def highest_mdr(self) -> float:
        """The greatest share of any loan that defaults in a month, or a little more."""
        if self.defaults is None:
            return 0.0
        by_age = np.diff(self.defaults.hazard(MAX_MONTHS))
        return float(by_age.max(initial=self.terms.default_hazard.max()))

    @property
    def may_grow(self) -> bool:
        """Whether a balance may rise, by an advance or by interest that an instalment leaves."""
        return bool(self.timetable.periods.amounts.min() < 0 or self.terms.instalment.any())

    @property
    def has_wedge(self) -> Bools:
        """By loan, whether the bank gets something other than what the customer pays."""
        return (self.terms.cost > 0) | (self.terms.servicing > 0) | (self.delay > 0)

    @property
    def market_formula(self) -> MarketFormula:
        """The penalties' market formula, as kernels read it."""
        return MarketFormula.of(self.formula, self.compounding, self.sign)

    @property
    def has_own_share(self) -> Bools:
        """By loan, whether a pass-through's investors get less of a formula than is paid."""
        return (self.terms.servicing > 0) & (bool(self.formula) and self.sign > 0)

    @property
    def phase_ends(self) -> Floats:
        """The ages at which the penalty changes, and `NEVER` after the last: [change, loan]."""
        first, last = self.terms.penalty_first, self.terms.penalty_last
        columns = np.minimum(first + np.arange((last - first).max())[:, None], last)
        return np.asarray(self.phases[0, columns.astype(np.int64)])

    def charges_interest(self, payments: Ints) -> Bools:
        """Say whether a penalty counts months of interest after each payment: [payment, loan]."""
        first, last = self.terms.penalty_first, self.terms.penalty_last
        columns = np.minimum(first + np.arange((last - first).max() + 1)[:, None], last)
        phases = Phase(columns, *self.phases[:, columns.astype(np.int64)])
        until = np.where(phases.interest_months > 0, phases.until, -NEVER).max(axis=0)
        return np.asarray(self.terms.age + self.timetable.periods.months[payments, None] < until)

    @property
    def formula_end(self) -> Floats:
        """By loan, the years until the day to which a penalty's market formula counts."""
        maturity = self.timetable.periods.times[self.terms.payments.astype(np.int64)]
        months = self.terms.penalty_to - self.terms.age - self.timetable.months
        return np.clip(months / 12, 0.0, maturity)

    @property
    def years_left(self) -> Floats:
        """The years that a market formula counts at each of `times`: [payment, loan]."""
        return np.maximum(self.formula_end - self.times[:, None], 0.0)


def split(book: Book, date: dt.date | None) -> list[Cohort]:
    """Group the loans as they stand on the valuation date."""
    check_rights(book)
    check_defaults(book)
    state = schedule_state(book, date)
    phases, terms = _terms(book, state, date)
    formula = book.penalty.map(lambda penalty: len(penalty.market_formula or ""))
    scheduled = book.schedule.map(lambda schedule: schedule is not None)
    sign, holder, allowance = book.sign, book.holder, allowance_shares(book, terms.age)
    codes = group_codes(
        *state[1:],
        state.payments == 0,
        book.frequency,
        book.day_count.codes,
        book.exercise.codes,
        book.delay_days,
        sign,
        holder,
        book.notice_months,
        *_default_kinds(book),
        derive(np.sign, allowance),
        formula,
        derive(lambda kind, periods: (kind > 0) * periods, formula, terms.compounding),
        scheduled * np.arange(1, len(book) + 1) if scheduled.any() else scheduled,
    )
    order = _order(codes, terms)
    cohorts = []
    for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
        row = int(rows[0])
        timetable, cohort_terms = build_timetable(book, state, row, date), terms.take(rows)
        timetable = after_notice(timetable, notice := float(book.notice_months[row]) / 12)
        if book.elapsed:
            timetable = timetable.aged(book.elapsed)
        if schedule := book.schedule[row]:
            cohort_terms = cohort_terms._replace(
                payments=np.array([len(timetable.periods.times) - 1.0]),
                compounding=np.zeros(1),
                interest_only=np.zeros(1),
                amortising=np.zeros(1),
                annuity=np.array([float(bool(schedule.payments))]),
                linear=np.zeros(1),
            )
        cohorts.append(
            Cohort(
                rows=rows,
                terms=cohort_terms,
                timetable=timetable,
                sign=sign[row],
                delay=book.delay_days[row] / 360,
                formula=book.penalty[row].market_formula,
                compounding=float(book.compounding[row] or book.frequency[row]),
                phases=phases,
                holder=float(holder[row]),
                notice=notice,
                allowance=allowance[rows] if allowance[row] else None,
                defaults=_defaults_at(book, row),
            )
        )
    if book.is_floating.any() or book.rate_steps.map(bool).any():
        return [part for cohort in cohorts for part in _by_rate_changes(book, cohort, date)]
    return cohorts


def _by_rate_changes(book: Book, cohort: Cohort, date: dt.date | None) -> Iterator[Cohort]:
    """Cut a cohort into those whose rates change after the same payments."""
    terms = cohort.terms
    for loans, changes in rate_changes(
        book, cohort.rows, cohort.timetable, terms.payments, terms.age, date
    ):
        part = replace(cohort.take(loans), changes=changes)
        if changes and part.formula and (changes.index or part.formula != MAKE_WHOLE):
            _check_formula_ends(book.take(part.rows), part, changes)
        yield part


def _check_formula_ends(loans: Book, cohort: Cohort, changes: RateChanges) -> None:
    """Refuse a market formula that would set today's rate against the market's after it changes."""
    first = np.minimum(changes.first, cohort.terms.payments).astype(np.int64)
    age = cohort.terms.age + cohort.timetable.periods.months[first]
    loans.refuse(
        (cohort.terms.penalty_to > age + 1e-6) & (first < cohort.terms.payments),
        "penalty",
        lambda row: (
            f"{cohort.formula} counts the time beyond the age of {age[row]:g} months, when the "
            f"rate changes. End it with the fixed rate: add to:{age[row]:g}."
        ),
    )


def _default_kinds(book: Book) -> list[Any]:
    """Return the columns in which loans that default must be equal to share a cohort."""
    if not (may_default := book.may_default).any():
        return []
    has_curve = book.default_rate.map(lambda rate: isinstance(rate, DefaultCurve))
    shared = (
        has_curve * (1 + book.default_rate.codes),
        book.recovery_months,
        book.advances.map(bool),
    )
    return [may_default, *(may_default * np.nan_to_num(column) for column in shared)]


def _defaults_at(book: Book, row: int) -> Defaults | None:
    if not (rate := book.default_rate[row]):
        return None
    wait = float(np.nan_to_num(book.recovery_months[row]))
    return Defaults(
        rate if isinstance(rate, DefaultCurve) else None, wait, bool(book.advances[row])
    )


def _order(codes: Ints, terms: Terms) -> Ints:
    """Sort by cohort, then longest first, then by how keen the borrower is to prepay.

    Neighbours then end together and have similar exercise boundaries, so a block wastes no steps.
    """
    keenness = np.clip(terms.rate - terms.spread, -0.49, 0.49)
    return np.argsort(codes * 2.0**16 - terms.payments + keenness)


def _terms(book: Book, state: ScheduleState, date: dt.date | None) -> tuple[Floats, Terms]:
    payments = np.maximum(state.payments, 1.0)
    interest_only = _payments_in(book.interest_only_months, book.frequency)
    amortization = _payments_in(book.amortization_months, book.frequency)
    book.refuse(
        amortization < state.payments,
        "amortization_months",
        lambda row: (
            f"{book.amortization_months[row]:g} months would clear the loan before its "
            f"{state.payments[row]} remaining payments. Give at least the term, or leave it out."
        ),
    )
    instalment = derive(np.nan_to_num, book.payment)
    if instalment.any():
        needed = payments_needed(book.balance, book.payment, book.period_rate) + interest_only
        is_recast = book.is_floating | book.rate_steps.map(bool)
        amortization = np.where(
            is_recast & np.isfinite(needed), np.maximum(needed, payments), amortization
        )
        payments = np.where(is_recast, payments, np.minimum(payments, needed))
        instalment = instalment / np.where(book.balance > 0, book.balance, np.inf)
    age = _age(book, state, date)
    penalties = tabulate(book, state, age, date)
    terms = Terms(
        rate=book.rate,
        compounding=book.compounding.map(float),
        payments=payments,
        interest_only=interest_only,
        amortising=np.fmax(amortization, payments) - interest_only,
        instalment=instalment,
        annuity=book.repayment.map(lambda kind: float(kind == "annuity")),
        linear=book.repayment.map(lambda kind: float(kind == "linear")),
        age=age,
        lockout=derive(np.maximum, book.lockout_months, penalties.opens),
        spread=book.spread,
        cost=book.refinancing_cost,
        servicing=book.servicing,
        default_hazard=derive(
            lambda cdr: -np.log1p(-cdr) / 12,
            book.default_rate.map(lambda rate: rate if isinstance(rate, float) else 0.0),
        ),
        severity=derive(np.nan_to_num, book.severity),
        penalty_first=penalties.first,
        penalty_last=penalties.last,
        penalty_original=_original_balance(book, age),
        penalty_per_money=_per_money(book),
        penalty_margin=book.penalty.map(lambda kind: float(kind.market_margin)),
        movers_pay=derive(_movers_pay, book.background_penalty.map(float), book.holder),
        penalty_to=penalties.counts_to,
    )
    return penalties.table, terms


def _payments_in(months: Floats, frequency: Floats) -> Any:
    """Count the payments in some months.

    A part of a period counts as one, as it does in a term that ends on a date.
    """
    return derive(lambda span, each: np.ceil(span * each / 12 - 1e-9), months, frequency)


def _age(book: Book, state: ScheduleState, date: dt.date | None) -> Any:
    """Return the stated age, or else the months from origination to the last tick of the loan's
    clock.
    """
    unstated = np.isnan(book.age_months) & np.isfinite(book.origination_date)
    if not unstated.any():
        return derive(np.nan_to_num, book.age_months)
    today = np.datetime64(date, "D")
    origin = np.where(unstated, book.origination_date, today)
    listed_day = book.schedule.map(schedule_day)
    day = state.day + listed_day
    day = np.where(day > 0, day, dates.payment_day(origin))
    ticks = dates.last_anniversary(today, day) - dates.month_clock(origin, day, "ACT/ACT")
    return np.where(unstated, ticks, np.nan_to_num(book.age_months))


def _movers_pay(pays: Floats, holder: Floats) -> Floats:
    """The penalty is the price of the option, so where the bank holds that no customer pays it."""
    return np.asarray(pays * (holder > 0))


def _per_money(book: Book) -> Any:
    """Return one unit of money as a share of today's balance, for the loans with a fee."""
    has_fee = book.penalty.map(lambda kind: float(kind.has_fee))
    return (
        has_fee / np.where(book.notional > 0, book.notional, np.inf) if has_fee.any() else has_fee
    )


def _original_balance(book: Book, age: Floats) -> Any:
    """Return the original balance over the notional, for the loans with a share of it free."""
    free = book.penalty.map(lambda kind: float(kind.has_free_share))
    if not free.any():
        return free
    return free * original_per_notional(book, age, free > 0, "the penalty's free allowance")
