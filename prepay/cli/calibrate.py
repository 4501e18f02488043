"""`prepay calibrate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import greeks
from prepay.cli.captions import describe
from prepay.cli.flags import CurveFlags, ModelFlags, OutputFlags, as_flags, flag
from prepay.cli.flags.engine import LatticeFlags
from prepay.cli.flags.inputs import Files
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import say, say_notes, spinner
from prepay.files.readers.models import save_model
from prepay.files.readers.quotes import read_quotes
from prepay.wording import describe_model, describe_vol
from termstructure import ShortRateModel, VolCurve
from termstructure.units import format_tenor


@dataclass(frozen=True)
class FitFlags(Files):
    """What to fit, and to what."""

    quotes: Annotated[
        Path, typer.Argument(metavar="QUOTES", help="Swaption or cap volatilities, at any strikes.")
    ]
    quote_kind: Annotated[
        str | None, flag("Fit", "KIND", "normal or black, if the file does not say.")
    ] = None
    by_tenor: Annotated[
        bool, flag("Fit", None, "A volatility for each expiry, not one constant.", "--by-tenor")
    ] = False
    save: Annotated[Path | None, flag("Fit", "FILE", "Write the model, for --model FILE.")] = None


def calibrate(
    fit: FitFlags, market: CurveFlags, model: ModelFlags, engine: LatticeFlags, output: OutputFlags
) -> None:
    """Fit a model's volatility to quotes, and its mean reversion and shift unless they are given.

    The shift of a lognormal model is fitted if the quotes have several strikes or offsets.

    Examples:
        prepay calibrate swaptions.csv --curve ust.csv --model hull-white --save model.json
        prepay calibrate caps.csv --curve ust.csv --model lognormal --by-tenor
    """
    unused = {"--vol": model.vol, "--prepayment": engine.prepayment}
    say_notes(f"{name} plays no part in a calibration." for name, given in unused.items() if given)
    with as_flags("kind"):
        quotes = read_quotes(fit.quotes, kind=fit.quote_kind, **fit.reading(fit.quotes))
    curve, options = market.read(), engine.options()
    options["prepayment"], held = None, model.held()
    if model.mean_reversion is None:  # a saved model's is fitted again
        held.pop("mean_reversion", None)
    if model.shift is None and any(quote.strike is not None or quote.offset for quote in quotes):
        held.pop("shift", None)
    with spinner("Fitting"), as_flags("mean_reversion", "shift", "node_compounding"):
        result = greeks.calibrate(
            quotes, curve, model.kind, by_tenor=fit.by_tenor, **held, **options
        )
    say_notes(result.notes)
    miss = f"Root-mean-square miss: {np.sqrt(np.mean(result.relative_misses**2)):.2%} of the quotes"

    def show() -> None:
        frame = result.to_frame()
        for name in ("expiry", "tenor"):
            frame[name] = frame[name].map(format_tenor)
        scale = np.where(frame["kind"] == "normal", 1e4, 100.0)
        frame[["market_vol", "model_vol", "miss"]] *= scale[:, None]
        frame["kind"] = frame["kind"].map({"normal": "normal, bp", "black": "Black, %"})
        caption = f"{describe(curve, result.model, engine)}{_by_tenor(result.model)}\n{miss}"
        styles = {"strike": Style("strike", ".3%"), "offset": Style("offset, bp", ",.0f", 1e4)}
        show_table(frame, styles, caption=caption, summarise=False)

    output.deliver(result.to_frame(), show, caption=describe(curve, result.model, engine))
    if output.kind != "table":
        say(f"Model: {describe_model(result.model)}{_by_tenor(result.model)}\n{miss}")
    if fit.save:
        save_model(result.model, fit.save)
        say(f"Saved the model. Use it with --model {fit.save}")


def _by_tenor(model: ShortRateModel) -> str:
    if not isinstance(model.vol, VolCurve):
        return ""
    pairs = zip(model.vol.tenors, model.vol.vols, strict=True)
    listed = (f"{format_tenor(tenor)} {describe_vol(model, vol)}" for tenor, vol in pairs)
    return f"\nVolatility: {', '.join(listed)}"
