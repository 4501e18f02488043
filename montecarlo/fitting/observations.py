"""Turns a history of pools or loans into monthly speeds, each with what customers knew then."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from montecarlo.behaviour.protocol import Behaviour, Month, perceived
from termstructure.arrays import Floats
from termstructure.errors import InputError

USUAL_TERM = 360
_OPTIONAL = ("age_months", "term_months", "scheduled_balance", "market_rate", "loans")
_RATE_BAND = 0.005
"""Loans of one month of issue whose rates round to the same multiple of this form a pool."""


class Observations(NamedTuple):
    """An entry for each pool and month, or for each set of like loans and month."""

    month: Month
    smm: Floats
    weight: Floats  # the loans at risk, or else the balance
    date: Floats  # months since 1970; NaN if the history has no dates
    is_binomial: bool  # whether the weight counts loans that each prepay or do not
    has_rates: bool
    notes: list[str]


def observe(
    history: pd.DataFrame,
    market_rates: "pd.Series[float] | None",
    model: Behaviour,
    *,
    term_months: float | None,
    sign: float,
) -> Observations:
    """`history` is as `read_prepayments` returns it; `model` says how rates are perceived."""
    notes: list[str] = []
    is_loans = history.attrs.get("level", "loan" if "prepaid" in history else "pool") == "loan"
    rows = _tidy(history, is_loans, notes)
    has_rates = _add_incentives(rows, market_rates, model, sign, notes)
    cells = _loan_speeds(rows, notes) if is_loans else _pool_speeds(rows, term_months, notes)
    if not (cells["smm"] > 1e-9).any():
        raise InputError(
            "history: it shows no prepayment from one month to the next, so there is nothing to "
            "fit. Give monthly balances, or loans with a prepaid column."
        )
    column = {name: cells[name].to_numpy(np.float64) for name in cells}
    zeros = np.zeros(len(cells))
    month = Month(
        age=column["age_months"],
        calendar_month=np.nan_to_num(column["date"] % 12) + 1,
        rate=column["rate"],
        sign=zeros + sign,
        market_rate=column["rate"] - sign * column["incentive"],
        short_rate=zeros,
        incentive=column["incentive"],
        best_incentive=column["best"],
        surviving=column["surviving"],
        boundary=zeros,
    )
    return Observations(
        month, column["smm"], column["weight"], column["date"], is_loans, has_rates, notes
    )


def _tidy(history: pd.DataFrame, is_loans: bool, notes: list[str]) -> pd.DataFrame:
    """Rows in order, with an `item` number, a `date` and a `tick` in months, and an age."""
    for name in ("rate",) if is_loans else ("rate", "balance"):
        if name not in history or history[name].isna().all():
            raise InputError(f"history: it has no {name}. Add the column.")
    if history["rate"].abs().max() >= 1:
        raise InputError("history, rate: rates are decimals. Read the table with read_prepayments.")
    rows = (
        history.reindex(columns=["rate", "balance", *_OPTIONAL])
        .astype(float)
        .reset_index(drop=True)
    )
    for name in ("prepaid", "exited"):
        rows[name] = history[name].to_numpy(bool) if name in history else False
    ids = history["id"] if "id" in history else pd.Series("1", index=history.index)
    rows["item"], names = pd.factorize(ids, use_na_sentinel=False)
    rows["date"] = _month_numbers(history["date"]) if "date" in history else np.nan
    rows["tick"] = rows["date" if rows["date"].notna().all() else "age_months"]
    if rows["tick"].isna().any():
        raise InputError(
            "history: some rows have neither a date nor an age. Give one on every row."
        )
    rows = rows.sort_values(["item", "tick"], ignore_index=True)
    for at in np.flatnonzero(rows.duplicated(["item", "tick"]))[:1]:
        raise InputError(
            f'history, id "{names[rows["item"][at]]}": two rows are for the same month. '
            "Give each pool or loan its own id, and one row a month."
        )
    items = rows["item"]
    issue = (rows["tick"] - rows["age_months"]).groupby(items).transform("first")
    if issue.isna().any():
        notes.append(
            f"Without age_months, each {'loan' if is_loans else 'pool'}'s first row is taken as "
            f"age {int(is_loans)}."
        )
    rows["issue"] = issue.fillna(rows["tick"].groupby(items).transform("first") - is_loans)
    rows["age_months"] = rows["age_months"].fillna(rows["tick"] - rows["issue"])
    rows["rate"] = rows["rate"].groupby(items).ffill().groupby(items).bfill()
    for at in np.flatnonzero(rows["rate"].isna())[:1]:
        raise InputError(f'history, id "{names[items[at]]}": it has no rate. Add one.')
    return rows


def _month_numbers(dates: Any) -> Floats:
    months = np.asarray(pd.to_datetime(dates), "datetime64[M]")
    return np.where(np.isnat(months), np.nan, months.astype(np.float64))


def _month_name(number: float) -> str:
    return str(np.datetime64(int(number), "M"))


def _add_incentives(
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
        track, step, rates = _own_rates(rows)
    else:
        track, step, rates = _shared_rates(rows, series, notes)
    if np.abs(rates).max() >= 1:
        raise InputError("market_rates: rates are decimals. Read the series with read_rates.")
    gains = -sign * perceived(model, rates)
    best = np.maximum.accumulate(gains, axis=0)
    rows["incentive"] = sign * rows["rate"] + gains[step, track]
    rows["best"] = sign * rows["rate"] + best[np.maximum(step - 1, 0), track]
    return True


def _own_rates(rows: pd.DataFrame) -> tuple[Any, Any, Floats]:
    """Each row's track and step, and market rates as [step, track]. Each item is a track."""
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
    """The same from a series' monthly means, with a track for each month of issue."""
    if rows["date"].isna().any():
        raise InputError(
            "history: a rate series needs dates. Add a date column, or a market_rate one."
        )
    if not isinstance(getattr(series, "index", None), pd.DatetimeIndex) or series.isna().all():
        raise InputError("market_rates: this is not a series of rates by date. Use read_rates(…).")
    monthly = series.dropna().groupby(_month_numbers(series.dropna().index)).mean()
    (first, last), used = monthly.index[[0, -1]], rows["date"][rows["age_months"] > 0]
    if used.min() < first or used.max() > last:
        raise InputError(
            f"market_rates: they run from {_month_name(first)} to {_month_name(last)}, and the "
            "history "
            f"from {_month_name(used.min())} to {_month_name(used.max())}. Give a series that "
            "covers it."
        )
    filled = monthly.reindex(np.arange(first, last + 1)).ffill().to_numpy()
    if missing := len(filled) - len(monthly):
        notes.append(f"{missing:,} months have no market rate, and take that of the month before.")
    starts, track = np.unique(np.clip(np.floor(rows["issue"]), first, last), return_inverse=True)
    step = np.maximum(rows["date"].to_numpy() - starts[track], 0).astype(np.int64)
    months = (starts - first).astype(np.int64) + np.arange(step.max() + 1)[:, None]
    return track, step, filled[np.minimum(months, len(filled) - 1)]


