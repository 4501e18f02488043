"""A chunk of loans on a fitted model, ready to be taken along batches of paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loanbook.behaviour.movers import movers_model
from loanbook.behaviour.protocol import Behaviour, perceived, reads_short_rate
from loanbook.behaviour.s_curve import SCurve
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.book import Book
from loanbook.exercise import NONE
from montecarlo.behaviour.covariates import build_covariates, in_steps
from montecarlo.behaviour.survival import TOGETHER, LoanCovariates, OwnRates, Rates, survivals
from montecarlo.defaults import after_defaults
from montecarlo.path_penalties import PathFormula, leaving_by_choice, path_formulas
from montecarlo.path_policies import Holder
from montecarlo.path_resets import (
    COUPONS,
    ChangingRate,
    IndexRule,
    PathContract,
    changing_rates,
    path_boundary,
)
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
    movers: Behaviour | None = None  # the same without refinancing, if movers pay no penalty
    boundaries: Floats | None = None  # [loan, payment, coupon], if some rates float

    def own_rates(self, loan: int, contract: PathContract | None) -> OwnRates | None:
        """Return a loan's rates and boundary on each path, if its rate changes."""
        if contract is None:
            return None
        before, after = contract.rates[:-1], contract.rates[1:]
        if self.boundaries is not None:
            return OwnRates(after, path_boundary(self.boundaries[loan], before))
        return OwnRates(after, self.covariates.boundary[loan, : len(after), None] + 0 * after)


