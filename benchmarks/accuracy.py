"""The default's error, against the same method with steps a sixteenth as long.

Usage: python benchmarks/accuracy.py
"""

import numpy as np

import prepay as pp

from common import CURVE, HYBRID

VOLATILITIES = {
    "20% and 100 bp": (pp.Lognormal(0.2), pp.HullWhite(0.01, 0.03)),
    "30% and 150 bp": (pp.Lognormal(0.3), pp.HullWhite(0.015, 0.03)),
}
RATES = np.linspace(0.03, 0.085, 32)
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
    "refinancing cost": {"term_months": 360, "refinancing_cost": 0.02},
    "servicing and delay": {"term_months": 360, "servicing": 0.005, "delay_days": 24},
    "pass-through, payment dates": {
        "term_months": 360,
        "servicing": 0.005,
        "delay_days": 24,
        "exercise": "payment-dates",
    },
    "yield maintenance": {"term_months": 120, "penalty": "yield-maintenance"},
    "30-year yield maintenance": {"term_months": 360, "penalty": "yield-maintenance"},
    "30-year interest differential": {"term_months": 360, "penalty": "interest-differential"},
    "interest differential": {"term_months": 120, "penalty": "interest-differential"},
    "yield maintenance, payment dates": {
        "term_months": 120,
        "penalty": "yield-maintenance",
        "exercise": "payment-dates",
    },
}
WITH_A_STATE = {
    "capped hybrid": {"term_months": 360, **HYBRID},
    "allowance alone": {"term_months": 360, "allowance": 0.1, "exercise": "none"},
    "allowance and penalty": {"term_months": 360, "allowance": 0.1, "penalty": "3%"},
}
"""These cost too much for a sixteenth, so their steps are an eighth as long."""


class Refined(pp.LatticePricer):
    refinement = 16


class LessRefined(pp.LatticePricer):
    refinement = 8


def figures(book: pp.Book, model: pp.ShortRateModel, pricer: pp.LatticePricer) -> np.ndarray:
    """Rows of value per 100, duration and convexity."""
    down, base, up = (
        pricer.value(book, CURVE.shifted(shift), model).value for shift in (-0.0025, 0.0, 0.0025)
    )
    return np.array(
        [100 * base, (down - up) / base / 0.005, (up + down - 2 * base) / base / 0.0025**2]
    )


def main() -> None:
    for volatilities, models in VOLATILITIES.items():
        print(f"Largest error at {volatilities:<19}{'value':>8}{'duration':>10}{'convexity':>11}")
        for label, terms in (CONTRACTS | WITH_A_STATE).items():
            refined = LessRefined() if label in WITH_A_STATE else Refined()
            book = pp.Book(balance=1, rate=RATES, **terms)
            errors = [
                figures(book, model, pp.LatticePricer()) - figures(book, model, refined)
                for model in models
            ]
            value, duration, convexity = np.abs(errors).max(axis=(0, 2))
            print(f"{label:<36}{value:>8.4f}{duration:>10.4f}{convexity:>11.1f}", flush=True)


if __name__ == "__main__":
    main()
