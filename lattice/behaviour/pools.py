"""Cohorts on a lattice as pools of borrowers: prepares the kernels' arrays and reads results."""

import copy
import datetime as dt
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lattice.behaviour import s_curve, tabulated
from lattice.behaviour.claims import FIRST_CLASS, Holder, PoolClaims, Pools, write_pool_claims
from lattice.behaviour.defaults import add_default_claims, take_defaults
from lattice.behaviour.node_rates import overhang, zero_rate_slopes, zero_rates
from lattice.behaviour.slopes import Adjoint
from lattice.behaviour.speeds import Sight, tabulate, tabulate_finely
from lattice.blocks import write_formula
from lattice.claims import Block
from lattice.defaults import rate_falls
from lattice.discretized_cohort import DiscretizedCohort, SharedLattice
from lattice.forward_induction import ARRIVING
from lattice.market_formula import NodeMarket
from lattice.time_grid import MONTH, Layout
from loanbook.amortise import amortise
from loanbook.behaviour import Behaviour, SCurve
from loanbook.behaviour.covariates import calendar_months, may_prepay, period_months
from loanbook.behaviour.movers import movers_model, movers_share
from loanbook.behaviour.protocol import compiled_form, reads_short_rate
from loanbook.behaviour.s_curve import odds_factors, season
from loanbook.behaviour.settings import SERVICING, BehaviourSettings
from loanbook.book import Book
from loanbook.cohorts import Cohort
from loanbook.discounting import by_loan
from loanbook.exercise import NONE
from loanbook.losses import Losses
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, table, tables, to_blocks
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.models import ShortRateModel
from termstructure.shifts import Shift

_HOLDERS = {
    None: Holder(1.0, 1.0, 0.0),
    "io": Holder(1.0, 0.0, 0.0),
    "po": Holder(0.0, 1.0, 0.0),
    SERVICING: Holder(0.0, 0.0, 1.0),
}

_WIDTHS_APART = 2.17
"""Nodes are at most this many of an S-curve's widths apart."""

_TYPICAL_RATE = 0.05
"""Turns a lognormal volatility into one of the rate, for the spacing of the nodes."""

_FINEST, _FOR_THRESHOLDS = 6, 4
"""Steps a month: the most for a narrow S-curve, and those for a model that may jump."""

_RISE = 1e-7
"""The change in the long rate from which a table's slope is taken."""


class Borrowers(NamedTuple):
    """A book's prepayment model and its settings, as a task needs them."""

    behaviour: Behaviour
    tenor: float
    loan_spread: float
    deposit_spread: float
    strip: str | None
    date: dt.date | None
    active: Floats  # by loan of the book
    servicing_costs: Floats  # likewise, per unit of balance
    book: Book | None  # for a model whose groups follow from the loans
    refinement: int  # the steps a month that the model needs
    is_narrow: bool  # whether it is an S-curve that even those steps cannot resolve

    @staticmethod
    def of(
        settings: BehaviourSettings, book: Book, curve: Curve, model: ShortRateModel
    ) -> tuple["Borrowers", list[str]]:
        """Return the borrowers of settings that have a behaviour, and notes on their burnout."""
        behaviour = settings.behaviour
        assert behaviour is not None
        book.refuse(
            book.is_floating
            & (book.exercise.map(lambda each: each.style != NONE) | bool(settings.strip)),
            "reset_months",
            lambda _: (
                "under a prepayment model, a rate that resets needs the path of rates. Use the "
                "simulator: prepay simulate, or --engine montecarlo."
            ),
        )
        movers_model(behaviour, book)
        active, notes = settings.active_shares(book, curve)
        vol = max(model.vol_curve.vols) * model.vol_scale(_TYPICAL_RATE, model.shift)
        needed = _FOR_THRESHOLDS
        if compiled_form(behaviour) and (width := getattr(behaviour, "width", None)):
            needed = max(math.ceil(3 * MONTH * (vol / (_WIDTHS_APART * width)) ** 2), 1)
        borrowers = Borrowers(
            behaviour,
            settings.tenor,
            settings.loan_spread(model, curve),
            settings.deposit_spread,
            settings.strip,
            curve.date,
            active,
            settings.unit_servicing_costs(book),
            book if hasattr(behaviour, "groups") else None,
            min(needed, _FINEST),
            needed > _FINEST,
        )
        return borrowers, notes


