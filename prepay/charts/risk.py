"""Charts of a whole book's risk. Losses are positive."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bookrisk.earnings import StrategyComparison
from bookrisk.var import ValueAtRisk
from prepay.charts import style
from prepay.charts.style import Axes
from prepay.charts.tables import Table, columns_of
from termstructure.arrays import finite
from termstructure.errors import InputError, check_number, check_rate

_MEASURES = {"var": "VaR", "expected_shortfall": "Expected shortfall"}
_WORST = {"worst_var": "VaR of the worst loss until then"}


def loss_distribution(
    losses: ValueAtRisk | ArrayLike,
    axes: Axes | None = None,
    *,
    var: float | None = None,
    expected_shortfall: float | None = None,
    confidence: float | None = None,
) -> Axes:
    """Draw a histogram of the losses in money, with the VaR and the shortfall marked.

    A `ValueAtRisk` brings its own marks. For an array of equally likely losses, give them.
    """
    if isinstance(losses, ValueAtRisk):
        if losses.losses is None:
            raise InputError(
                f"the {losses.method} method has no scenarios to draw. Use historical or "
                "hjm, or draw risk_by_horizon.",
                field="losses",
            )
        var, expected_shortfall = losses.var, losses.expected_shortfall
        confidence, losses = losses.confidence, losses.losses
    amounts = finite("losses", losses)
    if not amounts.size:
        raise InputError("there are none. Give one for each scenario.", field="losses")
    var = check_number("var", var)
    marks = {
        "var": var,
        "expected_shortfall": check_number("expected_shortfall", expected_shortfall),
    }
    level = "" if confidence is None else f"{100 * check_rate('confidence', confidence):g}% "
    title = f"Losses in {amounts.size:,} scenarios"
    axes = style.prepare(axes, title, x="Loss (money; gains are negative)", y="Scenarios (%)")

    # One bin ends at the VaR, so that the tail is exactly the bars beyond it.
    width = np.ptp([*amounts, var]) / np.clip(np.sqrt(amounts.size), 8, 80) or 1.0
    bins, counts = np.unique(np.ceil((amounts - var) / width), return_counts=True)
    middles, shares, is_tail = var + (bins - 0.5) * width, 100 * counts / amounts.size, bins > 0
    axes.bar(middles[~is_tail], shares[~is_tail], width, color=style.SKY, ec="white", lw=0.3)
    if is_tail.any():
        axes.bar(middles[is_tail], shares[is_tail], width, label="Beyond the VaR", **style.HATCHED)
    for (name, figure), dash in zip(marks.items(), ("-", "--"), strict=True):
        label = f"{level * (name == 'var')}{_MEASURES[name]}: {figure:z,.2f}"
        axes.axvline(figure, color=style.INK, linestyle=dash, linewidth=1.4, label=label)
    style.money_ticks(axes, "x")
    return style.legend(axes)


def risk_by_horizon(risks: ValueAtRisk | Table, axes: Axes | None = None) -> Axes:
    """Draw `var` and `expected_shortfall` against `horizon`, in years or a label such as `6m`.

    If the table has `worst_var`, the VaR of the worst loss until each horizon is drawn too.
    """
    table = risks.to_frame() if isinstance(risks, ValueAtRisk) else risks
    frame = columns_of("risks", table, "horizon", *_MEASURES)
    is_years = pd.api.types.is_numeric_dtype(frame["horizon"])
    is_named = not is_years or ("label" in frame and frame["horizon"].max() < 0.5)
    x = "Horizon" if is_named else "Horizon (years)"
    axes = style.prepare(axes, "Risk by horizon", x=x, y="Loss (money)")
    places = np.arange(len(frame)) if is_named else frame["horizon"]
    has_worst = "worst_var" in frame and not frame["worst_var"].equals(frame["var"])
    for number, (name, label) in enumerate((_MEASURES | (_WORST if has_worst else {})).items()):
        axes.plot(places, frame[name], label=label, **style.line(number, marked=len(frame) <= 40))
    if is_named:
        style.named_ticks(axes, frame["label" if is_years else "horizon"])
    style.zero_line(axes)
    style.money_ticks(axes)
    return style.legend(axes)


def risk_against_return(
    strategies: StrategyComparison | Table,
    axes: Axes | None = None,
    *,
    risk: str = "expanded_var",
    reward: str = "expected_total_return",
) -> Axes:
    """Draw a point for each `strategy`, placed by the two named columns of money.

    A `StrategyComparison` is drawn by its averages over all periods.
    """
    if isinstance(strategies, StrategyComparison):
        strategies = strategies.risk_and_return().tail(len(strategies))
    frame = columns_of("strategies", strategies, "strategy", risk, reward)
    x, y = (f"{_in_words(name)} (money)" for name in (risk, reward))
    axes = style.prepare(axes, "Risk against return", x=x, y=y)
    axes.plot(frame[risk], frame[reward], "o", color=style.BLUE, markersize=8)
    for _, twins in frame.groupby([risk, reward], sort=False):
        names = ", ".join(map(style.literal, twins["strategy"]))
        place = twins[risk].iloc[0], twins[reward].iloc[0]
        axes.annotate(names, place, (6, 5), textcoords="offset points", color=style.INK)
    axes.margins(0.1)
    style.money_ticks(axes, "x")
    style.money_ticks(axes, "y")
    return axes


def _in_words(column: str) -> str:
    known = {"var": "VaR", "ear": "EaR", "normal": "if profits are normal"}
    text = " ".join(known.get(word, word) for word in column.split("_"))
    return text[0].upper() + text[1:]
