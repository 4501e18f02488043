"""How `prepay var` shows and writes its results."""

import pandas as pd

from bookrisk.var import ValueAtRisk, VarBacktest
from prepay.cli.flags import OutputFlags
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import say

_STYLES = {
    "label": Style("horizon"),
    "var": Style("VaR"),
    "expected_shortfall": Style("expected\nshortfall"),
    "var_low": Style("95% interval\nfrom"),
    "var_high": Style("to"),
    "worst_var": Style("worst so far:\nVaR"),
    "worst_expected_shortfall": Style("expected\nshortfall"),
    "interpolation_error": Style("interpolation\nerror", ".2%"),
    "days": Style("days", ",.0f"),
    "exceptions": Style("exceptions", ",.0f"),
    "p_value": Style("Kupiec's\np-value", ".3f"),
}


def deliver_var(result: ValueAtRisk, caption: str, output: OutputFlags) -> None:
    """A row for each horizon, or for each contribution if there are any."""
    frame, shares = result.to_frame(), result.contributions

    def show() -> None:
        hidden = ["horizon", *["interpolation_error"] * (not frame["interpolation_error"].any())]
        if result.measure == "worst" or len(frame) == 1:
            hidden += [name for name in map(str, frame) if name.startswith("worst_")]
        show_table(frame.drop(columns=hidden), _STYLES, caption=caption, summarise=len(frame) > 60)
        if shares is not None:
            total = {
                shares.columns[0]: "Total",
                "var": result.var,
                "expected_shortfall": result.expected_shortfall,
            }
            title = f"\nContributions at {frame['label'].iloc[-1]}"
            show_table(shares, _STYLES, caption=title, totals=[total])

    rows = frame if shares is None else shares.assign(horizon=result.horizon)
    output.deliver(rows, show, caption=caption)


def deliver_backtest(result: VarBacktest, caption: str, output: OutputFlags) -> None:
    """A row for each day, or for people the verdict, the years and the exceptions."""
    frame = result.to_frame()
    verdict = (
        f"Exceptions: {result.exceptions:,} in {result.days:,}, against {result.expected:.1f} "
        f"expected. Kupiec's ratio is {result.kupiec.ratio:.3f}, with a p-value of "
        f"{result.kupiec.p_value:.3f}. The Basel zone of the last {min(result.days, 250)} is "
        f"{result.zone}."
    )
    caption += f"\nBacktest of the {result.method} value at risk at {result.confidence * 100:g}%"

    def show() -> None:
        years: pd.DataFrame = result.by_year.astype({"year": str})
        show_table(years, _STYLES, caption=f"{caption}\n{verdict}")
        if result.exceptions:
            failed = frame[frame["exception"]].drop(columns="exception")
            show_table(failed, _STYLES, caption="\nThe exceptions", hint=False)

    if output.kind != "table":
        say(verdict)
    output.deliver(frame, show, caption=f"{caption}\n{verdict}")
