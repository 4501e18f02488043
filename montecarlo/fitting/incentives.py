"""The incentive on each row of a tidy history, from a series of market rates or its own."""

from typing import Any

import numpy as np
import pandas as pd

from loanbook.behaviour.protocol import Behaviour, perceived
from termstructure.arrays import Floats
from termstructure.errors import InputError


def month_numbers(dates: Any) -> Floats:
    """Return the months since January 1970, or NaN where a date is missing."""
    months = np.asarray(pd.to_datetime(dates), "datetime64[M]")
    return np.where(np.isnat(months), np.nan, months.astype(np.float64))


def _month_name(number: float) -> str:
    return str(np.datetime64(int(number), "M"))


def add_incentives(
    rows: pd.DataFrame,
    series: "pd.Series[float] | None",
    model: Behaviour,
    sign: float,
    notes: list[str],
) -> bool:
    """Add each row's `incentive` and the `best` one before it. Return whether rates are known."""
    if series is None and rows["market_rate"].isna().all():
        rows["incentive"] = rows["best"] = 0.0
        return False
    if series is None:
        track, step, rates = _rates_by_row(rows)
    else:
        track, step, rates = _shared_rates(rows, series, notes)
    if np.abs(rates).max() >= 1:
        raise InputError(
            "rates are decimals. Read the series with read_rates.", field="market_rates"
        )
    gains = -sign * perceived(model, rates)
    best = np.maximum.accumulate(gains, axis=0)
    rows["incentive"] = sign * rows["rate"] + gains[step, track]
    rows["best"] = sign * rows["rate"] + best[np.maximum(step - 1, 0), track]
    return True


def _rates_by_row(rows: pd.DataFrame) -> tuple[Any, Any, Floats]:
    """Return each row's track and step, and market rates as [step, track]. Each item is a track."""
    track = rows["item"].to_numpy()
    step = (rows["tick"] - rows["tick"].groupby(track).transform("first")).to_numpy(np.int64)
    rates = np.full((step.max() + 1, track.max() + 1), np.nan)
    rates[step, track] = rows["market_rate"]
    rates = pd.DataFrame(rates).ffill().bfill().to_numpy()
    if np.isnan(rates).any():
        raise InputError(
            "history, market_rate: some ids have none. Fill it in, or give a rate series."
        )
    return track, step, rates


def _shared_rates(
    rows: pd.DataFrame, series: "pd.Series[float]", notes: list[str]
) -> tuple[Any, Any, Floats]:
    """Return tracks, steps and rates from a series' monthly means, a track by month of issue."""
    if rows["date"].isna().any():
        raise InputError(
            "a rate series needs dates. Add a date column, or a market_rate one.", field="history"
        )
    if not isinstance(getattr(series, "index", None), pd.DatetimeIndex) or series.isna().all():
        raise InputError(
            "this is not a series of rates by date. Use read_rates(…).", field="market_rates"
        )
    monthly = series.dropna().groupby(month_numbers(series.dropna().index)).mean()
    (first, last), used = monthly.index[[0, -1]], rows["date"][rows["age_months"] > 0]
    if used.min() < first or used.max() > last:
        raise InputError(
            f"they run from {_month_name(first)} to {_month_name(last)}, and the history "
            f"from {_month_name(used.min())} to {_month_name(used.max())}. Give a series that "
            "covers it.",
            field="market_rates",
        )
    filled = monthly.reindex(np.arange(first, last + 1)).ffill().to_numpy()
    if missing := len(filled) - len(monthly):
        notes.append(f"{missing:,} months have no market rate, and take that of the month before.")
    starts, track = np.unique(np.clip(np.floor(rows["issue"]), first, last), return_inverse=True)
    step = np.maximum(rows["date"].to_numpy() - starts[track], 0).astype(np.int64)
    months = (starts - first).astype(np.int64) + np.arange(step.max() + 1)[:, None]
    return track, step, filled[np.minimum(months, len(filled) - 1)]
