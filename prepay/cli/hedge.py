"""`prepay hedge`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

import greeks
from bookrisk.book import resolve
from bookrisk.pitfalls import early_leaver_notes
from loanbook.pricer import as_engine
from prepay import charts
from prepay.cli.captions import describe
from prepay.cli.flags import BumpFlags, CurveFlags, OutputFlags, Tape, as_flags, flag
from prepay.cli.flags.engine import TargetErrorFlags
from prepay.cli.flags.hedge import HedgeAimFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say, say_notes
from prepay.files.readers.curves import read_history
from prepay.wording import describe_model

_FLAGS = ("bump", "key_rates", "match", "trading_cost", "start", "end", "max_trades", "lot", "held")


@dataclass(frozen=True)
class ReplayFlags:
    """A backtest along the curve file's history."""

    backtest: Annotated[
        bool, flag("Backtest", None, "Rebalance monthly along the curve file.", "--backtest")
    ] = False
    start: Annotated[
        str | None,
        flag("Backtest", "YYYY-MM-DD", "In the first month; by default five years back."),
    ] = None
    end: Annotated[
        str | None, flag("Backtest", "YYYY-MM-DD", "The last date; by default the file's latest.")
    ] = None
    carry: Annotated[
        bool | None,
        flag(
            "Backtest", None, "Keep the hedge, if trading costs or is limited.", "--carry/--afresh"
        ),
    ] = None

    def __post_init__(self) -> None:
        if (self.start or self.end) and not self.backtest:
            say_notes(["--start and --end play no part without --backtest."])
        if self.carry is not None and not self.backtest:
            say_notes(["--carry and --afresh play no part without --backtest."])


def hedge(
    tape: Tape,
    market: CurveFlags,
    model: PathModelFlags,
    aim: HedgeAimFlags,
    bumps: BumpFlags,
    replay: ReplayFlags,
    engine: TargetErrorFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Notionals that offset a book's risk. Positive ones buy, or receive fixed.

    Examples:
        prepay hedge loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay hedge loans.csv --curve ust.csv --vol 18% --instruments swaps.csv --match duration
        prepay hedge loans.csv --curve ust.csv --vol 18% --max-trades 5 --lot 1m --out hedge.csv
        prepay hedge loans.csv --curve ust.csv --vol 18% --held hedge.csv --trading-cost 1bp
        prepay hedge loans.csv --curve archive.csv --model model.json --backtest --start 2019-01-01
    """
    if replay.backtest:
        rates = model.build()
        history = read_history(market.curve, **market.layout)
        book = tape.read(market.date or history.dates[-1])
        book = bumps.at_spreads(book, lambda: history.curve(market.date), rates, engine)
        if engine.target_error:
            engine = engine.settled(lambda: book, history.curve(market.date), rates)
        keywords = aim.keywords(book, bumps, tape)
        keywords |= {"start": replay.start, "end": replay.end, "date": market.date}
        keywords["carry"] = replay.carry
        with progress_bar("Months") as progress, as_flags(*_FLAGS):
            options: Any = {"pricer": engine.pricer()} if engine.is_simulated else engine.options()
            replayed = greeks.backtest(
                book, history, rates, **keywords, **options | {"progress": progress}
            )
        plot.draw(partial(charts.hedged_against_unhedged, replayed))
        _deliver_backtest(replayed, f"Model: {describe_model(rates)}", output)
        return
    rates = model.on(curve := market.read())
    book = bumps.at_spreads(tape.read(curve.date), lambda: curve, rates, engine)
    engine = engine.settled(lambda: book, curve, rates)
    keywords = aim.keywords(book, bumps, tape)
    with progress_bar("Revaluing") as progress, as_flags(*_FLAGS):
        result = greeks.hedge(book, curve, rates, **keywords, pricer=engine.pricer(progress))
    say_notes(early_leaver_notes(resolve(book, curve), rates, as_engine(engine.pricer())))
    plot.draw(
        partial(charts.risk_by_trades if aim.max_trades else charts.hedged_against_unhedged, result)
    )
    _deliver_hedge(result, describe(curve, rates, engine), output)


def _deliver_hedge(result: greeks.Hedge, caption: str, output: OutputFlags) -> None:
    say_notes(result.notes)
    frame, losses = result.to_frame(), result.worst_loss
    share = f" ({losses['hedged'] / losses['unhedged']:.1%})" if losses["unhedged"] else ""
    verdict = (
        f"The hedge costs {result.cost:z,.2f}. The worst loss over the scenarios goes from "
        f"{losses['unhedged']:,.2f} to {losses['hedged']:,.2f}{share}."
    )
    if "held" in losses:
        verdict += (
            f" With what is held it is {losses['held']:,.2f}; {result.turnover:,.2f} is traded."
        )

    def show() -> None:
        total = {"instrument": "Total", **frame[["value", "trading_cost"]].sum()}
        is_used = np.abs([result.notionals, result.trades]).max(axis=0) >= 0.005
        show_table(
            frame[is_used],
            {"rate": Style("fixed rate", ".3%")},
            caption=caption,
            totals=[total],
            summarise=False,
        )
        risk = result.risk[(result.risk.abs() >= 0.005).any(axis=1)].reset_index()
        show_table(risk, {}, caption="\nRisk in money, gains positive", summarise=False)
        if (steps := result.by_trades) is not None:
            styles = {"trades": Style("trades", ".0f"), "risk_left": Style("risk left", ".1%")}
            show_table(steps, styles, caption="\nWhat each further trade buys", summarise=False)
        print(f"\n{verdict}")

    output.deliver(frame, show, caption=caption)
    if output.kind != "table":
        say(verdict)


def _deliver_backtest(result: greeks.HedgeBacktest, caption: str, output: OutputFlags) -> None:
    say_notes(result.notes)
    totals = result.summary().rename_axis("date").reset_index().to_dict("records")
    totals[0] |= result.months[["hedge", "trading_cost", "turnover"]].sum().to_dict()
    caption += "\nProfit and loss in money, after funding and spreads"
    output.deliver(
        result.months,
        lambda: show_table(result.months, {}, caption=caption, totals=totals, summarise=False),
        caption=caption,
    )
    if output.kind != "table":
        for measure, unhedged, hedged in result.summary().itertuples():
            say(f"{measure.capitalize()}: {unhedged:,.2f} unhedged, {hedged:,.2f} hedged")
        say(f"Turnover: {result.months['turnover'].mean():,.2f} a month")
