"""Flags for value at risk."""

from dataclasses import dataclass, replace
from typing import Annotated

from bookrisk.scenarios.historical import DECAY
from bookrisk.var.api import HISTORICAL_METHODS, HJM_METHODS, INSTANTANEOUS_METHODS
from prepay.cli.flags import flag, note
from prepay.cli.flags.scenarios import GENERATORS, ScenarioFlags
from termstructure import InputError
from termstructure.errors import choose

PRICER_PATHS = 512

_PANEL = "Value at risk"


@dataclass(frozen=True)
class RiskFlags:
    """What is measured."""

    method: Annotated[
        str | None,
        flag(
            _PANEL,
            "NAME",
            "historical (the default), volatility-weighted, parametric, delta-gamma, hjm, "
            "two-factor, key-rates, cir.",
        ),
    ] = None
    horizon: Annotated[
        str | None, flag(_PANEL, "TIME", "1d, 10d, 6m, 3y or a list. Unset, 1d; for paths, 1y.")
    ] = None
    confidence: Annotated[str, flag(_PANEL, "LEVEL", "Such as 99% or 0.975.")] = "99%"
    decay: Annotated[
        float, flag(_PANEL, "SHARE", "For volatility-weighted: what a day's weight keeps each day.")
    ] = DECAY
    measure: Annotated[
        str, flag(_PANEL, "NAME", "The loss at the horizon, the worst until then, or kiyama.")
    ] = "horizon"
    cash: Annotated[
        str | None,
        flag(_PANEL, "NAME", "Received meanwhile: discounted, reinvested or omitted.", "--cash"),
    ] = None
    repricing: Annotated[
        str | None, flag(_PANEL, "NAME", "exact or grid. Unset, grid for paths and else the tail.")
    ] = None
    shortcut: Annotated[
        bool, flag(_PANEL, None, "Value on forward rates, with no time value.", "--shortcut")
    ] = False
    contributions: Annotated[
        str | None, flag(_PANEL, "BY", "Split the last horizon's risk by position, group or side.")
    ] = None
    pricer_paths: Annotated[
        int | None, flag("Simulation", "N", "With --engine montecarlo, of each valuation; 512.")
    ] = None

    def chosen(self, choice: ScenarioFlags) -> tuple[str, ScenarioFlags]:
        """Return the method's name in `value_at_risk`, and the scenarios that go with it."""
        names = {name: name for name in (*INSTANTANEOUS_METHODS, *GENERATORS)}
        names |= {"variance-covariance": "parametric"}
        if self.method is None:
            kind = choice.kind("historical")
            if choice.scenarios is None and kind == "historical":
                note("No --method was given, so it is historical.")
                return kind, replace(choice, scenarios=kind)
            return kind if kind in HJM_METHODS else "scenarios", choice
        name = choose("--method", self.method, names)
        source = "historical" if name in HISTORICAL_METHODS else name
        if choice.scenarios not in (None, source):
            raise InputError(
                f"{choice.scenarios} takes the place of --method {name}. Keep one.",
                field="--scenarios",
            )
        if name in ("parametric", "delta-gamma"):
            return name, replace(
                choice, scenarios=replace(choice, scenarios=None).kind("historical")
            )
        is_named = name in (*HISTORICAL_METHODS, *HJM_METHODS)
        return name if is_named else "scenarios", replace(choice, scenarios=source)
