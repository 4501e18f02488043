"""Pricing speed, beside FinancePy and QuantLib in the same run.

Usage: python benchmarks/pricing.py PYTHON_WITH_FINANCEPY
"""

import sys
from functools import partial

import numpy as np
import QuantLib as ql

import prepay as pp
from loanbook.cohorts import split

from common import (
    CURVE,
    MODEL,
    best_times,
    financepy_seconds,
    mixed_tape,
    report,
    run_prepay,
    run_process,
    uniform_tape,
)

PLAIN_LOANS, LOANS = 200_000, 32_000

TERMS = {
    "a refinancing cost": {"refinancing_cost": 0.015},
    "servicing": {"servicing": 0.005},
    "a delay": {"delay_days": 24},
    "yield maintenance": {"penalty": "yield-maintenance"},
    "an interest differential": {"penalty": "interest-differential"},
    "exercise on payment dates": {"exercise": "payment-dates"},
}
MODELS = (MODEL, pp.Normal(0.01), pp.HullWhite(0.01, 0.03), pp.BlackKarasinski(0.2, 0.03))


def quantlib_seconds() -> float:
    """One callable monthly bullet on QuantLib's 360-step tree, which it fits for each bond."""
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


def default_accuracy(financepy: float, quantlib: float) -> None:
    book = pp.Book(**uniform_tape(LOANS))
    jobs = {name: (book.replace(**terms), None, 1) for name, terms in TERMS.items()}
    took = per_loan({"one": (book, None, 1), "two": (book, None, 2), **jobs})
    report("Default accuracy, one thread", took["one"] * 1e6, "µs/loan")
    report("  times faster than FinancePy", financepy / took["one"], "x", "about 250")
    report("  times faster than QuantLib", quantlib / took["one"], "x")
    report("  on two threads", took["two"] * 1e6, "µs/loan")
    for name in TERMS:
        report(f"  with {name}, over that", took[name] / took["one"], "x", "at most 3")
        report("    times faster than FinancePy", financepy / took[name], "x")


def one_loan(financepy: float) -> None:
    """Each call has a curve of its own, so no fit can be kept."""
    loan = pp.Loan(balance=100, rate=0.05, term_months=360)
    curves = [CURVE.shifted(shift) for shift in np.linspace(0, 0.005, 100)]

    def price(model: pp.ShortRateModel) -> None:
        for curve in curves:
            pp.price(loan, curve, model)

    print("One loan on a new curve, in FinancePy rollbacks:")
    for name, seconds in best_times({each.name: partial(price, each) for each in MODELS}).items():
        report(f"  {name}", seconds / len(curves) / financepy, "x", "at most 1")


def plain_lattice(financepy: float, quantlib: float) -> None:
    book, mixed = pp.Book(**uniform_tape(PLAIN_LOANS)), pp.Book(**mixed_tape(PLAIN_LOANS))
    took = per_loan({"one": (book, 12, 1), "two": (book, 12, 2), "mixed": (mixed, 12, 1)})
    report("Plain lattice, one thread", took["one"] * 1e6, "µs/loan")
    report("  times faster than FinancePy", financepy / took["one"], "x", "at least 150")
    report("  times faster than QuantLib", quantlib / took["one"], "x")
    report("Plain lattice, two threads", took["two"] * 1e6, "µs/loan")
    report("  times faster than FinancePy", financepy / took["two"], "x", "at least 280")
    share = np.mean((mixed.maturity_date - np.datetime64(CURVE.date)).astype(float)) / 365.25 / 30
    report(
        "Mixed over uniform tape per step", took["mixed"] / share / took["one"], "x", "at most 2"
    )


def stages() -> None:
    """Split a valuation at the default accuracy by leaving out one stage after another."""
    book = pp.Book(**uniform_tape(LOANS))
    price = partial(pp.price, curve=CURVE, model=MODEL, threads=1)
    took = best_times(
        {
            "sort": partial(split, book, CURVE.date),
            "schedules": partial(price, book.replace(exercise="none")),
            "all": partial(price, book),
        }
    )
    sort, schedules = (100 * took[name] / took["all"] for name in ("sort", "schedules"))
    print("Where a valuation's time goes:")
    report("  grouping and sorting", sort, "%")
    report("  schedules, discounting and results", schedules - sort, "%")
    report("  fit, claims and rollback", 100 - schedules, "%")


def start_up() -> None:
    took = best_times(
        {
            "demo": partial(run_prepay, "demo"),
            "imports": partial(run_process, sys.executable, "-c", "import numpy, pandas, numba"),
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
    default_accuracy(financepy, quantlib)
    one_loan(financepy)
    plain_lattice(financepy, quantlib)
    stages()
    start_up()


if __name__ == "__main__":
    main()
