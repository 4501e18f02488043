"""Made-up books and timers that the benchmarks share."""

import os
import subprocess
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import prepay as pp

CURVE = pp.Curve.from_zero_rates(
    [1, 2, 5, 10, 30], [0.04, 0.041, 0.043, 0.046, 0.049], date="2025-06-30"
)
MODEL = pp.Lognormal(vol=0.18)


def uniform_tape(count: int) -> pd.DataFrame:
    """Distinct 30-year monthly annuities, prepayable at any time."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": "L" + pd.Series(np.arange(count)).astype(str),
            "balance": rng.uniform(5e4, 9e5, count).round(2),
            "rate": rng.uniform(0.025, 0.075, count).round(9),
            "term_months": 360,
        }
    )


def mixed_tape(count: int) -> pd.DataFrame:
    """The same loans, maturing on any day from 1 to 30 years away."""
    days = np.random.default_rng(1).integers(365, 30 * 365, count)
    tape = uniform_tape(count).drop(columns="term_months")
    return tape.assign(maturity_date=np.datetime64(CURVE.date) + days)


def best_times(jobs: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each job's least seconds. Jobs take turns, so a busy machine slows them alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def run_process(*command: object) -> float:
    """Run a command to its end, and return its peak memory in GB (as Linux reports it)."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([str(word) for word in command], stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {command}")
    return usage.ru_maxrss / 1e6


def report(label: str, figure: float, unit: str, target: str = "") -> None:
    """Print one line of results."""
    print(f"{label:<58}{figure:>11,.2f} {unit:<8}{target}", flush=True)
