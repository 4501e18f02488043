"""Carries shares of a loan forward through an allowance's regions, for its life and defaults."""

from typing import Any, NamedTuple

import numpy as np

from lattice.allowance.rollback import Allowances, cubic_weight
from lattice.discretized_cohort import DiscretizedCohort
from lattice.floating.periods import carry_over
from lattice.floating.reset import Floaters
from lattice.transition import transition_matrix
from loanbook.policy import UNUSED, USED, USING
from termstructure.arrays import Floats, Ints


class Dates(NamedTuple):
    """The payments at which an allowance can be used; one for each step that is nearest to any."""

    steps: Ints
    payments: Ints
    years: Ints  # of age, counted from the first of these dates


class Rolled(NamedTuple):
    """One block after its rollback. Its tables are valid until the next is asked for."""

    loans: Ints  # their positions in the cohort
    number: int
    lanes: Ints
    discretized: DiscretizedCohort
    dates: Dates
    allowances: Allowances
    floaters: Floaters | None  # if the rates are reset
    value: Floats  # by lane: the bank's, or the customer's if regions were asked for
    regions: Floats  # [coupon, step, level, kind, edge, lane]; no step unless they were asked for


class Followed(NamedTuple):
    """Sums over each step's nodes, at state prices or at probabilities: [step, loan]."""

    staying: Floats  # the share of the scheduled loan that is left after the step
    falling: Floats  # the same, times a figure of each node
    first_use: Floats  # those who then repay anything for the first time


def follow(block: Rolled, weight: Floats, falls: Floats | None = None) -> Followed:
    """Carry a block forward by these weights of each node's branches. `falls` is by node."""
    allowances, lanes, loans = block.allowances, block.lanes, block.floaters
    nodes, steps = block.discretized.fitted.tree.nodes, len(allowances.is_date)
    levels, spacing = np.arange(block.regions.shape[2]), allowances.spacing[0, lanes, None]
    shares = np.maximum(1 - levels * spacing, 0.0)
    to_levels: Any = levels[:, None]
    periods = {int(k): at for at, k in enumerate(loans.resets.steps) if at} if loans else {}
    # [coupon, loan, kind, node]. The kinds are each level with the allowance used, each with it
    # unused, and those who have never repaid anything.
    reached, sums = (
        np.zeros((1, len(lanes), 2 * len(levels) + 1, 1)),
        np.zeros((3, steps, len(lanes))),
    )
    reached[:, :, [len(levels), -1]] = 1.0
    for k in range(steps):
        is_reset, is_due = k in periods, block.discretized.placement.on_payment[k]
        if loans and is_reset and not is_due:
            reached = carry_over(loans, periods[k], lanes, reached)
        used, unused, untouched = np.split(reached, [len(levels), -1], axis=2)
        edges = block.regions[: len(reached), k][..., lanes]
        acting = _covered(edges, reached.shape[-1], allowances.is_asset)
        if k >= allowances.linear_from:
            acting[:] = acting[UNUSED, :, :, :1]
            acting[USING] = 0.0
        using = np.maximum(acting[USING] - acting[UNUSED], 0.0)
        using *= allowances.usable[k, lanes, None, None] > 0
        positions = levels + allowances.usable[k, lanes, None] / spacing
        moved = cubic_weight(positions[:, None], allowances.lowest, to_levels) @ (unused * using)
        keeping = 1 - using - acting[UNUSED]
        sums[2, k] = (untouched * (1 - keeping[:, :, :1])).sum(axis=(0, 2, 3))
        used *= 1 - acting[USED]
        used += moved
        unused *= keeping
        untouched *= keeping[:, :, :1]
        left = np.einsum("glsn,ls->ln", used + unused, shares)
        sums[0, k] = left.sum(axis=1)
        if falls is not None:
            sums[1, k] = left @ falls[nodes.start[k] : nodes.start[k + 1]]
        if allowances.renews[k]:
            unused += used
            used[:] = 0.0
        if loans and is_reset and is_due:
            reached = carry_over(loans, periods[k], lanes, reached)
        reached = reached @ transition_matrix(nodes, weight, k)
    return Followed(*sums)


def life_saved(block: Rolled) -> Floats:
    """Return rows of the years of life that early repayment cuts off, and of its probability, and
    then for each payment the share of the loan that it has left before that.
    """
    discretized, lanes = block.discretized, block.lanes
    placement, flows, due = discretized.placement, discretized.flows, discretized.cohort.times
    staying, _, first_use = follow(block, discretized.fitted.tree.nodes.branch)
    last, paid = discretized.terms.payments[block.number, lanes], placement.paid[: len(staying)]
    balance = np.where(np.arange(len(due))[:, None] < last, flows.balance[: len(due), lanes], 0.0)
    areas = np.cumsum((balance * np.diff(due, append=due[-1])[:, None])[::-1], axis=0)[::-1]
    to_come = areas[paid] - (placement.times[: len(paid)] - due[paid])[:, None] * balance[paid]
    left = np.vstack([np.ones(len(lanes)), staying])
    probability = np.where(paid[:, None] < last, first_use * flows.survival[paid][:, lanes], 0.0)
    saved = -np.diff(left, axis=0) * to_come
    before = left[np.minimum(placement.arrival, len(staying))]
    return np.vstack([saved.sum(axis=0), probability.sum(axis=0), before])


def _covered(edges: Floats, width: int, is_asset: bool) -> Floats:
    """Return how much of a node's cell lies in a region: [kind, coupon, loan, level, node]."""
    begins, ends = edges.transpose(3, 2, 0, 4, 1)[..., None]
    places = np.arange(width)[:: 1 if is_asset else -1]
    after, before = (places + 0.5 - begins).clip(0, 1), (ends - places + 0.5).clip(0, 1)
    return np.asarray(after + before - (begins <= ends))
