"""What a report is made of, and how that becomes HTML.

Sections hold plain text and never markup, and the template escapes all of it. A chart is an SVG
picture inside an `img`, which a browser shows without running or fetching anything.
"""

import base64
import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from prepay.charts.style import Axes
from prepay.files.parsing.reading import FilePath
from prepay.files.writers.atomic import whole_file
from prepay.files.writers.figures import render
from prepay.wording import count_of as count_of

MONEY = ",.2f"
MOST_ROWS = 60

_CHART_INCHES = (7.6, 3.5)
_LONGEST_CELL, _LONGEST_TEXT = 120, 2_000


class Column(NamedTuple):
    """A table's column. `spec` formats its numbers, times `scale`; without one it holds text."""

    heading: str
    spec: str | None = MONEY
    scale: float = 1.0

    def cell(self, entry: Any) -> str:
        """Return an entry as text, which is blank if it is missing."""
        if entry is None or pd.isna(entry):
            return ""
        if self.spec is None or isinstance(entry, str):
            return _shortened(str(entry), _LONGEST_CELL)
        return format(entry * self.scale, f"z{self.spec}")


class Table(NamedTuple):
    """Rows of text, of which the last `totals` are set apart."""

    caption: str
    columns: list[Column]
    rows: list[list[str]]
    totals: int


class Facts(NamedTuple):
    """Names, each with some text."""

    caption: str
    facts: Sequence[tuple[str, str]]


class Chart(NamedTuple):
    """A picture as a data address, and what it shows in words."""

    description: str
    address: str


class Headline(NamedTuple):
    """A figure for the top of the page. `is_alarm` marks a limit that is exceeded."""

    label: str
    figure: str
    detail: str
    is_alarm: bool = False


@dataclass(frozen=True)
class Section:
    """One part of the page.

    Attributes:
        blocks: In order; a string is a paragraph.
        headlines: What it adds to the summary.
        notes: What was assumed on the way.
        command: The one that gives the same figures.
    """

    blocks: Sequence[str | Table | Facts | Chart]
    headlines: Sequence[Headline] = ()
    notes: Sequence[str] = ()
    command: str = ""


@dataclass(frozen=True)
class Report:
    """A finished report, which Jupyter shows in a frame.

    Attributes:
        html: The whole page.
        left_out: By title, why each missing section is missing.
        notes: What the readers and the engines assumed.
    """

    html: str = field(repr=False)
    left_out: Mapping[str, str]
    notes: tuple[str, ...] = field(repr=False)

    def save(self, path: FilePath) -> None:
        """Write the page, whole or not at all."""
        with whole_file(Path(path)) as stream:
            stream.write(self.html.encode())

    def _repr_html_(self) -> str:
        look = "width:100%;height:42em;border:0"
        return f'<iframe sandbox style="{look}" srcdoc="{html.escape(self.html)}"></iframe>'


def table(
    caption: str,
    rows: pd.DataFrame | Iterable[Mapping[str, Any]],
    columns: Mapping[str, Column],
    *,
    totals: int = 0,
) -> Table:
    """Return a table of those columns that the rows have, with at most `MOST_ROWS` rows."""
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows))
    if (extra := len(frame) - totals - MOST_ROWS) > 0:
        caption += f" (and {extra:,} more rows, not shown)"
        frame = pd.concat([frame.head(MOST_ROWS), frame.tail(totals)])
    shown = {name: column for name, column in columns.items() if name in frame}
    cells = [[column.cell(entry) for entry in frame[name]] for name, column in shown.items()]
    return Table(caption, [*shown.values()], [[*row] for row in zip(*cells, strict=True)], totals)


def chart(description: str, draw: Callable[[Axes], object]) -> Chart:
    """Draw one of `prepay.charts` at the page's size."""

    def sized(axes: Any) -> None:
        axes.figure.set_size_inches(_CHART_INCHES)
        draw(axes)

    picture = base64.b64encode(render(sized, "svg")).decode()
    return Chart(description, f"data:image/svg+xml;base64,{picture}")


def rounded(amount: float) -> str:
    """Money for a headline, where a large amount needs no cents and a huge one would not fit."""
    for size, word in ((1e12, "billion"), (1e9, "million")):
        if abs(amount) >= size:
            return f"{amount / size * 1e3:,.0f} {word}"
    return format(amount, "z,.0f" if abs(amount) >= 1e5 else "z,.2f")


def as_html(title: str, subtitle: str, sections: Mapping[str, Section | str]) -> str:
    """Return the page. A section that is only a string is left out, for that reason."""
    import jinja2  # slow to import

    folder = files("prepay.reporting")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"text": _readable, "kind": lambda block: type(block).__name__}
    return environment.from_string((folder / "page.jinja").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        style=(folder / "page.css").read_text("utf-8"),
    )


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _readable(text: str) -> str:
    """Spell out control characters, which could hide or reverse the text around them."""
    shown = _shortened(text, _LONGEST_TEXT)
    return "".join(c if c.isprintable() or c in "\n\xa0\u3000" else ascii(c)[1:-1] for c in shown)
