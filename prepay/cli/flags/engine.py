"""Flags for the two engines."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Self

import typer

from greeks import Pricer
from lattice import LatticePricer
from lattice.pricing import Options
from loanbook import Book
from loanbook.behaviour import Prepayment
from montecarlo import MonteCarloPricer, simulate
from montecarlo.sampling import DEFAULT_PATHS
from montecarlo.settings import DEFAULT_PREPAYMENT
from montecarlo.settings import Options as SimulatorOptions
from numerics.parallel import Progress
from prepay.cli.flags.base import as_flags, flag, note, rate_flag
from prepay.cli.terminal import spinner
from prepay.files.readers.models import read_prepayment_model
from prepay.files.writers.atomic import is_file
from termstructure import Curve, InputError, ShortRateModel
from termstructure.errors import choose

ENGINES = {name: name for name in ("lattice", "montecarlo")}
_PANEL = "Simulator"


@dataclass(frozen=True)
class LatticeFlags:
    """How the lattice runs."""

    engine: Annotated[str, flag("Engine", "NAME", "The engine: lattice.", "--engine")] = "lattice"
    prepayment: Annotated[
        str | None, flag("Engine", "SPEED", "Background prepayment: cpr:6%, psa:150, log-logistic.")
    ] = None
    steps_per_year: Annotated[
        int | None, flag("Engine", "N", "One plain lattice, in place of the default accuracy.")
    ] = None
    threads: Annotated[int | None, flag("Engine", "N", "By default one for each core.")] = None

    def __post_init__(self) -> None:
        vars(self)["engine"] = choose("--engine", self.engine, ENGINES)
        with as_flags("steps_per_year", *SimulatorOptions.__annotations__):
            self.pricer()

    @property
    def is_simulated(self) -> bool:
        return self.engine == "montecarlo"

    def options(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> Options:
        """Return the keywords of the lattice's functions."""
        if self.is_simulated:
            raise InputError(
                "this command uses the lattice. For simulated values, use prepay simulate.",
                field="--engine",
            )
        return Options(
            prepayment=self.prepayment,
            steps_per_year=self.steps_per_year,
            threads=self.threads,
            executor=executor,
            progress=progress,
        )

    def pricer(self, progress: Progress | None = None, executor: Executor | None = None) -> Pricer:
        """Return the chosen engine with its settings."""
        return LatticePricer(**self.options(progress, executor))


