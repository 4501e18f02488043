"""`prepay irrbb`."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import bookrisk
from bookrisk.basel.measuring import METHODS, needs_model
from bookrisk.basel.result import EVE_LIMIT, NII_LIMIT
from prepay.cli.flags import Engine, Market, Model, Output, Tape, as_flags, flag, note, rate_flag
from prepay.cli.flags.banking import Banking, Pooling, Spreads, caption_for
from prepay.cli.flags.cluster import Cluster
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes, standard_output
from termstructure import InputError
from termstructure.errors import choose, located

_PANEL = "Shocks"
_STYLES = {
    "delta_eve": Style("change in\neconomic value"),
    "delta_nii": Style("change in\nincome"),
    "eve_to_tier1": Style("value,\nof Tier 1", ".1%"),
    "nii_to_tier1": Style("income,\nof Tier 1", ".1%"),
}


@dataclass(frozen=True)
class Basel:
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
        """The user's, or else Basel's for the currency."""
        if self.shocks is None:
            if self.currency is None:
                note("No --currency was given, so the shocks are those for USD.")
            with as_flags("currency", "calibration"):
                return bookrisk.Shocks.of(self.currency or "USD", self.calibration)
        sizes = [rate_flag("shocks", text) for text in self.shocks.split(",")]
        if len(sizes) != 3:
            raise InputError(
                f'--shocks: "{self.shocks}" is not three sizes. Write the parallel, short and '
                "long ones, such as 200bp,300bp,150bp."
            )
        with located("--shocks, "):
            return bookrisk.Shocks(*sizes)

    def keywords(self) -> dict[str, Any]:
        """For `bookrisk.irrbb`."""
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
class Method:
    """The method by name, as in Python."""

    method: Annotated[
        str | None, flag(_PANEL, "NAME", "full, the default, or standardised.", "--method")
    ] = None

    def applied(self, basel: Basel) -> Basel:
        """The other flags, with this one among them."""
        if self.method is None:
            return basel
        is_full = choose("--method", self.method, METHODS) == "full"
        if is_full and basel.standardised:
            raise InputError("--method: --standardised says otherwise. Give one of them.")
        return replace(basel, standardised=not is_full)


def irrbb(
    tape: Tape,
    market: Market,
    basel: Basel,
    method: Method,
    banking: Banking,
    spreads: Spreads,
    pooling: Pooling,
    model: Model,
    engine: Engine,
    cluster: Cluster,
    output: Output,
) -> None:
    """Basel's six rate shocks: the change in economic value and in a year's net interest income.

    Examples:
        prepay irrbb bank.csv --curve ust.csv --model hull-white --vol 90bp --tier1 5e7
        prepay irrbb bank.csv --curve ecb.csv --currency EUR --standardised --prepayment cpr:6%
    """
    settings, curve = method.applied(basel).keywords(), market.read()
    bank = banking.read(tape, curve.date)
    if settings["method"] == "standardised" and engine.is_simulated and engine.prepayment is None:
        engine = replace(engine, prepayment="none")  # the simulator's default is no baseline speed
    is_needed = model != Model() or needs_model(bank, curve, settings["method"])
    rates = model.build() if is_needed else None
    bank = spreads.held(bank, curve, rates, engine)
    with (
        cluster.executor() as executor,
        progress_bar("Revaluing") as progress,
        as_flags("floor", "tier1", "redemption", "prepayment"),
    ):
        result = bookrisk.irrbb(
            bank,
            curve,
            rates,
            pooling=not pooling.no_pooling,
            pricer=engine.pricer(progress, executor),
            **settings,
        )
    say_notes(result.notes)
    frame, sizes = result.to_frame(), result.shocks
    caption = (
        f"{caption_for(curve, rates, engine)}\n"
        f"Shocks: parallel {sizes.parallel * 1e4:g}, short {sizes.short * 1e4:g}, long "
        f"{sizes.long * 1e4:g} bp; {f'floor {basel.floor}' if basel.floor else 'no floor'}; "
        f"{settings['method']} method"
    )

    def show() -> None:
        show_table(
            frame[["scenario", *(name for name in _STYLES if name in frame)]],
            _STYLES,
            caption=caption,
        )
        with standard_output():
            print("", *_verdict(result), sep="\n")

    output.deliver(frame, show, caption=caption)
    if result.tier1 and (output.out or output.kind != "table"):
        say_notes(_verdict(result)[1:])


def _verdict(result: bookrisk.Irrbb) -> list[str]:
    lines = [f"Economic value today: {result.eve:z,.2f}. Income in a year: {result.nii:z,.2f}."]
    if result.tier1 is None:
        return [*lines, "For the outlier test, give --tier1."]
    tests = (
        ("economic value", result.eve_loss, EVE_LIMIT, result.is_outlier),
        ("income in a parallel shock", result.nii_loss, NII_LIMIT, result.is_nii_outlier),
    )
    return lines + [
        f"The worst loss of {name} is {loss / result.tier1:.1%} of Tier 1, against a limit of "
        f"{limit:.0%}: {'an outlier' if is_over else 'within it'}."
        for name, loss, limit, is_over in tests
    ]
