"""Cohorts on a lattice as pools of borrowers: prepares the kernels' arrays and reads results."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice.behaviour import s_curve, tabulated
from lattice.behaviour.borrowers import WatchedLattice
from lattice.behaviour.claims import FIRST_CLASS, Holder, PoolClaims, Pools, write_pool_claims
from lattice.behaviour.defaults import add_default_claims, take_defaults
from lattice.behaviour.slopes import Adjoint
from lattice.behaviour.speeds import Sight, tabulate, tabulate_finely
from lattice.blocks import write_formula
from lattice.claims import Block
from lattice.defaults import rate_falls
from lattice.discretized_cohort import DiscretizedCohort
from lattice.market_formula import NodeMarket
from loanbook.amortise import CohortArrays, amortise
from loanbook.behaviour import Behaviour, SCurve
from loanbook.behaviour.covariates import calendar_months, may_prepay, period_months
from loanbook.behaviour.movers import movers_share
from loanbook.behaviour.protocol import compiled_form, reads_short_rate
from loanbook.behaviour.s_curve import odds_factors, season
from loanbook.behaviour.settings import SERVICING
from loanbook.cohorts import Cohort
from loanbook.discounting import by_loan
from loanbook.losses import Losses
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, table, tables, to_blocks
from termstructure.arrays import Floats, Ints
from termstructure.shifts import Shift

_HOLDERS = {
    None: Holder(1.0, 1.0, 0.0),
    "io": Holder(1.0, 0.0, 0.0),
    "po": Holder(0.0, 1.0, 0.0),
    SERVICING: Holder(0.0, 0.0, 1.0),
}

_RISE = 1e-7
"""The change in the long rate from which a table's slope is taken."""


class PoolResults(NamedTuple):
    """A cohort's figures per unit of balance, with a column for each loan."""

    no_option: Floats
    accrued: Floats
    weights: Floats  # [class, loan]
    classes: Floats  # [class, loan]: the value if all borrowers were of that class
    slopes: Floats  # those of `add_step_slopes`, and for an S-curve's kernel two more

    def values(self) -> Floats:
        """Return the rows of `SharedLattice.value`."""
        value = (self.weights * self.classes).sum(axis=0)
        is_fixed = np.abs(value - self.no_option) < 1e-12
        return np.array([self.no_option, np.where(is_fixed, self.no_option, value), self.accrued])


class BorrowerClass(NamedTuple):
    """Borrowers who behave alike."""

    weights: Floats  # by loan
    behaviour: Behaviour | None  # None if they never prepay
    boundary: Floats | None = None  # [loan, payment]


