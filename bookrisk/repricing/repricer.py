"""Follows every loan along every path, and adds up the book.

On each date the pricer values `Book.aged` on the path's curve, which gives what a loan is worth if
it is still there. The payments that it has made are taken out of that value and counted as cash on
their own dates. Where the value is the payoff, the customer leaves: the bank gets the payoff, and
the loan is gone from that path for good, whatever rates do later. A loan that is on today's tape
has not been prepaid, so the first chance comes on the first date. Under a behavioural model a share
of the customers leaves on every date instead, which is the work of `PoolRepricer`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias, Unpack

import numpy as np

from bookrisk.repricing.behavioural import PoolRepricer, thins_pools
from bookrisk.repricing.plain import MOST_LOANS, Payments, PlainLoans
from bookrisk.repricing.proxy import Grid, Priced, ValueProxy, grids_for
from bookrisk.repricing.runoff import AT_PAYOFF, PathBlock, Runoff, notes_on_following
from bookrisk.repricing.valuer import Request, ScenarioValuer
from bookrisk.scenarios import Scenarios
from lattice.pricing import Loans, Options
from loanbook import Book, Loan
from loanbook.exercise import ANYTIME, LISTED, PAYMENT_DATES
from loanbook.loan import as_book
from loanbook.pricer import Pricer
from termstructure import InputError, ShortRateModel
from termstructure.arrays import Bools, Floats, Ints
from termstructure.errors import choose

_TABLE_CELLS = 8_000_000
"""The most values that are priced before they are used, and that are kept for a second walk."""

LARGE_BOOK = 256
"""From this many loans, their errors average out, so the coarsest grid is tried first."""

SAFETY = 3.0
"""The multiple of the largest miss on a few exact paths that is taken to bound the others."""

_BLOCK_PATHS, _BLOCK_LOANS = 256, MOST_LOANS


class _Batch(NamedTuple):
    """Loans that are priced together."""

    first: int
    today: Floats
    runoff: Runoff  # as the loans run off along the paths
    plain: Runoff  # with no prepayment at all
    thinned: Runoff  # with the pricer's background prepayment


class _Table(NamedTuple):
    """What stands for one date's prices."""

    proxy: ValueProxy
    plain: PlainLoans | None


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
        valuer: ScenarioValuer,
        *,
        refinement: int | None = 0,
        prepays: bool = True,
    ) -> None:
        if book.elapsed:
            raise InputError("it has been aged. Give the book as it stands today.", field="book")
        self.book, self.scenarios, self.valuer = book, scenarios, valuer
        self.times = 0 * scenarios.times if scenarios.is_instant else scenarios.times
        self.prepays, self.behaviour = prepays, valuer.pricer.behaviour
        self.grids = grids_for(book, scenarios, refinement, range(1, len(self.times)))
        self._kept: list[_Table] | None = None

    @property
    def is_exact(self) -> bool:
        """Whether every path is priced."""
        return self.grids is None

    @property
    def has_boundaries(self) -> bool:
        """Whether the last walk interpolated where customers leave."""
        return self.prepays and any(each.proxy.stays is not None for each in self._kept or ())

    def walk(
        self, paths: Ints | None = None, *, exact: bool | Bools = False, boundary_bias: int = 0
    ) -> Iterator[PathBlock]:
        """Yield every loan on these paths, by default all. Their dates come in order, from today.

        `exact` prices each of them, even if there is a grid. As [step, path] it says which to
        price, and a path's figures mean nothing after a step that was left out. Where the grid
        leaves a doubt, customers leave if `boundary_bias` is 1, and stay if it is −1.
        """
        chosen = np.arange(self.scenarios.paths) if paths is None else paths
        nodes = sum(len(grid.states) for grid in (self.grids or {}).values())
        size = int(np.clip(_TABLE_CELLS // max(nodes, 8 * len(self.times)), 256, 16_384))
        for first in range(0, len(self.book), size):
            batch = self._batch(first, size)
            if self.grids and exact is False:
                proxies = self._kept or self._proxies(batch, self.grids)
                self._kept = proxies if size >= len(self.book) else None
                yield from self._follow(batch, chosen, 0, proxies, boundary_bias)
                continue
            count = max(_TABLE_CELLS // (len(self.times) * len(batch.today)), 1)
            for start in range(0, len(chosen), count):
                block_paths = chosen[start : start + count]
                states = self.scenarios.states[:, block_paths]
                if isinstance(exact, bool):
                    priced = self._price(batch, list(states))
                else:
                    priced = self._price_some(batch, states, exact[:, start : start + count])
                yield from self._follow(batch, block_paths, start, priced)

    def _batch(self, first: int, size: int) -> _Batch:
        book = self.book.take(np.arange(first, min(first + size, len(self.book))))
        curve, speed = self.scenarios.base, self.valuer.pricer.speed
        book = self.valuer.pricer.with_defaults(book)
        self.valuer.pricer_notes.extend(notes_on_following(book, self.times[-1]))
        plain = Runoff.of(book, curve, self.times, None)
        thinned = Runoff.of(book, curve, self.times, speed) if speed else plain
        today = self.valuer.today(book, curve)
        return _Batch(first, today, thinned if self.prepays else plain, plain, thinned)

    def _proxies(self, batch: _Batch, grids: dict[int, Grid]) -> list[_Table]:
        priced = self._price(batch, [np.empty(0), *(grid.states for grid in grids.values())])
        book, pricer = batch.runoff.book, self.valuer.pricer
        is_anytime = book.exercise.map(lambda exercise: exercise.style == ANYTIME)
        is_listed = book.exercise.map(lambda exercise: exercise.style == LISTED)
        on_dates = np.select([is_anytime, is_listed], [0.0, 1.0], 1 / book.frequency)
        is_thinned = pricer.speed is not None or self.behaviour is not None
        payments, tables = None if is_thinned else Payments.of(book, self.scenarios.base), []
        for at_nodes, (step, grid) in zip(priced, grids.items(), strict=True):
            time, logs = (
                self.times[step],
                partial(self.scenarios.log_discount_at, step, grid.states),
            )
            waits = np.maximum(on_dates, pricer.exercise_step(time))
            plain = PlainLoans.of(payments, time, at_nodes, logs) if payments and time else None
            tables.append(_Table(ValueProxy.of(at_nodes, grid, book, waits), plain))
        return tables

    def _price(self, batch: _Batch, states: list[Floats]) -> list[Priced]:
        """Value the loans that are still there, at these states of each date after today.

        An allowance keeps a value under its payoff, since it would spare part of the penalty. Such
        a customer leaves when one without the allowance would.
        """
        runoff, priced = batch.runoff, self._price_as_written(batch, states)
        may_leave = self.behaviour is None and runoff.may_leave[:, runoff.book.allowance > 0].any()
        if not (may_leave and self.times.any()):
            return priced
        without = replace(runoff, book=runoff.book.replace(allowance=0.0))
        bare = self._price_as_written(batch._replace(runoff=without), states)
        return [
            full._replace(gaps=full.gaps * ~plain.leaves, leaves=full.leaves | plain.leaves)
            for full, plain in zip(priced, bare, strict=True)
        ]

    def _price_as_written(self, batch: _Batch, states: list[Floats]) -> list[Priced]:
        runoff, steps = batch.runoff, range(1, len(self.times))
        locks = runoff.has_passed | ((self.behaviour is not None) & (self.times > 0)[:, None])
        requests = [
            Request(
                runoff.locked(step, locks[step]).aged(self.times[step]),
                [self.scenarios.curve_at(step, state) for state in states[step]],
            )
            for step in steps
        ]
        priced = []
        for step, values in zip(steps, self.valuer.values(requests), strict=True):
            logs = partial(self.scenarios.log_discount_at, step, states[step])
            # The pricer has counted past payments, with prepayment unless the loan was locked.
            paid = [
                variant.paid(step, requests[step - 1].curves)
                for variant in (batch.plain, batch.thinned)
            ]
            left = np.where(locks[step], batch.plain.survival[step], batch.thinned.survival[step])
            values -= np.where(locks[step], *paid) * runoff.lag(logs)
            values *= (left > 1e-9) * runoff.survival[step] / np.maximum(left, 1e-9)
            payoffs = runoff.payoff(step, logs)
            gaps, may_leave = payoffs - values, runoff.may_leave[step] & (self.behaviour is None)
            is_at_payoff = np.abs(gaps) <= AT_PAYOFF * np.abs(runoff.balance[step])
            priced.append(Priced(gaps, is_at_payoff & may_leave, payoffs, may_leave))
        return priced

    def _price_some(self, batch: _Batch, states: Floats, is_wanted: Bools) -> list[Priced]:
        """Price the wanted states. Each of the others gets the figures of one of those."""
        priced = self._price(batch, [at[rows] for at, rows in zip(states, is_wanted, strict=True)])
        places = np.maximum(is_wanted.cumsum(axis=1) - 1, 0)[1:]
        return [
            each._replace(gaps=each.gaps[rows], leaves=each.leaves[rows])
            for each, rows in zip(priced, places, strict=True)
        ]

    def _follow(
        self,
        batch: _Batch,
        paths: Ints,
        offset: int,
        tables: list[_Table] | list[Priced],
        boundary_bias: int = 0,
    ) -> Iterator[PathBlock]:
        """Walk in blocks that fit the processor's cache."""
        count, book = len(batch.today), batch.runoff.book
        is_regular = book.exercise.map(lambda exercise: exercise.style in (ANYTIME, PAYMENT_DATES))
        gives_notice = batch.runoff.may_leave | (batch.runoff.is_open & is_regular)
        gives_notice &= (book.notice_months > 0) & self.prepays & (self.times > 0)[:, None]
        height = _BLOCK_PATHS * max(_BLOCK_LOANS // count, 1)
        for start in range(0, len(paths), height):
            block_paths = paths[start : start + height]
            runoff = batch.runoff.on(self.scenarios, block_paths)
            place = slice(offset + start, offset + start + len(block_paths))
            shares = {
                first: np.ones((len(block_paths), min(_BLOCK_LOANS, count - first)))
                for first in range(0, count, _BLOCK_LOANS)
            }
            for step in range(len(self.times)):
                table = tables[step - 1] if step else None
                logs = partial(
                    self.scenarios.log_discount_at, step, self.scenarios.states[step, block_paths]
                )
                payoffs = runoff.payoff(step, logs)
                if isinstance(table, _Table) and self.grids:
                    weights = self.grids[step].weights(block_paths)
                for first, before in shares.items():
                    columns = slice(first, first + before.shape[1])
                    payoff, after, leaves = payoffs[:, columns], before, None
                    if table is None:
                        gaps = payoff - batch.today[columns]
                    elif isinstance(table, _Table):
                        gaps, leaves = table.proxy.at(weights, columns, boundary_bias, payoff)
                        if table.plain:  # then the loans are few enough for one block
                            gaps, leaves = table.plain.mended(weights, logs, payoff, gaps, leaves)
                    else:
                        cells = slice(start, start + height), columns
                        gaps, leaves = table.gaps[cells], table.leaves[cells]
                    if gives_notice[step, columns].any():  # they are settled at their value
                        settles = gives_notice[step, columns] & (gaps * book.holder[columns] < 0)
                        payoff, gaps = payoff - gaps * settles, gaps * ~settles
                        leaves = settles if leaves is None else leaves | settles
                    if leaves is not None and self.prepays:
                        after = shares[first] = before * ~leaves
                    loans = slice(batch.first + columns.start, batch.first + columns.stop)
                    if runoff.coupon_gain is not None:
                        gaps = gaps - runoff.coupon_gain[step][:, columns]
                    value = after * (payoff - gaps)
                    yield PathBlock(
                        step, place, loans, value, before, after, payoff, runoff, columns
                    )


AnyRepricer: TypeAlias = Repricer | PoolRepricer


def repricer_for(
    book: Book,
    scenarios: Scenarios,
    valuer: ScenarioValuer,
    *,
    refinement: int | None,
    prepays: bool = True,
    valued: Sequence[int] | None = None,
) -> AnyRepricer:
    """Return what follows this engine's customers. The arguments are those of the two classes."""
    if thins_pools(valuer.pricer) and prepays and not (scenarios.is_instant or book.elapsed):
        return PoolRepricer(book, scenarios, valuer, refinement=refinement, valued=valued)
    return Repricer(book, scenarios, valuer, refinement=refinement, prepays=prepays)


REPRICING = {"grid": 0, "exact": None}
SAMPLE = 8
"""How many paths are priced exactly to measure the error of interpolation."""

_FIGURES = ("value", "cash", "carried", "interest", "accrued", "balance")


@dataclass(frozen=True, eq=False, kw_only=True)
class BookPaths:
    """Money from the bank's side: [step, path]. A step's flows are those since the step before.

    Attributes:
        value: Of the loans that are still there, with accrued interest.
        cash: All that was received: interest, principal and penalties.
        carried: The same, with what it has earned between its payment and the step's date.
        interest: The interest in `cash`.
        accrued: The accrued interest in `value`.
        balance: The principal outstanding; that of liabilities counts as negative.
        error: By step, what interpolation adds to the value and all cash so far, in today's money:
            the root mean square over a few paths that were also priced exactly. Zero if all were.
        notes: What was assumed, in plain words.
    """

    value: Floats
    cash: Floats
    carried: Floats
    interest: Floats
    accrued: Floats
    balance: Floats
    error: Floats
    notes: tuple[str, ...]


def add_up(blocks: Iterable[PathBlock], figures: Sequence[str], steps: int, paths: int) -> Floats:
    """Return the sums over all loans of some of the blocks' figures: [figure, step, path]."""
    totals = np.zeros((len(figures), steps, paths))
    for block in blocks:
        for total, name in zip(totals, figures, strict=True):
            total[block.step, block.paths] += getattr(block, name).sum(axis=1)
    return totals


def revalue(
    loans: Loan | Loans,
    scenarios: Scenarios,
    model: ShortRateModel | None = None,
    *,
    repricing: str = "grid",
    shortcut: bool = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> BookPaths:
    """Follow a book along every path: its value, its cash, and the loans that are prepaid.

    Args:
        loans: A `Loan`, a `Book`, or any iterable of loans.
        scenarios: The paths, as a generator makes them.
        model: The short-rate model that values the options. A book without options needs none.
        repricing: `grid` interpolates between a few curves a date where that is less work; `exact`
            prices every path.
        shortcut: Whether to take each curve's forward rates for the future, as Kiyama does. That
            leaves out the options' time value.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        `BookPaths`, with money as [step, path].

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> paths = pp.GivenScenarios(["5Y"], [[0.01]]).generate(pp.Curve.flat(0.0), [1.0])
        >>> revalue(zero, paths).value.round(2).tolist()  # 100·exp(−0.01·4) after a year
        [[100.0], [96.08]]

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """
    book, steps = as_book(loans), len(scenarios.times)
    valuer = ScenarioValuer.choose(book, scenarios.base, model, pricer, options, shortcut=shortcut)
    repricer = repricer_for(
        book, scenarios, valuer, refinement=choose("repricing", repricing, REPRICING)
    )
    totals = dict(
        zip(_FIGURES, add_up(repricer.walk(), _FIGURES, steps, scenarios.paths), strict=True)
    )
    error = np.zeros(steps)
    if not repricer.is_exact:
        ranks = (np.arange(SAMPLE) + 0.5) / SAMPLE * scenarios.paths
        sample: Ints = np.argsort(totals["value"][-1], kind="stable")[ranks.astype(np.int64)]
        exact = add_up(repricer.walk(sample, exact=True), ("value", "carried"), steps, SAMPLE)
        interpolated = np.array([totals["value"], totals["carried"]])[..., sample]
        value, cash = (interpolated - exact) / scenarios.numeraire[:, sample]
        error = np.sqrt(np.mean((value + cash.cumsum(axis=0)) ** 2, axis=1))
    return BookPaths(**totals, error=error, notes=(*scenarios.notes, *valuer.notes))
