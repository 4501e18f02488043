"""What defaults cost the bank when borrowers exercise rationally.

The rollback values what the customer owes. A forward sweep then finds the state prices of the
customers who are still there after each step, at which `loanbook.losses` are added. A second sweep
with probabilities gives the expected loss.

A period's defaults arise evenly over what is left of it, so a customer who leaves half-way escapes
half of them. A recovery comes later than its default. It is valued on today's curve, with a term of
first order for how far the node's rate is from the forward rate.
"""

from typing import Any, NamedTuple

import numpy as np

from lattice.blocks import value_blocks
from lattice.claims import Claims
from lattice.exercise import decision_at, transpose_exercise
from lattice.forward_induction import LEAVING, FittedTree
from lattice.market_formula import NodeMarket, step_formula
from lattice.placement import Placement
from lattice.rollback import Memory, window_at
from lattice.transition import add, step_forward
from loanbook.amortise import CohortArrays, Flows
from loanbook.cohorts import Cohort, Terms
from loanbook.losses import Losses, write_losses
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import Table, highest, load, splat, store, tables
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints

WITHOUT_OPTION, WITH_OPTION, EXPECTED_LOSS = range(3)
DEFAULT_ROWS = 3
"""A block's results: what defaults add to the bank's two values, and the principal that is lost."""


def rate_falls(fitted: FittedTree, cohort: Cohort, mean_reversion: float) -> Floats:
    """Return by node how far the yield until a recovery is below its mean, as a decimal."""
    assert cohort.defaults is not None
    tree, stages = fitted.tree, len(fitted.discount)
    start, widths = tree.nodes.start[:-1], np.diff(tree.nodes.start)[:-1]
    discount, price = fitted.discount[LEAVING, : start[-1]], fitted.price[: start[-1]]
    means = np.add.reduceat(discount * price, start[:-1]) / np.add.reduceat(price, start[:-1])
    decay = max(mean_reversion * cohort.defaults.recovery_months / 12, 1e-9)
    per_year = -np.expm1(-decay) / decay / np.diff(tree.stage_times)[::stages]
    return np.asarray((discount / means.repeat(widths) - 1) * per_year.repeat(widths))


class Exposures(NamedTuple):
    """The periods cut at the steps. Each piece has a share of its payment's defaults."""

    payment: Ints
    step: Ints  # the last before it; −1 for a payment that nobody can escape
    share: Floats

    @staticmethod
    def of(cohort: Cohort, steps: Floats) -> "Exposures":
        """Cut a cohort's periods at these times."""
        due = cohort.times
        certain = np.flatnonzero(due[1:] <= TIME_TOLERANCE) + 1
        edges = np.union1d(due, steps[steps < due[-1]])
        middles, lengths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        is_real = (lengths > TIME_TOLERANCE) & (middles > TIME_TOLERANCE)
        payment, step = (times.searchsorted(middles[is_real]) for times in (due, steps))
        shares = lengths[is_real] / np.bincount(payment, lengths[is_real])[payment]
        return Exposures(
            np.append(certain, payment),
            np.append(np.full(len(certain), -1), step - 1),
            np.append(np.ones(len(certain)), shares),
        )


class DefaultRun(NamedTuple):
    """What the sweeps read, and where they write."""

    exposures: Exposures
    falls: Floats  # by node, from `rate_falls`
    counts_losses: bool
    losses: Losses
    staying: Table  # by step: the sum of the state prices or probabilities of carrying on
    falling: Table  # and the same weighted by the falls
    results: Table

    @staticmethod
    def allocate(
        exposures: Exposures, falls: Floats, counts_losses: bool, flows: Flows, blocks: int
    ) -> "DefaultRun":
        """Make room for so many blocks."""
        steps = int(exposures.step.max()) + 3
        room = tables(steps, steps, DEFAULT_ROWS * blocks)
        return DefaultRun(exposures, falls, counts_losses, Losses.allocate(flows), *room)


