"""How well hedges work, and how much of a month is explained, on a made-up mortgage book.

Usage: python benchmarks/hedging.py TREASURY_PAR_YIELD_ARCHIVE.csv
"""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd

import prepay as pp

from common import report

BOOK = pp.Book(balance=1e6, rate=np.linspace(0.03, 0.07, 100), term_months=360, spread=0.015)
HULL_WHITE = pp.HullWhite(vol=0.009, mean_reversion=0.03)


def _held(hedge: pp.Hedge) -> list[pp.Candidate]:
    """The hedge's positions, with no freedom left."""
    positions = zip(hedge.instruments, hedge.notionals, strict=True)
    return [pp.Candidate(instrument, lower=size, upper=size) for instrument, size in positions]


def _few_trades(history: pp.CurveHistory, unseen: dict[str, float]) -> None:
    for day in ("2021-12-31", "2023-12-29", "2024-12-31"):
        curve = history.curve(day)
        hedge = pp.hedge(BOOK, curve, HULL_WHITE, max_trades=5, lot=1e6)
        losses = pp.hedge(BOOK, curve, HULL_WHITE, _held(hedge), scenarios=unseen).worst_loss
        kept = 100 * losses["hedged"] / losses["unhedged"]
        report(f"Worst loss kept by five trades on {day}", kept, "%", "at most 10")


def _carrying(history: pp.CurveHistory) -> None:
    span = {"start": "2019-01-01", "end": "2023-12-31", "trading_cost": 1e-4}
    afresh, carried = (
        pp.backtest(BOOK, history, HULL_WHITE, **span, carry=carry).months
        for carry in (False, True)
    )
    turnover = carried["turnover"].sum() / afresh["turnover"].sum()
    report("Turnover, carried over afresh", turnover, "times", "at most 0.5")
    report(
        "Risk, likewise", carried["hedged"].std() / afresh["hedged"].std(), "times", "at most 1.25"
    )


def _explaining(history: pp.CurveHistory) -> None:
    days = pd.Series(history.dates, pd.DatetimeIndex(history.dates))["2018-12":"2024-12"]
    alone, hedged = [], []
    for first, second in pairwise(days.resample("ME").last().dt.date):
        held = pp.hedge(BOOK, history.curve(first), HULL_WHITE, match="duration")
        result = pp.explain(BOOK, history, HULL_WHITE, date=first, to_date=second, held=held)
        alone.append(result.by("side").iloc[0, 1:])
        hedged.append(result.amounts)
    for name, months in {"the book": alone, "the book with swaps": hedged}.items():
        spread = pd.DataFrame(months).std()
        share = 100 * spread["unexplained"] / spread["total"]
        report(f"Unexplained over the total, for {name}", share, "%", "at most 3")


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    history = pp.read_history(sys.argv[1])
    unseen = {f"{size}bp": size / 1e4 for size in range(-100, 101, 10) if size}
    for model in (pp.Lognormal(vol=0.18), HULL_WHITE):
        curve = history.curve("2024-12-31")
        hedge = pp.hedge(BOOK, curve, model)
        shifted = pp.hedge(BOOK, curve, model, _held(hedge), scenarios=unseen)
        unhedged, hedged = shifted.worst_loss.values()
        report(
            f"Worst loss kept over ±100 bp, {model.name}", 100 * hedged / unhedged, "%", "at most 5"
        )
    _few_trades(history, unseen)
    _carrying(history)
    _explaining(history)
    for match in ("duration", "scenarios"):
        result = pp.backtest(
            BOOK, history, HULL_WHITE, start="2019-01-01", end="2023-12-31", match=match
        )
        print(f"\n{len(result.months)} months, matching {match}, per 100 of balance")
        print((result.summary() / BOOK.balance.sum() * 100).round(3))


if __name__ == "__main__":
    main()
