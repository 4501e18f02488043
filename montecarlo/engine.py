"""Takes a book through the simulator, a chunk of loans at a time.

Most figures follow from the means that `Run` accumulates. `pathwise_means` serves those that need
each path's own outcome.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from loanbook.behaviour.settings import SERVICING
from loanbook.book import Book
from loanbook.resets import margin_notes
from montecarlo import controls
from montecarlo.accumulators import Task, add_batch, run_groups, zero_means
from montecarlo.path_policies import holders_of
from montecarlo.path_resets import months_ahead
from montecarlo.plan import (
    Outcome,
    Plan,
    SimulatedRates,
    customer_groups,
    make_plan,
    with_movers,
)
from montecarlo.rates import fit_dynamics
from montecarlo.rates.base import MONTH, Paths
from montecarlo.sampling import DEFAULT_PATHS, Sampling, leave_one_out
from montecarlo.schedules import chunks, lay_out, months_needed
from montecarlo.settings import Settings
from numerics.lanes import WIDTH
from numerics.parallel import parallelism, run_tasks
from termstructure.arrays import Floats
from termstructure.curve import Curve, extrapolation_notes
from termstructure.models import ShortRateModel

_PILOT_GROUP = 1000
"""The number of the pilot's first group of paths, which no run reaches."""


class Run:
    """A book on a fitted model. Without a model, rates follow the curve's forwards."""

    def __init__(
        self, book: Book, curve: Curve, model: ShortRateModel | None, settings: Settings
    ) -> None:
        book = settings.with_defaults(book)
        self.book, self.curve, self.model, self.settings = book, curve, model, settings
        self._chunks = chunks(book, curve)
        cohorts = [cohort for chunk in self._chunks for cohort in chunk]
        self.months, self._done = months_needed(cohorts), 0
        if settings.control_variates:
            self.months = max(self.months, controls.DATES[-1])
        self.market = self._market(model)
        reach = max(cohort.times[-1] for cohort in cohorts)
        self.notes = [*self.market.dynamics.notes, *extrapolation_notes(curve, reach)]
        self.active, burnout_notes = settings.active_shares(book, curve)
        self.notes += [
            *settings.assumptions(book, curve, model),
            *burnout_notes,
            *margin_notes(book),
        ]
        payments = [12 * cohort.times for cohort in cohorts if cohort.has_option]
        is_monthly = all(np.allclose(months, np.rint(months)) for months in payments)
        if hasattr(settings.behaviour, "groups") and not is_monthly:
            self.notes.append(
                "Some payments fall between the simulator's monthly steps, which blurs where these "
                "customers leave. No standard error shows that. The lattice has no such error."
            )
        if self.follows_policies and book.has_policy.any():
            self.notes.append(
                "An allowance, or an option that the bank holds, is used as suits its holder, "
                "whatever the prepayment model."
            )

    @property
    def follows_policies(self) -> bool:
        """Whether holders act, which they do not if neither rates nor customers are modelled."""
        return self.model is not None or self.settings.behaviour is not None

    def _market(self, model: ShortRateModel | None) -> SimulatedRates:
        tenor = self.settings.tenor if self.settings.behaviour else MONTH  # a speed sees no rate
        # A formula's yield is interpolated between bonds that mature a year apart.
        has_formula = any(cohort.formula for chunk in self._chunks for cohort in chunk)
        ahead = max(math.ceil(12 * tenor), 13 * has_formula, *map(months_ahead, self._chunks))
        dynamics = fit_dynamics(self.curve, model, self.months + ahead + 1)
        return SimulatedRates.of(dynamics, self.months, tenor)

    def plans(self) -> Iterator[Plan]:
        """Yield each chunk's plan."""
        for cohorts in self._chunks:
            schedules = lay_out(cohorts, self.curve, self.settings.speed)
            if self.settings.strip == SERVICING:
                costs = self.settings.unit_servicing_costs(self.book)
                schedules = schedules.for_servicer(costs[schedules.rows])
            groups = customer_groups(
                self.book, schedules, self.curve, self.model, self.settings, self.active
            )
            groups = with_movers(self.book, schedules, groups)
            holders, settings = [], self.settings
            if self.follows_policies and self.book.has_policy[schedules.rows[0]]:
                holders = holders_of(self.book, schedules, self.curve, self.model, settings)
            yield make_plan(
                schedules, groups, self.market, self.months, settings, self.curve, holders
            )

    def group_means(self, plan: Plan) -> Floats:
        """Return the means in each group of paths. Without a model there are two equal groups."""
        if self.model is None:
            return np.array([self.static_means(plan)] * 2)
        settings, sampling = self.settings, self.settings.sampling
        threads = parallelism(settings.threads, settings.executor)
        pilot = self._pilot(plan) if settings.control_variates else None
        # A cluster is sent the plan with each task, so small runs go in fewer of them.
        is_small = sampling.paths <= DEFAULT_PATHS
        parts = np.array_split(
            np.arange(sampling.groups), min(max(threads, 8) if is_small else 32, sampling.groups)
        )
        tasks = [Task(plan, sampling, part.tolist(), pilot) for part in parts]
        results = []
        for result in run_tasks(run_groups, tasks, threads, settings.executor):
            results.append(result)
            if settings.progress:
                done = self._done + len(plan.schedules) * len(results) // len(tasks)
                settings.progress(done, len(self.book))
        self._done += len(plan.schedules)
        return np.concatenate(results)

    def static_means(self, plan: Plan) -> Floats:
        """Return the means without volatility: on the forwards, or by an unfitted process."""
        model = self.model
        is_unfitted = model is not None and not model.fits_curve
        market = self._market(replace(model, vol=0.0) if model and is_unfitted else None)
        plan = make_plan(
            plan.schedules,
            plan.groups,
            market,
            plan.months,
            self.settings,
            self.curve,
            plan.holders,
        )
        sums = zero_means(plan)[None]
        paths = market.dynamics.simulate(np.zeros((1, plan.months, WIDTH)))
        add_batch(plan, paths, np.eye(1, WIDTH), sums)
        return np.asarray(sums[0])

    def _pilot(self, plan: Plan) -> controls.Controls:
        dynamics, fits = plan.market.dynamics, self.model is None or self.model.fits_curve
        pilot = Sampling(controls.PILOT_PATHS, self.settings.seed, "pseudo")
        batches = [
            (shocks, dynamics.simulate(shocks))
            for group in range(pilot.groups)
            for shocks, _ in pilot.batches(_PILOT_GROUP + group, plan.months, dynamics.factors)
        ]
        observed = np.hstack([controls.observe(*batch, fits) for batch in batches])
        weights = np.split(controls.regression_weights(observed), len(batches), axis=1)
        sums = np.repeat(zero_means(plan)[None], len(observed), axis=0)
        for (_, paths), batch_weights in zip(batches, weights, strict=True):
            add_batch(plan, paths, np.ascontiguousarray(batch_weights), sums)
        return controls.Controls(fits, sums)


