"""Loans as pools that a prepayment model thins along scenario paths.

The model sees each path's own long and short rates, month by month. What is left on a date is then
valued as the path has left it, so that burnout carries over.

Where the borrowers fall into classes without a memory, a pool's value is the sum of its classes'
values times what is left of each, which is exact. A model with a memory starts its later valuation
from the path's own surviving share, best incentive and past rates. On a grid, each node is valued
at a few levels of the first two, between which a path's value is a polynomial in each, and with the
past rates that are to be expected at that node.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bookrisk.repricing.proxy import Grid, grids_for, interpolated
from bookrisk.repricing.runoff import PathBlock, Runoff, notes_on_following
from bookrisk.repricing.valuer import Measure, Request, ScenarioValuer
from bookrisk.scenarios import Scenarios
from lattice import LatticePricer
from loanbook import Book
from loanbook.behaviour import SchwartzTorous
from loanbook.behaviour.protocol import remembers
from loanbook.behaviour.settings import BehaviourSettings
from loanbook.pricer import Engine
from montecarlo import MonteCarloPricer
from montecarlo.estimates import value_book
from montecarlo.memory import Memory
from montecarlo.path_survival import BehaviouralSurvival, Pasts
from termstructure import Curve, InputError, ShortRateModel
from termstructure.arrays import Bools, Floats, Ints

_CELLS, _LOANS, _SURVEYED_PATHS = 4_000_000, 1024, 1024


def thins_pools(pricer: Engine) -> bool:
    """Return whether the engine has a model of customers who look at rates."""
    return isinstance(pricer, LatticePricer | MonteCarloPricer) and pricer.behaviour is not None


class _Levels(NamedTuple):
    """The values of one part of the memory at which a date's nodes are priced: [level, loan].

    The middle one is shared by both parts.
    """

    levels: Floats

    @classmethod
    def spanning(cls, states: Floats, count: int) -> "_Levels":
        """Put Chebyshev's points on the range of states that are given as [path, loan]."""
        low, high = states.min(axis=0), states.max(axis=0)
        ticks = np.sin(np.linspace(-1, 1, count) * np.pi / 2)[:, None] * (count > 1)
        return cls((low + high) / 2 + np.maximum(high - low, 1e-9) / 2 * ticks)

    @property
    def middle(self) -> Floats:
        return np.asarray(self.levels[len(self.levels) // 2])

    @property
    def outer(self) -> Floats:
        return np.delete(self.levels, len(self.levels) // 2, axis=0)

    def outer_weights(self, states: Floats) -> list[Floats]:
        """Return Lagrange's weights of the outer levels, each as [path, loan]."""
        return [
            np.prod([(states - x) / (level - x) for x in np.delete(self.levels, at, 0)], axis=0)
            for at, level in enumerate(self.levels)
            if at != len(self.levels) // 2
        ]


class _Table(NamedTuple):
    """One date's values at the nodes: [node, class or level of memory, loan]."""

    values: Floats
    levels: tuple[_Levels, _Levels] | None

    def shares(self, pasts: Pasts, step: int) -> Floats:
        """Return how much of each class or level a path holds: [class or level, path, loan]."""
        if self.levels is None:
            return np.asarray(pasts.left[:, step])
        left, (surviving, best) = pasts.left[:, step].sum(axis=0), self.levels
        outer = [*surviving.outer_weights(left), *best.outer_weights(pasts.best_above[step])]
        return np.asarray(left * np.array([1 - sum(outer), *outer]))


class _Batch(NamedTuple):
    """Loans that are priced together."""

    loans: slice
    today: Floats
    runoff: Runoff
    customers: BehaviouralSurvival


class PoolRepricer:
    """Does as `Repricer` does, for an engine that `thins_pools`.

    Args:
        valued: The steps on which values are wanted, by default all. On the others they are 0.
    """

    has_boundaries = False

    def __init__(
        self,
        book: Book,
        scenarios: Scenarios,
        valuer: ScenarioValuer,
        *,
        refinement: int | None = 0,
        valued: Sequence[int] | None = None,
    ) -> None:
        settings = valuer.pricer
        assert isinstance(settings, BehaviourSettings)
        assert settings.behaviour
        if settings.strip:
            raise InputError(
                "along paths, whole loans are followed. Leave it out, or use sudden changes, such "
                "as the historical method's.",
                field="strip",
            )
        self.book, self.scenarios, self.valuer, self.settings = book, scenarios, valuer, settings
        self.valued = [x for x in (range(len(scenarios.times)) if valued is None else valued) if x]
        self.remembers, self._levels = remembers(settings.behaviour), 3 + 2 * (refinement or 0)
        self.grids = grids_for(book, scenarios, refinement, self.valued, 1 + 2 * self.remembers)
        self._kept: tuple[_Batch, dict[int, _Table] | None] | None = None

    @property
    def is_exact(self) -> bool:
        """Whether every path is priced."""
        return self.grids is None

    def walk(
        self, paths: Ints | None = None, *, exact: bool | Bools = False, boundary_bias: int = 0
    ) -> Iterator[PathBlock]:
        """Yield every loan on these paths. The arguments are those of `Repricer.walk`."""
        chosen, steps = np.arange(self.scenarios.paths), len(self.scenarios.times)
        chosen = chosen if paths is None else paths
        is_wanted = np.broadcast_to(True if exact is False else exact, (steps, len(chosen)))
        for first in range(0, len(self.book), _LOANS):
            batch, tables = self._kept or (self._batch(first), None)
            if self.grids and exact is False:
                tables = tables or self._tables(batch, self.grids)
            self._kept = (batch, tables) if len(self.book) <= _LOANS else None
            height = max(_CELLS // (steps * len(batch.today)), 32)
            for start in range(0, len(chosen), height):
                place = slice(start, min(start + height, len(chosen)))
                pasts = batch.customers(self.scenarios.take(chosen[place]).zero_rates)
                if tables and exact is False:
                    values = self._interpolated(tables, chosen[place], pasts)
                else:
                    values = self._priced(batch, chosen[place], pasts, is_wanted[:, place])
                yield from self._blocks(batch, chosen[place], place, pasts, values)

    def _batch(self, first: int) -> _Batch:
        loans, curve = slice(first, min(first + _LOANS, len(self.book))), self.scenarios.base
        book, times = self.book.take(np.arange(loans.start, loans.stop)), self.scenarios.times
        customers = BehaviouralSurvival(book, curve, self.valuer.model, times, self.settings)
        today = self.valuer.today(book, curve) if self.valued else np.zeros(len(book))
        self.valuer.pricer_notes.extend([_MOVERS] * customers.lets_movers_off)
        self.valuer.pricer_notes.extend(
            notes_on_following(book.replace(notice_months=0), times[-1])
        )
        runoff = Runoff.of(self.valuer.pricer.with_defaults(book), curve, times, None)
        return _Batch(loans, today, runoff, customers)

    def _blocks(
        self, batch: _Batch, paths: Ints, place: slice, pasts: Pasts, values: dict[int, Floats]
    ) -> Iterator[PathBlock]:
        before = np.ones((len(paths), len(batch.today)))
        values[0], runoff = before * batch.today, batch.runoff.on(self.scenarios, paths)
        for step, states in enumerate(self.scenarios.states[:, paths]):
            after = pasts.left[:, step].sum(axis=0) if step else before
            payoff = runoff.payoff(step, partial(self.scenarios.log_discount_at, step, states))
            value = values[step] if step in values else np.zeros_like(after)
            if runoff.coupon_gain is not None and step in values:
                moved = runoff.owed(step) - batch.runoff.owed(step)
                value = value + after * (moved + runoff.coupon_gain[step])
            yield PathBlock(
                step, place, batch.loans, value, before, after, payoff, runoff, slice(None)
            )
            before = after

    def _interpolated(
        self, tables: dict[int, _Table], paths: Ints, pasts: Pasts
    ) -> dict[int, Floats]:
        assert self.grids
        values = {}
        for step, table in tables.items():
            each = interpolated(self.grids[step].weights(paths), table.values)
            values[step] = np.einsum("cpl,pcl->pl", table.shares(pasts, step), each)
        return values

    def _priced(
        self, batch: _Batch, paths: Ints, pasts: Pasts, is_wanted: Bools
    ) -> dict[int, Floats]:
        asked, values = {}, {}
        for step in self.valued:
            if rows := np.flatnonzero(is_wanted[step]).tolist():
                memories = [[pasts.memory(step, row)] for row in rows] if self.remembers else None
                asked[step] = self.scenarios.states[step, paths[rows]], memories
        for step, each in self._values(batch, asked):
            shares = pasts.left[:, step, is_wanted[step]]
            shares = shares.sum(axis=0, keepdims=True) if self.remembers else shares
            values[step] = np.zeros((len(paths), len(batch.today)))
            values[step][is_wanted[step]] = np.einsum("cpl,pcl->pl", shares, each)
        return values

    def _tables(self, batch: _Batch, grids: dict[int, Grid]) -> dict[int, _Table]:
        if not self.remembers:
            asked = {step: (grid.states, None) for step, grid in grids.items()}
            return {step: _Table(values, None) for step, values in self._values(batch, asked)}
        count = max(_CELLS // (len(self.scenarios.times) * len(batch.today)), 128)
        surveyed = self.scenarios.take(np.arange(min(self.scenarios.paths, count, _SURVEYED_PATHS)))
        pasts = batch.customers(surveyed.zero_rates)
        reads_best = type(self.settings.behaviour) is not SchwartzTorous
        levels = {
            step: (
                _Levels.spanning(pasts.left[:, step].sum(axis=0), self._levels),
                _Levels.spanning(pasts.best_above[step], self._levels if reads_best else 1),
            )
            for step in grids
        }
        at_nodes = {
            step: (grid.states, self._memories(surveyed, pasts, step, grid, *levels[step]))
            for step, grid in grids.items()
        }
        return {
            step: _Table(values, levels[step]) for step, values in self._values(batch, at_nodes)
        }

    def _memories(
        self, paths: Scenarios, pasts: Pasts, step: int, grid: Grid, left: _Levels, best: _Levels
    ) -> list[list[Memory]]:
        """Return by node the memories in the order of `_Table.shares`."""
        tenor, in_classes = self.settings.tenor, pasts.left[:, step].mean(axis=1)
        seen, at_nodes = (
            np.column_stack([np.ones(len(states)), paths.log_discount_at(step, states, tenor)])
            for states in (paths.states[step], grid.states)
        )
        expected = at_nodes @ np.linalg.lstsq(seen, pasts.rates_before(step).T)[0]
        weights = (in_classes + 1e-300) / (in_classes + 1e-300).sum(axis=0)
        pairs = [(x, best.middle) for x in (left.middle, *left.outer)]
        pairs += [(left.middle, x) for x in best.outer]
        return [[Memory(weights, *pair, rates) for pair in pairs] for rates in expected]

    def _values(
        self, batch: _Batch, asked: Mapping[int, tuple[Floats, list[list[Memory]] | None]]
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each step's values at its states: [state, class or memory, loan].

        They are those of the loans' whole scheduled balances, without past payments.
        """
        runoff, everyone, requests = batch.runoff, np.ones(len(batch.today), np.bool_), []
        for step, (states, memories) in asked.items():
            measures: list[Measure] = [_class_values] * len(states)
            if memories:
                measures = [partial(_values_from, each) for each in memories]
            book = runoff.locked(step, everyone).aged(self.scenarios.times[step])
            curves = [self.scenarios.curve_at(step, state) for state in states]
            requests.append(Request(book, curves, measures))
        for step, request, values in zip(
            asked, requests, self.valuer.values(requests), strict=True
        ):
            lag = runoff.lag(partial(self.scenarios.log_discount_at, step, asked[step][0]))
            yield step, values - (runoff.paid(step, request.curves) * lag)[:, None]


_MOVERS = (
    "Along paths, everyone who prepays is taken to pay the penalty, though background_penalty "
    "lets some off. Values allow for that, so the cash received is a little too high."
)


def _class_values(pricer: Engine, book: Book, curve: Curve, model: ShortRateModel) -> Floats:
    """Return each loan's value if all its borrowers were of one class: [class, loan]."""
    if isinstance(pricer, LatticePricer):
        return pricer.class_values(book, curve, model).values
    assert isinstance(pricer, MonteCarloPricer)
    ones, classes = np.ones(len(book)), np.eye(len(pricer.class_weights(book, curve)))
    alone = [Memory(np.outer(unit, ones), ones, 0 * ones, np.zeros(0)) for unit in classes]
    return _values_from(alone, pricer, book, curve, model)


def _values_from(
    memories: Sequence[Memory], pricer: Engine, book: Book, curve: Curve, model: ShortRateModel
) -> Floats:
    """Return each loan's simulated value from each of these states: [memory, loan]."""
    assert isinstance(pricer, MonteCarloPricer)
    return np.array([value_book(book, curve, model, pricer, x).value for x in memories])
