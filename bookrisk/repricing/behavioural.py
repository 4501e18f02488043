"""Loans as pools that a simulator's prepayment model thins along scenario paths.

The simulator's model of its customers sees each path's own long and short rates, month by month,
just as it sees those of its own paths. What is left on a date is then valued afresh: that value
does not know how burnt out the path has left the pool.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.repricing.runoff import Runoff
from bookrisk.scenarios import Scenarios
from greeks.pricer import Pricer
from loanbook import Book
from montecarlo import MonteCarloPricer
from montecarlo.behaviour.protocol import perceived
from montecarlo.behaviour.survival import Rates, survivals
from montecarlo.plan import customer_groups
from montecarlo.schedules import chunks, lay_out
from montecarlo.settings import Settings
from numerics.lanes import WIDTH
from termstructure import ShortRateModel
from termstructure.arrays import Floats


class BehaviouralSurvival:
    """A book's customers, under the prepayment model of the simulator's `settings`."""

    def __init__(
        self, book: Book, scenarios: Scenarios, settings: Settings, model: ShortRateModel
    ) -> None:
        self._settings, self._count, self._groups = settings, len(book), []
        curve, months = scenarios.base, 12 * scenarios.times + 1e-7
        for cohorts in chunks(book, curve):
            schedules = lay_out(cohorts, curve, None)
            made = np.array(
                [
                    np.searchsorted(12 * due[1 : count + 1], months)
                    for due, count in zip(schedules.due, schedules.payments, strict=True)
                ]
            )
            for weight, covariates in customer_groups(book, schedules, curve, model, settings):
                until_horizon = covariates._replace(
                    payments=np.ascontiguousarray(made[:, -1]),
                    position=np.minimum(covariates.position, months[-1]),
                )
                self._groups.append((weight, until_horizon, schedules.rows, made))

    def survival(self, scenarios: Scenarios) -> Floats:
        """The share of each loan that is left on these paths: [step, path, loan]."""
        behaviour, steps, count = self._settings.behaviour, len(scenarios.times), scenarios.paths
        assert behaviour
        months, width = (
            np.arange(math.ceil(12 * scenarios.times[-1]) + 2),
            -(-count // WIDTH) * WIDTH,
        )
        monthly = np.array(
            [np.interp(months, 12 * scenarios.times, unit) for unit in np.eye(steps)]
        )
        seen = [scenarios.zero_rates(step, [self._settings.tenor, 1 / 12]) for step in range(steps)]
        rates = np.tensordot(
            monthly.T, np.pad(seen, [(0, 0), (0, width - count), (0, 0)], "edge"), 1
        )
        long = perceived(behaviour, np.ascontiguousarray(rates[..., 0]))
        market, left = (
            Rates(width, long.ravel(), rates[..., 1].ravel()),
            np.zeros((self._count, steps, count)),
        )
        for weight, covariates, rows, made in self._groups:
            tables = survivals(behaviour, covariates, market, lambda _: None)
            for row, payments, table in zip(rows, made, tables, strict=True):
                left[row] += weight * table[payments, :count]
        return left.transpose(1, 2, 0)


_CELLS = 16_000_000


class PoolFlows(NamedTuple):
    """Some loans at one step, as in `bookrisk.repricing.PathBlock`: [path, loan]."""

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

    def walk(self) -> Iterator[PoolFlows]:
        """What the loans pay and owe at each step."""
        scenarios = self.scenarios
        runoff = Runoff.of(self.book, scenarios.base, scenarios.times, None)
        for step, after in enumerate(self.survival):
            before = self.survival[max(step - 1, 0)]
            payoff = runoff.payoff(step, partial(scenarios.log_discount, step))
            yield PoolFlows(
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
        batch = book.take(np.arange(len(book))[loans])
        survival = BehaviouralSurvival(batch, scenarios, simulator, model).survival(scenarios)
        yield Pools(batch, loans, scenarios, survival)
