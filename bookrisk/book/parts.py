"""The part of a banking book that a pricer values, as plain books with weights."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import greeks
from bookrisk.book.kinds import AMORTISING
from bookrisk.book.positions import BankingBook
from bookrisk.book.strips import Strip, schedules
from greeks.legs import Instrument
from greeks.pricer import Pricer
from lattice import LatticePricer
from loanbook import Book, Speed, Valuation
from loanbook.cohorts import split
from loanbook.columns import Categories
from loanbook.exercise import LISTED, NONE, Exercise
from loanbook.loan import loan_at
from loanbook.speeds import as_speed
from loanbook.timetable import TIME_TOLERANCE
from montecarlo import MonteCarloPricer
from montecarlo.european import EuropeanPricer
from termstructure import (
    BlackKarasinski,
    Curve,
    HullWhite,
    InputError,
    Lognormal,
    Normal,
    ShortRateModel,
)
from termstructure.arrays import Bools, Floats, Ints

NO_VOLATILITY = Normal(vol=0.0)
"""Stands in for the model where a book has no option."""


class Remainder(NamedTuple):
    """What is left of a part on a later day, if no option has been used meanwhile.

    Attributes:
        book: The loans that still run, aged, without the exercise dates that have passed.
        loans: Their places in the part's book.
        paid: By loan, the payments made meanwhile. An engine counts them in an aged book's value,
            so `values` takes them out.
    """

    book: Book
    loans: Ints
    paid: Floats

    def values(self, valuation: Valuation[Floats], curve: Curve) -> tuple[Floats, Floats]:
        """Each loan's value with and without its option, from a valuation on that day's curve."""
        delay = self.book.delay_days / 360
        paid = self.paid * np.exp(curve.log_discount(delay) - self.book.spread * delay)
        return valuation.value - paid, valuation.value_no_option - paid


@dataclass(frozen=True, eq=False)
class Part:
    """Loans whose values, times their weights, add to those of positions.

    Attributes:
        book: The loans.
        rows: The position to which each belongs.
        weight: The multiple of each that the bank holds.
        prepays: Whether background prepayment applies. It does not to traded instruments.
    """

    book: Book
    rows: Ints
    weight: Floats
    prepays: bool

    @property
    def has_option(self) -> Bools:
        """Which loans the customer may end early."""
        return np.asarray(self.book.exercise.map(lambda exercise: exercise.style != NONE))

    def take(self, loans: Ints | Bools) -> "Part":
        """Some of the loans."""
        return Part(self.book.take(loans), self.rows[loans], self.weight[loans], self.prepays)

    def engine(self, pricer: Pricer) -> Pricer:
        """The pricer as it applies to this part."""
        return pricer if self.prepays else _for_traded(pricer)

    def value(self, curve: Curve, model: ShortRateModel, pricer: Pricer) -> Valuation[Floats]:
        """Each loan's value, before its weight."""
        return self.engine(pricer).value(self.book, curve, model)

    def strips(self, curve: Curve, speed: Speed | None) -> Iterator[Strip]:
        """The weighted payments if no option is used, by position."""
        for strip in schedules(self.book, curve, speed if self.prepays else None, self.weight):
            yield replace(strip, rows=self.rows[strip.rows])

    def after(self, years: float, curve: Curve, speed: Speed | None = None) -> Remainder | None:
        """The loans as they will stand after `years`, or None if all have matured.

        `curve` is today's, and `speed` the pricer's background prepayment.
        """
        paid, runs = np.zeros(len(self.book)), np.zeros(len(self.book), np.bool_)
        for strip in schedules(self.book, curve, speed if self.prepays else None):
            past = strip.ends <= years + TIME_TOLERANCE
            paid[strip.rows] = strip.cash[past].sum(axis=0)
            runs[strip.rows] = strip.principal[~past].any(axis=0)
        if not runs.any():
            return None
        book = self.book.take(runs)
        book = book.replace(exercise=_exercise_after(book, years, curve))
        return Remainder(book.aged(years), np.flatnonzero(runs), paid[runs])


