"""`prepay fit`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from loanbook.behaviour import as_prepayment, read_parameters
from montecarlo import fit_prepayment
from prepay import charts
from prepay.cli.flags import OutputFlags, as_flags, flag
from prepay.cli.flags.base import text_settings
from prepay.cli.flags.inputs import LoanFiles
from prepay.cli.flags.output import PlotFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import say, say_notes, spinner
from prepay.files.readers.models import save_prepayment
from prepay.files.readers.prepayments import read_prepayment_history, read_rates
from termstructure import InputError
from termstructure.errors import choose, located

_PANEL = "Fit"
_STYLES = {
    "estimate": Style("estimate", ".5g"),
    "std_error": Style("standard\nerror", ".2g"),
    "age_months": Style("age", ".0f"),
    "actual_cpr": Style("actual\nCPR", ".2%"),
    "fitted_cpr": Style("fitted\nCPR", ".2%"),
    "exposure": Style("exposure", ",.0f"),
}


@dataclass(frozen=True)
class History(LoanFiles):
    """What was prepaid, and at which market rates."""

    history: Annotated[
        Path, typer.Argument(metavar="HISTORY", help="Pool balances or loan records, by month.")
    ]
    rates: Annotated[
        Path | None,
        flag(
            _PANEL,
            "FILE",
            "Market rates by date, such as FRED's MORTGAGE30US.",
            "--rates",
            "--market-rates",
        ),
    ] = None
    series: Annotated[str | None, flag(_PANEL, "NAME", "Its column, if it has several.")] = None
    rates_unit: Annotated[str | None, flag(_PANEL, "UNIT", "As --rate-unit, for --rates.")] = None
    rate_unit: Annotated[
        str | None, flag(_PANEL, "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None
    term_months: Annotated[
        int | None, flag(_PANEL, "N", "The pools' original term, if the history has no schedule.")
    ] = None
    side: Annotated[str, flag(_PANEL, "SIDE", "asset, or liability for deposits.")] = "asset"


@dataclass(frozen=True)
class FitFlags:
    """What is fitted, and what is kept."""

    prepayment: Annotated[
        str,
        flag(
            _PANEL,
            "MODEL",
            "sherris, schwartz-torous, s-curve or us-mortgage.",
            "--prepayment",
            "--model",
        ),
    ] = "sherris"
    method: Annotated[str, flag(_PANEL, "NAME", "likelihood or least-squares.")] = "likelihood"
    hold: Annotated[
        str, flag(_PANEL, "NAME=VALUE,…", "Parameters to keep, such as burnout=0,threshold=50bp.")
    ] = ""
    save: Annotated[
        Path | None, flag("Output", "FILE", "Write the model, for --prepayment FILE.")
    ] = None
    speeds: Annotated[
        str | None, flag("Output", "BY", "List fitted and actual speeds instead, by date or age.")
    ] = None


def fit(history: History, aim: FitFlags, output: OutputFlags, plot: PlotFlags) -> None:
    """Estimate a prepayment model from history, with standard errors.

    The chart is the fitted speeds against the actual ones.

    Examples:
        prepay fit pools.csv --rates MORTGAGE30US.csv --save fitted.json
        prepay fit Performance_2019Q1.txt --rates MORTGAGE30US.csv --prepayment schwartz-torous
    """
    by = aim.speeds and choose("--speeds", aim.speeds, {"date": "date", "age": "age"})
    with as_flags("prepayment"):
        start = as_prepayment(aim.prepayment)
    with located("--hold: "):
        held = read_parameters(type(start), aim.hold) if callable(start) else {}
    table = read_prepayment_history(
        history.history,
        rate_unit=history.rate_unit,
        **history.selection,
        **history.reading(history.history),
    )
    rates = (
        None
        if history.rates is None
        else read_rates(
            history.rates,
            history.series,
            unit=history.rates_unit,
            **text_settings(),
        )
    )
    with spinner("Fitting"), as_flags("model", "method", "hold", "term_months", "side"):
        result = fit_prepayment(
            table,
            rates,
            model=aim.prepayment,
            method=aim.method,
            hold=held,
            term_months=history.term_months,
            side=history.side,
        )
    say_notes(result.notes)
    frame = {None: result.parameters, "age": result.by_age, "date": result.by_date}[by or None]
    if frame is None:
        raise InputError("--speeds: the history has no dates. Use --speeds age.")
    if by == "date":
        frame = frame.assign(date=frame["date"].dt.strftime("%Y-%m"))
    speeds = result.by_age if result.by_date is None else result.by_date
    plot.draw(partial(charts.prepayment_speeds, result))
    misses, exposure = (speeds["actual_cpr"] - speeds["fitted_cpr"]).abs(), speeds["exposure"]
    miss = misses @ exposure / exposure.sum()
    caption = (
        f"Model: {result.model.name}, by {aim.method}\n"
        f"Fitted against actual: the monthly CPR is off by {100 * miss:.2f} points on average"
    )
    output.deliver(
        frame, lambda: show_table(frame, _STYLES, caption=caption, summarise=False), caption=caption
    )
    if aim.save:
        save_prepayment(result.model, aim.save)
        say(f"Saved the model in {aim.save}. Use it with --prepayment {aim.save}.")
