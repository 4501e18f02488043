"""Charts of one plain lattice."""

import numpy as np

from lattice import Lattice, NodeValues
from prepay.charts import style
from prepay.charts.style import Axes
from termstructure.arrays import Floats
from termstructure.errors import check_count

_MOST_LABELLED = 13
"""Steps across, and nodes up, beyond which figures would overlap."""

_TIME, _RATE = "Time (years)", "Short rate (% a year)"


def lattice(
    nodes: NodeValues | Lattice, axes: Axes | None = None, *, steps: int | None = None
) -> Axes:
    """Draw the nodes by time and short rate, with the loan's value and where it is ended early.

    A small lattice has its rate and value beside each node. In a large one, shades show
    the values; `steps` draws only the first few steps, with their figures.
    """
    style.expect("nodes", nodes, NodeValues | Lattice, "Give fit_lattice(…).roll_back(loan).")
    loan = nodes if isinstance(nodes, NodeValues) else None
    tree = nodes.lattice if isinstance(nodes, NodeValues) else nodes
    count = len(loan.values if loan else tree.rates)
    if steps is not None:
        count = min(count, check_count("steps", steps))
    by_step = [100 * rates for rates in tree.rates[:count]]
    widths = [len(rates) for rates in by_step]
    is_small = max([count, *widths]) <= _MOST_LABELLED
    title = "The lattice: each node's rate, and value in money"
    axes = style.prepare(axes, title if loan and is_small else "The lattice", x=_TIME, y=_RATE)
    if not count:  # the loan is due today
        return axes

    times, rates = np.repeat(tree.times[:count], widths), np.concatenate(by_step)
    values = np.concatenate(loan.values[:count]) if loan else None
    is_ended = np.concatenate(loan.exercised[:count]) if loan else np.zeros(len(rates), np.bool_)
    if tree.model.rate_map.has_floor and rates.min() > 0 and rates.max() > 1.5 * rates.min():
        style.log_scale(axes, rates.max() / rates.min())  # on which the nodes are evenly spaced
    if is_small:
        _branches(axes, tree, by_step)
        _figures(axes, times, rates, values)
    size = 36.0 if is_small else float(np.clip(8e4 / max(count, *widths) ** 2, 1.5, 36))
    goes_on, is_dense = ~is_ended, len(rates) > 5_000
    dots = axes.scatter(
        times[goes_on], rates[goes_on], size, style.BLUE, lw=0, zorder=3, rasterized=is_dense
    )
    if values is not None and not is_small and goes_on.any():
        dots.set(array=values[goes_on], cmap=style.shades(), facecolor=None)
        dots.autoscale()
        scale = axes.figure.colorbar(dots, ax=axes, label="Value where the loan goes on (money)")
        style.money_ticks(scale.ax)
    if loan:
        ended = times[is_ended], rates[is_ended]
        axes.scatter(*ended, size, style.ORANGE, marker="D", lw=0, zorder=3, rasterized=is_dense)
        axes.plot([], [], "o", color=style.BLUE, label="The loan goes on")
        axes.plot([], [], "D", color=style.ORANGE, label="The option is exercised")
        style.legend(axes)
    axes.grid(False)
    if is_small:  # with room for the last figures
        axes.set_xlim(-0.02 * tree.times[count], tree.times[count])
    return axes


def exercise_boundary(nodes: NodeValues, axes: Axes | None = None) -> Axes:
    """Draw the short rate at which the customer ends the contract, beside the median short rate.

    A borrower prepays at or below it, and a depositor withdraws at or above it.
    """
    style.expect("nodes", nodes, NodeValues, "Give fit_lattice(…).roll_back(loan).")
    axes = style.prepare(axes, "The exercise boundary", x=_TIME, y=_RATE)
    edge, count = 100 * nodes.boundary, len(nodes.values)
    times, is_borrower = nodes.lattice.times[:count], nodes._sign > 0
    label = "Prepay at or below" if is_borrower else "Withdraw at or above"
    rates = edge.reindex(times).to_numpy()  # with gaps where nobody exercises
    size = 5 if count <= 60 else 2  # unjoined, as the nodes' own zigzag would hide the trend
    axes.plot(times, rates, "o", label=label, markersize=size, color=style.BLUE)
    axes.plot(times, 100 * nodes.lattice.medians[:count], label="Median rate", **style.line(1))
    if edge.empty:
        axes.text(0.5, 0.9, "The option is never used", transform=axes.transAxes, ha="center")
    else:
        limits = axes.get_ylim()
        far = limits[0 if is_borrower else 1]
        axes.fill_between(times, rates, far, color=style.SKY, alpha=0.2, lw=0, label="Exercise")
        axes.set_ylim(limits)
    return style.legend(axes)


def _branches(axes: Axes, tree: Lattice, by_step: list[Floats]) -> None:
    from matplotlib.collections import LineCollection

    layout, times = tree._fitted.tree.nodes, tree.times
    lines = [
        [(times[step], rate), (times[step + 1], by_step[step + 1][layout.child[node] + way])]
        for step, rates in enumerate(by_step[:-1])
        for node, rate in enumerate(rates, int(layout.start[step]))
        for way in np.flatnonzero(layout.branch[node])
    ]
    axes.add_collection(LineCollection(lines, color="#D0D0D0", linewidth=0.7))


def _figures(axes: Axes, times: Floats, rates: Floats, values: Floats | None) -> None:
    size = 6.0 if len(rates) > 40 else 8.0
    texts = [f"{rate:z.2f}%" for rate in rates]
    if values is not None:
        spec = "z,.2f" if np.abs(values).max() < 1e5 else "z,.0f"
        texts = [f"{text}\n{value:{spec}}" for text, value in zip(texts, values, strict=True)]
    backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0}
    for text, time, rate in zip(texts, times, rates, strict=True):
        label = axes.annotate(text, (time, rate), (4.5, 0), textcoords="offset points")
        label.set(va="center", fontsize=size, color=style.INK, bbox=backing)