def _exercise_after(book: Book, years: float, curve: Curve) -> Categories[Exercise]:
    """Each loan's right without the dates that have passed, unless one of them is that very day."""
    codes, values = np.array(book.exercise.codes), list(book.exercise.values)
    for cohort in split(book, curve.date):
        times = cohort.timetable.exercise_times
        if times is None or not (times < years).any():
            continue
        if not (np.abs(times - years) <= TIME_TOLERANCE).any():
            ahead = tuple(times[times > years].tolist())
            codes[cohort.rows] = len(values)
            values.append(Exercise(LISTED, (), ahead) if ahead else Exercise(NONE))
    return Categories(codes, tuple(values))


def _for_traded(pricer: Pricer) -> Pricer:
    """With no background prepayment, if the engine has that setting, and rational exercise."""
    if isinstance(pricer, MonteCarloPricer):
        return _Rational(pricer)
    if is_dataclass(pricer) and "prepayment" in {field.name for field in fields(pricer)}:
        engine: Any = pricer
        pricer = replace(engine, prepayment=None)
    return pricer


@dataclass(frozen=True)
class _Rational:
    """Stands in for the simulator, whose customers are not rational."""

    simulator: MonteCarloPricer

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        if not book.exercise.map(lambda exercise: exercise.style != NONE).any():
            model = NO_VOLATILITY
        if isinstance(model, Lognormal | Normal | HullWhite | BlackKarasinski):
            return LatticePricer(threads=self.simulator.threads).value(book, curve, model)
        return EuropeanPricer(self.simulator).value(book, curve, model)


def speed_of(pricer: Pricer) -> Speed | None:
    """The pricer's prepayment, if that is a speed by age and not a model that looks at rates."""
    try:
        return as_speed(getattr(pricer, "prepayment", None))
    except InputError:
        return None


def is_behavioural(pricer: Pricer) -> bool:
    """Whether the pricer's customers prepay by a model that looks at rates."""
    return getattr(pricer, "prepayment", None) not in (None, "none") and not speed_of(pricer)


def instrument_at(bank: BankingBook, row: int, curve: Curve) -> Instrument:
    """The instrument that a hedge's row describes, of which an asset is long."""
    if (given := bank.instrument[row]) is not None:
        return given
    kind, loans = bank.kind[row], bank.loans
    start = float(np.nan_to_num(bank.expiry_months[row])) / 12
    if kind in AMORTISING:
        if not bank.has_rate[row]:
            raise InputError(f"rate: this is missing, and a {kind} needs it. Give the loan's.")
        exercise = {"bermudan-swaption": "payment-dates", "american-swaption": "anytime"}.get(kind)
        loan = replace(loan_at(loans, row), side="asset", exercise=exercise or "none")
        if start:
            loan = replace(loan, lockout_months=12 * start + (loan.age_months or 0))
        return (greeks.AmortisingSwaption if exercise else greeks.AmortisingSwap)(loan)
    tenor = float(loans.term_months[row]) / 12
    if np.isnan(tenor):
        tenor = float(split(loans.take([row]), curve.date)[0].times[-1]) - start
    rate, each = float(loans.rate[row]) if bank.has_rate[row] else None, int(loans.frequency[row])
    if kind.endswith("swaption"):
        return greeks.Swaption(start, tenor, rate, kind.startswith("payer"), each)
    if kind.startswith("bond"):
        strike = None if np.isnan(bank.strike[row]) else float(bank.strike[row])
        return greeks.BondOption(start, tenor, rate, strike, kind == "bond-put", each)
    if kind == "swap":
        return greeks.Swap(tenor, rate, start, each)
    return (greeks.Cap if kind == "cap" else greeks.Floor)(tenor, rate, start, each)