@kernel
def value_with_defaults(
    loans: tuple[Terms, CohortArrays, Flows],
    fitted: FittedTree,
    placement: Placement,
    claims: Claims,
    market: NodeMarket | None,
    memory: Memory,
    others: Any,
    run: DefaultRun,
) -> None:
    """Run `value_blocks`, whose further arguments are `others`, and add each block's defaults."""
    terms, arrays, flows = loans
    for number in range(len(terms.rate)):
        value_blocks(number, number + 1, loans, fitted, placement, claims, market, memory, *others)
        last, results = (
            int(highest(load(terms.payments, number))),
            run.results[DEFAULT_ROWS * number :],
        )
        steps = max(placement.arrival[last], 1)
        write_losses(terms, number, arrays, flows, last, (1.0, 1.0), run.losses)
        _carry(fitted, fitted.weight, placement, steps, claims, market, memory, run)
        add_up_worth(fitted, flows, last, run, results)
        store(results, EXPECTED_LOSS, splat(0.0))
        if run.counts_losses:
            _carry(fitted, fitted.tree.nodes.branch, placement, steps, claims, market, memory, run)
            add_up_loss(flows, last, run, results)


@kernel
def add_up_worth(fitted: FittedTree, flows: Flows, last: int, run: DefaultRun, out: Table) -> None:
    """Write what defaults add to a block's two values, given the sums of its state prices."""
    pieces, without_option, with_option = run.exposures, splat(0.0), splat(0.0)
    for at in range(np.searchsorted(pieces.payment, last + 1)):
        p, k = pieces.payment[at], pieces.step[at]
        share = pieces.share[at] * load(flows.survival, p - 1) * load(flows.defaulting, p)
        worth = load(run.losses.worth, p)
        without_option += share * worth
        if k >= 0:
            years = load(run.losses.timed, p) - fitted.tree.times[k] * worth
            worth = worth * load(run.staying, k) + years * load(run.falling, k)
            share *= 1 / fitted.stage_bonds[len(fitted.discount) * k]
        with_option += share * worth
    store(out, WITHOUT_OPTION, without_option)
    store(out, WITH_OPTION, with_option)


@kernel
def add_up_loss(flows: Flows, last: int, run: DefaultRun, out: Table) -> None:
    """Write a block's expected loss, given the sums of its probabilities."""
    pieces, lost = run.exposures, splat(0.0)
    for at in range(np.searchsorted(pieces.payment, last + 1)):
        p, k = pieces.payment[at], pieces.step[at]
        share = pieces.share[at] * load(flows.survival, p - 1) * load(flows.defaulting, p)
        lost += share * load(run.losses.loss, p) * (load(run.staying, k) if k >= 0 else splat(1.0))
    store(out, EXPECTED_LOSS, lost)


@kernel
def _carry(
    fitted: FittedTree,
    weight: Floats,
    placement: Placement,
    steps: int,
    claims: Claims,
    market: NodeMarket | None,
    memory: Memory,
    run: DefaultRun,
) -> None:
    """Carry today's node forward by these weights, less those who leave, and fill in the sums."""
    nodes, now, later, lowest = fitted.tree.nodes, memory.prices, memory.later_prices, 0
    store(now, 0, splat(1.0))
    for k in range(steps):
        first, width = nodes.start[k], nodes.start[k + 1] - nodes.start[k]
        window, low = window_at(memory, k), memory.windows[k, 0]
        for j in range(low, lowest):
            store(now, j, splat(0.0))
        decision = decision_at(k, placement, claims, market, step_formula(market, first, k))
        transpose_exercise(decision, market, window, now, (memory.leaving, memory.by_excess))
        for j in range(window.first, window.end):
            add(now, j, -load(memory.leaving, j))
        staying = falling = splat(0.0)
        falls = run.falls[first:]
        for j in range(np.uint64(low), np.uint64(width)):
            staying += load(now, j)
            falling += falls[j] * load(now, j)
        for rest in range(k, steps if low == width else k + 1):
            store(run.staying, rest, staying)
            store(run.falling, rest, falling)
        if low == width:
            return
        child, reach = nodes.child[first:], nodes.start[k + 2] - nodes.start[k + 1]
        lowest = int(child[low])
        step_forward(child, weight[first:], low, width, now, later[:reach], lowest)
        now, later = later, now
