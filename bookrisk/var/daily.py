"""A book's value and value at risk on each day of a backtest.

Repricing hundreds of scenarios on each of a thousand days would mostly be wasted, because only one
of them is the quantile. So the scenarios are ranked by their delta–gamma losses. The worst and the
one at the quantile are repriced, and then any other that is closer to the quantile than twice the
largest error found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bookrisk.book import Ledger
from bookrisk.book.parts import speed_of
from bookrisk.repricing.valuer import value_on
from bookrisk.scenarios import HJMScenarios, Scenarios
from bookrisk.scenarios.hjm import fit_hjm
from bookrisk.scenarios.moves import Moves
from bookrisk.var import local, tail
from greeks.pricer import Pricer
from termstructure import Curve, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats

_HJM_POINTS = 2048


class Days(NamedTuple):
    """A task: some days' curves, each with the changes before it."""

    ledger: Ledger
    pricer: Pricer
    model: ShortRateModel
    method: str
    years: float
    confidence: float
    hjm: TwoFactorHJM | None
    is_exact: bool
    days: list[tuple[Curve, Moves]]


def measure_days(task: Days) -> tuple[list[tuple[float, float]], list[float], list[str]]:
    """Each day's value and value at risk, the lowered floors, and the pricer's notes."""
    figures, floors, said = [], [], []
    for curve, moves in task.days:
        book = local.Quadratic.of(task.ledger, curve, moves.tents, task.pricer, task.model)
        floors += book.floors
        said += book.notes
        if task.method == "historical":
            covariance = None
        elif task.hjm or task.method == "hjm":
            covariance = HJMScenarios(task.hjm or fit_hjm(moves)).covariance(
                moves.tenors, task.years
            )
        else:
            covariance = moves.covariance(task.years)
        if covariance is not None and task.method in local.METHODS:
            risk = local.METHODS[task.method](book, covariance, task.confidence, None)[0]["var"]
        else:
            changes = (
                moves.over(task.years)
                if covariance is None
                else book.draws(covariance, _HJM_POINTS)
            )
            risk = _repriced(task, curve, moves, book, changes, floors)
        figures.append((book.value, risk))
    return figures, floors, said


def _repriced(
    task: Days,
    curve: Curve,
    moves: Moves,
    book: local.Quadratic,
    changes: Floats,
    floors: list[float],
) -> float:
    """The quantile of the exact losses in these changes."""
    scenarios = Scenarios.from_changes(
        curve, [1.0], moves.tenors, [0 * changes, changes], interpolation=moves.interpolation
    )

    def loss(path: int) -> float:
        moved = scenarios.curve(1, path)
        value = task.ledger.linked_values(moved, speed_of(task.pricer)).sum()
        for part in task.ledger.parts:
            values, floor = value_on(part.engine(task.pricer), part.book, moved, task.model)
            floors.append(floor)
            value += values @ part.weight
        return book.value - float(value)

    at = tail.rank(len(changes), task.confidence)
    if task.is_exact:
        return sorted(map(loss, range(len(changes))))[at]
    return _screened(np.add(*book.losses(changes)), loss, at)


def _screened(guesses: Floats, loss: Callable[[int], float], at: int) -> float:
    """The loss of rank `at`, from guesses at all of them and as few exact ones as may be."""
    losses, is_known = guesses.copy(), np.zeros(len(guesses), np.bool_)
    wanted = np.unique(np.argsort(guesses, kind="stable")[[at, -1]])
    while len(wanted):
        losses[wanted], is_known[wanted] = [loss(path) for path in wanted], True
        found = np.argsort(losses, kind="stable")[at]
        distance = np.abs(losses - losses[found])
        # The worst scenario may lie far out, so errors are compared as shares of the loss.
        sizes = np.maximum(np.abs(losses), np.abs(losses[found]))[is_known] + 1e-300
        doubt = 2 * np.max(np.abs(losses - guesses)[is_known] / sizes) * abs(losses[found])
        is_near = (distance < doubt) | (np.arange(len(losses)) == found)
        wanted = np.flatnonzero(is_near & ~is_known)
    return float(losses[found])
