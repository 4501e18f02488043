"""Means over paths, and the figures that follow from them.

A pool's payments are linear in its survival S. So for each loan and payment it is enough to know
the means of S, and of S before and after the payment times the deflator D. The spread, the strip
and the schedule come in afterwards, and an OAS needs no second simulation.
Any leading axes of the means, such as replicates, carry through to the figures.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loanbook.behaviour.settings import SERVICING
from loanbook.foreclosures import Pipeline, mean_life
from loanbook.speeds import yearly_speed
from montecarlo.behaviour.covariates import in_steps
from montecarlo.behaviour.survival import at_positions, between
from montecarlo.controls import Controls, observe
from montecarlo.defaults import add_pipeline, moved_with_defaults
from montecarlo.plan import Outcome, Plan
from montecarlo.rates.base import Paths
from montecarlo.sampling import Sampling
from montecarlo.schedules import Moved, Schedules, add_up, earlier
from numerics.lanes import WIDTH, load, splat, total
from numerics.simd import kernel
from termstructure.arrays import Bools, Floats
from termstructure.curve import Curve

LEFT, BEFORE, AFTER, DEFLATOR, EXTRA, DEFLATED_EXTRA = range(6)
"""The rows of the means, [row, loan, payment]: S; D·S before; D·S after; D; and, only where a
penalty differs by path, what that adds and D times it."""

PIPELINE = slice(-3, None)
"""Where loans default, the last rows are D times the fields of their `Pipeline`."""

MOVED, DEFLATED_MOVED, MOVED_NO_OPTION, ALL_ROWS = range(6, 28, 7)
"""Only where rates float, the first rows of three `Moved`: as they are, times D, and times D if
rates cause no prepayment."""


class Task(NamedTuple):
    """Some groups of paths for one chunk of loans."""

    plan: Plan
    sampling: Sampling
    groups: Sequence[int]
    controls: Controls | None = None


def zero_means(plan: Plan) -> Floats:
    """Return zeros in the shape of the plan's means."""
    rows = ALL_ROWS if plan.has_floating else MOVED if plan.has_extra else EXTRA
    rows = max(rows, MOVED) + len(Pipeline._fields) if plan.schedules.foreclosures else rows
    return np.zeros((rows, *plan.schedules.time.shape))


def run_groups(task: Task) -> Floats:
    """Return the means of each of the task's groups of paths."""
    plan, sampling, dynamics = task.plan, task.sampling, task.plan.market.dynamics
    means = []
    for group in task.groups:
        sums, misses = zero_means(plan)[None], 0.0
        for shocks, count in sampling.batches(group, plan.months, dynamics.factors):
            paths = dynamics.simulate(shocks)
            weights = (np.arange(shocks.shape[2]) < count) / sampling.size
            add_batch(plan, paths, weights[None], sums)
            if task.controls:
                misses += (observe(shocks, paths, task.controls.fits_curve) * weights).sum(axis=1)
        means.append(task.controls.corrected(sums[0], misses) if task.controls else sums[0])
    return np.array(means)


def add_batch(plan: Plan, paths: Paths, weights: Floats, sums: Floats) -> None:
    """Add a batch to one set of means for each row of `weights`, which are [row, path]."""
    received, deflators = plan.received, paths.deflators
    if not plan.reads_rates:  # survival is the same on every path
        survival, steps = plan.schedules.survival, np.arange(len(deflators))
        for weight, means in zip(weights, sums, strict=True):
            mean = np.interp(received, steps, (deflators * weight).sum(axis=1))
            means[LEFT] += weight.sum() * survival
            means[BEFORE] += mean * earlier(survival)
            means[AFTER] += mean * survival
            means[DEFLATOR] += mean
            if pipeline := plan.schedules.pipeline(earlier(survival)):
                means[PIPELINE] += mean * np.array(pipeline)
        contract = plan.contracts(paths)
        for loan in sorted({*plan.formulas, *plan.changing}):
            left = survival[loan, : plan.schedules.payments[loan] + 1, None]
            outcome = Outcome(left, plan.extras(loan, paths, contract(loan))[1], contract(loan))
            _add_extra(outcome, plan, paths, weights, loan, sums)
        return
    for loan, outcome in enumerate(plan.outcomes(paths)):
        _add(outcome.survival.ravel(), deflators.ravel(), received[loan], weights, loan, sums)
        _add_extra(outcome, plan, paths, weights, loan, sums)
        if terms := plan.schedules.foreclosures:
            flat = outcome.survival.ravel(), deflators.ravel(), received[loan]
            totals = np.zeros((2, outcome.survival.size))
            add_pipeline(terms, loan, *flat, weights, totals, sums[:, PIPELINE, loan])


