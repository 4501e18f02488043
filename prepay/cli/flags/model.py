"""Flags for the rate model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from prepay.cli.flags.base import as_flags, flag, note, rate_flag
from prepay.files.models import read_model
from prepay.files.output import is_file
from prepay.files.vols import read_vols
from termstructure import InputError, ShortRateModel, VolCurve
from termstructure.errors import choose
from termstructure.models import MODELS
from termstructure.units import parse_rate

DEFAULT_MEAN_REVERSION = 0.03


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
            note(f"No --mean-reversion was given, so it is {DEFAULT_MEAN_REVERSION:.0%}.")
        with as_flags("vol", *given):
            model = self.kind(vol, **given)
        if model.is_lognormal and 0 < (highest := max(model.vol_curve.vols)) < 0.025:
            note(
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
