"""Reads the three shapes of curve file into one table of quotes by date and tenor.

A wide file has a row for each date, and a long one for each tenor or for each date and tenor.
A keyed one, as statistical services send, has a row for each date and series.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name
from prepay.files.parsing.reading import UnclearError
from prepay.files.parsing.table import Table
from prepay.files.readers import curve_names
from prepay.files.readers.curve_choice import (
    QUOTES,
    Asked,
    choose_name,
    choose_series,
    refuse_lookalikes,
)
from prepay.files.readers.curve_layouts import CurveLayout
from prepay.files.readers.curve_names import KIND_OF_COLUMN, Series
from prepay.files.readers.curve_quotes import (
    NO_QUOTE,
    Convention,
    is_spike,
    read_series,
    settle_convention,
)
from prepay.files.sheet import Sheet
from termstructure.arrays import Dates, Floats
from termstructure.dates import parse_date
from termstructure.errors import InputError, located
from termstructure.units import MAX_YEARS

_PLAIN_NAMES = ("rate", "yield", "quote", "value", "market_rate")
_NO_RATE = re.compile(r"(^|_)(size|price|volume|chg|change|time)(_|$)")
"""A screen shows such figures beside its rates."""
_CURVE_COLUMNS = ("curve", "curve_name", "curve_id", "currency", "ccy", "country")
"""A long file holds a curve for each entry in one of these."""
_TYPE_COLUMNS = ("type", "kind", "rate_type", "curve_type", "quote_type", "series", "name", "index")
"""These may tell curves apart too, or only the instruments of one curve."""
_KEY_COLUMNS = (("instrument_fm", "data_type_fm"), ("data_type_fm",), ("key",), ("series_key",))
_FIGURE = re.compile(r"[-+−]?[\d.,]*\d(e[-+]?\d+)? ?(%|bps?)?", re.I)
_ERROR_CELL = re.compile(r"#[A-Z/0]+[!?]|#N/A")


@dataclass(frozen=True)
class Quotes:
    """A file's quotes by date and tenor, both rising. One without dates has a single row.

    `sources` says for each tenor where the file has it: a heading, or a row's label and a heading.
    """

    name: str
    convention: Convention
    dates: Dates | None
    tenors: Floats
    quotes: Floats
    sources: Sequence[str]


def read_sheet(sheet: Sheet, asked: Asked) -> Quotes:
    """Tell a curve file's shape by its header, and read it."""
    refuse_lookalikes(sheet)
    if "obs_value" in sheet and "tenor" not in sheet:
        return _keyed(sheet, asked)
    if layout := curve_names.layout_of_header(list(map(column_name, sheet.headings))):
        return _by_country(sheet, layout, asked)
    curves = _wide_series(sheet)
    if "tenor" in sheet and not any(each.layout or not each.label for each in curves):
        return _long(sheet, asked)
    when = next((name for name in curve_names.AXES if name in sheet), None)
    if not curves or when is None:
        missing = ("date", "dates") if curves else ("tenor", "tenors")
        raise InputError(
            f"{sheet.header}: the header has no date column with tenors such as 3M beside it. One "
            "day's curve may instead have tenor and one of zero_rate, par_rate and "
            f'discount_factor. If a column holds the {missing[1]}, use --curve-map "{missing[0]}'
            '=HEADING".'
        )
    return _wide(sheet, when, curves, asked)


def _wide_series(sheet: Sheet) -> list[Series]:
    """List a wide file's curves: a publisher's, else the plain tenors, else those with words."""
    worded = curve_names.worded_series(sheet.names)
    plain = [each for each in worded if not each.label]
    if published := curve_names.published_series(sheet.names):
        extra = plain[0].columns if plain else {}  # such as a column that was mapped to a tenor
        return [replace(each, columns=each.columns | extra) for each in published]
    if not plain:
        unit = _unit_of_headings(sheet)
        plain = curve_names.numbered_series(sheet.names, unit or "years")
        if plain and not unit and curve_names.look_like_months(plain[0].columns):
            raise UnclearError(
                f"{sheet.header}: the tenors could be months or years. Give each heading its "
                "unit, as in 12M or 12Y."
            )
    return [replace(each, layout=curve_names.layout_of_tenors(sheet, each)) for each in plain] or [
        each for each in worded if each.kind or len(each.columns) > 1
    ]


def _unit_of_headings(sheet: Sheet) -> str:
    """Find the unit of tenors that are bare numbers, in the corner heading or else the title."""
    units = "(years|months|weeks|days)"
    corner = re.search(units, " ".join(sheet.headings[:2]).lower())
    stated = corner or re.search(rf"(?:\bin |\(){units}\b", sheet.title.lower())
    return stated[1] if stated else ""


