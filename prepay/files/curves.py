"""Reads curve files: long (a row per tenor) or wide (a row per date)."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from prepay.files import cells
from prepay.files.sheet import FilePath, Sheet, read_sheet
from termstructure.arrays import Floats
from termstructure.compounding import Compounding
from termstructure.curve import CURVE_KINDS, Curve, implausible
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, choose, located
from termstructure.history import CurveHistory
from termstructure.units import MAX_YEARS

_KIND_OF_COLUMN = {"zero_rate": "zero", "par_rate": "par", "discount_factor": "discount"}
_TREASURY_TENOR = re.compile(r"[0-9.]+ (Mo|Month|Yr)")
_TREASURY_REAL_TENOR = re.compile(r"[0-9]+ YR")


def read_curve(
    path: FilePath,
    *,
    date: DateLike | None = None,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
) -> Curve:
    """Read a CSV curve file, such as the US Treasury's or Japan's par yields as downloaded.

    Args:
        path: A long file has `tenor` and one of `zero_rate`, `par_rate` and `discount_factor`.
            A wide one has `date` and a column for each tenor.
        date: The valuation date. In a wide file it picks the row, by default the latest.
        kind: `par`, `zero` or `discount`, where the file does not say.
        compounding: By default continuous for zero rates, and semiannual for par yields.
        interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
        unit: `percent` or `decimal`, for rates written without `%` or `bp`. Unset, the publisher
            or their size decides.

    Anything assumed or unused is reported as an `InputNote` warning.
    """
    sheet = read_sheet(path, _is_header)
    if "tenor" in sheet:
        return _long(sheet, date, kind, compounding, interpolation, unit)
    history = _wide(sheet, kind, compounding, interpolation, unit)
    with located(f"{path}, "):
        return history.curve(date)


def read_history(
    path: FilePath,
    *,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
) -> CurveHistory:
    """Read every date of a wide curve file. The arguments are those of `read_curve`."""
    return _wide(read_sheet(path, _is_header), kind, compounding, interpolation, unit)


def _is_header(names: list[str]) -> bool:
    return "tenor" in names or ("date" in names and bool(cells.tenor_columns(names)))


def _kind(sheet: Sheet, stated: str | None, asked: str | None) -> str | None:
    """The kind of quote, from the file or from the user, who must agree."""
    if asked is not None:
        asked = choose("kind", asked, {kind: kind for kind in CURVE_KINDS})
    if stated and asked and stated != asked:
        raise InputError(
            f"{sheet.name}, line {sheet.header_line}: the header says {stated} quotes, but "
            f"--curve-kind says {asked}. Leave the flag out, or rename the column."
        )
    return stated or asked


def _compounding(kind: str, given: Compounding | None) -> Compounding:
    if given is not None:
        return given
    return "semiannual" if kind == "par" else "continuous"


def _quotes(sheet: Sheet, tenors: dict[str, Any], kind: str, unit: str | None) -> list[Floats]:
    """The named columns as decimals or discount factors, given each cell's tenor."""
    if kind == "discount":
        quotes = [cells.numbers(sheet, name, cells.NO_QUOTE) for name in tenors]
        problem = "is not a plausible discount factor. Give today's price of 1, such as 0.95."
    else:
        rates = [cells.Rates(sheet, name, cells.NO_QUOTE) for name in tenors]
        unit = cells.parse_unit("unit", unit or cells.infer_unit(rates, "--curve-unit"))
        quotes = [column.values(unit) for column in rates]
        problem = "is 100% or more in size. Check it, and the unit (--curve-unit)."
    for (name, tenor), column in zip(tenors.items(), quotes, strict=True):
        sheet.refuse(implausible(kind, tenor, column), name, problem)
    return quotes


