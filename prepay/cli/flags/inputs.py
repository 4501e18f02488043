"""Flags for the loan tape, the curve, and how files are read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from loanbook import Book
from prepay.cli.flags.base import flag
from prepay.cli.record import current
from prepay.files.parsing.reading import Reading
from prepay.files.readers.curves import read_curve
from prepay.files.readers.tapes import CHUNK_ROWS, read_book, stream_book
from prepay.files.writers.atomic import check_destination
from termstructure import Curve, InputError
from termstructure.dates import DateLike

_PANEL = "Reading files"


def _pairs(name: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or ():
        for pair in re.split(r",(?=[^,=]+=)", text):
            column, _, heading = (part.strip() for part in pair.partition("="))
            if not column or not heading:
                raise InputError(
                    f'--{name}: "{pair}" is not a pair. Write one such as rate=Coupon.'
                )
            pairs[column] = heading
    return pairs


@dataclass(frozen=True, kw_only=True)
class Files:
    """How to read a command's own file: its tape, quotes or history."""

    sheet: Annotated[str | None, flag(_PANEL, "NAME", "A workbook's sheet, by name or number.")] = (
        None
    )
    map: Annotated[
        list[str] | None, flag(_PANEL, "NAME=HEADING", "Such as balance=Saldo. May be repeated.")
    ] = None
    encoding: Annotated[
        str | None, flag(_PANEL, "NAME", "Such as cp1252, if it is wrongly detected.")
    ] = None
    decimal: Annotated[
        str | None, flag(_PANEL, "MARK", "point or comma, if 1,234 could be either.")
    ] = None
    day_first: Annotated[
        bool | None, flag(_PANEL, None, "How to read 01/02/2030.", "--day-first/--month-first")
    ] = None
    skip_bad_rows: Annotated[
        bool,
        flag(_PANEL, None, "Go on without the bad rows, and write them out.", "--skip-bad-rows"),
    ] = False
    rejects: Annotated[
        Path | None, flag(_PANEL, "FILE", "For the bad rows; by default NAME.rejects.csv, here.")
    ] = None

    @property
    def shared(self) -> Reading:
        """The keywords for a lesser file, such as a hedge list, of which no row may be skipped."""
        return {
            "encoding": self.encoding,
            "columns": _pairs("map", self.map),
            "decimal": self.decimal,
            "day_first": self.day_first,
        }

    def reading(self, path: Path) -> Reading:
        """Return the keywords with which to read the command's own file."""
        return {
            **self.shared,
            "sheet": self.sheet,
            "skip_bad_rows": self.skip_bad_rows,
            "rejects": self.rejects or (_rejects_of(path) if self.skip_bad_rows else None),
        }


def _rejects_of(path: Path) -> Path:
    rejects, record = Path(f"{path.stem}.rejects.csv"), current()
    check_destination("--rejects", rejects, (source for _, source in record.inputs))
    if Path(record.flags.get("out") or "").resolve() == rejects.resolve():
        raise InputError(f"--out: {rejects} is where the bad rows go. Choose another name.")
    return rejects


@dataclass(frozen=True, kw_only=True)
class LoanFiles(Files):
    """How to read a tape or a history, and which of its rows and columns count."""

    ignore: Annotated[
        list[str] | None,
        flag(_PANEL, "COLUMN", "Do without a column that would change a value. May be repeated."),
    ] = None
    currency: Annotated[
        str | None, flag(_PANEL, "CODE", "Keep this currency's rows, if there are several.")
    ] = None

    @property
    def selection(self) -> dict[str, Any]:
        """The keywords that choose rows and columns."""
        return {"currency": self.currency, "ignore": self.ignore}


@dataclass(frozen=True)
class Tape(LoanFiles):
    """The loan tape."""

    book: Annotated[
        Path, typer.Argument(metavar="BOOK", help="The loan tape: CSV, xlsx, Parquet or JSON.")
    ]
    rate_unit: Annotated[
        str | None, flag("Tape", "UNIT", "percent or decimal, for rates without % or bp.")
    ] = None
    schedules: Annotated[
        Path | None, flag("Tape", "FILE", "Payments of loans with their own schedule.")
    ] = None

    @property
    def layout(self) -> dict[str, Any]:
        """The keywords with which to read the file."""
        return {
            "rate_unit": self.rate_unit,
            "schedules": self.schedules,
            **self.selection,
            **self.reading(self.book),
        }

    def read(self, date: DateLike | None = None) -> Book:
        """Return all the loans, as they stand on the valuation date."""
        return read_book(self.book, date=date, **self.layout)

    def stream(self, date: DateLike | None = None, chunk_rows: int = CHUNK_ROWS) -> Iterator[Book]:
        """Return the same loans in chunks. The call checks the whole tape."""
        return stream_book(self.book, date=date, chunk_rows=chunk_rows, **self.layout)


@dataclass(frozen=True)
class CurveFlags:
    """The curve and the valuation date."""

    curve: Annotated[
        Path, flag("Curve", "FILE", "Par yields, swap rates, zero rates or discount factors.")
    ]
    date: Annotated[
        str | None, flag("Curve", "YYYY-MM-DD", "The valuation date; by default the file's latest.")
    ] = None
    curve_kind: Annotated[
        str | None,
        flag("Curve", "KIND", "par, zero or discount; for swaps sofr, estr, sonia or tona."),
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
    curve_name: Annotated[
        str | None, flag("Curve", "NAME", "Which of a file's curves, such as a country.")
    ] = None
    curve_sheet: Annotated[str | None, flag(_PANEL, "NAME", "As --sheet, for the curve.")] = None
    curve_map: Annotated[
        list[str] | None, flag(_PANEL, "NAME=HEADING", "As --map, for the curve.")
    ] = None
    curve_encoding: Annotated[str | None, flag(_PANEL, "NAME", "As --encoding, for the curve.")] = (
        None
    )
    curve_decimal: Annotated[str | None, flag(_PANEL, "MARK", "As --decimal, for the curve.")] = (
        None
    )
    curve_day_first: Annotated[
        bool | None,
        flag(
            _PANEL, None, "As --day-first, for the curve.", "--curve-day-first/--curve-month-first"
        ),
    ] = None

    @property
    def layout(self) -> dict[str, Any]:
        """The keywords with which to read the file."""
        return {
            "kind": self.curve_kind,
            "compounding": self.compounding,
            "interpolation": self.interpolation,
            "unit": self.curve_unit,
            "name": self.curve_name,
            "sheet": self.curve_sheet,
            "columns": _pairs("curve-map", self.curve_map),
            "encoding": self.curve_encoding,
            "decimal": self.curve_decimal,
            "day_first": self.curve_day_first,
        }

    def read(self) -> Curve:
        """Return the curve on the valuation date."""
        return read_curve(self.curve, date=self.date, **self.layout)
