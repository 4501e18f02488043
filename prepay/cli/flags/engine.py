"""Flags for the two engines."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

import pandas as pd
import typer

from greeks import Pricer
from lattice import LatticePricer
from lattice.pricing import Options
from loanbook import Book
from loanbook.behaviour import Prepayment, as_prepayment
from loanbook.behaviour.settings import BehaviourOptions
from montecarlo import MonteCarloPricer, simulate
from montecarlo.sampling import DEFAULT_PATHS
from montecarlo.settings import DEFAULT_PREPAYMENT
from montecarlo.settings import Options as SimulatorOptions
from numerics.parallel import Progress
from prepay import rational  # noqa: F401  (it names two more prepayment models)
from prepay.cli.flags.base import as_flags, flag, note, rate_flag, text_settings
from prepay.cli.terminal import spinner
from prepay.files.readers.models import read_prepayment_model
from prepay.files.readers.prepayments import read_rates
from prepay.files.writers.atomic import is_file
from termstructure import Curve, InputError, ShortRateModel
from termstructure.errors import choose

ENGINES = {name: name for name in ("lattice", "montecarlo")}
_PANEL, _BORROWERS, _DEFAULTS = "Simulator", "Borrowers", "Defaults"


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
class BorrowerFlags(LatticeFlags):
    """The same, with borrowers who may follow a model."""

    prepayment: Annotated[
        str | None,
        flag(
            "Engine",
            "MODEL|FILE",
            "A speed such as cpr:6% or psa:150; or a model: us-mortgage, s-curve, ots, zipkin, "
            "mcconnell-singh, rational or a fitted one's file. The simulator also takes sherris "
            "and schwartz-torous.",
        ),
    ] = None
    mortgage_rate: Annotated[
        str | None, flag(_BORROWERS, "RATE", "Today's rate on new loans; it sets their spread.")
    ] = None
    mortgage_history: Annotated[
        Path | None, flag(_BORROWERS, "FILE", "Past mortgage rates, for an s-curve's burnout.")
    ] = None
    refinancing_tenor: Annotated[
        str, flag(_BORROWERS, "TENOR", "Of the long rate that customers compare theirs with.")
    ] = "10Y"
    refinancing_spread: Annotated[
        str | None, flag(_BORROWERS, "RATE", "Of a new loan's rate over it; by default 150bp.")
    ] = None
    deposit_spread: Annotated[str, flag(_BORROWERS, "RATE", "Of a new deposit's rate over it.")] = (
        "0"
    )
    default_rate: Annotated[
        str | None, flag(_DEFAULTS, "RATE", "cdr:2%, mdr:0.1% or sda:100, if a loan has no own.")
    ] = None
    severity: Annotated[
        str | None, flag(_DEFAULTS, "SHARE", "Of the balance at default that is lost.")
    ] = None
    recovery_months: Annotated[
        float | None, flag(_DEFAULTS, "N", "From a default until the rest is recovered.")
    ] = None
    advances: Annotated[
        bool, flag(_DEFAULTS, None, "The payments are advanced until then.", "--advances")
    ] = False

    @cached_property
    def behaviour(self) -> Prepayment:
        """What `--prepayment` names, or else the engine's default."""
        if self.prepayment is None:
            return DEFAULT_PREPAYMENT if self.is_simulated else None
        is_saved = is_file(self.prepayment) or self.prepayment.endswith(".json")
        return read_prepayment_model(self.prepayment) if is_saved else self.prepayment

    @cached_property
    def _history(self) -> "pd.Series[float] | None":
        path = self.mortgage_history
        return None if path is None else read_rates(path, **text_settings())

    def borrowers(self) -> BehaviourOptions:
        """Return the keywords that both engines share."""
        rate, spread = self.mortgage_rate, self.refinancing_spread
        return BehaviourOptions(
            prepayment=self.behaviour,
            refinancing_tenor=self.refinancing_tenor,
            refinancing_spread=None if spread is None else rate_flag("refinancing-spread", spread),
            mortgage_rate=None if rate is None else rate_flag("mortgage-rate", rate),
            mortgage_history=self._history,
            deposit_spread=rate_flag("deposit-spread", self.deposit_spread),
            default_rate=self.default_rate,
            severity=None if self.severity is None else rate_flag("severity", self.severity),
            recovery_months=self.recovery_months,
            advances=self.advances,
        )

    def options(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> Options:
        """Return the keywords of the lattice's functions."""
        return {**super().options(progress, executor), **self.borrowers()}


@dataclass(frozen=True)
class StripFlags(BorrowerFlags):
    """The same for a command that can also value a part of each loan."""

    strip: Annotated[
        str | None,
        flag(_BORROWERS, "PART", "io or po: only interest or principal; or servicing.", "--strip"),
    ] = None
    servicing_cost: Annotated[
        float, flag(_BORROWERS, "MONEY", "Of servicing one loan for a year, with that strip.")
    ] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        names = "refinancing_tenor", "refinancing_spread", "deposit_spread"
        if not (self.is_simulated or callable(as_prepayment(self.behaviour))):
            for name in [x for x in names if getattr(self, x) != getattr(BorrowerFlags, x)][:1]:
                note(
                    f"--{name.replace('_', '-')} plays no part without a --prepayment model that "
                    "depends on rates."
                )

    def borrowers(self) -> BehaviourOptions:
        """Return the keywords that both engines share."""
        return {**super().borrowers(), "strip": self.strip, "servicing_cost": self.servicing_cost}


@dataclass(frozen=True)
class EngineFlags(BorrowerFlags):
    """Which engine runs, and how."""

    engine: Annotated[str, flag("Engine", "NAME", "lattice or montecarlo.", "--engine")] = "lattice"
    paths: Annotated[int | None, flag(_PANEL, "N", "How many rate paths to simulate.")] = None
    seed: Annotated[int, flag(_PANEL, "N", "The same seed gives the same paths.")] = 0
    sampler: Annotated[str, flag(_PANEL, "NAME", "hybrid, hybrid:12, antithetic or pseudo.")] = (
        "hybrid"
    )
    control_variates: Annotated[
        bool, flag(_PANEL, None, "Correct the sample by known means.", "--control-variates")
    ] = False

    def simulator(
        self, progress: Progress | None = None, executor: Executor | None = None
    ) -> SimulatorOptions:
        """Return the keywords of the simulator's functions."""
        if self.steps_per_year is not None:
            raise InputError(
                "the simulator's steps are monthly. Leave it out.", field="--steps-per-year"
            )
        return {
            **self.borrowers(),
            "paths": DEFAULT_PATHS if self.paths is None else self.paths,
            "seed": self.seed,
            "sampler": self.sampler,
            "control_variates": self.control_variates,
            "threads": self.threads,
            "executor": executor,
            "progress": progress,
        }

    def pricer(self, progress: Progress | None = None, executor: Executor | None = None) -> Pricer:
        """Return the chosen engine with its settings."""
        if not self.is_simulated:
            return super().pricer(progress, executor)
        if self.prepayment is None and self.behaviour:
            note(
                "No --prepayment was given, so customers follow the ots model. For American home "
                "loans, --prepayment us-mortgage with --mortgage-rate is closer to real speeds."
            )
        return MonteCarloPricer(**self.simulator(progress, executor))


@dataclass(frozen=True)
class ValuationFlags(StripFlags, EngineFlags):
    """The same for a command whose only paths are the simulator's, which can also value a strip."""

    # Said again, because a dataclass would take this field from `StripFlags`.
    engine: Annotated[str, flag("Engine", "NAME", "lattice or montecarlo.", "--engine")] = "lattice"

    def __post_init__(self) -> None:
        super().__post_init__()
        simulator_only = (
            each.name for each in fields(EngineFlags) if not hasattr(BorrowerFlags, each.name)
        )
        given = [
            name for name in simulator_only if getattr(self, name) != getattr(EngineFlags, name)
        ]
        if given and not self.is_simulated:
            note(f"--{given[0].replace('_', '-')} plays no part without --engine montecarlo.")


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