@dataclass(frozen=True)
class EngineFlags(LatticeFlags):
    """Which engine runs, and how."""

    engine: Annotated[str, flag("Engine", "NAME", "lattice or montecarlo.", "--engine")] = "lattice"
    prepayment: Annotated[
        str | None,
        flag(
            "Engine",
            "MODEL|FILE",
            "cpr:6% or psa:150; for the simulator also ots, sherris, schwartz-torous, zipkin, "
            "mcconnell-singh, rational, or a fitted model's file.",
        ),
    ] = None
    paths: Annotated[int | None, flag(_PANEL, "N", "How many rate paths to simulate.")] = None
    seed: Annotated[int, flag(_PANEL, "N", "The same seed gives the same paths.")] = 0
    sampler: Annotated[str, flag(_PANEL, "NAME", "hybrid, antithetic or pseudo.")] = "hybrid"
    control_variates: Annotated[
        bool, flag(_PANEL, None, "Correct the sample by known means.", "--control-variates")
    ] = False
    refinancing_tenor: Annotated[
        str, flag(_PANEL, "TENOR", "Of the long rate that customers compare theirs with.")
    ] = "10Y"
    refinancing_spread: Annotated[
        str | None, flag(_PANEL, "RATE", "Of a new loan's rate over it; by default 150bp.")
    ] = None
    deposit_spread: Annotated[str, flag(_PANEL, "RATE", "Of a new deposit's rate over it.")] = "0"

    @cached_property
    def behaviour(self) -> Prepayment:
        """What `--prepayment` names for the simulator."""
        if self.prepayment is None:
            return DEFAULT_PREPAYMENT
        is_saved = is_file(self.prepayment) or self.prepayment.endswith(".json")
        return read_prepayment_model(self.prepayment) if is_saved else self.prepayment

    def simulator(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> SimulatorOptions:
        """Return the keywords of the simulator's functions."""
        if self.steps_per_year is not None:
            raise InputError(
                "the simulator's steps are monthly. Leave it out.", field="--steps-per-year"
            )
        spread = self.refinancing_spread
        return SimulatorOptions(
            prepayment=self.behaviour,
            paths=DEFAULT_PATHS if self.paths is None else self.paths,
            seed=self.seed,
            sampler=self.sampler,
            control_variates=self.control_variates,
            refinancing_tenor=self.refinancing_tenor,
            refinancing_spread=None if spread is None else rate_flag("refinancing-spread", spread),
            deposit_spread=rate_flag("deposit-spread", self.deposit_spread),
            threads=self.threads,
            executor=executor,
            progress=progress,
        )

    def pricer(self, progress: Progress | None = None, executor: Executor | None = None) -> Pricer:
        """Return the chosen engine with its settings."""
        if not self.is_simulated:
            return super().pricer(progress, executor)
        if self.prepayment is None and self.behaviour:
            note("No --prepayment was given, so customers follow the ots model.")
        return MonteCarloPricer(**self.simulator(progress, executor))


@dataclass(frozen=True)
class ValuationFlags(EngineFlags):
    """The same for a command whose only paths are the simulator's, which can also value a strip."""

    strip: Annotated[
        str | None, flag(_PANEL, "io|po", "Only the interest, or only the principal.", "--strip")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strip and not self.is_simulated:
            raise InputError(
                "a strip needs the simulator. Add --engine montecarlo.", field="--strip"
            )
        simulator_only = (
            each.name for each in fields(EngineFlags) if not hasattr(LatticeFlags, each.name)
        )
        given = [
            name for name in simulator_only if getattr(self, name) != getattr(EngineFlags, name)
        ]
        if given and not self.is_simulated:
            note(f"--{given[0].replace('_', '-')} plays no part without --engine montecarlo.")

    def simulator(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> SimulatorOptions:
        """Return the keywords of the simulator's functions."""
        return {**super().simulator(progress, executor), "strip": self.strip}


@dataclass(frozen=True)
class TargetErrorFlags(ValuationFlags):
    """The same, with the choice of a standard error in place of a count of paths."""

    target_error: Annotated[
        float | None, flag(_PANEL, "PRICE", "Raise the paths until each price's error is this.")
    ] = None

    def settled(self, book: Callable[[], Book], curve: Curve, model: ShortRateModel) -> Self:
        """Return the flags with enough paths for the target.

        All loans and bumps then share them.
        """
        if self.target_error is None:
            return self
        if not self.is_simulated:
            raise InputError(
                "this needs the simulator. Add --engine montecarlo.", field="--target-error"
            )
        with spinner("Counting the paths"), as_flags("target_error"):
            loans = book().replace(market_price=None)
            paths = simulate(
                loans, curve, model, target_error=self.target_error, **self.simulator()
            ).paths
        return replace(self, paths=paths, target_error=None)


@dataclass(frozen=True)
class SimulatorFlags(ValuationFlags):
    """The flags of a command that always simulates."""

    engine: Annotated[str, typer.Option("--engine", hidden=True)] = "montecarlo"
    steps_per_year: Annotated[int | None, typer.Option(hidden=True)] = None

    def pricer(self, progress: Progress | None = None, executor: Executor | None = None) -> Pricer:
        """Return the simulator with its settings."""
        if not self.is_simulated:
            raise InputError(
                "this command simulates. For the lattice, use prepay price.", field="--engine"
            )
        return super().pricer(progress, executor)


@dataclass(frozen=True)
class ProjectionFlags(SimulatorFlags):
    """The same for a command in which by default nobody prepays."""

    @cached_property
    def behaviour(self) -> Prepayment:
        """What `--prepayment` names."""
        return None if self.prepayment is None else super().behaviour
