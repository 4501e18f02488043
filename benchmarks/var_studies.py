"""The studies that docs/var.md reports.

Usage: python benchmarks/var_studies.py shortcut
       python benchmarks/var_studies.py backtest TREASURY_PAR_YIELDS.csv [METHOD ...]
"""

import sys

import numpy as np

import prepay as pp
from bookrisk.var import backtest_var, value_at_risk
from montecarlo import MonteCarloPricer
from termstructure import TwoFactorHJM

from common import CURVE, MODEL

HJM = TwoFactorHJM(0.007, 0.5, 0.006)


def mortgages(low: float, high: float, spread: float) -> pp.Book:
    """32 made-up 30-year loans, 100 in all, with evenly spaced rates and prepayable at any time."""
    return pp.Book(
        balance=100 / 32, rate=np.linspace(low, high, 32), term_months=360, spread=spread
    )


def shortcut() -> None:
    """A prepayable book's value and risk with the options' time value, and without."""
    book = mortgages(0.045, 0.065, 0.015)
    pricers = {"rational": pp.LatticePricer(), "ots": MonteCarloPricer(prepayment="ots", paths=256)}
    for customers, pricer in pricers.items():
        for is_short in (False, True):
            result = value_at_risk(
                book, CURVE, MODEL, hjm=HJM, horizon="10d,6m", shortcut=is_short, pricer=pricer
            )
            print(
                f"{customers}{', shortcut' * is_short}: value {result.value:.2f}, 10 days "
                f"{result.by_horizon['var'][0]:.2f}, 6 months {result.var:.2f}, "
                f"error {result.interpolation_error:.2%}",
                flush=True,
            )


def backtest(path: str, *methods: str) -> None:
    """The one-day 99% value at risk of a mortgage book, from 2020 to 2024."""
    book, history = mortgages(0.025, 0.065, 0.015), pp.read_history(path)
    for method in methods or ("historical", "parametric"):
        result = backtest_var(
            book,
            history,
            pp.HullWhite(0.009, 0.03),
            method=method,
            start="2020-01-01",
            end="2024-12-31",
            prepayment="psa:100",
        )
        print(result, result.by_year.round(3).to_string(index=False), sep="\n", flush=True)


if __name__ == "__main__":
    studies = {"shortcut": shortcut, "backtest": backtest}
    if len(sys.argv) < 2 or sys.argv[1] not in studies:
        raise SystemExit(__doc__)
    studies[sys.argv[1]](*sys.argv[2:])
