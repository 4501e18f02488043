"""What each loan pays and owes on each date of a scenario, and those figures on blocks of paths.

Only a floating rate makes this depend on the path. Amounts are money from the bank's side, net of
servicing.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bookrisk.book.indices import Fixings
from bookrisk.repricing.fixings import IndexHistory, always, coupon_gains, log_discounts, on_paths
from bookrisk.repricing.formulas import DatedFormula
from bookrisk.repricing.recoveries import Recoveries
from bookrisk.scenarios import Scenarios
from loanbook import Book, Speed
from loanbook.cohorts import Cohort, split
from loanbook.penalty_basis import PenaltyBasis
from loanbook.projection import project
from loanbook.timetable import TIME_TOLERANCE
from termstructure import Curve
from termstructure.arrays import Bools, Floats, Ints

AT_PAYOFF = 1e-7
"""A value this close to the payoff, per unit of balance, is the payoff."""

_MOMENT = 1e-4
"""In months: longer than rounding, and shorter than any step."""


@dataclass(frozen=True, eq=False)
class Runoff:
    """Arrays of [step, loan]. A step's flows are those since the step before.

    Floating rates follow the curve's forwards. After `on`, amounts are [step, path, loan].
    """

    cash: Floats
    carried: Floats  # the same, lent on at today's forward rates until the step's date
    interest: Floats
    principal: Floats
    balance: Floats  # with that of the loans in foreclosure
    foreclosed: Floats
    accrued: Floats
    survival: Floats  # the share of customers that background prepayment has left
    age: Floats  # in months
    fixed_penalty: Floats  # on leaving; 0 where a market formula decides it
    is_open: Bools  # whether neither a lockout nor defeasance bars leaving
    may_leave: Bools  # whether the option can be used on that date, or could since the last
    has_passed: Bools  # whether an earlier date of exercise has gone by
    book: Book
    formulas: list[DatedFormula]  # of the loans with a market formula
    curve: Curve
    times: Floats
    speed: Speed | None
    floating: list[Cohort]
    recoveries: list[Recoveries]
    coupon_gain: Floats | None = None  # what a path's own coupon adds to its curve's value

    @classmethod
    def of(cls, book: Book, curve: Curve, times: Floats, speed: Speed | None) -> Self:
        """Run the schedules to each of `times`, in years from today."""
        shape = len(times), len(book)
        arrays: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))
        is_open, may_leave, has_passed = np.zeros((3, *shape), np.bool_)
        formulas, fixed_penalty = [], np.zeros(shape)
        cohorts, waits = split(book, curve.date), (book.recovery_months > 0) & book.may_default
        for cohort in cohorts:
            size = book.notional[cohort.rows]
            columns, basis = _columns_at(cohort, curve, times, speed, size)
            for name, figure in columns.items():
                arrays[name][:, cohort.rows] = figure
            is_due, is_past = _exercise(cohort, times)
            is_open[:, cohort.rows] = basis.is_open & (columns["balance"] != 0)
            may_leave[:, cohort.rows] = is_due[:, None] & is_open[:, cohort.rows]
            has_passed[:, cohort.rows] = (is_past & ~is_due)[:, None]
            if cohort.formula:
                formulas.append(DatedFormula.of(basis, curve, times, speed))
            else:
                fixed_penalty[:, cohort.rows] = basis.amount() * size * cohort.holder
        return cls(
            **arrays,
            is_open=is_open,
            may_leave=may_leave,
            has_passed=has_passed,
            book=book,
            formulas=formulas,
            fixed_penalty=fixed_penalty,
            curve=curve,
            times=times,
            speed=speed,
            floating=[cohort for cohort in cohorts if cohort.is_floating],
            recoveries=[
                Recoveries.of(cohort, curve, times, speed, book.notional[cohort.rows])
                for cohort in cohorts
                if times.any() and waits[cohort.rows].any()
            ],
        )

    def on(self, scenarios: Scenarios, paths: Ints) -> Self:
        """Return the run-off on some of these paths, which is this one unless rates float."""
        if not (self.floating and self.times.any()):
            return self
        fixings, last = Fixings(scenarios.take(paths)), len(self.times) - 1
        return self._along(lambda index, moments: fixings.at(index, last, moments))

    def _along(self, history: IndexHistory, last: int | None = None) -> Self:
        """Return the run-off on some paths, with each floating rate set by their indices.

        With a `last` step it ends there, and has no `coupon_gain`.
        """
        times = self.times if last is None else self.times[: last + 1]
        arrays: dict[str, Any] = {}
        for cohort in self.floating:
            copies = on_paths(cohort, history, times[-1])
            size, shape = self.book.notional[copies.rows], (len(times), -1, len(cohort))
            columns, basis = _columns_at(copies, self.curve, times, self.speed, size)
            columns["fixed_penalty"] = basis.amount() * size * cohort.holder * (not cohort.formula)
            del columns["survival"], columns["age"]
            if last is None:
                gains = coupon_gains(cohort, history, self.curve, times)
                columns["coupon_gain"] = gains * columns["balance"].reshape(shape)
            for name, figure in columns.items():
                if name not in arrays:
                    usual = 0 * self.cash if name == "coupon_gain" else getattr(self, name)
                    arrays[name] = usual[: len(times), None].repeat(len(copies) // len(cohort), 1)
                arrays[name][..., cohort.rows] = figure.reshape(shape)
        moved = replace(self, **arrays)
        vars(moved)["formula_leavers"] = self.formula_leavers  # a formula ends before any reset
        return moved

    def paid(self, step: int, curves: Sequence[Curve]) -> Floats:
        """Return the past payments that an aged loan's value includes: [curve or 1, loan].

        It works out a market formula's past penalties on the curve that it is given, and a floating
        rate's past resets. What those change in the payoff is added, so that the rest of the value
        goes with this run-off's payoff.
        """
        paid = np.atleast_2d(self.cash[: step + 1].sum(axis=0))
        if self.floating and self.times[step]:
            steady = self._along(always(curves), step)
            paid = steady.cash.sum(axis=0) + steady.owed(step) - self.owed(step)

        for formula in self.formulas:
            if formula.charged[step].any():
                rows = formula.basis.cohort.rows
                gain = formula.repriced(step, self.times[step], partial(log_discounts, curves))
                paid = _plus(paid, rows, gain * self.book.notional[rows])
        return np.asarray(paid)

    @cached_property
    def formula_leavers(self) -> tuple[Floats, Floats] | None:
        """By step, `DatedFormula.leavers` and the payoff on the forwards, if there are any such."""
        if not any(formula.charged.any() for formula in self.formulas):
            return None
        leavers, logs = np.zeros(self.age.shape), self.curve.log_discount
        for formula in self.formulas:
            leavers[:, formula.basis.cohort.rows] = formula.leavers
        payoffs = [
            self.payoff(step, lambda years: (logs(time + years) - logs(time))[None])  # noqa: B023
            for step, time in enumerate(self.times)
        ]
        return leavers, np.array(payoffs)

    def owed(self, step: int) -> Floats:
        """Return the payoff before a market formula and a delay."""
        paying = self.balance[step] - self.foreclosed[step]
        return np.asarray(paying + self.accrued[step] + self.fixed_penalty[step])

    def locked(self, step: int, loans: Bools) -> Book:
        """Return the book with these loans locked out until just after the step's date.

        `Book.aged` would otherwise let them use a date of exercise that has passed. Nor does an
        engine then count any prepayment among the payments that they have made.
        """
        if not loans.any():
            return self.book
        lockout = self.book.lockout_months
        until = np.clip(self.age[step] + _MOMENT, lockout, 1200.0)
        return self.book.replace(lockout_months=np.where(loans, until, lockout))

    def lag(self, logs: Callable[[Floats], Floats]) -> Floats:
        """Return the discount for each loan's delay, on curves given by logs: [curve, loan]."""
        if not self.book.delay_days.any():
            return np.ones((1, len(self.book)))
        delays, which = np.unique(self.book.delay_days / 360, return_inverse=True)
        return np.asarray(np.exp(logs(delays)[:, which] - delays[which] * self.book.spread))

    def payoff(self, step: int, logs: Callable[[Floats], Floats]) -> Floats:
        """Return what the bank gets if the customer leaves on that date: [curve or 1, loan].

        That includes the value of what earlier defaults will still bring.
        """
        owed = np.atleast_2d(self.owed(step))
        for basis, *_ in self.formulas:
            rows = basis.cohort.rows
            per_unit = basis.at(step).on_curves(self.times[step], logs, is_banks=True)
            owed = _plus(owed, rows, per_unit * (self.book.notional * self.book.holder)[rows])
        payoff = np.asarray(owed * self.lag(logs))
        for each in self.recoveries:
            payoff = _plus(payoff, each.cohort.rows, each.value(step, logs))
        return payoff


