"""The engine for traded instruments, whose holders are rational and never prepay by habit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from greeks.exposure import no_slopes
from greeks.pricer import Pricer
from lattice import LatticePricer
from loanbook import Book, Valuation
from loanbook.results import FirstOrderSensitivities
from montecarlo import MonteCarloPricer
from montecarlo.european import EuropeanPricer
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats
from termstructure.shifts import Shift


def for_instruments(pricer: Pricer) -> Pricer:
    """The pricer without its prepayment model. A user's engine is its own judge."""
    if isinstance(pricer, LatticePricer):
        return replace(pricer, prepayment=None, progress=None)
    return _Rational(pricer) if isinstance(pricer, MonteCarloPricer) else pricer


@dataclass(frozen=True)
class _Rational:
    """The model's lattice if it has one, and else the simulator's paths."""

    simulator: MonteCarloPricer

    @property
    def _lattice(self) -> LatticePricer:
        return LatticePricer(threads=self.simulator.threads, executor=self.simulator.executor)

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        engine = self._lattice if model.has_lattice else EuropeanPricer(self.simulator)
        return engine.value(book, curve, model)

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        if model.has_lattice:
            return self._lattice.slopes(book, curve, model, curve_shifts, vol_shifts)
        return no_slopes(self.value(book, curve, model), len(curve_shifts), len(vol_shifts))
