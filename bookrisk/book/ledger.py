"""A banking book with its open terms set on one curve, ready to be valued on any other.

A position's value is the sum of three things:

- `parts`: plain loans, which a pricer values with their options. A floating-rate loan's option is
  that of a fixed loan that ends at its next reset, held with the option and owed without it;
- `linked` payments, which an index sets and which are valued on forward rates;
- `cash`, which earns nothing, and `money`, which earns the short rate, as a swap's floating leg.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bookrisk.book.following import Follower
from bookrisk.book.indices import Forwards, Paths
from bookrisk.book.linked import Repricing
from bookrisk.book.parts import NO_VOLATILITY, Part, speed_of
from bookrisk.book.positions import BankingBook
from bookrisk.book.strips import Strip
from greeks.pricer import Pricer, choose_pricer
from lattice.pricing import Options
from loanbook import Speed
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Floats, Ints


class Values(NamedTuple):
    """Each position's value in money from the bank's side, with accrued interest."""

    value: Floats
    value_no_option: Floats
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Ledger:
    """Positions as they stand on the day of `curve`. Make one with `settle`.

    Attributes:
        bank: The positions.
        curve: On which open rates, margins and administered rates were set.
        parts: What a pricer values.
        repricing: The terms of what an index sets.
        cash: By position, money that earns nothing.
        money: By position, money that earns the short rate.
        notes: What was assumed.
    """

    bank: BankingBook
    curve: Curve
    parts: tuple[Part, ...]
    repricing: Repricing
    cash: Floats
    money: Floats
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.bank)

    def needs_model(self) -> bool:
        """Whether any value depends on volatility."""
        return any(part.has_option.any() for part in self.parts)

    def engine(
        self, model: ShortRateModel | None, pricer: Pricer | None, options: Options
    ) -> tuple[ShortRateModel, Pricer]:
        """The model and the pricer for a measure's arguments. Only options need a model."""
        chosen = choose_pricer(pricer, options, self.curve, model or NO_VOLATILITY)
        if model is None and self.needs_model():
            raise InputError(
                "model: this is missing, and the book has options. Give one such as "
                'HullWhite(vol=0.01, mean_reversion=0.03), or set exercise="none".'
            )
        return model or NO_VOLATILITY, chosen

    def split(self) -> tuple[list[Part], list[Part]]:
        """The parts whose payments are the same on every path, and those that options change."""
        fixed, optional = [], []
        for part in self.parts:
            varies = part.has_option
            fixed += [part.take(~varies)] if not varies.all() else []
            optional += [part.take(varies)] if varies.any() else []
        return fixed, optional

    def linked(self, speed: Speed | None = None, until: float = 0.0) -> Iterator[Strip]:
        """The payments that an index sets, for values up to `until` years from now."""
        yield from self.repricing.floating(self.curve, speed)
        yield from self.repricing.renewals(self.curve, self.bank.span, until)

    def linked_values(self, curve: Curve, speed: Speed | None = None) -> Floats:
        """Each position's value outside `parts`, if the curve jumped to this one today."""
        today = Follower(self.linked(speed), Forwards(curve, np.zeros(1)), np.arange(len(self)))
        return np.asarray(today.value(0)[0] + self.cash + self.money)

    def values(self, curve: Curve, model: ShortRateModel, pricer: Pricer) -> Values:
        """Each position's value if the curve jumped to this one today, with options repriced."""
        rest = self.linked_values(curve, speed_of(pricer))
        value, no_option, notes = rest.copy(), rest.copy(), self.notes
        for part in self.parts:
            valuation = part.value(curve, model, pricer)
            value += np.bincount(part.rows, part.weight * valuation.value, len(self))
            no_option += np.bincount(part.rows, part.weight * valuation.value_no_option, len(self))
            notes += valuation.notes
        return Values(value, no_option, tuple(dict.fromkeys(notes)))

    def follow(
        self,
        paths: Paths,
        columns: Ints | None = None,
        *,
        speed: Speed | None = None,
        seed: int = 0,
        first_path: int = 0,
        with_parts: bool = False,
    ) -> Follower:
        """The linked payments along scenario paths. `cash` and `money` are not among them.

        `columns` numbers the column that each position adds to, by default its own.
        `with_parts` adds the payments of `parts` as if no option were ever used.
        """
        strips = list(self.linked(speed, float(paths.times[-1])))
        for part in self.parts if with_parts else ():
            strips += part.strips(self.curve, speed)
        columns = np.arange(len(self)) if columns is None else columns
        return Follower(strips, paths, columns, seed=seed, first_path=first_path)