def _pool_speeds(rows: pd.DataFrame, term_months: float | None, notes: list[str]) -> pd.DataFrame:
    """The SMM is the share by which the balance fell beyond its schedule."""
    items = rows["item"]
    last = rows.groupby(items).shift()
    kept = rows["scheduled_balance"] / last["scheduled_balance"]
    if rows["scheduled_balance"].isna().any():
        kept = kept.fillna(_annuity_share(rows, last, term_months, notes))
    share = rows["balance"] / last["balance"] / kept
    is_next = rows["tick"] - last["tick"] == 1
    is_seen = is_next & (last["balance"] > 0) & (kept > 0) & share.notna()
    if gaps := int(
        (last["tick"].notna() & ~(is_next & (rows["balance"] + last["balance"]).notna())).sum()
    ):
        notes.append(
            f"{gaps:,} rows do not follow a balance of the month before, so give no speed."
        )
    surviving = (rows["balance"] / rows["scheduled_balance"]).fillna(
        share.where(is_seen, 1.0).groupby(items).cumprod()
    )
    cells = rows.assign(
        smm=1 - share,
        surviving=surviving.groupby(items).shift().clip(upper=1.0),
        weight=last["loans" if rows["loans"].notna().all() else "balance"],
    )[is_seen]
    if (rises := cells["smm"] < -0.001).any():
        notes.append(
            f"In {rises.sum():,} months a balance fell more slowly than its schedule. Check the "
            "term, or add a scheduled_balance column."
        )
    return cells[cells["weight"] > 0]


def _annuity_share(
    rows: pd.DataFrame, last: pd.DataFrame, term_months: float | None, notes: list[str]
) -> Any:
    """The share of the last month's balance that a level payment leaves."""
    terms = rows["term_months"].groupby(rows["item"])
    is_original = (terms.transform("max") == terms.transform("min")) & (
        terms.transform("count") > 1
    )
    left = last["term_months"] - last["age_months"] * is_original
    if term_months is None and rows["term_months"].isna().any():
        notes.append(
            f"Without a term or a scheduled_balance, pools are {USUAL_TERM}-month annuities."
        )
    left = left.fillna((term_months or USUAL_TERM) - last["age_months"]).clip(lower=1)
    growth = np.log1p(last["rate"] / 12).where(last["rate"] != 0, 1e-12)
    return np.expm1(-growth * (left - 1)) / np.expm1(-growth * left)


def _loan_speeds(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each row is a loan at risk for a month, unless it matures or leaves for another reason."""
    ended = rows["prepaid"] | rows["exited"]
    is_over = ended.groupby(rows["item"]).cumsum() > ended
    is_matured = rows["term_months"] < 1
    if early := int((rows["prepaid"] & (rows["age_months"] < 1)).sum()):
        notes.append(f"{early:,} loans prepaid before their first month ended, and play no part.")
    risk = rows[~(is_over | is_matured | rows["exited"]) & (rows["age_months"] >= 1)]
    keys = ["issue", "tick", "date", "age_months", "rate", "incentive", "best"]
    cells = (
        risk.groupby(keys, dropna=False)["prepaid"].agg(events="sum", weight="size").reset_index()
    )
    cells["band"] = np.rint(cells["rate"] / _RATE_BAND)
    pools = cells.groupby(["issue", "band", "tick"])[["events", "weight"]].sum()
    left = (1 - pools["events"] / pools["weight"]).groupby(["issue", "band"]).cumprod()
    before = left.groupby(["issue", "band"]).shift(fill_value=1.0).rename("surviving")
    return cells.join(before, on=["issue", "band", "tick"]).assign(
        smm=cells["events"] / cells["weight"]
    )
