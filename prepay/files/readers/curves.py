"""Reads curve files: long (a row per tenor, or per date and tenor) or wide (a row per date)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Unpack

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.headings import Column
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers import curve_names
from prepay.files.sheet import Sheet
from termstructure.arrays import Dates, Floats
from termstructure.compounding import Compounding
from termstructure.curve import CURVE_KINDS, Curve, implausible
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, choose, located
from termstructure.history import CurveHistory
from termstructure.units import MAX_YEARS

_KIND_OF_COLUMN = {"zero_rate": "zero", "par_rate": "par", "discount_factor": "discount"}
_LOWEST_DECIMAL = -0.05


@dataclass(frozen=True)
class _Quotes:
    """A file's quotes by date and tenor, both rising. One without dates has a single row."""

    name: str
    kind: str
    dates: Dates | None
    tenors: Floats
    quotes: Floats

    def settings(self, compounding: Compounding | None, interpolation: str) -> dict[str, Any]:
        usual = "semiannual" if self.kind == "par" else "continuous"
        return {
            "tenors": self.tenors,
            "kind": self.kind,
            "compounding": usual if compounding is None else compounding,
            "interpolation": interpolation,
        }


def read_curve(
    path: Source,
    *,
    date: DateLike | None = None,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> Curve:
    """Read a curve from a file or frame, such as a treasury's or central bank's as downloaded.

    Args:
        path: A long file has `tenor` and one of `zero_rate`, `par_rate` and `discount_factor`.
            A wide one has `date` and a column for each tenor.
        date: The valuation date. In a history it picks the row, by default the latest.
        kind: `par`, `zero` or `discount`, where the file does not say.
        compounding: By default continuous for zero rates, and semiannual for par yields.
        interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
        unit: `percent` or `decimal`, for rates written without `%` or `bp`. Unset, the publisher
            or their size decides.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Anything assumed or unused is reported as an `InputNote` warning.
    """
    found = _read(path, kind, unit, reading)
    settings = found.settings(compounding, interpolation)
    with located(f"{found.name}, "):
        if found.dates is not None:
            return CurveHistory(dates=found.dates, quotes=found.quotes, **settings).curve(date)
        day = None if date is None else parse_date(date)
        return Curve(quotes=found.quotes[0], date=day, **settings)


def read_history(
    path: Source,
    *,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> CurveHistory:
    """Read every date of a curve file. The arguments are those of `read_curve`."""
    found = _read(path, kind, unit, reading)
    if found.dates is None:
        raise InputError(
            f"{found.name}: the header has no date column, so this is one day's curve. A history "
            "has date, and a column for each tenor such as 3M."
        )
    with located(f"{found.name}, "):
        settings = found.settings(compounding, interpolation)
        return CurveHistory(dates=found.dates, quotes=found.quotes, **settings)


def _read(source: Source, kind: str | None, unit: str | None, reading: Reading) -> _Quotes:
    if kind is not None:
        kind = choose("kind", kind, {kind: kind for kind in CURVE_KINDS})

    def build(sheet: Sheet) -> _Quotes:
        curve_names.refuse_lookalikes(sheet)
        if "obs_value" in sheet and "tenor" not in sheet:
            return _ecb(sheet, kind, unit)
        is_long = "tenor" in sheet and not curve_names.wide_tenors(sheet.names)
        return (_long if is_long else _wide)(sheet, kind, unit)

    return read_table(source, curve_names.CURVE, build, reading)


def _kind(sheet: Sheet, stated: str | None, asked: str | None) -> str | None:
    """The kind of quote, from the file or from the user, who must agree."""
    if stated and asked and stated != asked:
        raise InputError(
            f"{sheet.header}: the header says {stated} quotes, but --curve-kind says {asked}. "
            "Leave the flag out, or rename the column."
        )
    return stated or asked


def _quotes(sheet: Sheet, tenors: dict[str, Any], kind: str, unit: str | None) -> list[Floats]:
    """The named columns as decimals or discount factors, given each cell's tenor."""
    if kind == "discount":
        quotes = [cells.numbers(sheet, name, cells.NO_QUOTE) for name in tenors]
        problem = "is not a plausible discount factor. Give today's price of 1, such as 0.95."
    else:
        rates = [cells.Rates(sheet, name, cells.NO_QUOTE) for name in tenors]
        if unit is None:
            _refuse_spikes(rates)
            sheet.raise_gathered()
        unit = cells.parse_unit("unit", unit or _infer_unit(rates))
        quotes = [column.values(unit) for column in rates]
        problem = "is 100% or more in size. Check it, and the unit (--curve-unit)."
    for (name, tenor), column in zip(tenors.items(), quotes, strict=True):
        sheet.refuse(implausible(kind, np.clip(tenor, 0, MAX_YEARS), column), name, problem)
    return quotes


def _infer_unit(columns: list[cells.Rates]) -> str:
    """As for any rates, except that a curve near zero in percent does not pass for decimals."""
    if (unit := cells.infer_unit(columns, "--curve-unit")) == "decimal":
        problem = "is far below zero for a decimal. Write it with %, or use --curve-unit."
        for column in columns:
            is_low = (column.bare > 0) & (column.values() < _LOWEST_DECIMAL)
            cells.doubt(column.sheet, is_low, column.name, problem)
    return unit


def _refuse_spikes(columns: list[cells.Rates]) -> None:
    """Report a rate such as 4.1 whose next longer tenor has one such as 0.045."""
    for short, long in pairwise(columns):
        is_spike = (short.bare >= 1) & (long.bare > 0) & (long.bare < short.bare / 20)
        short.sheet.refuse(is_spike, short.name, cells.MIXED_UNITS.format("--curve-unit"))


def _quoted_column(sheet: Sheet, kind: str | None) -> tuple[str, str]:
    named = [name for name in _KIND_OF_COLUMN if name in sheet]
    if len(named) > 1:
        spelt = [name for name in named if not sheet.is_guess(name)]
        named = [name for name in named if _KIND_OF_COLUMN[name] == kind] or spelt
    others = named or [name for name in sheet.names if name and name not in ("tenor", "date")]
    if len(others) > 1 and not named:
        others = [name for name in others if name in ("rate", "yield", "quote", "value")]
    if len(others) != 1:
        kind = None
    elif kind is None or not sheet.is_guess(others[0]):
        kind = _kind(sheet, _KIND_OF_COLUMN.get(others[0]), kind)
    if kind is None:
        raise InputError(
            f"{sheet.header}: the columns {', '.join(sheet.headings)} do not say what is quoted. "
            "Name one zero_rate, par_rate or discount_factor, or use --curve-kind or --curve-map."
        )
    return others[0], kind


def _long(sheet: Sheet, kind: str | None, unit: str | None) -> _Quotes:
    name, kind = _quoted_column(sheet, kind)
    sheet.note_unused(["tenor", "date", name])
    with sheet.gathering():
        tenors, days = cells.tenors(sheet, "tenor"), _days(sheet, "date")
        (quotes,) = _quotes(sheet, {name: tenors}, kind, unit)
        if days is None or (days == days[0]).all():
            sheet.refuse(np.isnan(quotes), name, "is not a quote. Give one, or remove the row.")
    is_today = (tenors == 0) & (quotes == 1) & (kind == "discount")
    out_of_range = ((tenors <= 0) & ~is_today) | (tenors > MAX_YEARS)
    sheet.refuse(
        out_of_range, "tenor", f"is out of range. Give more than 0 and up to {MAX_YEARS}Y."
    )
    if unit is None and kind != "discount":  # as when 4.1 stands among decimals
        order = np.lexsort([tenors] if days is None else [tenors, days])
        sizes = cells.Rates(sheet, name, cells.NO_QUOTE).bare[order]
        is_spike = np.zeros(len(sheet), np.bool_)
        is_spike[order[:-1]] = (sizes[:-1] >= 1) & (sizes[1:] > 0) & (sizes[1:] < sizes[:-1] / 20)
        is_spike[order[:-1]] &= np.diff(tenors[order]) > 0
        sheet.refuse(is_spike, name, cells.MIXED_UNITS.format("--curve-unit"))
    kept = ~is_today if not is_today.all() else is_today
    days = None if days is None else days[kept]
    return _pivot(sheet.take(kept), "tenor", kind, days, tenors[kept], quotes[kept])


def _ecb(sheet: Sheet, kind: str | None, unit: str | None) -> _Quotes:
    name, stated, years = curve_names.ecb_series(sheet)
    _kind(sheet, stated, kind)
    is_wanted = np.isfinite(years)
    what = "continuous zero rates" if stated == "zero" else "par yields"
    sheet.note(f"this is read as the ECB's {what}, in percent.")
    if not is_wanted.all():
        sheet.note("the rows of other series are not used.")
    sheet, tenors = sheet.take(is_wanted), np.array(years)[is_wanted]
    with sheet.gathering():
        days = _days(sheet, "date")
        (quotes,) = _quotes(sheet, {"obs_value": tenors}, stated, unit or "percent")
    return _pivot(sheet, name, stated, days, tenors, quotes)


def _days(sheet: Sheet, name: str, month_first: bool = False) -> Dates | None:
    if name not in sheet:
        return None
    cells.required(sheet, name)
    return cells.dates(sheet, name, past=True, month_first=month_first)


def _pivot(
    sheet: Sheet, name: str, kind: str, days: Dates | None, tenors: Floats, quotes: Floats
) -> _Quotes:
    """A long file's rows as a table by date and tenor."""
    dates, rows = np.unique(np.zeros(len(sheet)) if days is None else days, return_inverse=True)
    years, columns = np.unique(tenors, return_inverse=True)
    cells.sorted_rows(sheet, name, rows * len(years) + columns)
    table = np.full((len(dates), len(years)), np.nan)
    table[rows, columns] = quotes
    quoted = np.isfinite(table).any(axis=1)
    return _Quotes(sheet.name, kind, None if days is None else dates[quoted], years, table[quoted])


def _wide(sheet: Sheet, kind: str | None, unit: str | None) -> _Quotes:
    names, when = curve_names.wide_tenors(sheet.names), curve_names.date_column(sheet)
    if not names or when is None:
        raise InputError(
            f"{sheet.header}: the header has no date column with tenors such as 3M beside it. One "
            "day's curve may instead have tenor and one of zero_rate, par_rate and "
            'discount_factor. For other headings, use --curve-map "tenor=HEADING".'
        )
    if when == "tenor":  # its heading, such as "years:", speaks of the other columns
        sheet.table.reinterpret(when, Column(when))
    sheet.note_unused([when, *names])
    known = curve_names.publisher(sheet, names)
    if kind is None and known.kind is None:
        sheet.note("the quotes are read as par yields. If they are not, use --curve-kind.")
    kind = kind or known.kind or "par"
    if (is_spacer := _is_spacer(sheet, when, names)).any() and not is_spacer.all():
        sheet = sheet.take(~is_spacer)
    with sheet.gathering():
        days = _days(sheet, when, known.month_first)
        quotes = np.column_stack(_quotes(sheet, names, kind, unit or known.unit))
    assert days is not None
    order = cells.sorted_rows(sheet, when, days)
    order = order[np.isfinite(quotes[order]).any(axis=1)]  # a holiday has a row but no curve
    if not len(order):
        raise InputError(f"{sheet.header}: no row under the header has a quote. Add some.")
    return _Quotes(sheet.name, kind, days[order], np.array(list(names.values())), quotes[order])


def _is_spacer(sheet: Sheet, when: str, names: dict[str, float]) -> Any:
    """Whether each row is the first and has no digit, as the Bank of England's error cell."""
    first = (sheet[name][0].as_py() or "" for name in (when, *names))
    is_empty = all(cell.startswith("#") or not any(map(str.isdigit, cell)) for cell in first)
    return (sheet.numbers == 1) & is_empty
