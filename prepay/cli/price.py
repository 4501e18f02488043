"""`prepay price` and `prepay demo`."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import pandas as pd

import greeks
import lattice
from bookrisk.pitfalls import EarlyLeavers
from greeks.sensitivities import BookLadder, Sums
from loanbook import Book
from loanbook.pricer import as_engine
from prepay import charts
from prepay.cli.captions import describe
from prepay.cli.chunks import Gathered, side_by_side
from prepay.cli.flags import CurveFlags, ModelFlags, OutputFlags, Tape, flag
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.flags.engine import StripFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.quoted import with_oas
from prepay.cli.tables import Style
from prepay.cli.terminal import progress_bar, say
from prepay.demo import demo_book, demo_curve
from termstructure import Curve, ShortRateModel

_MONEY = ["value_no_option", "option_value", "value", "accrued", "expected_loss"]
_AVERAGED = [
    "price",
    "life_no_option",
    "expected_life",
    "exercise_probability",
    "cpr_1y",
    "cpr_life",
]
_STYLES = {
    "value_no_option": Style("value, no\noption"),
    "option_value": Style("option\nvalue"),
    "expected_loss": Style("expected\nloss"),
    "price": Style("price", ".3f"),
    "oas": Style("OAS\nbp", ",.1f", 1e4),
    "par_rate": Style("par\nrate", ".3%"),
    "fair_rate": Style("fair\nrate", ".3%"),
    "option_bp": Style("option\nbp", ",.1f"),
    "life_no_option": Style("life, no\noption"),
    "expected_life": Style("expected\nlife"),
    "exercise_probability": Style("exercise\nchance", ".0%"),
    "cpr_1y": Style("CPR\n1 year", ".1%"),
    "cpr_life": Style("CPR\nlife", ".1%"),
}


@dataclass(frozen=True)
class PriceFigureFlags:
    """Further figures, which take longer."""

    fair_rate: Annotated[
        bool, flag("Output", None, "Add the rate that pays for the option.", "--fair-rate")
    ] = False
    life: Annotated[
        bool,
        flag("Output", None, "Add expected life, exercise chance, a model's speeds.", "--life"),
    ] = False


def price(
    tape: Tape,
    market: CurveFlags,
    model: ModelFlags,
    engine: StripFlags,
    cluster: ClusterFlags,
    extras: PriceFigureFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Value each loan of a tape, of any length, with and without its prepayment option.

    The chart is the book's value under parallel shifts, which takes 13 more valuations.

    Examples:
        prepay price loans.csv --curve daily-treasury-rates.csv --vol 18%
        prepay price loans.csv --curve jgb.csv --model hull-white --vol 40bp --out values.xlsx
        prepay price pools.csv --curve ust.csv --vol 18% --prepayment us-mortgage --life
        prepay price loans.parquet --curve ust.csv --vol 18% --workers 8 --out values.parquet
    """
    rates = model.on(curve := market.read())
    with cluster.executor() as executor:
        _report(tape.stream(curve.date), curve, rates, engine, executor, extras, output, plot)


def demo(
    model: ModelFlags,
    engine: StripFlags,
    extras: PriceFigureFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Value a made-up book on a made-up curve.

    Examples:
        prepay demo
        prepay demo --model hull-white --fair-rate --life --plot demo.png
    """
    rates = model.build(default_vol=model.kind.typical_vol())
    say("The book and the curve are made up. For your own, see: prepay price --help")
    _report([demo_book()], demo_curve(), rates, engine, None, extras, output, plot)


def _report(
    books: Iterable[Book],
    curve: Curve,
    model: ShortRateModel,
    engine: StripFlags,
    executor: Executor | None,
    extras: PriceFigureFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    jobs: list[tuple[str, Any, bool]] = [
        ("Pricing", lattice.price, True),
        ("Fair rates", lattice.fair_rate, extras.fair_rate),
        ("Lives", lattice.life, extras.life),
    ]
    totals, ladder, caption = _Totals(), BookLadder(), describe(curve, model, engine)
    leavers = EarlyLeavers()
    with closing(Gathered(output)) as rows:

        def run(work: str, job: Any, book: Book) -> Any:
            with progress_bar(rows.label(work, book)) as progress:
                options = engine.options(progress, executor)
                return with_oas(lambda loans: job(loans, curve, model, **options), book)

        for book in rows.admit(books):
            results = [run(work, job, book) for work, job, is_wanted in jobs if is_wanted]
            if plot:
                ladder.add(run("Shifts for the chart", greeks.ladder, book))
            frame = side_by_side(result.to_frame() for result in results)
            rows.add(frame)
            leavers.add(book, curve, results[0].value, as_engine(engine.pricer()))
            rows.notes.update(note for result in results for note in result.notes)
            if output.kind == "table":
                totals.add(book, frame)
        rows.notes.update(ladder.total().notes, leavers.notes())
        plot.draw(partial(charts.price_against_rates, ladder.total()))
        rows.deliver(lambda: rows.show(rows.names, _STYLES, caption, totals.rows()), caption)


class _Totals:
    """Sums of money and averages by balance, for each side and for both."""

    def __init__(self) -> None:
        self._sums: defaultdict[str, Sums] = defaultdict(Sums)

    def add(self, book: Book, frame: pd.DataFrame) -> None:
        weighted = {name: frame[name] * book.balance for name in _AVERAGED if name in frame}
        amounts = frame.reindex(columns=["balance", *_MONEY], fill_value=0.0).assign(**weighted)
        is_asset = book.sign > 0
        parts = {"Assets": amounts[is_asset], "Liabilities": amounts[~is_asset], "Total": amounts}
        for label, part in parts.items():
            if len(part):
                self._sums[label].add(**{name: part[name].to_numpy() for name in part.columns})

    def rows(self) -> list[dict[str, Any]]:
        is_mixed = {"Assets", "Liabilities"} <= self._sums.keys()
        rows = []
        for label in ("Assets", "Liabilities", "Total") if is_mixed else ("Total",):
            sums = {name: total[0] for name, total in self._sums[label].totals().items()}
            row = {"id": label, **{name: sums[name] for name in _MONEY}}
            if (balance := sums["balance"]) and not (is_mixed and label == "Total"):
                row |= {name: sums[name] / balance for name in _AVERAGED if name in sums}
                row["balance"] = balance
            rows.append(row)
        return rows
