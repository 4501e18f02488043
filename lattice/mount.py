"""One cohort on one fitted lattice: prepares the kernels' arrays and calls them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lattice.adjoint import differentiate_blocks
from lattice.claims import Claims, Extras, write_claims, write_extras
from lattice.detail import Nodes, roll_back_nodes, sweep_forward, zero_bond
from lattice.fit import Fitted
from lattice.placement import place
from lattice.rollback import FIRST_NODES, FIRST_STEPS, OUT_ROWS, Memory, value_blocks
from lattice.tangent import Tangent
from loanbook.amortise import PenaltyMarket, amortise, market_formula, prepare
from loanbook.charges import fee_amount
from loanbook.cohorts import NEVER, Cohort
from loanbook.discounting import by_loan, discount, unpack
from loanbook.speeds import Speed
from numerics.lanes import WIDTH, Table, table
from termstructure.arrays import Floats
from termstructure.curve import Curve


class Values(NamedTuple):
    """By loan, per unit of balance."""

    no_option: Floats
    accrued: Floats
    value: Floats
    ceiling: Floats  # the most that the value can be, given that the customer may exercise today
    first: Floats  # [node, loan]: the values at the lattice's first nodes, where the loan has them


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

    @property
    def _is_simple(self) -> bool:
        """Whether the fast rollback can serve."""
        return not (self.cohort.has_wedge or self.cohort.formula)

    def _arguments(self, keep_all: bool, *own: object) -> tuple[Any, ...]:
        """What `value_blocks` and `differentiate_blocks` both take, then their `own`."""
        is_monotone = self.cohort.sign > 0 and self.setting.periods.amounts.min() >= 0
        may_skip = self.placement.is_open & is_monotone
        may_skip[:FIRST_STEPS] = False
        memory = Memory.allocate(self.fitted, keep_all)
        loans = self.terms, self.setting, self.flows
        return *loans, self.fitted, self.placement, may_skip, self.claims, memory, self._plain, *own

    def _read(self, out: Table) -> Values:
        rows = by_loan(self.cohort, out)
        return Values(*unpack(self.cohort, self._plain), rows[0], rows[1], rows[2:])

    def values(self) -> Values:
        """Value every loan."""
        out = table(OUT_ROWS * self.blocks, zeroed=True)
        if self._is_simple:
            value_blocks(*self._arguments(False, out))
            return self._read(out)
        for block, _, nodes in self.detailed(keep_all=False):
            own = out[OUT_ROWS * block :][:OUT_ROWS]
            own[1], own[2:] = NEVER, nodes.customer[:FIRST_NODES] - nodes.wedge[:FIRST_NODES]
            own[0] += own[2] / len(self.fitted.level)
        return self._read(out)

    def slopes(self, tangent: Tangent) -> tuple[Values, Floats]:
        """Value every loan, with a row of derivatives for each direction and for the spread."""
        out, reach = table(OUT_ROWS * self.blocks), table(2 * self.fitted.tree.widest)
        slopes = table((tangent.motion.shape[1] + 1) * self.blocks, zeroed=True)
        differentiate_blocks(*self._arguments(True, out, tangent, reach, slopes))
        return self._read(out), by_loan(self.cohort, slopes) / len(self.fitted.level)

    def forbid_exercise(self) -> None:
        """Take the option away from all later valuations."""
        self.placement.is_open[:] = False

    def detailed(self, keep_all: bool = True) -> Iterator[tuple[int, int, Nodes]]:
        """Yield each block's nodes on each copy, with both their numbers. The memory is reused."""
        extras, nodes = Extras.allocate(self.steps), Nodes.allocate(self.fitted, keep_all)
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

    def _market(self) -> PenaltyMarket:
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
        accrual = self.setting.periods.accrual[1 : last + 1, None]
        fee = fee_amount(self.terms.servicing[-1], accrual, flows.balance[:last])
        net = flows.cash[1 : last + 1] - self.cohort.sign * fee
        net *= flows.spread_discount[1 : last + 1] * np.exp(
            -self.cohort.delay * self.terms.spread[-1]
        )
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
