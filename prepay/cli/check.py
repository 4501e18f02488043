"""`prepay check`."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import typer

from prepay.cli.flags import OutputFlags, as_flags, flag
from prepay.cli.flags.inputs import LoanFiles
from prepay.cli.tables import Style, show_table
from prepay.cli.terminal import say_notes
from prepay.files.inspection import KINDS, RATES, FileCheck, check_file
from prepay.files.readers.curves import read_curve
from termstructure import InputError

_PANEL = "File"
_STYLES = {
    "filled": Style("cells", ",.0f"),
    "tenor": Style("years", ".4g"),
    "quote": Style("quote", ".6g"),
    "zero_rate": Style("continuous\nzero rate", ".4%"),
    "discount_factor": Style("discount\nfactor", ".6f"),
}


def _for_any_file(name: str, metavar: str, help_text: str) -> Any:
    return flag(_PANEL, metavar, help_text, f"--{name}", f"--curve-{name}")


@dataclass(frozen=True)
class CheckFlags(LoanFiles):
    """The file, and what it leaves open."""

    _: KW_ONLY
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A tape, a banking book, a history or a curve.")
    ]
    kind: Annotated[
        str | None,
        flag(_PANEL, "KIND", "tape, banking, history, curve or rates; by default guessed."),
    ] = None
    date: Annotated[str | None, flag(_PANEL, "YYYY-MM-DD", "The valuation date.")] = None
    curve: Annotated[
        Path | None, flag(_PANEL, "FILE", "A curve whose latest date is the valuation date.")
    ] = None
    rate_unit: Annotated[
        str | None,
        flag(_PANEL, "UNIT", "percent or decimal, for bare rates.", "--rate-unit", "--curve-unit"),
    ] = None
    schedules: Annotated[
        Path | None, flag(_PANEL, "FILE", "Payments of loans with their own schedule.")
    ] = None
    curve_kind: Annotated[
        str | None, flag(_PANEL, "KIND", "par, zero or discount, if a curve file does not say.")
    ] = None
    compounding: Annotated[str | None, flag(_PANEL, "NAME", "Of a curve's quotes.")] = None
    curve_name: Annotated[str | None, flag(_PANEL, "NAME", "Which of a file's curves.")] = None
    # A message about a curve names the curve's flags, so each has both names here.
    sheet: Annotated[str | None, _for_any_file("sheet", "NAME", "A workbook's sheet.")] = None
    map: Annotated[list[str] | None, _for_any_file("map", "NAME=HEADING", "Such as id=Nr.")] = None
    encoding: Annotated[str | None, _for_any_file("encoding", "NAME", "Such as cp1252.")] = None
    decimal: Annotated[str | None, _for_any_file("decimal", "MARK", "point or comma.")] = None
    day_first: Annotated[
        bool | None,
        flag(
            _PANEL,
            None,
            "How to read 01/02/2030.",
            "--day-first/--month-first",
            "--curve-day-first/--curve-month-first",
        ),
    ] = None


def check(flags: CheckFlags, output: OutputFlags) -> None:
    """Show how a file is read, without pricing it: columns, units, ranges, totals and bad rows.

    The status is 2 if the other commands would refuse the file.

    Examples:
        prepay check loans.csv --date 2025-09-26
        prepay check Performance_2019Q1.txt --kind history
    """
    date = flags.date or (
        read_curve(flags.curve, kind=flags.curve_kind).date if flags.curve else None
    )
    with as_flags("kind", "date"):
        result = check_file(
            flags.file,
            kind=flags.kind,
            date=date,
            rate_unit=flags.rate_unit,
            schedules=flags.schedules,
            curve_kind=flags.curve_kind,
            compounding=flags.compounding,
            curve_name=flags.curve_name,
            **flags.selection,
            **flags.reading(flags.file),
        )
    say_notes(result.notes)
    facts = {"File": f"{flags.file}, read as a {KINDS[result.kind]}", **result.facts}
    caption = "\n".join(f"{name}: {fact}" for name, fact in facts.items())
    if len(result.columns):
        frame = result.columns if output.kind in ("csv", "json") else _for_people(result)
        output.deliver(
            frame,
            lambda: show_table(frame, _STYLES, caption=caption, summarise=False),
            caption=caption,
        )
    if result.error:
        raise InputError(result.error)


def _for_people(result: FileCheck) -> Any:
    """Return the columns with their figures as text, since each row has a unit of its own."""
    frame = result.columns.copy()
    if result.kind == "curve":
        return frame
    for name in ("lowest", "highest", "total"):
        frame[name] = list(map(_spelt, frame["read_as"], frame[name]))
    return frame.astype({"filled": int})


def _spelt(name: str, figure: Any) -> str:
    if not isinstance(figure, Real) or figure != figure:
        return figure if isinstance(figure, str) else ""
    if name in RATES:
        return format(figure, ".3%")
    return format(figure, ",.2f" if name.endswith(("balance", "payment")) else ",g")
