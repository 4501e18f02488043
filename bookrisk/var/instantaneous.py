"""Value at risk from changes that strike today's book at once.

The figures depend only on the few worst scenarios. So for a large book all are first ranked by
their delta–gamma losses. The worst are then repriced, with the largest moves of either sign, which
shows how wrong a delta–gamma loss can be for a move of a given size. Any other scenario that twice
this error could lift to the quantile is repriced too, until none is left.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bookrisk.book import ResolvedBook
from bookrisk.repricing import ScenarioValuer
from bookrisk.scenarios import Scenarios
from bookrisk.var import quantiles
from bookrisk.var.full_revaluation import Rules
from bookrisk.var.parametric import DeltaGamma
from bookrisk.var.pnl import floating_values_after_shock
from bookrisk.var.result import Findings
from termstructure.arrays import Bools, Floats, Ints
from termstructure.shifts import KeyRateShifts

FEWEST_SCREENED = 64
"""With fewer loans than this, the lattice reprices every scenario in about the time of a start."""

_MOST_CELLS = 8_000_000
_FEWEST_SCENARIOS = 100


def at_once(
    resolved: ResolvedBook,
    scenarios: Scenarios,
    valuer: ScenarioValuer,
    rules: Rules,
    independent: int | None = None,
) -> Findings:
    """Return the figures for each date's changes. `independent` is as in `quantiles.figures`."""
    book = _Shocked(resolved, scenarios, valuer)
    whole = np.zeros(len(resolved), np.int64)
    notes = (*scenarios.notes, *quantiles.notes(scenarios.paths, rules.confidence, independent))
    rows, keys = {}, _screening_keys(resolved, scenarios, valuer, rules)
    second_order = keys and DeltaGamma.of(
        resolved, resolved.curve, keys, valuer.parallel_pricer.silent(), valuer.model
    )
    for step, years in enumerate(scenarios.times[1:].tolist(), 1):

        def exact(paths: Ints, step: int = step) -> Floats:
            return book.losses(step, paths, whole)[:, 0]

        if second_order:
            changes = scenarios.states[step]
            first, second = second_order.losses(changes)
            sizes = np.abs(changes) @ np.abs(second_order.delta).sum(axis=1) + np.abs(second)
            losses, is_exact = screened(first + second, sizes, exact, rules.confidence, independent)
            notes += (
                f"Of {len(losses):,} scenarios, the {is_exact.sum():,} that could lie in the tail "
                "were repriced, and they alone decide the value at risk and the shortfall. The "
                "lesser losses come from key rates and convexity.",
            )
        else:
            losses = exact(np.arange(scenarios.paths))
        rows[years] = quantiles.figures(losses, rules.confidence, independent)
        rows[years]["interpolation_error"] = 0.0

    shares = None
    if rules.columns is not None:
        weights = quantiles.weights(losses, rules.confidence)
        used = np.flatnonzero(weights.any(axis=0))
        shares = weights[:, used] @ book.losses(step, used, rules.columns)
    return Findings(book.value, rows, losses, shares, notes)


def _screening_keys(
    resolved: ResolvedBook, scenarios: Scenarios, valuer: ScenarioValuer, rules: Rules
) -> KeyRateShifts | None:
    """Return the scenarios' key rates if ranking by them saves work."""
    loans = sum(len(part.book) for part in resolved.parts)
    is_slow = loans >= (1 if valuer.pricer.is_simulated else FEWEST_SCREENED)
    is_wanted = rules.may_screen and is_slow and scenarios.paths >= _FEWEST_SCENARIOS
    keys = scenarios.loadings
    return keys if is_wanted and isinstance(keys, KeyRateShifts) else None


def screened(
    guesses: Floats,
    sizes: Floats,
    exact: Callable[[Ints], Floats],
    confidence: float,
    independent: int | None = None,
) -> tuple[Floats, Bools]:
    """Return losses that are exact from the quantile's interval up, and which ones are exact.

    Args:
        guesses: An estimate of each scenario's loss.
        sizes: How large each scenario's move is, in any unit.
        exact: Returns the exact losses in the scenarios with these numbers.
        confidence: The level of the quantile.
        independent: As in `quantiles.figures`.
    """
    losses, is_exact = guesses.copy(), np.zeros(len(guesses), np.bool_)
    at = quantiles.rank(len(losses), confidence)
    lowest = max(at - math.isqrt(len(losses) - 1 - at), 0)  # contributions need these neighbours
    lowest = min(lowest, quantiles.interval_ranks(len(losses), confidence, independent)[0])
    order = np.argsort(guesses, kind="stable")
    wanted = np.union1d(order[lowest:], [order[0], sizes.argmax()])
    while len(wanted):
        losses[wanted], is_exact[wanted] = exact(wanted), True
        error = np.max((np.abs(losses - guesses) / (sizes + 1e-300))[is_exact])
        order = np.argsort(losses, kind="stable")
        is_wanted = guesses + 2 * error * sizes > losses[order[at]]
        is_wanted[order[lowest:]] = True
        wanted = np.flatnonzero(is_wanted & ~is_exact)
    return losses, is_exact


class _Shocked:
    """A book whose value today is known, and that can be repriced in any of some scenarios."""

    def __init__(self, resolved: ResolvedBook, scenarios: Scenarios, valuer: ScenarioValuer):
        self.resolved, self.scenarios, self.speed = resolved, scenarios, valuer.pricer.speed
        self.valuers = [replace(valuer, pricer=p.engine(valuer.pricer)) for p in resolved.parts]
        self.today = floating_values_after_shock(
            resolved, scenarios.take([0]), 0, np.arange(len(resolved)), self.speed
        )[0]
        for part, of_part in zip(resolved.parts, self.valuers, strict=True):
            self.today += part.by_position(of_part.today(part.book, resolved.curve), len(resolved))
        self.value = float(self.today.sum())

    def losses(self, step: int, paths: Ints, columns: Ints) -> Floats:
        """Return the losses in these scenarios, added up in columns: [scenario, column]."""
        pieces = math.ceil(len(paths) * len(self.resolved) / _MOST_CELLS)
        chunks = np.array_split(paths, min(pieces, len(paths)))
        values = np.vstack([self._values(step, chunk, columns) for chunk in chunks])
        return np.asarray(np.bincount(columns, self.today) - values)

    def _values(self, step: int, paths: Ints, columns: Ints) -> Floats:
        chosen = self.scenarios.take(paths)
        values = floating_values_after_shock(self.resolved, chosen, step, columns, self.speed)
        curves = [chosen.curve(step, path) for path in range(len(paths))]
        for part, valuer in zip(self.resolved.parts, self.valuers, strict=True):
            for total, by_loan in zip(values, valuer.on(part.book, curves), strict=True):
                total += np.bincount(columns[part.rows], by_loan * part.weight, len(total))
        return values
