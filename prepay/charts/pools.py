"""Charts of simulated rates, and of the pools that answer to them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from montecarlo import PrepaymentFit, RatePaths
from prepay.charts import style
from prepay.charts.style import Axes
from prepay.charts.tables import Table, columns_of
from prepay.wording import count_of
from termstructure import InputError

_BANDS = {(5, 95): 0.2, (25, 75): 0.45}
_PATHS_SHOWN = 5
_FIT_NAMES = {"actual_cpr": "actual", "fitted_cpr": "fitted", "age_months": "month"}
_PARTS = {
    "interest": ("Interest", style.BLUE, ""),
    "scheduled_principal": ("Scheduled principal", style.SKY, ".."),
    "prepayment": ("Prepayment", style.ORANGE, "//"),
}
_PENALTY = {"penalty": ("Penalty", style.INK, "")}
_RECOVERY = {"recovery": ("Recovery", style.GREY, "xx")}


def prepayment_speeds(speeds: PrepaymentFit | Table, axes: Axes | None = None) -> Axes:
    """Draw a fit's speeds by date, or by age if it has no dates.

    A table needs `actual` and `fitted`, each a CPR as a decimal, and a `date` or a `month` of age.
    """
    if isinstance(speeds, PrepaymentFit):
        speeds = speeds.by_age if speeds.by_date is None else speeds.by_date
    if isinstance(speeds, pd.DataFrame):
        speeds = speeds.rename(columns=_FIT_NAMES)
    frame = columns_of("speeds", speeds, "actual", "fitted")
    is_dated = "date" in frame
    when = pd.to_datetime(frame["date"]) if is_dated else columns_of("speeds", frame, "month").month
    title = "Prepayment speeds, fitted against actual"
    axes = style.prepare(axes, title, x="Date" if is_dated else "Age (months)", y="CPR (% a year)")
    order = np.argsort(when.to_numpy(), kind="stable")
    when, percent = when.iloc[order], 100 * frame[["actual", "fitted"]].iloc[order]
    axes.plot(when, percent["actual"], "o", markersize=4, color=style.ORANGE, label="Actual")
    axes.plot(when, percent["fitted"], label="Fitted", **style.line(0))
    axes.set_ylim(bottom=min(0, percent.min().min()))
    if is_dated:
        style.date_ticks(axes)
    return style.legend(axes)


def pool_cash_flows(flows: Table, axes: Axes | None = None) -> Axes:
    """Stack `interest`, `scheduled_principal` and `prepayment`, added up over the loans.

    They go by month if there is a `time` in years, and else by `period`. Any `penalty` and
    `recovery` lie on top, and a liability, known by its negative `cash_flow`, is netted off.
    """
    frame = columns_of("flows", flows, "period", *_PARTS)
    is_timed = "time" in frame
    slots = np.ceil(12 * frame["time"].round(9) - 1e-6) if is_timed else frame["period"]
    parts = _PARTS | (_PENALTY if "penalty" in frame and frame["penalty"].any() else {})
    parts |= _RECOVERY if "recovery" in frame and frame["recovery"].any() else {}
    signed = frame[list(parts)].copy()
    if "cash_flow" in frame:
        is_paid = (frame["cash_flow"] < 0) & (signed[list(_PARTS)].sum(axis=1) > 0)
        signed.loc[is_paid, list(_PARTS)] *= -1
    sums = signed.groupby(np.asarray(slots, np.int64)).sum()
    sums = sums.reindex(range(sums.index.min(), sums.index.max() + 1), fill_value=0.0)
    edges = (np.append(sums.index, sums.index[-1] + 1) - 0.5) / (12 if is_timed else 1)
    x, each = ("Time (years)", "month") if is_timed else ("Payment number", "payment")
    axes = style.prepare(axes, "Cash flows", x=x, y=f"Cash flow (money a {each})")
    above, below = np.zeros((2, len(sums)))
    for name, (label, colour, hatch) in parts.items():
        amounts = sums[name].to_numpy()
        base = np.where(amounts < 0, below, above)
        look: dict[str, Any] = style.HATCHED | {"facecolor": colour, "hatch": hatch}
        axes.stairs(base + amounts, edges, baseline=base, fill=True, label=label, **look)
        above, below = above + np.maximum(amounts, 0), below + np.minimum(amounts, 0)
    style.money_ticks(axes)
    return style.legend(axes)


def rate_paths(paths: RatePaths, axes: Axes | None = None, *, refinancing: bool = False) -> Axes:
    """Draw the fan of simulated short rates, or of the refinancing rates."""
    style.expect("paths", paths, RatePaths, "Give what rate_paths(…) returns, or use rate_fan.")
    if refinancing:
        return rate_fan(paths.times, paths.refinancing_rates.T, axes, name="Refinancing rate")
    return rate_fan(paths.times, paths.short_rates.T, axes)


def rate_fan(
    times: ArrayLike, rates: ArrayLike, axes: Axes | None = None, *, name: str = "Short rate"
) -> Axes:
    """Draw the median, two bands and a few paths of `rates`.

    The rates are decimals, [path, time], and the times are years.
    """
    years, percent = np.asarray(times, np.float64), 100 * np.asarray(rates, np.float64)
    if percent.ndim != 2 or percent.shape[1:] != years.shape or not percent.size:
        raise InputError(
            f"the shape is {percent.shape}. Give a row for each path and a column for each "
            f"of the {years.size} times.",
            field="rates",
        )
    title = f"{name} on {count_of(len(percent), 'path')}"
    axes = style.prepare(axes, title, x="Time (years)", y=f"{name} (% a year)")
    for (low, high), alpha in _BANDS.items():
        lower, upper = np.percentile(percent, [low, high], axis=0)
        label = f"Middle {high - low}% of paths"
        axes.fill_between(years, lower, upper, color=style.SKY, alpha=alpha, lw=0, label=label)
    axes.plot(years, np.median(percent, axis=0), label="Median", zorder=3, **style.line(0))
    if len(percent) > _PATHS_SHOWN:  # one stray path should not flatten the bands
        axes.margins(y=0.15)
        axes.set_ylim(axes.get_ylim())
    lines = axes.plot(years, percent[:_PATHS_SHOWN].T, color=style.INK, alpha=0.55, linewidth=0.5)
    lines[0].set_label("Single paths")
    return style.legend(axes)


def convergence(errors: Table, axes: Axes | None = None) -> Axes:
    """Draw the `std_error` of a price against the number of `paths`, a line for each `sampler`."""
    frame = columns_of("errors", errors, "sampler", "paths", "std_error")
    y = "Standard error of the price (per 100)"
    axes = style.prepare(axes, "Convergence by sampler", x="Paths", y=y)
    for number, (sampler, rows) in enumerate(frame.groupby("sampler", sort=False)):
        by_paths = rows.sort_values("paths")
        look = style.line(number, marked=True)
        axes.plot(by_paths["paths"], by_paths["std_error"], label=style.literal(sampler), **look)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if (frame["std_error"] > 0).all():
        style.log_scale(axes, frame["std_error"].max() / frame["std_error"].min())
    return style.legend(axes)
