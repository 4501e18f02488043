"""`prepay greeks`."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import pandas as pd

import greeks as sensitivities
from bookrisk.pitfalls import EarlyLeavers
from greeks.exposure import measure
from greeks.sensitivities import BookGreeks, BookLadder
from loanbook.pricer import as_engine
from prepay import charts
from prepay.cli.captions import describe
from prepay.cli.chunks import Gathered
from prepay.cli.flags import BumpFlags, CurveFlags, OutputFlags, Tape, as_flags, flag, keys_flag
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.flags.engine import TargetErrorFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar

_STYLES = {
    "delta": Style("delta", ".3f"),
    "gamma": Style("gamma", ".2e"),
    "convexity": Style("convexity", ",.0f"),
    "option_duration": Style("option\nduration", ",.1f"),
    "option_convexity": Style("option\nconvexity", ",.0f"),
    "spread_duration": Style("spread\nduration"),
    "turnover_sensitivity": Style("turnover\n+10%"),
    "refinancing_sensitivity": Style("refinancing\n+10%"),
    "value_no_option": Style("value, no option"),
}


@dataclass(frozen=True)
class ExtraFlags:
    """Further sensitivities."""

    vega_buckets: Annotated[
        str | None, flag("Greeks", "[TENORS]", "Add vega by tenor: ten, or a list such as 1Y,5Y.")
    ] = None
    ladder: Annotated[
        bool, flag("Greeks", None, "Add values from -300 to +300 bp.", "--ladder")
    ] = False


def greeks(
    tape: Tape,
    market: CurveFlags,
    model: PathModelFlags,
    bumps: BumpFlags,
    extras: ExtraFlags,
    engine: TargetErrorFlags,
    cluster: ClusterFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Sensitivities of each loan and of the book. Delta, gamma, theta and vega are the option's.

    The chart is the book's key rates, or its ladder if only --ladder is given.

    Examples:
        prepay greeks loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay greeks loans.csv --curve ust.csv --model model.json --key-rates quotes --ladder
    """
    rates = model.on(curve := market.read())
    engine = engine.settled(lambda: tape.read(curve.date), curve, rates)
    draws_keys = bool(plot and (bumps.keys or not extras.ladder))
    expose = partial(
        measure,
        bump=bumps.size,
        key_rates=bumps.keys or draws_keys,
        vega_buckets=keys_flag("vega-buckets", extras.vega_buckets),
    )
    summed, shifted, caption = BookGreeks(), BookLadder(), describe(curve, rates, engine)
    leavers = EarlyLeavers()
    with cluster.executor() as executor, closing(Gathered(output)) as rows:
        for chunk in rows.admit(tape.stream(curve.date)):
            book = bumps.at_spreads(chunk, lambda: curve, rates, engine, executor)
            label = rows.label("Revaluing", book)
            with progress_bar(label) as progress, as_flags("bump", "key_rates"):
                pricer = engine.pricer(progress, executor)
                result = summed.add(book, expose(pricer, book, curve, rates))
                frame = result.to_frame()
                if extras.ladder:
                    ladder = sensitivities.ladder(book, curve, rates, pricer=pricer)
                    shifted.add(ladder)
                    frame = frame.join(ladder.to_frame().filter(regex=r"value_[-+\d]"))
            rows.add(frame)
            leavers.add(book, curve, result.value, as_engine(pricer))
            rows.notes.update(result.notes)

        total, steps = summed.total(), shifted.total()
        rows.notes.update(steps.notes, leavers.notes())
        rows.drop(lambda name: "krd_" in name and not bumps.keys)
        if draws_keys:
            plot.draw(partial(charts.key_rates, total))
        else:
            plot.draw(partial(charts.price_against_rates, steps))
        rows.deliver(partial(_show, rows, total, steps, caption), caption)


def _show(
    rows: Gathered,
    total: "sensitivities.Greeks[float]",
    ladder: "sensitivities.Ladder[float]",
    caption: str,
) -> None:
    totals = total.to_frame().to_dict("records")
    main = [
        name for name in rows.names if not name.startswith(("krd_", "vega_", "value_", "std_error"))
    ]
    rows.show(main, _STYLES, caption, totals)
    rows.show_errors(main, _STYLES, totals)
    for prefix, title in {"krd_": "Key-rate durations", "vega_": "Vega by tenor"}.items():
        if names := [name for name in rows.names if name.startswith(prefix)]:
            styles = {name: Style(name.removeprefix(prefix)) for name in names}
            rows.show(["id", *names], styles, f"\n{title}", totals, hint=False)
            rows.show_errors(["id", *names], styles, totals)
    if ladder.values:
        steps = [(key, ladder.values_no_option[key], x) for key, x in ladder.values.items()]
        table = pd.DataFrame(steps, columns=["shift", "value_no_option", "value"])
        table["change"] = table["value"] - ladder.values["0bp"]
        show_table(table, _STYLES, caption="\nThe book under parallel shifts")
