"""The groups of flags that commands share, and what each group builds."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from greeks.key_rates import KeyRates, Keys
from lattice import LatticePricer, price
from lattice.pricing import Options
from loanbook import Book
from loanbook.work import Progress
from prepay.cli.terminal import say
from prepay.files.curves import read_curve
from prepay.files.models import read_model
from prepay.files.output import WRITERS, is_file, whole_file, write_table
from prepay.files.tapes import read_book
from prepay.files.vols import read_vols
from termstructure import Curve, InputError, InputNote, ShortRateModel, VolCurve
from termstructure.errors import choose, located
from termstructure.models import MODELS
from termstructure.units import parse_rate, parse_tenor

DEFAULT_MEAN_REVERSION = 0.03


def flag(panel: str, metavar: str | None, help_text: str, *names: str) -> Any:
    """A flag's entry in `--help`."""
    return typer.Option(*names, metavar=metavar, help=help_text, rich_help_panel=panel)


@contextmanager
def as_flags(*names: str) -> Iterator[None]:
    """Reword an error about one of these Python arguments as one about the flag of that name."""
    try:
        yield
    except InputError as error:
        name, _, problem = str(error).partition(": ")
        if name not in names:
            raise
        raise InputError(f"--{name.replace('_', '-')}: {problem}") from None


def keys_flag(name: str, text: str | None) -> Keys:
    """Read a flag that stands alone for the usual tenors, or lists its own."""
    if text is None or text in ("True", "False"):
        return text == "True"
    with located(f"--{name}: "):
        return sorted({parse_tenor(tenor) for tenor in text.split(",")})


def rate_flag(name: str, text: str) -> float:
    """Read a flag's `21%`, `80bp` or `0.21`."""
    with located(f"--{name}: "):
        return parse_rate(text)


