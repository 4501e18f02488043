"""Results as tables for people."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from prepay.cli.terminal import standard_output, visible

MAX_ROWS, HEAD, TAIL = 40, 15, 5
_UNCUT = 10_000
"""A width at which no number is cut."""


class Style(NamedTuple):
    """How a column is shown."""

    heading: str
    spec: str = ",.2f"
    scale: float = 1.0


def show_table(
    frame: pd.DataFrame,
    styles: Mapping[str, Style],
    *,
    caption: str = "",
    totals: Sequence[Mapping[Any, Any]] = (),
    summarise: bool = True,
    hint: bool = True,
    count: int | None = None,
) -> None:
    """Print a frame, or the two ends of a long one, with rows of totals under it.

    `count` is the number of rows in all, if the frame holds only their `ends`.
    """
    count = len(frame) if count is None else count
    shown = {name: styles.get(name, Style(name.replace("_", " "))) for name in frame.columns}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name, style in shown.items():
        is_text = not pd.api.types.is_numeric_dtype(frame[name])
        heading = Text(visible(style.heading, keep="\n"))
        table.add_column(heading, justify="left" if is_text else "right", no_wrap=True)

    def add(rows: Sequence[Mapping[Any, Any]], look: str = "") -> None:
        for row in rows:
            table.add_row(
                *(_cell(row.get(name), style) for name, style in shown.items()), style=look
            )

    is_long = summarise and count > MAX_ROWS
    add(frame.head(HEAD if is_long else len(frame)).to_dict("records"))
    if is_long:
        table.add_row(f"... {count - HEAD - TAIL:,} more", style="dim")
        add(frame.tail(TAIL).to_dict("records"))
    if totals:
        table.add_row()
        add(totals, "bold")

    console = Console(highlight=False, markup=False, emoji=False, width=_UNCUT)
    with console.capture() as drawn:
        if caption:
            console.print(visible(f"{caption}\n", keep="\n"))
        console.print(table)
        if is_long and hint:
            console.print(f"\nFor all {count:,} rows, use --out FILE or --format csv.")
    with standard_output():
        print(drawn.get(), end="")


def ends(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of the rows that `show_table` could show if more were put around them."""
    rows = range(len(frame))
    return frame.take([*rows[:MAX_ROWS], *rows[MAX_ROWS:][-TAIL:]])


def _cell(value: Any, style: Style) -> Text:
    if value is None or pd.isna(value):
        return Text("")
    if isinstance(value, bool) or not isinstance(value, Real):
        return Text(visible(str(value)))
    return Text(format(value * style.scale, f"z{style.spec}"))
