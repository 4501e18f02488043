"""Rates that change, along simulated paths.

A chunk's `Schedules` hold a floating-rate loan's payments on the forward rates. Each path has
coupons of its own, and so its own recast schedule, which is kept as a difference from those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loanbook.cohorts import Cohort
from loanbook.defaults import Defaults
from loanbook.foreclosures import Foreclosures
from loanbook.projection import Projection, project
from loanbook.rate_terms import MarketRate
from montecarlo.behaviour.covariates import in_steps
from montecarlo.behaviour.survival import at_positions
from montecarlo.rates.base import Dynamics, YieldRule
from termstructure.arrays import Floats
from termstructure.curve import Curve

COUPONS = np.linspace(-0.04, 0.26, 121)
"""The rates at which a floating-rate loan's exercise boundary is tabulated."""


@dataclass(frozen=True, eq=False)
class IndexRule:
    """Reads an index off paths at some resets. One between two steps takes a mean of both."""

    index: MarketRate
    rule: YieldRule
    steps: int  # how many are read
    places: Floats  # by reset: its place among those

    @staticmethod
    def of(index: MarketRate, times: Floats, dynamics: Dynamics) -> "IndexRule":
        """Prepare for resets at these times in years."""
        months = in_steps(times)
        steps = np.union1d(np.floor(months), np.ceil(months)).astype(np.int64)
        rule = dynamics.yields(np.repeat(steps, len(index.dates)), np.tile(index.dates, len(steps)))
        return IndexRule(index, rule, len(steps), np.interp(months, steps, np.arange(len(steps))))

    def __call__(self, states: Floats) -> Floats:
        """Return the index as [reset, path]."""
        dates = self.index.dates[:, None]
        yields = self.rule(states).reshape(self.steps, len(dates), -1)
        bonds = np.exp(-np.clip(yields * dates, -50.0, 50.0))
        annuity = (bonds * np.diff(dates, axis=0, prepend=0.0)).sum(axis=1)
        rates = np.minimum((1 - bonds[:, -1]) / annuity, 10.0)
        return at_positions(np.vstack([rates, rates[-1:]]), self.places)


class PathContract(NamedTuple):
    """One loan on a batch of paths, as [payment, path] and per unit of today's balance.

    Attributes:
        rates: The rate of each period, with one more after the last payment.
        changes: What the path adds to the net interest, the scheduled principal, the balance and
            the servicer's fee on the forward rates, along a first axis. None if no index sets it.
        penalty: What it adds to the penalty, but for a market formula. None if there is none.
        liquidated: What it adds to the `owed`, `loss` and `recovery` of the loan's `Foreclosures`,
            each as [path, payment]. None if the loan never defaults.
    """

    rates: Floats
    changes: Floats | None = None
    penalty: Floats | None = None
    liquidated: Floats | None = None


@dataclass(frozen=True, eq=False)
class ChangingRate:
    """One loan whose rate steps or is reset, ready to be taken along paths."""

    forward: Projection
    curve: Curve
    fixings: IndexRule | None
    defaults: Defaults | None

    def along(self, fixings: Floats | None, width: int) -> PathContract:
        """Return the loan on so many paths, whose index is given as [reset, path]."""
        cohort, forward = self.forward.cohort, self.forward
        periods = np.minimum(np.arange(cohort.payments + 2), cohort.payments)
        if fixings is None:
            return PathContract(np.repeat(forward.rate(periods), width, axis=1))
        path = project(cohort.on_paths(fixings), self.curve)
        changes = np.empty((4, *path.balance.shape))
        for change, name in zip(changes, _CHANGED, strict=True):
            np.subtract(getattr(path, name), getattr(forward, name), out=change)
        penalty = None
        if cohort.terms.penalty_first.any():
            penalty = path.penalty_basis().amount() - forward.penalty_basis().amount()
        liquidated = self._liquidated(path) - self._liquidated(forward) if self.defaults else None
        return PathContract(path.rate(periods), changes, penalty, liquidated)

    def _liquidated(self, schedule: Projection) -> Floats:
        cohort, balance = replace(schedule.cohort, defaults=self.defaults), schedule.balance.T
        terms = Foreclosures.of(cohort, np.zeros(balance.shape), balance)
        return np.array([terms.owed, terms.loss, terms.recovery])


_CHANGED = "net_interest", "scheduled_principal", "balance", "fee"


def changing_rates(
    loans: Mapping[int, Cohort], dynamics: Dynamics, curve: Curve
) -> dict[int, ChangingRate]:
    """Prepare these cohorts of one loan. Those with the same resets share their index's rule."""
    rules: dict[tuple[MarketRate, bytes], IndexRule] = {}
    prepared = {}
    for loan, cohort in loans.items():
        assert cohort.changes is not None
        rule = None
        if index := cohort.changes.index:
            times = reset_times(cohort)
            if (key := (index, times.tobytes())) not in rules:
                rules[key] = IndexRule.of(index, times, dynamics)
            rule = rules[key]
        prepared[loan] = ChangingRate(
            project(cohort.performing, curve), curve, rule, cohort.defaults
        )
    return prepared


def reset_times(cohort: Cohort) -> Floats:
    """Return the years to a cohort's resets, up to its last payment."""
    assert cohort.changes is not None
    return cohort.times[cohort.changes.resets[cohort.changes.resets < cohort.payments]]


def months_ahead(cohorts: Sequence[Cohort]) -> int:
    """Return how many months of rates beyond a reset its index needs."""
    indices = [cohort.changes.index for cohort in cohorts if cohort.changes]
    # A long yield is interpolated between bonds that mature a year apart.
    return max((math.ceil(12 * index.tenor) + 13 for index in indices if index), default=0)


def path_boundary(by_coupon: Floats, rates: Floats) -> Floats:
    """Return an exercise boundary as [payment, path], from one given as [payment, `COUPONS`]."""
    place = np.interp(rates, COUPONS, np.arange(len(COUPONS)))
    below = np.minimum(place.astype(np.int64), len(COUPONS) - 2)
    table = by_coupon[: len(rates)].clip(-1.0, 1.0)
    low, high = (np.take_along_axis(table, at, axis=1) for at in (below, below + 1))
    return np.asarray(low + (place - below) * (high - low))
