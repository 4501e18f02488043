"""Value at risk over three years, against one FinancePy rollback for each valuation.

Usage: python benchmarks/var.py [FINANCEPY_PYTHON] [--loans 1000] [--paths 5000] [--check 0]

`--check N` instead sets the interpolated figures on N
paths beside those from pricing every one of them, which takes far longer.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import prepay as pp
from bookrisk import HJMScenarios
from bookrisk.repricing.repricer import LARGE_BOOK
from bookrisk.var import quantiles, value_at_risk
from termstructure import TwoFactorHJM

from common import CURVE, MODEL, report, run_process, uniform_tape

HJM = TwoFactorHJM(0.007, 0.5, 0.006)
MONTHS = 36
NEIGHBOURS = 40


def whole_command(loans: int, paths: int, *flags: str) -> tuple[float, float, pd.DataFrame]:
    """The command's seconds, its peak memory in GB, and its result."""
    with tempfile.TemporaryDirectory() as name:
        tape, curve, out = (Path(name, file) for file in ("tape.csv", "curve.csv", "var.csv"))
        uniform_tape(loans).to_csv(tape, index=False)
        pd.DataFrame({"tenor": CURVE.tenors, "zero_rate": CURVE.quotes}).to_csv(curve, index=False)
        command = [sys.executable, "-m", "prepay", "var", tape, "--curve", curve, "--out", out]
        command += ["--vol", MODEL.vol, "--hjm", f"{HJM.sigma1},{HJM.kappa},{HJM.sigma2}", *flags]
        run_process(*command, "--horizon", "1m", "--paths", 100)  # compiles the kernels
        start = time.perf_counter()
        memory = run_process(*command, "--horizon", f"{MONTHS}m", "--paths", paths)
        return time.perf_counter() - start, memory, pd.read_csv(out)


def check_quantile(loans: int, paths: int) -> None:
    """Price the paths around the quantile exactly, and find it again.

    That gives the figure from pricing every path, as long as the errors are much smaller than the
    distance to the paths that are left out.
    """
    book, horizon = pp.Book(**uniform_tape(loans)), f"{MONTHS}m"
    grid = value_at_risk(book, CURVE, MODEL, hjm=HJM, horizon=horizon, paths=paths)
    losses = np.array(grid.losses)
    near = quantiles.nearest(losses, grid.confidence, NEIGHBOURS)
    some = SimpleNamespace(generate=lambda *given: HJMScenarios(HJM).generate(*given).take(near))
    losses[near] = value_at_risk(
        book, CURVE, MODEL, scenarios=some, horizon=horizon, paths=paths, repricing="exact"
    ).losses
    exact = np.sort(losses)[quantiles.rank(paths, grid.confidence)]
    label = f"{loans:,} loans: against {len(near)} paths priced exactly"
    report(label, 100 * abs(grid.var / exact - 1), "%", "at most 1")
    report("  the largest error on a path", 100 * np.abs(losses - grid.losses).max() / exact, "%")
    reach = np.abs(losses[near[[0, -1]]] / exact - 1).min()
    report("  the distance to the paths left out", 100 * reach, "%")


def check(loans: int, paths: int) -> None:
    """Set the interpolated figures beside those from pricing every path."""
    book = pp.Book(**uniform_tape(loans))
    grid, exact = (
        value_at_risk(
            book, CURVE, MODEL, hjm=HJM, horizon=f"{MONTHS}m", paths=paths, repricing=way
        ).to_frame()
        for way in ("grid", "exact")
    )
    for name in ("var", "expected_shortfall", "worst_var"):
        misses = 100 * (grid[name] / exact[name] - 1).abs()
        report(
            f"{name} against exact, {paths:,} paths: at 3 years", misses.iloc[-1], "%", "at most 1"
        )
        report("  in the worst month", misses.max(), "%")
    report("Stated error at 3 years", 100 * grid["interpolation_error"].iloc[-1], "%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("financepy", nargs="?")
    for name, default in {"loans": 1000, "paths": 5000, "check": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    if given.check:
        return check(given.loans, given.check)

    seconds, memory, result = whole_command(given.loans, given.paths)
    report(f"{given.loans:,} loans, {given.paths:,} paths, {MONTHS} dates", seconds, "s")
    report("Peak memory", memory, "GB", "under 2")
    errors = 100 * result["interpolation_error"]
    report("Stated error of interpolation at 3 years", errors.iloc[-1], "%", "at most 1")
    report("  in the worst month", errors.max(), "%")
    if given.financepy:
        peer = Path(__file__).with_name("financepy_peer.py")
        rollback = float(subprocess.check_output([given.financepy, peer]).split()[-1])
        report("FinancePy's rollback", rollback * 1e6, "µs")
        ratio = rollback * given.loans * given.paths * MONTHS / seconds
        report("Times faster than one rollback for each valuation", ratio, "x", "at least 50,000")
    behavioural = whole_command(given.loans, given.paths, "--prepayment", "us-mortgage")[0]
    report("Under us-mortgage, times that cost", behavioural / seconds, "x", "at most 3")
    return check_quantile(min(given.loans, LARGE_BOOK), given.paths)


if __name__ == "__main__":
    main()
