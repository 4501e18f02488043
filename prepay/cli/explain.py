"""`prepay explain`."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import bookrisk
from bookrisk.explanation import two_curves
from prepay import charts
from prepay.cli.flags import CurveFlags, OutputFlags, Tape, as_flags, flag
from prepay.cli.flags.engine import ValuationFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.tables import show_table
from prepay.cli.terminal import say_notes, spinner
from prepay.files.readers.banking import read_banking_book
from prepay.files.readers.curves import read_history
from prepay.files.readers.hedges import read_instruments, read_positions
from prepay.files.readers.models import read_model
from prepay.files.readers.prices import read_prices
from prepay.wording import describe_model
from termstructure import InputNote, ShortRateModel
from termstructure.dates import DateLike
from termstructure.errors import choose

_PANEL = "Explain"


@dataclass(frozen=True)
class ChangeFlags:
    """The second day, and what is held."""

    to_date: Annotated[
        str | None, flag(_PANEL, "YYYY-MM-DD", "The second day; by default the file's latest.")
    ] = None
    held: Annotated[
        Path | None, flag(_PANEL, "FILE", "The hedge, such as prepay hedge --out wrote it.")
    ] = None
    instruments: Annotated[
        Path | None, flag(_PANEL, "FILE", "The instruments to which the hedge's names refer.")
    ] = None
    to_model: Annotated[Path | None, flag(_PANEL, "FILE", "The second day's saved model.")] = None
    to_vol: Annotated[str | None, flag(_PANEL, "VOL|FILE", "Or only its volatility.")] = None
    to_prices: Annotated[
        Path | None, flag(_PANEL, "FILE", "The second day's market_price, by id.")
    ] = None
    by: Annotated[
        str | None, flag(_PANEL, "BY", "Split it by position, group or side.", "--by")
    ] = None

    def __post_init__(self) -> None:
        if self.by:
            choose("--by", self.by, dict.fromkeys(("position", "group", "side")))

    def later_model(self, model: PathModelFlags) -> ShortRateModel | None:
        """Return the second day's model, if it is not the first day's."""
        if self.to_vol is None:
            return read_model(self.to_model) if self.to_model else None
        kind = PathModelFlags(model=str(self.to_model)) if self.to_model else model
        return replace(kind, vol=self.to_vol).build()


def explain(
    tape: Tape,
    market: CurveFlags,
    model: PathModelFlags,
    change: ChangeFlags,
    engine: ValuationFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Where the change in value of a book and its hedge came from. Gains are positive.

    The tape stands as it does on --date, which by default is the curve file's day before --to-date.

    Examples:
        prepay explain loans.csv --curve ust.csv --vol 18% --date 2025-06-27 --to-date 2025-06-30
        prepay explain loans.csv --curve ust.csv --vol 18% --held hedge.csv --by side --plot pnl.png
    """
    history, rates = read_history(market.curve, **market.layout), model.build()
    with as_flags("date", "to_date"):
        first, _ = two_curves(history, market.date, change.to_date)
    with warnings.catch_warnings():
        if change.by == "group":  # which a loan does not have, so it is read afterwards
            warnings.filterwarnings("ignore", '.*the column "group" is not used', InputNote)
        book = tape.read(first.date)
    offered = (
        read_instruments(change.instruments, book, **tape.shared) if change.instruments else ()
    )
    held = read_positions(change.held, book, offered, **tape.shared) if change.held else None
    prices = read_prices(change.to_prices, **tape.shared) if change.to_prices else None
    later = change.later_model(model)
    with spinner("Revaluing"), as_flags("held", "to_prices"):
        result = bookrisk.explain(
            book,
            history,
            rates,
            date=first.date,
            to_date=change.to_date,
            held=held,
            to_model=later,
            to_prices=prices,
            pricer=engine.pricer(),
        )
    say_notes(result.notes)
    plot.draw(partial(charts.waterfall, result))
    frame, totals = result.to_frame(), []
    if change.by:
        frame = result.by(_groups(tape, first.date) if change.by == "group" else change.by)
        totals = [{"group": "Total", **result.amounts}]
    caption = (
        f"From {result.dates[0]} to {result.dates[1]}, with a parallel move of "
        f"{result.parallel_move * 1e4:+.1f} bp\nModel: {describe_model(rates)}"
        + (f", then {describe_model(later)}" if later else "")
    )
    show = partial(show_table, frame, {}, caption=caption, totals=totals)
    output.deliver(frame, show, caption=caption)


def _groups(tape: Tape, date: DateLike | None) -> list[str]:
    with warnings.catch_warnings(action="ignore", category=InputNote):  # they have all been said
        bank = read_banking_book(tape.book, date=date, **tape.layout)
    return [bank.groups[row] for row in range(len(bank))]
