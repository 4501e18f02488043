"""Loans as pools that a simulator's prepayment model thins along scenario paths.

The simulator's model of its customers sees each path's own long and short rates, month by month,
just as it sees those of its own paths. What is left on a date is then valued afresh: that value
does not know how burnt out the path has left the pool.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.repricing.runoff import Runoff
from bookrisk.scenarios import Scenarios
from lattice import LatticePricer
from loanbook import Book
from loanbook.pricer import Engine, PathSurvival
from montecarlo.path_survival import BehaviouralSurvival
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats

_CELLS = 16_000_000


class PoolFlows(NamedTuple):
    """Some loans at one step, as in `bookrisk.repricing.PathBlock`: [path, loan]."""

    step: int
    paths: slice
    loans: slice
    cash: Floats
    interest: Floats
    principal: Floats
    accrued: Floats
    balance: Floats


@dataclass(frozen=True, eq=False)
class Pools:
    """Some of a book's loans. `survival` is the share of each that is left: [step, path, loan]."""

    book: Book
    loans: slice
    scenarios: Scenarios
    survival: Floats
    tenor: float  # of the zero rate that the customers watch, in years

    def walk(self) -> Iterator[PoolFlows]:
        """Yield what the loans pay and owe at each step."""
        scenarios = self.scenarios
        runoff = Runoff.of(self.book, scenarios.base, scenarios.times, None)
        for step, after in enumerate(self.survival):
            before = self.survival[max(step - 1, 0)]
            payoff = runoff.payoff(step, partial(scenarios.log_discount, step))
            leaving = before - after
            yield PoolFlows(
                step,
                slice(None),
                self.loans,
                before * runoff.cash[step] + leaving * payoff,
                before * runoff.interest[step] + leaving * runoff.accrued[step],
                before * runoff.principal[step] + leaving * runoff.balance[step],
                after * runoff.accrued[step],
                after * runoff.balance[step],
            )


def thins_pools(pricer: Engine) -> bool:
    """Return whether the engine has a model of customers who look at rates."""
    return (pricer.is_simulated or not pricer.is_rational) and pricer.behaviour is not None


def path_survival(
    pricer: Engine, book: Book, curve: Curve, model: ShortRateModel, times: Floats
) -> PathSurvival:
    """Return the customers of an engine that `thins_pools`, along paths with these dates."""
    if isinstance(pricer, LatticePricer):
        return BehaviouralSurvival(book, curve, model, times, pricer)
    return pricer.path_survival(book, curve, model, times)


def pools(
    book: Book, scenarios: Scenarios, model: ShortRateModel, simulator: Engine
) -> Iterator[Pools]:
    """Take a book along the paths, as many loans at a time as fit in memory."""
    size = max(_CELLS // (len(scenarios.times) * scenarios.paths), 1)
    for first in range(0, len(book), size):
        loans = slice(first, min(first + size, len(book)))
        batch = book.take(np.arange(len(book))[loans])
        customers = path_survival(simulator, batch, scenarios.base, model, scenarios.times)
        yield Pools(batch, loans, scenarios, customers(scenarios.zero_rates), customers.tenor)