class Sample(NamedTuple):
    """One loan on one batch of paths."""

    plan: Plan
    loan: int
    paths: Paths
    outcome: Outcome
    seed: tuple[int, ...]  # for further random numbers; the same for every loan


Measure: TypeAlias = Callable[[Sample], Floats]
"""Returns rows of figures with a column for each path."""


def pathwise_means(run: Run, measure: Measure) -> Floats:
    """Return the means of the measure's rows, as [replicate, row, loan]."""
    run.book.refuse(
        run.book.is_floating,
        "reset_months",
        lambda _: "this measure needs rates that no index sets. Use simulate for such a loan.",
    )
    run.book.refuse(
        run.book.has_policy,
        "allowance" if run.book.allowance.any() else "option_holder",
        lambda _: "this measure needs customers who leave by habit alone. Use simulate instead.",
    )
    settings, sampling = run.settings, run.settings.sampling
    threads, out, done = parallelism(settings.threads, settings.executor), None, 0
    for plan in run.plans():
        job = partial(_group_means, plan, sampling, measure)
        means = np.array(list(run_tasks(job, range(sampling.groups), threads, settings.executor)))
        if out is None:
            out = np.empty((sampling.groups + 1, means.shape[1], len(run.book)))
        out[..., plan.schedules.rows] = leave_one_out(means)
        done += len(plan.schedules)
        if settings.progress:
            settings.progress(done, len(run.book))
    assert out is not None
    return out


def _group_means(plan: Plan, sampling: Sampling, measure: Measure, group: int) -> Floats:
    dynamics, sums = plan.market.dynamics, np.zeros(())
    for batch, (shocks, count) in enumerate(sampling.batches(group, plan.months, dynamics.factors)):
        paths, seed = dynamics.simulate(shocks), (sampling.seed, group, batch, 99)
        rows = [
            measure(Sample(plan, loan, paths, outcome, seed))[:, :count].sum(axis=1)
            for loan, outcome in enumerate(plan.outcomes(paths))
        ]
        sums = sums + np.transpose(rows)
    return sums / sampling.size
