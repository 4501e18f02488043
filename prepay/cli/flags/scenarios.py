"""Flags that choose how the curve may move."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bookrisk.scenarios import (
    BrennanSchwartzScenarios,
    CIRFactor,
    CIRScenarios,
    HistoricalScenarios,
    HJMScenarios,
    KeyRateScenarios,
    PrincipalComponentScenarios,
    ScenarioGenerator,
)
from bookrisk.scenarios.historical import WINDOW, row_of
from prepay.cli.flags.base import as_flags, flag, note, rate_flag, text_settings
from prepay.cli.flags.inputs import CurveFlags
from prepay.cli.flags.model import hjm_flag
from prepay.files.readers.curves import read_history
from prepay.files.readers.scenarios import read_key_rates, read_rate_scenarios
from prepay.files.writers.atomic import is_file
from termstructure import Curve, CurveHistory, InputError, TwoFactorHJM
from termstructure.errors import NeedsHistory, choose, located, renaming
from termstructure.units import parse_rate

GENERATORS = ("hjm", "two-factor", "key-rates", "cir", "brennan-schwartz", "historical")
_WAYS_OUT = {
    "hjm": "Or give the parameters, such as --hjm 0.7%,0.5,0.6%.",
    "two-factor": "Or give the parameters, such as --hjm 0.7%,0.5,0.6%.",
    "key-rates": "Or give the parameters with --key-vols FILE.",
    "cir": "Or give the factors, such as --cir 0.8,2%,6%,2%/0.05,2.5%,4%,2.5%.",
    "historical": "Or give a model of rates, such as --hjm 0.7%,0.5,0.6%.",
}


@dataclass(frozen=True)
class ScenarioFlags:
    """The scenarios."""

    scenarios: Annotated[
        str | None,
        flag(
            "Scenarios",
            "NAME|FILE",
            "hjm, two-factor, key-rates, cir, brennan-schwartz, historical, or a file.",
            "--scenarios",
        ),
    ] = None
    hjm: Annotated[
        str | None,
        flag("Scenarios", "S1,K,S2", "Two yearly factors: 0.7%,0.5,0.6%. Unset, from the history."),
    ] = None
    key_vols: Annotated[
        Path | None,
        flag("Scenarios", "FILE", "Key rates' volatilities and correlations. Unset, likewise."),
    ] = None
    key_shift: Annotated[
        str | None, flag("Scenarios", "RATE", "Lets lognormal key rates fall this far below zero.")
    ] = None
    cir: Annotated[
        str | None,
        flag(
            "Scenarios",
            "FACTORS",
            "kappa,theta,sigma,start of each, with / between; or how many to estimate.",
        ),
    ] = None
    brennan_schwartz: Annotated[
        str | None,
        flag("Scenarios", "A,P,S1,S2,R", "alpha, ratio, two volatilities and their correlation."),
    ] = None
    window: Annotated[
        int | None, flag("Scenarios", "N", "How many of the history's changes to use; 500.")
    ] = None
    scenario_kind: Annotated[
        str | None, flag("Scenarios", "KIND", "shift or zero, if the file does not say.")
    ] = None
    scenario_unit: Annotated[
        str | None, flag("Scenarios", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None

    def kind(self, default: str = "hjm") -> str:
        """Return one of `GENERATORS`, or `file`, as `--scenarios` says or other flags imply."""
        given = {
            "hjm": ("--hjm", self.hjm),
            "key-rates": ("--key-vols or --key-shift", self.key_vols or self.key_shift),
            "cir": ("--cir", self.cir),
            "brennan-schwartz": ("--brennan-schwartz", self.brennan_schwartz),
        }
        implied = [name for name, (_, value) in given.items() if value is not None]
        if self.scenarios is None:
            kind = implied[0] if implied else default
        elif self.scenarios not in GENERATORS and (
            is_file(self.scenarios) or "." in self.scenarios
        ):
            kind = "file"
        else:
            kind = choose("--scenarios", self.scenarios, {name: name for name in GENERATORS})
        for name in implied:
            if name != kind and (name, kind) != ("hjm", "two-factor"):
                note(f"{given[name][0]} plays no part here, since the scenarios are {kind}.")
        return kind

    def generator(
        self, market: CurveFlags, sampler: str = "hybrid", default: str = "hjm"
    ) -> ScenarioGenerator:
        """Return the chosen generator.

        What has to be estimated comes from the curve file's history.
        """
        kind = self.kind(default)
        if kind == "file":
            with as_flags("kind", "unit"):
                return read_rate_scenarios(
                    str(self.scenarios),
                    kind=self.scenario_kind,
                    unit=self.scenario_unit,
                    **text_settings(),
                )
        if self.scenario_kind or self.scenario_unit:
            note("--scenario-kind and --scenario-unit play no part without a file of --scenarios.")
        with as_flags("sampler", "window"):
            if kind == "cir":
                return self._cir(market, sampler)
            if kind == "brennan-schwartz":
                return self._brennan_schwartz(sampler)
            if kind in ("hjm", "two-factor"):
                return self._hjm(market, sampler, kind)
            if kind == "key-rates":
                return self._key_rates(market, sampler)
            return HistoricalScenarios(self._history(market, kind), market.date, self.window)

    def market(self, market: CurveFlags) -> tuple[CurveHistory | None, Curve]:
        """Return the curve file's history, if it has one, and the valuation date's curve."""
        if (history := _read(market)) is None:
            return None, market.read()
        with located(f"{market.curve}, "):
            return history, history.curve(market.date)

    def _history(self, market: CurveFlags, kind: str) -> CurveHistory:
        history, _ = self.market(market)
        if history is None:
            raise NeedsHistory(
                f"{market.curve} holds one day's curve, and this needs a history with a "
                f"row for each date. {_WAYS_OUT[kind]}",
                field="--curve",
            )
        return history

    def _source(self, history: CurveHistory, market: CurveFlags) -> str:
        row = row_of(history, market.date)
        return f"the {min(self.window or WINDOW, row):,} changes up to {history.dates[row]}"

    def given_hjm(self) -> TwoFactorHJM | None:
        """Return the parameters of `--hjm`, if it is given."""
        return None if self.hjm is None else hjm_flag(self.hjm)

    def _hjm(self, market: CurveFlags, sampler: str, kind: str) -> ScenarioGenerator:
        if given := self.given_hjm():
            return HJMScenarios(given, sampler)
        history = self._history(market, kind)
        settings: dict[str, Any] = {"date": market.date, "window": self.window, "sampler": sampler}
        if kind == "hjm":
            factors = PrincipalComponentScenarios.estimate(history, **settings)
            note(f"No --hjm was given, so the model's factors are {factors}.")
            return factors
        fitted = HJMScenarios.estimate(history, **settings)
        note(
            f"No --hjm was given, so it is estimated from {self._source(history, market)}: "
            f"{fitted.model.sigma1:.3%},{fitted.model.kappa:.3g},{fitted.model.sigma2:.3%}."
        )
        return fitted

    def _key_rates(self, market: CurveFlags, sampler: str) -> KeyRateScenarios:
        shift = rate_flag("key-shift", self.key_shift or "0")
        if self.key_vols is not None:
            return read_key_rates(self.key_vols, shift=shift, sampler=sampler, **text_settings())
        history = self._history(market, "key-rates")
        with renaming(shift="--key-shift"):
            key_rates = KeyRateScenarios.estimate(
                history, date=market.date, window=self.window, shift=shift, sampler=sampler
            )
        note(
            "No --key-vols was given, so the key rates are estimated from "
            f"{self._source(history, market)}. Their volatilities run from "
            f"{key_rates.vols.min():.0%} to {key_rates.vols.max():.0%}."
        )
        return key_rates

    def _cir(self, market: CurveFlags, sampler: str) -> CIRScenarios:
        if not (count := self.cir or "2").isdecimal():
            return CIRScenarios(self._factors(), sampler)
        history = self._history(market, "cir")
        with renaming(factors="--cir"):
            fitted = CIRScenarios.estimate(
                history, factors=int(count), date=market.date, window=self.window, sampler=sampler
            )
        spelled = "/".join(
            f"{each.kappa:.4g},{each.theta:.3%},{each.sigma:.3%},{each.start:.3%},{each.premium:.4g}"
            for each in fitted.factors
        )
        note(f"The factors are estimated from {self._source(history, market)}: --cir {spelled}")
        return fitted

    def _brennan_schwartz(self, sampler: str) -> BrennanSchwartzScenarios:
        names = ("alpha", "ratio", "short_vol", "consol_vol", "correlation", "premium")
        if len(texts := (self.brennan_schwartz or "").split(",")) not in (5, 6):
            raise InputError(
                "give alpha, the ratio of the consol's yield to the short rate, their two "
                "volatilities, their correlation and optionally a premium, such as "
                "0.7,1.1,25%,10%,0.4.",
                field="--brennan-schwartz",
            )
        with located("--brennan-schwartz, "):
            sizes = dict(zip(names, map(parse_rate, texts), strict=False))
            return BrennanSchwartzScenarios(**sizes, sampler=sampler)

    def _factors(self) -> list[CIRFactor]:
        parts = [text.split(",") for text in (self.cir or "").replace(";", "/").split("/")]
        if any(len(part) not in (4, 5) for part in parts):
            raise InputError(
                "give kappa,theta,sigma,start and optionally a premium for each factor, "
                "such as 0.8,2%,6%,2%/0.05,2.5%,4%,2.5%.",
                field="--cir",
            )
        sizes = [[rate_flag("cir", text) for text in part] for part in parts]
        with located("--cir, "):
            return [CIRFactor(*factor) for factor in sizes]


def _read(market: CurveFlags) -> CurveHistory | None:
    """Return None for a file of one day, and for a faulty one, whose error is given later."""
    if "_history" not in vars(market):  # each measure of a report asks for it
        try:
            history = read_history(market.curve, **market.layout)
        except InputError:
            return None
        vars(market)["_history"] = history if len(history.dates) > 1 else None
    kept: CurveHistory | None = vars(market)["_history"]
    return kept
