"""Flags for the engine, and for how it measures sensitivities."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from greeks import Pricer
from greeks.key_rates import KeyRates
from lattice import LatticePricer, price
from lattice.pricing import Options
from loanbook import Book
from loanbook.work import Progress
from prepay.cli.flags.base import as_flags, flag, keys_flag, note, rate_flag
from termstructure import Curve, ShortRateModel
from termstructure.errors import choose


@dataclass(frozen=True)
class Engine:
    """How the lattice runs."""

    engine: Annotated[str, flag("Engine", "NAME", "The engine: lattice.", "--engine")] = "lattice"
    prepayment: Annotated[
        str | None, flag("Engine", "SPEED", "Background prepayment: cpr:6%, psa:150, log-logistic.")
    ] = None
    steps_per_year: Annotated[
        int | None, flag("Engine", "N", "One plain lattice, in place of the default accuracy.")
    ] = None
    paths: Annotated[int | None, flag("Simulation", "N", "How many rate paths to simulate.")] = None
    seed: Annotated[int, flag("Simulation", "N", "The same seed gives the same paths.")] = 0
    sampler: Annotated[str, flag("Simulation", "NAME", "hybrid, antithetic or pseudo.")] = "hybrid"
    threads: Annotated[int | None, flag("Engine", "N", "By default one for each core.")] = None

    def __post_init__(self) -> None:
        choose("--engine", self.engine, {"lattice": None})
        with as_flags("prepayment", "steps_per_year", "threads"):
            LatticePricer(**self.options())

    def options(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> Options:
        """The keywords of the lattice's functions."""
        return Options(
            prepayment=self.prepayment,
            steps_per_year=self.steps_per_year,
            threads=self.threads,
            executor=executor,
            progress=progress,
        )

    def pricer(self, progress: Progress | None = None, executor: Executor | None = None) -> Pricer:
        """The chosen engine with its settings."""
        return LatticePricer(**self.options(progress, executor))


@dataclass(frozen=True)
class Bumps:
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
        self, book: Book, curve: Callable[[], Curve], model: ShortRateModel, engine: Engine
    ) -> Book:
        """The book with the spreads that are to be held. Only an OAS asks for the curve."""
        if not np.isfinite(book.market_price).any():
            return book
        if not self.at_oas:
            note("market_price plays no part here. --at-oas holds the spreads that it implies.")
            return book
        spreads = np.asarray(price(book, curve(), model, **engine.options()).oas)
        return book.replace(spread=np.where(np.isnan(spreads), book.spread, spreads))

    @property
    def size(self) -> float:
        return rate_flag("bump", self.bump)

    @property
    def keys(self) -> KeyRates:
        return "quotes" if self.key_rates == "quotes" else keys_flag("key-rates", self.key_rates)