class BehaviouralLattice(SharedLattice):
    """A lattice with a step on each payment, on which borrowers follow a model and nothing else."""

    def __init__(
        self,
        layout: Layout,
        horizon: float,
        curve: Curve,
        model: ShortRateModel,
        borrowers: Borrowers,
    ) -> None:
        super().__init__(
            layout, horizon + overhang(max(borrowers.tenor, MONTH)), curve, model, None
        )
        self.borrowers, self._last_payment = borrowers, horizon
        self._waits: dict[float, Floats] = {}
        self._long_slopes: Floats | None = None

    @cached_property
    def steps(self) -> int:
        """The last step on which a loan pays."""
        return max(int(self.fitted.tree.times.searchsorted(self._last_payment - TIME_TOLERANCE)), 1)

    @cached_property
    def long(self) -> Floats:
        """By node, the rate that borrowers watch."""
        return zero_rates(self.fitted, self.curve, self.steps, self.borrowers.tenor)

    @cached_property
    def short(self) -> Floats:
        """By node, the one-month rate, if the model reads it."""
        if not reads_short_rate(self.borrowers.behaviour):
            return self.long
        return zero_rates(self.fitted, self.curve, self.steps, MONTH)

    def long_slopes(self, curve: Sequence[Shift], vol: Sequence[Shift]) -> Floats:
        """Return the derivatives of `long` in the directions of `tangent`."""
        if self._long_slopes is None:
            self._long_slopes = zero_rate_slopes(
                self.fitted, self.steps, self.borrowers.tenor, self.tangent(curve, vol), curve
            )
        return self._long_slopes

    def wait(self, delay: float) -> Floats:
        """Return by node the discount for a delay over its mean, or nothing without a delay."""
        if delay and delay not in self._waits:
            fitted = self.fitted
            start, times = fitted.tree.nodes.start[: self.steps + 2], fitted.tree.times
            step = np.repeat(np.arange(self.steps), np.diff(start)[1:])
            nodes = slice(1, start[-1])
            waits = fitted.discount[ARRIVING, nodes] ** (2 * delay / np.diff(times))[step]
            means = (
                np.bincount(step, waits * fitted.price[nodes]) / fitted.bonds[1 : self.steps + 1]
            )
            self._waits[delay] = np.append(1.0, waits / means[step])
        return self._waits.get(delay, np.empty(0))

    def value(self, cohort: Cohort) -> Floats:
        """Return rows of value if nobody prepays, value and accrued interest, per unit."""
        return PooledCohort(self, cohort).run().values()

    def with_defaults(self, cohort: Cohort, counts_losses: bool) -> Floats:
        """Return the rows of `value` for loans that may default, and if asked the expected loss."""
        pooled = PooledCohort(self, cohort)
        values = pooled.run().values()
        return np.vstack([values, pooled.expected_loss() if counts_losses else 0 * values[0]])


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


class _Class(NamedTuple):
    weights: Floats  # by loan
    behaviour: Behaviour
    boundary: Floats | None = None  # [loan, payment]


