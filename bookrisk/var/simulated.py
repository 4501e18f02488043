"""Value at risk from a book's losses in scenarios.

Where values are interpolated, `checking` measures the error, and the grid is refined while that is
over `TOLERANCE` on any date, or near it on the last. The paths that were priced exactly keep
their exact losses.
"""

from typing import NamedTuple

import numpy as np

from bookrisk.book import Ledger
from bookrisk.repricing import Valuer
from bookrisk.scenarios import Scenarios
from bookrisk.var import checking, tail
from bookrisk.var.holdings import Holdings
from bookrisk.var.result import Findings
from termstructure.arrays import Floats, Ints

TOLERANCE, _LAST_TOLERANCE = 0.01, 0.0075
_REFINEMENTS = (0, 1, 2)


class Rules(NamedTuple):
    """How losses are counted.

    Attributes:
        is_worst: Whether a path's loss is its worst so far.
        columns: For contributions, the column that each position adds to.
    """

    confidence: float
    is_worst: bool
    cash: str
    prepays: bool
    is_exact: bool
    seed: int
    columns: Ints | None

    def measured(self, losses: Floats) -> Floats:
        """The losses that count: [step, path]."""
        return np.maximum.accumulate(losses, axis=0) if self.is_worst else losses


def simulate(
    ledger: Ledger,
    scenarios: Scenarios,
    valuer: Valuer,
    rules: Rules,
    independent: int | None = None,
) -> Findings:
    """The figures on every date of the scenarios. `independent` is as in `tail.figures`."""
    holdings = Holdings(ledger, scenarios, valuer, rules.cash, rules.seed, prepays=rules.prepays)
    losses, errors, known = _losses(holdings, rules)
    rows, counted, worst = {}, rules.measured(losses), np.maximum.accumulate(losses, axis=0)
    for step, years in enumerate(scenarios.times[1:].tolist(), 1):
        rows[years] = tail.figures(counted[step], rules.confidence, independent)
        if not scenarios.is_instant:
            own = tail.figures(worst[step], rules.confidence)
            rows[years] |= {f"worst_{name}": own[name] for name in ("var", "expected_shortfall")}
        rows[years]["interpolation_error"] = errors[step]

    shares = None
    if rules.columns is not None:
        steps = (
            losses.argmax(axis=0) if rules.is_worst else np.full(scenarios.paths, len(losses) - 1)
        )
        weights = tail.weights(counted[-1], rules.confidence)
        shares = holdings.contributions(weights, steps, rules.columns, known)
    notes = (*scenarios.notes, *tail.notes(scenarios.paths, rules.confidence, independent))
    if not holdings.is_exact:
        advice = " Exact repricing would remove that." * bool(errors[-1] > TOLERANCE)
        notes += (
            f"Values are interpolated, but for {len(known)} paths near the quantile. Measured "
            f"there, the error is {errors[-1]:.2%} of the value at risk.{advice}",
        )
    return Findings(holdings.value, rows, counted[-1], shares, notes)


def _losses(holdings: Holdings, rules: Rules) -> tuple[Floats, Floats, Ints]:
    """The losses as [step, path], their error by step, and the paths priced beside the grid."""
    for refinement in (None,) if rules.is_exact else _REFINEMENTS:
        holdings.refine(refinement)
        losses = holdings.losses()
        if holdings.is_exact:
            return losses, np.zeros(len(losses)), np.zeros(0, np.int64)
        counted = rules.measured(losses)
        sample = checking.sample_of(holdings, counted[-1], rules.confidence)
        exact = holdings.losses(sample, exact=True)
        errors = checking.errors_of(
            holdings, counted, sample, rules.measured(exact), rules.confidence
        )
        if errors[-1] <= _LAST_TOLERANCE and errors.max() <= TOLERANCE:
            break
    losses[:, sample] = exact
    counted = rules.measured(losses)
    further = checking.doubtful(holdings, counted, sample, rules.confidence, rules.measured)
    if len(further):
        losses[:, further] = holdings.losses(further, exact=True)
    return losses, errors, np.append(sample, further)
