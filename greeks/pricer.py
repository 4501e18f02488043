"""How this package sees an engine."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from lattice import LatticePricer
from lattice.pricing import Options
from loanbook import Book, Valuation
from loanbook.results import FirstOrderSensitivities
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.models import check_market
from termstructure.shifts import Shift


@runtime_checkable
class Pricer(Protocol):
    """Anything that values a book. That is enough for every greek and hedge, by bump and refit."""

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        """Value each loan at its own spread. For theta the book is one from `Book.aged`."""


@runtime_checkable
class AdjointPricer(Pricer, Protocol):
    """A pricer that also gives first derivatives, which spares most of the bumps."""

    def slopes(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        curve_shifts: Sequence[Shift],
        vol_shifts: Sequence[Shift],
    ) -> FirstOrderSensitivities:
        """Value each loan, with derivatives in these changes to the zero rates and volatility."""


def choose_pricer(
    pricer: Pricer | None, options: Options, curve: Curve, model: ShortRateModel
) -> Pricer:
    """The user's pricer, or else the lattice with these options."""
    check_market(curve, model)
    if pricer is None:
        return LatticePricer(**options)
    if options or not isinstance(pricer, Pricer):
        raise InputError(
            "give an object with a value(book, curve, model) method, and put options such "
            "as steps_per_year into it rather than beside it.",
            field="pricer",
        )
    return pricer
