"""Sets each past day's value at risk beside the loss that followed, and tests the count.

The book is today's, held unchanged on every day, so a loss comes from the curve alone. Each day's
figure uses only the changes up to that day.

Repricing hundreds of scenarios on each of a thousand days would mostly be wasted, because only one
of them is the quantile. So the scenarios are ranked by their delta–gamma losses. The worst and the
one at the quantile are repriced, and then any other that is closer to the quantile than twice the
largest error found.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from bookrisk.book import Positions, ResolvedBook, resolve
from bookrisk.pitfalls import early_leaver_notes, negative_rate_notes
from bookrisk.repricing.repricer import REPRICING
from bookrisk.repricing.valuer import values_on
from bookrisk.scenarios import HJMScenarios
from bookrisk.scenarios.historical import DECAY, WINDOW, RateChanges, dates_a_year, row_of, span_of
from bookrisk.scenarios.hjm import fit_hjm
from bookrisk.scenarios.paths import sudden_changes
from bookrisk.var import horizons, model_check, parametric, quantiles
from bookrisk.var.api import HISTORICAL_METHODS, HJM_METHODS, INSTANTANEOUS_METHODS, choose_valuer
from bookrisk.var.quantiles import check_confidence
from lattice.pricing import Options
from loanbook.pricer import Engine, Pricer
from loanbook.results import Tabular
from numerics.parallel import run_tasks
from termstructure import Curve, CurveHistory, InputError, ShortRateModel, TwoFactorHJM
from termstructure.arrays import Floats
from termstructure.dates import DateLike, parse_date
from termstructure.errors import check_count, choose
from termstructure.floor import NegativeForwardError
from termstructure.units import Tenor


class Kupiec(NamedTuple):
    """Kupiec's test of the proportion of failures.

    Attributes:
        ratio: Twice the log of the likelihood ratio. If the model is right, it is about chi-square
            with one degree of freedom.
        p_value: The chance of a ratio that large. Too few exceptions lower it, as too many do.

    Example:
        >>> kupiec(10, 250).p_value < 0.001
        True
    """

    ratio: float
    p_value: float


def kupiec(exceptions: int, days: int, confidence: float = 0.99) -> Kupiec:
    """Test a count of losses beyond the value at risk, by Kupiec's proportion of failures.

    Args:
        exceptions: On how many days the loss exceeded the value at risk.
        days: How many days were tested.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.

    Returns:
        A `Kupiec` with the likelihood ratio and its p-value.

    Example:
        >>> round(kupiec(57, 1043, 0.95).p_value, 3)
        0.497
    """
    from scipy.special import chdtrc, rel_entr  # slow to import

    level = _checked(exceptions, days, confidence)
    ratio = 2 * (
        rel_entr(exceptions, days * (1 - level)) + rel_entr(days - exceptions, days * level)
    )
    return Kupiec(max(float(ratio), 0.0), float(chdtrc(1, max(ratio, 0.0))))


def basel_zone(exceptions: int, days: int = 250, confidence: float = 0.99) -> str:
    """Place a count of exceptions in the Basel Committee's traffic lights.

    Yellow starts where a right model has at most that many exceptions with a chance of 95%, and
    red where that chance is 99.99%. No exception at all is always green.

    Args:
        exceptions: On how many days the loss exceeded the value at risk.
        days: How many days were tested.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.

    Returns:
        `green`, `yellow` or `red`. At 99% over 250 days, yellow starts at 5 and red at 10.

    Example:
        >>> [basel_zone(count) for count in (4, 5, 10)]
        ['green', 'yellow', 'red']
    """
    from scipy.special import bdtr  # slow to import

    level = _checked(exceptions, days, confidence)
    chance = bdtr(int(exceptions), int(days), 1 - level) if exceptions else 0.0
    return "green" if chance < 0.95 else "yellow" if chance < 0.9999 else "red"


def _checked(exceptions: int, days: int, confidence: float) -> float:
    if check_count("exceptions", exceptions, minimum=0) > check_count("days", days):
        raise InputError(
            f"{exceptions:,} is more than the {days:,} days. Swap them?", field="exceptions"
        )
    return check_confidence(confidence)


BASEL_DAYS = 250
_DAYS_A_TASK = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class VarBacktest(Tabular):
    """How often the loss exceeded the value at risk.

    Attributes:
        method: How each value at risk was found.
        confidence: Its level, a decimal.
        days: How many were tested; periods, for a horizon of more than a day.
        exceptions: On how many of them the loss was larger.
        expected: How many a right model has on average.
        kupiec: The test of that count.
        zone: Basel's `green`, `yellow` or `red`, for the last 250 days.
        by_day: `date`, the `var` known the day before, the `loss` in money, and `exception`.
        by_year: The days, exceptions, Kupiec's p-value and zone of each calendar year.
        notes: What was assumed, in plain words.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> days = np.arange("2024-01-01", "2024-01-09", dtype="datetime64[D]")
        >>> rates = np.array([[40, 41, 40, 41, 40, 41, 40, 50]]).T / 1000
        >>> history = pp.CurveHistory(
        ...     dates=days, tenors=[5], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> result = pp.backtest_var(zero, history, window=4, method="parametric")
        >>> result.by_day["exception"].tolist()
        [False, False, True]
    """

    method: str
    confidence: float
    days: int
    exceptions: int
    expected: float
    kupiec: Kupiec
    zone: str
    by_day: pd.DataFrame = field(repr=False)
    by_year: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each day."""
        return self.by_day.copy()


def backtest_var(
    positions: Positions,
    history: CurveHistory,
    model: ShortRateModel | None = None,
    *,
    method: str = "historical",
    horizon: Tenor = "1d",
    confidence: float = 0.99,
    start: DateLike | None = None,
    end: DateLike | None = None,
    date: DateLike | None = None,
    window: int | None = None,
    decay: float = DECAY,
    hjm: TwoFactorHJM | None = None,
    repricing: str | None = None,
    shortcut: bool = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> VarBacktest:
    """Count the days on which a book lost more than its value at risk of the day before.

    Args:
        positions: Loans, a `Book` or a `BankingBook`.
        history: Past curves, as `read_history` gives them.
        model: The short-rate model that values the options. A book without options needs none.
        method: `historical`, `volatility-weighted`, `parametric` or `delta-gamma`; or, as a sudden
            change, `hjm` or `two-factor`.
        horizon: The horizon, such as `10d`. One of more than a day is tested on periods that do not
            overlap.
        confidence: The chance that the loss is no larger, a decimal such as 0.99.
        start: The first day whose loss is tested; by default there are 250, if the history allows.
        end: The last day whose loss is tested, by default `date`.
        date: The day on which the book is as given, by default the history's latest.
        window: How many changes each value at risk rests on: by default 500, or fewer if the
            history is short.
        decay: For `volatility-weighted`, the share of its weight in the volatility that a change
            keeps from one date to the next.
        hjm: The two-factor model's parameters. Without them a model is estimated for each day.
        repricing: `exact` prices every scenario, and not only those that may be the quantile.
        shortcut: Whether to take each curve's forward rates for the future, as Kiyama does. That
            leaves out the options' time value.
        pricer: Any object with a `value` method, such as a `MonteCarloPricer`. The default is the
            lattice, and only that takes the options below.
        **options: `prepayment` is a background speed, such as `"psa:150"`. `steps_per_year` asks
            for one plain lattice of equal steps. `threads` is how many to run on, `executor` runs
            the tasks instead, and `progress` is called with the work done and the work in all.

    Returns:
        A `VarBacktest`, with each day's loss in money and the tests of the count.

    Example:
        >>> import prepay as pp
        >>> zero = pp.Loan(balance=100, rate=0, term_months=60, repayment="bullet", exercise="none")
        >>> days = np.arange("2024-01-01", "2024-01-09", dtype="datetime64[D]")
        >>> rates = np.array([[40, 41, 40, 41, 40, 41, 40, 50]]).T / 1000
        >>> history = pp.CurveHistory(
        ...     dates=days, tenors=[5], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> result = pp.backtest_var(zero, history, window=4, method="parametric")
        >>> result.days, result.exceptions
        (3, 1)
    """
    method = choose(
        "method", method, {name: name for name in (*INSTANTANEOUS_METHODS, *HJM_METHODS)}
    )
    is_exact = choose("repricing", repricing or "grid", REPRICING) is None
    level, last = check_confidence(confidence), row_of(history, date)
    *others, years = horizons.parse_horizons(horizon, horizons.days_a_year(history)).tolist()
    if others:
        raise InputError("a backtest takes one. Run it again for the others.", field="horizon")
    span = span_of(years, dates_a_year(history))
    years = span / dates_a_year(history)
    extra = span - 1 if method in HISTORICAL_METHODS else 0
    rows, window = _rows(history, last, start, end, window, span, extra)

    resolved = resolve(positions, history.curve(date))
    valuer = choose_valuer(resolved, model, pricer, options, shortcut)
    first, length = rows[0] - window - extra, window + extra
    moves = RateChanges.between(history, first, rows[-1])
    days = [
        (
            replace(history.curve(history.dates[row]), date=resolved.curve.date),
            moves.part(row - first - length, row - first),
        )
        for row in rows
    ]
    if method == "volatility-weighted":
        days = [(curve, before.volatility_weighted(decay)) for curve, before in days]
    task = Days(resolved, valuer.pricer, valuer.model, method, years, level, hjm, is_exact, [])
    tasks = [
        task._replace(days=days[at : at + _DAYS_A_TASK]) for at in range(0, len(days), _DAYS_A_TASK)
    ]
    by_day: list[tuple[float, float]] = []
    for figures, floors, pricer_notes in run_tasks(
        measure_days, tasks, valuer.threads, valuer.executor
    ):
        by_day += figures
        valuer.floors.extend(floors)
        valuer.pricer_notes.extend(pricer_notes)
        if valuer.progress:
            valuer.progress(len(by_day), len(days))

    values, risks = np.array(by_day).T
    losses, rounding = -np.diff(values), 1e-10 * resolved.bank.loans.balance.sum()
    table = pd.DataFrame(
        {
            "date": history.dates[rows[1:]].astype(str),
            "var": risks[:-1],
            "loss": losses + 0.0,
            "exception": losses > risks[:-1] + rounding,
        }
    )
    note = f"The book is held unchanged. Each value at risk rests on the {window:,} changes before."
    pitfalls = negative_rate_notes(resolved, (curve for curve, _ in days))
    with suppress(NegativeForwardError):  # the book's own day need not be among those tested
        pitfalls += early_leaver_notes(resolved, valuer.model, valuer.parallel_pricer)
    return _summarise(method, level, table, (*resolved.notes, note, *pitfalls, *valuer.notes))


def _rows(
    history: CurveHistory,
    last: int,
    start: DateLike | None,
    end: DateLike | None,
    window: int | None,
    span: int,
    extra: int,
) -> tuple[list[int], int]:
    """The history's rows at which the tested periods begin and end, and the window."""
    dates = history.dates
    if end is not None:
        last = int(np.searchsorted(dates, np.datetime64(parse_date(end, "end")), "right")) - 1
    first = None
    if start is not None:
        first = int(np.searchsorted(dates, np.datetime64(parse_date(start, "start")))) - 1
    if window is None:
        window = max(min(WINDOW, (last // 2 if first is None else first) - extra), 2)
    needed = check_count("window", window, minimum=2) + extra
    if first is not None and first < needed <= last - span:
        raise InputError(
            f"{start} leaves {max(first, 0):,} changes before it, and the window needs "
            f"{needed:,}. Start on {dates[needed + 1]} or later, or shorten the window.",
            field="start",
        )
    first = max(last - BASEL_DAYS * span if first is None else first, needed)
    if first > last - span:
        raise InputError(
            f"no day is left to test. The history runs from {dates[0]} to {dates[-1]}, "
            f"and the window takes {needed:,} changes. Check the start, the end and the window.",
            field="backtest",
        )
    return list(range(last, first - 1, -span))[::-1], int(window)


def _summarise(
    method: str, level: float, table: pd.DataFrame, notes: tuple[str, ...]
) -> VarBacktest:
    failed = table["exception"]
    years = [
        (int(str(year)), len(in_year), int(in_year.sum()))
        for year, in_year in failed.groupby(table["date"].str[:4])
    ]
    by_year = pd.DataFrame(
        [
            (year, days, count, kupiec(count, days, level).p_value, basel_zone(count, days, level))
            for year, days, count in years
        ],
        columns=["year", "days", "exceptions", "p_value", "zone"],
    )
    recent = failed.tail(BASEL_DAYS)
    return VarBacktest(
        method=method,
        confidence=level,
        days=len(table),
        exceptions=int(failed.sum()),
        expected=len(table) * (1 - level),
        kupiec=kupiec(int(failed.sum()), len(table), level),
        zone=basel_zone(int(recent.sum()), len(recent), level),
        by_day=table,
        by_year=by_year,
        notes=notes,
    )


_HJM_POINTS = 2048
_MISFIT = (
    "Warning: on some days the estimated model gives this book a variance that differs from the "
    "history's by more than a quarter. The hjm method has no such gap."
)


class Days(NamedTuple):
    """A task: some days' curves, each with the changes before it."""

    resolved: ResolvedBook
    pricer: Engine
    model: ShortRateModel
    method: str
    years: float
    confidence: float
    hjm: TwoFactorHJM | None
    is_exact: bool
    days: list[tuple[Curve, RateChanges]]


def measure_days(task: Days) -> tuple[list[tuple[float, float]], list[float], list[str]]:
    """Return each day's value and value at risk, the lowered floors, and the pricer's notes."""
    figures, floors, pricer_notes = [], [], []
    for curve, moves in task.days:
        book = parametric.DeltaGamma.of(
            task.resolved, curve, moves.key_shifts, task.pricer, task.model
        )
        floors += book.floors
        pricer_notes += book.notes
        if task.method in HISTORICAL_METHODS:
            covariance = None
        elif task.hjm or task.method == "two-factor":
            generator = HJMScenarios(task.hjm or fit_hjm(moves))
            covariance = generator.covariance(moves.tenors, task.years)
            miss = abs(model_check.variance_ratio(book, generator, moves, curve) - 1)
            pricer_notes += [_MISFIT] * (not task.hjm and miss > model_check.TOLERANCE)
        else:
            covariance = moves.covariance(task.years)
        if covariance is not None and task.method in parametric.METHODS:
            tail, _ = parametric.METHODS[task.method](book, covariance, task.confidence, None)
            risk = tail["var"]
        else:
            changes = (
                moves.over(task.years)
                if covariance is None
                else book.draws(covariance, _HJM_POINTS)
            )
            risk = _repriced(task, curve, moves, book, changes, floors)
        figures.append((book.value, risk))
    return figures, floors, pricer_notes


def _repriced(
    task: Days,
    curve: Curve,
    moves: RateChanges,
    book: parametric.DeltaGamma,
    changes: Floats,
    floors: list[float],
) -> float:
    """The quantile of the exact losses in these changes."""
    scenarios = sudden_changes(curve, moves.key_shifts, changes)
    portfolio = task.resolved.portfolio

    def loss(path: int) -> float:
        moved = scenarios.curve(1, path)
        value = portfolio.curve_values(moved, task.pricer).sum()
        for part in portfolio.parts:  # each lowers the floor only as far as its own term needs
            (values,), drops = values_on(part.engine(task.pricer), part.book, [moved], task.model)
            floors.extend(drops)
            value += values @ part.weight
        return book.value - float(value)

    at = quantiles.rank(len(changes), task.confidence)
    if task.is_exact:
        return sorted(map(loss, range(len(changes))))[at]
    return _screened(np.add(*book.losses(changes)), loss, at)


def _screened(guesses: Floats, loss: Callable[[int], float], at: int) -> float:
    """The loss of rank `at`, from guesses at all of them and as few exact ones as may be."""
    losses, is_known = guesses.copy(), np.zeros(len(guesses), np.bool_)
    wanted = np.unique(np.argsort(guesses, kind="stable")[[at, -1]])
    while len(wanted):
        losses[wanted], is_known[wanted] = [loss(path) for path in wanted], True
        at_quantile = np.argsort(losses, kind="stable")[at]
        distance = np.abs(losses - losses[at_quantile])
        # The worst scenario may lie far out, so errors are compared as shares of the loss.
        sizes = np.maximum(np.abs(losses), np.abs(losses[at_quantile]))[is_known] + 1e-300
        tolerance = (
            2 * np.max(np.abs(losses - guesses)[is_known] / sizes) * abs(losses[at_quantile])
        )
        is_near = (distance < tolerance) | (np.arange(len(losses)) == at_quantile)
        wanted = np.flatnonzero(is_near & ~is_known)
    return float(losses[at_quantile])
