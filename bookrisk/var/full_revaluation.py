"""Value at risk from a book's losses in scenarios, with the error of any interpolation.

Where values are interpolated, exact prices of every loan measure the error. They are taken on paths
that lie in the tail: several for the last date, and others for half of that time, a quarter and so
on. While the usual miss is over `TOLERANCE` on any date, lines of like loans give way to the loans
themselves, and then the grid is refined.

In a small book, one customer who just does or just does not leave can change a path's loss by more
than the value at risk, and the quantile by several percent. So the paths are also walked with every
exercise boundary a little higher and a little lower, which puts each loss between two bounds. Those
are widened by a multiple of the largest miss that they did not foresee. Paths whose bounds reach
past the quantile and lie far apart are priced exactly, up to a limit.

The stated error is how far the value at risk or the shortfall moves if every loss is at a bound.
"""

from typing import NamedTuple

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import SAFETY, SAMPLE
from bookrisk.scenarios import Scenarios
from bookrisk.var import quantiles
from bookrisk.var.pnl import ScenarioPnL
from bookrisk.var.result import Findings
from loanbook.exercise import PAYMENT_DATES
from termstructure.arrays import Bools, Floats, Ints

TOLERANCE = 0.0075
_REFINEMENTS = (0, 1, 2)
_FURTHER_CURVES = 200

_LARGE_SAFETY = 1.5
"""Stands for `SAFETY` in a large book, whose misses vary less from path to path."""

_WIDE_TAIL = 200
"""With this many paths beyond the quantile, one rank does not matter."""


class Rules(NamedTuple):
    """How losses are counted.

    Attributes:
        is_worst: Whether a path's loss is its worst so far.
        may_screen: Whether sudden changes need repricing only if they may lie in the tail.
        columns: For contributions, the column that each position adds to.
        pooling: Whether like loans may be followed as one line.
    """

    confidence: float
    is_worst: bool
    cash: str
    prepays: bool
    is_exact: bool
    may_screen: bool
    seed: int
    columns: Ints | None
    pooling: bool = True

    def measured(self, losses: Floats) -> Floats:
        """Return the losses that count: [step, path]."""
        return np.maximum.accumulate(losses, axis=0) if self.is_worst else losses


def simulate(
    resolved: ResolvedBook,
    scenarios: Scenarios,
    valuer: ScenarioValuer,
    rules: Rules,
    independent: int | None = None,
) -> Findings:
    """Return the figures on every date of the scenarios. `independent` is as in `quantiles`."""
    pnl = ScenarioPnL(resolved, scenarios, valuer, rules.cash, rules.seed, prepays=rules.prepays)
    losses, errors, known = _losses(pnl, rules)
    rows, counted, worst = {}, rules.measured(losses), np.maximum.accumulate(losses, axis=0)
    for step, years in enumerate(scenarios.times[1:].tolist(), 1):
        rows[years] = quantiles.figures(counted[step], rules.confidence, independent)
        if not scenarios.is_instant:
            of_worst = quantiles.figures(worst[step], rules.confidence)
            rows[years] |= {
                f"worst_{name}": of_worst[name] for name in ("var", "expected_shortfall")
            }
        rows[years]["interpolation_error"] = errors[step]

    shares = None
    if rules.columns is not None:
        steps = (
            losses.argmax(axis=0) if rules.is_worst else np.full(scenarios.paths, len(losses) - 1)
        )
        weights = quantiles.weights(counted[-1], rules.confidence)
        shares = pnl.contributions(weights, steps, rules.columns, known)
    notes = (*scenarios.notes, *quantiles.notes(scenarios.paths, rules.confidence, independent))
    notes += pnl.notes
    if not pnl.is_exact:
        advice = " --repricing exact would remove that." * bool(errors[-1] > 0.01)
        notes += (
            "Values are interpolated. By exact prices on some paths in the tail, the error of the "
            f"last figures is estimated at no more than {max(errors[-1], 1e-4):.2%} of the value "
            f"at risk.{advice}",
        )
    return Findings(pnl.value, rows, counted[-1], shares, notes)


