"""Runs each command once on small made-up files, to show that the installed libraries suffice."""

import contextlib
import datetime as dt
import math
import sys
import tempfile
import traceback
from pathlib import Path

from typer.main import get_command
from typer.testing import CliRunner

from prepay.cli import app

MARKET = "--curve curves.csv --vol 18%"
LINES = [
    "demo --plot demo.png",
    "check loans.csv",
    f"price loans.csv {MARKET} --out values.xlsx",
    f"price dirty.csv {MARKET} --skip-bad-rows --out values.parquet",
    f"greeks loans.csv {MARKET} --format json",
    f"hedge loans.csv {MARKET} --format csv",
    f"hedge loans.csv {MARKET} --date 2024-10-25 --max-trades 2 --lot 1k --out hedge.csv",
    f"explain loans.csv {MARKET} --held hedge.csv --plot explained.png",
    "calibrate swaptions.csv --curve curves.csv --model hull-white --mean-reversion 3%",
    "cashflows loans.csv --prepayment psa:150 --out flows.csv",
    "yields loans.csv --prepayment psa:150",
    f"simulate loans.csv {MARKET} --prepayment ots --paths 256",
    "fit pool.csv",
    f"var loans.csv {MARKET} --horizon 1d",
    f"ear loans.csv {MARKET} --paths 64",
    f"irrbb loans.csv {MARKET}",
    f"gap loans.csv {MARKET}",
    f"report loans.csv {MARKET} --out report.html",
]


def write_inputs() -> None:
    """Write a tape, one with a bad row, curves, swaption quotes and a pool's history."""
    loans = "id,balance,rate,term_months\nA,100000,5%,36\nB,250000,4.5%,60\n"
    curves, pool = ["date,3M,2Y,5Y,10Y"], ["date,balance,rate,age_months,term_months,market_rate"]
    for day in range(300):
        rates = (f"{4 + k / 10 + math.sin(day**2 + k * day) / 20:.3f}%" for k in range(4))
        curves.append(",".join([str(dt.date(2024, 1, 1) + dt.timedelta(day)), *rates]))
    balance = 1e8
    for age in range(1, 73):
        market = 6 + 1.5 * math.sin(age / 7)
        balance *= 0.997 - 0.02 * min(age / 30, 1) / (1 + math.exp(2 * (market - 5.5)))
        month = dt.date(2015 + age // 12, age % 12 + 1, 1)
        pool.append(f"{month},{balance:.2f},6%,{age},{360 - age},{market:.2f}%")
    files = {
        "loans.csv": loans,
        "dirty.csv": f"{loans}An id that is longer than most ids are,many,5%,12\nTotal,,,\n",
        "curves.csv": "\n".join(curves),
        "swaptions.csv": "expiry,tenor,vol\n1Y,5Y,90bp\n2Y,2Y,95bp",
        "pool.csv": "\n".join(pool),
    }
    for name, text in files.items():
        Path(name).write_text(text)


def main() -> None:
    """Exit with the commands that fail, and those that have no line here."""
    faults = sorted(set(get_command(app).commands) - {line.split()[0] for line in LINES})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        for line in LINES:
            result = CliRunner().invoke(app, line)
            print(f"exit {result.exit_code}: prepay {line}", flush=True)
            if result.exit_code:
                faults.append(line)
                print(result.output, *traceback.format_exception(result.exception, limit=-4))
    sys.exit(f"Failed or not run: {'; '.join(faults)}" if faults else 0)


if __name__ == "__main__":
    main()
