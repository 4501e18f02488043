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
    Stack,
    write_stacks,
)
from lattice.floating.defaults import add_defaults
from lattice.floating.grid import FEWEST
from lattice.floating.periods import ResetPeriods, reset_terms
from lattice.floating.reset import Floaters, Limits
from lattice.floating.rollback import (
    BANK,
    CUSTOMER,
    NOBODY,
    Layer,
    Scratch,
    roll_back_floaters,
)
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket
from lattice.packing import pack
from lattice.placement import place_thinned
from lattice.time_grid import Layout
from loanbook.amortise import amortise, prepare
from loanbook.cohorts import Cohort
from loanbook.discounting import without_option
from loanbook.losses import Losses
from loanbook.speeds import Speed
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
        loans, market, layers, scratch, _ = self
        roll_back_floaters(loans, market, layers, 1 + has_follower, has_option, scratch, 0)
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
        self.cohort, self.fitted, self.curve, self.speed = cohort, fitted, curve, speed
        self.node_market = node_market
        self.packed, self.lanes = pack(cohort, speed is not None, reset_terms(cohort, curve))
        self._loans = self.packed.terms.blocks(), *prepare(self.packed, curve, speed)
        self.placement = place_thinned(cohort, fitted, curve)
        periods = ResetPeriods(cohort, fitted, self.placement, curve, layout.refinement)
        self.periods, self.resets, self.notes = periods, periods.resets, periods.notes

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
        block, fitted, resets = self.packed.block(first // WIDTH), self.fitted, self.resets
        floaters = self.periods.floaters(block)
        grid = floaters.grid
        coupons, widest, steps = (
            int(grid.size.max()),
            fitted.tree.nodes.widest,
            self.placement.times,
        )
        stacks = (
            Stack.allocate(coupons, len(steps) - 1, len(resets.steps)),
            Stack.allocate(coupons if follows else 1, len(steps) - 1, len(resets.steps)),
        )
        exercise = self._loans[0], self.placement
        last = write_stacks(self._loans, first // WIDTH, exercise, resets, grid, follows, stacks)
        if market := self.node_market(block) if block.formula else None:
            market = market._replace(contract=prepare(block.performing, self.curve, None))
            terms, (arrays, flows) = block.terms.blocks(), prepare(block, self.curve, self.speed)
            amortised = Block(terms, 0, arrays, flows, amortise(terms, 0, arrays, flows))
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
        return _Run(floaters, market, layers, scratch, block)
