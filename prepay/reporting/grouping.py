"""A few positions that stand for a large book.

Every position has been valued once, with its sensitivities, and those figures per unit of balance
say which positions are alike. The group in which they differ most, weighted by balance, is cut in
two at the mean of its most varied figure, until there are enough groups. The position nearest each
group's mean then takes the group's balance, so no contract is averaged or invented. Last, these
balances are scaled as little as possible to give the whole book's figures, as a survey's weights
are calibrated to a census.
"""

import heapq

import numpy as np

from bookrisk.book import BankingBook
from loanbook.columns import group_codes
from termstructure.arrays import Floats, Ints

_MOST_SCALING, _ROUNDS = 0.5, 20


def representatives(bank: BankingBook, amounts: Floats, count: int) -> BankingBook:
    """About `count` of the positions, with balances that make them add up to the book.

    `amounts` is money that adds up over positions, of comparable size: [figure, position]. Sides,
    kinds and indices are never mixed. A loan with its own schedule stands for itself alone.
    """
    balance, is_scheduled = bank.loans.balance, bank.loans.schedule.map(bool)
    rows = np.flatnonzero((balance > 0) & ~is_scheduled)
    if len(rows) <= count:
        return bank
    weights = balance[rows]
    traits = np.ascontiguousarray(amounts[:, rows].T) / weights[:, None]
    kinds = (bank.loans.side.codes, bank.kind.codes, bank.index.codes, bank.is_floating)
    strata = group_codes(*kinds)[rows]
    groups = _cut(traits, weights, [np.flatnonzero(strata == x) for x in np.unique(strata)], count)

    chosen = np.array([_central(traits, weights, group) for group in groups])
    sizes = np.array([weights[group].sum() for group in groups])
    for sign in (1, -1):
        is_own = bank.loans.sign[rows] == sign
        if (own := is_own[chosen]).any():
            totals = np.append(weights[is_own].sum(), (weights * is_own) @ traits)
            sizes[own] *= _calibration(traits[chosen[own]], sizes[own], totals)

    factors = np.array(is_scheduled, np.float64)
    factors[rows[chosen]] = sizes / weights[chosen]
    few, scale = bank.take(factors > 0), factors[factors > 0]
    return few.replace(
        balance=few.loans.balance * scale,
        original_balance=few.loans.original_balance * scale,
        book_value=few.book_value * scale,
    )


def _cut(traits: Floats, weights: Floats, strata: list[Ints], count: int) -> list[Ints]:
    heap: list[tuple[float, int, list[Ints]]] = []

    def add(group: Ints) -> None:
        own, size = traits[group], weights[group]
        own -= size @ own / size.sum()
        spreads = size @ own**2
        is_high = own[:, spreads.argmax()] > 0
        can_cut = is_high.any() and not is_high.all()
        halves = [group[is_high], group[~is_high]] if can_cut else [group]
        heapq.heappush(heap, (-spreads.sum() * can_cut, group[0], halves))

    for stratum in strata:
        add(stratum)
    while len(heap) < count and heap[0][0] < 0:
        for half in heapq.heappop(heap)[2]:
            add(half)
    return [np.concatenate(halves) for _, _, halves in heap]


def _central(traits: Floats, weights: Floats, group: Ints) -> int:
    own = traits[group]
    distances = ((own - np.average(own, axis=0, weights=weights[group])) ** 2).sum(axis=1)
    return int(group[distances.argmin()])


def _calibration(traits: Floats, sizes: Floats, totals: Floats) -> Floats:
    """The factors nearest 1 that make the sizes give the totals of balance and of each trait.

    A factor that strays too far is held at its limit, and the others make up for it.
    """
    rows, roots = np.vstack([np.ones(len(sizes)), traits.T]), np.sqrt(sizes)
    change, is_free = np.zeros(len(sizes)), np.ones(len(sizes), np.bool_)
    for _ in range(_ROUNDS):
        miss = totals - rows @ (sizes * (1 + change))
        change += np.linalg.lstsq(rows * roots * is_free, miss, rcond=1e-6)[0] / roots
        is_far = is_free & (np.abs(change) > _MOST_SCALING)
        change, is_free = change.clip(-_MOST_SCALING, _MOST_SCALING), is_free & ~is_far
        if not is_far.any():
            break
    return 1 + change
