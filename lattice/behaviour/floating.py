"""Borrowers who follow a model, on loans whose rates are reset.

As in `lattice.floating`, each period between two resets has a table of nodes for each of a few
coupons. A period's payments are listed once for each table, so that the kernels for a fixed rate
fill in all their speeds in one call.

A reset's payment is made at the old coupon, and those who then prepay have seen the new one. So
that payment's flow ends one period, and its payoff begins the next.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice.behaviour import tabulated
from lattice.behaviour.borrowers import WatchedLattice
from lattice.behaviour.claims import ACCRUED, FIRST_CLASS, PoolClaims
from lattice.behaviour.pools import BorrowerClass, PooledCohort, PoolResults
from lattice.behaviour.slopes import Adjoint
from lattice.behaviour.speeds import Sight
from lattice.blocks import write_formula
from lattice.claims import Block
from lattice.floating.claims import Stack, set_coupons, with_own_coupons
from lattice.floating.grid import FEWEST
from lattice.floating.periods import ResetPeriods, carry_over
from lattice.floating.reset import (
    Floaters,
    Limits,
    apply_reset,
    last_period,
    reset_at,
    tables_in,
    write_limits,
)
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket
from lattice.transition import transition_matrix
from loanbook.behaviour.covariates import balance_years
from loanbook.cohorts import Cohort
from loanbook.projection import project
from numerics.lanes import WIDTH, Table, load, store, table, tables
from numerics.simd import kernel
from termstructure.arrays import Floats

_CLOSER = 2
"""Speeds turn on the coupon, so the coupons are this many times closer than for rational loans."""


class _Block(NamedTuple):
    """One block, with its claims written for every coupon."""

    number: int
    loans: Floaters
    claims: Floats  # [field of `PoolClaims`, table, payment, lane]
    balances: Floats  # [table, payment, lane]
    stack: Stack  # with the balances at the resets, and nothing else
    edges: list[int]  # by period, the first payment whose prepayments it sees; one more ends them
    interest: Floats  # by lane: the holder's part of the present period's
    market: NodeMarket | None
    incentive: Table
    work: tabulated.Tables


class FloatingPools(PooledCohort):
    """A floating-rate cohort, laid out in blocks on a `WatchedLattice`."""

    def __init__(self, lattice: WatchedLattice, cohort: Cohort, is_swept: bool = False) -> None:
        super().__init__(lattice, cohort, is_swept)
        placement = self.placed.placement._replace(moved=False)  # `may_prepay` says when instead
        self._periods = ResetPeriods(
            cohort, lattice.fitted, placement, lattice.curve, _CLOSER, cohort.timetable.has_option
        )
        lattice.notes |= self._periods.notes
        if self.pools.servicing_cost.any() and cohort.terms.annuity.any():
            lattice.notes.add(
                "After a reset, the cost of servicing is set against the balance that follows "
                "from a like rate all along. The simulator follows each path's own."
            )

    @property
    def has_adjoint(self) -> bool:
        """Whether a sweep knows every way in which the market reaches the borrowers."""
        return False

    def run(self, adjoint: Adjoint | None = None) -> PoolResults:
        """Value each class, and the loans if nobody prepays."""
        classes = self._classes()
        everyone = [BorrowerClass(np.ones(len(self.cohort)), None), *classes]
        rows = [[block.interest, *self._roll_back(block, everyone)] for block in self._blocks()]
        interest, no_option, *values = self._by_loan(np.vstack(rows))
        weights = np.array([each.weights for each in classes])
        accrued = interest * self.cohort.timetable.accrued
        return PoolResults(
            no_option, accrued, weights, np.array(values), np.empty((0, len(accrued)))
        )

    def survival(self) -> tuple[Floats, Floats]:
        """Return what `PooledCohort.survival` does."""
        classes = self._classes()
        left = np.stack([self._follow(block, classes) for block in self._blocks()], axis=1)
        borrowers, balance = (self._pooled(classes, each) for each in np.split(left, 2))
        scheduled = project(self.cohort.performing, self.lattice.curve).balance
        return borrowers, np.divide(balance, scheduled, out=borrowers.copy(), where=scheduled > 0)

    def _blocks(self) -> Iterator[_Block]:
        placed, resets, fixed = self.placed, self._periods.resets, table(FIRST_CLASS)
        market = placed.node_market(has_slopes=False)
        for number in range(placed.blocks):
            loans = self._periods.floaters(placed.packed.block(number))
            block = self._write_claims(number, placed.arrays, self.claims, fixed)
            if market is not None:
                write_formula(block, placed.fitted, placed.placement, loans.steps, market, -1.0)
            claims, balances = self._by_coupon(block, loans)
            periods = last_period(loans) + 1
            stack = Stack.allocate(len(balances), 0, periods)
            stack.arrived[:] = 0.0
            stack.scale[:] = balances[:, resets.payments[:periods]].reshape(-1, WIDTH)
            edges = [1, *resets.payments[1:periods].tolist(), block.payments + 1]
            listed = max(tables_in(loans.grid, at) * n for at, n in enumerate(np.diff(edges)))
            room = self._room(1 + listed * self.fitted.tree.nodes.widest, is_swept=False)
            interest = fixed[ACCRUED].copy()
            yield _Block(number, loans, claims, balances, stack, edges, interest, market, *room)

    def _by_coupon(self, block: Block, loans: Floaters) -> tuple[Floats, Floats]:
        """Return the `claims` and `balances` of a block whose claims on the forwards are written.

        A table's later coupons say nothing of what borrowers expect. So, as in the simulator, they
        spread a cost of prepaying over the life that is left at the forward rates.
        """
        rows, coupons = block.payments + 1, int(loans.grid.size.max())
        claims = np.zeros((len(PoolClaims._fields), coupons, rows, WIDTH))
        balances, months = np.empty(claims.shape[1:]), self.pools.length[:rows, None]
        arrays, flows = with_own_coupons(block.arrays), block.flows

        def years_left() -> Floats:
            balance = flows.balance[:rows]
            lives = balance_years(balance, months) / np.maximum(balance, 1e-100)
            return np.where(balance > 0, lives, 1.0)

        expected, sign = years_left(), float(self.cohort.sign)
        for g in range(coupons):
            set_coupons(arrays, block.number, loans.resets, loans.grid, g)
            written = PoolClaims(*claims[:, g])
            self._write_claims(block.number, arrays, written, table(FIRST_CLASS))
            balances[g] = np.where(flows.balance[:rows] > 1e-100, flows.balance[:rows], 1.0)
            saving, ratio = (
                sign * (written.rate - self.pools.market_spread),
                years_left() / expected,
            )
            written.gain[:] = saving + (written.gain - saving) * ratio
            written.deterring[:] *= ratio
        is_fixed = np.arange(rows)[:, None] < loans.terms.first
        np.copyto(claims, np.array(self.claims)[:, None, :rows], where=is_fixed)
        return claims, balances

    def _period_sight(self, block: _Block, period: int) -> Sight:
        """Return what borrowers see at a period's payments, for one table after another."""
        count, pools = tables_in(block.loans.grid, period), self.pools
        payments = np.arange(*block.edges[period : period + 2])
        p = np.append(0, np.tile(payments, count))
        g = np.append(0, np.repeat(np.arange(count), len(payments)))
        claims = PoolClaims(*np.ascontiguousarray(block.claims[:, g, p]))
        if period:
            claims.flow[1 :: len(payments)] = 0.0
        listed = pools._replace(
            step=pools.step[p], length=pools.length[p], calendar_month=pools.calendar_month[p]
        )
        sight = self._sight(listed, claims, block.incentive)
        return sight._replace(loans=int(self._used[block.number]))

    def _roll_back(self, block: _Block, classes: list[BorrowerClass]) -> list[Floats]:
        """Return each class's value by lane."""
        loans, nodes, work = block.loans, self.fitted.tree.nodes, block.work
        coupons, end = block.claims.shape[1], int(self.pools.step[block.edges[-1] - 1]) + 1
        spare, *values = tables(*[coupons * nodes.widest] * (len(classes) + 1))
        for each in (spare, *values):
            each[:] = 0.0
        limits = Limits.allocate(max(coupons, FEWEST))
        for period in range(last_period(loans), -1, -1):
            sight, first = self._period_sight(block, period), int(loans.resets.steps[period])
            span = _Span(first, end, block.edges[period], tables_in(loans.grid, period))
            for at in self._by_class(classes, sight, block.number, work, block.market):
                _roll_back_period(self.fitted, sight, work, span, values[at])
            if period:
                write_limits(reset := reset_at(loans, period, True), limits)
                width, flows = len(reset.fixings), PoolClaims(*block.claims).flow
                wait = self.pools.wait[nodes.start[first] :][:width, None]
                paid = flows[:, span.payment, None] * (wait if len(wait) else 1.0)
                for at, new in enumerate(values):
                    apply_reset(reset, limits, block.stack, new, spare, nodes.widest)
                    before = tables_in(loans.grid, period - 1)
                    spare.reshape(coupons, -1, WIDTH)[:before, :width] += paid[:before]
                    values[at], spare = spare, new
            end = first
        return [each[0].copy() for each in values]

    def _follow(self, block: _Block, classes: list[BorrowerClass]) -> Floats:
        """Return by class the borrowers left, and then their balance: [class, payment, lane]."""
        nodes, steps, k = self.fitted.tree.nodes, self.pools.step, 0
        lanes, count = np.arange(self._used[block.number]), len(classes)
        left = np.ones((2 * count, len(steps), WIDTH))
        shares = np.ones((1, len(lanes), 2 * count, 1))  # [table, loan, class, node]
        for period in range(last_period(block.loans) + 1):
            sight, row = self._period_sight(block, period), 0
            filled = self._by_class(classes, sight, block.number, block.work, block.market)
            staying = np.array([block.work.staying[1 : sight.rows[-1], lanes] for _ in filled] * 2)
            coupons = tables_in(block.loans.grid, period)
            staying = staying.reshape(2 * count, coupons, -1, len(lanes)).transpose(1, 3, 0, 2)
            for p in range(*block.edges[period : period + 2]):
                while k < steps[p]:
                    shares, k = shares @ transition_matrix(nodes, nodes.branch, k), k + 1
                before, after = block.balances[: len(shares), p - 1 : p + 1, lanes].swapaxes(0, 1)
                shares[:, :, count:] *= (after / before)[..., None, None]
                if period and p == block.edges[period]:
                    shares = carry_over(block.loans, period, lanes, shares)
                shares *= staying[..., row : (row := row + shares.shape[-1])]
                left[:, p:, : len(lanes)] = shares.sum(axis=(0, 3)).T[:, None]
        return left


class _Span(NamedTuple):
    """One period."""

    first: int  # its first step
    end: int  # and that of the next
    payment: int  # the first that its `Sight` lists
    tables: int


@kernel
def _roll_back_period(
    fitted: FittedTree, sight: Sight, work: tabulated.Tables, span: _Span, values: Table
) -> None:
    """Turn each table of a class's values at the period's end into those at its first step."""
    start, payments = fitted.tree.nodes.start, sight.payments // span.tables
    for g in range(span.tables):
        later = own = values[g * fitted.tree.nodes.widest :]
        for k in range(span.end - 1, span.first - 1, -1):
            p, now = sight.pools.payment[k], work.now if k % 2 else work.later
            listed = 1 + g * payments + min(p - span.payment, payments - 1) if p else 0
            tabulated.step_back_class(fitted, sight, work, k, listed, (later, now), values[:0])
            later = now
        for j in range(start[span.first + 1] - start[span.first]):
            store(own, j, load(later, j))
    if not span.first:
        store(values, 0, tabulated.with_earlier(sight, work, load(values, 0)))
