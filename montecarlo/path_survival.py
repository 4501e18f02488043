"""A prepayment model along paths of the curve that the simulator did not draw itself."""

import math
from collections.abc import Callable

import numpy as np

from loanbook.behaviour.protocol import perceived
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from montecarlo.behaviour.survival import Rates, survivals
from montecarlo.plan import customer_groups
from montecarlo.schedules import chunks, lay_out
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
            for at, (weights, behaviour, covariates, _) in enumerate(groups):
                until_horizon = covariates._replace(
                    payments=np.ascontiguousarray(made[:, -1]),
                    position=np.minimum(covariates.position, months[-1]),
                )
                self._groups.append((at, weights, behaviour, until_horizon, schedules.rows, made))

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
        for at, weights, customers, covariates, rows, made in self._groups:
            tables = survivals(customers, covariates, market, lambda _: None)
            for weight, row, payments, table in zip(weights, rows, made, tables, strict=True):
                left[at, row] = weight * table[payments, :count]
        return left.transpose(0, 2, 3, 1)
