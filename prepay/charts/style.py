"""The one style of all charts.

A chart is a function that takes a result and `axes=None`, calls `prepare`, draws, and returns the
axes. The style is set on those axes alone, so a user's other figures keep theirs. Colours are from
Okabe and Ito's palette for colour-blind readers, and series also differ in dash or marker.
"""

import math
import textwrap
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from termstructure import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes: TypeAlias = Any  # Matplotlib is slow to import, so that waits for the first chart

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, INK, GREY = "#56B4E9", "#CC79A7", "#222222", "#8A8A8A"

FIGURE: dict[str, Any] = {"figsize": (8, 4.8), "layout": "constrained"}

HATCHED: dict[str, Any] = {"facecolor": ORANGE, "hatch": "//", "edgecolor": "white", "linewidth": 0}
"""The look of a second series of bars."""

_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"


def prepare(axes: Axes | None, title: str, *, x: str, y: str) -> Axes:
    """Style and label the axes, or those of a new figure. Labels name their units."""
    from matplotlib.axes import Axes as Drawable

    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(**FIGURE).add_subplot()
    expect("axes", axes, Drawable, "Give one of Matplotlib's, or none for a new figure.")
    axes.set_title(literal(title), loc="left", fontsize=12, fontweight="bold", color=INK)
    axes.set_xlabel(literal(x), color=INK)
    axes.set_ylabel(literal(y), color=INK)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    axes.grid(color="#E6E6E6", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.set_prop_cycle(color=_COLOURS)
    return axes


def expect(name: str, given: object, kind: Any, way_out: str) -> None:
    """Refuse an argument that is not of the type, or union of types, that the chart draws."""
    if not isinstance(given, kind):
        raise InputError(f"this chart cannot use a {type(given).__name__}. {way_out}", field=name)


def zero_line(axes: Axes) -> None:
    """Mark where gains turn into losses."""
    axes.axhline(0, color=GREY, linewidth=0.8)


def line(number: int, *, marked: bool = False) -> dict[str, Any]:
    """Return the keywords of `axes.plot` for a series, counted from 0."""
    look = {"color": colour(number), "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 2}
    return look | ({"marker": _MARKERS[number % len(_MARKERS)], "markersize": 5} if marked else {})


def colour(number: int) -> str:
    """Return the colour of a series, counted from 0."""
    return _COLOURS[number % len(_COLOURS)]


def shades() -> Any:
    """Return a colour map of one hue, from light for low figures to dark for high."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("prepay", ["#D5EAF7", SKY, BLUE, "#002B45"])


def legend(axes: Axes) -> Axes:
    """Name the series under the chart, where the names hide nothing."""
    from matplotlib.transforms import ScaledTranslation

    lowered = axes.transAxes + ScaledTranslation(0, -0.55, axes.figure.dpi_scale_trans)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=lowered,
        ncols=4,
        frameon=False,
        fontsize=9,
    )
    return axes


def money_ticks(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    """Write an axis in full, with thousands marks and no common factor or offset."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(lambda x, _: f"{round(x, 10):z,.15g}".replace("-", "−"))
    if which == "x":
        axes.locator_params(axis="x", nbins=6)


def log_scale(axes: Axes, span: float) -> None:
    """Make the upright axis logarithmic, with plain numbers. `span` is its top over its bottom."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    axes.set_yscale("log")
    axes.minorticks_off()
    spaced = LogLocator(subs=(1, 2, 5) if span < 1e3 else (1,))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5]) if span < 10 else spaced)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(f"{axes.get_ylabel().removesuffix(')')}, log scale)")


def date_ticks(axes: Axes) -> None:
    """Write the dates along the bottom briefly enough to stand side by side."""
    dates = import_module("matplotlib.dates")
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def named_ticks(axes: Axes, names: Iterable[object]) -> None:
    """Name the places 0, 1, … along the bottom: wrapped if long, and only some if they are many."""
    listed = [str(name).replace("_", " ") for name in names]
    places = range(0, len(listed), math.ceil(len(listed) / 12))
    width = 96 // len(places)
    labels = (textwrap.wrap(listed[at], width, max_lines=2, placeholder="…") for at in places)
    axes.set_xticks(places, ["\n".join(map(literal, lines)) for lines in labels])
    axes.grid(False, axis="x")


def literal(text: object) -> str:
    """Return a user's text, such as an id, so that dollar signs in it do not start a formula."""
    return "".join(char if char.isprintable() else " " for char in str(text)).replace("$", r"\$")
