"""Flags for the rate model."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any

from prepay.cli.flags.base import as_flags, flag, note, rate_flag, text_settings
from prepay.files.readers.models import read_model
from prepay.files.readers.vols import read_vols
from prepay.files.writers.atomic import is_file
from termstructure import Curve, InputError, ShortRateModel, VolCurve
from termstructure.errors import blaming, choose
from termstructure.floor import under_dips
from termstructure.models import MODELS
from termstructure.simulated_models import SIMULATED_MODELS, TwoFactorHJM
from termstructure.units import parse_rate

DEFAULT_MEAN_REVERSION = 0.03
_EXAMPLE_VOLS = {0.18: "18%", 0.008: "80bp"}
_ALL = MODELS | SIMULATED_MODELS


@dataclass(frozen=True)
class ModelFlags:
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
        is_saved = self.model not in _ALL and (is_file(self.model) or "." in self.model)
        return read_model(self.model) if is_saved else None

    @property
    def kind(self) -> type[ShortRateModel]:
        return type(self._saved) if self._saved else choose("--model", self.model, _ALL)

    def held(self) -> dict[str, Any]:
        """Return the parameters besides volatility that the flags or else a saved model give."""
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
        if self.kind is TwoFactorHJM:
            raise InputError(
                "hjm values loans in simulate, greeks and hedge. Choose another model here.",
                field="--model",
            )
        vol = self._saved.vol if self._saved else default_vol
        if self.vol is not None:
            vol = self._read_vol()
        if vol is None:
            example = _EXAMPLE_VOLS.get(self.kind.typical_vol(), f"{self.kind.typical_vol():g}")
            raise InputError(
                f"this is missing, and has no default. Add one such as --vol {example}.",
                field="--vol",
            )
        given = self.held()
        if "mean_reversion" not in given and self.kind.has_mean_reversion:
            given["mean_reversion"] = DEFAULT_MEAN_REVERSION
            note(f"No --mean-reversion was given, so it is {DEFAULT_MEAN_REVERSION:.0%}.")
        for name in sorted(given.keys() - {each.name for each in fields(self.kind) if each.init}):
            raise InputError(
                f"--{name.replace('_', '-')}: {self.kind.name} has none. Leave it out."
            )
        with as_flags("vol", *given):
            model = self.kind(vol, **given)
        if model.rate_map.has_floor and 0 < (highest := max(model.vol_curve.vols)) < 0.025:
            note(
                f"A lognormal volatility of {highest:.2%} is that share of the rate, which is very "
                f"little. For {highest * 1e4:g} bp a year, use --model normal or hull-white."
            )
        return model

    def on(self, curve: Curve) -> ShortRateModel:
        """Return the model, with a lognormal floor lowered under a shallow dip in this curve."""
        model, notes = under_dips(self.build(), curve)
        for text in notes:
            note(text)
        return model

    def _read_vol(self) -> float | VolCurve:
        text = str(self.vol)
        try:
            return parse_rate(text)
        except InputError:
            if is_file(text):
                return read_vols(text, **text_settings())
        raise InputError(
            f'"{text}" is neither a number nor a file. Write 21%, 80bp or 0.21.', field="--vol"
        )


@dataclass(frozen=True)
class PathModelFlags(ModelFlags):
    """The same, with the models that only the simulator has."""

    model: Annotated[
        str,
        flag(
            "Model",
            "NAME|FILE",
            "lognormal, normal, hull-white, black-karasinski, or a saved model; for the simulator "
            "also cir, hjm, sherris-normal, sherris-lognormal and sherris-mean-reverting.",
            "--model",
        ),
    ] = "lognormal"
    hjm: Annotated[
        str | None, flag("Model", "S1,KAPPA,S2", "For --model hjm, yearly: 0.7%,0.5,0.6%.", "--hjm")
    ] = None
    start_rate: Annotated[
        str | None,
        flag("Model", "RATE", "Where Sherris's processes start; by default the curve's."),
    ] = None
    long_run_rate: Annotated[
        str | None, flag("Model", "RATE", "What sherris-mean-reverting reverts to.")
    ] = None

    def held(self) -> dict[str, Any]:
        """Return the parameters besides volatility that the flags or else a saved model give."""
        starting = {"start_rate": self.start_rate, "long_run_rate": self.long_run_rate}
        rates = {
            name: rate_flag(name.replace("_", "-"), x)
            for name, x in starting.items()
            if x is not None
        }
        return super().held() | rates

    def build(self, default_vol: float | None = None) -> ShortRateModel:
        if self.kind is not TwoFactorHJM and self.hjm is None:
            return super().build(default_vol)
        is_other = self.kind is not TwoFactorHJM and self.model != ModelFlags.model
        if self.hjm is None or is_other or self.vol is not None or self.held():
            raise InputError(
                "the hjm model takes its parameters from this flag alone, as in "
                "--hjm 0.7%,0.5,0.6%. Leave out --vol and the other models' flags.",
                field="--hjm",
            )
        return hjm_flag(self.hjm)


def hjm_flag(text: str) -> TwoFactorHJM:
    """Read `--hjm`."""
    if len(parts := text.split(",")) != 3:
        raise InputError(
            f'"{text}" is not three numbers. Write σ1,κ,σ2, as in 0.7%,0.5,0.6%.', field="--hjm"
        )
    sigma1, kappa, sigma2 = (rate_flag("hjm", part) for part in parts)
    with blaming("--hjm"):
        return TwoFactorHJM(sigma1, kappa, sigma2)
