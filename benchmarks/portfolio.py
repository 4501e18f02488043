"""Historical value at risk and the report, as multiples of a pricing and of `prepay demo`.

Usage: python benchmarks/portfolio.py TREASURY_PAR_YIELD_ARCHIVE.csv
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import prepay as pp

from common import MODEL, best_times, desk_tape, report, run_prepay

LOANS, CHECKED = 25_000, 1_000


def historical(history: pp.CurveHistory) -> None:
    book, curve = pp.Book(**desk_tape(LOANS)), history.curve("2024-12-31")
    risk = partial(pp.value_at_risk, market=history, model=MODEL, date="2024-12-31", window=500)
    pricing = best_times({"price": partial(pp.price, book, curve, MODEL)}, 3)["price"]
    took = best_times({"var": partial(risk, book)}, 1)["var"]
    report(f"Historical VaR of {LOANS:,} desk loans over 500 days", took, "s")
    report("  in pricings of that tape", took / pricing, "", "at most 60")
    some = book.take(range(CHECKED))
    usual, exact = risk(some), risk(some, repricing="exact")
    for name in ("var", "expected_shortfall"):
        miss = 100 * abs(getattr(usual, name) / getattr(exact, name) - 1)
        report(f"  {name} of {CHECKED:,} against every day priced", miss, "%", "at most 0.1")


def commands(archive: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        one, many, page = (Path(folder, name) for name in ("one.csv", "many.csv", "report.html"))
        one.write_text("balance,rate,term_months,spread\n400000,5.5%,360,1.5%\n")
        desk_tape(LOANS).to_csv(many, index=False)
        market = "--curve", archive, "--date", "2024-12-31", "--vol", "18%"
        write = partial(run_prepay, "report", *market, "--out", page)
        small = {
            "demo": partial(run_prepay, "demo"),
            "var of one loan": partial(run_prepay, "var", one, *market),
            "report of one loan": partial(write, one),
        }
        large = {
            "report of the desk tape": partial(write, many),
            "the same under us-mortgage": partial(write, many, "--prepayment", "us-mortgage"),
        }
        took = best_times(dict(small), 3) | best_times(dict(large), 1)
    report("prepay demo", demo := took.pop("demo"), "s")
    for (name, seconds), most in zip(took.items(), (2, 4, 40, 40), strict=True):
        report(name, seconds / demo, "demos", f"at most {most}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    historical(pp.read_history(sys.argv[1]))
    commands(sys.argv[1])
