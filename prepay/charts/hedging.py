"""Charts of how value moves with rates, of what a hedge leaves, and of where a gain came from."""

import re

import numpy as np
import pandas as pd

from bookrisk import Explanation
from greeks import Greeks, Hedge, HedgeBacktest, Ladder
from loanbook.results import N
from prepay.charts import style
from prepay.charts.style import Axes
from termstructure import InputError

_PARALLEL = re.compile(r"[+-]?[\d.]+(e[+-]\d+)?bp")
_SHIFT_AXIS = "Parallel shift of zero rates (bp)"


def price_against_rates(ladder: Ladder[N], axes: Axes | None = None) -> Axes:
    """Draw a loan's value, or a book's, with and without the option.

    The gap is the option's value.
    """
    style.expect("ladder", ladder, Ladder, "Give what ladder(…) returns.")
    axes = style.prepare(axes, "Price against rates", x=_SHIFT_AXIS, y="Value (money)")
    labels = sorted(ladder.values, key=_basis_points)
    shifts = [_basis_points(label) for label in labels]
    values, no_option = (
        [float(np.sum(by_shift[label])) for label in labels]
        for by_shift in (ladder.values, ladder.values_no_option)
    )
    axes.plot(shifts, values, label="With the option", **style.line(0, marked=True))
    axes.plot(shifts, no_option, label="Without the option", **style.line(1, marked=True))
    axes.fill_between(
        shifts, values, no_option, color=style.SKY, alpha=0.2, lw=0, label="The option's value"
    )
    style.money_ticks(axes)
    return style.legend(axes)


def key_rates(greeks: Greeks[N], axes: Axes | None = None) -> Axes:
    """Draw the key-rate durations of a loan, or of a whole book."""
    style.expect("greeks", greeks, Greeks, "Give what greeks(…, key_rates=True) returns.")
    if not greeks.key_rates:
        raise InputError(
            "these have no key rates. Compute them with key_rates=True.", field="greeks"
        )
    whole = greeks.total or greeks
    durations = [float(np.sum(duration)) for duration in whole.key_rates.values()]
    title = f"Key-rate durations, adding up to {sum(durations):z,.2f} years"
    axes = style.prepare(axes, title, x="Tenor of the key rate", y="Duration (years)")
    bars = axes.bar(list(whole.key_rates), durations, color=style.BLUE)
    axes.bar_label(bars, [f"{each:z.2f}" for each in durations], padding=2, fontsize=8)
    axes.grid(False, axis="x")
    axes.use_sticky_edges = False
    axes.margins(y=0.08)
    style.zero_line(axes)
    return axes


def hedged_against_unhedged(result: Hedge | HedgeBacktest, axes: Axes | None = None) -> Axes:
    """Draw a hedge's gain in each scenario, or a backtest's gains added up month by month."""
    style.expect(
        "result", result, Hedge | HedgeBacktest, "Give what hedge(…) or backtest(…) returns."
    )
    if isinstance(result, HedgeBacktest):
        axes = _along_history(result.months, axes)
    else:
        gains = _scenarios(result)
        is_parallel = all(_PARALLEL.fullmatch(str(name)) for name in gains.index)
        axes = _by_shift(gains, axes) if is_parallel else _by_scenario(gains, axes)
    style.zero_line(axes)
    style.money_ticks(axes)
    return style.legend(axes)


def risk_by_trades(hedge: Hedge, axes: Axes | None = None) -> Axes:
    """Draw what each further trade buys, for a hedge with `max_trades`."""
    style.expect("hedge", hedge, Hedge, "Give what hedge(…, max_trades=5) returns.")
    if (table := hedge.by_trades) is None:
        raise InputError("this has no limit on its trades. Give max_trades.", field="hedge")
    title = "What each further trade buys"
    axes = style.prepare(axes, title, x="Number of trades", y="Share of the unhedged figure (%)")
    worst = table["worst_loss"] / (hedge.worst_loss["unhedged"] or 1.0)
    for number, (name, shares) in enumerate(
        {"Risk left": table["risk_left"], "Worst loss": worst}.items()
    ):
        axes.plot(table["trades"], 100 * shares, label=name, **style.line(number, marked=True))
    axes.locator_params(axis="x", integer=True)
    axes.set_ylim(bottom=0)
    return style.legend(axes)


