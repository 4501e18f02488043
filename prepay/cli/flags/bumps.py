"""Flags for how sensitivities are measured."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from greeks.key_rates import KeyRates
from lattice import price
from loanbook import Book, Valuation
from montecarlo import simulate
from prepay.cli.flags.base import flag, keys_flag, note, rate_flag
from prepay.cli.flags.engine import EngineFlags
from prepay.cli.quoted import with_oas
from termstructure import Curve, ShortRateModel
from termstructure.arrays import Floats


@dataclass(frozen=True)
class BumpFlags:
    """How sensitivities are measured."""

    bump: Annotated[
        str, flag("Greeks", "RATE", "The parallel shift for duration and convexity.")
    ] = "25bp"
    key_rates: Annotated[
        str | None,
        flag(
            "Greeks",
            "[TENORS]",
            "Key rates: ten, a list such as 2Y,10Y, or quotes for the curve's own.",
        ),
    ] = None
    at_oas: Annotated[
        bool,
        flag("Greeks", None, "Hold each loan's OAS from market_price, not its spread.", "--at-oas"),
    ] = False

    def at_spreads(
        self,
        book: Book,
        curve: Callable[[], Curve],
        model: ShortRateModel,
        engine: EngineFlags,
        executor: Executor | None = None,
    ) -> Book:
        """Return the book with the spreads that are to be held. Only an OAS asks for the curve."""
        if not np.isfinite(book.market_price).any():
            if self.at_oas:
                note("--at-oas plays no part for loans with no market_price.")
            return book
        if not self.at_oas:
            note("market_price plays no part here. --at-oas holds the spreads that it implies.")
            return book

        def solve(loans: Book) -> Valuation[Floats]:
            if engine.is_simulated:
                return simulate(loans, curve(), model, **engine.simulator(None, executor))
            return price(loans, curve(), model, **engine.options(None, executor))

        if (spreads := with_oas(solve, book).oas) is None:
            return book
        return book.replace(spread=np.where(np.isnan(spreads), book.spread, spreads))

    @property
    def size(self) -> float:
        return rate_flag("bump", self.bump)

    @property
    def keys(self) -> KeyRates:
        return "quotes" if self.key_rates == "quotes" else keys_flag("key-rates", self.key_rates)