def _plus(table: Floats, columns: Ints, amounts: Floats) -> Floats:
    """Return a table of [curve or 1, loan] with amounts added to some of its columns."""
    total = np.array(np.broadcast_to(table, (max(len(table), len(amounts)), table.shape[1])))
    total[:, columns] += amounts
    return total


def _exercise(cohort: Cohort, times: Floats) -> tuple[Bools, Bools]:
    """Return by step whether a date of exercise fell in it, and whether any has fallen so far."""
    listed = cohort.timetable.exercise_times
    if listed is None:
        return times > 0, np.zeros(len(times), np.bool_)
    passed = np.searchsorted(listed, times + TIME_TOLERANCE)
    return np.diff(passed, prepend=passed[0]) > 0, (passed > 0) & (times > 0)


def _columns_at(
    cohort: Cohort, curve: Curve, times: Floats, speed: Speed | None, size: Floats
) -> tuple[dict[str, Floats], PenaltyBasis]:
    """Return one cohort's columns of the run-off, and its penalty's basis at those times."""
    aged = [cohort.timetable.aged(time) if time else cohort.timetable for time in times]
    made = np.minimum([timetable.past for timetable in aged], cohort.payments)
    age = cohort.terms.age + np.array([timetable.months for timetable in aged])[:, None]
    projection, signed = project(cohort, curve, speed, made[-1] + 1), cohort.sign * size
    cash, interest = projection.cash_flow * size, projection.net_interest * signed
    discount = curve.discount(projection.times)[:, None]

    def by_step(flows: Floats) -> Floats:
        return np.diff(flows.cumsum(axis=0)[made], axis=0, prepend=0.0)

    columns = {
        "cash": by_step(cash),
        "carried": by_step(cash * discount) / curve.discount(times)[:, None],
        "interest": by_step(interest),
        "principal": by_step(projection.principal) * signed,
        "balance": projection.outstanding[made] * signed,
        "foreclosed": (projection.outstanding - projection.balance)[made] * signed,
        "accrued": projection.accruing[made + 1] * signed * [[each.accrued] for each in aged],
        "survival": projection.survival[made],
        "age": age,
    }
    return columns, projection.penalty_basis(made, age)


