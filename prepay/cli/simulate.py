"""`prepay simulate`."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import pandas as pd

import montecarlo
from bookrisk.pitfalls import EarlyLeavers
from loanbook import Book
from loanbook.pricer import as_engine
from montecarlo.settings import Options
from prepay import charts
from prepay.cli.captions import describe
from prepay.cli.chunks import Gathered, side_by_side
from prepay.cli.flags import CurveFlags, OutputFlags, Tape, as_flags, flag, note, rate_flag
from prepay.cli.flags.cluster import ClusterFlags
from prepay.cli.flags.engine import SimulatorFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.quoted import with_oas
from prepay.cli.tables import Style
from prepay.cli.terminal import progress_bar
from termstructure import Curve, InputError, ShortRateModel
from termstructure.simulated_models import SherrisProcess

_BP = ",.1f", 1e4
_STYLES = {
    "option_value": Style("option\nvalue"),
    "expected_loss": Style("expected\nloss"),
    "price": Style("price", ".3f"),
    "average_life": Style("average\nlife"),
    "oas": Style("OAS\nbp", *_BP),
    "zero_vol_spread": Style("zero-vol\nspread bp", *_BP),
    "option_cost": Style("option\ncost bp", *_BP),
    "cpr_1y": Style("CPR\n1 year", ".1%"),
    "cpr_life": Style("CPR\nlife", ".1%"),
    "flat_curve_option": Style("flat-curve\noption"),
    "prepaid_1y": Style("prepaid in\n1 year", ".1%"),
    "stray_prepaid_1y": Style("its\nstray", ".1%"),
    "stray_average_life": Style("stray\nof life"),
    "stray_price": Style("stray\nof price", ".3f"),
    **{
        f"{name}_{end}": Style(f"{heading}\n{end}", *look)
        for name, heading, look in [
            ("price", "price", (".3f", 1)),
            ("oas", "OAS bp", _BP),
            ("duration", "duration", (".2f", 1)),
        ]
        for end in ("low", "high")
    },
}


@dataclass(frozen=True)
class SimulationFigureFlags:
    """Further figures, and how precise they are to be."""

    target_error: Annotated[
        float | None, flag("Simulator", "PRICE", "Raise the paths until the price's error is this.")
    ] = None
    pool_size: Annotated[
        int | None, flag("Output", "N", "Add how far a pool of N equal loans can stray.")
    ] = None
    flat_curve: Annotated[
        bool, flag("Output", None, "Add Sherris's flat-curve option value.", "--flat-curve")
    ] = False

    def figures(
        self, curve: Curve, model: ShortRateModel, options: Options, book: Book
    ) -> tuple[pd.DataFrame, Any]:
        """Return a row for each loan, and the simulation."""
        result = montecarlo.simulate(book, curve, model, target_error=self.target_error, **options)
        options, frames = {**options, "paths": result.paths}, [result.to_frame()]
        if self.flat_curve or isinstance(model, SherrisProcess):
            flat = montecarlo.flat_curve_option(book, curve, model, **options)
            frames.append(flat.to_frame())
            result = replace(result, notes=tuple(dict.fromkeys(result.notes + flat.notes)))
        if self.pool_size is not None:
            frames.append(
                montecarlo.finite_pool_risk(
                    book, curve, model, pool_size=self.pool_size, **options
                ).to_frame()
            )
        return side_by_side(frames), result


@dataclass(frozen=True)
class FuzzyFlags:
    """A rate level and a volatility that are known only roughly."""

    fuzzy: Annotated[
        bool, flag("Fuzzy", None, "Give intervals for price, OAS and duration.", "--fuzzy")
    ] = False
    rate_width: Annotated[str, flag("Fuzzy", "RATE", "The most that rates may be off.")] = "50bp"
    vol_width: Annotated[str, flag("Fuzzy", "SHARE", "The same for the volatility, of itself.")] = (
        "20%"
    )
    order: Annotated[float, flag("Fuzzy", "N", "Of the parabolas; 1 is triangular.")] = 2.0
    levels: Annotated[str, flag("Fuzzy", "LIST", "Memberships from 0 to 1.")] = "0,0.25,0.5,0.75,1"

    def intervals(
        self, curve: Curve, model: ShortRateModel, options: Options, book: Book
    ) -> pd.DataFrame:
        """Return a row for each loan and level."""
        return montecarlo.fuzzy_intervals(
            book,
            curve,
            model,
            rate_width=rate_flag("rate-width", self.rate_width),
            vol_width=rate_flag("vol-width", self.vol_width),
            order=self.order,
            levels=[rate_flag("levels", level) for level in self.levels.split(",")],
            **options,
        )


def simulate(
    tape: Tape,
    market: CurveFlags,
    model: PathModelFlags,
    engine: SimulatorFlags,
    cluster: ClusterFlags,
    extras: SimulationFigureFlags,
    fuzzy: FuzzyFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Price, OAS, life and speeds when customers follow a prepayment model, with standard errors.

    The chart is the fan of the refinancing rate's paths.

    Examples:
        prepay simulate pools.csv --curve daily-treasury-rates.csv --vol 18% --prepayment ots
        prepay simulate pools.csv --curve ust.csv --model cir --vol 0.04 --prepayment fitted.json
        prepay simulate pools.csv --curve ust.csv --vol 18% --strip io --target-error 0.005
    """
    if fuzzy.fuzzy and extras != SimulationFigureFlags():
        raise InputError(
            "it gives a table of its own. Ask for other figures in another run.", field="--fuzzy"
        )
    if not fuzzy.fuzzy and fuzzy != FuzzyFlags():
        note("--rate-width, --vol-width, --order and --levels play no part without --fuzzy.")
    rates, paths = model.on(curve := market.read()), 0
    names = "target_error", "pool_size", "rate_width", "vol_width", "order", "levels", "prepayment"
    leavers = EarlyLeavers()
    with cluster.executor() as executor, closing(Gathered(output)) as rows, as_flags(*names):
        # All loans share one count of paths, so a target needs them together.
        books = [tape.read(curve.date)] if extras.target_error else tape.stream(curve.date)
        for book in rows.admit(books):
            with progress_bar(rows.label("Simulating", book)) as progress:
                options = engine.simulator(progress, executor)
                if fuzzy.fuzzy:
                    frame = with_oas(partial(fuzzy.intervals, curve, rates, options), book)
                    rows.notes.update(frame.attrs["notes"])
                else:
                    frame, result = with_oas(partial(extras.figures, curve, rates, options), book)
                    rows.notes.update(result.notes)
                    leavers.add(
                        book, curve, result.value, as_engine(montecarlo.MonteCarloPricer(**options))
                    )
                    paths = result.paths
            rows.add(frame)
        rows.notes.update(leavers.notes())
        if plot:
            plot.draw(partial(charts.rate_paths, _paths(curve, rates, options), refinancing=True))
        caption = describe(curve, rates, engine) + (f", {paths:,} paths" if paths else "")
        rows.deliver(partial(_show, rows, caption), caption)


def _paths(curve: Curve, model: ShortRateModel, options: Options) -> montecarlo.RatePaths:
    shared = ("seed", "sampler", "refinancing_tenor", "refinancing_spread", "mortgage_rate")
    settings: dict[str, Any] = {name: x for name, x in options.items() if name in shared}
    return montecarlo.rate_paths(curve, model, **settings)


def _show(rows: Gathered, caption: str) -> None:
    names = [x for x in rows.names if not x.startswith(("std_error", "value_no_option", "accrued"))]
    rows.show(names, _STYLES, caption, ())
    rows.show_errors(names, _STYLES)
