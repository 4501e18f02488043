"""Made-up books and timers that the benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import prepay as pp

CURVE = pp.Curve.from_zero_rates(
    [1, 2, 5, 10, 30], [0.04, 0.041, 0.043, 0.046, 0.049], date="2025-06-30"
)
MODEL = pp.Lognormal(vol=0.18)
DESK_CURVE = pp.Curve.from_zero_rates(CURVE.tenors, CURVE.quotes, date="2024-12-31")
"""The same rates on the day of `desk_tape`."""

HYBRID = {
    "index": "6M",
    "margin": 0.0275,
    "reset_months": 6,
    "next_reset_months": 60,
    "rate_floor": 0.0275,
    "first_cap": 0.02,
    "periodic_cap": 0.01,
    "rate_cap": 0.1125,
    "spread": 0.0225,
}
"""The terms of a five-year fix, with capped resets every six months after it."""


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


def desk_tape(count: int, seed: int = 0) -> pd.DataFrame:
    """Made-up loans with a bank's variety, lent from 2016 to 2024, as of 2024-12-31.

    Each has its own spread, and three in ten pay on a day other than the first. Four in five are
    home loans, of which a quarter have a refinancing cost and a tenth are passed through with
    servicing and a delay. The others are ten-year commercial balloons with a lockout and a
    step-down penalty or yield maintenance.
    """
    rng = np.random.default_rng(seed)
    vintage, month = rng.integers(9, size=count), rng.integers(11, size=count)
    first = np.datetime64("2016-01") + 12 * vintage + month
    day = np.where(rng.random(count) < 0.7, 0, rng.integers(1, 28, count))
    going_rate = np.array([3.7, 4.0, 4.6, 4.0, 3.1, 3.0, 5.3, 6.8, 6.7])[vintage]
    kind = rng.choice(["plain", "cost", "pooled", "commercial"], count, p=[0.52, 0.2, 0.08, 0.2])
    is_commercial, is_pooled = kind == "commercial", kind == "pooled"
    years = np.where(is_commercial, 10, rng.choice([15, 20, 30], count, p=[1 / 6, 1 / 6, 2 / 3]))
    age = (np.datetime64("2024-12") - first).astype(int)
    penalty = rng.choice(["5-4-3-2-1", "3-2-1", "yield-maintenance"], count)
    return pd.DataFrame(
        {
            "id": "L" + pd.Series(np.arange(count)).astype(str),
            "balance": (rng.lognormal(12.4, 0.6, count) * np.where(is_commercial, 8, 1)).round(2),
            "rate": np.rint(8 * rng.normal(going_rate, 0.45)) / 800,
            "origination_date": first.astype("datetime64[D]") + day,
            "maturity_date": (first + 12 * years).astype("datetime64[D]") + day,
            "amortization_months": np.where(is_commercial, 360 - age, np.nan),
            "exercise": np.where(is_commercial | is_pooled, "payment-dates", "anytime"),
            "lockout_months": 24 * is_commercial,
            "penalty": np.where(is_commercial, penalty, "none"),
            "refinancing_cost": 0.015 * (kind == "cost"),
            "servicing": 0.005 * is_pooled,
            "delay_days": 24 * is_pooled,
            "spread": np.rint(rng.normal(150, 30, count)) / 1e4,
        }
    )


def write_curve(path: Path) -> Path:
    """Write `CURVE`'s zero rates as a file for the command line."""
    rows = (f"{tenor}Y,{rate}" for tenor, rate in zip(CURVE.tenors, CURVE.quotes, strict=True))
    path.write_text("\n".join(["tenor,zero_rate", *rows]))
    return path


def financepy_seconds(python: str) -> float:
    """Time one FinancePy rollback, with the Python of the environment that has it."""
    script = Path(__file__).with_name("financepy_peer.py")
    return float(subprocess.check_output([python, script], text=True).split()[-1])


def best_times(jobs: dict[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each job's least seconds. Jobs take turns, so a busy machine slows them alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("", usage.ru_maxrss)
sys.exit(bool(status))
"""
"""A process starts with its parent's peak memory as its own, so its parent has to be small."""


def run_process(*command: object) -> float:
    """Run a command to its end, and return its peak memory in GB (as Linux reports it)."""
    words = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"This failed: {command}")
    return int(done.stdout.split()[-1]) / 1e6


def run_prepay(*words: object) -> float:
    """Run a `prepay` command as a process of its own, and return its peak memory in GB."""
    return run_process(sys.executable, "-m", "prepay", *words)


def report(label: str, figure: float, unit: str, target: str = "") -> None:
    """Print one line of results."""
    print(f"{label:<58}{figure:>11,.2f} {unit:<8}{target}", flush=True)
