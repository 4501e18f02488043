"""Takes a book through the simulator, a chunk of loans at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loanbook.book import Book
from montecarlo import controls
from montecarlo.plan import Market, Plan, customer_groups, make_plan
from montecarlo.rates import fit_dynamics
from montecarlo.rates.base import MONTH
from montecarlo.sampling import DEFAULT_PATHS, Sampling
from montecarlo.schedules import chunks, lay_out, months_needed
from montecarlo.settings import Settings
from montecarlo.tally import Task, add_batch, empty_tally, run_groups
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
        self.book, self.curve, self.model, self.settings = book, curve, model, settings
        self._chunks = chunks(book, curve)
        cohorts = [cohort for chunk in self._chunks for cohort in chunk]
        self.months, self._done = months_needed(cohorts), 0
        if settings.control_variates:
            self.months = max(self.months, controls.DATES[-1])
        self.market = self._market(model)
        reach = max(cohort.times[-1] for cohort in cohorts)
        self.notes = [*self.market.dynamics.notes, *extrapolation_notes(curve, reach)]
        if settings.behaviour and any(
            cohort.timetable.style == "none" for cohort in cohorts if cohort.times[-1]
        ):
            self.notes.append(
                "Loans with exercise=none do not prepay under a model that depends on rates."
            )

    def _market(self, model: ShortRateModel | None) -> Market:
        tenor = self.settings.tenor if self.settings.behaviour else MONTH  # a speed sees no rate
        dynamics = fit_dynamics(self.curve, model, self.months + math.ceil(12 * tenor) + 1)
        return Market.of(dynamics, self.months, tenor)

    def plans(self) -> Iterator[Plan]:
        """Yield each chunk's plan."""
        for cohorts in self._chunks:
            schedules = lay_out(cohorts, self.curve, self.settings.speed)
            groups = customer_groups(self.book, schedules, self.curve, self.model, self.settings)
            yield make_plan(schedules, groups, self.market, self.months, self.settings.behaviour)

    def tallies(self, plan: Plan) -> Floats:
        """The plan's tally in each group of paths. Without a model there are two, and the same."""
        if self.model is None:
            return np.array([self.static_tally(plan)] * 2)
        settings, sampling = self.settings, self.settings.sampling
        threads = parallelism(settings.threads, settings.executor)
        found = self._pilot(plan) if settings.control_variates else None
        # A cluster is sent the plan with each task, so small runs go in fewer of them.
        is_small = sampling.paths <= DEFAULT_PATHS
        parts = np.array_split(
            np.arange(sampling.groups), min(max(threads, 8) if is_small else 32, sampling.groups)
        )
        tasks = [Task(plan, sampling, part.tolist(), found) for part in parts]
        results = []
        for result in run_tasks(run_groups, tasks, threads, settings.executor):
            results.append(result)
            if settings.progress:
                done = self._done + len(plan.schedules) * len(results) // len(tasks)
                settings.progress(done, len(self.book))
        self._done += len(plan.schedules)
        return np.concatenate(results)

    def static_tally(self, plan: Plan) -> Floats:
        """The plan's tally without volatility: on the forwards, or by an unfitted process."""
        model = self.model
        is_unfitted = model is not None and not model.fits_curve
        market = self._market(replace(model, vol=0.0) if model and is_unfitted else None)
        plan = make_plan(plan.schedules, plan.groups, market, plan.months, plan.behaviour)
        sums = empty_tally(plan)[None]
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
        sums = np.repeat(empty_tally(plan)[None], len(observed), axis=0)
        for (_, paths), own in zip(batches, weights, strict=True):
            add_batch(plan, paths, np.ascontiguousarray(own), sums)
        return controls.Controls(fits, sums)