@dataclass(frozen=True)
class Tape:
    """The loan tape."""

    book: Annotated[Path, typer.Argument(metavar="BOOK", help="The loan tape, a CSV file.")]
    rate_unit: Annotated[
        str | None, flag("Tape", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None
    schedules: Annotated[
        Path | None, flag("Tape", "FILE", "Payments of loans with their own schedule.")
    ] = None

    def read(self) -> Book:
        return read_book(self.book, rate_unit=self.rate_unit, schedules=self.schedules)


@dataclass(frozen=True)
class Market:
    """The curve and the valuation date."""

    curve: Annotated[Path, flag("Curve", "FILE", "Par yields, zero rates or discount factors.")]
    date: Annotated[
        str | None, flag("Curve", "YYYY-MM-DD", "The valuation date; by default the file's latest.")
    ] = None
    curve_kind: Annotated[
        str | None, flag("Curve", "KIND", "par, zero or discount, if the file does not say.")
    ] = None
    compounding: Annotated[
        str | None,
        flag("Curve", "NAME", "By default continuous for zero rates, semiannual for par."),
    ] = None
    interpolation: Annotated[
        str, flag("Curve", "NAME", "log-linear, linear-zero or monotone-cubic.")
    ] = "log-linear"
    curve_unit: Annotated[
        str | None, flag("Curve", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None

    @property
    def layout(self) -> dict[str, Any]:
        """The keywords with which to read the file."""
        return {
            "kind": self.curve_kind,
            "compounding": self.compounding,
            "interpolation": self.interpolation,
            "unit": self.curve_unit,
        }

    def read(self) -> Curve:
        return read_curve(self.curve, date=self.date, **self.layout)


@dataclass(frozen=True)
class Model:
    """The short-rate model."""

    model: Annotated[
        str,
        flag(
            "Model",
            "NAME|FILE",
            "lognormal, normal, hull-white, black-karasinski, or a saved model.",
            "--model",
        ),
    ] = "lognormal"
    vol: Annotated[
        str | None,
        flag("Model", "VOL|FILE", "Yearly volatility: 21%, 80bp, 0.21, or a file by tenor."),
    ] = None
    mean_reversion: Annotated[
        str | None, flag("Model", "SPEED", "Per year, for hull-white and black-karasinski.")
    ] = None
    shift: Annotated[
        str | None,
        flag("Model", "RATE", "Lets a lognormal model's rates fall this far below zero."),
    ] = None
    node_compounding: Annotated[
        str | None,
        flag("Model", "NAME", "Of the lattice's rates: semiannual if binomial, else continuous."),
    ] = None

    @cached_property
    def _saved(self) -> ShortRateModel | None:
        is_saved = self.model not in MODELS and (is_file(self.model) or "." in self.model)
        return read_model(self.model) if is_saved else None

    @property
    def kind(self) -> type[ShortRateModel]:
        return type(self._saved) if self._saved else choose("--model", self.model, MODELS)

    def held(self) -> dict[str, Any]:
        """The parameters, other than volatility, that the flags or else a saved model give."""
        given = (
            {name: x for name, x in vars(self._saved).items() if name != "vol"}
            if self._saved
            else {}
        )
        for name, text in {"mean_reversion": self.mean_reversion, "shift": self.shift}.items():
            if text is not None:
                given[name] = rate_flag(name.replace("_", "-"), text)
        if self.node_compounding is not None:
            given["node_compounding"] = self.node_compounding
        return given

    def build(self, default_vol: float | None = None) -> ShortRateModel:
        vol = self._saved.vol if self._saved else default_vol
        if self.vol is not None:
            vol = self._read_vol()
        if vol is None:
            example = "18%" if self.kind.is_lognormal else "80bp"
            raise InputError(
                f"--vol: this is missing, and has no default. Add one such as --vol {example}."
            )
        given = self.held()
        if "mean_reversion" not in given and not self.kind.is_binomial:
            given["mean_reversion"] = DEFAULT_MEAN_REVERSION
            _note(f"No --mean-reversion was given, so it is {DEFAULT_MEAN_REVERSION:.0%}.")
        with as_flags("vol", *given):
            model = self.kind(vol, **given)
        if model.is_lognormal and 0 < (highest := max(model.vol_curve.vols)) < 0.025:
            _note(
                f"A lognormal volatility of {highest:.2%} is that share of the rate, which is very "
                f"little. For {highest * 1e4:g} bp a year, use --model normal or hull-white."
            )
        return model

    def _read_vol(self) -> float | VolCurve:
        text = str(self.vol)
        try:
            return parse_rate(text)
        except InputError:
            if is_file(text):
                return read_vols(text)
        raise InputError(
            f'--vol: "{text}" is neither a number nor a file. Write 21%, 80bp or 0.21.'
        )


def _note(message: str) -> None:
    warnings.warn(message, InputNote, stacklevel=2)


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
    threads: Annotated[int | None, flag("Engine", "N", "By default one for each core.")] = None

    def __post_init__(self) -> None:
        choose("--engine", self.engine, {"lattice": None})
        with as_flags("prepayment", "steps_per_year", "threads"):
            LatticePricer(**self.options())

    def options(self, progress: Progress | None = None) -> Options:
        return Options(
            prepayment=self.prepayment,
            steps_per_year=self.steps_per_year,
            threads=self.threads,
            progress=progress,
        )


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
            _note("market_price plays no part here. --at-oas holds the spreads that it implies.")
            return book
        spreads = np.asarray(price(book, curve(), model, **engine.options()).oas)
        return book.replace(spread=np.where(np.isnan(spreads), book.spread, spreads))

    @property
    def size(self) -> float:
        return rate_flag("bump", self.bump)

    @property
    def keys(self) -> KeyRates:
        return "quotes" if self.key_rates == "quotes" else keys_flag("key-rates", self.key_rates)


@dataclass(frozen=True)
class Output:
    """Where results go."""

    format: Annotated[str | None, flag("Output", "NAME", "table (the default), csv or json.")] = (
        None
    )
    out: Annotated[
        Path | None, flag("Output", "FILE", "Write csv, json, parquet or xlsx, by the ending.")
    ] = None

    def __post_init__(self) -> None:
        _ = self.kind

    @property
    def kind(self) -> str:
        """The format in which the results are written."""
        kind = choose(
            "--format", self.format or "table", {name: name for name in ("table", "csv", "json")}
        )
        if self.out is None:
            return kind
        if (ending := self.out.suffix.lower().lstrip(".")) in WRITERS:
            return ending
        if kind == "table":
            raise InputError(f"--out: {self.out} has no known ending. Use .{', .'.join(WRITERS)}.")
        return kind

    def deliver(self, frame: pd.DataFrame, show: Callable[[], None]) -> None:
        """Write the frame to the file or to standard output, or `show` it as a table."""
        if self.out:
            with whole_file(self.out) as stream:
                write_table(frame, self.kind, stream)
            say(f"Wrote {len(frame):,} row{'s' * (len(frame) != 1)} to {self.out}.")
        elif self.kind == "table":
            show()
        else:
            write_table(frame, self.kind, sys.stdout.buffer)
            sys.stdout.flush()