class PooledCohort:
    """A cohort, laid out in blocks on a `BehaviouralLattice`."""

    def __init__(self, lattice: BehaviouralLattice, cohort: Cohort, is_swept: bool = False) -> None:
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
        payment[step] = np.arange(len(step)) * (step > 0)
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
            today=int(np.count_nonzero(step == 0)) - 1,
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
        is_plain = not (self._lets_movers_off or self.pools.today or cohort.defaults)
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

    def survival(self) -> Floats:
        """Return the expected share of borrowers left after each payment: [payment, loan]."""
        classes, rows = self._classes(), len(self.pools.step)
        sight, work = self._tables(is_swept=False)
        market = self.placed.node_market(has_slopes=False)
        left = np.zeros((len(classes), self.placed.blocks, rows, WIDTH))
        for number, at, seen in self._tabulated(classes, sight, work, market, table(FIRST_CLASS)):
            tabulated.follow(self.lattice.fitted, seen, work, left[at, number])
            left[at, number, seen.payments :] = left[at, number, seen.payments]
        shares = [self._by_loan(each.reshape(-1, WIDTH)) for each in left]
        return np.sum([c.weights * x for c, x in zip(classes, shares, strict=True)], axis=0)  # type: ignore[no-any-return]

    def _by_loan(self, rows: Table) -> Floats:
        return by_loan(self.placed.packed, rows)[:, self.placed.lanes]

    @cached_property
    def _loans(self) -> Ints:
        """By block and lane, a loan of the cohort that stands there."""
        loans = np.zeros(self.placed.blocks * WIDTH, np.int64)
        loans[self.placed.lanes] = np.arange(len(self.cohort))
        return loans.reshape(-1, WIDTH)

    def _classes(self) -> list[_Class]:
        lattice, cohort = self.lattice, self.cohort
        behaviour, book = lattice.borrowers.behaviour, lattice.borrowers.book
        everyone = np.ones(len(cohort))
        if isinstance(behaviour, SCurve):
            active, (keen, other) = lattice.borrowers.active[cohort.rows], behaviour.classes()
            return [_Class(active, keen), _Class(1 - active, other)]
        if book is None:
            return [_Class(everyone, behaviour)]
        # A search for a spread or a rate tries other values than the book's.
        loans = book.take(cohort.rows).replace(spread=cohort.terms.spread, rate=cohort.terms.rate)
        groups = behaviour.groups(loans, lattice.curve, lattice.model)  # type: ignore[attr-defined]
        return [_Class(weight * everyone, behaviour, boundary) for weight, boundary in groups]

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
        self, classes: list[_Class], adjoint: Adjoint | None, results: Table, slopes: Table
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
                rises = work.staying_slope[: seen.rows[seen.payments + 1]]
                self._tabulate(classes[at], seen._replace(rise=_RISE), number, rises)
                used = rises[:, : seen.loans]
                used[:] = (used - work.staying[: len(rises), : seen.loans]) * (1 / _RISE)
                work.now[0] = classes[at].weights[self._loans[number]]
                rows = slopes.reshape(blocks, -1, WIDTH)[number]
                tabulated.sweep(fitted, seen, work, market, adjoint, rows)

    def _tables(self, is_swept: bool) -> tuple[Sight, tabulated.Tables]:
        lattice, step = self.lattice, self.pools.step
        nodes = lattice.fitted.tree.nodes
        rows = np.append(0, np.cumsum(np.diff(nodes.start)[step]))
        count = int(rows[-1])
        has_added = self._has_node_penalties or bool(self.cohort.defaults)
        incentive, *work = tables(
            count, count, count * is_swept, count * has_added, *[nodes.widest] * 5
        )
        work[0][:] = work[1][:] = 1.0  # spare lanes are never written
        sight = Sight(
            0,
            self.pools,
            self.claims,
            float(self.cohort.sign),
            rows,
            nodes.start[step],
            lattice.long,
            lattice.short,
            incentive,
            table(len(step), zeroed=True),
        )
        return sight, tabulated.Tables(*work)

    def _tabulated(
        self,
        classes: list[_Class],
        sight: Sight,
        work: tabulated.Tables,
        market: NodeMarket | None,
        results: Table,
    ) -> Iterator[tuple[int, int, Sight]]:
        """Fill the tables for each block and class in turn, and yield the two numbers."""
        placed, written_end = self.placed, -1.0
        terms, arrays, flows = placed.terms, placed.arrays, placed.flows
        used, lanes = np.zeros(placed.blocks, np.int64), np.arange(len(placed.packed))[placed.lanes]
        np.maximum.at(used, lanes // WIDTH, lanes % WIDTH + 1)
        for number in range(placed.blocks):
            block = Block(terms, number, arrays, flows, amortise(terms, number, arrays, flows))
            write_pool_claims(block, self.pools, self.claims, results)
            if has_defaults := bool(self.cohort.defaults):
                add_default_claims(block, self.pools, self.claims, results)
            if market is not None:
                steps = self.pools.step[block.payments]
                written_end = write_formula(
                    block, placed.fitted, placed.placement, steps, market, written_end
                )
            else:
                work.added[:] = 0.0
            seen = sight._replace(payments=block.payments, loans=int(used[number]))
            tabulated.write_incentives(seen, market, work.added)
            is_changed = self._lets_movers_off or has_defaults
            added = work.added[: seen.rows[seen.payments + 1] * is_changed].copy()
            for at, each in enumerate(classes):
                self._tabulate(each, seen, number, work.staying)
                if self._lets_movers_off:
                    self._let_movers_off(each, seen, number, added, work)
                elif has_defaults:
                    work.added[: len(added)] = added
                if has_defaults:
                    take_defaults(seen, work.staying, work.added)
                yield number, at, seen

    def _let_movers_off(
        self, borrowers: _Class, sight: Sight, number: int, added: Table, work: tabulated.Tables
    ) -> None:
        """Take the movers' part of the penalty out of the payoff, given what a formula adds."""
        movers = borrowers._replace(behaviour=borrowers.behaviour.movers())  # type: ignore[attr-defined]
        self._tabulate(movers, sight, number, staying := table(len(added), zeroed=True))
        rows = slice(sight.rows[1], len(added))
        p = np.repeat(np.arange(1, sight.payments + 1), np.diff(sight.rows)[1 : sight.payments + 1])
        moving = movers_share(work.staying[rows], staying[rows], self.claims.months[p])
        moving *= 1 - self.placed.terms.movers_pay[number]
        work.added[rows] = added[rows] - moving * (added[rows] + self.claims.penalty[p])

    def _tabulate(self, borrowers: _Class, sight: Sight, number: int, staying: Table) -> None:
        if borrowers.boundary is not None:
            edges = borrowers.boundary[self._loans[number]].T[: len(sight.boundary)]
            sight.boundary[: len(edges)] = edges
        fill = tabulate_finely if self.lattice.borrowers.is_narrow else tabulate
        fill(borrowers.behaviour, sight, staying)
