"""A prepayment model along paths of the curve that the simulator did not draw itself."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from loanbook.behaviour.protocol import perceived, remembers
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.projection import project
from loanbook.rate_terms import MarketRate
from montecarlo.behaviour.survival import (
    TOGETHER,
    LoanCovariates,
    OwnRates,
    Rates,
    at_positions,
    survivals,
)
from montecarlo.memory import Memory
from montecarlo.path_resets import PathContract, reset_times
from montecarlo.plan import CustomerGroup, customer_groups
from montecarlo.schedules import Schedules, chunks, lay_out
from numerics.lanes import WIDTH
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


class Pasts(NamedTuple):
    """What some paths have made of a book's customers.

    Attributes:
        left: The share of each loan that is left in each class: [class, step, path, loan].
        best_above: As in `Memory`, but [step, path, loan]. It is empty if the model has no memory.
        long_rates: The rate that customers watch: [month, path].
        times: The steps, in years.
    """

    left: Floats
    best_above: Floats
    long_rates: Floats
    times: Floats

    def rates_before(self, step: int) -> Floats:
        """Return the long rates of the months before a step: [month, path]."""
        return self.long_rates[: round(12 * self.times[step])]

    def memory(self, step: int, path: int) -> Memory:
        """Return the state in which one path leaves the customers at a step."""
        left = self.left[:, step, path] + 1e-300
        surviving, past = left.sum(axis=0), self.rates_before(step)[:, path]
        return Memory(left / surviving, surviving, self.best_above[step, path], past)


class BehaviouralSurvival:
    """A book's customers, under the prepayment model of either engine's `settings`."""

    def __init__(
        self,
        book: Book,
        curve: Curve,
        model: ShortRateModel,
        times: Floats,
        settings: BehaviourSettings,
    ) -> None:
        self._settings, self._count, self._groups = settings, len(book), []
        self._curve = curve
        self._times, self.tenor, months = times, settings.tenor, 12 * times + 1e-7
        active, _ = settings.active_shares(book, curve)
        for cohorts in chunks(book, curve):
            schedules = lay_out(cohorts, curve, None)
            made = np.array(
                [
                    np.searchsorted(12 * due[1 : count + 1], months)
                    for due, count in zip(schedules.due, schedules.payments, strict=True)
                ]
            )
            groups = customer_groups(book, schedules, curve, model, settings, active)
            self._classes = len(groups)
            for at, group in enumerate(groups):
                until_horizon = group.covariates._replace(
                    payments=np.ascontiguousarray(made[:, -1]),
                    position=np.minimum(group.covariates.position, months[-1]),
                )
                self._groups.append((at, group._replace(covariates=until_horizon), schedules, made))

    @property
    def lets_movers_off(self) -> bool:
        """Whether any loan has a penalty that those who move house do not pay."""
        return any(not schedules.movers_pay.all() for _, _, schedules, _ in self._groups)

    def __call__(self, zero_rates: Callable[[int, list[float]], Floats]) -> Pasts:
        """Take the customers along some paths.

        `zero_rates` takes a step and tenors in years, and returns decimals as [path, tenor].
        """
        behaviour, steps = self._settings.behaviour, len(self._times)
        seen = [zero_rates(step, [self.tenor, 1 / 12]) for step in range(steps)]
        count = len(seen[0])
        assert behaviour
        months, width = (
            np.arange(math.ceil(12 * self._times[-1]) + 2),
            -(-count // WIDTH) * WIDTH,
        )
        monthly = np.array([np.interp(months, 12 * self._times, unit) for unit in np.eye(steps)])
        rates = np.tensordot(
            monthly.T, np.pad(seen, [(0, 0), (0, width - count), (0, 0)], "edge"), 1
        )
        long = perceived(behaviour, np.ascontiguousarray(rates[..., 0]))
        market, left = (
            Rates(width, long.ravel(), rates[..., 1].ravel()),
            np.zeros((self._classes, self._count, steps, count)),
        )

        @cache
        def fixings(index: MarketRate) -> Floats:
            """Return an index as [month, path]."""
            lengths, dates = np.diff(index.dates, prepend=0.0), index.dates.tolist()
            bonds = np.exp(-index.dates * [zero_rates(step, dates) for step in range(steps)])
            rates = (1 - bonds[..., -1]) / (bonds @ lengths)
            return np.asarray(monthly.T @ np.pad(rates, [(0, 0), (0, width - count)], "edge"))

        def own(group: CustomerGroup, schedules: Schedules, loan: int) -> OwnRates | None:
            if (cohort := schedules.changing.get(loan)) is None or cohort.changes is None:
                return None
            made = int(group.covariates.payments[loan])
            if index := cohort.changes.index:
                resets = 12 * reset_times(cohort)
                cohort = cohort.on_paths(
                    at_positions(fixings(index), resets[resets < months[-1]]), made
                )
            periods = np.minimum(np.arange(made + 2), cohort.payments)
            rates = project(cohort, self._curve, payments=0).rate(periods)
            return group.own_rates(loan, PathContract(rates + np.zeros(width)))

        @lru_cache(TOGETHER)
        def extra(schedules: Schedules, loan: int) -> Floats | None:
            """Return what a market formula adds to the penalty on forwards: [payment, path]."""
            if (basis := schedules.formulas.get(loan)) is None:
                return None
            dues = schedules.due[loan, : schedules.payments[loan] + 1]
            added = np.zeros((len(dues), width))
            for payment in range(1, int(np.searchsorted(dues, self._times[-1] + 1e-8))):
                step = int(np.abs(self._times - dues[payment]).argmin())
                paid = basis.at(payment).on_curves(dues[payment], partial(logs, step), False)
                added[payment, :count] = paid[:, 0] - schedules.penalty_paid[loan, payment]
            return added

        def logs(step: int, years: Floats) -> Floats:
            return -years * zero_rates(step, years.tolist())

        best_above = np.zeros((steps, count * remembers(behaviour), self._count))
        for at, group, schedules, made in self._groups:
            costs = partial(extra, schedules)
            tables = survivals(
                group.behaviour, group.covariates, market, costs, partial(own, group, schedules)
            )
            for loan, (row, table) in enumerate(zip(schedules.rows, tables, strict=True)):
                left[at, row] = group.weights[loan] * table[made[loan], :count]
                if best_above.size and not at:
                    above = _best_above(group.covariates, loan, long, costs(loan), made[loan])
                    now = group.covariates.sign[loan] * at_positions(long, 12 * self._times)
                    best_above[..., row] = (above + now)[:, :count]
        by_path = np.ascontiguousarray(left.transpose(0, 2, 3, 1))
        return Pasts(by_path, best_above, rates[:, :count, 0], self._times)


def _best_above(
    covariates: LoanCovariates, loan: int, long: Floats, extra: Floats | None, made: Ints
) -> Floats:
    """Return a loan's best incentive by each step, less its first at a long rate of zero."""
    past = slice(made[-1] + 1)
    costs = covariates.cost[loan, past, None] + (0.0 if extra is None else extra[past])
    yearly = costs * covariates.per_year[loan, past, None]
    seen = covariates.sign[loan] * at_positions(long, covariates.position[loan, past])
    return np.asarray(np.maximum.accumulate(yearly[0] - yearly - seen)[made])
