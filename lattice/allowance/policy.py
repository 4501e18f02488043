"""Turns the regions of `lattice.allowance.rollback` into policies for paths to follow."""

from dataclasses import replace
from functools import partial

import numpy as np

from lattice.allowance.blocks import AllowanceLattice
from lattice.allowance.forward import Rolled
from lattice.allowance.layout import allowance_layouts
from lattice.behaviour.node_rates import overhang, zero_rates
from lattice.boundary import FAR
from lattice.forward_induction import FittedTree, step_rates
from loanbook.behaviour.covariates import may_prepay
from loanbook.book import Book
from loanbook.cohorts import NEVER, Cohort, split
from loanbook.exercise import ANYTIME, PAYMENT_DATES
from loanbook.policy import PLANNERS, UNUSED, USED, USING, Policy
from loanbook.speeds import Speed
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.models import ShortRateModel


def policies(
    book: Book, curve: Curve, model: ShortRateModel, speed: Speed | None, tenor: float
) -> list[Policy]:
    """Return the policy of each loan's holder, who acts on payment dates alone."""
    found: dict[int, Policy] = {}
    for whole in split(book, curve.date):
        for layout, cohort in allowance_layouts(_on_payments(whole.for_writer()), None, False):
            reach = layout.reach(cohort)
            lattice = AllowanceLattice(layout, reach + overhang(tenor), curve, model, speed)
            rates = lattice.as_known(partial(_rates, curve, reach, tenor))
            for block in lattice.blocks(cohort):
                found |= zip(cohort.rows[block.loans].tolist(), _read(block, rates), strict=True)
    return [found[row] for row in range(len(book))]


def _rates(curve: Curve, reach: float, tenor: float, fitted: FittedTree) -> Floats:
    if not tenor:
        return step_rates(fitted)
    return zero_rates(fitted, curve, int(fitted.tree.times.searchsorted(reach)), tenor)


def _on_payments(cohort: Cohort) -> Cohort:
    timetable = cohort.timetable
    times = cohort.times[1:][(may_prepay(cohort) & cohort.is_in_time)[1:]]
    style = PAYMENT_DATES if timetable.style == ANYTIME else timetable.style
    allowance = np.zeros(len(cohort)) if cohort.allowance is None else cohort.allowance
    timetable = replace(timetable, style=style, exercise_times=times)
    return replace(cohort, timetable=timetable, allowance=allowance)


def _read(block: Rolled, rates: Floats) -> list[Policy]:
    """Return the policies of a block's loans, given the rate at each node."""
    allowances, lanes, discretized = block.allowances, block.lanes, block.discretized
    is_running = block.dates.steps < len(allowances.is_date)
    steps, payments = block.dates.steps[is_running], block.dates.payments[is_running]
    edges = block.regions.swapaxes(0, 1)[steps[:, None], ..., lanes].swapaxes(0, 1)
    is_linear = steps >= allowances.linear_from  # edges are [loan, date, coupon, level, kind, edge]
    edges[:, is_linear, :, :, USED : UNUSED + 1] = edges[:, is_linear, :, :1, UNUSED : UNUSED + 1]
    edges[:, is_linear, :, :, USING] = NEVER

    start = discretized.fitted.tree.nodes.start
    first, last = (x.reshape(-1, 1, 1, 1, 1) for x in (start[steps], start[steps + 1] - 1))
    nodes = first + edges if allowances.is_asset else last - edges[..., ::-1]
    inside = np.interp(nodes, np.arange(len(rates)), rates)
    cohort = discretized.cohort
    regions = np.full((len(lanes), len(cohort.times), *edges.shape[2:]), FAR)
    regions[:, payments] = np.where(nodes < first, -FAR, np.where(nodes > last, FAR, inside))
    coupons = np.ones((len(lanes), len(cohort.times), 3))
    if loans := block.floaters:
        period = np.maximum(loans.resets.payments.searchsorted(np.arange(len(cohort.times))) - 1, 0)
        coupons[:] = np.array(loans.grid[:3])[:, period][..., lanes].T
    usable, renews = np.zeros(regions.shape[:2]), np.zeros(len(cohort.times), np.bool_)
    usable[:, payments], renews[payments] = (
        allowances.usable[steps].T[lanes],
        allowances.renews[steps],
    )
    decided, spacing = np.maximum(cohort.times - cohort.notice, 0.0), allowances.spacing[0, lanes]
    return [
        Policy(
            decided,
            usable[loan],
            renews,
            float(spacing[loan]),
            allowances.lowest,
            regions[loan],
            coupons[loan],
        )
        for loan in range(len(lanes))
    ]


PLANNERS.append(policies)
