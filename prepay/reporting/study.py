"""A report's inputs, and the figures that its sections share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bookrisk import Shocks
from bookrisk.book import BankingBook, ResolvedBook, resolve
from bookrisk.book.rep_lines import representatives
from bookrisk.var.horizons import days_a_year, parse_horizons
from bookrisk.var.quantiles import check_confidence
from greeks.exposure import BUMP, Exposure, check_bump
from greeks.hedging import MATCHES
from greeks.key_rates import KeyRates
from greeks.portfolio import Portfolio
from greeks.pricer import ZERO_VOL
from loanbook import Valuation
from loanbook.pricer import Engine
from loanbook.resets import with_margins
from prepay.files.parsing.reading import FilePath
from termstructure import Curve, CurveHistory, InputError, ShortRateModel
from termstructure.arrays import Floats
from termstructure.errors import check_count, check_number, choose
from termstructure.units import parse_tenors

MEASURES = ("hedge", "var", "irrbb", "ear")

GROUPS = 500
MOST_EXACT = dict.fromkeys(("ladder", "hedge", "gap"), 50_000) | {"irrbb": 10_000}
MOST_EXACT |= dict.fromkeys(("var", "ear"), 2_000)
"""By measure, the largest book that is not grouped for it."""

_SIMULATOR_SHARE = 0.05
"""The simulator is slower, so its limits are this share of the lattice's."""


class LeftOutError(Exception):
    """The inputs do not allow a section. The message says why, and what would add it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """What a report is about. Attributes that `report` takes as arguments are described there.

    Attributes:
        given_model: None for a book without options.
        keywords: For each of `MEASURES`, further arguments of the function that gives it.
        barred: By measure, why its scenarios could not be made.
        files: The inputs, each under what it was for.
        rejects: The file of the rows that were left out.
        flags: Every setting of the command line, with its value.
        notes: What has been assumed before the study.
        grouped: By the most groups allowed, the grouped book and the measures that used it.
    """

    bank: BankingBook
    curve: Curve
    history: CurveHistory | None
    given_model: ShortRateModel | None
    pricer: Engine
    title: str | None = None
    bump: float = BUMP
    key_rates: KeyRates = True
    exact: bool = False
    keywords: Mapping[str, Mapping[str, Any]]
    barred: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[tuple[str, Path]] = ()
    rejects: FilePath | None = None
    flags: Sequence[str] = ()
    notes: Sequence[str] = ()
    grouped: dict[int, tuple[BankingBook, list[str]]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        """Refuse a bad setting before any work, even if its section will be left out."""
        hedge, var, irrbb, ear = (self.keywords[name] for name in MEASURES)
        choose("match", hedge.get("match", "scenarios"), MATCHES)
        check_confidence(var.get("confidence", 0.99))
        if var.get("horizon") is not None:
            parse_horizons(var["horizon"], days_a_year(self.history))
        if var.get("window") is not None:
            check_count("window", var["window"])
        if (tier1 := irrbb.get("tier1")) is not None and check_number("tier1", tier1) <= 0:
            raise InputError(
                f"{tier1:g} is not positive. Give the capital in money.", field="tier1"
            )
        Shocks.of(irrbb.get("currency", "USD"), irrbb.get("calibration", 2024))
        if "horizon" in ear and parse_tenors("earnings", [ear["horizon"]])[0] % 0.5:
            raise InputError(
                f"{ear['horizon']} is not a whole number of half-years. Give one such as 1Y.",
                field="earnings",
            )
        check_bump(self.bump)

    @property
    def model(self) -> ShortRateModel:
        """The user's, or a stand-in for a book without options."""
        return self.given_model or ZERO_VOL

    @cached_property
    def resolved(self) -> ResolvedBook:
        """The whole book on today's curve."""
        return resolve(self.bank, self.curve)

    @cached_property
    def is_plain(self) -> bool:
        """Whether `price`, `greeks` and `hedge` take the book."""
        return self.bank.is_tape

    def portfolio_of(self, bank: BankingBook) -> Portfolio:
        """Return the positions of the whole or a grouped book."""
        if bank.is_tape:
            return Portfolio.of_loans(with_margins(bank.as_tape(), self.curve))
        return (self.resolved if bank is self.bank else resolve(bank, self.curve)).portfolio

    @cached_property
    def valuation(self) -> Valuation[Floats]:
        """The value of every position."""
        self.resolved.engine(self.given_model, self.pricer, {})  # options need a model
        valuation = self.portfolio_of(self.bank).value(self.curve, self.model, self.pricer)
        return valuation if self.is_plain else replace(valuation, id=self.bank.id)

    @cached_property
    def exposure(self) -> Exposure:
        """The exposure of every position."""
        return self.expose(self.portfolio_of(self.bank))

    def expose(self, portfolio: Portfolio) -> Exposure:
        """Return the exposure of each position of the whole or a grouped book."""
        return portfolio.exposure(
            self.curve, self.model, self.pricer, bump=self.bump, key_rates=self.key_rates or True
        )

    def book_for(self, measure: str) -> BankingBook:
        """Return the whole book, or if that would take too long for this measure, a grouped one."""
        most = MOST_EXACT[measure]
        if self.pricer.is_simulated:
            most = int(most * _SIMULATOR_SHARE)
        if self.exact or len(self.bank) <= most:
            return self.bank
        if (count := min(most, GROUPS)) not in self.grouped:
            self.grouped[count] = (
                representatives(self.bank, self._traits(), count, self.curve.date),
                [],
            )
        few, users = self.grouped[count]
        users.append(measure)
        return few

    def _traits(self) -> Floats:
        """What makes positions alike, in money.

        Slopes count for a move of 100 bp, and the curvature, which is noisier, for one of 50.
        """
        terms, balance = self.resolved.reset_terms, self.bank.loans.balance
        rows = [
            self.valuation.value / 4,
            self.valuation.option_value / 4,
            balance * terms.loans.rate,
            balance * terms.maturity / 1_000,
        ]
        exposure = self.exposure
        return np.vstack(
            [*rows, 100 * exposure.dv01, exposure.curvature(0.005), exposure.key_rates / 100]
        )
