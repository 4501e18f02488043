"""Adds defaults to the claims of a figure that follows a floating-rate borrower's decisions.

Each coupon's table gets the losses of its own schedule, step by step as in `lattice.defaults`. What
is advanced after a reset therefore has that table's coupon, and not each later node's. Before a
loan's first reset there is one table, and its advances follow the forward rates.
"""

from lattice.defaults import Exposures
from lattice.floating.claims import ResetSteps, Stack, claims_of, set_coupons
from lattice.floating.grid import CouponGrid
from lattice.transition import add
from loanbook.amortise import CohortArrays, Flows, amortise
from loanbook.cohorts import Terms
from loanbook.losses import Losses, write_losses
from numerics.lanes import Table, load, where
from numerics.simd import kernel
from termstructure.arrays import Floats


@kernel
def add_defaults(
    loans: tuple[Terms, CohortArrays, Flows],
    resets: ResetSteps,
    grid: CouponGrid,
    pieces: Exposures,
    steps: tuple[Floats, Floats],
    weights: tuple[float, float, float],
    room: tuple[Losses, Losses],
    stack: Stack,
    recovering: Table,
) -> None:
    """Add a block's losses to a stack's flows, and what a fall in rates adds to `recovering`.

    `steps` holds the steps' times and discount factors. The `weights` are those of the interest
    within `Losses`, and then of its `worth` and of its `timed`.
    """
    (terms, arrays, flows), (times, bonds), (losses, on_forwards) = loans, steps, room
    last = amortise(terms, 0, arrays, flows)
    write_losses(terms, 0, arrays, flows, last, (weights[0], 1.0), on_forwards)
    for g in range(len(stack.arrived) // stack.by_period):
        set_coupons(arrays, 0, resets, grid, g)
        last, claims, period = amortise(terms, 0, arrays, flows), claims_of(stack, g), 0
        write_losses(terms, 0, arrays, flows, last, (weights[0], 1.0), losses)
        for at in range(len(pieces.payment)):
            p, k = pieces.payment[at], max(pieces.step[at], 0)
            if p > last:
                break
            share = pieces.share[at] / bonds[k] * load(flows.survival, p - 1)
            share *= load(flows.defaulting, p)
            period += period + 1 < len(resets.payments) and resets.payments[period + 1] < p
            is_reset = load(grid.size, period) > 1
            worth = share * where(is_reset, load(losses.worth, p), load(on_forwards.worth, p))
            timed = share * where(is_reset, load(losses.timed, p), load(on_forwards.timed, p))
            add(claims.flow, k, weights[1] * worth + weights[2] * timed)
            if pieces.step[at] < 0:
                add(claims.exercise_value, 0, weights[1] * worth + weights[2] * timed)
            elif len(recovering):
                add(recovering, g * stack.by_step + k, timed - times[k] * worth)
