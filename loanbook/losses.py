"""The kernel that values what the bank gets from a default, beside what the customer owed.

To the customer a default ends the loan like a repayment without a penalty, and `amortise` counts it
so. A borrower's choice therefore does not weigh the bank's losses. The bank's value is the
customer's plus the differences that are worked out here, by the rules of `loanbook.foreclosures`.
"""

from typing import NamedTuple

from loanbook.amortise import CohortArrays, Flows
from loanbook.charges import fee_amount
from loanbook.cohorts import Terms
from loanbook.defaults import liquidation
from numerics.lanes import Table, exp, load, splat, store, tables
from numerics.simd import kernel


class Losses(NamedTuple):
    """Row p is for a default of all customers at payment p."""

    worth: Table  # today's value of what the bank gets, less that of what was owed
    timed: Table  # the same with each amount times its years from today
    loss: Table  # of principal, not discounted
    later: Table  # scratch: the value of the scheduled payments from p on
    later_timed: Table

    @staticmethod
    def allocate(flows: Flows) -> "Losses":
        """Make room for as many payments as the flows have."""
        return Losses(*tables(*[len(flows.balance)] * len(Losses._fields)))


@kernel
def write_losses(
    terms: Terms,
    block: int,
    arrays: CohortArrays,
    flows: Flows,
    last: int,
    parts: tuple[float, float],
    losses: Losses,
) -> None:
    """Fill in the losses of a block that has been amortised.

    `parts` is 1 or 0 for whether the holder gets the net interest, and the principal.
    """
    defaults, periods = arrays.defaults, arrays.periods
    servicing, severity = load(terms.servicing, block), load(terms.severity, block)
    lag = exp(-arrays.delay * load(terms.spread, block))
    later = later_timed = splat(0.0)
    for p in range(last, 0, -1):
        e = min(defaults.liquidations[p], last)
        owed, left = load(flows.scheduled, p - 1), load(flows.scheduled, e - 1)
        interest = load(flows.scheduled_interest, p) - fee_amount(
            servicing, periods.accrual[p], owed
        )
        now, time = load(flows.spread_discount, p) * lag * arrays.discount[p], periods.times[p]
        then, end = load(flows.spread_discount, e) * lag * arrays.discount[e], periods.times[e]
        debt = (parts[0] * interest + parts[1] * owed) * now
        loss, recovery = liquidation(severity, owed, left if defaults.advances else owed)
        worth = parts[1] * recovery * then
        timed = worth * end
        if defaults.advances:
            payment = debt - parts[1] * load(flows.scheduled, p) * now
            later, later_timed = later + payment, later_timed + payment * time
            store(losses.later, p, later)
            store(losses.later_timed, p, later_timed)
            fee = fee_amount(servicing, periods.accrual[e], left)
            final = parts[0] * (load(flows.scheduled_interest, e) - fee) * then
            worth += final + (later - load(losses.later, e))
            timed += final * end + (later_timed - load(losses.later_timed, e))
        store(losses.worth, p, worth - debt)
        store(losses.timed, p, timed - debt * time)
        store(losses.loss, p, loss)
