"""`prepay price` and `prepay demo`."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

import lattice
from loanbook import Book
from prepay.cli.captions import describe, total_rows
from prepay.cli.flags import Engine, Market, Model, Output, Tape, flag
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say, say_notes
from prepay.demo import demo_book, demo_curve
from termstructure import Curve, ShortRateModel

_MONEY = ["value_no_option", "option_value", "value", "accrued"]
_AVERAGED = ["price", "life_no_option", "expected_life", "exercise_probability"]
_STYLES = {
    "value_no_option": Style("value, no\noption"),
    "option_value": Style("option\nvalue"),
    "price": Style("price", ".3f"),
    "oas": Style("OAS\nbp", ",.1f", 1e4),
    "par_rate": Style("par\nrate", ".3%"),
    "fair_rate": Style("fair\nrate", ".3%"),
    "option_bp": Style("option\nbp", ",.1f"),
    "life_no_option": Style("life, no\noption"),
    "expected_life": Style("expected\nlife"),
    "exercise_probability": Style("exercise\nchance", ".0%"),
}


@dataclass(frozen=True)
class Extras:
    """Further figures, which take longer."""

    fair_rate: Annotated[
        bool, flag("Output", None, "Add the rate that pays for the option.", "--fair-rate")
    ] = False
    life: Annotated[
        bool, flag("Output", None, "Add expected life and the chance of exercise.", "--life")
    ] = False


def price(
    tape: Tape, market: Market, model: Model, engine: Engine, extras: Extras, output: Output
) -> None:
    """Value each loan of a tape with and without its prepayment option.

    Examples:
        prepay price loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay price loans.csv --curve jgb.csv --model hull-white --vol 40bp --out values.csv
    """
    rates = model.build()
    _report(tape.read(), market.read(), rates, engine, extras, output)


def demo(model: Model, engine: Engine, extras: Extras, output: Output) -> None:
    """Value a made-up book on a made-up curve.

    Examples:
        prepay demo
        prepay demo --model hull-white --fair-rate --life
    """
    rates = model.build(default_vol=0.18 if model.kind.is_lognormal else 0.008)
    say("The book and the curve are made up. For your own, see: prepay price --help")
    _report(demo_book(), demo_curve(), rates, engine, extras, output)


def _report(
    book: Book, curve: Curve, model: ShortRateModel, engine: Engine, extras: Extras, output: Output
) -> None:
    jobs: list[tuple[str, Any, bool]] = [
        ("Pricing", lattice.price, True),
        ("Fair rates", lattice.fair_rate, extras.fair_rate),
        ("Lives", lattice.life, extras.life),
    ]
    results = []
    for label, job, wanted in jobs:
        if wanted:
            with progress_bar(label) as progress:
                results.append(job(book, curve, model, **engine.options(progress)))
    say_notes(note for result in results for note in result.notes)
    first, *others = (result.to_frame() for result in results)
    frame = pd.concat([first, *(other.drop(columns="id") for other in others)], axis=1)
    caption = describe(curve, model, engine)
    output.deliver(
        frame, lambda: show_table(frame, _STYLES, caption=caption, totals=_totals(book, frame))
    )


def _totals(book: Book, frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for label, chosen, is_one_side in total_rows(book):
        part = frame[chosen]
        row = {"id": label, **{name: part[name].sum() for name in _MONEY}}
        if is_one_side and (balance := part["balance"].sum()):
            averaged = (name for name in _AVERAGED if name in part)
            row |= {name: np.average(part[name], weights=part["balance"]) for name in averaged}
            row["balance"] = balance
        rows.append(row)
    return rows
