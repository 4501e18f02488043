"""Results as tables for people."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

MAX_ROWS, HEAD, TAIL = 40, 15, 5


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
) -> None:
    """Print a frame, or the two ends of a long one, with rows of totals under it."""
    shown = {name: styles.get(name, Style(name.replace("_", " "))) for name in frame.columns}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name, style in shown.items():
        is_text = not pd.api.types.is_numeric_dtype(frame[name])
        table.add_column(style.heading, justify="left" if is_text else "right", no_wrap=True)

    def add(rows: Sequence[Mapping[Any, Any]], look: str = "") -> None:
        for row in rows:
            table.add_row(
                *(_cell(row.get(name), style) for name, style in shown.items()), style=look
            )

    is_long = summarise and len(frame) > MAX_ROWS
    add(frame.head(HEAD if is_long else len(frame)).to_dict("records"))
    if is_long:
        table.add_row(f"... {len(frame) - HEAD - TAIL:,} more", style="dim")
        add(frame.tail(TAIL).to_dict("records"))
    if totals:
        table.add_row()
        add(totals, "bold")

    console = Console(
        highlight=False, markup=False, emoji=False, width=10_000
    )  # never cut a number
    if caption:
        console.print(f"{caption}\n")
    console.print(table)
    if is_long and hint:
        console.print(f"\nFor all {len(frame):,} rows, use --out FILE or --format csv.")


def _cell(value: Any, style: Style) -> Text:
    if value is None or pd.isna(value):
        return Text("")
    if isinstance(value, str):
        return Text("".join(char if char.isprintable() else " " for char in value))
    return Text(format(value * style.scale, f"z{style.spec}"))
