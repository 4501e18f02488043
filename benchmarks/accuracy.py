"""The default's error, against the same method with steps a quarter as long and seven copies.

Usage: python benchmarks/accuracy.py
"""

from dataclasses import replace

import numpy as np
from lattice.ensemble import Ensemble
from lattice.grid import Grid, Layout, layout_of

import prepay as pp
from loanbook.cohorts import split

from common import CURVE

MODELS = (pp.Lognormal(0.2), pp.HullWhite(0.01, 0.03))
RATES = np.linspace(0.03, 0.085, 64)
CONTRACTS = {
    "30-year annuity": {"term_months": 360},
    "30-year bullet, payment dates": {
        "term_months": 360,
        "repayment": "bullet",
        "exercise": "payment-dates",
    },
    "dated, step-down penalty": {"maturity_date": "2045-10-07", "penalty": "5-4-3-2-1"},
    "10-year deposit": {"term_months": 120, "repayment": "bullet", "side": "liability"},
    "one listed date": {"term_months": 132, "repayment": "bullet", "exercise": "1Y"},
    "refinancing cost": {"term_months": 120, "refinancing_cost": 0.02},
    "servicing and delay": {"term_months": 120, "servicing": 0.005, "delay_days": 24},
    "yield maintenance": {"term_months": 120, "penalty": "yield-maintenance"},
}


class Refined(Layout):
    def grids(self, horizon: float) -> list[Grid]:
        pairs = ((4, -1.0), (8, 2.0))
        return [replace(self.graded(horizon, *pair), copies=7) for pair in pairs]


def figures(book: pp.Book, model: pp.ShortRateModel, kind: type[Layout]) -> np.ndarray:
    """Rows of value per 100, duration and convexity."""
    (cohort,) = split(book, CURVE.date)
    layout = kind(*layout_of(cohort, None))
    down, base, up = (
        Ensemble(layout, layout.reach(cohort), CURVE.shifted(shift), model, None).value(cohort)[1]
        for shift in (-0.0025, 0.0, 0.0025)
    )
    return np.array(
        [100 * base, (down - up) / base / 0.005, (up + down - 2 * base) / base / 0.0025**2]
    )


def main() -> None:
    print(f"{'Largest error':<32}{'value':>8}{'duration':>10}{'convexity':>11}")
    for label, terms in CONTRACTS.items():
        book = pp.Book(balance=1, rate=RATES, **terms)
        errors = [figures(book, model, Layout) - figures(book, model, Refined) for model in MODELS]
        value, duration, convexity = np.abs(errors).max(axis=(0, 2))
        print(f"{label:<32}{value:>8.4f}{duration:>10.3f}{convexity:>11.0f}", flush=True)


if __name__ == "__main__":
    main()
