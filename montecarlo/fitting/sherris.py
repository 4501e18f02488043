"""Fits Sherris's model, whose speeds move by jumps in its two thresholds.

Months at a new high of the incentive are sorted by it. Each either gets the refinancing boost or
does not, and the thresholds enclose the run of them that gains most from it. A threshold's 95%
interval holds the cuts whose loss is within 7.35 noise units of the best, which is the critical
value for a change point, and its standard error is that interval's width over 3.92.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from loanbook.behaviour.sherris import NEW_HIGH
from montecarlo.fitting.estimation import Estimation
from termstructure.arrays import Bools, Floats

CUTS = ("threshold", "exhaustion")
_CRITICAL = 7.35
_FIRST_GUESSES = ((0.0, 1.0), (0.4, 1.0), (0.1, 0.6))


class Cut(NamedTuple):
    """One threshold. Its standard error is NaN if the data put no bound on one side of it."""

    estimate: float
    std_error: float


def best_cuts(
    incentives: Floats, gains: Floats, noise: float, held: tuple[float | None, float | None]
) -> tuple[Cut, Cut]:
    """Find both thresholds, from positive incentives and the loss that the boost saves at each."""
    levels, where = np.unique(incentives, return_inverse=True)
    totals = np.append(0.0, np.cumsum(np.bincount(where, gains)))  # cut i lies below levels[i]
    below, above = np.append(0.0, levels), np.append(levels, np.inf)
    allowed = np.zeros((2, len(totals)))
    for row, value in zip(allowed, held, strict=True):
        if value is not None:
            row[np.arange(len(row)) != np.searchsorted(levels, value)] = -np.inf
    starts, ends = allowed[0] - totals, allowed[1] + totals
    profiles = (
        starts + np.append(np.maximum.accumulate(ends[::-1])[::-1][1:], -np.inf),
        ends + np.append(-np.inf, np.maximum.accumulate(starts)[:-1]),
    )
    cuts = []
    for profile, value in zip(profiles, held, strict=True):
        best, near = (
            np.argmax(profile),
            np.flatnonzero(profile >= profile.max() - _CRITICAL * noise),
        )
        width = above[near[-1]] - below[near[0]]
        estimate = (below[best] + above[best]) / 2 if value is None else value
        cuts.append(Cut(float(estimate), float(width / 3.92) if np.isfinite(width) else np.nan))
    return cuts[0], cuts[1]


def fit_sherris(search: Estimation) -> None:
    """Fit the smooth parameters and the thresholds by turns, from a few first guesses."""
    month, given = search.objective.seen.month, dict(search.values)
    is_high = (month.incentive > month.best_incentive + NEW_HIGH) & (month.incentive > 0)
    if not is_high.any():
        search.give_up("the incentive never reaches a positive new high", "boost", *CUTS)
    _start_season(search)
    if set(CUTS) & set(search.free):
        start = dict(search.values)
        trials = [_climb(search, start, is_high, shares) for shares in _FIRST_GUESSES]
        _, search.values, cuts = min(trials, key=lambda trial: trial[0])
        search.measure()
        _finish_cuts(search, cuts, given, float(month.incentive[is_high].max()))
    else:
        search.run()
    _finish_season(search)


def _move_cuts(search: Estimation, lower: float, upper: float) -> None:
    """Set the thresholds that are free. Between them the speeds stay as they are."""
    values = search.values
    if "exhaustion" in search.free:
        if "boost" in search.free:
            values["boost"] *= upper / values["exhaustion"]
        values["exhaustion"] = upper
    if "threshold" in search.free:
        values["threshold"] = min(lower, 0.999 * values["exhaustion"])


def _climb(
    search: Estimation, start: dict[str, Any], is_high: Bools, shares: tuple[float, float]
) -> tuple[float, dict[str, Any], tuple[Cut, Cut]]:
    """Return the loss, parameters and cuts reached from these quantiles of the incentive."""
    objective, incentives = search.objective, search.objective.seen.month.incentive[is_high]
    search.values = values = dict(start)
    lower, upper = (None if name in search.free else values[name] for name in CUTS)
    past = 1.001 * max(incentives.max(), lower or 0.0)
    first, last = np.quantile(incentives, shares)
    _move_cuts(search, 0.999 * first, max(1.001 * last, 1.001 * (lower or 0.0)))
    search.screen()
    cuts = None
    for _ in range(20):
        search.improve()
        slope, fitted = values["boost"] / values["exhaustion"], search.speeds()
        off, on = (
            search.speeds(boost=size, threshold=0.0, exhaustion=1.0) for size in (0.0, slope)
        )
        gains = (objective.losses(off) - objective.losses(on))[is_high]
        noise = (objective.weights(fitted) * objective.noise(fitted, len(search.free)))[
            is_high
        ].mean()
        before, cuts = cuts, best_cuts(incentives, gains, noise, (lower, upper))
        _move_cuts(search, cuts[0].estimate, min(cuts[1].estimate, past))
        if before and [cut.estimate for cut in before] == [cut.estimate for cut in cuts]:
            break
    assert cuts
    return search.loss, values, cuts


def _finish_cuts(
    search: Estimation, cuts: tuple[Cut, Cut], given: dict[str, Any], highest: float
) -> None:
    values, errors = search.values, search.errors
    if search.is_zero("boost"):
        search.give_up(
            "the history shows no clear rise in speed at new highs of the incentive", *CUTS
        )
    if math.isnan(cuts[1].std_error) and "exhaustion" in search.free:
        before = values["exhaustion"]
        _move_cuts(
            search,
            values["threshold"],
            max(given["exhaustion"], before) if before > highest else before,
        )
        if "boost" in errors:
            errors["boost"] *= values["exhaustion"] / before
        search.give_up(
            "refinancing is not seen to stop, so only the ratio of boost to it is known",
            "exhaustion",
        )
    for name, cut in zip(CUTS, cuts, strict=True):
        if name in search.free:
            errors[name] = cut.std_error
    if "boost" in errors and "exhaustion" in errors:
        share = errors["exhaustion"] / values["exhaustion"]
        errors["boost"] = math.hypot(errors["boost"], values["boost"] * share)


def _start_season(search: Estimation) -> None:
    """Start from the month of the year in which the speeds most exceed the curve."""
    seen = search.objective.seen
    if "peak_month" in search.free:
        usual, turn = (
            search.speeds(seasonality=0.0),
            np.exp(1j * np.pi / 6 * seen.month.calendar_month),
        )
        usual *= (seen.weight @ seen.smm) / (seen.weight @ usual)
        search.values["peak_month"] = float(
            np.angle(seen.weight * (seen.smm - usual) @ turn) * 6 / np.pi % 12
        )


def _finish_season(search: Estimation) -> None:
    values = search.values
    if values["seasonality"] < 0 and "peak_month" in search.free:
        values["seasonality"], values["peak_month"] = (
            -values["seasonality"],
            values["peak_month"] + 6,
        )
    values["seasonality"] = max(values["seasonality"], 0.0)
    if "peak_month" in search.free:
        values["peak_month"] = (values["peak_month"] - 0.5) % 12 + 0.5
    if search.is_zero("seasonality"):
        search.give_up("the history shows no clear season", "peak_month")
