"""`prepay yields`."""

from typing import Annotated

import montecarlo
from prepay.cli.flags import OutputFlags, Tape, as_flags, flag
from prepay.cli.flags.engine import ProjectionFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.projection import OptionalCurveFlags, projection
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes
from termstructure import InputError

_STYLES = {
    "price": Style("price", ".3f"),
    "yield": Style("yield", ".5%"),
    "average_life": Style("average\nlife", ".5f"),
    "macaulay_duration": Style("Macaulay\nduration", ".5f"),
    "modified_duration": Style("modified\nduration", ".5f"),
    "convexity": Style("convexity", ".4f"),
}


def yields(
    tape: Tape,
    market: OptionalCurveFlags,
    model: PathModelFlags,
    engine: ProjectionFlags,
    output: OutputFlags,
    price: Annotated[
        float | None, flag("Tape", "PRICE", "Clean, per 100, in place of market_price.", "--price")
    ] = None,
) -> None:
    """Bond-equivalent yield, average life, duration and convexity, by the standard formulas.

    Examples:
        prepay yields pools.csv --prepayment psa:150
        prepay yields pools.csv --prepayment psa:300 --strip po --price 71.5
    """
    if price is not None and not 0 < price < float("inf"):
        raise InputError(
            f"{price:g} is not a price per 100. Give one such as 98.5.", field="--price"
        )
    with progress_bar("Simulating") as progress, as_flags("curve", "date", "prepayment"):
        result = montecarlo.yields(**projection(tape, market, model, engine, progress), price=price)
    say_notes(result.notes)
    frame, caption = result.to_frame(), f"Prepayment: {engine.prepayment or 'none'}"
    output.deliver(
        frame,
        lambda: show_table(frame.loc[:, :"convexity"], _STYLES, caption=caption),
        caption=caption,
    )
