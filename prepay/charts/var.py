"""The chart of a backtest of value at risk."""

import pandas as pd

from bookrisk.var import VarBacktest
from prepay.charts import style
from prepay.charts.style import Axes


def var_backtest(result: VarBacktest, axes: Axes | None = None) -> Axes:
    """Draw each day's loss beside the value at risk of the day before, and mark the exceptions."""
    style.expect("result", result, VarBacktest, "Give what backtest_var(…) returns.")
    title = f"Exceptions: {result.exceptions:,}, against {result.expected:.1f} expected"
    axes = style.prepare(axes, title, x="Date", y="Loss (money; gains are negative)")
    days = result.by_day.set_index(pd.to_datetime(result.by_day["date"]))
    axes.plot(days["loss"], ".", color=style.SKY, markersize=4, label="Loss")
    axes.plot(days["var"], label=f"{result.confidence * 100:g}% VaR", **style.line(0))
    axes.plot(days["loss"][days["exception"]], "x", color=style.RED, label="Exception")
    style.zero_line(axes)
    style.date_ticks(axes)
    style.money_ticks(axes)
    return style.legend(axes)
