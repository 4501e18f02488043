"""Flags that choose a hedge, for `hedge` and `report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from loanbook import Book
from prepay.cli.flags.base import flag, rate_flag
from prepay.cli.flags.bumps import BumpFlags
from prepay.cli.flags.inputs import Tape
from prepay.files.readers.hedges import read_hedge_scenarios, read_instruments
from termstructure import InputError

_Instruments = Annotated[
    Path | None, flag("Hedge", "FILE", "By default par swaps and at-the-money swaptions.")
]
_Match = Annotated[str, flag("Hedge", "NAME", "duration, convexity, key-rates or scenarios.")]
_Scenarios = Annotated[
    Path | None, flag("Hedge", "FILE", "Shifts by tenor; by default up to 100 bp either way.")
]
_Cost = Annotated[str, flag("Hedge", "RATE", "Per notional, such as 2bp, where the file has none.")]


@dataclass(frozen=True)
class HedgeAimFlags:
    """What to hedge with, and against."""

    instruments: _Instruments = None
    match: _Match = "scenarios"
    scenarios: _Scenarios = None
    trading_cost: _Cost = "0"

    def keywords(self, book: Book, bumps: BumpFlags, tape: Tape) -> dict[str, Any]:
        cost = rate_flag("trading-cost", self.trading_cost)
        if cost >= 0.01 and self.trading_cost[-1].isdigit():
            raise InputError(
                f"{cost:g} needs a unit. Write {cost:g}bp or {cost:g}%.", field="--trading-cost"
            )
        return {
            "instruments": read_instruments(self.instruments, book, **tape.shared)
            if self.instruments
            else None,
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
    """The flags of `hedge`, where `--scenarios` is taken by the value at risk."""

    instruments: _Instruments = None
    match: _Match = "scenarios"
    hedge_scenarios: _Scenarios = None
    trading_cost: _Cost = "0"

    @property
    def aim(self) -> HedgeAimFlags:
        return HedgeAimFlags(self.instruments, self.match, self.hedge_scenarios, self.trading_cost)
