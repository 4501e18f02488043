"""The studies that docs/replications.md reports.

Usage: python benchmarks/papers.py kiyama
       python benchmarks/papers.py yoshifuji JGB_YIELDS.csv
       python benchmarks/papers.py tang-du
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import prepay as pp
from prepay.examples import kiyama, tang_du, yoshifuji


def kiyamas_tables() -> None:
    """Tables 1 to 7."""
    print(kiyama.tables().round(1).to_string(index=False))


def yoshifujis_diagrams(path: str) -> None:
    """Diagram 11 from the history, Diagram 5 on each reading of it, and Diagram 13."""
    history = pp.read_history(path)
    yields = pd.DataFrame(history.quotes, pd.DatetimeIndex(history.dates), history.tenors)
    changes = np.log(yields.loc["1994-01":"1996-08-16", 1:10].resample("W-FRI").last()).diff()
    moments = {"weekly mean": changes.mean(), "monthly deviation": changes.std() * (52 / 12) ** 0.5}
    print(pd.DataFrame(moments).T.round(4).to_string())
    for name, scenarios in {
        "as the history shows": yoshifuji.scenarios(weekly_means=True),
        "fitted": yoshifuji.scenarios(yoshifuji.FITTED_SCALE),
    }.items():
        result = pp.ear(yoshifuji.book(), yoshifuji.curve(), scenarios, strategy="A").to_frame()
        print(name, result[list(yoshifuji.printed())].T.round().to_string(header=False), sep="\n")
    profits = yoshifuji.cost_against_market(history).set_index("date")
    print(
        profits.T.round().to_string(), profits.agg(["sum", "std", "min", "max"]).round(), sep="\n"
    )


def tang_and_dus_table(seeds: int = 48) -> None:
    """Table 3: a made-up 30-year pool's price error, as its standard deviation over the seeds."""
    pool = pp.Loan(balance=100, rate=0.065, term_months=360)
    run = partial(pp.simulate, pool, tang_du.curve(), pp.ExtendedCIR(0.041, 0.3))
    for sampler in ("pseudo", "hybrid:8", "hybrid:12", "hybrid"):
        errors = (
            np.std([run(sampler=sampler, paths=paths, seed=seed).price for seed in range(seeds)])
            for paths in (128, 512, 1024, 4096)
        )
        print(f"{sampler:<10}", *(f"{error:8.4f}" for error in errors), flush=True)


if __name__ == "__main__":
    studies = {
        "kiyama": kiyamas_tables,
        "yoshifuji": yoshifujis_diagrams,
        "tang-du": tang_and_dus_table,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        raise SystemExit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
