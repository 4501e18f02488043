"""Defaults among borrowers who follow a prepayment model.

A share d of those who reach a payment defaults, and so the share that stays is `1 − smm − d`. The
rollback counts all who leave as paying the payoff, and `loanbook.losses` corrects that for d. With
probabilities for weights and the loss for the only claim, that rollback gives the expected loss.
"""

from lattice.behaviour.claims import NO_OPTION, PoolClaims, Pools
from lattice.behaviour.speeds import Sight
from lattice.claims import Block
from loanbook.losses import write_losses
from numerics.lanes import Table, load, maximum, splat, store
from numerics.simd import kernel


@kernel
def add_default_claims(block: Block, pools: Pools, claims: PoolClaims, results: Table) -> None:
    """Change the claims of `write_pool_claims`, and the value if nobody prepays."""
    terms, number, arrays, flows, last = block
    holder, losses, no_option = pools.holder, pools.losses, splat(0.0)
    write_losses(terms, number, arrays, flows, last, (holder.income, holder.principal), losses)
    for p in range(last, 0, -1):
        rate, flow, bond = load(flows.defaulting, p), load(claims.flow, p), pools.bond[p]
        worth, payoff = load(losses.worth, p), load(claims.payoff, p)
        years = load(losses.timed, p) - arrays.periods.times[p] * worth
        flow += rate * (worth / bond - load(claims.penalty, p) - holder.servicing * flow)
        no_option = (flow + rate * payoff) * bond + (1 - rate) * no_option
        store(claims.flow, p, flow)
        store(claims.defaulting, p, rate)
        store(claims.recovering, p, rate * years / bond * min(pools.step[p], 1.0))
        if pools.counts_losses:
            store(claims.flow, p, rate * load(losses.loss, p))
            store(claims.payoff, p, splat(0.0))
            store(claims.recovering, p, splat(0.0))
    store(results, NO_OPTION, no_option)


@kernel
def take_defaults(sight: Sight, staying: Table, added: Table) -> None:
    """Take the defaults out of a class's table of those who stay.

    What the node adds to the payoff becomes the mean over all who leave.
    """
    claims, pools = sight.claims, sight.pools
    for p in range(1, sight.payments + 1):
        rate, falls = load(claims.defaulting, p), pools.falls[sight.nodes[p] :]
        for row in range(sight.rows[p], sight.rows[p + 1]):
            stays = maximum(load(staying, row) - rate, 0.0)
            extra = load(added, row) * (1 - stays - rate) * (1.0 - pools.counts_losses)
            extra += load(claims.recovering, p) * falls[row - sight.rows[p]]
            store(staying, row, stays)
            store(added, row, extra / maximum(1 - stays, 1e-300))
