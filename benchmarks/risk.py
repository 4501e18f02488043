"""What the greeks cost, as multiples of one pricing of the same book in the same run.

Usage: python benchmarks/risk.py
"""

from functools import partial

import numpy as np

import prepay as pp

from common import CURVE, MODEL, best_times, report, uniform_tape

CASES = {
    "Default accuracy, anytime": (16_000, "anytime", MODEL, None),
    "Default accuracy, payment dates": (16_000, "payment-dates", MODEL, None),
    "Default accuracy, anytime, Hull-White": (16_000, "anytime", pp.HullWhite(0.01, 0.03), None),
    "Plain lattice, anytime": (100_000, "anytime", MODEL, 12),
}


def main() -> None:
    for label, (count, exercise, model, steps) in CASES.items():
        book = pp.Book(**uniform_tape(count), exercise=exercise)
        settings = {"steps_per_year": steps, "threads": 1}
        greeks = partial(pp.greeks, book, CURVE, model, **settings)
        took = best_times(
            {
                "price": partial(pp.price, book, CURVE, model, **settings),
                "no key rates": greeks,
                "10 key rates": partial(greeks, key_rates=True),
                "30 key rates": partial(greeks, key_rates=np.arange(1, 31)),
                "10 key rates and 10 vega buckets": partial(
                    greeks, key_rates=True, vega_buckets=True
                ),
            },
            rounds=3,
        )
        price = took.pop("price")
        report(f"{label}: pricing", price / count * 1e6, "µs/loan")
        for name, seconds in took.items():
            report(
                f"  all greeks, {name}", seconds / price, "x", "at most 8" * name.startswith("10")
            )


if __name__ == "__main__":
    main()
