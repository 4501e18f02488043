"""One cohort on one fitted lattice: prepares the kernels' arrays and calls them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lattice.claims import Claims, Extras, write_claims, write_extras
from lattice.detail import Nodes, roll_back_nodes, sweep_forward, zero_bond
from lattice.fit import Fitted
from lattice.placement import place
from lattice.rollback import value_blocks
from loanbook.amortise import Market, amortise, discount, market_formula, prepare, unpack
from loanbook.cohorts import NEVER, Cohort
from loanbook.lanes import WIDTH, table
from loanbook.speeds import Speed
from termstructure.arrays import Floats
from termstructure.curve import Curve


class Values(NamedTuple):
    """By loan, per unit of balance."""

    no_option: Floats
    accrued: Floats
    value: Floats
    ceiling: Floats  # the most that the value can be, given that the customer may exercise today


class Mount:
    """A cohort, placed on a lattice's steps, with the kernels' working memory."""

    def __init__(self, cohort: Cohort, fitted: Fitted, curve: Curve, speed: Speed | None) -> None:
        self.cohort, self.fitted = cohort, fitted
        self.terms = cohort.terms.blocks()
        self.setting, self.flows = prepare(cohort, curve, speed)
        self.placement = place(cohort, fitted.times, fitted.bonds, curve)
        self.steps = len(self.placement.times) - 1
        self.claims = Claims.allocate(self.steps)
        self.blocks = len(self.terms.rate)
        self._plain = table(2 * self.blocks)

    def values(self) -> Values:
        """Value every loan, by the fast rollback where that can serve."""
        out = table(2 * self.blocks)
        if self.cohort.has_wedge or self.cohort.formula:
            out[0::2], out[1::2] = 0.0, NEVER
            for block, _, nodes in self.detailed():
                out[2 * block] += (nodes.customer[0] - nodes.wedge[0]) / len(self.fitted.level)
        else:
            is_monotone = self.cohort.sign > 0 and self.setting.periods.amounts.min() >= 0
            value_blocks(
                self.terms,
                self.setting,
                self.flows,
                self.fitted,
                self.placement,
                self.placement.is_open & is_monotone,
                self.claims,
                table(2 * int(np.diff(self.fitted.tree.start).max())),
                self._plain,
                out,
            )
        value, ceiling = (out[row::2].ravel()[: len(self.cohort)] for row in (0, 1))
        return Values(*unpack(self.cohort, self._plain), value, ceiling)

    def detailed(self) -> Iterator[tuple[int, int, Nodes]]:
        """Yield each block's nodes on each copy, with both their numbers. The memory is reused."""
        extras, nodes = Extras.allocate(self.steps), Nodes.allocate(self.fitted)
        market = self._market()
        for block in range(self.blocks):
            loans = self.terms, block, self.setting
            last = amortise(*loans, self.flows)
            discount(*loans, self.flows, last, self._plain)
            steps = write_claims(*loans, self.flows, last, self.placement, self.claims, False)
            write_extras(*loans, self.flows, last, self.placement, extras)
            for copy in range(len(self.fitted.level)):
                roll_back_nodes(
                    *loans,
                    self.fitted,
                    copy,
                    steps,
                    self.placement,
                    self.claims,
                    extras,
                    market,
                    nodes,
                )
                yield block, copy, nodes

    def _market(self) -> Market:
        """The market formula's rate and factor at every node."""
        if self.cohort.formula is None:
            return self.setting.market
        fitted, placement = self.fitted, self.placement
        bond = np.ones(len(fitted.weight))
        zero_bond(fitted, self.steps, np.array([placement.early[-1], placement.late[-1]]), bond)
        times = np.tile(fitted.times, len(fitted.level))
        years_left = np.maximum(self.cohort.times[-1] - times, 0.0)
        widths = np.diff(fitted.tree.start).ravel()
        return market_formula(
            self.cohort, np.log(np.maximum(bond, 1e-300)), np.repeat(years_left, widths)
        )

    def received(self) -> Floats:
        """By step and lane, the payments that the latest block's node values include."""
        last, placement, flows = self.cohort.payments, self.placement, self.flows
        fee = self.terms.servicing[-1] * self.setting.periods.accrual[1 : last + 1, None]
        net = flows.cash[1 : last + 1] - self.cohort.sign * fee * flows.balance[:last]
        net *= flows.decay[1 : last + 1] * np.exp(-self.cohort.delay * self.terms.spread[-1])
        received = np.zeros((self.steps + 1, WIDTH))
        np.add.at(received, placement.arrival[1:], net * (placement.late * placement.lag)[1:, None])
        return received

    def last_payment(self, block: int) -> int:
        """The number of payments of a block's longest loan."""
        return int(self.terms.payments[block].max())

    def exercise_by_step(self) -> Iterator[tuple[int, Floats]]:
        """Yield each block's number and, by step and lane, the probability of rational exercise.

        It is the probability for a customer whom background prepayment has spared so far.
        `self.flows` holds the block's schedules meanwhile.
        """
        copies = len(self.fitted.level)
        for block, copy, nodes in self.detailed():
            steps = int(self.placement.arrival[self.last_payment(block)])
            if copy == 0:
                stopped = np.zeros((steps, WIDTH))
            sweep_forward(self.fitted, copy, steps, nodes, stopped)
            if copy == copies - 1:
                is_running = self.placement.paid[:steps, None] < self.terms.payments[block]
                yield block, stopped * is_running / copies
