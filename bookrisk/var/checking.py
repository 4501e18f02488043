"""Exact prices for the paths that decide an interpolated value at risk.

The paths whose losses rank next to the quantile are priced exactly. The stated error is their
average distance from the interpolated losses. On the odd path a customer just does or just does not
leave, which moves the quantile by one rank however large the distance is, so no path counts for
more than `_MOST_A_PATH` unless most are that far off.

In a small book on few paths, one rank can be several percent. So the paths are also walked with
every exercise boundary a little higher and a little lower, and those whose loss then crosses the
quantile are priced exactly too.
"""

from collections.abc import Callable

import numpy as np

from bookrisk.repricing.totals import SAMPLE
from bookrisk.repricing.walk import LARGE_BOOK
from bookrisk.var import tail
from bookrisk.var.holdings import Holdings
from termstructure.arrays import Floats, Ints

_MOST_A_PATH = 0.03

_WIDE_TAIL = 200
"""With this many paths beyond the quantile, one rank does not matter."""


def sample_of(holdings: Holdings, losses: Floats, confidence: float) -> Ints:
    """The paths next to the quantile of these losses. A large book's errors vary less by path."""
    return tail.nearest(losses, confidence, SAMPLE // 2 if _is_large(holdings) else SAMPLE)


def errors_of(
    holdings: Holdings, losses: Floats, sample: Ints, exact: Floats, confidence: float
) -> Floats:
    """By step, as a share of the value at risk, or of the losses' spread where that is larger."""
    risk = np.abs(np.quantile(losses, confidence, axis=1))
    least = 1e-7 * holdings.ledger.bank.loans.balance.sum() + 1e-300
    sizes = np.maximum(np.maximum(risk, losses.std(axis=1)), least)
    misses = np.abs(losses[:, sample] - exact) / sizes[:, None]
    return np.asarray(
        np.maximum(misses.clip(max=_MOST_A_PATH).mean(axis=1), np.median(misses, axis=1))
    )


def doubtful(
    holdings: Holdings,
    losses: Floats,
    known: Ints,
    confidence: float,
    measured: Callable[[Floats], Floats],
) -> Ints:
    """Further paths on which one customer's choice may move a quantile, above all the last."""
    paths = losses.shape[1]
    has_choices = any(repricer.has_boundaries for repricer in holdings.repricers)
    if not has_choices or _is_large(holdings) or paths * (1 - confidence) > _WIDE_TAIL:
        return known[:0]
    ends = np.array([losses, *(measured(holdings.losses(lean=lean)) for lean in (-1, 1))])
    quantiles = np.sort(losses, axis=1)[:, [tail.rank(paths, confidence)]]
    reach = np.minimum(ends.max(axis=0) - quantiles, quantiles - ends.min(axis=0))
    crosses = reach > 1e-3 * np.abs(quantiles)
    crosses[:, known] = False
    counts = crosses.sum(axis=0) + len(crosses) * crosses[-1]
    return np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), SAMPLE)]


def _is_large(holdings: Holdings) -> bool:
    return sum(len(repricer.book) for repricer in holdings.repricers) >= LARGE_BOOK
