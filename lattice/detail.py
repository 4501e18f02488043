"""The rollback that keeps every node, and the forward sweep over what it kept.

It takes the same steps as `lattice.rollback` and makes the exercise decision in a pass of its own.
That serves inspection, and loans whose decision is not a plain minimum:

- A market formula makes the penalty differ from node to node.
- A refinancing cost, servicing or a delay drives a wedge between what the customer pays and what
  the bank gets. The customer minimises the first, and the wedge is rolled back beside it.

The wedge jumps at the exercise boundary. On staggered lattices a node therefore exercises in the
share of its cell that lies beyond the boundary, and not all or nothing.
"""

from typing import NamedTuple

from lattice.claims import Claims, Extras
from lattice.fit import Fitted
from lattice.placement import Placement
from lattice.rollback import FIRST_NODES, Memory, step_back
from loanbook.amortise import CohortArrays, PenaltyMarket, market_penalty
from loanbook.charges import penalty_amount
from loanbook.cohorts import NEVER, Terms
from numerics.lanes import Lanes, Table, every, load, maximum, minimum, splat, store, table, where
from numerics.simd import inlined, kernel
from termstructure.arrays import Floats, Ints


class Nodes(NamedTuple):
    """One copy's nodes for one block, laid out as in a `Memory`."""

    customer: Table  # the value of what the customer pays
    wedge: Table  # less this, it is the bank's value
    exercised: Table  # the share that exercises
    rows: Ints
    gain: Table  # scratch for one step

    @staticmethod
    def allocate(fitted: Fitted, keep_all: bool) -> "Nodes":
        customer, rows = Memory.allocate(fitted, keep_all)
        wedge = table(len(customer))
        customer[:FIRST_NODES] = wedge[:FIRST_NODES] = 0.0  # a short loan does not fill them all
        return Nodes(customer, wedge, table(len(customer)), rows, table(fitted.tree.widest))


@kernel
def roll_back_nodes(
    terms: Terms,
    block: int,
    setting: CohortArrays,
    fitted: Fitted,
    copy: int,
    steps: int,
    placement: Placement,
    claims: Claims,
    extras: Extras,
    market: PenaltyMarket,
    nodes: Nodes,
) -> None:
    """Fill `nodes` from step `steps` back to today. `market` is by node."""
    start, never, zero = fitted.tree.start[copy], splat(NEVER), splat(0.0)
    for k in range(steps, -1, -1):
        first, width = start[k], start[k + 1] - start[k]
        row, later = nodes.rows[copy, k], nodes.rows[copy, k + 1]
        customer, wedge = nodes.customer[row:], nodes.wedge[row:]
        if k == steps:
            for j in range(width):
                store(customer, j, zero)
                store(wedge, j, zero)
        else:
            step_back(fitted, first, 0, width, nodes.customer[later:], customer, zero, never)
            step_back(fitted, first, 0, width, nodes.wedge[later:], wedge, zero, never)

        flow, cap = load(claims.flow, k), load(claims.cap, k) + load(extras.cost, k)
        for j in range(width):
            extra = _formula_extra(terms, block, setting.sign, extras, k, market, first + j)
            store(nodes.gain, j, load(customer, j) + flow - cap - extra)

        is_smooth = len(fitted.level) > 1 and width > 1
        lag = placement.step_lag[k]
        for j in range(width):
            gain = load(nodes.gain, j)
            share = _cell_share(nodes.gain, j, width) if is_smooth else where(gain > 0, 1.0, 0.0)
            share = where(cap < NEVER / 2, share, 0.0)
            extra = _formula_extra(terms, block, setting.sign, extras, k, market, first + j)
            # Waiting for a payment costs the bank less where rates are below their forward.
            wait = 1.0
            if setting.delay and k + 1 < len(fitted.times):
                excess = fitted.discount[first + j] * fitted.bonds[k] / fitted.bonds[k + 1] - 1
                wait += setting.delay * excess / (fitted.times[k + 1] - fitted.times[k])
            staying = load(wedge, j) + flow - wait * load(extras.bank.flow, k)
            leaving = cap + extra - wait * (load(extras.bank.cap, k) + lag * extra)
            store(wedge, j, staying + share * (leaving - staying))
            store(customer, j, minimum(load(customer, j) + flow, cap + extra))
            store(nodes.exercised, row + j, share)


@inlined
def _formula_extra(
    terms: Terms, block: int, sign: float, extras: Extras, k: int, market: PenaltyMarket, node: int
) -> Lanes:
    """What a market formula adds at a node to the penalty that the claims already hold."""
    if not len(market.rate):
        return splat(0.0)
    fixed, limit = load(extras.share, k), load(terms.penalty_cap, block)
    share = maximum(fixed, market_penalty(terms, block, sign, market, node))
    charged = load(extras.charged, k)
    return penalty_amount(share, limit, charged) - penalty_amount(fixed, limit, charged)


@inlined
def _cell_share(gain: Table, j: int, width: int) -> Lanes:
    """The share of node j's cell in which the gain, linear between nodes, is positive."""
    here, below, above = load(gain, j), load(gain, max(j - 1, 0)), load(gain, min(j + 1, width - 1))
    if every(minimum(here * below, here * above) > 0):  # no lane's boundary is near
        return where(here > 0, 1.0, 0.0)
    share = splat(0.0)
    for neighbour in range(2):
        edge = (here + (above if neighbour else below)) / 2
        top = maximum(here, edge)
        share += where(top > 0, minimum(top / (top - minimum(here, edge)), 1.0), 0.0)
    return share / 2


@kernel
def sweep_forward(fitted: Fitted, copy: int, steps: int, nodes: Nodes, stopped: Table) -> None:
    """Add the risk-neutral probability of exercise at each step to `stopped`.

    `nodes` must hold every step. The wedge gives way to the chance of reaching each node.
    """
    tree, start, reach = fitted.tree, fitted.tree.start[copy], nodes.wedge
    store(reach, 0, splat(1.0))
    for k in range(steps):
        later, stopping = start[k + 1] - start[0], load(stopped, k)
        for row in range(later, start[k + 2] - start[0]):
            store(reach, row, splat(0.0))
        for node in range(start[k], start[k + 1]):
            here = load(reach, node - start[0])
            leaving = here * load(nodes.exercised, node - start[0])
            stopping += leaving
            for way in range(tree.branch.shape[1]):
                child = later + tree.child[node] + way
                store(reach, child, load(reach, child) + tree.branch[node, way] * (here - leaving))
        store(stopped, k, stopping)


@kernel
def zero_bond(fitted: Fitted, steps: int, payment: Floats, out: Floats) -> None:
    """Write each node's value of a bond that pays `payment` at the last two of `steps` steps."""
    tree = fitted.tree
    for copy in range(len(tree.start)):
        start = tree.start[copy]
        for node in range(start[steps], start[steps + 1]):
            out[node] = payment[1]
        for k in range(steps - 1, -1, -1):
            for node in range(start[k], start[k + 1]):
                value = payment[0] if k == steps - 1 else 0.0
                for way in range(tree.branch.shape[1]):
                    value += fitted.weight[node, way] * out[start[k + 1] + tree.child[node] + way]
                out[node] = value
