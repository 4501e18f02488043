"""Pricing speed, beside FinancePy and QuantLib in the same run.

Usage: python benchmarks/pricing.py PYTHON_WITH_FINANCEPY
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from lattice.fit import fit
from lattice.grid import Layout

import prepay as pp
from loanbook.cohorts import split

from common import CURVE, MODEL, best_times, mixed_tape, report, run_process, uniform_tape

PLAIN_LOANS, ACCURATE_LOANS = 200_000, 32_000


def financepy_seconds(python: str) -> float:
    script = Path(__file__).with_name("financepy_peer.py")
    return float(subprocess.check_output([python, script], text=True).split()[-1])


def quantlib_seconds() -> float:
    """One callable monthly bullet on QuantLib's 360-step tree, which it fits for each bond."""
    import QuantLib as ql  # scale.py uses this module without it

    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    basis = ql.Thirty360(ql.Thirty360.BondBasis)
    dates = ql.MakeSchedule(
        today, today + ql.Period("30Y"), ql.Period("1M"), calendar=ql.NullCalendar()
    )
    par = ql.BondPrice(100, ql.BondPrice.Clean)
    calls = [ql.Callability(par, ql.Callability.Call, date) for date in list(dates)[1:-1]]
    model = ql.HullWhite(
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.046, basis)), 0.03, 0.01
    )
    bonds = [
        ql.CallableFixedRateBond(0, 100, dates, [rate], basis, ql.Unadjusted, 100, today, calls)
        for rate in np.linspace(0.025, 0.075, 10)
    ]

    def price() -> None:
        for bond in bonds:
            bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 360))
            bond.NPV()

    return best_times({"tree": price})["tree"] / len(bonds)


def per_loan(jobs: dict[str, tuple[pp.Book, int | None, int]]) -> dict[str, float]:
    """Seconds per loan for whole calls of `price`, given each job's book, steps and threads."""
    calls = {
        name: partial(pp.price, book, CURVE, MODEL, steps_per_year=steps, threads=threads)
        for name, (book, steps, threads) in jobs.items()
    }
    return {name: seconds / len(jobs[name][0]) for name, seconds in best_times(calls).items()}


def in_memory(financepy: float, quantlib: float) -> None:
    plain, mixed = pp.Book(**uniform_tape(PLAIN_LOANS)), pp.Book(**mixed_tape(PLAIN_LOANS))
    few, on_dates = np.arange(ACCURATE_LOANS), plain.replace(exercise="payment-dates")
    took = per_loan(
        {
            "one": (plain, 12, 1),
            "two": (plain, 12, 2),
            "default": (plain.take(few), None, 1),
            "dates": (on_dates, 12, 1),
            "dates default": (on_dates.take(few), None, 1),
            "mixed": (mixed, 12, 1),
            "mixed few": (mixed.take(few), None, 1),
            "mixed default": (mixed, None, 1),
            "schedules": (plain.replace(exercise="none"), 12, 1),
        }
    )
    report("Plain lattice, one thread", took["one"] * 1e6, "µs/loan")
    report("  times faster than FinancePy", financepy / took["one"], "x", "at least 150")
    report("  times faster than QuantLib", quantlib / took["one"], "x")
    report("Plain lattice, two threads", took["two"] * 1e6, "µs/loan")
    report("  times faster than FinancePy", financepy / took["two"], "x", "at least 280")
    report("Default accuracy, one thread", took["default"] * 1e6, "µs/loan")
    report("  over the plain lattice", took["default"] / took["one"], "x", "at most 25")
    report(
        "  the same with exercise on payment dates",
        took["dates default"] / took["dates"],
        "x",
        "at most 25",
    )
    share = np.mean((mixed.maturity_date - np.datetime64(CURVE.date)).astype(float)) / 365.25 / 30
    report(
        "Mixed over uniform tape per step, plain",
        took["mixed"] / share / took["one"],
        "x",
        "at most 2",
    )
    for name, count in (("mixed default", PLAIN_LOANS), ("mixed few", ACCURATE_LOANS)):
        ratio = took[name] / share / took["default"]
        report(f"  at default accuracy, {count:,} loans", ratio, "x", "at most 2")

    grids = Layout(None, 1 / 12).grids(30)
    stages = best_times(
        {
            "sort": partial(split, plain, CURVE.date),
            "fit": lambda: [fit(grid, CURVE, MODEL) for grid in grids],
        }
    )
    sort = stages["sort"] / PLAIN_LOANS
    print("Where a plain valuation's time goes:")
    report("  grouping and sorting", sort / took["one"] * 100, "%")
    report(
        "  schedules, discounting and results", (took["schedules"] - sort) / took["one"] * 100, "%"
    )
    report("  claims and rollback", (1 - took["schedules"] / took["one"]) * 100, "%")
    report("Fitting the default lattices for 30 years", stages["fit"] * 1e3, "ms")


def start_up() -> None:
    python = partial(run_process, sys.executable)
    took = best_times(
        {
            "demo": partial(python, "-m", "prepay", "demo"),
            "imports": partial(python, "-c", "import numpy, pandas, numba"),
        }
    )
    report("Warm prepay demo", took["demo"], "s")
    report(
        "  over importing NumPy, pandas and Numba", took["demo"] / took["imports"], "x", "at most 3"
    )


def main() -> None:
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    financepy, quantlib = financepy_seconds(sys.argv[1]), quantlib_seconds()
    report("FinancePy BDTTree rollback", financepy * 1e6, "µs/loan")
    report("QuantLib tree engine", quantlib * 1e6, "µs/loan")
    in_memory(financepy, quantlib)
    start_up()


if __name__ == "__main__":
    main()
