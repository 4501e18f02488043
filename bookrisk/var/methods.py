"""The three ways to a value at risk: from history, from sensitivities and from paths."""

from dataclasses import replace

import numpy as np

from bookrisk.book import Ledger
from bookrisk.repricing import Valuer
from bookrisk.scenarios import (
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    ScenarioGenerator,
    Scenarios,
)
from bookrisk.scenarios.historical import replay
from bookrisk.scenarios.moves import Moves, span_of
from bookrisk.scenarios.paths import Tents
from bookrisk.var import local
from bookrisk.var.result import Findings
from bookrisk.var.simulated import Rules, simulate
from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.shifts import KEY_TENORS
from termstructure.units import parse_tenors


def from_history(
    ledger: Ledger, past: HistoricalScenarios, years: Floats, valuer: Valuer, rules: Rules
) -> Findings:
    """Strike today's book with each of the history's changes."""
    rows, notes = dict[float, dict[str, float]](), tuple[str, ...]()
    for horizon in years.tolist():
        moves = past.moves(horizon)
        span, scenarios = span_of(horizon, moves.per_year), replay(ledger.curve, moves, horizon)
        own = rules if horizon == years[-1] else rules._replace(columns=None)
        found = simulate(ledger, scenarios, valuer, own, len(moves.changes) // span)
        rows |= found.rows
        runs = f" They make {scenarios.paths:,} overlapping runs of {span:,}." * (span > 1)
        is_scaled = abs(horizon * moves.per_year - span) > 1e-6
        scaled = " The square root of time scales them to the horizon." * is_scaled
        notes += (f"The scenarios are the {moves}.{runs}{scaled}", *found.notes)
    return found._replace(rows=rows, notes=notes)


def from_sensitivities(
    name: str,
    ledger: Ledger,
    source: ScenarioGenerator,
    years: Floats,
    valuer: Valuer,
    rules: Rules,
) -> Findings:
    """Variance–covariance or delta–gamma."""
    tents, covariances, changes, note = _covariances(source, ledger.curve, years)
    book = local.Quadratic.of(ledger, ledger.curve, tents, valuer.spread_out, valuer.model)
    if any(book.floors):  # the bumps may lower the floor, but today's curve must fit as it is
        ledger.values(ledger.curve, valuer.model, valuer.spread_out)
    valuer.floors.extend(book.floors)
    valuer.said.extend(book.notes)
    rows = {}
    for horizon, covariance in zip(years.tolist(), covariances, strict=True):
        figures, by_item = local.METHODS[name](book, covariance, rules.confidence, changes)
        rows[horizon] = figures | {"interpolation_error": 0.0}
    shares = None
    if rules.columns is not None:
        shares = np.array([np.bincount(rules.columns[book.rows], row) for row in by_item], float)
    return Findings(book.value, rows, None, shares, (note,))


def _covariances(
    source: ScenarioGenerator, curve: Curve, years: Floats
) -> tuple[Tents, list[Floats], int | None, str]:
    """The key rates, their covariance at each horizon, how many changes gave it, and a note."""
    if isinstance(source, HistoricalScenarios):
        moves = Moves.of(source.history, source.date, source.window)
        note = f"The covariance is that of the {moves}, scaled with time."
        return moves.tents, list(map(moves.covariance, years)), len(moves.changes), note
    if isinstance(source, HJMScenarios):
        keys = parse_tenors("keys", (*KEY_TENORS, "50Y"))
        covariances = [source.covariance(keys, horizon) for horizon in years]
        return Tents(keys), covariances, None, "The covariance is the HJM model's."
    if isinstance(source, KeyRateScenarios):
        covariances = [source.covariance(curve) * horizon for horizon in years]
        note = "The covariance is the key rates', at today's levels."
        return Tents(source.tenors), covariances, None, note
    raise InputError(
        "method: sensitivities need a covariance, which these scenarios do not have. Leave out the "
        "method, or use a history, HJM or key rates."
    )


def from_paths(
    ledger: Ledger,
    source: ScenarioGenerator,
    dates: Floats,
    paths: int,
    valuer: Valuer,
    rules: Rules,
    is_sudden: bool,
) -> Findings:
    """Follow the book along a generator's paths."""
    made = source.generate(ledger.curve, np.append(0.0, dates), paths, rules.seed)
    if not isinstance(made, Scenarios):
        raise InputError("scenarios: generate must return Scenarios. See Scenarios.from_changes.")
    return simulate(ledger, replace(made, is_instant=is_sudden or made.is_instant), valuer, rules)