def _wide(sheet: Sheet, when: str, curves: list[Series], asked: Asked) -> Quotes:
    series = choose_series(sheet, curves, asked)
    layout = series.layout
    if when == "tenor":  # its heading, such as "years:", speaks of the other columns
        cast(Table, sheet.table).reinterpret(when, Column(when))
    if layout and layout.series and not layout.is_plain:
        if len(sheet.names) - sheet.names.count("") > len(series.names) + 1:
            sheet.note("the other columns are not used.")
    else:
        sheet.note_unused([when, *series.names])
    sheet = _without_remarks(sheet, when, series)
    how = settle_convention(sheet, series, asked, None if series.label else "par", {})
    tenors = sorted(series.columns)
    with sheet.gathering():
        days = _days(sheet, when, bool(layout and layout.month_first))
        quotes = np.column_stack(read_series(sheet, series, list(tenors), how, asked))
    assert days is not None
    order = cells.sorted_rows(sheet, when, days)
    order = order[np.isfinite(quotes[order]).any(axis=1)]  # a holiday has a row but no curve
    if not len(order):
        raise InputError(f"{sheet.header}: no row under the header has a quote. Add some.")
    sources = [" and ".join(map(sheet.heading, series.columns[years])) for years in tenors]
    return Quotes(sheet.name, how, days[order], np.array(tenors), quotes[order], sources)


def _without_remarks(sheet: Sheet, when: str, series: Series) -> Sheet:
    """Leave out a publisher's further headings, and rows whose date is a spreadsheet's error."""
    labels = cells.words(sheet, when)
    is_error = labels.map(lambda label: bool(_ERROR_CELL.fullmatch(label or ""))).astype(bool)
    headings = series.layout.parameters if series.layout else ""
    is_remark = is_error | labels.map(
        lambda label: bool(label and re.fullmatch(headings, label, re.I))
    ).astype(bool)
    first_row = "".join(sheet[name][0].as_py() or "" for name in (when, *series.names))
    is_remark[0] |= sheet.numbers[0] == 1 and not re.search(r"\d", first_row)
    if is_remark.all():
        return sheet
    if len(rows := np.flatnonzero(is_error).tolist()):
        more = f" So are {len(rows) - 1:,} more." * (len(rows) > 1)
        where = f"{sheet.table.grid.line_word} {sheet.line(rows[0])}"
        sheet.note(f'{where} has "{labels[rows[0]]}" for its date, and is left out.{more}')
    return sheet.take(~is_remark)


def _keyed(sheet: Sheet, asked: Asked) -> Quotes:
    usable = (names for names in _KEY_COLUMNS if all(name in sheet for name in names))
    key_columns = next(usable, ("key",))
    parts = zip(*(sheet[name].fill_null("").to_pylist() for name in key_columns), strict=True)
    keys = [column_name(" ".join(part)) for part in parts]
    if not (curves := curve_names.published_series(dict.fromkeys(keys))):
        raise InputError(
            f"{sheet.header}: none of these series is a spot rate, such as SR_10Y, or a par yield. "
            "Download the ECB's spot rates."
        )
    series = choose_series(sheet, curves, asked)
    years = {key: years for years, names in series.columns.items() for key in names}
    tenors = np.array([years.get(key, np.nan) for key in keys])
    if not (is_wanted := np.isfinite(tenors)).all():
        sheet.note("the rows of other series are not used.")
    sheet, tenors = sheet.take(is_wanted), tenors[is_wanted]
    series = replace(series, columns={0: ["obs_value"]})
    how = settle_convention(sheet, series, asked, None, {})
    with sheet.gathering():
        days = _days(sheet, "date")
        (quotes,) = read_series(sheet, series, [tenors], how, asked)
    return _pivot(sheet, key_columns[-1], series, how, days, tenors, quotes)


def _by_country(sheet: Sheet, layout: CurveLayout, asked: Asked) -> Quotes:
    """Read a publisher's file with tenors in one column, under rows of parameters."""
    if "tenor" not in sheet:
        filled = [at for at, column in enumerate(sheet.cells) if column.null_count < len(sheet)]
        tops = [sheet.cells[at].drop_null().to_pylist()[:2] for at in filled]
        is_labelled = [any(re.fullmatch(layout.parameters, x, re.I) for x in xs) for xs in tops]
        first = filled[int(np.argmax(is_labelled))]
        cast(Table, sheet.table).reinterpret(first, Column("tenor", "years"))
        sheet = replace(sheet)
    names = [name for name in KIND_OF_COLUMN if name in sheet]  # as mapped by the user
    names = names or [name for name in sheet.names if name not in curve_names.AXES]
    series = choose_series(
        sheet, [Series(sheet.heading(name), {0: [name]}, layout) for name in names], asked
    )
    labels = cells.texts(sheet, "tenor")
    is_parameter = np.logical_and.accumulate(
        [bool(re.fullmatch(layout.parameters, label or "", re.I)) for label in labels]
    )
    date = None
    for code in cells.texts(sheet.take(is_parameter), series.names[0]):
        if match := re.fullmatch(layout.dated_code, code or " "):
            with located(f"{sheet.name}, {series.label}, "):
                date = parse_date("{year}-{month}-{day}".format_map(match.groupdict()))
    if is_parameter.all():
        raise InputError(f"{sheet.header}: no row under the header has a quote. Add some.")
    sheet = sheet.take(~is_parameter)
    quotes = _tenors_down(sheet, series, settle_convention(sheet, series, asked, None, {}), asked)
    return quotes if date is None else replace(quotes, dates=np.array([date], "datetime64[D]"))


