"""Flags for Basel's shocks, for `irrbb` and `report`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import bookrisk
from bookrisk.basel.api import METHODS
from bookrisk.basel.shocks import EU
from prepay.cli.flags.base import as_flags, currency_pairs, flag, note, rate_flag
from prepay.cli.flags.inputs import CurveFlags
from termstructure import Curve, InputError
from termstructure.errors import blaming, choose, located
from termstructure.units import parse_rate

_PANEL = "Shocks"


@dataclass(frozen=True)
class BaselFlags:
    """The shocks, and how they are applied."""

    currency: Annotated[str | None, flag(_PANEL, "CODE", "It decides the shocks' sizes; USD.")] = (
        None
    )
    calibration: Annotated[
        str | None, flag(_PANEL, "YEAR|eu", "Of the sizes: 2024, 2016, or eu as with --floor eu.")
    ] = None
    shocks: Annotated[
        str | None, flag(_PANEL, "P,S,L", "Your own sizes, such as 200bp,300bp,150bp.")
    ] = None
    floor: Annotated[
        str | None, flag(_PANEL, "RATE|eu", "No rate is shocked below this; by default none.")
    ] = None
    tier1: Annotated[float | None, flag(_PANEL, "AMOUNT", "Capital, for the outlier test.")] = None
    standardised: Annotated[
        bool,
        flag(_PANEL, None, "Basel's buckets and speeds.", "--standardised", "--standardized"),
    ] = False
    redemption: Annotated[
        str, flag(_PANEL, "SHARE", "With --standardised, of term deposits withdrawn early.")
    ] = "0"

    def _own_sizes(self) -> bookrisk.Shocks | None:
        if self.shocks is None:
            return None
        sizes = [rate_flag("shocks", text) for text in self.shocks.split(",")]
        if len(sizes) != 3:
            raise InputError(
                f'"{self.shocks}" is not three sizes. Write the parallel, short and '
                "long ones, such as 200bp,300bp,150bp.",
                field="--shocks",
            )
        with located("--shocks, "):
            return bookrisk.Shocks(*sizes)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `bookrisk.irrbb`, for a book in one currency."""
        settings = self.for_any_currency()
        if self.shocks is not None:
            return settings
        if self.currency is None:
            note("No --currency was given, so the shocks are those for USD.")
        with as_flags("currency"):
            bookrisk.Shocks.of(self.currency or "USD")
        return settings | {"currency": self.currency or "USD"}

    def for_any_currency(self) -> dict[str, Any]:
        """Return the keywords that all currencies share."""
        floor: float | str | None = self.floor
        if self.floor is not None and self.floor.lower() != "eu":
            floor = rate_flag("floor", self.floor)
        calibration = self.calibration or (EU if isinstance(floor, str) else 2024)
        with as_flags("calibration"):
            bookrisk.Shocks.of("USD", calibration)
        return {
            "shocks": self._own_sizes(),
            "calibration": calibration,
            "floor": floor,
            "tier1": self.tier1,
            "method": "standardised" if self.standardised else "full",
            "redemption": rate_flag("redemption", self.redemption),
        }


@dataclass(frozen=True)
class BaselMethodFlags:
    """The method by name, as in Python."""

    method: Annotated[
        str | None, flag(_PANEL, "NAME", "full, the default, or standardised.", "--method")
    ] = None

    def applied(self, basel: BaselFlags) -> BaselFlags:
        """Return the other flags, with this one among them."""
        if self.method is None:
            return basel
        is_full = choose("--method", self.method, METHODS) == "full"
        if is_full and basel.standardised:
            raise InputError("--standardised says otherwise. Give one of them.", field="--method")
        return replace(basel, standardised=not is_full)


@dataclass(frozen=True)
class CurrencyFlags:
    """The markets of a tape in several currencies."""

    currency_curve: Annotated[
        list[str] | None,
        flag(_PANEL, "CODE=FILE", "A currency's own curve, in place of --curve. May be repeated."),
    ] = None
    exchange_rate: Annotated[
        list[str] | None,
        flag(_PANEL, "CODE=RATE", "1 of a currency in the reporting one. May be repeated."),
    ] = None

    def curves(self, codes: Collection[str], market: CurveFlags, usual: Curve) -> dict[str, Curve]:
        """Return each currency's curve on the valuation date, by default the `usual` one."""
        curves = dict.fromkeys(codes, usual)
        for code, path in _by_currency("currency-curve", self.currency_curve, codes).items():
            if market.curve_kind or market.compounding or market.curve_unit:
                note(
                    "--curve-kind, --compounding and --curve-unit play no part in reading "
                    f"{path}, which goes by its own headings, such as zero_rate or par_yield."
                )
            own = CurveFlags(Path(path), market.date, interpolation=market.interpolation)
            curves[code] = curve = own.read()
            if usual.date and curve.date is None:
                curves[code] = curve.redated(usual.date)
            elif usual.date and curve.date != usual.date:
                note(f"The {code} curve is of {curve.date}, and --curve of {usual.date}.")
        return curves

    def exchange_rates(self, codes: Collection[str]) -> dict[str, float]:
        """Return the rates that were given."""
        given = _by_currency("exchange-rate", self.exchange_rate, codes)
        with blaming("--exchange-rate"):
            return {code: parse_rate(text) for code, text in given.items()}


def _by_currency(name: str, given: list[str] | None, codes: Collection[str]) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        for code, entry in currency_pairs(text):
            if code.upper() not in codes or not entry:
                raise InputError(
                    f'"{text}" does not begin with one of the tape\'s currencies '
                    f"({', '.join(codes)}) and an equals sign.",
                    field=f"--{name}",
                )
            pairs[code.upper()] = entry
    return pairs
