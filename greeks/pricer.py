"""Chooses the engine for a book, and the one for the traded instruments that are held beside it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lattice import LatticePricer
from lattice.pricing import Options, choose_engine
from loanbook import Book, Valuation
from loanbook.exercise import NONE
from loanbook.pricer import Engine, Pricer
from loanbook.results import FirstOrderSensitivities
from termstructure import Curve, InputError, Normal, ShortRateModel
from termstructure.arrays import Bools, Floats
from termstructure.models import check_market
from termstructure.shifts import Shift

ZERO_VOL = Normal(vol=0.0)
"""Stands in for the model where no value depends on volatility."""


def choose_pricer(
    pricer: Pricer | None, options: Options, curve: Curve, model: ShortRateModel
) -> Engine:
    """Check the market, and return the user's pricer or else the lattice with these options."""
    check_market(curve, model)
    return choose_engine(pricer, options).anchored(curve)


def has_option(book: Book) -> Bools:
    """Return which loans may be repaid early, in full or by an allowance."""
    return np.asarray(
        book.exercise.map(lambda exercise: exercise.style != NONE) | (book.allowance > 0)
    )


def for_instruments(pricer: Engine) -> Engine:
    """Return the engine for traded instruments, whose holders are rational and have no habits."""
    return pricer.rational().silent() if pricer.is_rational else _Rational(pricer)


def check_hedgeable(pricer: Engine, model: ShortRateModel) -> None:
    """Refuse a simulated model whose book would be valued off the curve that values its hedge."""
    if pricer.is_simulated and not model.fits_curve:
        raise InputError(
            f"{model.name} does not reprice the curve, so it cannot value hedge instruments. "
            "Choose a fitted model, such as hull-white or cir.",
            field="model",
        )


@dataclass
class _Rational(Engine):
    """Stands in for a simulator: the model's lattice if it has one, else the simulator's paths."""

    simulator: Engine

    @property
    def _lattice(self) -> Engine:
        return LatticePricer(threads=self.simulator.threads, executor=self.simulator.executor)

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        if model.has_lattice:
            return self._lattice.value(book, curve, model)
        if has_option(book).any():
            return self.simulator.rational().value(book, curve, model)
        if book.is_floating.any():  # floors and caps have time value, and nobody decides anything
            return Engine.rational(self.simulator).value(book, curve, model)
        return self._lattice.value(book, curve, ZERO_VOL)

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        differentiate = self._lattice.slopes if model.has_lattice else super().slopes
        return differentiate(book, curve, model, curve_shifts, vol_shifts)
