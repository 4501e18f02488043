"""Defaults along paths: who is left, and what the loans in foreclosure bring on each."""

import numpy as np

from loanbook.foreclosures import Foreclosures
from montecarlo.behaviour.survival import between
from montecarlo.path_resets import PathContract
from montecarlo.schedules import Moved, earlier
from numerics.lanes import WIDTH, load, maximum, splat, store, total
from numerics.simd import kernel
from termstructure.arrays import Floats


def after_defaults(survival: Floats, rate: Floats) -> Floats:
    """Return a survival, [payment, path], from which each payment's share has also defaulted.

    As in the standard formulas, prepayments and defaults are both shares of those who were paying.
    """
    left = np.empty(survival.shape)
    _thin(np.ascontiguousarray(survival).ravel(), rate, survival.shape[1], left.ravel())
    return left


@kernel
def _thin(survival: Floats, rate: Floats, width: int, left: Floats) -> None:
    for block in range(0, width, WIDTH):
        store(left, block, load(survival, block))
    for p in range(1, len(left) // width):
        for at in range(p * width, (p + 1) * width, WIDTH):
            stays = load(survival, at) / maximum(load(survival, at - width), 1e-300) - rate[p]
            store(left, at, load(left, at - width) * maximum(stays, 0.0))


@kernel
def add_pipeline(
    terms: Foreclosures,
    loan: int,
    survival: Floats,
    deflators: Floats,
    received: Floats,
    weights: Floats,
    totals: Floats,
    sums: Floats,
) -> None:
    """Add the deflated fields of a loan's `Pipeline` to `sums`, which are [weight, field, payment].

    The survival and the deflators are flat [payment or step, path], and `received` is in steps.
    `totals` is two rows of zeros like the survival, for the defaults and recoveries so far.
    """
    width, defaulted, recovered = weights.shape[1], totals[0], totals[1]
    for p in range(1, len(survival) // width):
        settled, earlier = p - terms.waiting[loan, p], p - 1 - terms.waiting[loan, p - 1]
        for at in range(p * width, (p + 1) * width, WIDTH):
            share = terms.rate[loan, p] * load(survival, at - width)
            store(defaulted, at, load(defaulted, at - width) + share)
            store(recovered, at, load(recovered, at - width) + share * terms.recovery[loan, p])
        for row in range(len(weights)):
            interest = principal = recovery = splat(0.0)
            now, before = settled * width, earlier * width
            for block in range(0, width, WIDTH):
                deflator = load(weights[row], block)
                deflator *= between(deflators, width, received[p], block)
                so_far = load(defaulted, p * width + block)
                interest += deflator * (so_far - load(defaulted, before + block))
                principal += deflator * (so_far - load(defaulted, now + block))
                recovery += deflator * (
                    load(recovered, now + block) - load(recovered, before + block)
                )
            sums[row, 0, p] += terms.advances[loan, p] * total(interest)
            sums[row, 1, p] += terms.advances[loan, p] * total(principal)
            sums[row, 2, p] += total(recovery)


def moved_with_defaults(terms: Foreclosures, contract: PathContract, survival: Floats) -> Floats:
    """Return the fields of `Moved` for one floating-rate loan that may default, on each path.

    The survival and each field are [payment, path].
    """
    assert contract.changes is not None
    assert contract.liquidated is not None
    interest, principal, balance, fee = contract.changes.swapaxes(1, 2)
    owed, loss, recovery = contract.liquidated
    before = earlier(survival.T)
    defaulting = before * terms.rate
    paying, advanced = before - defaulting, terms.pipeline(defaulting)
    moved = Moved(
        (paying + advanced.interest) * interest,
        (paying + advanced.principal) * principal,
        (paying - survival.T) * balance,
        paying * fee,
        defaulting * owed,
        terms.liquidated(defaulting * recovery),
        terms.liquidated(defaulting * loss),
    )
    return np.array(moved).swapaxes(1, 2)