def _long(sheet: Sheet, asked: Asked) -> Quotes:
    sheet, labels, is_chosen = _rows_of_one_curve(sheet, asked)
    series = _quoted_series(sheet, replace(asked, name=None) if is_chosen else asked)
    is_two_way = curve_names.has_side(series.names[0])  # only instruments have a bid and an ask
    more = {f'the column "{sheet.heading(name)}"': label for name, label in labels.items()}
    how = settle_convention(sheet, series, asked, "par" if is_two_way else None, more)
    is_used = "compounding" in sheet and asked.compounding is None
    sheet.note_unused(["tenor", "date", *series.names, *labels, *["compounding"] * is_used])
    return _tenors_down(sheet, series, how, asked)


def _rows_of_one_curve(sheet: Sheet, asked: Asked) -> tuple[Sheet, dict[str, str], bool]:
    """Keep one curve's rows. Return them, their labels by column, and whether any were chosen."""
    labels, is_chosen = {}, False
    for name in (name for name in (*_CURVE_COLUMNS, *_TYPE_COLUMNS) if name in sheet):
        entries = cells.texts(sheet, name)
        points = list(zip(cells.texts(sheet, "date"), cells.texts(sheet, "tenor"), strict=True))
        parts_curves = len(set(zip(entries, points, strict=True))) > len(set(points))
        distinct = list(filter(None, dict.fromkeys(entries)))
        if len(distinct) > 1 and None not in entries and (parts_curves or name in _CURVE_COLUMNS):
            distinct = [choose_name(sheet, distinct, asked.name)]
            sheet, is_chosen = sheet.take(np.array(entries) == distinct[0]), True
        if len(distinct) == 1:
            labels[name] = distinct[0]
            is_chosen |= column_name(distinct[0]) == column_name(asked.name or "")
    return sheet, labels, is_chosen


def _quoted_series(sheet: Sheet, asked: Asked) -> Series:
    """Choose a long file's column of quotes, or its bid and ask."""
    others = [name for name in sheet.names if name not in curve_names.AXES]
    named = [name for name in KIND_OF_COLUMN if name in sheet]
    if asked.swap_market and "par_rate" not in named and set(others) & set(_PLAIN_NAMES):
        named = []  # a screen shows the zero rates that it has made from its quotes
    if named and asked.name is None:
        wanted = [name for name in named if KIND_OF_COLUMN[name] == asked.kind]
        spelt = [name for name in named if not sheet.is_guess(name)]
        name = (wanted or spelt or named)[0]
        if len(named) > 1 and not wanted and len(spelt) != 1:
            _check_agreement(sheet, name)
            sheet.note(
                f"the {QUOTES[KIND_OF_COLUMN[name]]} are used. For another column, use "
                "--curve-kind."
            )
        is_overruled = len(named) == 1 and sheet.is_guess(name) and asked.kind and not wanted
        return Series("" if is_overruled else name, {0: [name]})
    figures = [name for name in others if _has_figures(sheet, name)] or others
    if not figures:
        raise InputError(
            f"{sheet.header}: no column holds quotes. Add zero_rate, par_rate or discount_factor."
        )
    if asked.name is None:
        figures = [name for name in figures if not _NO_RATE.search(name)] or figures
        plain = [name for name in figures if name in _PLAIN_NAMES]
        figures = plain or list(filter(curve_names.has_side, figures)) or figures
    return choose_series(sheet, curve_names.grouped((name, 0, name) for name in figures), asked)


def _has_figures(sheet: Sheet, name: str) -> bool:
    column = sheet.cells[sheet.names.index(name)].drop_null()[:50]
    return any(map(_FIGURE.fullmatch, column.to_pylist()))


