"""Flags for the banking book, which the portfolio commands share."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from bookrisk.book import BankingBook, resolve
from bookrisk.book.kinds import HEDGES, OPEN_ENDED
from greeks.pricer import ZERO_VOL
from prepay.cli.captions import describe, describe_curve
from prepay.cli.flags.base import as_flags, flag, note, rate_flag
from prepay.cli.flags.bumps import BumpFlags
from prepay.cli.flags.engine import EngineFlags
from prepay.cli.flags.inputs import Tape
from prepay.cli.flags.model import ModelFlags
from prepay.files.readers.banking import read_banking_book
from prepay.files.readers.by_currency import read_banking_books
from prepay.files.readers.policies import read_indices
from termstructure import Curve, InputError, ShortRateModel

_PANEL = "Banking book"


@dataclass(frozen=True)
class BankingFlags:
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
        """Return the tape's positions, as they stand on the valuation date."""
        with as_flags(*(settings := self._settings())):
            return self._renewed(read_banking_book(tape.book, date=date, **settings, **tape.layout))

    def read_by_currency(self, tape: Tape, date: dt.date | None) -> dict[str, BankingBook]:
        """Return the positions of a tape in several currencies."""
        layout = {name: given for name, given in tape.layout.items() if name != "currency"}
        with as_flags(*(settings := self._settings())):
            books = read_banking_books(tape.book, date=date, **settings, **layout)
        return {code: self._renewed(bank) for code, bank in books.items()}

    def _settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"span": self.span, "projection": self.projection}
        return settings | ({"indices": read_indices(self.indices)} if self.indices else {})

    def _renewed(self, bank: BankingBook) -> BankingBook:
        if self.rollover is None:
            return bank
        if not 0 <= (share := rate_flag("rollover", self.rollover)) <= 1:
            raise InputError(
                f"{self.rollover} is not a share. Give 0% to 100%.", field="--rollover"
            )
        stays = np.isfinite(bank.rollover) | bank.is_open_ended | bank.is_kind(*HEDGES, "cash")
        return bank.replace(rollover=np.where(stays, bank.rollover, share))


def model_for(bank: BankingBook, curve: Curve, model: ModelFlags) -> ShortRateModel | None:
    """Return the model that the flags give.

    A book without options needs none, and so no `--vol`.
    """
    if model == ModelFlags() and not resolve(bank, curve).needs_model():
        return None
    return model.on(curve)


@dataclass(frozen=True)
class SpreadFlags:
    """Which spreads are held when the curve moves."""

    at_oas: Annotated[
        bool,
        flag(_PANEL, None, "Hold each OAS from market_price, not the spread.", "--at-oas"),
    ] = False

    def held(
        self, bank: BankingBook, curve: Curve, model: ShortRateModel | None, engine: EngineFlags
    ) -> BankingBook:
        """Return the book at those spreads. Only what a pricer values whole has an OAS."""
        is_quoted, spreads = np.isfinite(bank.loans.market_price), np.array(bank.loans.spread)
        if not is_quoted.any():
            if self.at_oas:
                note("--at-oas plays no part for loans with no market_price.")
            return bank
        is_whole = ~bank.is_floating | resolve(bank, curve).reset_terms.is_contract
        is_plain = is_whole & ~bank.is_kind(*HEDGES, *OPEN_ENDED, "cash")
        bank.loans.refuse(
            is_quoted & ~is_plain & self.at_oas,
            "market_price",
            lambda _: (
                "only a fixed-rate loan, deposit or bond has an OAS here, or a floating one with "
                "an option, a limit or a recast. Leave the cell blank."
            ),
        )
        for part in resolve(bank.take(is_quoted), curve).parts:
            part_engine = engine if part.prepays else replace(engine, prepayment="none")
            at_spreads = BumpFlags(at_oas=self.at_oas).at_spreads(
                part.book, lambda: curve, model or ZERO_VOL, part_engine
            )
            spreads[np.flatnonzero(is_quoted)[part.rows]] = at_spreads.spread
        return bank.replace(spread=spreads) if self.at_oas else bank


@dataclass(frozen=True)
class PoolingFlags:
    """Whether a large book is followed along paths as lines of like loans."""

    no_pooling: Annotated[
        bool, flag(_PANEL, None, "Follow each loan along paths, however many.", "--no-pooling")
    ] = False


def caption_for(curve: Curve, model: ShortRateModel | None, engine: EngineFlags) -> str:
    """Return the market and the settings behind a result, of a book that may need no model."""
    if model is not None:
        return describe(curve, model, engine)
    speed = f"\nPrepayment: {engine.prepayment}" if engine.prepayment else ""
    return describe_curve(curve) + speed
