"""Sets each past day's value at risk beside the loss that followed.

The book is today's, held unchanged on every day, so a loss comes from the curve alone. Each day's
figure uses only the changes up to that day.
"""

from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np
import pandas as pd

from bookrisk.book import Positions, settle
from bookrisk.scenarios.moves import WINDOW, Moves, dates_a_year, row_of, span_of
from bookrisk.var import horizons, tail
from bookrisk.var.coverage import Kupiec, basel_zone, kupiec
from bookrisk.var.daily import Days, measure_days
from bookrisk.var.measuring import AT_ONCE, choose_valuer
from greeks.pricer import Pricer
from lattice.pricing import Options
from loanbook.results import Tabular
from numerics.parallel import run_tasks
from termstructure import CurveHistory, InputError, ShortRateModel, TwoFactorHJM
from termstructure.dates import DateLike, parse_date
from termstructure.errors import check_count, choose
from termstructure.units import Tenor

BASEL_DAYS = 250
_DAYS_A_TASK = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class VarBacktest(Tabular):
    """How often the loss exceeded the value at risk.

    Attributes:
        days: How many were tested; periods, for a horizon of more than a day.
        exceptions: On how many of them the loss was larger.
        expected: How many a right model has on average.
        kupiec: The test of that count.
        zone: Basel's `green`, `yellow` or `red`, for the last 250 days.
        by_day: `date`, the `var` known the day before, the `loss` in money, and `exception`.
        by_year: The days, exceptions, Kupiec's p-value and zone of each calendar year.
        notes: What was assumed, in plain words.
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
        """A row for each day."""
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
    hjm: TwoFactorHJM | None = None,
    repricing: str | None = None,
    shortcut: bool = False,
    pricer: Pricer | None = None,
    **options: Unpack[Options],
) -> VarBacktest:
    """Count the days on which a book lost more than its value at risk of the day before.

    Args:
        method: `historical`, `parametric`, `delta-gamma`, or `hjm` as a sudden change.
        horizon: A longer one is tested on periods that do not overlap.
        start: The first day whose loss is tested; by default there are 250, if the history allows.
        end: The last; by default `date`.
        date: On which the book is as given; by default the history's latest.
        repricing: `exact` prices every scenario, and not only those that may be the quantile.

    The other arguments are those of `value_at_risk`.
    """
    method = choose("method", method, {name: name for name in (*AT_ONCE, "hjm")})
    is_exact = choose("repricing", repricing or "grid", {"grid": False, "exact": True})
    level, last = tail.check_confidence(confidence), row_of(history, date)
    *others, years = horizons.parse_horizons(horizon, horizons.days_a_year(history)).tolist()
    if others:
        raise InputError("horizon: a backtest takes one. Run it again for the others.")
    span = span_of(years, dates_a_year(history))
    years = span / dates_a_year(history)
    extra = span - 1 if method == "historical" else 0
    rows, window = _rows(history, last, start, end, window, span, extra)

    ledger = settle(positions, history.curve(date))
    valuer = choose_valuer(ledger, model, pricer, options, shortcut)
    first, length = rows[0] - window - extra, window + extra
    moves = Moves.between(history, first, rows[-1])
    days = [
        (
            replace(history.curve(history.dates[row]), date=ledger.curve.date),
            moves.part(row - first - length, row - first),
        )
        for row in rows
    ]
    task = Days(ledger, valuer.pricer, valuer.model, method, years, level, hjm, is_exact, [])
    tasks = [
        task._replace(days=days[at : at + _DAYS_A_TASK]) for at in range(0, len(days), _DAYS_A_TASK)
    ]
    found: list[tuple[float, float]] = []
    for figures, floors, said in run_tasks(measure_days, tasks, valuer.threads, valuer.executor):
        found += figures
        valuer.floors.extend(floors)
        valuer.said.extend(said)
        if valuer.progress:
            valuer.progress(len(found), len(days))

    values, risks = np.array(found).T
    losses, rounding = -np.diff(values), 1e-10 * ledger.bank.loans.balance.sum()
    table = pd.DataFrame(
        {
            "date": history.dates[rows[1:]].astype(str),
            "var": risks[:-1],
            "loss": losses + 0.0,
            "exception": losses > risks[:-1] + rounding,
        }
    )
    note = f"The book is held unchanged. Each value at risk rests on the {window:,} changes before."
    return _summary(method, level, table, (*ledger.notes, note, *valuer.notes))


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
            f"start: {start} leaves {max(first, 0):,} changes before it, and the window needs "
            f"{needed:,}. Start on {dates[needed + 1]} or later, or shorten the window."
        )
    first = max(last - BASEL_DAYS * span if first is None else first, needed)
    if first > last - span:
        raise InputError(
            f"backtest: no day is left to test. The history runs from {dates[0]} to {dates[-1]}, "
            f"and the window takes {needed:,} changes. Check the start, the end and the window."
        )
    return list(range(last, first - 1, -span))[::-1], int(window)


def _summary(method: str, level: float, table: pd.DataFrame, notes: tuple[str, ...]) -> VarBacktest:
    failed = table["exception"]
    years = [
        (int(str(year)), len(own), int(own.sum()))
        for year, own in failed.groupby(table["date"].str[:4])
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