@dataclass(frozen=True, eq=False)
class PathBlock:
    """Some loans on some paths at one date. Figures are money from the bank's side: [path, loan].

    Attributes:
        step: The date's number.
        paths: Positions among the paths that are being walked.
        loans: Positions in the book.
        value: Of what is still there, with accrued interest.
    """

    step: int
    paths: slice
    loans: slice
    value: Floats
    _before: Floats  # the share of each loan that was there on the date before
    _after: Floats
    _payoff: Floats
    _runoff: Runoff
    _columns: slice  # positions in the run-off

    def _flow(self, scheduled: Floats, on_leaving: Floats) -> Floats:
        flow = self._before * scheduled[self.step, ..., self._columns]
        return flow if self._after is self._before else flow + self._leaving * on_leaving

    def _with_penalties(self, scheduled: Floats) -> Floats:
        """Return a flow in which background prepayment pays a formula at the path's rates."""
        flow = self._flow(scheduled, self._payoff)
        if self._runoff.formula_leavers is None:
            return flow
        leavers, usual = (x[self.step, ..., self._columns] for x in self._runoff.formula_leavers)
        return np.asarray(flow + self._before * leavers * (self._payoff - usual))

    @cached_property
    def _leaving(self) -> Floats:
        return self._before - self._after

    @property
    def cash(self) -> Floats:
        """All that was received since the date before: interest, principal and penalties."""
        return self._with_penalties(self._runoff.cash)

    @property
    def carried(self) -> Floats:
        """The cash with what it has earned between its payment and this date."""
        return self._with_penalties(self._runoff.carried)

    @property
    def interest(self) -> Floats:
        """The interest in `cash`."""
        return self._flow(
            self._runoff.interest, self._runoff.accrued[self.step, ..., self._columns]
        )

    @property
    def principal(self) -> Floats:
        """The principal in `cash`, whether it was due or prepaid."""
        return self._flow(
            self._runoff.principal, self._runoff.balance[self.step, ..., self._columns]
        )

    @property
    def due(self) -> Floats:
        """The part of `principal` that came on a payment date, and not by leaving on this one."""
        return np.asarray(self._before * self._runoff.principal[self.step, ..., self._columns])

    @property
    def accrued(self) -> Floats:
        """The accrued interest in `value`."""
        return np.asarray(self._after * self._runoff.accrued[self.step, ..., self._columns])

    @property
    def balance(self) -> Floats:
        """The principal outstanding; negative for a liability."""
        return np.asarray(self._after * self._runoff.balance[self.step, ..., self._columns])


def notes_on_following(book: Book, years: float) -> list[str]:
    """Return what is simplified when these loans are followed along paths for so many years."""
    is_capped = np.isfinite(book.periodic_cap) & ~(book.next_reset_months >= 12 * years)
    notes = {
        "Along paths, allowances are in the loans' values but are not used before the horizon. "
        "Where rates fall, that overstates interest and value. Sudden changes of value, such as "
        "the historical method's and irrbb's, price them in full.": book.allowance > 0,
        "Along paths, a loan with a notice period ends once its value passes its payoff, and is "
        "settled at that value.": book.notice_months > 0,
        "Along paths, a periodic cap that has held a rate back counts in the value only until the "
        "next reset.": is_capped,
    }
    return [note for note, applies in notes.items() if years and applies.any()]
