"""Value at risk from a book's losses in scenarios.

Where values are interpolated, the paths whose losses rank next to the quantile are also priced
exactly. The stated error is their average distance from the interpolated losses. On the odd path a
customer just does or just does not leave, which moves the quantile by one rank however large the
distance is, so no path counts for more than `_MOST_A_PATH` unless most are that far off. While the
error is over `TOLERANCE`, the grid is refined.
"""

from typing import NamedTuple

import numpy as np

from bookrisk.book import Ledger
from bookrisk.repricing import Valuer
from bookrisk.repricing.totals import SAMPLE
from bookrisk.scenarios import Scenarios
from bookrisk.var import tail
from bookrisk.var.holdings import Holdings
from bookrisk.var.result import Findings
from termstructure.arrays import Floats, Ints

TOLERANCE = 0.005
_REFINEMENTS = (0, 1, 2)
_MOST_A_PATH = 0.03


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
    linked, errors = None, np.zeros(len(scenarios.times))
    for refinement in (None,) if rules.is_exact else _REFINEMENTS:
        holdings = Holdings(
            ledger,
            scenarios,
            valuer,
            cash=rules.cash,
            seed=rules.seed,
            refinement=refinement,
            prepays=rules.prepays,
        )
        linked = holdings.linked() if linked is None else linked
        totals = holdings.priced() + linked
        losses = holdings.losses(totals)
        errors = 0 * errors if holdings.is_exact else _errors(holdings, linked, losses, rules)
        if errors[-1] <= TOLERANCE:
            break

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
        shares = holdings.contributions(weights, steps, rules.columns)
    notes = (*scenarios.notes, *tail.notes(scenarios.paths, rules.confidence, independent))
    if not holdings.is_exact:
        advice = " Exact repricing would remove that." * bool(errors[-1] > 2 * TOLERANCE)
        notes += (
            f"Values are interpolated. On {SAMPLE} paths near the quantile, priced exactly, the "
            f"error is {errors[-1]:.2%} of the value at risk.{advice}",
        )
    return Findings(float(totals[0, 0, 0]), rows, counted[-1], shares, notes)


def _errors(holdings: Holdings, linked: Floats, losses: Floats, rules: Rules) -> Floats:
    """By step, as a share of the value at risk, or of the losses' spread where that is larger."""
    counted = rules.measured(losses)
    sample = tail.nearest(counted[-1], rules.confidence, SAMPLE)
    exact = holdings.losses(holdings.priced(sample, exact=True) + linked[..., sample], sample)
    misses = np.abs(counted[:, sample] - rules.measured(exact))
    risk = np.abs(np.quantile(counted, rules.confidence, axis=1))
    least = 1e-7 * holdings.ledger.bank.loans.balance.sum() + 1e-300
    misses /= np.maximum(np.maximum(risk, counted.std(axis=1)), least)[:, None]
    return np.asarray(
        np.maximum(misses.clip(max=_MOST_A_PATH).mean(axis=1), np.median(misses, axis=1))
    )
