"""Turns the examples into files that the commands read."""

import shlex
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bookrisk import BankingBook, KeyRateScenarios
from bookrisk.book import kinds
from loanbook.book import NUMBER_COLUMNS, RATE_COLUMNS
from prepay.files.output import whole_file
from prepay.files.parsing.reading import FilePath
from termstructure import Curve, InputError
from termstructure.errors import choose
from termstructure.units import format_tenor

_COMMANDS = {
    "kiyama": "var {book} --curve {curve} --method hjm --hjm 0.19%,0.758,0.168% --horizon 3y "
    "--measure kiyama --shortcut --projection stepwise --interpolation monotone-cubic "
    "--indices {indices}",
    "tang-du": "gap {book} --curve {curve}",
    "yoshifuji": "ear {book} --curve {curve} --date 1996-08-16 --key-vols {vols} --strategy A",
}
NAMES = tuple(_COMMANDS)


def write_example(name: str, folder: FilePath = ".") -> str:
    """Write a paper's book and curve into a folder as CSV, and return a command to try on them."""
    name = choose("name", name, {known: known for known in NAMES})
    example = import_module(f"prepay.examples.{name.replace('-', '_')}")
    tables = {"book": _tape(example.book()), "curve": _curve(example.curve())}
    if name == "tang-du":
        tables["book"] = _tape(example.book(stated=True))
        tables["adjusted"] = _tape(example.book(adjusted=True, stated=True))
    if name == "yoshifuji":
        tables["vols"] = _key_rates(example.scenarios(example.FITTED_SCALE))
    texts = {
        f"{part}.csv": each.to_csv(index=False, float_format="%.15g")
        for part, each in tables.items()
    }
    if name == "kiyama":
        texts["indices.toml"] = f'[short-prime]\nspread = "{example.SHORT_PRIME.spread:.2%}"\n'
    paths = {Path(part).stem: Path(folder, f"{name}-{part}") for part in texts}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.strerror}. Choose another folder.", place=f"{folder}: ") from None
    for path, text in zip(paths.values(), texts.values(), strict=True):
        with whole_file(path) as stream:
            stream.write(text.encode())
    quoted = {part: shlex.quote(str(path)) for part, path in paths.items()}
    return f"prepay {_COMMANDS[name].format(**quoted)}"


def _percent(rates: Any) -> list[str]:
    return ["" if np.isnan(rate) else f"{100 * rate:.13g}%" for rate in rates]


def _tape(bank: BankingBook) -> pd.DataFrame:
    """The columns that the examples use. They have no penalties, schedules or listed dates."""
    loans = bank.loans
    table: dict[str, Any] = {
        "id": loans.id,
        "kind": bank.kind.map(str),
        "side": loans.side.map(str),
    }
    numbers = {name: getattr(loans, name) for name in NUMBER_COLUMNS}
    numbers["rate"] = np.where(bank.has_rate, loans.rate, np.nan)
    numbers["term_months"] = np.where(bank.has_term, loans.term_months, np.nan)
    numbers |= {name: getattr(bank, name) for name in kinds.NUMBERS}
    for name, column in numbers.items():
        default = np.full(len(bank), (NUMBER_COLUMNS | kinds.NUMBERS)[name])
        if name in ("rate", "frequency", "prepays") or not np.array_equal(column, default, True):
            is_rate = name in (*RATE_COLUMNS, *kinds.RATES, *kinds.SHARES)
            table[name] = _percent(column) if is_rate else column
    if np.isfinite(loans.maturity_date).any():
        table["maturity_date"] = loans.maturity_date
    if bank.index.map(bool).any():
        table["index"] = bank.index.map(lambda index: index or "")
    table["repayment"] = loans.repayment.map(str)
    table["exercise"] = loans.exercise.map(lambda exercise: exercise.style)
    return pd.DataFrame(table)


def _curve(curve: Curve) -> pd.DataFrame:
    tenors = list(map(format_tenor, curve.tenors))
    return pd.DataFrame({"tenor": tenors, f"{curve.kind}_rate": _percent(curve.quotes)})


def _key_rates(keys: KeyRateScenarios) -> pd.DataFrame:
    tenors = list(map(format_tenor, keys.tenors))
    by_tenor = {"tenor": tenors, "vol": _percent(keys.vols), "drift": _percent(keys.drifts)}
    return pd.DataFrame(by_tenor | dict(zip(tenors, keys.correlation, strict=True)))
