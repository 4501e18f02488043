"""The part of a banking book that a pricer values, as plain books with weights."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from bookrisk.book.cash_flows import CashFlows, schedules
from greeks.pricer import Pricer
from lattice import LatticePricer
from loanbook import Book, Speed, Valuation
from loanbook.exercise import NONE
from loanbook.speeds import as_speed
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

ZERO_VOL = Normal(vol=0.0)
"""Stands in for the model where a book has no option."""


@dataclass(frozen=True, eq=False)
class WeightedLoans:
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

    def take(self, loans: Ints | Bools) -> "WeightedLoans":
        """Some of the loans."""
        return WeightedLoans(
            self.book.take(loans), self.rows[loans], self.weight[loans], self.prepays
        )

    def engine(self, pricer: Pricer) -> Pricer:
        """The pricer as it applies to this part."""
        return pricer if self.prepays else _for_traded(pricer)

    def value(self, curve: Curve, model: ShortRateModel, pricer: Pricer) -> Valuation[Floats]:
        """Each loan's value, before its weight."""
        return self.engine(pricer).value(self.book, curve, model)

    def cash_flows(self, curve: Curve, speed: Speed | None) -> Iterator[CashFlows]:
        """The weighted payments if no option is used, by position."""
        for flows in schedules(self.book, curve, speed if self.prepays else None, self.weight):
            yield replace(flows, rows=self.rows[flows.rows])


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
            model = ZERO_VOL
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
