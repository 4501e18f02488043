"""A prepayment model along paths of the curve that the simulator did not draw itself."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from loanbook.behaviour.protocol import perceived
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.projection import project
from loanbook.rate_terms import MarketRate
from montecarlo.behaviour.survival import OwnRates, Rates, at_positions, survivals
from montecarlo.path_resets import PathContract, reset_times
from montecarlo.plan import CustomerGroup, customer_groups
from montecarlo.schedules import Schedules, chunks, lay_out
from numerics.lanes import WIDTH
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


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

    def __call__(self, zero_rates: Callable[[int, list[float]], Floats]) -> Floats:
        """Return the share of each loan that is left on some paths: [step, path, loan]."""
        return np.asarray(self.by_class(zero_rates).sum(axis=0))

    def by_class(self, zero_rates: Callable[[int, list[float]], Floats]) -> Floats:
        """Return the share of each loan that is left in each class: [class, step, path, loan]."""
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

        for at, group, schedules, made in self._groups:
            tables = survivals(
                group.behaviour,
                group.covariates,
                market,
                lambda _: None,
                partial(own, group, schedules),
            )
            for weight, row, payments, table in zip(
                group.weights, schedules.rows, made, tables, strict=True
            ):
                left[at, row] = weight * table[payments, :count]
        return left.transpose(0, 2, 3, 1)
