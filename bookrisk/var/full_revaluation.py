"""Value at risk from a book's losses in scenarios, with the error of any interpolation.

Where values are interpolated, exact prices measure the error, and the grid is refined while that is
over `TOLERANCE` on any date, or near it on the last. The paths that were priced exactly keep
their exact losses.

The paths whose losses rank next to the quantile are priced exactly. The stated error is their
average distance from the interpolated losses. On the odd path a customer just does or just does not
leave, which moves the quantile by one rank however large the distance is, so no path counts for
more than `_MOST_A_PATH` unless most are that far off.

In a small book on few paths, one rank can be several percent. So the paths are also walked with
every exercise boundary a little higher and a little lower, and those whose loss then crosses the
quantile are priced exactly too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.repricing import ScenarioValuer
from bookrisk.repricing.repricer import LARGE_BOOK, SAMPLE
from bookrisk.scenarios import Scenarios
from bookrisk.var import quantiles
from bookrisk.var.pnl import ScenarioPnL
from bookrisk.var.result import Findings
from termstructure.arrays import Floats, Ints

TOLERANCE, _LAST_TOLERANCE = 0.01, 0.0075
_REFINEMENTS = (0, 1, 2)


class Rules(NamedTuple):
    """How losses are counted.

    Attributes:
        is_worst: Whether a path's loss is its worst so far.
        may_screen: Whether sudden changes need repricing only if they may lie in the tail.
        columns: For contributions, the column that each position adds to.
    """

    confidence: float
    is_worst: bool
    cash: str
    prepays: bool
    is_exact: bool
    may_screen: bool
    seed: int
    columns: Ints | None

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
    if not pnl.is_exact:
        advice = " Exact repricing would remove that." * bool(errors[-1] > TOLERANCE)
        notes += (
            f"Values are interpolated, but for {len(known)} paths near the quantile. Measured "
            f"there, the error is {errors[-1]:.2%} of the value at risk.{advice}",
        )
    return Findings(pnl.value, rows, counted[-1], shares, notes)


def _losses(pnl: ScenarioPnL, rules: Rules) -> tuple[Floats, Floats, Ints]:
    """The losses as [step, path], their error by step, and the paths priced beside the grid."""
    for refinement in (None,) if rules.is_exact else _REFINEMENTS:
        pnl.refine(refinement)
        losses = pnl.losses()
        if pnl.is_exact:
            return losses, np.zeros(len(losses)), np.zeros(0, np.int64)
        counted = rules.measured(losses)
        sample = paths_near_quantile(pnl, counted[-1], rules.confidence)
        exact = pnl.losses(sample, exact=True)
        errors = interpolation_errors(pnl, counted, sample, rules.measured(exact), rules.confidence)
        if errors[-1] <= _LAST_TOLERANCE and errors.max() <= TOLERANCE:
            break
    losses[:, sample] = exact
    counted = rules.measured(losses)
    further = undecided_paths(pnl, counted, sample, rules.confidence, rules.measured)
    if len(further):
        losses[:, further] = pnl.losses(further, exact=True)
    return losses, errors, np.append(sample, further)


_MOST_A_PATH = 0.03

_WIDE_TAIL = 200
"""With this many paths beyond the quantile, one rank does not matter."""


def paths_near_quantile(pnl: ScenarioPnL, losses: Floats, confidence: float) -> Ints:
    """Return the paths next to the quantile of these losses.

    A large book's errors vary less by path.
    """
    return quantiles.nearest(losses, confidence, SAMPLE // 2 if _is_large(pnl) else SAMPLE)


def interpolation_errors(
    pnl: ScenarioPnL, losses: Floats, sample: Ints, exact: Floats, confidence: float
) -> Floats:
    """Return each step's error as a share of the value at risk, or of a larger spread of losses."""
    risk = np.abs(np.quantile(losses, confidence, axis=1))
    least = 1e-7 * pnl.resolved.bank.loans.balance.sum() + 1e-300
    sizes = np.maximum(np.maximum(risk, losses.std(axis=1)), least)
    misses = np.abs(losses[:, sample] - exact) / sizes[:, None]
    return np.asarray(
        np.maximum(misses.clip(max=_MOST_A_PATH).mean(axis=1), np.median(misses, axis=1))
    )


def undecided_paths(
    pnl: ScenarioPnL,
    losses: Floats,
    known: Ints,
    confidence: float,
    measured: Callable[[Floats], Floats],
) -> Ints:
    """Further paths on which one customer's choice may move a quantile, above all the last."""
    paths = losses.shape[1]
    has_choices = any(repricer.has_boundaries for repricer in pnl.repricers)
    if not has_choices or _is_large(pnl) or paths * (1 - confidence) > _WIDE_TAIL:
        return known[:0]
    ends = np.array(
        [losses, *(measured(pnl.losses(boundary_bias=boundary_bias)) for boundary_bias in (-1, 1))]
    )
    at_quantile = np.sort(losses, axis=1)[:, [quantiles.rank(paths, confidence)]]
    reach = np.minimum(ends.max(axis=0) - at_quantile, at_quantile - ends.min(axis=0))
    crosses = reach > 1e-3 * np.abs(at_quantile)
    crosses[:, known] = False
    counts = crosses.sum(axis=0) + len(crosses) * crosses[-1]
    return np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), SAMPLE)]


def _is_large(pnl: ScenarioPnL) -> bool:
    return sum(len(repricer.book) for repricer in pnl.repricers) >= LARGE_BOOK
