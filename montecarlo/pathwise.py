"""Runs a book for figures that need each path's own outcome, not only the means over paths."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from montecarlo.engine import Run
from montecarlo.plan import Outcome, Plan
from montecarlo.rates.base import Paths
from montecarlo.sampling import Sampling, leave_one_out
from numerics.parallel import parallelism, run_tasks
from termstructure.arrays import Floats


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
    """The means of the measure's rows, as [replicate, row, loan]."""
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
