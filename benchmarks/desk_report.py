"""The report on a large made-up book: its time, memory and size, and the error of its grouping.

Usage: python benchmarks/desk_report.py HISTORY [LOANS] [further flags of prepay report]
"""

import re
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from common import report, run_process


def seasoned_tape(count: int) -> pd.DataFrame:
    """Mortgages of 15 to 30 years, of many ages, rates, spreads and penalties."""
    rng = np.random.default_rng(1)
    term, age = rng.choice([180, 240, 360], count, p=[0.2, 0.1, 0.7]), rng.integers(0, 150, count)
    return pd.DataFrame(
        {
            "id": [f"L{row:07d}" for row in range(count)],
            "balance": rng.lognormal(12.3, 0.6, count).round(2),
            "rate": rng.uniform(0.025, 0.08, count).round(5),
            "term_months": term - age,
            "age_months": age,
            "spread": rng.uniform(0.005, 0.02, count).round(4),
            "penalty": rng.choice(["0%", "2%", "5-4-3-2-1"], count, p=[0.7, 0.1, 0.2]),
            "repayment": rng.choice(["annuity", "linear", "bullet"], count, p=[0.85, 0.1, 0.05]),
        }
    )


def main(history: str, loans: str = "1000000", *flags: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        tape, page = Path(folder, "tape.parquet"), Path(folder, "report.html")
        seasoned_tape(int(loans)).to_parquet(tape)
        command = ("report", tape, "--curve", history, "--vol", "18%", "--out", page, *flags)
        memory = run_process(sys.executable, "-m", "prepay", *command)
        used, html = resource.getrusage(resource.RUSAGE_CHILDREN), page.read_text("utf-8")
    report(f"CPU time for {int(loans):,} loans", used.ru_utime + used.ru_stime, "s")
    report("Peak memory", memory, "GB")
    report("The page", len(html.encode()) / 1e3, "kB")
    for name, error in re.findall(
        r'"text">([^<]+).*>([\d.]+)%<', html.partition('id="grouping"')[2]
    ):
        report(f"Error of the grouping: {name}", float(error), "%")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
