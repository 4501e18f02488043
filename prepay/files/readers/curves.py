"""Reads a curve, or a history of curves, from a file or frame."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.cells import parse_unit
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers.curve_choice import Asked
from prepay.files.readers.curve_names import CURVE
from prepay.files.readers.curve_shapes import Quotes, read_sheet
from termstructure.compounding import Compounding
from termstructure.curve import CURVE_KINDS, Curve
from termstructure.dates import DateLike, parse_date
from termstructure.errors import InputError, choose, located
from termstructure.history import CurveHistory
from termstructure.swaps import SWAP_MARKETS


def read_curve(
    path: Source,
    *,
    date: DateLike | None = None,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
    name: str | None = None,
    **reading: Unpack[Reading],
) -> Curve:
    """Read a curve from a file or frame, such as a treasury's or central bank's as downloaded.

    Anything that is assumed or not used is reported as an `InputNote` warning.

    Args:
        path: A long file has `tenor` and one of `zero_rate`, `par_rate` and `discount_factor`.
            A wide one has `date` and a column for each tenor.
        date: The valuation date. In a history it picks the row, by default the latest.
        kind: `par`, `zero` or `discount`, where the file does not say or has several. For the par
            rates of overnight-index swaps it is their market: `sofr`, `estr`, `sonia` or `tona`.
        compounding: How the quotes compound. If the file does not say, zero rates are continuous
            and par yields semiannual.
        interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
        unit: `percent` or `decimal`, for rates written without `%` or `bp`. Unset, the publisher
            or their size decides.
        name: The curve to take from a file that holds several, such as a country or a currency.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The curve of that date.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"tenor": ["1Y", "10Y"], "zero_rate": ["4%", "5%"]})
        >>> round(read_curve(frame, compounding="annual").discount("10Y"), 4)
        0.6139
    """
    table = read_curve_quotes(path, Asked(kind, compounding, unit, name), reading)
    return curve_of(table, date, interpolation)


def curve_of(table: Quotes, date: DateLike | None, interpolation: str = "log-linear") -> Curve:
    """Return the curve that a file's quotes give on a date, by default the latest."""
    settings = _settings(table, interpolation)
    with located(f"{table.name}, "):
        if table.dates is not None:
            return CurveHistory(dates=table.dates, quotes=table.quotes, **settings).curve(date)
        day = None if date is None else parse_date(date)
        return Curve(quotes=table.quotes[0], date=day, **settings)


def read_history(
    path: Source,
    *,
    kind: str | None = None,
    compounding: Compounding | None = None,
    interpolation: str = "log-linear",
    unit: str | None = None,
    name: str | None = None,
    **reading: Unpack[Reading],
) -> CurveHistory:
    """Read every date of a curve file or frame.

    Args:
        path: A file with `date`, and either a column for each tenor or a row for each.
        kind: `par`, `zero` or `discount`, where the file does not say or has several. For the par
            rates of overnight-index swaps it is their market: `sofr`, `estr`, `sonia` or `tona`.
        compounding: How the quotes compound. If the file does not say, zero rates are continuous
            and par yields semiannual.
        interpolation: `log-linear`, `linear-zero` or `monotone-cubic`.
        unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        name: The curve to take from a file that holds several, such as a country or a currency.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The quotes as decimals, by date and tenor. Days without a quote are left out.

    Example:
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"date": ["2025-01-02", "2025-01-03"], "5Y": ["4%", "4.1%"]})
        >>> read_history(frame, kind="zero").quotes.tolist()
        [[0.04], [0.041]]
    """
    table = read_curve_quotes(path, Asked(kind, compounding, unit, name), reading)
    if table.dates is None:
        raise InputError(
            f"{table.name}: the header has no date column, so this is one day's curve. A history "
            "has date, and a column for each tenor such as 3M."
        )
    with located(f"{table.name}, "):
        settings = _settings(table, interpolation)
        return CurveHistory(dates=table.dates, quotes=table.quotes, **settings)


def read_curve_quotes(source: Source, asked: Asked, reading: Reading) -> Quotes:
    """Read a curve file as far as its table of quotes."""
    if asked.kind is not None:
        asked = replace(
            asked, kind=choose("kind", asked.kind, {kind: kind for kind in CURVE_KINDS})
        )
    if asked.kind in SWAP_MARKETS:
        asked = replace(asked, kind="par", swap_market=asked.kind)
    if asked.unit is not None:
        asked = replace(asked, unit=parse_unit("unit", asked.unit))
    return read_table(source, CURVE, partial(read_sheet, asked=asked), reading)


def _settings(table: Quotes, interpolation: str) -> dict[str, Any]:
    return {
        "tenors": table.tenors,
        "kind": table.convention.kind,
        "compounding": table.convention.compounding,
        "interpolation": interpolation,
    }
