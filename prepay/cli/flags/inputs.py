"""Flags for the loan tape and the curve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from loanbook import Book
from prepay.cli.flags.base import flag
from prepay.files.curves import read_curve
from prepay.files.tapes import read_book
from termstructure import Curve


@dataclass(frozen=True)
class Tape:
    """The loan tape."""

    book: Annotated[Path, typer.Argument(metavar="BOOK", help="The loan tape, a CSV file.")]
    rate_unit: Annotated[
        str | None, flag("Tape", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None
    schedules: Annotated[
        Path | None, flag("Tape", "FILE", "Payments of loans with their own schedule.")
    ] = None

    def read(self) -> Book:
        return read_book(self.book, rate_unit=self.rate_unit, schedules=self.schedules)


@dataclass(frozen=True)
class Market:
    """The curve and the valuation date."""

    curve: Annotated[Path, flag("Curve", "FILE", "Par yields, zero rates or discount factors.")]
    date: Annotated[
        str | None, flag("Curve", "YYYY-MM-DD", "The valuation date; by default the file's latest.")
    ] = None
    curve_kind: Annotated[
        str | None, flag("Curve", "KIND", "par, zero or discount, if the file does not say.")
    ] = None
    compounding: Annotated[
        str | None,
        flag("Curve", "NAME", "By default continuous for zero rates, semiannual for par."),
    ] = None
    interpolation: Annotated[
        str, flag("Curve", "NAME", "log-linear, linear-zero or monotone-cubic.")
    ] = "log-linear"
    curve_unit: Annotated[
        str | None, flag("Curve", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None

    @property
    def layout(self) -> dict[str, Any]:
        """The keywords with which to read the file."""
        return {
            "kind": self.curve_kind,
            "compounding": self.compounding,
            "interpolation": self.interpolation,
            "unit": self.curve_unit,
        }

    def read(self) -> Curve:
        return read_curve(self.curve, date=self.date, **self.layout)
