"""Make-whole at every node: a second rollback, of the scheduled payments alone.

The loans are the lanes, as in the first. The margin is folded into the payments, and the formula's
share at a node is then `value · scale − compared`, with one scale and one level for each step.
"""

from lattice.claims import Block
from lattice.forward_induction import FittedTree
from lattice.market_formula import NodeMarket, Side
from lattice.placement import Placement
from lattice.transition import step_back
from loanbook.amortise import amortise, servicing_fee
from loanbook.charges import NEVER
from loanbook.timetable import TIME_TOLERANCE
from numerics.lanes import Lanes, exp, highest, load, maximum, minimum, splat, store, where
from numerics.simd import inlined, kernel

_TIE = 1e-9
"""Added to the share. A customer whose spread is the margin gains nothing by leaving, and stays."""


@kernel
def write_make_whole(
    block: Block, fitted: FittedTree, placement: Placement, steps: int, market: NodeMarket
) -> None:
    """Fill in the customer's formula for a block, and the bank's if it may differ."""
    arrays, flows = market.contract
    amortise(block.terms, block.number, arrays, flows)
    contract = Block(block.terms, block.number, arrays, flows, block.payments)
    start, end, last = fitted.tree.nodes.start, highest(load(arrays.formula_end, block.number)), 0
    while last < steps and placement.times[last] < end - TIME_TOLERANCE:
        last += 1
    for side in range(2 if market.has_own_share else 1):
        bond = market.banks if side else market.customers
        _write_payments(contract, fitted, placement, steps, float(side), bond, market)
        for node in range(start[last], start[last + 1]):
            store(bond.values, node, load(bond.flow, last))
        for node in range(start[last + 1], start[steps + 1]):
            store(bond.values, node, splat(0.0))
        for k in range(last - 1, -1, -1):
            child, weight = fitted.tree.nodes.child[start[k] :], fitted.weight[start[k] :]
            later, now = bond.values[start[k + 1] :], bond.values[start[k] :]
            width = start[k + 1] - start[k]
            step_back(child, weight, 0, width, later, now, load(bond.flow, k), splat(NEVER))


@inlined
def _interest(contract: Block, p: int, serviced: float) -> Lanes:
    """Return payment p's interest, less this many times the servicer's fee."""
    terms, number, arrays, flows, last = contract
    if p > last:
        return splat(0.0)
    net: Lanes = load(flows.interest, p) - serviced * servicing_fee(terms, number, arrays, flows, p)
    return net


@inlined
def _owed_at(contract: Block, placement: Placement, end: Lanes, serviced: float) -> Lanes:
    """Return the balance and the accrued interest at each lane's time in years."""
    due, owed = contract.arrays.periods.times, splat(0.0)
    for p in range(placement.paid[0], contract.payments):
        accrued = placement.elapsed[0] if p == placement.paid[0] else 0.0
        elapsed = accrued + (1 - accrued) / (due[p + 1] - due[p]) * maximum(end - due[p], 0.0)
        here = load(contract.flows.balance, p) + elapsed * _interest(contract, p + 1, serviced)
        is_within = (end + TIME_TOLERANCE >= due[p]) & (end + TIME_TOLERANCE < due[p + 1])
        owed = where(is_within, here, owed)
    return owed


@inlined
def _write_payments(
    contract: Block,
    fitted: FittedTree,
    placement: Placement,
    steps: int,
    serviced: float,
    bond: Side,
    market: NodeMarket,
) -> None:
    """Put the payments on the steps, and write how a node's value becomes a share."""
    terms, number, arrays, flows, last = contract
    margin, end = load(terms.penalty_margin, number), load(arrays.formula_end, number)
    final = _owed_at(contract, placement, end, serviced)
    final *= exp(load(arrays.log_formula_end, number) - margin * end)
    due, times = arrays.periods.times, placement.times
    bonds = fitted.stage_bonds[:: len(fitted.discount)]
    p, arriving = min(placement.paid[0], last), splat(0.0)
    for k in range(steps + 1):
        balance, is_running = load(flows.balance, p), end > times[k] + TIME_TOLERANCE
        is_running = is_running & (balance > 1e-100)
        per_balance = where(is_running, 1 / maximum(balance, 1e-100), 0.0)
        scale = per_balance * exp(margin * times[k])
        owed = balance + placement.elapsed[k] * _interest(contract, p + 1, serviced)
        store(market.charges.scale, k, scale)
        store(bond.compared, k, owed * per_balance + arriving * scale - arrays.sign * _TIE)

        flow, arriving = arriving, splat(0.0)
        while p < last and placement.arrival[p + 1] == k + 1:
            p += 1
            cash = _interest(contract, p, serviced) + load(flows.principal, p)
            cash = where(end + TIME_TOLERANCE >= due[p], cash * exp(-due[p] * margin), 0.0)
            flow += cash * placement.early[p]
            arriving += cash * placement.late[p]
        if k < steps:  # what is owed at the end is split between two steps, as a payment is
            late = minimum((end - times[k]) / (times[k + 1] - times[k]), 1.0)
            ending = (end > times[k] + TIME_TOLERANCE) & (end <= times[k + 1] + TIME_TOLERANCE)
            flow += where(ending, final * (1 - late) / bonds[k], 0.0)
            arriving += where(ending, final * late / bonds[k + 1], 0.0)
        store(bond.flow, k, flow)
