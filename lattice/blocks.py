"""The kernel that takes each block of loans from its terms to its results."""

from typing import NamedTuple

import numpy as np

from lattice.adjoint import Sweep, sweep_forward
from lattice.claims import Block, Claims, blend_claims, write_charges, write_claims
from lattice.forward_induction import FittedTree
from lattice.make_whole import write_make_whole
from lattice.market_formula import NodeMarket, background_penalties, write_compared, write_market
from lattice.placement import Placement
from lattice.rollback import Memory, roll_back
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.cohorts import Cohort, Terms
from loanbook.discounting import discount
from numerics.lanes import Lanes, Table, any_lane, load, splat, store, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats

VALUE, BACKGROUND_PENALTIES, LIFE_SAVED, PROBABILITY, FIRST_NODE = range(5)
RESULT_ROWS = FIRST_NODE + 3
"""A block's results: the bank's value; what a market formula adds to the value without the option;
the years of life that exercise cuts off, and its probability; and the value at three nodes."""


class Request(NamedTuple):
    """What is wanted besides the value. With a life or a count, the value is the customer's."""

    measures_life: bool = False
    counts_nodes: bool = False  # of those at which the customer leaves, by step
    keeps_claims: bool = False  # the bank's, even where they are the customer's
    node_step: int = 0  # whose three nodes' values are wanted
    blend: float = 0.0  # values claims this far from the customer's toward the bank's


class Output(NamedTuple):
    """Tables with the same number of rows for each block."""

    discounted: Table  # what `loanbook.discounting.discount` writes
    results: Table
    slopes: Table  # what `sweep_forward` adds to


def snap_worthless(cohort: Cohort, no_option: Floats, value: Floats, tolerance: float) -> Floats:
    """Return the values, with those without the option wherever it is worth under `tolerance`.

    Only a pass-through's investors can gain from the option, since the customer decides on the
    gross rate. For anyone else, a gain is the rounding of an option that is worthless.
    """
    may_gain = (cohort.terms.servicing > 0) | (cohort.delay > 0)
    is_worthless = np.where(may_gain, np.abs(no_option - value), no_option - value) < tolerance
    return np.where(is_worthless, no_option, value)


@kernel
def value_blocks(
    first: int,
    end: int,
    loans: tuple[Terms, CohortArrays, Flows],
    fitted: FittedTree,
    placement: Placement,
    claims: Claims,
    market: NodeMarket | None,
    memory: Memory,
    sweep: Sweep | None,
    request: Request,
    out: Output,
) -> None:
    """Value blocks `first` to `end − 1`. What is given as None is not even compiled."""
    terms, arrays, flows = loans
    slope_rows, formula_end = len(out.slopes) // len(terms.rate), -1.0
    for number in range(first, end):
        block = Block(terms, number, arrays, flows, amortise(terms, number, arrays, flows))
        discount(terms, number, arrays, flows, block.payments, out.discounted)
        results, slopes = out.results[RESULT_ROWS * number :], out.slopes[slope_rows * number :]
        steps = write_claims(block, placement, False, claims)
        is_wedged = load(terms.cost, number) + load(terms.servicing, number) + arrays.delay > 0
        has_wedge = any_lane(is_wedged) and not (request.measures_life or request.counts_nodes)
        if sweep is not None:
            if has_wedge or request.keeps_claims:
                write_claims(block, placement, True, sweep.banks)
            if request.blend:
                blend_claims(steps, request.blend, sweep.banks, claims)
                has_wedge = False
        if market is not None:
            formula_end = write_formula(block, fitted, placement, steps, market, formula_end)
            added = background_penalties(fitted, arrays.delay, steps, market)
            store(results, BACKGROUND_PENALTIES, added)

        roll_back(fitted, placement, steps, claims, market, memory)
        # Today's node comes last, so that its sweep is the one that stays.
        for node in range(2 if 0 < request.node_step < steps else -1, -2, -1):
            origin = (request.node_step, node) if node >= 0 else (0, 0)
            value = load(memory.values, memory.value_rows[origin[0]] + origin[1])
            is_wanted = node < 0 and (
                request.measures_life or request.counts_nodes or slope_rows > 0
            )
            if sweep is not None and (has_wedge or is_wanted):
                wedge = sweep_forward(
                    fitted,
                    placement,
                    steps,
                    claims,
                    market,
                    memory,
                    sweep,
                    origin,
                    has_wedge,
                    slopes,
                )
                value = where(is_wedged, value + wedge, value)
            store(results, FIRST_NODE + node if node >= 0 else VALUE, value)
        if sweep is not None and request.measures_life:
            saved, probability = _life_saved(block, placement, steps, sweep.leaving)
            store(results, LIFE_SAVED, saved)
            store(results, PROBABILITY, probability)


@kernel
def write_formula(
    block: Block,
    fitted: FittedTree,
    placement: Placement,
    steps: int,
    market: NodeMarket,
    written_end: float,
) -> float:
    """Fill in a block's market formula, and return the years to which its market rates count.

    Rates to `written_end` are there already; it is negative for a first block.
    """
    arrays, end = block.arrays, float(block.arrays.formula_end[block.number, 0])
    write_charges(block, placement, steps, market.charges)
    if market.formula.is_make_whole:
        write_make_whole(block, fitted, placement, steps, market)
        return end
    write_compared(block.terms, block.number, steps, market)
    if end != written_end:
        write_market(fitted, end, arrays.log_formula_end[block.number, 0], market)
    return end


@inlined
def _life_saved(
    block: Block, placement: Placement, steps: int, leaving: Table
) -> tuple[Lanes, Lanes]:
    """Return the area under the balance that exercise cuts off, and the probability of exercise."""
    due, flows, payments = (
        block.arrays.periods.times,
        block.flows,
        load(block.terms.payments, block.number),
    )
    saved = probability = area = splat(0.0)
    p = block.payments  # `area` is that after payment p
    for k in range(steps - 1, -1, -1):
        while p > placement.paid[k]:
            p -= 1
            area += (due[p + 1] - due[p]) * load(flows.balance, p)
        share = where(payments > p, load(leaving, k), 0.0)
        saved += share * (area - (placement.times[k] - due[p]) * load(flows.balance, p))
        probability += share * load(flows.survival, p)
    return saved, probability
