"""Whether the stated errors of `var` and `ear` cover the distance to pricing every path.

Usage: python benchmarks/stated_errors.py TREASURY_PAR_YIELDS.csv [var|ear]

It prints the largest true error and the stated one for each made-up book, under Kiyama's two
factors and under the history's principal components. It takes about ten minutes.
"""

import sys

import numpy as np

import prepay as pp

from common import MODEL


def books() -> dict[str, tuple[pp.Book, dict[str, object]]]:
    """Small and large books whose rates lie about the exercise boundary, with their options."""
    terms = {"balance": 100, "term_months": 120, "spread": 0.015}
    eight = pp.Book(rate=np.linspace(0.05, 0.075, 8), **terms)
    rates = np.random.default_rng(0).uniform(0.05, 0.075, 400)
    sides = ["asset"] * 6 + ["liability"] * 2
    return {
        "one loan": (pp.Book(rate=[0.065], **terms), {}),
        "eight loans": (eight, {}),
        "yield maintenance": (eight.replace(penalty="yield-maintenance"), {}),
        "refinancing cost": (eight.replace(refinancing_cost=0.01), {}),
        "steps and deposits": (eight.replace(penalty=["2%", "3-2-1"] * 4, side=sides), {}),
        "payment dates": (eight.replace(exercise="payment-dates"), {"prepayment": "psa:150"}),
        "400 loans in lines": (pp.Book(rate=rates, **terms), {}),
        "us-mortgage": (eight, {"prepayment": "us-mortgage"}),
    }


def var_errors(book: pp.Book, curve: pp.Curve, **keywords: object) -> tuple[float, float, bool]:
    """The largest true and stated errors of four months in percent, and whether all are covered."""
    keywords |= {"horizon": "4m", "paths": 500, "confidence": 0.98}
    grid, exact = (
        pp.value_at_risk(book, curve, MODEL, repricing=way, **keywords).to_frame()
        for way in ("grid", "exact")
    )
    names = ["var", "expected_shortfall"]
    true = (grid[names] - exact[names]).abs().max(axis=1) / grid["var"].abs()
    stated = grid["interpolation_error"]
    return 100 * true.max(), 100 * stated.max(), bool((true <= stated + 1e-12).all())


def ear_errors(book: pp.Book, curve: pp.Curve, **keywords: object) -> tuple[float, float, bool]:
    """The same for the earnings of two quarters, in percent of the first one's interest."""
    keywords |= {"horizon": "6M", "period": "3M", "paths": 500, "confidence": 0.98}
    grid, exact = (
        pp.ear(book, curve, model=MODEL, repricing=way, **keywords) for way in ("grid", "exact")
    )
    misses, interest = (grid.to_frame() - exact.to_frame()).abs(), book.balance @ book.rate / 4
    true = misses[["expected_earnings", "ear"]].max(axis=None)
    total = misses[["expected_total_return", "expanded_var"]].max(axis=None)
    is_covered = true <= grid.earnings_error + 1e-9 and total <= grid.error + 1e-9
    return 100 * true / interest, 100 * grid.earnings_error / interest, is_covered


def main(path: str, *measures: str) -> None:
    history = pp.read_history(path)
    generators = {
        "two factors": pp.HJMScenarios(pp.estimate_hjm(history)),
        "components": pp.PrincipalComponentScenarios.estimate(history),
    }
    for measure in measures or ("var", "ear"):
        for label, (book, options) in books().items():
            for name, scenarios in generators.items():
                errors = {"var": var_errors, "ear": ear_errors}[measure]
                true, stated, is_covered = errors(
                    book, history.curve(), scenarios=scenarios, threads=1, **options
                )
                verdict = "covered" if is_covered else "NOT COVERED"
                print(
                    f"{measure} {label:<20}{name:<13}{true:6.2f}% {stated:6.2f}% {verdict}",
                    flush=True,
                )


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
