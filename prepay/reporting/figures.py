"""Values and greeks by position, for a loan tape and for a banking book alike.

A book of fixed-rate loans goes straight to the pricer, as in `price` and `greeks`. Any other is a
weighted sum of such loans and of payments that an index sets, and so are its sensitivities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bookrisk.book import BankingBook, ResolvedBook
from bookrisk.book.parts import WeightedLoans, speed_of
from greeks import Pricer
from greeks.exposure import Exposure, measure
from greeks.key_rates import KeyRates
from loanbook import Book, Valuation
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats


def is_plain(bank: BankingBook) -> bool:
    """Whether all positions are fixed-rate loans and deposits that run off."""
    is_fixed = bank.is_kind("loan", "deposit") & bank.has_rate & ~bank.is_floating
    return bool((is_fixed & (bank.prepays > 0) & ~(bank.rollover > 0)).all())


@dataclass(frozen=True)
class _Positions:
    """A pricer of one book's positions, from their values with and without options, and notes."""

    values: Callable[[Curve, ShortRateModel], tuple[Floats, Floats, tuple[str, ...]]]

    def value(self, book: Book, curve: Curve, model: ShortRateModel) -> Valuation[Floats]:
        value, no_option, notes = self.values(curve, model)
        unknown = np.broadcast_to(np.nan, len(book))
        return Valuation(
            id=book.id,
            balance=book.balance,
            value_no_option=no_option,
            option_value=no_option - value,
            value=value,
            accrued=unknown,
            price=unknown,
            notes=notes,
        )


def pricer_of(resolved: ResolvedBook, pricer: Pricer) -> Pricer:
    """What values `resolved.bank.loans` as the positions that they stand for.

    Unless the book is plain, it gives no accrued interest and no price.
    """
    return (
        pricer if is_plain(resolved.bank) else _Positions(partial(resolved.values, pricer=pricer))
    )


def exposure_of(
    resolved: ResolvedBook,
    model: ShortRateModel,
    pricer: Pricer,
    *,
    bump: float,
    key_rates: KeyRates,
) -> Exposure:
    """Each position's exposure. Unless the book is plain, theta and the spread's mean nothing."""
    expose = partial(
        measure,
        curve=resolved.curve,
        model=model,
        bump=bump,
        key_rates=key_rates,
        vega_buckets=False,
    )
    if is_plain(resolved.bank):
        return expose(pricer, resolved.bank.loans)

    def linked(curve: Curve, _: ShortRateModel) -> tuple[Floats, Floats, tuple[str, ...]]:
        values = resolved.floating_values(curve, speed_of(pricer))
        return values, values, ()

    def by_position(part: WeightedLoans, amounts: Floats) -> Floats:
        sums = np.zeros((*amounts.shape[:-1], len(resolved)))
        np.add.at(sums.T, part.rows, (amounts * part.weight).T)
        return sums

    total = expose(_Positions(linked), resolved.bank.loans, with_theta=False)
    for part in resolved.parts:
        own = expose(part.engine(pricer), part.book, with_theta=False)
        total += own.combined(partial(by_position, part))
    return total


def dv01(exposure: Exposure) -> Floats:
    """Each position's gain in money for a fall of 1 bp."""
    return np.asarray((exposure.value[0] - exposure.value[2]) / (2 * exposure.bump) * 1e-4)
