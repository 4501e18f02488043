"""Flags for the banking book, which the portfolio commands share."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from bookrisk.book import BankingBook, settle
from bookrisk.book.kinds import HEDGES
from prepay.cli.flags.base import as_flags, flag, rate_flag
from prepay.cli.flags.engine import Engine
from prepay.cli.flags.inputs import Tape
from prepay.cli.flags.model import Model
from prepay.files.indices import read_indices
from termstructure import Curve, InputError, ShortRateModel

_PANEL = "Banking book"


@dataclass(frozen=True)
class Banking:
    """What the tape's columns leave open."""

    rollover: Annotated[
        str | None, flag(_PANEL, "SHARE", "Renewed at maturity, where the tape is silent; none.")
    ] = None
    span: Annotated[
        str, flag(_PANEL, "TENOR", "How far ahead renewals and non-maturity balances count.")
    ] = "7Y"
    indices: Annotated[
        Path | None, flag(_PANEL, "FILE", "Administered rates' parameters, as TOML.")
    ] = None
    projection: Annotated[
        str, flag(_PANEL, "NAME", "Of administered rates: expected, or Kiyama's stepwise.")
    ] = "expected"

    def read(self, tape: Tape, date: dt.date | None = None) -> BankingBook:
        """The tape's positions, as they stand on the valuation date."""
        settings: dict[str, Any] = {"span": self.span, "projection": self.projection}
        if self.indices:
            settings["indices"] = read_indices(self.indices)
        with as_flags(*settings):
            bank = BankingBook(tape.read(), **settings)
        if self.rollover is None:
            return bank
        if not 0 <= (share := rate_flag("rollover", self.rollover)) <= 1:
            raise InputError(f"--rollover: {self.rollover} is not a share. Give 0% to 100%.")
        stays = np.isfinite(bank.rollover) | bank.is_open_ended | bank.is_kind(*HEDGES, "cash")
        return bank.replace(rollover=np.where(stays, bank.rollover, share))


def model_for(
    bank: BankingBook, curve: Curve, model: Model, engine: Engine
) -> ShortRateModel | None:
    """The model that the flags give. A book without options needs none, and so no `--vol`."""
    if model == Model() and not settle(bank, curve).needs_model(engine.pricer()):
        return None
    return model.build()
