"""Flags for Basel's shocks, for `irrbb` and `report`."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import bookrisk
from bookrisk.basel.api import METHODS
from prepay.cli.flags.base import as_flags, flag, note, rate_flag
from termstructure import InputError
from termstructure.errors import choose, located

_PANEL = "Shocks"


@dataclass(frozen=True)
class BaselFlags:
    """The shocks, and how they are applied."""

    currency: Annotated[str | None, flag(_PANEL, "CODE", "It decides the shocks' sizes; USD.")] = (
        None
    )
    calibration: Annotated[int, flag(_PANEL, "YEAR", "Of Basel's sizes: 2024 or 2016.")] = 2024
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

    def sizes(self) -> bookrisk.Shocks:
        """Return the user's, or else Basel's for the currency."""
        if self.shocks is None:
            if self.currency is None:
                note("No --currency was given, so the shocks are those for USD.")
            with as_flags("currency", "calibration"):
                return bookrisk.Shocks.of(self.currency or "USD", self.calibration)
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
        """Return the keywords of `bookrisk.irrbb`."""
        floor: float | str | None = self.floor
        if self.floor is not None and self.floor.lower() != "eu":
            floor = rate_flag("floor", self.floor)
        return {
            "shocks": self.sizes(),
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
