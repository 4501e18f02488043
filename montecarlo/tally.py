"""Averages over paths, from which every figure follows.

A pool's payments are linear in its survival S. So for each loan and payment it is enough to know
the means of S, and of S before and after the payment times the deflator D. The spread, the strip
and the schedule come in afterwards, and an OAS needs no second simulation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from montecarlo.behaviour.walk import at_positions, between
from montecarlo.controls import Controls, observe
from montecarlo.plan import Plan
from montecarlo.rates.base import Paths
from montecarlo.sampling import Sampling
from montecarlo.schedules import earlier
from numerics.lanes import WIDTH, load, splat, total
from numerics.simd import kernel
from termstructure.arrays import Floats

LEFT, BEFORE, AFTER, DEFLATOR, EXTRA, DEFLATED_EXTRA = range(6)
"""The rows of a tally, [row, loan, payment]: S; D·S before; D·S after; D; and, only where a penalty
has a market formula, what that adds and D times it."""


class Task(NamedTuple):
    """Some groups of paths for one chunk of loans."""

    plan: Plan
    sampling: Sampling
    groups: Sequence[int]
    controls: Controls | None = None


def empty_tally(plan: Plan) -> Floats:
    """Zeros in the shape of the plan's tally."""
    return np.zeros((6 if plan.maturity_yields else 4, *plan.schedules.time.shape))


def run_groups(task: Task) -> Floats:
    """Each group's mean tally."""
    plan, sampling, dynamics = task.plan, task.sampling, task.plan.market.dynamics
    means = []
    for group in task.groups:
        sums, misses = empty_tally(plan)[None], 0.0
        for shocks, count in sampling.batches(group, plan.months, dynamics.factors):
            paths = dynamics.simulate(shocks)
            weights = (np.arange(shocks.shape[2]) < count) / sampling.size
            add_batch(plan, paths, weights[None], sums)
            if task.controls:
                misses += (observe(shocks, paths, task.controls.fits_curve) * weights).sum(axis=1)
        means.append(task.controls.corrected(sums[0], misses) if task.controls else sums[0])
    return np.array(means)


def add_batch(plan: Plan, paths: Paths, weights: Floats, sums: Floats) -> None:
    """Add a batch to one tally for each row of `weights`, which are [row, path]."""
    received, deflators = plan.received, paths.deflators
    if plan.behaviour is None:  # survival is the same on every path
        survival, steps = plan.schedules.survival, np.arange(len(deflators))
        for weight, own in zip(weights, sums, strict=True):
            mean = np.interp(received, steps, (deflators * weight).sum(axis=1))
            own[LEFT] += weight.sum() * survival
            own[BEFORE] += mean * earlier(survival)
            own[AFTER] += mean * survival
            own[DEFLATOR] += mean
        return
    for loan, (survival, extra) in enumerate(plan.outcomes(paths)):
        _add(survival.ravel(), deflators.ravel(), received[loan], weights, loan, sums)
        if extra is not None:
            paid = -np.diff(survival, axis=0, prepend=1.0) * extra
            both = np.array([paid, paid * at_positions(deflators, received[loan, : len(paid)])])
            sums[:, EXTRA:, loan, : len(paid)] += (both * weights[:, None, None]).sum(axis=-1)


@kernel
def _add(
    survival: Floats, deflators: Floats, received: Floats, weights: Floats, loan: int, sums: Floats
) -> None:
    width = weights.shape[1]
    for row in range(len(weights)):
        for p in range(len(survival) // width):
            left = before = after = mean = splat(0.0)
            for block in range(0, width, WIDTH):
                weight, now = load(weights[row], block), load(survival, p * width + block)
                deflator = weight * between(deflators, width, received[p], block)
                left += weight * now
                before += deflator * load(survival, max(p - 1, 0) * width + block)
                after += deflator * now
                mean += deflator
            sums[row, LEFT, loan, p] += total(left)
            sums[row, BEFORE, loan, p] += total(before)
            sums[row, AFTER, loan, p] += total(after)
            sums[row, DEFLATOR, loan, p] += total(mean)
