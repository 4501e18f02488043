"""Notes on figures that follow from the book as it was given, and are seldom what was meant.

A loan without a `spread` is often worth repaying today, a deposit below the market leaves at once,
and a deposit rate without a `rate_floor` follows the market below zero. Each takes most of a
position's risk away, or turns its sign.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.book.floating import alike
from bookrisk.book.indices import Fixings, Forwards, Paths
from bookrisk.book.kinds import HEDGES
from bookrisk.repricing.runoff import AT_PAYOFF, Runoff
from bookrisk.scenarios import Scenarios
from bookrisk.scenarios.paths import InstantShock
from loanbook import Book
from loanbook.exercise import ANYTIME, PAYMENT_DATES
from loanbook.pricer import Engine
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Bools, Floats

_LEAST_PAYOFF = 0.97
"""No loan's payoff is below this share of its balance, even if it reaches the bank late."""

_MOST_PATHS = 2000


def leaves_at_once(book: Book, curve: Curve, values: Floats) -> Bools:
    """Return which customers do best to leave at their first chance, given the loans' values.

    One who can leave at any time holds the value down to the payoff. One who has to wait for the
    next payment leaves it a little above.
    """
    is_free = book.exercise.map(lambda exercise: exercise.style in (ANYTIME, PAYMENT_DATES))
    is_near = (book.sign < 0) | (values >= _LEAST_PAYOFF * book.balance)
    leaves = np.asarray(is_free & is_near & (book.balance > 0))
    if not leaves.any():
        return leaves
    loans = book if leaves.all() else book.take(leaves)
    runoff = Runoff.of(loans, curve, np.zeros(1), None)
    payoff = runoff.payoff(0, lambda tenors: curve.log_discount(tenors)[None])[0]
    excess = (values[leaves] - payoff) / loans.balance
    waits = loans.exercise.map(lambda exercise: exercise.style != ANYTIME)
    is_reached = (np.abs(excess) <= AT_PAYOFF) | (
        waits & (excess > 0) & (loans.refinancing_cost == 0)
    )
    leaves[leaves] = is_reached & runoff.is_open[0]
    return leaves


@dataclass
class EarlyLeavers:
    """Counts, over the chunks of a tape, the loans and deposits that are worth ending today."""

    # By side, assets first: how many leave, their balance, how many there are, and their balance.
    _sums: Floats = field(default_factory=lambda: np.zeros((2, 4)))

    def add(self, book: Book, curve: Curve, values: Floats, pricer: Engine | None = None) -> None:
        """Count a book with these values. Customers who follow a model never leave all at once."""
        if pricer and (not pricer.is_rational or pricer.prepays_with_rates):
            return
        leaves = leaves_at_once(book, curve, values)
        for sums, side in zip(self._sums, (book.sign > 0, book.sign < 0), strict=True):
            gone = side & leaves
            sums += gone.sum(), book.balance[gone].sum(), side.sum(), book.balance[side].sum()

    def notes(self) -> tuple[str, ...]:
        """Return a note for each side that has any."""
        texts = (
            "Loans that are worth repaying today ({}) are taken to be repaid at once, so they have "
            "almost no rate risk. If their borrowers stay, the column spread, refinancing_cost or "
            "penalty says why, or a --prepayment model describes them.",
            "Deposits that are worth withdrawing today ({}) are taken to leave at once, so they "
            "have almost no rate risk. If they stay, set the column exercise to none, or give a "
            "penalty or a negative spread.",
        )
        return tuple(
            text.format(
                f"{gone:,.0f} of {count:,.0f}, with {_share(amount / total)} of the balance"
            )
            for text, (gone, amount, count, total) in zip(texts, self._sums, strict=True)
            if gone
        )


def _share(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def early_leaver_notes(
    resolved: ResolvedBook, model: ShortRateModel, pricer: Engine
) -> tuple[str, ...]:
    """Return the notes of `EarlyLeavers` for a banking book, whose hedges are no customers."""
    leavers, is_hedge = EarlyLeavers(), resolved.bank.is_kind(*HEDGES)
    if pricer.is_rational and not pricer.prepays_with_rates:
        for part in resolved.parts:
            if (chosen := part.has_option & ~is_hedge[part.rows]).any():
                held = part if chosen.all() else part.take(chosen)
                values = held.value(resolved.curve, model, pricer.silent()).value
                leavers.add(held.book, resolved.curve, values)
    return leavers.notes()


def negative_rate_notes(
    resolved: ResolvedBook, moves: Scenarios | Iterable[Curve]
) -> tuple[str, ...]:
    """Return a note if a deposit rate or an administered rate without a floor goes below zero.

    Args:
        resolved: The book.
        moves: Paths through time, or curves that strike at once. On such a curve the rate is
            followed along the forward rates for as long as the position counts.
    """
    bank, terms = resolved.bank, resolved.reset_terms
    is_reset = bank.is_floating | (terms.rollover > 0)
    is_watched = terms.is_administered | (bank.loans.sign < 0)
    is_watched &= is_reset & np.isnan(bank.rate_floor)
    if not len(rows := np.flatnonzero(is_watched & (bank.loans.balance > 0))):
        return ()
    views = [(Fixings(paths), step) for paths, step in _views(moves)]
    is_along_paths = isinstance(moves, Scenarios) and not moves.is_instant
    years = np.where(terms.rollover > 0, np.maximum(bank.span, terms.maturity), terms.maturity)
    lowest = np.zeros(len(bank))
    for group in alike(terms.rate.codes[rows]):
        positions = rows[group]
        index = terms.rate[int(positions[0])]
        assert index is not None
        last = years[positions].max()
        if isinstance(moves, Scenarios) and is_along_paths:
            last = min(last, moves.times[-1])
        moments = np.arange(int(12 * last) + 1) / 12
        levels = np.vstack([fixings.at(index, step, moments) for fixings, step in views])
        ends = np.searchsorted(moments, years[positions], "right") - 1
        extremes = np.minimum.accumulate(levels.min(0)), np.maximum.accumulate(levels.max(0))
        passed = np.array(extremes)[:, ends] * bank.pass_through[positions]
        lowest[positions] = terms.margin[positions] + passed.min(axis=0)
    if not (count := np.count_nonzero(lowest < -1e-6)):
        return ()
    return (
        f"A deposit rate or an administered rate falls below zero, as far as {lowest.min():.2%} "
        f"({count:,} of {len(bank):,} positions), and the figures take that to be passed on to "
        "customers. A rate_floor of 0% in the tape stops it there.",
    )


def _views(moves: Scenarios | Iterable[Curve]) -> list[tuple[Paths, int]]:
    """Return sets of paths, each with the step from which its rates are seen."""
    if not isinstance(moves, Scenarios):
        return [(Forwards(curve, np.zeros(1)), 0) for curve in moves]
    few, last = moves.take(np.arange(min(moves.paths, _MOST_PATHS))), len(moves.times) - 1
    return [(InstantShock(few, last), 0)] if moves.is_instant else [(few, last)]
