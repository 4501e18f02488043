"""Totals over a book that comes in chunks.

Loans are added one after another in extended precision, never chunk by chunk, so a total does not
depend on where the book was cut.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from greeks.exposure import Exposure
from greeks.scenarios import Ladder
from greeks.sensitivities import Greeks, all_have_nodes, from_exposure, total_greeks
from loanbook import Book
from termstructure.arrays import Floats


@dataclass
class Sums:
    """Running sums by name, over the last axis of each amount."""

    _sums: dict[str, Any] = field(default_factory=dict)

    def add(self, **amounts: Floats) -> None:
        """Add more loans' amounts."""
        for name, amount in amounts.items():
            before = self._sums.get(name, np.zeros((*amount.shape[:-1], 1), np.longdouble))
            running = np.concatenate([before, amount], axis=-1)
            self._sums[name] = np.cumsum(running, axis=-1, out=running)[..., -1:].copy()

    def totals(self) -> dict[str, Any]:
        """Each sum, with a last axis of length 1."""
        return {name: total.astype(float) for name, total in self._sums.items()}


class BookGreeks:
    """The greeks of each chunk, and then of the whole book."""

    def __init__(self) -> None:
        self._sums, self._has_nodes = Sums(), True

    def add(self, book: Book, exposure: Exposure) -> Greeks[Floats]:
        """Count a chunk in, and return its loans' greeks."""
        self._pattern = exposure.total()
        self._sums.add(**exposure.amounts())
        self._has_nodes &= all_have_nodes(book, exposure)
        return from_exposure(book.id, exposure)

    def total(self) -> Greeks[float]:
        """The greeks of all chunks so far."""
        return total_greeks(replace(self._pattern, **self._sums.totals()), self._has_nodes)


class BookLadder:
    """The whole book's values under the shifts that the model could reach for every chunk."""

    def __init__(self) -> None:
        self._values, self._no_option = Sums(), Sums()
        self._fewest: tuple[list[str], tuple[str, ...]] | None = None

    def add(self, ladder: Ladder[Floats]) -> None:
        """Count a chunk in."""
        self._values.add(**ladder.values)
        self._no_option.add(**ladder.values_no_option)
        if self._fewest is None or len(ladder.values) < len(self._fewest[0]):
            self._fewest = list(ladder.values), ladder.notes

    def total(self) -> Ladder[float]:
        """The ladder of all chunks so far."""
        shifts, notes = self._fewest or ([], ())
        values, no_option = (
            {shift: float(sums.totals()[shift][0]) for shift in shifts}
            for sums in (self._values, self._no_option)
        )
        return Ladder("Total", values, no_option, notes=notes)
