"""What greeks, an OAS and a life cost, as multiples of one pricing of the same book.

Usage: python benchmarks/risk.py
"""

from functools import partial

import numpy as np

import prepay as pp

from common import CURVE, MODEL, best_times, uniform_tape

LOANS = 8_000
CONTRACTS = {
    "anytime": {},
    "payment dates": {"exercise": "payment-dates"},
    "listed dates": {"exercise": "5Y;10Y;15Y;20Y"},
    "deposit": {"side": "liability", "repayment": "bullet", "penalty": "2%"},
    "refinancing cost": {"refinancing_cost": 0.015},
    "servicing and delay": {"servicing": 0.005, "delay_days": 24},
    "yield maintenance": {"penalty": "yield-maintenance"},
    "interest differential": {"penalty": "interest-differential"},
}


def costs(book: pp.Book, **settings: int) -> dict[str, float]:
    """Return each job's seconds. The OAS is that of a price 1 to 3 points under the model's."""
    on_one_thread = partial(partial, loans=book, curve=CURVE, model=MODEL, threads=1, **settings)
    prices = on_one_thread(pp.price)().price - np.linspace(1, 3, len(book)) * book.sign
    jobs = {
        "price": on_one_thread(pp.price),
        "greeks": on_one_thread(pp.greeks, key_rates=True),
        "30 keys": on_one_thread(pp.greeks, key_rates=np.arange(1, 31)),
        "OAS": on_one_thread(pp.oas, market_price=prices),
        "life": on_one_thread(pp.life),
    }
    return best_times(jobs, rounds=3)


def main() -> None:
    print("Greeks are all of them, with ten key rates or thirty. The targets are 8, 5 and 3.")
    print(f"{'':<24}{'µs/loan':>9}{'greeks':>9}{'30 keys':>9}{'OAS':>9}{'life':>9}")
    tape = uniform_tape(LOANS)
    cases = {label: (terms, {}) for label, terms in CONTRACTS.items()}
    for label, (terms, settings) in (
        cases | {"plain lattice": ({}, {"steps_per_year": 12})}
    ).items():
        took = costs(pp.Book(**tape, **terms), **settings)
        price = took.pop("price")
        ratios = "".join(f"{seconds / price:>9.1f}" for seconds in took.values())
        print(f"{label:<24}{price / LOANS * 1e6:>9.1f}{ratios}", flush=True)


if __name__ == "__main__":
    main()
