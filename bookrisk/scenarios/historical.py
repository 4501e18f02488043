"""Scenarios made of changes that have happened."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.moves import Moves, dates_a_year, row_of, span_of
from bookrisk.scenarios.paths import Scenarios, check_request
from termstructure import Curve, CurveHistory
from termstructure.dates import DateLike


@dataclass(frozen=True)
class HistoricalScenarios:
    """A history's changes in continuous zero rates, added to today's curve.

    Attributes:
        history: The curves.
        date: The last date to use; by default the latest.
        window: How many changes to use; by default 500, or all if there are fewer.
    """

    history: CurveHistory
    date: DateLike | None = None
    window: int | None = None

    def __post_init__(self) -> None:
        row_of(self.history, self.date)

    def moves(self, years: float) -> Moves:
        """The stretch of the history that gives `window` overlapping changes over `years`."""
        span = span_of(years, dates_a_year(self.history))
        return Moves.of(self.history, self.date, self.window, span)

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Chain changes that are drawn at random, each as long as its step.

        The window's average change is taken out. Otherwise a few years of rising rates would be
        taken to go on for ever.
        """
        dates = check_request(curve, times, paths, seed)
        moves, rng = self.moves(np.diff(dates).max(initial=0.0)), np.random.default_rng(int(seed))
        changes = np.zeros((len(dates), int(paths), len(moves.tenors)))
        for step, length in enumerate(np.diff(dates)):
            pool = moves.over(length)
            changes[step + 1] = changes[step] + rng.choice(pool - pool.mean(axis=0), int(paths))
        built = Scenarios.from_changes(
            curve, dates, moves.tenors, changes, interpolation=moves.interpolation
        )
        return replace(built, notes=(f"The paths are drawn from {moves}, less their average.",))


def replay(curve: Curve, moves: Moves, years: float) -> Scenarios:
    """Each change over `years` once, as it happened, named by the date on which it ended."""
    changes = moves.over(years)
    built = Scenarios.from_changes(
        curve, [years], moves.tenors, [0 * changes, changes], interpolation=moves.interpolation
    )
    return replace(built, names=tuple(map(str, moves.dates[-len(changes) :])), is_instant=True)
