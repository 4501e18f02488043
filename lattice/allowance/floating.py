"""An allowance on a rate that resets, which makes the coupon a third state.

Within a period, each table of `lattice.floating` has the rollback of a fixed-rate loan with an
allowance. A reset then takes every share of the loan from the new coupons to the old. What the
allowance repays is a share of the balance that is scheduled at today's forward rates.

Once leaving is free on every date to come, as when a fix has reverted, the allowance adds nothing.
Those periods have the ordinary rollback of a floating rate.
"""

import numpy as np

from lattice.allowance.rollback import Allowances, Span, Tables, bare, roll_back
from lattice.claims import Claims
from lattice.discretized_cohort import Results
from lattice.floating.claims import (
    BANKS_VALUE,
    NOTHING,
    Stack,
    claims_of,
    with_own_coupons,
    write_stacks,
)
from lattice.floating.grid import FEWEST
from lattice.floating.reset import (
    Floaters,
    Limits,
    apply_reset,
    last_period,
    reset_at,
    tables_in,
    write_limits,
)
from lattice.floating.rollback import CUSTOMER, Layer, Scratch, roll_back_floaters
from loanbook.amortise import Flows
from loanbook.cohorts import NEVER
from loanbook.policy import UNUSED
from numerics.lanes import WIDTH, tables
from termstructure.arrays import Floats


class FloatingBlock:
    """One block of floating-rate loans with allowances, with its claims written for every coupon.

    Attributes:
        regions: Those of `Tables` for each coupon, as the last rollback left them.
    """

    def __init__(
        self, results: Results, number: int, loans: Floaters, allowances: Allowances, work: Tables
    ) -> None:
        placed = results.discretized
        self._loans, self._allowances, self._work = loans, allowances, work
        self._market, self._coupons = results.market, int(loans.grid.size.max())
        self.regions = np.empty((self._coupons, *work.regions.shape))
        arrays, flows = with_own_coupons(placed.arrays), Flows(*np.array(placed.flows))
        follows = BANKS_VALUE if placed.packed.block(number).has_wedge.any() else NOTHING
        shape = self._coupons, placed.steps, len(loans.resets.steps)
        self._claims, self._par = ((Stack.allocate(*shape), Stack.allocate(*shape)) for _ in "12")
        block, written = (placed.terms, arrays, flows), (placed.terms, placed.placement)
        for stacks, leaving in ((self._claims, written), (self._par, bare(*written))):
            write_stacks(block, number, leaving, loans.resets, loans.grid, follows, stacks)

    def roll(self, blend: float) -> Floats:
        """Return the value of claims that are this share of the way from the customer's to the
        bank's.
        """
        loans, work, nodes = self._loans, self._work, self._loans.fitted.tree.nodes
        stack, par = _blended(self._claims, blend), _blended(self._par, blend)
        allowances = self._allowances._replace(cost=(1 - blend) * self._allowances.cost)
        rows, levels, limits = len(work.values), len(work.staying), self._limits()
        order, self.regions[:] = work.first_row.copy(), NEVER
        period, end = last_period(loans), loans.steps
        linear = max(int(loans.resets.steps.searchsorted(allowances.linear_from + 1)), 1)
        if has_tail := linear <= period and not len(work.regions):
            period, end = linear - 1, int(loans.resets.steps[linear])
        coupons = int(loans.grid.size[: period + 1].max())
        values, spare = tables(coupons * rows, coupons * rows)
        if has_tail:
            whole = values.reshape(coupons, rows, WIDTH)[:, order[UNUSED * levels] :]
            whole[:, : nodes.widest] = self._without_allowance(stack, linear)[:coupons]
        for at in range(period, -1, -1):
            first, start = int(loans.resets.steps[at]), order
            is_due = loans.placement.on_payment
            span = Span(
                first, end, not (at and is_due[first]), end < loans.steps, bool(is_due[end])
            )
            for g in range(tables_in(loans.grid, at)):
                order = start.copy()
                roll_back(
                    loans.fitted,
                    loans.placement,
                    span,
                    claims_of(stack, g),
                    self._market,
                    allowances._replace(par=claims_of(par, g).exercise_value),
                    work._replace(
                        values=values[g * rows :], first_row=order, regions=self.regions[g]
                    ),
                )
            if at:
                write_limits(reset := reset_at(loans, at, loans.placement.is_smooth), limits)
                for state, count in enumerate(allowances.reached[first]):
                    for level in range(count):
                        share = np.maximum(1 - level * allowances.spacing, 0.0)
                        paid, row = stack.arrived * share, order[state * levels + level]
                        apply_reset(
                            reset,
                            limits,
                            stack._replace(arrived=paid),
                            values[row:],
                            spare[row:],
                            rows,
                        )
                values, spare = spare, values
            end = first
        return np.array(values[order[UNUSED * levels]])

    def _limits(self) -> Limits:
        return Limits.allocate(max(self._coupons, FEWEST))

    def _without_allowance(self, stack: Stack, period: int) -> Floats:
        """Return the whole loan's values before a period's reset: [old coupon, node, lane]."""
        loans, widest = self._loans, self._loans.fitted.tree.nodes.widest
        layer = Layer.allocate(stack, loans.fitted.weight, 0.0, CUSTOMER, widest)
        scratch = Scratch(self._limits(), *tables(widest, widest, widest, 0))
        roll_back_floaters(loans, self._market, (layer, layer), 1, True, scratch, period)
        return layer.values[layer.ends : 2 * layer.ends].reshape(-1, widest, WIDTH)


def _blended(stacks: tuple[Stack, Stack], share: float) -> Stack:
    """Return the customer's stack, moved a share of the way toward the bank's."""
    customers, banks = stacks
    if not share:
        return customers
    with np.errstate(all="ignore"):  # rows beyond the block's last step hold anything
        *claims, arrived = (
            paid + share * (received - paid)
            for paid, received in zip(
                (*customers.claims, customers.arrived), (*banks.claims, banks.arrived), strict=True
            )
        )
    return customers._replace(claims=Claims(*claims), arrived=arrived)
