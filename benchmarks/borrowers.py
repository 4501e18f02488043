"""Borrowers who follow `us-mortgage` on the lattice, beside rational ones and the simulator.

Usage: python benchmarks/borrowers.py
"""

from functools import partial

import prepay as pp

from common import CURVE, DESK_CURVE, MODEL, best_times, desk_tape, report, uniform_tape

LOANS, SIMULATED = 16_384, 64
REAL = {"prepayment": "us-mortgage", "mortgage_rate": 0.065, "threads": 1}


def main() -> None:
    tapes = {"30-year loans": (uniform_tape, CURVE), "The desk tape": (desk_tape, DESK_CURVE)}
    for label, (tape, curve) in tapes.items():
        book = pp.Book(**tape(LOANS))
        jobs = {
            "rational": partial(pp.price, book, curve, MODEL, threads=1),
            "real": partial(pp.price, book, curve, MODEL, **REAL),
            "greeks": partial(pp.greeks, book, curve, MODEL, key_rates=True, **REAL),
            "simulated": partial(pp.simulate, book.take(range(SIMULATED)), curve, MODEL, **REAL),
        }
        took = best_times(dict(jobs), rounds=3)
        faster = took["simulated"] / SIMULATED / (took["real"] / LOANS)
        report(f"{label}, a loan on one thread", 1e6 * took["real"] / LOANS, "µs")
        report("  times a rational loan", took["real"] / took["rational"], "x", "at most 3")
        report("  times faster than the simulator", faster, "x", "at least 300")
        report(
            "  all greeks with key rates", took["greeks"] / took["real"], "pricings", "at most 8"
        )


if __name__ == "__main__":
    main()