def waterfall(explanation: Explanation, axes: Axes | None = None) -> Axes:
    """Draw how the sources of a change in value add up to its total."""
    style.expect("explanation", explanation, Explanation, "Give what explain(…) returns.")
    names, amounts = list(explanation.amounts), np.array(list(explanation.amounts.values()))
    title = "Change in value from {} to {}".format(*explanation.dates)
    axes = style.prepare(axes, title, x="Source", y="Gain (money)")
    places, starts = np.arange(len(names)), np.append(np.cumsum(amounts[:-1]) - amounts[:-1], 0.0)
    is_part = places < places[-1]
    for label, is_shown, look in (
        ("Gain", is_part & (amounts >= 0), {"color": style.BLUE}),
        ("Loss", is_part & (amounts < 0), style.HATCHED),
        ("Total", ~is_part, {"color": style.GREY}),
    ):
        if is_shown.any():
            axes.bar(
                places[is_shown], amounts[is_shown], 0.6, starts[is_shown], label=label, **look
            )
    ends, digits = starts + amounts, 0 if np.abs(amounts).max() >= 1000 else 2
    axes.hlines(ends[:-1], places[:-1] - 0.3, places[1:] + 0.3, color=style.GREY, linewidth=0.8)
    for place, top, amount in zip(places, np.maximum(starts, ends), amounts, strict=True):
        text = f"{amount:z,.{digits}f}".replace("-", "−")
        axes.annotate(text, (place, top), (0, 3), textcoords="offset points", ha="center", size=8)
    axes.use_sticky_edges = False
    axes.margins(y=0.1)
    style.named_ticks(axes, names)
    style.zero_line(axes)
    style.money_ticks(axes)
    return style.legend(axes)


def _basis_points(label: str) -> float:
    return float(label.removesuffix("bp"))


def _scenarios(hedge: Hedge) -> pd.DataFrame:
    """The scenarios' rows, which follow the sensitivities by tenor."""
    is_by_tenor = [bool(re.fullmatch(r"vega [\d.]+[MY]", str(name))) for name in hedge.risk.index]
    return hedge.risk.iloc[np.flatnonzero(is_by_tenor)[-1] + 1 :]


def _by_shift(gains: pd.DataFrame, axes: Axes | None) -> Axes:
    axes = style.prepare(axes, "Hedged against unhedged", x=_SHIFT_AXIS, y="Gain (money)")
    by_size = gains.rename(index=_basis_points)
    by_size = by_size.reindex(sorted({0.0, *by_size.index}), fill_value=0.0)
    for number, side in enumerate(("hedged", "unhedged")):
        axes.plot(by_size[side], label=side.capitalize(), **style.line(number, marked=True))
    return axes


def _by_scenario(gains: pd.DataFrame, axes: Axes | None) -> Axes:
    axes = style.prepare(axes, "Hedged against unhedged", x="Scenario", y="Gain (money)")
    places = np.arange(len(gains))
    axes.bar(places + 0.2, gains["hedged"], 0.4, color=style.BLUE, label="Hedged")
    axes.bar(places - 0.2, gains["unhedged"], 0.4, label="Unhedged", **style.HATCHED)
    style.named_ticks(axes, gains.index)
    return axes


def _along_history(months: pd.DataFrame, axes: Axes | None) -> Axes:
    title = "Hedged against unhedged, rebalanced monthly"
    axes = style.prepare(axes, title, x="Month's end", y="Cumulative gain (money)")
    dates = pd.to_datetime(months["date"]).to_numpy()
    for number, side in enumerate(("hedged", "unhedged")):
        look = style.line(number, marked=len(months) <= 24)
        axes.plot(dates, months[side].cumsum(), label=side.capitalize(), **look)
    style.date_ticks(axes)
    return axes
