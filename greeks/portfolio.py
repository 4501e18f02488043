"""Many instruments as books of loans, so that a pricer values them together."""

from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np

from greeks.exposure import Exposure
from greeks.instruments import Instrument
from greeks.pricer import Pricer, choose_pricer
from greeks.traded import for_instruments
from lattice.pricing import Options
from loanbook import Book
from loanbook.loan import as_book
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.errors import check_list, located


class Basket:
    """Instruments whose open rates have been set on one curve."""

    def __init__(self, instruments: Sequence[Instrument], curve: Curve, pricer: Pricer) -> None:
        legs = []
        for instrument in check_list("instruments", instruments):
            if not isinstance(instrument, Instrument):
                raise InputError(
                    f'{instrument!r} is not one. Use one such as Swap("10Y").', field="instruments"
                )
            with located(f"{instrument.name}, "):
                legs.append(instrument.legs(curve))
        if not legs:
            raise InputError("the list is empty. Give some, or leave it out.", field="instruments")
        self.cash = np.array([own.cash for own in legs])
        self._groups: list[tuple[Pricer, Book, Floats]] = []
        for mirrors_book, engine in ((False, for_instruments(pricer)), (True, pricer)):
            parts = [
                (at, *leg)
                for at, own in enumerate(legs)
                for leg in own.loans
                if own.mirrors_book == mirrors_book
            ]
            if parts:
                owners, sizes, loans = zip(*parts, strict=True)
                weights = np.zeros((len(loans), len(legs)))
                weights[np.arange(len(loans)), owners] = sizes
                self._groups.append((engine, as_book(loans), weights))

    def add_up(self, figure: Callable[[Pricer, Book], Floats]) -> Floats:
        """Each instrument's sum of a figure by loan, per 1 of notional and leaving out its cash."""
        parts = [figure(pricer, book) @ weights for pricer, book, weights in self._groups]
        return np.asarray(np.sum(parts, axis=0))

    def values(self, curve: Curve, model: ShortRateModel) -> Floats:
        """Each instrument's value per 1 of notional."""
        loans = self.add_up(lambda pricer, book: pricer.value(book, curve, model).value)
        return np.asarray(self.cash + loans)

    def exposure(self, measure: Callable[[Pricer, Book], Exposure]) -> Exposure:
        """The instruments' exposures per 1 of notional, leaving out their cash."""
        first, *others = (
            measure(pricer, book).combined(weights.__rmatmul__)
            for pricer, book, weights in self._groups
        )
        return sum(others, start=first)


def instrument_values(
    instruments: Sequence[Instrument],
    curve: Curve,
    model: ShortRateModel,
    *,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> Floats:
    """What 1 of notional of each instrument is worth to its holder, with accrued interest.

    `pricer` and the options are those of `greeks`.
    """
    return Basket(instruments, curve, choose_pricer(pricer, options, curve, model)).values(
        curve, model
    )
