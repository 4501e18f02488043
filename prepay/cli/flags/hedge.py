"""Flags that choose a hedge, for `hedge` and `report`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from loanbook import Book
from prepay.cli.flags.base import flag, note, rate_flag
from prepay.cli.flags.bumps import BumpFlags
from prepay.cli.flags.inputs import Tape
from prepay.files.readers.hedges import read_hedge_scenarios, read_instruments, read_positions
from termstructure import InputError

_Instruments = Annotated[
    Path | None, flag("Hedge", "FILE", "By default par swaps and at-the-money swaptions.")
]
_Match = Annotated[str, flag("Hedge", "NAME", "duration, convexity, key-rates or scenarios.")]
_Scenarios = Annotated[
    Path | None, flag("Hedge", "FILE", "Shifts by tenor; by default up to 100 bp either way.")
]
_Cost = Annotated[str, flag("Hedge", "RATE", "Per notional, such as 2bp, where the file has none.")]
_Trades = Annotated[
    int | None, flag("Hedge", "N", "At most so many; options are then only bought.")
]
_Lot = Annotated[
    str | None, flag("Hedge", "AMOUNT", "Trade whole lots of this, such as 1m.", "--lot")
]
_Held = Annotated[Path | None, flag("Hedge", "FILE", "The hedge that is already on.", "--held")]
_Sells = Annotated[bool, flag("Hedge", None, "Allow that with --max-trades.", "--sell-options")]
_MULTIPLES = {"k": 1e3, "m": 1e6, "mm": 1e6, "bn": 1e9}


def _amount(text: str) -> float:
    found = re.fullmatch(r"(\d{1,3}(?:[,_]\d{3})+|\d*\.?\d+(?:e\d+)?) ?(k|mm?|bn)?", text.lower())
    if not found:
        raise InputError(f'"{text}" is not an amount. Write 1000000 or 1m.', field="--lot")
    return float(found[1].replace(",", "")) * _MULTIPLES.get(found[2], 1.0)


@dataclass(frozen=True)
class HedgeAimFlags:
    """What to hedge with, and against."""

    instruments: _Instruments = None
    match: _Match = "scenarios"
    scenarios: _Scenarios = None
    trading_cost: _Cost = "0"
    max_trades: _Trades = None
    lot: _Lot = None
    held: _Held = None
    sell_options: _Sells = False

    def keywords(self, book: Book, bumps: BumpFlags, tape: Tape) -> dict[str, Any]:
        cost = rate_flag("trading-cost", self.trading_cost)
        if cost >= 0.01 and self.trading_cost[-1].isdigit():
            raise InputError(
                f"{cost:g} needs a unit. Write {cost:g}bp or {cost:g}%.", field="--trading-cost"
            )
        if self.sell_options and self.max_trades is None:
            note("--sell-options plays no part without --max-trades: options may be sold already.")
        offered = (
            read_instruments(self.instruments, book, **tape.shared) if self.instruments else None
        )
        limits = {
            "max_trades": self.max_trades,
            "lot": self.lot and _amount(self.lot),
            "held": self.held and read_positions(self.held, book, offered or (), **tape.shared),
            "sell_options": self.sell_options or None,
        }
        return {name: limit for name, limit in limits.items() if limit is not None} | {
            "instruments": offered,
            "match": self.match,
            "scenarios": read_hedge_scenarios(self.scenarios, **tape.shared)
            if self.scenarios
            else None,
            "trading_cost": cost,
            "key_rates": bumps.keys,
            "bump": bumps.size,
        }


@dataclass(frozen=True)
class HedgingFlags:
    """The flags of `hedge` for `report`, where `--scenarios` is taken by the value at risk."""

    instruments: _Instruments = None
    match: _Match = "scenarios"
    hedge_scenarios: _Scenarios = None
    trading_cost: _Cost = "0"
    max_trades: _Trades = None
    lot: _Lot = None

    @property
    def aim(self) -> HedgeAimFlags:
        chosen = self.instruments, self.match, self.hedge_scenarios, self.trading_cost
        return HedgeAimFlags(*chosen, self.max_trades, self.lot)
