"""A chunk of loans on a fitted model, ready to be taken along batches of paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from loanbook.behaviour.protocol import Behaviour, perceived, reads_short_rate
from loanbook.behaviour.s_curve import SCurve
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from montecarlo.behaviour.covariates import build_covariates, in_steps
from montecarlo.behaviour.survival import LoanCovariates, Rates, survivals
from montecarlo.rates.base import MONTH, Dynamics, Paths, YieldRule
from montecarlo.schedules import Schedules
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


class SimulatedRates(NamedTuple):
    """A fitted model, with the rules for the two rates that customers see."""

    dynamics: Dynamics
    long: YieldRule
    short: YieldRule

    @staticmethod
    def of(dynamics: Dynamics, months: int, tenor: float) -> "SimulatedRates":
        steps = np.arange(months + 1)
        rules = (dynamics.yields(steps, np.full(months + 1, years)) for years in (tenor, MONTH))
        return SimulatedRates(dynamics, *rules)


class CustomerGroup(NamedTuple):
    """Customers who follow one model."""

    weights: Floats  # by loan: their share of today's balance
    behaviour: Behaviour
    covariates: LoanCovariates


class Outcome(NamedTuple):
    """One loan on a batch of paths: [payment, path]."""

    survival: Floats
    extra: Floats | None  # what a market formula adds to the penalty on today's forward rates


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a task needs."""

    schedules: Schedules
    market: SimulatedRates
    months: int
    behaviour: Behaviour | None
    groups: list[CustomerGroup]
    maturity_yields: dict[int, YieldRule]  # by loan, for a penalty's market formula

    @property
    def received(self) -> Floats:
        """When the bank is paid, in steps."""
        return in_steps(self.schedules.time)

    def outcomes(self, paths: Paths) -> Iterator[Outcome]:
        """Yield each loan's outcome. It is valid until the next is asked for."""
        width, schedules = paths.deflators.shape[1], self.schedules
        if self.behaviour is None:
            for payments, survival in zip(schedules.payments, schedules.survival, strict=True):
                yield Outcome(np.repeat(survival[: payments + 1, None], width, axis=1), None)
            return

        @cache
        def extra(loan: int) -> Floats | None:
            if loan not in self.maturity_yields:
                return None
            basis = schedules.formulas[loan]
            years_left = basis.cohort.years_left
            penalty = basis.amount(
                -self.maturity_yields[loan](paths.states) * years_left, years_left
            )
            penalty -= schedules.penalty[loan, : len(penalty), None]
            penalty[0] = 0.0
            return np.ascontiguousarray(penalty)

        long = perceived(self.behaviour, self.market.long(paths.states))
        short = self.market.short(paths.states) if reads_short_rate(self.behaviour) else long
        rates = Rates(width, long.ravel(), short.ravel())
        walks = [survivals(each.behaviour, each.covariates, rates, extra) for each in self.groups]
        for loan, tables in enumerate(zip(*walks, strict=True)):
            survival = tables[0]
            if len(tables) > 1:
                survival = np.zeros_like(survival)
                for group, table in zip(self.groups, tables, strict=True):
                    survival += group.weights[loan] * table
            yield Outcome(survival, extra(loan))


def customer_groups(
    book: Book,
    schedules: Schedules,
    curve: Curve,
    model: ShortRateModel | None,
    settings: BehaviourSettings,
    active: Floats,
) -> list[CustomerGroup]:
    """Return the groups into which the prepayment model sorts customers; most models have one.

    `active` is the share of an S-curve's active class in each loan of the book.
    """
    if (behaviour := settings.behaviour) is None:
        return []
    loans, everyone = book.take(schedules.rows), np.ones(len(schedules))
    covariates = build_covariates(
        loans, schedules, curve.date, settings.loan_spread(model, curve), settings.deposit_spread
    )
    if isinstance(behaviour, SCurve):
        weights = active[schedules.rows], 1 - active[schedules.rows]
        classes = zip(weights, behaviour.classes(), strict=True)
        return [CustomerGroup(weight, each, covariates) for weight, each in classes]
    if (groups := getattr(behaviour, "groups", None)) is None:
        return [CustomerGroup(everyone, behaviour, covariates)]
    return [
        CustomerGroup(
            weight * everyone,
            behaviour,
            covariates._replace(boundary=np.ascontiguousarray(boundary, np.float64)),
        )
        for weight, boundary in groups(loans, curve, model)
    ]


def make_plan(
    schedules: Schedules,
    groups: list[CustomerGroup],
    market: SimulatedRates,
    months: int,
    behaviour: Behaviour | None,
) -> Plan:
    """Add the yields that penalties need, at the step nearest to each payment."""
    rules: dict[bytes, YieldRule] = {}
    by_loan = {}
    for loan, basis in schedules.formulas.items() if behaviour else ():
        times, years_left = basis.cohort.times, basis.cohort.years_left[:, 0]
        if (key := times.tobytes() + years_left.tobytes()) not in rules:
            steps = np.rint(12 * times).astype(np.int64)
            rules[key] = market.dynamics.yields(steps, np.maximum(years_left, MONTH))
        by_loan[loan] = rules[key]
    return Plan(schedules, market, months, behaviour, groups, by_loan)
