"""The coupons for which a floating-rate loan is valued, in each period between two resets.

They are equally spaced between the rates that the loan would have if its index were very low, or
very high, at every reset. So a floor or a cap that may bind is itself on the grid. Four coupons
serve where nothing bends the value as a function of the coupon: no option before the next reset,
and no cap on the move there.
"""

from typing import NamedTuple

import numpy as np

from lattice.forward_induction import FittedTree
from loanbook.resets import UNCHANGED, ResetTerms
from termstructure.arrays import Floats, Ints

FEWEST, MOST = 4, 40

TAIL = 2e-4
"""The share of the state prices that lies beyond either end. Values there are extrapolated."""

SPACING, CLOSEST = 0.8, 1e-5
"""Coupons are this many of the index's standard deviations over half a year apart, or over the
period if that is shorter, but no closer than this rate."""

WIDENING = 30.0
"""The spacing grows by its first size in this many years, as less of the value is at stake."""


class CouponGrid(NamedTuple):
    """Columns of [period, loan]. Period 0 runs from today, and each later one from a reset."""

    lowest: Floats
    spacing: Floats
    size: Floats  # how many coupons there are; 1 until the loan's own first reset
    move: Floats  # how far the reset that starts the period may move the rate


class IndexRange(NamedTuple):
    """The index at each reset: a very low one, a very high one, and its yearly volatility."""

    low: Floats
    high: Floats
    vol: Floats


def index_range(fitted: FittedTree, index: Floats, steps: Ints) -> IndexRange:
    """Measure an index that is given by node at these steps."""
    tree, figures = fitted.tree, np.empty((3, len(steps)))
    for at, k in enumerate(steps):
        nodes = slice(*tree.nodes.start[k : k + 2])
        prices, rates = np.maximum(fitted.price[nodes], 0.0), index[nodes]
        shares = (prices.cumsum() - prices / 2) / prices.sum()
        middle = np.interp(0.5, shares, np.arange(len(rates)))
        figures[:2, at] = np.interp([TAIL, 1 - TAIL], shares, rates)
        below, above = np.interp([middle - 0.5, middle + 0.5], np.arange(len(rates)), rates)
        figures[2, at] = abs(above - below)
    figures[2] *= np.sqrt(tree.variance[0, steps] / np.diff(tree.times)[steps - 1])
    return IndexRange(*figures)


def coupon_grid(
    terms: ResetTerms,
    bounds: tuple[Floats, Floats],
    vol: Floats,
    resets: Ints,
    times: Floats,
    bent_over: Floats,
    refinement: int,
) -> CouponGrid:
    """Choose the coupons.

    Args:
        terms: The loans' terms.
        bounds: Their rates as [period, loan] if the index is always low, and always high.
        vol: By reset, the index's yearly volatility.
        resets: The payments after which the resets fall.
        times: The years to each reset.
        bent_over: As [reset, loan], the years of moves in the index over which an option or a cap
            bends the value in the coupon, or 0 if none does.
        refinement: How many times closer than usual the coupons are.
    """
    lowest, highest = np.minimum(*bounds), np.maximum(*bounds)
    is_live = resets[:, None] >= terms.first
    deviation = (vol * (1 + times / WIDENING))[:, None] * np.sqrt(np.minimum(bent_over, 0.5))
    wanted = np.maximum((SPACING / refinement) * deviation * np.abs(terms.pass_through), CLOSEST)
    width, most = (highest - lowest)[1:], MOST * refinement
    size = np.clip(np.ceil(width / wanted) * (bent_over > 0) + 1, FEWEST, most)
    spacing = np.maximum(width / (size - 1), CLOSEST)
    move = np.where(resets[:, None] == terms.first, terms.first_cap, terms.periodic_cap)

    def from_today(today: float, later: Floats) -> Floats:
        return np.vstack([np.full(later.shape[1], today), later])

    return CouponGrid(
        lowest=lowest,
        spacing=from_today(CLOSEST, spacing),
        size=from_today(1.0, np.where(is_live, size, 1.0)),
        move=from_today(UNCHANGED, move),
    )
