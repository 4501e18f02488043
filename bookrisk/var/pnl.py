"""A banking book's losses along scenario paths.

A loss is linear in three figures of each position: its value, the cash that it has paid since the
date before, and its balance. With N the money-market account, the book's worth on date k is

    discounted   value(k)/N(k) + Σⱼ cash(j)/N(j)     in today's money; it drifts only by the spreads
    reinvested   N(k) times that                     in money of that date, so interest is a gain
    omitted      value(k) − balance(k) + balance(0)  Kiyama's: interest received is left out

and the loss is today's value less that.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.book.rep_lines import RepLines, to_rep_lines
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import LARGE_BOOK, AnyRepricer, repricer_for
from bookrisk.scenarios import Scenarios
from bookrisk.scenarios.paths import InstantShock
from greeks.portfolio import WeightedLoans
from loanbook import Speed
from termstructure.arrays import Bools, Floats, Ints

CASH = ("discounted", "reinvested", "omitted")

_FLOATING_CELLS = 2_000_000

_RATE_BAND = 0.0004
"""A quantile rests on few paths, so its lines of like loans are narrower than those of earnings."""


class _Figures(NamedTuple):
    """The positions outside the pricer's parts, on some paths at one date: [path, column]."""

    step: int
    paths: slice
    value: Floats
    carried: Floats
    balance: Floats


def floating_values_after_shock(
    resolved: ResolvedBook, scenarios: Scenarios, step: int, columns: Ints, speed: Speed | None
) -> Floats:
    """Return what the positions outside the parts are worth if a step's curves strike today."""
    fixed = np.bincount(columns, resolved.cash + resolved.floating_notional)
    pathwise = resolved.along(InstantShock(scenarios, step), columns, speed=speed)
    return np.asarray(pathwise.value(0) + fixed)


