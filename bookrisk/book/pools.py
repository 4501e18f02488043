"""Loans as pools that a simulator's prepayment model thins along scenario paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.repricing.habits import Habits
from bookrisk.repricing.ledger import Ledger as Runoff
from bookrisk.scenarios import Scenarios
from greeks.pricer import Pricer
from loanbook import Book
from montecarlo import MonteCarloPricer
from termstructure import ShortRateModel
from termstructure.arrays import Floats

_CELLS = 16_000_000


class Flows(NamedTuple):
    """Some loans at one step, as in `bookrisk.repricing.Block`: [path, loan]."""

    step: int
    paths: slice
    loans: slice
    cash: Floats
    interest: Floats
    accrued: Floats
    balance: Floats


@dataclass(frozen=True, eq=False)
class Pools:
    """Some of a book's loans. `survival` is the share of each that is left: [step, path, loan]."""

    book: Book
    loans: slice
    scenarios: Scenarios
    survival: Floats

    def walk(self) -> Iterator[Flows]:
        """What the loans pay and owe at each step."""
        scenarios = self.scenarios
        runoff = Runoff.of(self.book, scenarios.base, scenarios.times, None)
        for step, after in enumerate(self.survival):
            before = self.survival[max(step - 1, 0)]
            payoff = runoff.payoff(step, partial(scenarios.log_discount, step))
            yield Flows(
                step,
                slice(None),
                self.loans,
                before * runoff.cash[step] + (before - after) * payoff,
                before * runoff.interest[step] + (before - after) * runoff.accrued[step],
                after * runoff.accrued[step],
                after * runoff.balance[step],
            )


def simulator_of(pricer: Pricer) -> MonteCarloPricer | None:
    """The pricer, if it is a simulator whose customers look at rates."""
    return pricer if isinstance(pricer, MonteCarloPricer) and pricer.behaviour else None


def pools(
    book: Book, scenarios: Scenarios, model: ShortRateModel, simulator: MonteCarloPricer
) -> Iterator[Pools]:
    """Take a book along the paths, as many loans at a time as fit in memory."""
    size = max(_CELLS // (len(scenarios.times) * scenarios.paths), 1)
    for first in range(0, len(book), size):
        loans = slice(first, min(first + size, len(book)))
        some = book.take(np.arange(len(book))[loans])
        survival = Habits(some, scenarios, simulator, model).survival(scenarios)
        yield Pools(some, loans, scenarios, survival)
