"""How well the default hedge works on a made-up mortgage book.

Usage: python benchmarks/hedging.py TREASURY_PAR_YIELD_ARCHIVE.csv
"""

import sys

import numpy as np

import prepay as pp

from common import report

BOOK = pp.Book(balance=1e6, rate=np.linspace(0.03, 0.07, 100), term_months=360, spread=0.015)
HULL_WHITE = pp.HullWhite(vol=0.009, mean_reversion=0.03)


def _held(hedge: pp.Hedge) -> list[pp.Candidate]:
    """The hedge's positions, with no freedom left."""
    positions = zip(hedge.instruments, hedge.notionals, strict=True)
    return [pp.Candidate(instrument, lower=size, upper=size) for instrument, size in positions]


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
    for match in ("duration", "scenarios"):
        result = pp.backtest(
            BOOK, history, HULL_WHITE, start="2019-01-01", end="2023-12-31", match=match
        )
        print(f"\n{len(result.months)} months, matching {match}, per 100 of balance")
        print((result.summary() / BOOK.balance.sum() * 100).round(3))


if __name__ == "__main__":
    main()