class ScenarioPnL:
    """A resolved book on a set of scenarios. `refine` says how it is priced.

    Attributes:
        value: Of the book today, once `losses` has been called.
    """

    def __init__(
        self,
        resolved: ResolvedBook,
        scenarios: Scenarios,
        valuer: ScenarioValuer,
        cash: str,
        seed: int,
        *,
        prepays: bool,
    ) -> None:
        self.resolved, self.scenarios, self.valuer = resolved, scenarios, valuer
        self.cash, self.seed, self.prepays, self.speed = cash, seed, prepays, valuer.pricer.speed
        self.names = ("value", "balance" if cash == "omitted" else "carried")
        shape = scenarios.states.shape[:2]
        self.numeraire = np.ones(shape) if scenarios.is_instant else scenarios.numeraire
        self.is_large = sum(len(part.book) for part in resolved.parts) >= LARGE_BOOK
        self.repricers: list[AnyRepricer] = []
        self.notes: tuple[str, ...] = ()
        self._followed: list[RepLines] = []
        self.value = 0.0

    @cached_property
    def _lines(self) -> list[RepLines]:
        group = partial(to_rep_lines, self.resolved, fewest=LARGE_BOOK, rate_band=_RATE_BAND)
        years = 0.0 if self.scenarios.is_instant else float(self.scenarios.times[-1])
        return [group(p, years, p.engine(self.valuer.pricer)) for p in self.resolved.parts]

    @property
    def can_pool(self) -> bool:
        """Whether lines of like loans would halve the work on any part."""
        return any(each.notes for each in self._lines)

    def refine(self, refinement: int | None, is_pooled: bool = False) -> None:
        """Price from now on as a `Repricer` does with this refinement, by lines or by loans."""
        parts = self.resolved.parts
        self._followed = self._lines if is_pooled else [RepLines(part, part) for part in parts]
        self.repricers = [self._repricer(each.lines, refinement) for each in self._followed]
        self.notes = tuple(note for each in self._followed for note in each.notes)

    def _repricer(self, part: WeightedLoans, refinement: int | None) -> AnyRepricer:
        valuer = replace(self.valuer, pricer=part.engine(self.valuer.pricer))
        return repricer_for(
            part.book, self.scenarios, valuer, refinement=refinement, prepays=self.prepays
        )

    @property
    def is_exact(self) -> bool:
        """Whether every loan is priced on every path."""
        return not self.notes and all(repricer.is_exact for repricer in self.repricers)

    def losses(
        self, paths: Ints | None = None, *, exact: bool | Bools = False, boundary_bias: int = 0
    ) -> Floats:
        """Return the losses as [step, path]. The arguments are those of `Repricer.walk`."""
        chosen = slice(None) if paths is None else paths
        totals, account = self._floating_totals[..., chosen].copy(), self.numeraire[:, chosen]
        for (part, checked, is_pooled), repricer in zip(
            self._followed, self.repricers, strict=True
        ):
            if is_pooled and exact is not False:
                part, repricer = checked, self._repricer(checked, None)
            for block in repricer.walk(paths, exact=exact, boundary_bias=boundary_bias):
                for total, name in zip(totals, self.names, strict=True):
                    total[block.step, block.paths] += np.einsum(
                        "pl,l->p", getattr(block, name), part.weight[block.loans]
                    )
        value, other = totals
        self.value = self._value_of_each_loan if self.notes else float(value[0, 0])
        if self.cash == "omitted":
            return np.asarray(value[0] - value + other - other[0])
        worth = value / account + np.cumsum(other / account, axis=0)
        return np.asarray(value[0] - (worth * account if self.cash == "reinvested" else worth))

    @cached_property
    def _value_of_each_loan(self) -> float:
        pricer, resolved = self.valuer.parallel_pricer.silent(), self.resolved
        return float(resolved.values(resolved.curve, self.valuer.model, pricer).value.sum())

    @cached_property
    def _floating_totals(self) -> Floats:
        """Value, and cash or balance, of what is never interpolated: [2, step, path]."""
        totals = np.zeros((2, *self.numeraire.shape))
        for figures in self._floating(np.zeros(len(self.resolved), np.int64)):
            for total, name in zip(totals, self.names, strict=True):
                total[figures.step, figures.paths] = getattr(figures, name)[:, 0]
        return totals

    def contributions(self, weights: Floats, steps: Ints, columns: Ints, known: Ints) -> Floats:
        """Add each column's loss at `steps`, one for each path, with each row of `weights`.

        The `known` paths are priced exactly.
        """
        dates = np.arange(len(self.numeraire))[:, None]
        today, then = 1.0 * (dates == 0), 1.0 * (dates == steps)
        if self.cash == "omitted":
            factors = np.array([today - then, then - today])
        else:
            scale = self.numeraire[steps, np.arange(len(steps))] if self.cash == "reinvested" else 1
            worth = scale / self.numeraire
            factors = np.array([today - then * worth, -worth * (dates <= steps)])

        by_column = np.zeros((len(weights), columns.max() + 1))
        used = np.flatnonzero(weights.any(axis=0))
        walks = {False: np.setdiff1d(used, known), True: np.intersect1d(used, known)}
        for part, repricer in zip(self.resolved.parts, self.repricers, strict=True):
            by_loan = np.zeros((len(weights), len(part.book)))
            for block_paths, block in (
                (paths[block.paths], block)
                for exact, paths in walks.items()
                if len(paths)
                for block in repricer.walk(paths, exact=exact)
            ):
                for factor, name in zip(
                    factors[:, block.step, block_paths], self.names, strict=True
                ):
                    by_loan[:, block.loans] += (
                        weights[:, block_paths] * factor @ getattr(block, name)
                    )
            np.add.at(by_column.T, columns[part.rows], (by_loan * part.weight).T)
        for figures in self._floating(columns):
            for factor, name in zip(
                factors[:, figures.step, figures.paths], self.names, strict=True
            ):
                by_column += weights[:, figures.paths] * factor @ getattr(figures, name)
        return by_column

    def _floating(self, columns: Ints) -> Iterator[_Figures]:
        resolved, count = self.resolved, self.scenarios.paths
        fixed, floating_notional = (
            np.bincount(columns, x)
            for x in (resolved.cash + resolved.floating_notional, resolved.floating_notional)
        )
        has_cash_flows = next(
            resolved.floating_cash_flows(self.speed, float(self.scenarios.times[-1])), None
        )
        if not (has_cash_flows or fixed.any() or floating_notional.any()):
            return
        size = int(np.clip(_FLOATING_CELLS // len(fixed), 1, 2048))
        for first in range(0, count, size):
            paths = slice(first, min(first + size, count))
            chunk, account = (
                self.scenarios.take(np.arange(count)[paths]),
                self.numeraire[:, paths, None],
            )
            before = nothing = np.zeros((chunk.paths, len(fixed)))
            if chunk.is_instant:
                for step in range(len(chunk.times)):
                    value = floating_values_after_shock(resolved, chunk, step, columns, self.speed)
                    yield _Figures(step, paths, value, nothing, nothing)
                continue
            pathwise = resolved.along(
                chunk, columns, speed=self.speed, seed=self.seed, first_path=first
            )
            for step in range(len(chunk.times)):
                carried = balance = nothing
                if self.cash == "omitted":
                    balance = -pathwise.paid(step, "principal")
                else:
                    received = pathwise.account(step) - floating_notional
                    so_far = received / account[step] + floating_notional
                    carried, before = (so_far - before) * account[step], so_far
                yield _Figures(step, paths, pathwise.value(step) + fixed, carried, balance)