def _check_agreement(sheet: Sheet, name: str) -> None:
    """Refuse discount factors that the zero rates beside them give under no unit or compounding."""
    if name != "discount_factor" or "zero_rate" not in sheet:
        return
    with sheet.gathering(quietly=True):
        years, factors = cells.tenors(sheet, "tenor"), cells.numbers(sheet, name, NO_QUOTE)
        zero_rates = cells.Rates(sheet, "zero_rate", NO_QUOTE)
        readings = np.array([zero_rates.values(unit) for unit in ("decimal", "percent")])
    with np.errstate(all="ignore"):
        implied = -np.log(factors) / years
        # The slack is for compounding and day counts, and for factors rounded to three places.
        slack = 0.001 + implied**2 + 0.03 * np.abs(implied) + 0.0005 / (factors * years)
        is_off = np.logical_and(*(np.abs(readings - implied) > slack))
    problem = (
        f'does not agree with "{sheet.heading("zero_rate")}" beside it. Choose with --curve-kind '
        "zero or discount."
    )
    cells.doubt(sheet, is_off, name, problem)


def _tenors_down(sheet: Sheet, series: Series, how: Convention, asked: Asked) -> Quotes:
    name = series.names[0]
    with sheet.gathering():
        tenors, days = cells.tenors(sheet, "tenor"), _days(sheet, "date")
        (quotes,) = read_series(sheet, series, [tenors], how, asked)
        if days is not None and _are_maturities(days, tenors):
            sheet.note(f'"{sheet.heading("date")}" holds the maturities, and is not used.')
            days = None
        if days is None or (days == days[0]).all():
            for side in series.names:
                is_given = cells.matching(sheet, side, r".*\d.*")
                problem = "is not a quote. Give one, or remove the row."
                sheet.refuse(np.isnan(quotes) & ~is_given, side, problem)
    if not cells.time_unit(sheet, "tenor") and curve_names.look_like_months(tenors):
        problem = "could be months or years. Head the column months or years."
        cells.doubt(sheet, cells.matching(sheet, "tenor", r"24([.,]0*)?"), "tenor", problem)
    is_spare = (tenors == 0) & (quotes == 1) & (how.kind == "discount")
    if sheet.unit("tenor") == "years" and tenors.min() <= MAX_YEARS < tenors.max() <= 2 * MAX_YEARS:
        sheet.note(f"tenors beyond {MAX_YEARS} years are not used.")
        is_spare |= tenors > MAX_YEARS
    out_of_range = ((tenors <= 0) | (tenors > MAX_YEARS)) & ~is_spare
    problem = (
        f"is out of range. Give more than 0 and up to {MAX_YEARS}Y. If the numbers are months, "
        "head the column months."
    )
    sheet.refuse(out_of_range, "tenor", problem)
    if how.unit is None and how.kind != "discount":  # as when 4.1 stands among decimals
        order = np.lexsort([tenors] if days is None else [tenors, days])
        sizes = cells.Rates(sheet, name, NO_QUOTE).bare[order]
        is_odd = np.zeros(len(sheet), np.bool_)
        is_odd[order[:-1]] = is_spike(sizes[:-1], sizes[1:]) & (np.diff(tenors[order]) > 0)
        sheet.refuse(is_odd, name, cells.MIXED_UNITS.format("--curve-unit"))
    kept = is_spare if is_spare.all() else ~is_spare
    days = None if days is None else days[kept]
    return _pivot(sheet.take(kept), "tenor", series, how, days, tenors[kept], quotes[kept])


def _are_maturities(days: Dates, tenors: Floats) -> bool:
    """Tell whether each date lies its row's tenor after one and the same day, give or take."""
    if np.isnat(days).any() or np.isnan(tenors).any() or np.ptp(tenors) < 0.25:
        return False
    return bool(np.ptp(days.astype(np.int64) - 365.25 * tenors) < 10 + 6 * tenors.max())


def _days(sheet: Sheet, name: str, month_first: bool = False) -> Dates | None:
    if name not in sheet:
        return None
    cells.required(sheet, name)
    return cells.dates(sheet, name, past=True, month_first=month_first)


def _pivot(
    sheet: Sheet,
    name: str,
    series: Series,
    how: Convention,
    days: Dates | None,
    tenors: Floats,
    quotes: Floats,
) -> Quotes:
    """Arrange a long file's rows as a table by date and tenor."""
    dates, rows = np.unique(np.zeros(len(sheet)) if days is None else days, return_inverse=True)
    years, firsts, columns = np.unique(tenors, return_index=True, return_inverse=True)
    cells.sorted_rows(sheet, name, rows * len(years) + columns)
    table = np.full((len(dates), len(years)), np.nan)
    table[rows, columns] = quotes
    quoted = np.isfinite(table).any(axis=1)
    under = " and ".join(map(sheet.heading, series.names))
    sources = [f"{under}, where {sheet.heading(name)} is {sheet[name][int(i)]}" for i in firsts]
    kept = None if days is None else dates[quoted]
    return Quotes(sheet.name, how, kept, years, table[quoted], sources)
