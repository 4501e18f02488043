"""A floating-rate cohort on a fitted lattice: calls the kernels and reads their results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice.blocks import snap_worthless, write_formula
from lattice.claims import Block
from lattice.defaults import Exposures
from lattice.floating.claims import (
    BANKS_VALUE,
    LIFE,
    NOTHING,
    PROBABILITY,
    ResetSteps,
    Stack,
    write_stacks,
)
from lattice.floating.defaults import add_defaults
from lattice.floating.grid import FEWEST, CouponGrid, coupon_grid, index_range
from lattice.floating.index import index_at_nodes
from lattice.floating.layout import place_floating
from lattice.floating.reset import Limits
from lattice.floating.rollback import (
    BANK,
    CUSTOMER,
    NOBODY,
    Floaters,
    Layer,
    Scratch,
    roll_back_floaters,
)
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket
from lattice.packing import pack
from lattice.placement import MOVED_NOTE
from lattice.time_grid import Layout
from loanbook.amortise import prepare
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from loanbook.losses import Losses
from loanbook.resets import UNCHANGED, ResetTerms
from loanbook.speeds import Speed
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import WIDTH, Table, table, tables, to_blocks
from termstructure.arrays import Floats, Ints, Numbers
from termstructure.curve import Curve
from termstructure.errors import InputError


class _Run(NamedTuple):
    """One block, with its claims written."""

    loans: Floaters
    market: NodeMarket | None
    layers: tuple[Layer, Layer]
    scratch: Scratch
    block: Cohort

    def figure(self, has_follower: bool, has_option: bool) -> Floats:
        """Return by lane the follower's figure today, or else the customer's value."""
        count = 1 + has_follower
        roll_back_floaters(self.loans, self.market, self.layers, count, has_option, self.scratch)
        return np.array(self.layers[has_follower].values[0])


class FloatingCohort:
    """Floating-rate loans, laid out in blocks and placed on a lattice's steps.

    Args:
        node_market: Returns the room for the market formula of some of the loans.

    Attributes:
        notes: What had to be assumed.
    """

    def __init__(
        self,
        cohort: Cohort,
        layout: Layout,
        fitted: FittedTree,
        curve: Curve,
        speed: Speed | None,
        node_market: Callable[[Cohort], NodeMarket | None],
    ) -> None:
        assert cohort.changes is not None
        assert cohort.changes.index is not None
        self.cohort, self.fitted, self.curve, self.speed = cohort, fitted, curve, speed
        self.refinement, self.node_market = layout.refinement, node_market
        self.notes: set[str] = set()
        own = cohort.changes.terms_on(curve, cohort.terms.rate)
        self.packed, self.lanes = pack(cohort, speed is not None, own)
        self.placement = place_floating(cohort, fitted, curve, bool(layout.steps_per_year))
        resets, times = cohort.changes.resets, cohort.timetable.periods.times
        self.passed = int(np.count_nonzero(times[resets] <= TIME_TOLERANCE))
        payments = resets[self.passed :]
        payments = payments[payments < cohort.payments]
        steps = self.placement.arrival[payments]
        self._review(payments, steps)
        self.resets = ResetSteps(np.append(0, payments), np.append(0, steps))
        self.index, self.range = np.empty(0), np.empty((3, 0))
        if len(steps):
            self.index = index_at_nodes(fitted, curve, cohort.changes.index, times[payments], steps)
            self.range = np.array(index_range(fitted, self.index, steps))

    def _review(self, payments: Ints, steps: Ints) -> None:
        """Refuse steps that are too long, and note what is assumed."""
        if (self.placement.arrival[payments + 1] == steps).any():
            raise InputError(
                "a step is too long for the loans' resets. Give at least as many as they have "
                "payments a year, or leave it out for the default accuracy.",
                field="steps_per_year",
            )
        if not self.placement.on_payment[steps].all():
            self.notes.add("Resets between the lattice's steps see the rates of the next step.")
        assert self.cohort.changes is not None
        terms, resets = self.cohort.terms, self.cohort.changes.terms
        if ((terms.penalty_per_money + terms.penalty_original) * terms.annuity).any():
            self.notes.add(
                "After a reset, a penalty's fee or free share is set against the balance that "
                "follows from a like rate all along, and not from each path's own rates."
            )
        assert resets is not None
        limits = -resets.floor, resets.cap, resets.first_cap, resets.periodic_cap
        if not self.fitted.tree.scale.any() and np.min(limits) < UNCHANGED:
            self.notes.add(
                "With no volatility, floors and caps on rates have their value on the forward "
                "rates alone. Give a model's vol for their time value."
            )
        if self.placement.moved:
            self.notes.add(MOVED_NOTE)

    def values(self) -> Floats:
        """Return rows of value without the option, value and accrued interest, per unit."""
        cohort, has_option = self.cohort, self.cohort.timetable.has_option
        by_block = []
        for first in range(0, len(self.packed), WIDTH):
            is_wedged = to_blocks(self.packed.has_wedge[first : first + WIDTH])[0] > 0
            has_wedge = bool(is_wedged.any())
            run = self._run(first, BANKS_VALUE if has_wedge else NOTHING)
            value = np.where(is_wedged, run.figure(has_wedge, has_option), run.layers[0].values[0])
            alone = run._replace(layers=(run.layers[has_wedge], run.layers[1]))
            by_block.append([alone.figure(False, False) if has_option else value, value])
        no_option, value = np.hstack(by_block)[:, self.lanes]
        accrued = without_option(cohort, self.curve, self.speed)[1]
        return np.array([no_option, snap_worthless(cohort, no_option, value, 1e-11), accrued])

    def with_defaults(self, falls: Floats, counts_losses: bool) -> Floats:
        """Return the rows of `SharedLattice.with_defaults`, given the nodes' `rate_falls`."""
        by_block, has_option = [], self.cohort.timetable.has_option
        if (shared := self.cohort.defaults) and shared.advances and shared.recovery_months:
            self.notes.add(
                "On the lattice, what is advanced on a floating rate keeps about the coupon of "
                "the time of default. The simulator follows each later reset."
            )
        for first in range(0, len(self.packed), WIDTH):
            run = self._run(first, BANKS_VALUE)
            customer, bank = run.layers
            recovering = table(len(bank.stack.claims.flow), zeroed=True)
            self._add_defaults(run, (1.0, 1.0, 0.0), recovering)
            run = run._replace(layers=(customer, bank._replace(falls=falls, recovering=recovering)))
            value = run.figure(True, has_option)
            alone = (
                run._replace(layers=run.layers[::-1]).figure(False, False) if has_option else value
            )
            lost = self._losses(first).figure(True, has_option) if counts_losses else 0 * value
            by_block.append([alone, value, lost])
        no_option, value, lost = np.hstack(by_block)[:, self.lanes]
        accrued = without_option(self.cohort, self.curve, self.speed)[1]
        return np.array([no_option, value, accrued, lost])

    def _losses(self, first: int) -> _Run:
        """Return a block whose follower is the principal that is lost."""
        run = self._run(first, LIFE)
        run.layers[1].stack.claims.flow[:] = 0.0
        self._add_defaults(run, (0.0, -1.0, 0.0), table(0))
        return run

    def _add_defaults(
        self, run: _Run, weights: tuple[float, float, float], recovering: Table
    ) -> None:
        """Add to the follower's claims. Those of principal alone are not discounted."""
        block, times, bonds = run.block, self.placement.times, self.fitted.bonds.copy()
        arrays, flows = prepare(block, self.curve, self.speed)
        if not weights[0]:
            block, bonds = block.take(slice(None), spread=np.zeros(WIDTH)), np.ones(len(times))
            arrays = arrays._replace(discount=np.ones(len(arrays.discount)))
        add_defaults(
            (block.terms.blocks(), arrays, flows),
            self.resets,
            run.loans.grid,
            Exposures.of(block, times),
            (times, bonds),
            weights,
            (Losses.allocate(flows), Losses.allocate(flows)),
            run.layers[1].stack,
            recovering,
        )

    def life(self) -> Floats:
        """Return rows of the life without the option and with it, and the chance of exercise."""
        if self.cohort.timetable.periods.amounts.min() < 0:
            raise InputError(
                "the life of a floating-rate loan with drawdowns needs the simulator. "
                "Use simulate, whose result has the average_life.",
                field="schedule",
            )
        by_block, has_option = [], self.cohort.timetable.has_option
        for first in range(0, len(self.packed), WIDTH):
            run = self._run(first, LIFE)
            repaid: list[Numbers] = [1.0, 1.0]
            if self.cohort.defaults:
                self._add_defaults(run, (0.0, 0.0, 1.0), table(0))
                losses = self._losses(first)
                repaid = [
                    np.maximum(1 - losses.figure(True, x), 1e-12) for x in (False, has_option)
                ]
            lives = [run.figure(True, False) / repaid[0], run.figure(True, has_option) / repaid[1]]
            by_block.append([*lives, self._run(first, PROBABILITY).figure(True, has_option)])
        life, expected, probability = np.hstack(by_block)[:, self.lanes]
        delay = self.cohort.delay
        return np.array(
            [life + delay, expected.clip(0.0, life) + delay, probability.clip(0.0, 1.0)]
        )

    def count_leaving(self, steps: Ints, coupons: Floats | None) -> Floats:
        """Return at how many nodes each customer leaves at the steps of today and each payment.

        The result is [payment, coupon, loan], for these coupons in the period that has ended, or
        else for each loan's rate today.
        """
        by_block, own = [], to_blocks(self.packed.terms.rate)
        period = np.maximum(self.resets.payments.searchsorted(np.arange(len(steps))) - 1, 0)
        for first in range(0, len(self.packed), WIDTH):
            run = self._run(first, NOTHING, counts_nodes=True)
            run.figure(False, True)
            grid, rows = run.loans.grid, run.layers[0].stack.by_step
            lowest, spacing, size = (column[period, None] for column in grid[:3])
            rates = own[first // WIDTH] if coupons is None else coupons[:, None]
            place = np.clip((rates - lowest) / spacing, 0, size - 1)
            below, above = (
                run.scratch.leaving[
                    g.astype(np.int64) * rows + steps[:, None, None], np.arange(WIDTH)
                ]
                for g in (np.floor(place), np.ceil(place))
            )
            by_block.append(below + place % 1 * (above - below))
        return np.concatenate(by_block, axis=-1)[..., self.lanes]

    def _run(self, first: int, follows: int, counts_nodes: bool = False) -> _Run:
        """Choose the coupons of the block that starts at a lane, and write its claims."""
        lanes = np.minimum(np.arange(first, first + WIDTH), len(self.packed) - 1)
        block, fitted, resets = self.packed.take(lanes), self.fitted, self.resets
        assert block.changes is not None
        terms = block.changes.terms_on(self.curve, block.terms.rate)
        grid = self._grid(block, terms)
        coupons, widest, steps = (
            int(grid.size.max()),
            fitted.tree.nodes.widest,
            self.placement.times,
        )
        stacks = (
            Stack.allocate(coupons, len(steps) - 1, len(resets.steps)),
            Stack.allocate(coupons if follows else 1, len(steps) - 1, len(resets.steps)),
        )
        loans = block.terms.blocks(), *prepare(block, self.curve, self.speed)
        last = write_stacks(loans, 0, self.placement, resets, grid, follows, stacks)
        if market := self.node_market(block) if block.formula else None:
            market = market._replace(contract=prepare(block.performing, self.curve, None))
            amortised = Block(loans[0], 0, loans[1], loans[2], block.payments)
            write_formula(amortised, fitted, self.placement, last, market, -1.0)
        party = BANK if follows == BANKS_VALUE else NOBODY
        weight = fitted.tree.nodes.branch if follows > BANKS_VALUE else fitted.weight
        layers = (
            Layer.allocate(stacks[0], fitted.weight, 0.0, CUSTOMER, widest),
            Layer.allocate(stacks[1], weight, block.delay * (party == BANK), party, widest),
        )
        leaving = table(coupons * len(steps) * counts_nodes, zeroed=True)
        carrying_on, gains, net = tables(widest, widest, widest)
        scratch = Scratch(Limits.allocate(max(coupons, FEWEST)), carrying_on, gains, net, leaving)
        in_lanes = ResetTerms(*map(to_blocks, terms))
        floaters = Floaters(fitted, self.placement, resets, self.index, in_lanes, grid, last)
        return _Run(floaters, market, layers, scratch, block)

    def _grid(self, block: Cohort, terms: ResetTerms) -> CouponGrid:
        changes, resets, rate = block.changes, self.resets, block.terms.rate
        assert changes is not None
        assert changes.index is not None
        (low, high, vol), payments = self.range, resets.payments[1:]
        today = np.full(self.passed, changes.index.today(self.curve) if self.passed else 0.0)
        # Each period's rate is that of its last payment, since steps come before the first reset.
        ends = np.append(payments, payments[-1:] + 1) if len(payments) else np.ones(1, np.int64)
        lowest, highest = (
            changes.coupons(terms, rate, np.append(today, index)[:, None])[ends]
            for index in (low, high)
        )
        lowest, highest = (np.where(each < UNCHANGED, each, rate) for each in (lowest, highest))
        bounds = lowest, highest
        is_open = self.placement.is_open.copy()
        is_open[resets.steps] &= ~self.placement.on_payment[resets.steps]
        has_option = np.add.reduceat(is_open, resets.steps)[1:, None] > 0
        is_bent = (has_option | (terms.periodic_cap < UNCHANGED)) & (
            payments[:, None] < block.terms.payments
        )
        times = block.timetable.periods.times[payments]
        return coupon_grid(
            terms, bounds, vol, payments, times, changes.months / 12, is_bent, self.refinement
        )