def _long(
    sheet: Sheet,
    date: DateLike | None,
    kind: str | None,
    compounding: Compounding | None,
    interpolation: str,
    unit: str | None,
) -> Curve:
    named = [name for name in _KIND_OF_COLUMN if name in sheet]
    if len(named) > 1:
        named = [name for name in named if _KIND_OF_COLUMN[name] == _kind(sheet, None, kind)]
    others = named or [name for name in sheet.names if name and name not in ("tenor", "date")]
    kind = _kind(sheet, _KIND_OF_COLUMN.get(others[0]), kind) if len(others) == 1 else None
    if kind is None:
        raise InputError(
            f"{sheet.name}, line {sheet.header_line}: the columns {', '.join(sheet.headings)} do "
            "not say what is quoted. Name one zero_rate, par_rate or discount_factor, or use "
            "--curve-kind."
        )
    (name,) = others
    sheet.note_unused(["tenor", "date", name])
    tenors = cells.tenors(sheet, "tenor")
    (quotes,) = _quotes(sheet, {name: tenors}, kind, unit)
    sheet.refuse(np.isnan(quotes), name, "is not a quote. Give one, or remove the row.")
    is_today = (tenors == 0) & (quotes == 1) & (kind == "discount")
    out_of_range = ((tenors <= 0) & ~is_today) | (tenors > MAX_YEARS)
    sheet.refuse(
        out_of_range, "tenor", f"is out of range. Give more than 0 and up to {MAX_YEARS}Y."
    )
    order = cells.sorted_rows(sheet, "tenor", tenors)[int(is_today.sum()) :]
    if unit is None and kind != "discount":  # as when 4.1 stands among decimals
        sizes, is_spike = cells.Rates(sheet, name).bare[order], np.zeros(len(sheet), np.bool_)
        is_spike[order[:-1]] = (sizes[:-1] >= 1) & (sizes[1:] > 0) & (sizes[1:] < sizes[:-1] / 20)
        sheet.refuse(is_spike, name, cells.MIXED_UNITS.format("--curve-unit"))
    if "date" in sheet:
        cells.required(sheet, "date")
        days = cells.dates(sheet, "date", past=True)
        date = np.datetime64(parse_date(days[0] if date is None else date))
        sheet.refuse(days != date, "date", f"is not {date}. A long file holds one day's curve.")
    with located(f"{sheet.name}, "):
        return Curve(
            tenors=tenors[order],
            quotes=quotes[order],
            kind=kind,
            compounding=_compounding(kind, compounding),
            interpolation=interpolation,
            date=None if date is None else parse_date(date),
        )


def _wide(
    sheet: Sheet,
    kind: str | None,
    compounding: Compounding | None,
    interpolation: str,
    unit: str | None,
) -> CurveHistory:
    names = cells.tenor_columns(sheet.names)
    if any("bank_discount" in name for name in sheet.names):
        raise InputError(
            f"{sheet.name}, line {sheet.header_line}: these are the Treasury's bill rates, which "
            "end at one year. Download the Daily Treasury Par Yield Curve Rates instead."
        )
    if not names or "date" not in sheet:
        raise InputError(
            f"{sheet.name}, line {sheet.header_line}: the header has no date column with tenors "
            "such as 3M beside it. One day's curve may instead have tenor and one of zero_rate, "
            "par_rate and discount_factor."
        )
    sheet.note_unused(["date", *names])

    def all_like(match: Callable[[str], object]) -> bool:
        return all(match(sheet.headings[sheet.names.index(name)]) for name in names)

    is_real = all_like(_TREASURY_REAL_TENOR.fullmatch) and min(names.values()) >= 5
    is_treasury = is_real or all_like(_TREASURY_TENOR.fullmatch)
    is_japanese = sheet.title.startswith("Interest Rate") and "%" in sheet.title
    if is_real:
        sheet.note(
            "these look like the Treasury's real (inflation-linked) yields. Loans in nominal "
            "money need the Daily Treasury Par Yield Curve Rates."
        )
    if kind is None and not (is_treasury or is_japanese):
        sheet.note("the quotes are read as par yields. If they are not, use --curve-kind.")
    kind = _kind(sheet, None, kind) or "par"
    if unit is None and (is_treasury or is_japanese):
        unit = "percent"

    quotes = np.column_stack(_quotes(sheet, names, kind, unit))
    cells.required(sheet, "date")
    days = cells.dates(sheet, "date", past=True, month_first=is_treasury)
    order = cells.sorted_rows(sheet, "date", days)
    order = order[np.isfinite(quotes[order]).any(axis=1)]  # a holiday has a row but no curve
    with located(f"{sheet.name}, "):
        return CurveHistory(
            dates=days[order],
            tenors=np.array(list(names.values())),
            quotes=quotes[order],
            kind=kind,
            compounding=_compounding(kind, compounding),
            interpolation=interpolation,
        )
