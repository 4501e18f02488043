"""Turns a history of pools or loans into monthly speeds, each with what customers knew then."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from loanbook.behaviour.protocol import Behaviour, PrepaymentInputs
from montecarlo.fitting.incentives import add_incentives, month_numbers
from montecarlo.fitting.speeds import are_loans, loan_speeds, pool_speeds
from termstructure.arrays import Floats
from termstructure.errors import InputError

_OPTIONAL = (
    "age_months",
    "term_months",
    "scheduled_balance",
    "original_balance",
    "market_rate",
    "loans",
)


class Observations(NamedTuple):
    """An entry for each pool and month, or for each set of like loans and month."""

    month: PrepaymentInputs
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
    """Turn a table from `read_prepayments` into observations, with rates as `model` sees them."""
    notes: list[str] = []
    is_loans = history.attrs.get("level", "loan" if "prepaid" in history else "pool") == "loan"
    rows = _tidy(history, is_loans, notes)
    if not is_loans and are_loans(rows):
        is_loans, rows["prepaid"] = True, rows["balance"] == 0
        notes.append(
            "Balances keep to their schedule and then fall to 0, so the rows are taken as loans."
        )
    if is_loans and not rows["item"].duplicated().any():
        rows = _each_month(rows)
        notes.append("Each loan has one row, which is taken as its last month at risk.")
    has_rates = add_incentives(rows, market_rates, model, sign, notes)
    cells = loan_speeds(rows, notes) if is_loans else pool_speeds(rows, term_months, notes)
    if not (cells["smm"] > 1e-9).any():
        raise InputError(
            "it shows no prepayment from one month to the next, so there is nothing to "
            "fit. Give monthly balances, or loans with a prepaid column.",
            field="history",
        )
    column = {name: cells[name].to_numpy(np.float64) for name in cells}
    zeros = np.zeros(len(cells))
    month = PrepaymentInputs(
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
    """Put the rows in order, with an `item` number, a `date` and a `tick` in months, and an age."""
    for name in ("rate",) if is_loans else ("rate", "balance"):
        if name not in history or history[name].isna().all():
            raise InputError(f"it has no {name}. Add the column.", field="history")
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
    rows["date"] = month_numbers(history["date"]) if "date" in history else np.nan
    rows["tick"] = rows["date" if rows["date"].notna().all() else "age_months"]
    if rows["tick"].isna().any():
        raise InputError(
            "some rows have neither a date nor an age. Give one on every row.", field="history"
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


def _each_month(rows: pd.DataFrame) -> pd.DataFrame:
    """Turn a row for each loan into one for each month of its life so far."""
    if rows["market_rate"].notna().any() or not (rows["age_months"] > 1).any():
        raise InputError(
            "it has one row for each loan. Give a row for each loan and month, or each "
            "loan's last age_months, with the market rates as a series.",
            field="history",
        )
    months = rows.loc[rows.index.repeat(rows["age_months"].clip(lower=1).astype(int))]
    back = months.groupby("item").cumcount(ascending=False).to_numpy()
    earlier = {name: months[name] - back for name in ("tick", "date", "age_months")}
    ends = {name: months[name] & (back == 0) for name in ("prepaid", "exited")}
    return months.assign(**earlier, **ends, term_months=months["term_months"] + back).reset_index(
        drop=True
    )