class _Checks(NamedTuple):
    """Paths that were priced exactly, each up to its own last step."""

    paths: Ints
    ends: Ints
    losses: Floats  # [step, path]; meaningless after the path's end

    @classmethod
    def of(cls, pnl: ScenarioPnL, losses: Floats, confidence: float) -> "_Checks":
        """Choose paths near the quantile and beyond it. A large book's misses vary less."""
        last, each = len(losses) - 1, 1 if pnl.is_large else 2
        counts = {last >> halvings: each for halvings in range(last.bit_length())}
        counts[last] = 3 * each * (2 if last < 3 else 1)
        ends: dict[int, int] = {}
        for end, count in counts.items():
            near = quantiles.nearest(losses[end], confidence, count - count // 3)
            beyond = quantiles.nearest(losses[end], (3 + confidence) / 4, count // 3)
            ends = dict.fromkeys([*near, *beyond], end) | ends
        paths, until = np.array(list(ends.items())).T
        is_priced = np.arange(last + 1)[:, None] <= until
        return cls(paths, until, pnl.losses(paths, exact=is_priced))

    @property
    def is_priced(self) -> Bools:
        return np.arange(len(self.losses))[:, None] <= self.ends

    def misses(self, low: Floats, high: Floats, rules: Rules) -> Floats:
        """Return how far the exact losses lie outside bounds on all paths, and 0 after an end."""
        exact = rules.measured(self.losses)
        outside = np.maximum(low[:, self.paths] - exact, exact - high[:, self.paths])
        return np.where(self.is_priced, np.maximum(outside, 0.0), 0.0)


def _losses(pnl: ScenarioPnL, rules: Rules) -> tuple[Floats, Floats, Ints]:
    """The losses as [step, path], their error by step, and the paths priced beside the grid."""
    may_pool = rules.pooling and rules.columns is None and not rules.is_exact and pnl.can_pool
    attempts = [(0, True)] * may_pool + [(each, False) for each in _REFINEMENTS]
    checks, least = None, 1e-7 * pnl.resolved.bank.loans.balance.sum() + 1e-300
    for refinement, is_pooled in [(None, False)] if rules.is_exact else attempts:
        pnl.refine(refinement, is_pooled)
        losses = pnl.losses()
        if pnl.is_exact:
            return losses, np.zeros(len(losses)), np.zeros(0, np.int64)
        counted = rules.measured(losses)
        checks = checks or _Checks.of(pnl, counted, rules.confidence)
        low, high = _bounds(pnl, counted, rules)
        misses = checks.misses(low, high, rules)
        risks = np.maximum(np.abs(_tail(counted, rules.confidence)[0]), least)
        usual = misses.sum(axis=1) / checks.is_priced.sum(axis=1)
        if (usual <= TOLERANCE * np.maximum(risks, counted.std(axis=1))).all():
            break

    assert checks
    margin = _unforeseen(checks, misses, counted) * (_LARGE_SAFETY if pnl.is_large else SAFETY)
    low, high = low - margin[:, None], high + margin[:, None]
    is_whole = (checks.ends == len(losses) - 1) & (not is_pooled)
    known = checks.paths[is_whole]
    losses[:, known] = checks.losses[:, is_whole]
    further = _undecided(rules.measured(losses), low, high, known, rules.confidence)
    if len(further) and not pnl.is_large:
        losses[:, further], known = pnl.losses(further, exact=True), np.append(known, further)
    counted = rules.measured(losses)
    low[:, known] = high[:, known] = counted[:, known]

    tail = _tail(counted, rules.confidence)
    doubts = np.abs([_tail(bound, rules.confidence) - tail for bound in (low, high)])
    return losses, doubts.max(axis=(0, 1)) / np.maximum(np.abs(tail[0]), least), known


def _tail(losses: Floats, confidence: float) -> Floats:
    """Return the value at risk and the expected shortfall by step."""
    return quantiles.tail(np.sort(losses, axis=1), confidence)


def _bounds(pnl: ScenarioPnL, counted: Floats, rules: Rules) -> tuple[Floats, Floats]:
    """Return each path's least and greatest loss, however a small book's doubts are decided.

    The boundary of a loan that waits for its payment dates is found only half as well.
    """
    books = (part.book for part in pnl.resolved.parts)
    reach = 1 + any(book.exercise.map(lambda x: x.style == PAYMENT_DATES).any() for book in books)
    has_doubts = not pnl.is_large and any(repricer.has_boundaries for repricer in pnl.repricers)
    biased = [rules.measured(pnl.losses(boundary_bias=x)) for x in (-reach, reach) if has_doubts]
    return np.min([counted, *biased], axis=0), np.max([counted, *biased], axis=0)


def _undecided(losses: Floats, low: Floats, high: Floats, known: Ints, confidence: float) -> Ints:
    """Further paths on which one customer's choice may move the tail, above all the last date's."""
    if losses.shape[1] * (1 - confidence) > _WIDE_TAIL:
        return known[:0]
    at_quantile = _tail(losses, confidence)[0][:, None]
    sizes = np.abs(at_quantile) + 1e-300
    beyond = np.maximum(high - np.maximum(low, at_quantile), 0.0) / sizes
    across = np.minimum(beyond, np.maximum(at_quantile - low, 0.0) / sizes)
    stakes = across + beyond / max(losses.shape[1] * (1 - confidence), 1)
    stakes[:, known] = 0.0
    worth = np.maximum(stakes.max(axis=0), 4 * stakes[-1])
    most = max(SAMPLE, _FURTHER_CURVES // len(losses))
    return np.argsort(-worth, kind="stable")[: min(np.count_nonzero(worth > TOLERANCE), most)]


def _unforeseen(checks: _Checks, misses: Floats, losses: Floats) -> Floats:
    """Return by step the largest miss that was seen in the tail.

    A path that is in the tail on one date need not be on the next. So the misses on the dates for
    which paths were chosen also stand, in proportion to the losses' spread, for the dates between.
    """
    spread = np.maximum(losses.std(axis=1), 1e-300)
    largest, chosen = misses.max(axis=1) / spread, np.unique(checks.ends)
    later = np.searchsorted(chosen, np.arange(len(losses)))
    around = np.maximum(largest[chosen[later]], largest[chosen[np.maximum(later - 1, 0)]])
    return np.asarray(np.maximum(largest, around) * spread)
