"""How a history's continuous zero rates changed, and scenarios made of those changes.

A change is measured on the tenors that are quoted on both of its dates, so a tenor that comes or
goes does not pass for a move in the market.
"""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.paths import Scenarios, check_request, sudden_changes
from termstructure import Curve, CurveHistory, InputError
from termstructure.arrays import Dates, Floats
from termstructure.dates import DateLike
from termstructure.errors import NeedsHistory, check_count, check_number, located
from termstructure.shifts import KeyRateShifts

WINDOW = 500
TRADING_DAYS = 252
DECAY = 0.94
"""How much of its weight a squared change keeps from one date to the next."""

_CALMEST = 0.2
"""No date's volatility is taken to be under this share of the window's."""

_CURVES: "WeakKeyDictionary[CurveHistory, dict[tuple[object, ...], Floats]]" = WeakKeyDictionary()
"""Zero rates by row and columns, since a report asks for the same ones several times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RateChanges:
    """Changes in continuous zero rates, as decimals.

    Attributes:
        dates: One more than there are changes.
        tenors: In years.
        changes: [change, tenor], earliest first.
        per_year: How many changes make a year; 252 if the dates are trading days.
        interpolation: Of the history's curves.
    """

    dates: Dates
    tenors: Floats
    changes: Floats
    per_year: float
    interpolation: str

    @classmethod
    def of(
        cls, history: CurveHistory, date: DateLike | None, window: int | None, span: int = 1
    ) -> Self:
        """Take enough changes up to `date` for `window` overlapping runs of `span` changes."""
        last = row_of(history, date)
        wanted = WINDOW if window is None else check_count("window", window, minimum=2)
        if last < max(span + 1, 0 if window is None else wanted):
            if window is not None and last > span:
                raise InputError(
                    f"{window:,} changes were asked for, but the history has {last:,} up "
                    f"to {history.dates[last]}. Give fewer, or a longer history.",
                    field="window",
                )
            raise InputError(
                f"it has {last + 1:,} date{'s' * (last > 0)} up to {history.dates[last]}, "
                f"and this needs at least {span + 2:,}. Give a longer history"
                f"{', or a shorter horizon' * (span > 1)}.",
                field="history",
            )
        return cls.between(history, max(last - wanted - span + 1, 0), last)

    @classmethod
    def between(cls, history: CurveHistory, first: int, last: int) -> Self:
        """Return the changes from one row of a history to a later one."""
        quoted = np.isfinite(history.quotes)
        tenors = history.tenors[quoted[first : last + 1].any(axis=0)]

        curves = _CURVES.setdefault(history, {})

        def zero_rates(row: int, columns: tuple[int, ...]) -> Floats:
            if (key := (last, row, columns, tenors.tobytes())) not in curves:
                with located(f"history, {history.dates[row]}, "):
                    curve = Curve(
                        tenors=history.tenors[list(columns)],
                        quotes=history.quotes[row, list(columns)],
                        kind=history.kind,
                        compounding=history.compounding,
                        interpolation=history.interpolation,
                        date=history.dates[last].item(),  # so that a swap's days are no change
                    )
                curves[key] = np.asarray(curve.zero_rate(tenors))
            return curves[key]

        changes = []
        for row in range(first, last):
            if not (both := tuple(np.flatnonzero(quoted[row] & quoted[row + 1]).tolist())):
                raise InputError(
                    f"{history.dates[row]} and {history.dates[row + 1]} have no tenor in "
                    "common. Fill in the quotes, or remove one of the dates.",
                    field="history",
                )
            changes.append(zero_rates(row + 1, both) - zero_rates(row, both))
        return cls(
            dates=history.dates[first : last + 1],
            tenors=tenors,
            changes=np.array(changes),
            per_year=dates_a_year(history),
            interpolation=history.interpolation,
        )

    def part(self, first: int, last: int) -> Self:
        """Return the changes from one of the dates to a later one."""
        return replace(self, dates=self.dates[first : last + 1], changes=self.changes[first:last])

    def volatility_weighted(self, decay: float = DECAY) -> Self:
        """Return each change times today's volatility over the one expected on its own date.

        A tenor's variance is a moving average of its squared changes, which starts from the
        window's. A rate that policy has held still would otherwise turn its first move into a huge
        one, so a volatility is at least a fifth of the window's.
        """
        if not 0 < check_number("decay", decay) <= 1:
            raise InputError(
                f"{decay:g} is out of range. Give over 0 and up to 1, such as 0.94.", field="decay"
            )
        squares = self.changes**2
        variances = np.tile(squares.mean(axis=0), (len(squares) + 1, 1))
        for row, square in enumerate(squares):
            variances[row + 1] = decay * variances[row] + (1 - decay) * square
        vols = np.sqrt(np.maximum(variances, _CALMEST**2 * variances[0] + 1e-300))
        return replace(self, changes=self.changes * vols[-1] / vols[:-1])

    @property
    def key_shifts(self) -> KeyRateShifts:
        """What a change at each tenor does to the whole curve."""
        return KeyRateShifts(self.tenors, self.interpolation)

    def over(self, years: float) -> Floats:
        """Return every change over that many years, overlapping: [change, tenor].

        Where the years are not a whole number of dates, the nearest number is scaled by the
        square root of time.
        """
        span = span_of(years, self.per_year)
        if span > len(self.changes):
            raise InputError(
                f"a step of {years:.3g} years takes {span:,} changes, and there are "
                f"{len(self.changes):,}. Give a longer history or window.",
                field="history",
            )
        runs = np.lib.stride_tricks.sliding_window_view(self.changes, span, axis=0)
        return np.asarray(runs.sum(axis=-1) * np.sqrt(years * self.per_year / span))

    def covariance(self, years: float) -> Floats:
        """Return the covariance over that many years, if different dates are independent."""
        return np.atleast_2d(np.cov(self.changes, rowvar=False)) * self.per_year * years

    def __str__(self) -> str:
        return f"{len(self.changes):,} changes from {self.dates[0]} to {self.dates[-1]}"


def row_of(history: CurveHistory, date: DateLike | None) -> int:
    """Return the history's row for a date, by default the latest."""
    if not isinstance(history, CurveHistory):
        raise NeedsHistory(
            f"this needs a CurveHistory, not a {type(history).__name__}. "
            "read_history reads a file with a row for each date.",
            field="history",
        )
    return int(np.searchsorted(history.dates, np.datetime64(history.curve(date).date, "D")))