class PooledCohort:
    """A cohort, laid out in blocks on a `WatchedLattice`."""

    def __init__(self, lattice: WatchedLattice, cohort: Cohort, is_swept: bool = False) -> None:
        self.lattice, self.cohort, borrowers = lattice, cohort, lattice.borrowers
        apart = [
            borrowers.servicing_costs[cohort.rows],
            *[borrowers.active[cohort.rows]] * is_swept,
        ]
        self.placed = placed = DiscretizedCohort(cohort, lattice.fitted, lattice.curve, None, apart)
        self.fitted, falls = lattice.fitted, np.empty(0)
        if cohort.defaults:  # the rollback thins the loans, so `amortise` must not
            placed.arrays = placed.arrays._replace(hazard=np.empty(0))
            falls = rate_falls(lattice.fitted, cohort, lattice.model.mean_reversion)
        step = np.where(cohort.times < TIME_TOLERANCE, 0, placed.placement.arrival)
        payment = np.zeros(step[-1] + 1, np.int64)
        payment[step] = np.arange(len(step))
        months = cohort.timetable.periods.months[: len(step)]
        self.pools = Pools(
            step=step,
            bond=lattice.fitted.bonds[step],
            lag=placed.placement.lag,
            length=np.round(period_months(cohort), 9),
            is_open=may_prepay(cohort),
            calendar_month=calendar_months(borrowers.date, months - months[0]),
            payment=payment,
            wait=lattice.wait(cohort.delay),
            market_spread=float(
                borrowers.loan_spread if cohort.sign > 0 else borrowers.deposit_spread
            ),
            holder=_HOLDERS[borrowers.strip],
            servicing_cost=to_blocks(borrowers.servicing_costs[placed.packed.rows]),
            falls=falls,
            losses=Losses.allocate(placed.flows),
            counts_losses=False,
        )
        self.claims = PoolClaims(*tables(*[len(step)] * len(PoolClaims._fields)))
        self.claims.defaulting[:] = 0.0

    @cached_property
    def _lets_movers_off(self) -> bool:
        terms = self.cohort.terms
        return bool(((terms.movers_pay == 0) & (terms.penalty_first > 0)).any())

    @property
    def _has_node_penalties(self) -> bool:
        """Whether what a leaver pays differs from node to node."""
        return bool(self.cohort.formula) or self._lets_movers_off

    @property
    def has_adjoint(self) -> bool:
        """Whether a sweep knows every way in which the market reaches the borrowers."""
        behaviour, cohort = self.lattice.borrowers.behaviour, self.cohort
        if cohort.formula and (cohort.has_own_share.any() or not isinstance(behaviour, SCurve)):
            return False
        is_plain = not (self._lets_movers_off or self.pools.payment[0] > 1 or cohort.defaults)
        return is_plain and not reads_short_rate(behaviour)

    def run(self, adjoint: Adjoint | None = None) -> PoolResults:
        """Value each class, and with an adjoint differentiate the pool."""
        classes, blocks = self._classes(), self.placed.blocks
        is_direct = self._is_monthly_s_curve()
        slope_rows = len(adjoint.long) + 1 + 2 * is_direct if adjoint else 0
        results = table((FIRST_CLASS + len(classes)) * blocks)
        slopes = table(slope_rows * blocks, zeroed=True)
        if is_direct:
            self._run_s_curve(adjoint, results, slopes)
        else:
            self._run_tables(classes, adjoint, results, slopes)
        no_option, interest, *values = self._by_loan(results)
        weights = np.array([each.weights for each in classes])
        accrued = interest * self.cohort.timetable.accrued
        return PoolResults(no_option, accrued, weights, np.array(values), self._by_loan(slopes))

    def expected_loss(self) -> Floats:
        """Return the principal that defaults are expected to lose."""
        counting = copy.copy(self)
        counting.pools = self.pools._replace(counts_losses=True, wait=np.empty(0))
        counting.fitted = self.fitted._replace(weight=self.fitted.tree.nodes.branch)
        results = counting.run()
        return np.asarray((results.weights * results.classes).sum(axis=0))

    def adjoint(self, curve: Sequence[Shift], vol: Sequence[Shift], lag: Floats) -> Adjoint:
        """Return the slopes and the room for a sweep. `lag` is as in `Adjoint`."""
        lattice, nodes = self.lattice, self.lattice.fitted.tree.nodes
        room = tables(nodes.start[self.pools.step[-1] + 1], *[nodes.widest] * 3)
        long = lattice.long_slopes(curve, vol)
        return Adjoint(lattice.tangent(curve, vol), long, lag, float(self.cohort.delay), *room)

    def survival(self) -> tuple[Floats, Floats]:
        """Return what is expected to be left after each payment, each as [payment, loan].

        The first is a share of the borrowers, and the second of the balance that is scheduled at
        today's forward rates. They differ only where a reset recasts the loan.
        """
        classes, rows = self._classes(), len(self.pools.step)
        sight, work = self._tables(is_swept=False)
        market = self.placed.node_market(has_slopes=False)
        left = np.zeros((len(classes), self.placed.blocks, rows, WIDTH))
        for number, at, seen in self._tabulated(classes, sight, work, market, table(FIRST_CLASS)):
            tabulated.follow(self.lattice.fitted, seen, work, left[at, number])
            left[at, number, seen.payments :] = left[at, number, seen.payments]
        pooled = self._pooled(classes, left)
        return pooled, pooled

    def _pooled(self, classes: list[BorrowerClass], by_class: Floats) -> Floats:
        """Turn [class, block, row, lane] into the whole pool's [row, loan]."""
        figures = (self._by_loan(each.reshape(-1, WIDTH)) for each in by_class)
        return np.asarray(sum(c.weights * x for c, x in zip(classes, figures, strict=True)))

    def _by_loan(self, rows: Table) -> Floats:
        return by_loan(self.placed.packed, rows)[:, self.placed.lanes]

    @cached_property
    def _loans(self) -> Ints:
        """By block and lane, a loan of the cohort that stands there."""
        loans = np.zeros(self.placed.blocks * WIDTH, np.int64)
        loans[self.placed.lanes] = np.arange(len(self.cohort))
        return loans.reshape(-1, WIDTH)

    @cached_property
    def _used(self) -> Ints:
        """By block, how many of its first lanes hold a loan."""
        placed = self.placed
        used, lanes = np.zeros(placed.blocks, np.int64), np.arange(len(placed.packed))[placed.lanes]
        np.maximum.at(used, lanes // WIDTH, lanes % WIDTH + 1)
        return used

    def _classes(self) -> list[BorrowerClass]:
        lattice, cohort = self.lattice, self.cohort
        behaviour, book = lattice.borrowers.behaviour, lattice.borrowers.book
        everyone = np.ones(len(cohort))
        if isinstance(behaviour, SCurve):
            active, (keen, other) = lattice.borrowers.active[cohort.rows], behaviour.classes()
            return [BorrowerClass(active, keen), BorrowerClass(1 - active, other)]
        if book is None:
            return [BorrowerClass(everyone, behaviour)]
        # A search for a spread or a rate tries other values than the book's.
        loans = book.take(cohort.rows).replace(spread=cohort.terms.spread, rate=cohort.terms.rate)
        groups = behaviour.groups(loans, lattice.curve, lattice.model)  # type: ignore[attr-defined]
        return [
            BorrowerClass(weight * everyone, behaviour, boundary) for weight, boundary in groups
        ]

    def _is_monthly_s_curve(self) -> bool:
        """Say whether `lattice.behaviour.s_curve` serves: each period is a month, at a set cost."""
        borrowers, cohort = self.lattice.borrowers, self.cohort
        behaviour = borrowers.behaviour
        if not (isinstance(behaviour, SCurve) and compiled_form(behaviour)) or borrowers.is_narrow:
            return False
        shape, first_age = (
            behaviour.shape,
            cohort.terms.age.min() + cohort.timetable.periods.months[1],
        )
        is_share = shape.turnover * (1 + shape.seasonality) + shape.peak + cohort.highest_mdr <= 1
        is_monthly = (self.pools.length[1:] == 1).all() and first_age > 1 - 1e-9
        return bool(is_share and is_monthly and not self._has_node_penalties)

    def _run_s_curve(self, adjoint: Adjoint | None, results: Table, slopes: Table) -> None:
        lattice, placed, sign = self.lattice, self.placed, float(self.cohort.sign)
        behaviour, long = lattice.borrowers.behaviour, lattice.long
        assert isinstance(behaviour, SCurve)
        shape, rises = behaviour.shape._replace(pace=behaviour.passive), sign * (long[0] - long)
        active = to_blocks(lattice.borrowers.active[placed.packed.rows])
        borrowers = s_curve.Borrowers(
            shape,
            sign,
            float(long[0]),
            season(self.pools.calendar_month, shape),
            *odds_factors(rises, rises, shape),
            active,
        )
        work = s_curve.Work.allocate(lattice.fitted, adjoint.kept if adjoint else table(0))
        loans = placed.terms, placed.arrays, placed.flows
        s_curve.value_blocks(
            loans,
            self.fitted,
            self.pools,
            self.claims,
            borrowers,
            work,
            adjoint,
            results,
            slopes,
        )

    def _run_tables(
        self, classes: list[BorrowerClass], adjoint: Adjoint | None, results: Table, slopes: Table
    ) -> None:
        fitted, blocks = self.fitted, self.placed.blocks
        (sight, work), fixed = self._tables(adjoint is not None), table(FIRST_CLASS)
        kept = adjoint.kept if adjoint else fixed[:0]
        market = self.placed.node_market(has_slopes=adjoint is not None)
        for number, at, seen in self._tabulated(classes, sight, work, market, fixed):
            out = results.reshape(blocks, -1, WIDTH)[number]
            out[:FIRST_CLASS] = fixed
            tabulated.roll_back(fitted, seen, work, kept, out[FIRST_CLASS + at :])
            if adjoint:
                rows = slice(seen.rows[1], seen.rows[seen.payments + 1]), slice(seen.loans)
                self._tabulate(classes[at], seen._replace(rise=_RISE), number, work.staying_slope)
                rises = work.staying_slope[rows]
                rises -= work.staying[rows]
                rises *= 1 / _RISE
                work.now[0] = classes[at].weights[self._loans[number]]
                out = slopes.reshape(blocks, -1, WIDTH)[number]
                tabulated.sweep(fitted, seen, work, market, adjoint, out)

    def _sight(self, pools: Pools, claims: PoolClaims, incentive: Table) -> Sight:
        """Return what borrowers see at these payments."""
        lattice, start = self.lattice, self.fitted.tree.nodes.start
        return Sight(
            len(pools.step) - 1,
            pools,
            claims,
            float(self.cohort.sign),
            np.append(0, np.cumsum(start[pools.step + 1] - start[pools.step])),
            start[pools.step],
            lattice.long,
            lattice.short,
            incentive,
            table(len(pools.step), zeroed=True),
        )

    def _room(self, rows: int, is_swept: bool) -> tuple[Table, tabulated.Tables]:
        """Return a table for so many incentives, and the others to go with it."""
        has_added = self._has_node_penalties or bool(self.cohort.defaults)
        incentive, *work = tables(
            rows, rows, rows * is_swept, rows * has_added, *[self.fitted.tree.nodes.widest] * 5
        )
        work[0][:] = work[1][:] = 1.0  # spare lanes are never written
        return incentive, tabulated.Tables(*work)

    def _tables(self, is_swept: bool) -> tuple[Sight, tabulated.Tables]:
        rows = int(np.diff(self.fitted.tree.nodes.start)[self.pools.step].sum())
        incentive, work = self._room(rows, is_swept)
        return self._sight(self.pools, self.claims, incentive), work

    def _tabulated(
        self,
        classes: list[BorrowerClass],
        sight: Sight,
        work: tabulated.Tables,
        market: NodeMarket | None,
        results: Table,
    ) -> Iterator[tuple[int, int, Sight]]:
        """Fill the tables for each block and class in turn, and yield the two numbers."""
        placed, written_end = self.placed, -1.0
        for number in range(placed.blocks):
            block = self._write_claims(number, placed.arrays, self.claims, results)
            if market is not None:
                steps = self.pools.step[block.payments]
                written_end = write_formula(
                    block, placed.fitted, placed.placement, steps, market, written_end
                )
            seen = sight._replace(payments=block.payments, loans=int(self._used[number]))
            for at in self._by_class(classes, seen, number, work, market):
                yield number, at, seen

    def _write_claims(
        self, number: int, arrays: CohortArrays, claims: PoolClaims, results: Table
    ) -> Block:
        terms, flows = self.placed.terms, self.placed.flows
        block = Block(terms, number, arrays, flows, amortise(terms, number, arrays, flows))
        write_pool_claims(block, self.pools, claims, results)
        if self.cohort.defaults:
            add_default_claims(block, self.pools, claims, results)
        return block

    def _by_class(
        self,
        classes: list[BorrowerClass],
        sight: Sight,
        number: int,
        work: tabulated.Tables,
        market: NodeMarket | None,
    ) -> Iterator[int]:
        """Fill the tables for what one block sees, and yield the number of each class in turn."""
        rows, has_defaults = sight.rows[sight.payments + 1], bool(self.cohort.defaults)
        if market is None:
            work.added[:rows] = 0.0
        tabulated.write_incentives(sight, market, work.added)
        added = work.added[: rows * (self._lets_movers_off or has_defaults)].copy()
        for at, each in enumerate(classes):
            self._tabulate(each, sight, number, work.staying)
            if self._lets_movers_off and each.behaviour:
                self._let_movers_off(each, sight, number, added, work)
            else:
                work.added[: len(added)] = added
            if has_defaults:
                take_defaults(sight, work.staying, work.added)
            yield at

    def _let_movers_off(
        self,
        borrowers: BorrowerClass,
        sight: Sight,
        number: int,
        added: Table,
        work: tabulated.Tables,
    ) -> None:
        """Take the movers' part of the penalty out of the payoff, given what a formula adds."""
        movers = borrowers._replace(behaviour=borrowers.behaviour.movers())  # type: ignore[union-attr]
        self._tabulate(movers, sight, number, staying := table(len(added), zeroed=True))
        rows = slice(sight.rows[1], len(added))
        p = np.repeat(np.arange(1, sight.payments + 1), np.diff(sight.rows)[1 : sight.payments + 1])
        moving = movers_share(work.staying[rows], staying[rows], sight.claims.months[p])
        moving *= 1 - self.placed.terms.movers_pay[number]
        work.added[rows] = added[rows] - moving * (added[rows] + sight.claims.penalty[p])

    def _tabulate(
        self, borrowers: BorrowerClass, sight: Sight, number: int, staying: Table
    ) -> None:
        if borrowers.behaviour is None:
            staying[: sight.rows[sight.payments + 1]] = 1.0
            return
        if borrowers.boundary is not None:
            edges = borrowers.boundary[self._loans[number]].T[: len(sight.boundary)]
            sight.boundary[: len(edges)] = edges
        fill = tabulate_finely if self.lattice.borrowers.is_narrow else tabulate
        fill(borrowers.behaviour, sight, staying)