def _add_extra(
    outcome: Outcome, plan: Plan, paths: Paths, weights: Floats, loan: int, sums: Floats
) -> None:
    if outcome.extra is not None:
        paid = plan.prepaying(loan, outcome.survival) * outcome.extra
        received = in_steps(plan.schedules.time[loan, : len(paid)])
        both = np.array([paid, paid * at_positions(paths.deflators, received)])
        sums[:, EXTRA:MOVED, loan, : len(paid)] += (both * weights[:, None, None]).sum(axis=-1)
    if outcome.contract and outcome.contract.liquidated is not None:
        _add_moved_with_defaults(outcome, plan, paths, weights, loan, sums)
    elif outcome.contract and (changes := outcome.contract.changes) is not None:
        survival = np.ascontiguousarray(np.broadcast_to(outcome.survival, changes.shape[1:]))
        flat = survival.ravel(), changes.reshape(len(changes), -1), paths.deflators.ravel()
        received, unprepaid = in_steps(plan.schedules.time[loan]), plan.schedules.survival[loan]
        _add_moved(*flat, received, np.ascontiguousarray(unprepaid), weights, loan, sums)


def _add_moved_with_defaults(
    outcome: Outcome, plan: Plan, paths: Paths, weights: Floats, loan: int, sums: Floats
) -> None:
    schedules, count = plan.schedules, len(outcome.survival)
    assert schedules.foreclosures is not None
    assert outcome.contract is not None
    terms, unprepaid = (
        schedules.foreclosures.take(loan, count),
        schedules.survival[loan, :count, None],
    )
    deflators = at_positions(paths.deflators, in_steps(schedules.time[loan, :count]))
    moved, alone = (
        moved_with_defaults(terms, outcome.contract, x) for x in (outcome.survival, unprepaid)
    )
    rows = np.concatenate([moved, moved * deflators, alone * deflators])
    sums[:, MOVED:ALL_ROWS, loan, :count] += np.einsum("rpw,vw->vrp", rows, weights)


