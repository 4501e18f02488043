"""How an allowance shortens a loan's life: probabilities go forward through its regions."""

from typing import Any

import numpy as np

from lattice.allowance.blocks import AllowanceLattice, Rolled
from lattice.allowance.rollback import cubic_weight
from lattice.transition import transition_matrix
from loanbook.cohorts import Cohort
from loanbook.policy import UNUSED, USED, USING
from termstructure.arrays import Floats


def life_saved(lattice: AllowanceLattice, cohort: Cohort) -> Floats:
    """Return rows of the years of life that early repayment cuts off, and of its probability."""
    rows = np.empty((2, len(cohort)))
    for block in lattice.blocks(cohort):
        rows[:, block.loans] = _follow(block)
    return rows


def _follow(block: Rolled) -> tuple[Floats, Floats]:
    allowances, lanes, discretized = block.allowances, block.lanes, block.discretized
    placement, flows, nodes = (
        discretized.placement,
        discretized.flows,
        discretized.fitted.tree.nodes,
    )
    levels, steps = np.arange(block.regions.shape[1]), len(allowances.is_date)
    spacing, due = allowances.spacing[0, lanes, None], discretized.cohort.times
    shares = np.maximum(1 - levels * spacing, 0.0)
    last = discretized.terms.payments[block.number, lanes]
    balance = np.where(np.arange(len(due))[:, None] < last, flows.balance[: len(due), lanes], 0.0)
    areas = np.cumsum((balance * np.diff(due, append=due[-1])[:, None])[::-1], axis=0)[::-1]

    used, unused = np.zeros((2, len(lanes), len(levels), 1))  # [loan, level, node]
    unused[:, 0], untouched = 1.0, np.ones((len(lanes), 1))
    saved, probability = np.zeros((2, len(lanes)))
    for k in range(steps):
        acting = _covered(block.regions[k][..., lanes], unused.shape[-1], allowances.is_asset)
        if k >= allowances.linear_from:
            acting[:] = acting[UNUSED, :, :1] * (np.arange(3) != USING)[:, None, None, None]
        before = np.einsum("lsn,ls->l", used + unused, shares)
        using = np.maximum(acting[USING] - acting[UNUSED], 0.0)
        using *= allowances.usable[k, lanes, None, None] > 0
        positions = levels + allowances.usable[k, lanes, None] / spacing
        to_levels: Any = levels[:, None]
        moved = cubic_weight(positions[:, None], allowances.lowest, to_levels) @ (unused * using)
        staying = 1 - using - acting[UNUSED]
        used, unused = used * (1 - acting[USED]) + moved, unused * staying
        p = placement.paid[k]
        repaid = before - np.einsum("lsn,ls->l", used + unused, shares)
        saved += repaid * (areas[p] - (placement.times[k] - due[p]) * balance[p])
        first_use = (untouched * (1 - staying[:, 0])).sum(axis=1)
        probability += np.where(p < last, first_use * flows.survival[p, lanes], 0.0)
        if allowances.renews[k]:
            used, unused = 0 * used, used + unused
        onward = transition_matrix(nodes, nodes.branch, k)
        used, unused, untouched = used @ onward, unused @ onward, untouched * staying[:, 0] @ onward
    return saved, probability


def _covered(edges: Floats, width: int, is_asset: bool) -> Floats:
    """Return how much of each node's cell lies in each region: [kind, loan, level, node]."""
    begins, ends = edges.transpose(2, 1, 3, 0)[..., None]
    places = np.arange(width)[:: 1 if is_asset else -1]
    return np.asarray(
        (np.minimum(ends, places + 0.5) - np.maximum(begins, places - 0.5)).clip(0, 1)
    )
