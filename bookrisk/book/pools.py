"""Loans as pools that a simulator's prepayment model thins along scenario paths."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.book.indices import between_steps
from bookrisk.repricing.ledger import Ledger as Runoff
from bookrisk.scenarios import Scenarios
from greeks.pricer import Pricer
from loanbook import Book
from loanbook.lanes import WIDTH
from loanbook.timetable import TIME_TOLERANCE
from montecarlo import MonteCarloPricer
from montecarlo.behaviour.protocol import perceived
from montecarlo.behaviour.walk import Rates, survivals
from montecarlo.engine import Run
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
    behaviour, times, count = simulator.behaviour, scenarios.times, scenarios.paths
    assert behaviour is not None
    months = np.arange(np.ceil(12 * times[-1]) + 2) / 12

    def monthly(tenor: float) -> Floats:
        rates = np.array([scenarios.zero_rates(step, tenor)[:, 0] for step in range(len(times))])
        return np.pad(between_steps(times, rates, months).T, [(0, 0), (0, -count % WIDTH)], "edge")

    long, short = perceived(behaviour, monthly(simulator.tenor)), monthly(1 / 12)
    rates = Rates(long.shape[1], long.ravel(), short.ravel())
    size = max(_CELLS // (len(times) * count), 1)
    for first in range(0, len(book), size):
        loans = slice(first, min(first + size, len(book)))
        some = book.take(np.arange(len(book))[loans])
        survival = np.zeros((len(times), count, len(some)))
        for plan in Run(some, scenarios.base, model, replace(simulator, progress=None)).plans():
            due = plan.schedules.due[:, None, 1:]
            made = ((due > 0) & (due <= times[:, None] + TIME_TOLERANCE)).sum(axis=-1)
            for weight, course in plan.groups:
                tables = survivals(
                    behaviour, course._replace(payments=made[:, -1].copy()), rates, _no_formula
                )
                for row, own, table in zip(plan.schedules.rows, made, tables, strict=True):
                    survival[:, :, row] += weight * table[own, :count]
        yield Pools(some, loans, scenarios, survival)


def _no_formula(loan: int) -> None:
    """Customers judge a penalty's market formula by today's forward rates."""