@kernel
def _add_moved(
    survival: Floats,
    changes: Floats,
    deflators: Floats,
    received: Floats,
    unprepaid: Floats,
    weights: Floats,
    loan: int,
    sums: Floats,
) -> None:
    """Add the rows from `MOVED` on. `unprepaid` is the survival if rates cause no prepayment."""
    width = weights.shape[1]
    for row in range(len(weights)):
        for p in range(1, len(survival) // width):
            for column in range(len(changes)):
                plain = deflated = alone = splat(0.0)
                for block in range(0, width, WIDTH):
                    at = p * width
                    change = load(weights[row], block)
                    change *= load(changes[column], at + block)
                    deflator, share = (
                        between(deflators, width, received[p], block),
                        load(survival, at - width + block),
                    )
                    if column == 2:  # the balance, of which those who leave prepay their share
                        share -= load(survival, at + block)
                    alone += deflator * change
                    plain += share * change
                    deflated += deflator * share * change
                sums[row, MOVED + column, loan, p] += total(plain)
                sums[row, DEFLATED_MOVED + column, loan, p] += total(deflated)
                steady = unprepaid[p - 1] - unprepaid[p] * (column == 2)
                sums[row, MOVED_NO_OPTION + column, loan, p] += steady * total(alone)


def at_path_rates(schedules: Schedules, means: Floats, first: int = MOVED) -> Schedules:
    """Return the schedules with the `Moved` of the means from this row on, if they have any."""
    if means.shape[-3] < ALL_ROWS:
        return schedules
    rows = (means[..., first + at, :, :] for at in range(len(Moved._fields)))
    return replace(schedules, moved=Moved(*rows))


@kernel
def _add(
    survival: Floats, deflators: Floats, received: Floats, weights: Floats, loan: int, sums: Floats
) -> None:
    width = weights.shape[1]
    for row in range(len(weights)):
        for p in range(len(survival) // width):
            left = before = after = mean = splat(0.0)
            for block in range(0, width, WIDTH):
                weight = load(weights[row], block)
                now = load(survival, p * width + block)
                deflator = weight * between(deflators, width, received[p], block)
                left += weight * now
                before += deflator * load(survival, max(p - 1, 0) * width + block)
                after += deflator * now
                mean += deflator
            sums[row, LEFT, loan, p] += total(left)
            sums[row, BEFORE, loan, p] += total(before)
            sums[row, AFTER, loan, p] += total(after)
            sums[row, DEFLATOR, loan, p] += total(mean)


SPREAD_LIMIT = 0.99


def receipts(
    schedules: Schedules,
    before: Floats,
    after: Floats,
    strip: str | None,
    extra: Floats | float = 0.0,
    pipeline: Pipeline | None = None,
) -> Floats:
    """Return what each payment brings the holder of a strip or the whole, with the side's sign.

    Penalties go with the interest, and recoveries with the principal. The `pipeline` follows from
    the survival, unless that is deflated.
    """
    sign = schedules.sign[:, None]
    if strip == SERVICING:
        return np.asarray(sign * schedules.fees(before))
    pipeline = pipeline or schedules.pipeline(before)
    interest, scheduled, prepaid, penalty = schedules.flows(before, after, pipeline)
    scheduled = scheduled + schedules.recovery(pipeline)
    income, principal = sign * interest + penalty + extra, sign * (scheduled + prepaid)
    return np.asarray(principal if strip == "po" else income if strip else income + principal)


def present_values(schedules: Schedules, means: Floats, curve: Curve, strip: str | None) -> Floats:
    """Return the present value of each payment, before any spread."""
    extra = means[..., DEFLATED_EXTRA, :, :] if means.shape[-3] > DEFLATED_EXTRA else 0.0
    schedules = at_path_rates(schedules, means, DEFLATED_MOVED)
    pipeline = schedules.foreclosures and Pipeline(*np.moveaxis(means, -3, 0)[PIPELINE])
    flows = receipts(
        schedules, means[..., BEFORE, :, :], means[..., AFTER, :, :], strip, extra, pipeline
    )
    return flows * curve.discount(schedules.time)


def fixed_values(
    schedules: Schedules, means: Floats | None, curve: Curve, strip: str | None
) -> Floats:
    """Return present values if rates cause no prepayment: on the paths, or else on the curve."""
    flows = receipts(schedules, earlier(schedules.survival), schedules.survival, strip)
    deflators = 1.0 if means is None else means[..., DEFLATOR, :, :]
    return np.asarray(flows * deflators * curve.discount(schedules.time))


def floating_values(schedules: Schedules, means: Floats, curve: Curve, strip: str | None) -> Floats:
    """Return present values at each path's own rates if nobody prepays, given means with those."""
    deflators = means[..., DEFLATOR, :, :]
    schedules = at_path_rates(schedules, means, MOVED_NO_OPTION)
    before, after = earlier(schedules.survival), schedules.survival
    pipeline = schedules.pipeline(before)
    pipeline = pipeline and Pipeline(*(deflators * each for each in pipeline))
    flows = receipts(schedules, deflators * before, deflators * after, strip, 0.0, pipeline)
    return flows * curve.discount(schedules.time)


def at_spread(values: Floats, times: Floats, spread: Floats) -> Floats:
    """Return the sum of payments' present values at a further continuous spread."""
    return add_up(values * np.exp(-spread[..., None] * times))


def solve_spread(values: Floats, times: Floats, target: Floats) -> Floats:
    """Return the spread at which present values add up to `target`, or NaN beyond the limit.

    The log of the sum is convex and nearly linear in the spread, which suits Newton's method. Money
    that is still to be lent is added to the target.
    """
    spread = np.zeros(np.broadcast_shapes(values.shape[:-1], target.shape))
    is_open = np.ones(spread.shape, np.bool_)
    is_lent = values * add_up(values * times)[..., None] < 0
    with np.errstate(all="ignore"):
        for _ in range(50):
            each = values * np.exp(-spread[..., None] * times)
            worth, timed = add_up(each), add_up(each * times)
            lent = late = np.zeros(())
            if is_lent.any():
                lent, late = -add_up(each * is_lent), -add_up(each * is_lent * times)
            slope = (timed + late) / (worth + lent) - late / (target + lent)
            step = np.log((worth + lent) / (target + lent)) / slope
            spread = np.where(is_open, np.clip(spread + step, -1.0, 1.0), spread)
            is_open &= (np.abs(step) > 1e-13) & (np.abs(spread) < 1)
            if not is_open.any():
                break
    return np.where(np.abs(spread) <= SPREAD_LIMIT, spread, np.nan)


def average_life(schedules: Schedules, survival: Floats) -> Floats:
    """Return the years from lending the average unit of principal until the bank has it back."""
    pipeline = schedules.pipeline(before := earlier(survival))
    _, scheduled, prepaid, _ = schedules.flows(before, survival, pipeline)
    other, delay = prepaid + schedules.recovery(pipeline), schedules.time - schedules.due
    return np.asarray(
        mean_life(schedules.due, scheduled, other, schedules.balance[:, 0]) + delay[:, 1]
    )


def mean_speed(schedules: Schedules, survival: Floats, within: Bools | bool = True) -> Floats:
    """Return the CPR over some payments, weighted by the balance that could prepay."""
    exposed = earlier(survival) * schedules.balance * within * (schedules.months > 0)
    prepaid = (schedules.paying(earlier(survival)) - survival) * schedules.balance * within
    return yearly_speed(add_up(prepaid), add_up(exposed), add_up(exposed * schedules.months))


def survival_of(means: Floats) -> Floats:
    """Return the mean survival."""
    return means[..., LEFT, :, :]