class Outcome(NamedTuple):
    """One loan on a batch of paths: [payment, path]."""

    survival: Floats
    extra: Floats | None  # what the bank gets from each who leaves, less `Schedules.penalty`
    contract: PathContract | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a task needs."""

    schedules: Schedules
    market: SimulatedRates
    months: int
    behaviour: Behaviour | None
    groups: list[CustomerGroup]
    formulas: dict[int, PathFormula]  # by loan, of the penalties that somebody may pay
    changing: dict[int, ChangingRate]  # by loan
    holders: Sequence[Holder] = ()  # by loan, if the loans have policies

    @property
    def has_extra(self) -> bool:
        """Whether any penalty may differ from path to path."""
        has_movers = any(group.movers for group in self.groups)
        return bool(self.formulas or self.holders) or self.has_floating or has_movers

    @property
    def reads_rates(self) -> bool:
        """Whether what is left of a loan may differ from path to path."""
        return self.behaviour is not None or bool(self.holders)

    @property
    def has_floating(self) -> bool:
        """Whether an index sets any of the rates."""
        return any(each.fixings for each in self.changing.values())

    def contracts(self, paths: Paths) -> Callable[[int], PathContract | None]:
        """Return a function that takes a loan along the paths, if its rate changes."""

        @lru_cache(4)
        def fixings(rule: IndexRule | None) -> Floats | None:
            return rule(paths.states) if rule else None

        @lru_cache(TOGETHER)
        def contract(loan: int) -> PathContract | None:
            if (changing := self.changing.get(loan)) is None:
                return None
            return changing.along(fixings(changing.fixings), paths.deflators.shape[1])

        return contract

    @property
    def received(self) -> Floats:
        """When the bank is paid, in steps."""
        return in_steps(self.schedules.time)

    def outcomes(self, paths: Paths) -> Iterator[Outcome]:
        """Yield each loan's outcome. It is valid until the next is asked for."""
        short = self.market.short(paths.states) if self.holders else None
        for loan, (outcome, habits) in enumerate(self._by_habit(paths)):
            if short is None:
                yield outcome
                continue
            survival, extra, contract = outcome
            usual, whole = (
                penalty[loan, : len(survival), None]
                for penalty in (self.schedules.penalty, self.schedules.penalty_paid)
            )
            if loan in self.formulas:
                whole = self.formulas[loan].amounts(paths.states)[1]
            if contract and contract.penalty is not None:
                whole = whole + contract.penalty
            by_habit = usual if extra is None else usual + extra
            if self.behaviour is None and not self.schedules.movers_pay[loan]:
                by_habit = 0 * usual
            weights = [group.weights[loan] for group in self.groups] or [1.0]
            terms, coupons = self.schedules.foreclosures, contract.rates if contract else None
            left, received = self.holders[loan].act(
                habits,
                weights,
                short,
                (by_habit, whole),
                coupons,
                terms.rate[loan] if terms else None,
            )
            leaving = np.maximum(self.prepaying(loan, left), 1e-100)
            yield Outcome(left, received / leaving - usual, contract)

    def _by_habit(self, paths: Paths) -> Iterator[tuple[Outcome, Sequence[Floats]]]:
        """Yield each loan's outcome if nobody follows a policy, and its survival by group."""
        width, schedules = paths.deflators.shape[1], self.schedules
        contract = self.contracts(paths)
        if self.behaviour is None:
            for loan, payments in enumerate(schedules.payments):
                survival = np.repeat(schedules.survival[loan, : payments + 1, None], width, axis=1)
                extra = self.extras(loan, paths, contract(loan))[1]
                yield Outcome(survival, extra, contract(loan)), [survival]
            return

        @lru_cache(TOGETHER)
        def extras(loan: int) -> tuple[Floats | None, Floats | None]:
            return self.extras(loan, paths, contract(loan))

        def walk(group: CustomerGroup, behaviour: Behaviour) -> Iterator[Floats]:
            return survivals(
                behaviour,
                group.covariates,
                rates,
                lambda loan: extras(loan)[0],
                lambda loan: group.own_rates(loan, contract(loan)),
            )

        long = perceived(self.behaviour, self.market.long(paths.states))
        short = self.market.short(paths.states) if reads_short_rate(self.behaviour) else long
        rates = Rates(width, long.ravel(), short.ravel())
        walks = [walk(group, group.behaviour) for group in self.groups]
        moves = [walk(group, group.movers) for group in self.groups if group.movers]
        for loan, tables in enumerate(zip(*walks, strict=True)):
            survival, extra = self._pooled(loan, tables), extras(loan)[1]
            if (moved := list(map(next, moves))) and not schedules.movers_pay[loan]:
                months = schedules.months[loan, : len(survival)]
                choosing = [leaving_by_choice(*x, months) for x in zip(tables, moved, strict=True)]
                leaving = np.maximum(-np.diff(survival, axis=0, prepend=1.0), 1e-300)
                usual = schedules.penalty[loan, : len(survival), None]
                paying = np.minimum(self._pooled(loan, choosing) / leaving, 1.0)
                extra = paying * (usual if extra is None else usual + extra) - usual
            if (terms := schedules.foreclosures) and terms.rate[loan].any():
                tables = tuple(after_defaults(each, terms.rate[loan]) for each in tables)
                survival = self._pooled(loan, tables)
            yield Outcome(survival, extra, contract(loan)), tables

    def prepaying(self, loan: int, survival: Floats) -> Floats:
        """Return the share of a loan's customers that prepays, as [payment, path]."""
        leaving = -np.diff(survival, axis=0, prepend=1.0)
        if terms := self.schedules.foreclosures:
            leaving[1:] -= terms.rate[loan, 1 : len(survival), None] * survival[:-1]
        return leaving

    def _pooled(self, loan: int, tables: Sequence[Floats]) -> Floats:
        """Return the mean of a table for each group, by the groups' shares of a loan."""
        if len(tables) == 1:
            return tables[0]
        pooled = np.zeros_like(tables[0])
        for group, table in zip(self.groups, tables, strict=True):
            pooled += group.weights[loan] * table
        return pooled

    def extras(
        self, loan: int, paths: Paths, contract: PathContract | None
    ) -> tuple[Floats | None, Floats | None]:
        """Return what each path adds to the penalty on today's forward rates, as the customer pays
        it and as the bank gets it: [payment, path]. Where that is nothing they are None.
        """
        is_paid = self.behaviour is not None or self.schedules.movers_pay[loan]
        recast = contract.penalty if contract and is_paid else None
        if loan not in self.formulas or not is_paid:
            return recast, recast
        usual = self.schedules.penalty_paid[loan], self.schedules.penalty[loan]
        paid, received = (
            np.ascontiguousarray(amount - on_forwards[: len(amount), None])
            for amount, on_forwards in zip(
                self.formulas[loan].amounts(paths.states), usual, strict=True
            )
        )
        paid[0] = received[0] = 0.0
        return (paid, received) if recast is None else (paid + recast, received + recast)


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
    if loans.has_policy.any():  # which says who leaves, so nobody is beyond a boundary
        never = covariates._replace(boundary=covariates.boundary - 10 * covariates.sign[:, None])
        plain = groups(loans.replace(allowance=0, exercise=NONE), curve, model)
        return [CustomerGroup(weight * everyone, behaviour, never) for weight, _ in plain]
    if schedules.is_floating.any():
        return [
            CustomerGroup(
                weight * everyone,
                behaviour,
                covariates._replace(boundary=np.ascontiguousarray(boundaries[..., 0])),
                boundaries=boundaries,
            )
            for weight, boundaries in groups(loans, curve, model, coupons=COUPONS)
        ]
    return [
        CustomerGroup(
            weight * everyone,
            behaviour,
            covariates._replace(boundary=np.ascontiguousarray(boundary, np.float64)),
        )
        for weight, boundary in groups(loans, curve, model)
    ]


def with_movers(
    book: Book, schedules: Schedules, groups: list[CustomerGroup]
) -> list[CustomerGroup]:
    """Give each group the model of its movers alone, if some loans let those off the penalty."""
    if schedules.movers_pay.all():
        return groups
    loans = book.take(schedules.rows)
    return [group._replace(movers=movers_model(group.behaviour, loans)) for group in groups]


def make_plan(
    schedules: Schedules,
    groups: list[CustomerGroup],
    market: SimulatedRates,
    months: int,
    settings: BehaviourSettings,
    curve: Curve,
    holders: Sequence[Holder] = (),
) -> Plan:
    """Add the yields that indices need, and those of penalties if anybody prepays."""
    bases = schedules.formulas if settings.behaviour or settings.speed or holders else {}
    formulas = path_formulas(bases, market.dynamics, curve)
    changing = changing_rates(schedules.changing, market.dynamics, curve)
    return Plan(schedules, market, months, settings.behaviour, groups, formulas, changing, holders)
