"""What a contract's terms cost, as multiples of a plain loan's pricing at the default accuracy.

Usage: python benchmarks/contracts.py
"""

from functools import partial
from typing import Any

import prepay as pp

from common import CURVE, HYBRID, MODEL, best_times, uniform_tape

LOANS = 4_096

# By label: the loans' terms, and the most that they should cost.
CONTRACTS: dict[str, tuple[dict[str, Any], str]] = {
    "a coupon that steps": ({"rate_steps": "8% from:24"}, ""),
    "a capped hybrid": (HYBRID, "30"),
    "a fix that reverts": ({"reset_months": 1, "next_reset_months": 24, "margin": 0.02}, ""),
    "a notice of 3 months": ({"notice_months": 3}, "2"),
    "an allowance alone": ({"allowance": 0.1, "exercise": "none"}, "30"),
    "an allowance and a penalty": ({"allowance": 0.1, "penalty": "3%"}, "30"),
    "defaults": ({"default_rate": "sda:100", "severity": 0.35, "recovery_months": 12}, "2"),
    "phases by age": ({"penalty": "3% until:30 then months-of-interest:3 until:96"}, "2"),
    "phases by date": ({"penalty": "3% until:2028-03-07 then 1% until:2030-03-07"}, "2"),
    "phases with a formula": (
        {"penalty": "interest-differential until:60 then months-of-interest:3"},
        "2",
    ),
    "make-whole to month 126": ({"penalty": "make-whole until:126"}, ""),
    "make-whole for life": ({"penalty": "make-whole:25bp"}, ""),
}


def main() -> None:
    print(f"{'':<28}{'any time':>10}{'payments':>10}{'target':>8}")
    tape = uniform_tape(LOANS)
    for label, (terms, target) in CONTRACTS.items():
        ratios = []
        for exercise in ("anytime", "payment-dates"):
            plain = pp.Book(**tape, exercise=exercise)
            books = {"plain": plain, label: plain.replace(**terms)}
            jobs = {
                name: partial(pp.price, x, CURVE, MODEL, threads=1) for name, x in books.items()
            }
            took = best_times(dict(jobs), rounds=3)
            ratios.append(f"{took[label] / took['plain']:>10.2f}")
        print(f"{label:<28}{''.join(ratios)}{target:>8}", flush=True)


if __name__ == "__main__":
    main()
