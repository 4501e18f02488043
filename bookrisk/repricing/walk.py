"""Follows every loan along every path.

On each date the pricer values `Book.aged` on the path's curve, which gives what a loan is worth if
it is still there. The payments that it has made are taken out of that value and counted as cash on
their own dates. Where the value is the payoff, the customer leaves: the bank gets the payoff, and
the loan is gone from that path for good, whatever rates do later. A loan that is on today's tape
has not been prepaid, so the first chance comes on the first date. Under a behavioural model a share
of the customers leaves on every date instead.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.repricing.block import Block
from bookrisk.repricing.grid import Grid
from bookrisk.repricing.habits import Habits
from bookrisk.repricing.ledger import Ledger
from bookrisk.repricing.surface import Priced, Surface
from bookrisk.repricing.valuer import Request, Valuer, behaviour_of
from bookrisk.scenarios import Scenarios
from loanbook import Book
from loanbook.cohorts import split
from loanbook.exercise import ANYTIME
from montecarlo.settings import Settings
from termstructure import InputError
from termstructure.arrays import Floats, Ints

_TABLE_CELLS = 8_000_000
"""The most values that are priced before they are used, and that are kept for a second walk."""

LARGE_BOOK = 256
"""From this many loans, their errors average out, so the coarsest grid takes draft values."""

_BLOCK_PATHS, _BLOCK_LOANS = 256, 256
_AT_PAYOFF = 1e-7
"""A value this close to the payoff, per unit of balance, is the payoff."""


class _Part(NamedTuple):
    """Loans that are priced together."""

    first: int
    today: Floats
    ledger: Ledger  # as the loans run off along the paths
    plain: Ledger  # with no prepayment at all
    thinned: Ledger  # with the pricer's background prepayment
    habits: Habits | None  # if a model that looks at rates thins them instead


class Repricer:
    """A book on a set of scenarios.

    Args:
        refinement: None prices every path. 0 interpolates on a grid where that is less work, and
            each step up halves the grid's spacing.
        prepays: Whether loans are prepaid along the paths. Kiyama's are not: they run to schedule,
            and only their value allows for prepayment.
    """

    def __init__(
        self,
        book: Book,
        scenarios: Scenarios,
        valuer: Valuer,
        *,
        refinement: int | None = 0,
        prepays: bool = True,
    ) -> None:
        if book.elapsed:
            raise InputError("book: it has been aged. Give the book as it stands today.")
        self.book, self.scenarios, self.valuer = book, scenarios, valuer
        self.times = 0 * scenarios.times if scenarios.is_instant else scenarios.times
        self.prepays, self.behaviour = prepays, behaviour_of(valuer.pricer)
        self.grids: list[Grid] | None = None
        if refinement is not None:
            years = max(cohort.times[-1] for cohort in split(book, scenarios.base.date))
            grids = [
                Grid.of(scenarios, step, years - time, refinement)
                for step, time in enumerate(self.times)
            ]
            if 2 * sum(len(grid.states) for grid in grids[1:]) < scenarios.paths * (len(grids) - 1):
                self.grids = grids
        self._is_draft = refinement == 0 and len(book) >= LARGE_BOOK
        self._kept: list[Surface] | None = None

    @property
    def is_exact(self) -> bool:
        """Whether every path is priced."""
        return self.grids is None

    @property
    def has_boundaries(self) -> bool:
        """Whether the last walk interpolated where customers leave."""
        return self.prepays and any(each.stays is not None for each in self._kept or ())

    def walk(
        self, paths: Ints | None = None, *, exact: bool = False, lean: int = 0
    ) -> Iterator[Block]:
        """Yield every loan on these paths, by default all. Their dates come in order, from today.

        `exact` prices each of them, even if there is a grid. Where the grid leaves a doubt,
        customers leave if `lean` is 1, and stay if it is −1.
        """
        chosen = np.arange(self.scenarios.paths) if paths is None else paths
        nodes = sum(len(grid.states) for grid in self.grids or ())
        size = int(
            np.clip(
                _TABLE_CELLS // max(nodes, 8 * len(self.times)),
                256,
                1024 if self.behaviour else 16_384,
            )
        )
        for first in range(0, len(self.book), size):
            part = self._part(first, size)
            if self.grids and not exact:
                surfaces = self._kept or self._surfaces(part, self.grids)
                self._kept = surfaces if size >= len(self.book) else None
                yield from self._follow(part, chosen, 0, surfaces, lean)
                continue
            count = max(_TABLE_CELLS // (len(self.times) * len(part.today)), 1)
            for start in range(0, len(chosen), count):
                some = chosen[start : start + count]
                priced = self._price(part, list(self.scenarios.states[:, some]), self.valuer)
                yield from self._follow(part, some, start, priced)

    def _part(self, first: int, size: int) -> _Part:
        book = self.book.take(np.arange(first, min(first + size, len(self.book))))
        curve, speed = self.scenarios.base, self.valuer.speed
        plain = Ledger.of(book, curve, self.times, None)
        thinned = Ledger.of(book, curve, self.times, speed) if speed else plain
        today = self.valuer.today(book, curve)
        pricer, habits = self.valuer.pricer, None
        if self.behaviour and self.prepays and self.times.any() and isinstance(pricer, Settings):
            habits = Habits(book, self.scenarios, pricer, self.valuer.model)
        return _Part(first, today, thinned if self.prepays else plain, plain, thinned, habits)

    def _surfaces(self, part: _Part, grids: list[Grid]) -> list[Surface]:
        valuer = self.valuer.draft if self._is_draft else self.valuer
        priced = self._price(part, [grid.states for grid in grids], valuer)
        book, is_plain = part.ledger.book, bool(getattr(self.valuer.pricer, "steps_per_year", None))
        is_discrete = book.exercise.map(lambda exercise: is_plain or exercise.style != ANYTIME)
        return [
            Surface.of(own, grid, book, is_discrete)
            for own, grid in zip(priced, grids[1:], strict=True)
        ]

    def _price(self, part: _Part, states: list[Floats], valuer: Valuer) -> list[Priced]:
        """Value the loans that are still there, at these states of each date after today."""
        ledger, steps = part.ledger, range(1, len(self.times))
        locks = ledger.has_passed | ((self.behaviour is not None) & (self.times > 0)[:, None])
        requests = [
            Request(
                ledger.locked(step, locks[step]).aged(self.times[step]),
                [self.scenarios.curve_at(step, state) for state in states[step]],
            )
            for step in steps
        ]
        priced = []
        for step, values in zip(steps, valuer.values(requests), strict=True):
            logs = partial(self.scenarios.log_discount_at, step, states[step])
            # The pricer has counted past payments, with prepayment unless the loan was locked.
            paid = [own.paid(step, requests[step - 1].curves) for own in (part.plain, part.thinned)]
            left = np.where(locks[step], 1.0, part.thinned.survival[step])
            values -= np.where(locks[step], *paid) * ledger.lag(logs)
            values *= (left > 1e-9) * ledger.survival[step] / np.maximum(left, 1e-9)
            payoffs = ledger.payoff(step, logs)
            gaps, may_leave = payoffs - values, ledger.may_leave[step] & (self.behaviour is None)
            is_at_payoff = np.abs(gaps) <= _AT_PAYOFF * np.abs(ledger.balance[step])
            priced.append(Priced(gaps, is_at_payoff & may_leave, payoffs, may_leave))
        return priced

    def _follow(
        self,
        part: _Part,
        paths: Ints,
        offset: int,
        tables: list[Surface] | list[Priced],
        lean: int = 0,
    ) -> Iterator[Block]:
        """Walk in blocks that fit the processor's cache."""
        ledger, count = part.ledger, len(part.today)
        height = _BLOCK_PATHS * max(_BLOCK_LOANS // count, 1)
        if part.habits:
            height = int(np.clip(_TABLE_CELLS // (len(self.times) * count), 32, height))
        for start in range(0, len(paths), height):
            some = paths[start : start + height]
            left = part.habits.survival(self.scenarios.take(some)) if part.habits else None
            place = slice(offset + start, offset + start + len(some))
            shares = {
                first: np.ones((len(some), min(_BLOCK_LOANS, count - first)))
                for first in range(0, count, _BLOCK_LOANS)
            }
            for step in range(len(self.times)):
                table = tables[step - 1] if step else None
                logs = partial(
                    self.scenarios.log_discount_at, step, self.scenarios.states[step, some]
                )
                payoffs = ledger.payoff(step, logs)
                if isinstance(table, Surface) and self.grids:
                    weights = self.grids[step].weights(some)
                for first, before in shares.items():
                    own = slice(first, first + before.shape[1])
                    payoff, after, leaves = payoffs[:, own], before, None
                    if table is None:
                        gaps = payoff - part.today[own]
                    elif isinstance(table, Surface):
                        gaps, leaves = table.at(weights, own, lean, payoff)
                    else:
                        cells = slice(start, start + height), own
                        gaps, leaves = table.gaps[cells], table.leaves[cells]
                    if left is not None:
                        after = shares[first] = left[step, :, own]
                    elif leaves is not None and self.prepays:
                        after = shares[first] = before * ~leaves
                    loans = slice(part.first + own.start, part.first + own.stop)
                    value = after * (payoff - gaps)
                    yield Block(step, place, loans, value, before, after, payoff, ledger, own)
