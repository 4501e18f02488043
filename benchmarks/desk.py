"""Whole commands on a made-up tape with a bank's variety, at the default accuracy.

Usage: python benchmarks/desk.py PYTHON_WITH_FINANCEPY
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

from common import (
    DESK_CURVE,
    best_times,
    desk_tape,
    financepy_seconds,
    report,
    run_prepay,
    write_curve,
)

PRICED, HEDGED = 100_000, 2_000


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    financepy = financepy_seconds(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = ["--curve", write_curve(folder / "curve.csv"), "--date", DESK_CURVE.date]
        flags += ["--vol", "18%", "--out", folder / "out.csv"]
        for count in (PRICED, HEDGED):
            desk_tape(count).to_csv(folder / f"{count}.csv", index=False)
        jobs = {
            "price": partial(run_prepay, "price", folder / f"{PRICED}.csv", *flags),
            "greeks": partial(
                run_prepay, "greeks", folder / f"{HEDGED}.csv", "--key-rates", *flags
            ),
            "demo": partial(run_prepay, "demo"),
        }
        took, memory = best_times(jobs, rounds=4), jobs["price"]()
    report("FinancePy BDTTree rollback", financepy * 1e6, "µs/loan")
    report(f"prepay price, {PRICED:,} loans, csv to csv", took["price"], "s")
    report("  times faster than FinancePy", financepy * PRICED / took["price"], "x", "at least 40")
    report("  peak memory", memory, "GB", "under 2")
    report(f"prepay greeks --key-rates, {HEDGED:,} loans", took["greeks"], "s")
    report("  over prepay demo", took["greeks"] / took["demo"], "x", "at most 3")


if __name__ == "__main__":
    main()
