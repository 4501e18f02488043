"""A cohort's periods between resets, placed on a lattice: the index at the nodes, and the coupons.

Rational borrowers, allowances and models of borrowers each have a rollback of their own within a
period. What happens between two periods is the same for all of them.
"""

from typing import Any

import numpy as np

from lattice.floating.claims import ResetSteps
from lattice.floating.grid import CouponGrid, coupon_grid, index_range
from lattice.floating.index import index_at_nodes
from lattice.floating.reset import Floaters, reset_at, tables_in
from lattice.forward_induction import FittedTree
from lattice.placement import MOVED_NOTE, Placement
from loanbook.cohorts import Cohort
from loanbook.resets import UNCHANGED, ResetTerms, limited
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import to_blocks
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.errors import InputError


def reset_terms(cohort: Cohort, curve: Curve) -> ResetTerms:
    """Return the terms of a cohort whose rates are reset, with any open margin set on the curve."""
    assert cohort.changes is not None
    return cohort.changes.terms_on(curve, cohort.terms.rate)


class ResetPeriods:
    """The periods of a floating-rate cohort.

    Args:
        refinement: How many times closer than usual the coupons are.
        is_bent: Whether every period has a choice that turns on its coupon. Otherwise only those
            do within which the option is open.

    Attributes:
        notes: What had to be assumed.
    """

    def __init__(
        self,
        cohort: Cohort,
        fitted: FittedTree,
        placement: Placement,
        curve: Curve,
        refinement: int,
        is_bent: bool = False,
    ) -> None:
        assert cohort.changes is not None
        assert cohort.changes.index is not None
        self._fitted, self._placement, self._curve = fitted, placement, curve
        self._refinement = refinement
        resets, times = cohort.changes.resets, cohort.timetable.periods.times
        self._passed = int(np.count_nonzero(times[resets] <= TIME_TOLERANCE))
        payments = resets[self._passed :]
        payments = payments[payments < cohort.payments]
        steps = placement.arrival[payments]
        if (placement.arrival[payments + 1] == steps).any():
            raise InputError(
                "a step is too long for the loans' resets. Give at least as many as they have "
                "payments a year, or leave it out for the default accuracy.",
                field="steps_per_year",
            )
        self.resets = ResetSteps(np.append(0, payments), np.append(0, steps))
        self.notes = self._assumptions(cohort)
        self._is_open = np.add.reduceat(np.append(placement.is_open[1:], 0), self.resets.steps)
        is_within = placement.is_open.copy()
        is_within[self.resets.steps] &= ~placement.on_payment[self.resets.steps]
        self._has_option = np.add.reduceat(is_within, self.resets.steps)[1:, None] + is_bent > 0
        self._index, self._range = np.empty(0), np.empty((3, 0))
        if len(steps):
            index = cohort.changes.index
            self._index = index_at_nodes(fitted, curve, index, times[payments], steps)
            self._range = np.array(index_range(fitted, self._index, steps))

    def _assumptions(self, cohort: Cohort) -> set[str]:
        terms, resets = cohort.terms, reset_terms(cohort, self._curve)
        limits = -resets.floor, resets.cap, resets.first_cap, resets.periodic_cap
        notes = {
            "Resets between the lattice's steps see the rates of the next step.": (
                not self._placement.on_payment[self.resets.steps[1:]].all()
            ),
            "After a reset, a penalty's fee or free share is set against the balance that "
            "follows from a like rate all along, and not from each path's own rates.": (
                ((terms.penalty_per_money + terms.penalty_original) * terms.annuity).any()
            ),
            "With no volatility, floors and caps on rates have their value on the forward "
            "rates alone. Give a model's vol for their time value.": (
                not self._fitted.tree.scale.any() and np.min(limits) < UNCHANGED
            ),
            "On the lattice, what is advanced on a floating rate keeps about the coupon of "
            "the time of default. The simulator follows each later reset.": (
                cohort.defaults and cohort.defaults.advances and cohort.defaults.recovery_months
            ),
            MOVED_NOTE: self._placement.moved,
        }
        return {note for note, applies in notes.items() if applies}

    def floaters(self, block: Cohort) -> Floaters:
        """Choose the coupons for one block of the cohort's loans."""
        terms, placement = reset_terms(block, self._curve), self._placement
        return Floaters(
            self._fitted,
            placement,
            self.resets,
            self._index,
            ResetTerms(*map(to_blocks, terms)),
            self._grid(block, terms),
            max(int(placement.arrival[block.payments]), 1),
        )

    def _grid(self, block: Cohort, terms: ResetTerms) -> CouponGrid:
        changes, rate = block.changes, block.terms.rate
        assert changes is not None
        assert changes.index is not None
        (low, high, vol), payments = self._range, self.resets.payments[1:]
        today = np.full(self._passed, changes.index.today(self._curve) if self._passed else 0.0)
        # Each period's rate is that of its last payment, since steps come before the first reset.
        ends = np.append(payments, payments[-1:] + 1) if len(payments) else np.ones(1, np.int64)
        lowest, highest = (
            changes.coupons(terms, rate, np.append(today, index)[:, None])[ends]
            for index in (low, high)
        )
        lowest, highest = (np.where(each < UNCHANGED, each, rate) for each in (lowest, highest))
        # Months of interest carry a period's coupon into the choice on the day of the next reset.
        has_penalty = (self._is_open[1:, None] > 0) & block.charges_interest(payments)
        is_bent = self._has_option | (terms.periodic_cap < UNCHANGED)
        years = np.where(is_bent, changes.months / 12, has_penalty / 6)
        years *= payments[:, None] < block.terms.payments
        times = block.timetable.periods.times[payments]
        return coupon_grid(terms, (lowest, highest), vol, payments, times, years, self._refinement)


def carry_over(loans: Floaters, period: int, lanes: Ints, shares: Floats) -> Floats:
    """Take shares of some lanes through the reset that starts a period, from old coupons to new.

    They are given and returned as [table, loan, any kind, node]. Each goes to the two tables
    around the rate that its node sets.
    """
    lowest, spacing, size, move = (column[:, lanes, None] for column in loans.grid)
    terms = ResetTerms(*(column[0, lanes, None] for column in loans.terms))
    tables, loan, node = np.ogrid[: len(shares), : len(lanes), : shares.shape[-1]]
    old = lowest[period - 1] + np.minimum(tables, size[period - 1] - 1) * spacing[period - 1]
    target = terms.margin + terms.pass_through * reset_at(loans, period, False).fixings
    rates = limited(target, old, move[period], terms.floor, terms.cap)
    place = np.clip((rates - lowest[period]) / spacing[period], 0, size[period] - 1)
    moved = np.zeros((tables_in(loans.grid, period) + 1, *shares.shape[1:]))
    for above, part in enumerate((1 - place % 1, place % 1)):
        where: Any = place.astype(np.int64) + above, loan, slice(None), node
        np.add.at(moved, where, part[..., None] * shares.swapaxes(2, 3))
    return moved[:-1]
