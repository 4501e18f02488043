"""`prepay greeks`."""

from dataclasses import dataclass
from typing import Annotated

import pandas as pd

import greeks as sensitivities
from prepay.cli.captions import describe
from prepay.cli.flags import Bumps, Engine, Market, Model, Output, Tape, as_flags, flag, keys_flag
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes
from termstructure.arrays import Floats

_STYLES = {
    "delta": Style("delta", ".3f"),
    "gamma": Style("gamma", ".2e"),
    "convexity": Style("convexity", ",.0f"),
    "option_duration": Style("option\nduration", ",.1f"),
    "option_convexity": Style("option\nconvexity", ",.0f"),
    "spread_duration": Style("spread\nduration"),
    "value_no_option": Style("value, no option"),
}


@dataclass(frozen=True)
class Extras:
    """Further sensitivities."""

    vega_buckets: Annotated[
        str | None, flag("Greeks", "[TENORS]", "Add vega by tenor: ten, or a list such as 1Y,5Y.")
    ] = None
    ladder: Annotated[
        bool, flag("Greeks", None, "Add values from -300 to +300 bp.", "--ladder")
    ] = False


def greeks(
    tape: Tape,
    market: Market,
    model: Model,
    bumps: Bumps,
    extras: Extras,
    engine: Engine,
    output: Output,
) -> None:
    """Sensitivities of each loan and of the book. Delta, gamma, theta and vega are the option's.

    Examples:
        prepay greeks loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay greeks loans.csv --curve ust.csv --model model.json --key-rates quotes --ladder
    """
    rates, book, curve = model.build(), tape.read(), market.read()
    book = bumps.at_spreads(book, lambda: curve, rates, engine)
    buckets = keys_flag("vega-buckets", extras.vega_buckets)
    with progress_bar("Revaluing") as progress, as_flags("bump", "key_rates"):
        pricer = engine.pricer(progress)
        result = sensitivities.greeks(
            book,
            curve,
            rates,
            bump=bumps.size,
            key_rates=bumps.keys,
            vega_buckets=buckets,
            pricer=pricer,
        )
        ladder = sensitivities.ladder(book, curve, rates, pricer=pricer) if extras.ladder else None
    say_notes(result.notes + (ladder.notes if ladder else ()))
    frame = result.to_frame()
    if ladder:
        frame = frame.assign(
            **{f"value_{shift}": values for shift, values in ladder.values.items()}
        )

    def show() -> None:
        assert result.total
        totals = result.total.to_frame().to_dict("records")
        main = frame.loc[:, :"spread_duration"]
        show_table(main, _STYLES, caption=describe(curve, rates, engine), totals=totals)
        for prefix, caption in {"krd_": "Key-rate durations", "vega_": "Vega by tenor"}.items():
            names = {
                name: Style(name.removeprefix(prefix))
                for name in map(str, frame)
                if name.startswith(prefix)
            }
            if names:
                show_table(
                    frame[["id", *names]], names, caption=f"\n{caption}", totals=totals, hint=False
                )
        if ladder:
            show_table(_book_ladder(ladder), _STYLES, caption="\nThe book under parallel shifts")

    output.deliver(frame, show)


def _book_ladder(ladder: "sensitivities.Ladder[Floats]") -> pd.DataFrame:
    rows = [
        (shift, ladder.values_no_option[shift].sum(), values.sum())
        for shift, values in ladder.values.items()
    ]
    table = pd.DataFrame(rows, columns=["shift", "value_no_option", "value"])
    return table.assign(change=table["value"] - ladder.values["0bp"].sum())