def dates_a_year(history: CurveHistory) -> float:
    """Return 252 for trading days, 365 for every day, 52 for weeks, and so on."""
    gaps = np.diff(history.dates).astype(np.float64)
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    if usual > 3:
        return max(float(round(365.25 / usual)), 365.25 / usual * (usual > 366))
    has_sundays = np.is_busday(history.dates, weekmask="Sun").mean() > 0.1
    return 365.0 if has_sundays else float(TRADING_DAYS)


def span_of(years: float, per_year: float) -> int:
    """Return the number of changes that comes nearest to that many years."""
    return max(round(years * per_year), 1)


@dataclass(frozen=True)
class HistoricalScenarios:
    """A history's changes in continuous zero rates, added to today's curve.

    Attributes:
        history: The curves.
        date: The last date to use; by default the latest.
        window: How many changes to use; by default 500, or all if there are fewer.

    Example:
        >>> import prepay as pp
        >>> days = ["2024-01-31", "2024-02-29", "2024-03-28"]
        >>> rates = [[0.04], [0.05], [0.045]]
        >>> history = pp.CurveHistory(
        ...     dates=days, tenors=[5], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> HistoricalScenarios(history).moves(1 / 12).changes.round(3).tolist()
        [[0.01], [-0.005]]
    """

    history: CurveHistory
    date: DateLike | None = None
    window: int | None = None

    def __post_init__(self) -> None:
        row_of(self.history, self.date)

    def moves(self, years: float) -> RateChanges:
        """Return the stretch of history that gives `window` overlapping changes over `years`."""
        span = span_of(years, dates_a_year(self.history))
        return RateChanges.of(self.history, self.date, self.window, span)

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


def replay(curve: Curve, moves: RateChanges, years: float) -> Scenarios:
    """Return each change over `years` once, as it happened, named by the date on which it ended."""
    changes = moves.over(years)
    built = sudden_changes(curve, moves.key_shifts, changes, years)
    return replace(built, names=tuple(map(str, moves.dates[-len(changes) :])))
