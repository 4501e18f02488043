"""The accounts of loans that are prepaid along the paths, and what is in doubt about them.

Values are interpolated between lattices of equal steps, and a large book is followed as lines of
like loans. Two things measure the error of that. A small book is also walked with every exercise
boundary a little higher and a little lower. And on a few paths every loan is priced on every date.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bookrisk.book.rep_lines import RepLines
from bookrisk.earnings.accounts import Accounts, Carrying, entered
from bookrisk.repricing import PathBlock, ScenarioValuer
from bookrisk.repricing.repricer import LARGE_BOOK, AnyRepricer, repricer_for
from bookrisk.scenarios import Scenarios
from greeks.portfolio import WeightedLoans
from termstructure.arrays import Ints

_GRID_STEPS = 48
"""A year, in the lattices between which values are interpolated. Their error is measured too."""

_EVEN_PATHS = 4
"""Besides those in the tails, this many evenly spread paths are priced exactly."""

_FEW = 32
"""Up to this many loans are valued at full accuracy on the dates that are reported."""

_ROUGH, _CHEAP = 0.0005, 4000
"""A grid finds the exercise boundary less well where its roughness is over the first of these. A
few loans are then priced on every curve, if the curves are no more than the second."""


class Doubts(NamedTuple):
    """What better pricing might add to the accounts.

    Attributes:
        biased: On all paths, what it adds if customers in doubt all stay, and if they all leave.
        sample: The paths that were priced exactly.
        missed: On those, what exact prices add.
    """

    biased: list[Accounts]
    sample: Ints
    missed: Accounts


class FollowedLoans:
    """One part of a book along the paths. Its values are reported at the steps `ends`."""

    def __init__(
        self,
        loans: RepLines,
        scenarios: Scenarios,
        carrying: Carrying,
        valuer: ScenarioValuer,
        refinement: int | None,
        ends: Ints,
    ) -> None:
        self._loans, self._scenarios, self._carrying = loans, scenarios, carrying
        self._valuer, self._ends = valuer, ends
        steps = _GRID_STEPS if len(loans.lines.book) > _FEW else None
        self._repricer = self._repricer_of(loans.lines, refinement, steps)
        is_rough = any(x.roughness > _ROUGH for x in (self._repricer.grids or {}).values())
        is_cheap = steps is None and scenarios.states[..., 0].size <= _CHEAP
        if self._repricer.is_exact or (is_rough and is_cheap and not valuer.pricer.behaviour):
            self._repricer = self._repricer_of(loans.lines, None, None)
        self.is_exact = self._repricer.is_exact and not loans.notes
        self.accounts = self._entered(self._repricer.walk(), loans.lines, scenarios.paths)

    def __len__(self) -> int:
        return len(self._loans.lines.book)

    def biased(self, boundary_bias: int) -> Accounts:
        """Return what the accounts gain if doubts are decided as in `Repricer.walk`."""
        if not self._repricer.has_boundaries:
            return self.accounts - self.accounts
        blocks = self._repricer.walk(boundary_bias=boundary_bias)
        return self._entered(blocks, self._loans.lines, self._scenarios.paths) - self.accounts

    def missed(self, paths: Ints) -> Accounts:
        """Return what exact prices of every loan add to the accounts on these paths."""
        blocks = self._repricer_of(self._loans.checked, None, None).walk(paths)
        return self._entered(blocks, self._loans.checked, len(paths)) - self.accounts.take(paths)

    def _repricer_of(
        self, part: WeightedLoans, refinement: int | None, steps_per_year: int | None
    ) -> AnyRepricer:
        reported = tuple(self._scenarios.times[self._ends])
        valuer = replace(self._valuer, pricer=self._valuer.pricer.monthly(reported, steps_per_year))
        return repricer_for(
            part.book, self._scenarios, valuer, refinement=refinement, valued=self._ends.tolist()
        )

    def _entered(self, blocks: Iterable[PathBlock], part: WeightedLoans, paths: int) -> Accounts:
        shape = len(self._scenarios.times), paths
        cash, interest, accrued, value = np.zeros((4, *shape))
        principal, weights = np.zeros((4, *shape)), self._carrying.weights(part.rows) * part.weight
        for block in blocks:
            at, weight = (block.step, block.paths), part.weight[block.loans]
            cash[at] += block.cash @ weight
            interest[at] += block.interest @ weight
            accrued[at] += block.accrued @ weight
            value[at] += block.value @ weight
            principal[:, *at] += weights[:, block.loans] @ block.balance.T
        other = (cash - interest).cumsum(axis=0)
        return entered(interest.cumsum(axis=0) + accrued, other, value - accrued, principal)


def doubts_about(parts: Sequence[FollowedLoans], accounts: Accounts, ends: Ints) -> Doubts | None:
    """Return the doubts about these parts of a book with these accounts, if there are any."""
    if not (inexact := [part for part in parts if not part.is_exact]):
        return None
    is_large = sum(map(len, inexact)) >= LARGE_BOOK
    sample = _sample(accounts, ends)
    missed = [part.missed(sample) for part in inexact]
    biased = [] if is_large else [[part.biased(bias) for part in inexact] for bias in (-1, 1)]
    return Doubts([sum(each[1:], each[0]) for each in biased], sample, sum(missed[1:], missed[0]))


def _sample(accounts: Accounts, ends: Ints) -> Ints:
    """Paths in the tails of the first and the last period, and others that are evenly spread."""
    so_far = (accounts.interest + accounts.redemption + accounts.unrealised)[ends]
    in_tail = np.argsort(np.diff(so_far, axis=0), axis=1)[[0, -1], so_far.shape[1] // 100]
    ranks = (np.arange(_EVEN_PATHS) + 0.5) / _EVEN_PATHS * so_far.shape[1]
    return np.union1d(in_tail, np.argsort(so_far[-1], kind="stable")[ranks.astype(np.int64)])
