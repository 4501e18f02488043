"""What a walk along the paths yields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bookrisk.repricing.ledger import Ledger
from termstructure.arrays import Floats


@dataclass(frozen=True, eq=False)
class Block:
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
    _ledger: Ledger
    _own: slice  # positions in the ledger

    def _flow(self, scheduled: Floats, on_leaving: Floats) -> Floats:
        flow = self._before * scheduled[self.step, self._own]
        return flow if self._after is self._before else flow + self._leaving * on_leaving

    @cached_property
    def _leaving(self) -> Floats:
        return self._before - self._after

    @property
    def cash(self) -> Floats:
        """All that was received since the date before: interest, principal and penalties."""
        return self._flow(self._ledger.cash, self._payoff)

    @property
    def carried(self) -> Floats:
        """The same, with what it has earned between its payment and this date."""
        return self._flow(self._ledger.carried, self._payoff)

    @property
    def interest(self) -> Floats:
        """The interest in `cash`."""
        return self._flow(self._ledger.interest, self._ledger.accrued[self.step, self._own])

    @property
    def accrued(self) -> Floats:
        """The accrued interest in `value`."""
        return np.asarray(self._after * self._ledger.accrued[self.step, self._own])

    @property
    def balance(self) -> Floats:
        """The principal outstanding; negative for a liability."""
        return np.asarray(self._after * self._ledger.balance[self.step, self._own])
