"""`prepay cashflows`."""

from functools import partial

import montecarlo
from loanbook.behaviour.settings import BehaviourSettings
from prepay import charts
from prepay.cli.flags import OutputFlags, Tape, as_flags
from prepay.cli.flags.engine import ProjectionFlags
from prepay.cli.flags.model import PathModelFlags
from prepay.cli.flags.output import PlotFlags
from prepay.cli.flags.projection import OptionalCurveFlags, projection
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import progress_bar, say_notes

_STYLES = {
    "period": Style("period", ".0f"),
    "time": Style("years", ".3f"),
    "scheduled_principal": Style("scheduled\nprincipal"),
    "cpr": Style("CPR", ".2%"),
}
_ADDED = ["interest", "scheduled_principal", "prepayment", "penalty", "servicing", "cash_flow"]
_OF_DEFAULTS = ["default", "recovery", "loss"]


def cashflows(
    tape: Tape,
    market: OptionalCurveFlags,
    model: PathModelFlags,
    engine: ProjectionFlags,
    output: OutputFlags,
    plot: PlotFlags,
) -> None:
    """Each loan's expected payments, net of servicing. At a fixed speed no curve is needed.

    Examples:
        prepay cashflows pools.csv --prepayment psa:150
        prepay cashflows pools.csv --prepayment cpr:6% --strip io --out flows.xlsx
        prepay cashflows pools.csv --prepayment ots --curve ust.csv --vol 18% --plot flows.png
    """
    with progress_bar("Simulating") as progress, as_flags("curve", "date", "prepayment"):
        frame = montecarlo.cash_flows(**projection(tape, market, model, engine, progress))
    say_notes(frame.attrs["notes"])
    plot.draw(partial(charts.pool_cash_flows, frame))
    caption = f"Prepayment: {engine.prepayment or 'none'}"
    if defaults := BehaviourSettings(**engine.borrowers()).default_summary:
        caption += f"; {defaults}"

    def show() -> None:
        total = {"id": "Total", **frame.filter([*_ADDED, *_OF_DEFAULTS]).sum()}
        show_table(frame.filter(regex="^(?!std_error)"), _STYLES, caption=caption, totals=[total])

    output.deliver(frame, show, caption=caption)
