"""Time and memory of `prepay price`, csv to csv, for a tape and for one ten times as long.

Usage: python benchmarks/scale.py PYTHON_WITH_FINANCEPY [--loans 1000000] [--rounds 3]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from common import best_times, financepy_seconds, report, run_prepay, uniform_tape, write_curve

PIECE = 50_000
"""A child's peak memory is at least its parent's, so this process makes tapes in small pieces."""


def write_tape(path: Path, count: int) -> None:
    """Distinct 30-year monthly annuities."""
    piece = uniform_tape(PIECE)
    with path.open("wb") as stream:
        stream.write(f"{','.join(piece)}\n".encode())
        for first in range(0, count, PIECE):
            numbers = np.arange(first, first + PIECE).astype(str)
            rates = (piece["rate"] + first / PIECE * 1e-9).round(9)
            loans = piece.assign(id=np.char.add("L", numbers), rate=rates)[: count - first]
            plain = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.Table.from_pandas(loans), stream, plain)


def measure(counts: list[int], rounds: int, folder: Path) -> tuple[list[float], list[float]]:
    """For each number of loans, the whole process's least seconds and its peak memory in GB."""
    curve = write_curve(folder / "curve.csv")
    flags = ["--curve", curve, "--vol", "18%", "--steps-per-year", 12]
    peaks = dict.fromkeys(counts, 0.0)

    def price(count: int) -> None:
        files = [folder / f"{count}.csv", "--out", folder / f"values-{count}.csv"]
        peak = run_prepay("price", *files, *flags)
        peaks[count] = max(peaks[count], peak)

    for count in counts:
        write_tape(folder / f"{count}.csv", count)
    run_prepay("demo", "--steps-per-year", 12)  # to compile
    took = best_times({str(count): partial(price, count) for count in counts}, rounds)
    return list(took.values()), list(peaks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the Python of an environment with FinancePy")
    parser.add_argument("--loans", type=int, default=1_000_000, help="in the shorter tape")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    financepy, count = financepy_seconds(given.python), given.loans
    with tempfile.TemporaryDirectory() as folder:
        (short, long), (small, large) = measure([count, 10 * count], given.rounds, Path(folder))
    report("FinancePy BDTTree rollback", financepy * 1e6, "µs/loan")
    report(f"{count:,} loans, csv to csv, whole process", short, "s")
    report("  times faster than FinancePy", financepy * count / short, "x", "at least 100")
    report("  peak memory", small, "GB", "under 2")
    report(f"{10 * count:,} loans", long, "s")
    report("  over the shorter tape", long / short, "x", "at most 11")
    report("  peak memory", large, "GB")
    report("  over the shorter tape", large / small, "x", "at most 1.5")


if __name__ == "__main__":
    main()
