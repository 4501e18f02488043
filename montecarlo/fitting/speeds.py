"""The speeds that a tidy history shows: of pools by their balances, of loans by their counts."""

from typing import Any

import numpy as np
import pandas as pd

USUAL_TERM = 360
_RATE_BAND = 0.005
"""Loans of one month of issue whose rates round to the same multiple of this form a pool."""


def pool_speeds(rows: pd.DataFrame, term_months: float | None, notes: list[str]) -> pd.DataFrame:
    """The SMM is the share by which the balance fell beyond its schedule."""
    items = rows["item"]
    last = rows.groupby(items).shift()
    kept = rows["scheduled_balance"] / last["scheduled_balance"]
    has_schedule = rows["scheduled_balance"][last["balance"].notna()].notna().all()
    if has_schedule and not (rows["scheduled_balance"] > last["balance"]).any():
        notes.append("scheduled_balance is taken as the balance before that month's prepayments.")
        kept = rows["scheduled_balance"] / last["balance"]
        rows = rows.assign(scheduled_balance=np.nan)
    elif rows["scheduled_balance"].isna().any():
        kept = kept.fillna(_annuity_share(rows, term_months))
        if term_months is None and rows["term_months"].isna().any():
            notes.append(
                f"Without a term or a scheduled_balance, pools are {USUAL_TERM}-month annuities."
            )
    share = rows["balance"] / last["balance"] / kept
    is_next = rows["tick"] - last["tick"] == 1
    is_seen = is_next & (last["balance"] > 0) & (kept > 0) & share.notna()
    if gaps := int(
        (last["tick"].notna() & ~(is_next & (rows["balance"] + last["balance"]).notna())).sum()
    ):
        notes.append(
            f"{gaps:,} rows do not follow a balance of the month before, so give no speed."
        )
    so_far = share.where(is_seen, 1.0).groupby(items).cumprod()
    start = _first_share(rows, term_months, notes)
    surviving = (rows["balance"] / rows["scheduled_balance"]).fillna(start * so_far)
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


def _first_share(rows: pd.DataFrame, term_months: float | None, notes: list[str]) -> Any:
    """Return by row its pool's first balance over what the original one would have amortised to."""
    first = rows.assign(left=_months_left(rows, term_months)).groupby("item").transform("first")
    scheduled = _annuity(first["rate"], first["left"]) / _annuity(
        first["rate"], first["left"] + first["age_months"]
    )
    share = first["balance"] / (first["original_balance"] * scheduled)
    if (share.isna() & first["scheduled_balance"].isna() & (first["age_months"] > 1)).any():
        notes.append(
            "Some pools are first seen when seasoned, and are taken to have had no prepayment "
            "until then, which biases the fit if they had. Add original_balance or "
            "scheduled_balance."
        )
    return share.fillna(1.0)


def _months_left(rows: pd.DataFrame, term_months: float | None) -> Any:
    """A term that never changes is the original one."""
    terms = rows["term_months"].groupby(rows["item"])
    is_original = (terms.transform("max") == terms.transform("min")) & (
        terms.transform("count") > 1
    )
    left = rows["term_months"] - rows["age_months"] * is_original
    return left.fillna((term_months or USUAL_TERM) - rows["age_months"]).clip(lower=1)


def _annuity(rate: Any, months: Any) -> Any:
    """Return a figure in proportion to the balance that level payments clear in these months."""
    return -np.expm1(-months * np.log1p(rate / 12).where(rate != 0, 1e-12))


def _annuity_share(rows: pd.DataFrame, term_months: float | None) -> Any:
    """Return the share of the last month's balance that a level payment leaves."""
    left = _months_left(rows, term_months).groupby(rows["item"]).shift()
    return _annuity(rows["rate"], left - 1) / _annuity(rows["rate"], left)


def loan_speeds(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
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


def are_loans(rows: pd.DataFrame) -> bool:
    """Say whether balances end by a jump to zero and otherwise fall no faster than an annuity's."""
    share = rows["balance"] / rows["balance"].groupby(rows["item"]).shift()
    annuity = _annuity_share(rows, None)
    beyond = (1 - share / annuity)[annuity > 0]
    return bool((beyond == 1).sum() >= max(5, 0.8 * beyond.clip(lower=0).sum()))
