"""Turns the cells of a chosen series into decimals, and says how they were read."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.reading import UnclearError
from prepay.files.readers import curve_names
from prepay.files.readers.curve_choice import QUOTES, Asked, settle_kind
from prepay.files.readers.curve_names import Series
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats
from termstructure.compounding import Compounding
from termstructure.curve import implausible
from termstructure.errors import InputError
from termstructure.units import MAX_YEARS

NO_QUOTE = (*cells.NO_QUOTE, "na", "NaN", "nan", "null", "NULL")

_LOWEST_DECIMAL = -0.05
_LOWEST_LONG_PERCENT = 0.15
"""A publisher's curve of ten years that never reaches this was probably divided by 100."""
_LOWEST_PRICE = 0.6
"""Bids and asks that all reach this, as decimals, are prices per 100."""
_WIDEST_MARKET = 0.01


@dataclass(frozen=True)
class Convention:
    """What a series' quotes are.

    Attributes:
        unit: Of rates that are written without one; None if their size is to decide.
        note: Whether to tell the user, because neither they nor a heading said so.
        source: The words that gave the kind, such as "the title"; empty if it is a default.
    """

    kind: str
    compounding: Compounding
    unit: str | None
    note: bool
    source: str


def settle_convention(
    sheet: Sheet, series: Series, asked: Asked, usual: str | None, more: dict[str, str]
) -> Convention:
    """Decide the kind, compounding and unit.

    Args:
        sheet: The file's rows.
        series: The chosen curve.
        asked: What the user says.
        usual: The kind to assume if nothing names one. With None, the file is then refused.
        more: Cells that describe the series, by what each is.
    """
    descriptions = more | curve_names.descriptions(sheet)
    kind, source = settle_kind(sheet, series, asked, descriptions)
    is_assumed = kind is None
    if kind is None:
        kind = _assume_kind(sheet, series, usual)
    layout = series.layout
    if asked.swap_market:
        return _of_swaps(sheet, series, asked)
    if kind == "par" and asked.kind is None:
        _note_swaps(sheet, [series.label, *descriptions.values()])
    is_published = layout is not None and layout.kind == kind
    compounding: Compounding | None = layout.compounding if layout and is_published else None
    if not is_published and kind != "discount" and asked.compounding is None:
        compounding = _compounding(sheet, series)
    name = series.names[0]
    is_spelt = not series.label or (name in curve_names.KIND_OF_COLUMN and not sheet.is_guess(name))
    is_inferred = is_assumed or source or not (is_spelt or asked.kind or layout)
    note = bool(is_inferred or compounding)
    if asked.compounding is not None:
        compounding = asked.compounding
    return Convention(
        kind,
        ("semiannual" if kind == "par" else "continuous") if compounding is None else compounding,
        _stated_unit(sheet, series, asked),
        note or bool(layout and not (is_published and layout.is_plain)),
        source,
    )


def _stated_unit(sheet: Sheet, series: Series, asked: Asked) -> str | None:
    is_titled = re.search(r"(?i)(unit\W*|\bin )(%|per ?cent)", sheet.title)
    return asked.unit or (series.layout and series.layout.unit) or (is_titled and "percent")


def _of_swaps(sheet: Sheet, series: Series, asked: Asked) -> Convention:
    """The convention of swaps whose market the user has named."""
    if asked.compounding not in (None, "annual", 1, "1"):
        raise InputError(
            f"{sheet.name}: {asked.swap_market} swaps pay once a year, so the compounding cannot "
            f"be {asked.compounding}. Leave --compounding out."
        )
    return Convention(
        str(asked.swap_market), "annual", _stated_unit(sheet, series, asked), False, ""
    )


def _note_swaps(sheet: Sheet, texts: list[str]) -> None:
    """Warn if par rates that are about to be read as bonds' are said to be an overnight rate's."""
    for market in curve_names.swap_markets_named(" ".join(texts))[:1]:
        sheet.note(
            f"these look like {market.upper()} swap rates, but are read as bonds' par yields. For "
            f"that market's day count and dates, use --curve-kind {market}."
        )


def _assume_kind(sheet: Sheet, series: Series, usual: str | None) -> str:
    if usual is None:
        headings = ", ".join(map(sheet.heading, series.names))
        raise InputError(
            f"{sheet.header}: nothing says what is quoted under {headings:.200}. Use --curve-kind "
            "par, zero or discount."
        )
    with sheet.gathering(quietly=True):
        tenors = sorted(series.columns)
        sizes = np.array([cells.Rates(sheet, series.columns[t][0], NO_QUOTE).bare for t in tenors])
    sizes = sizes[:, -1][sizes[:, -1] > 0]
    is_near_one = len(sizes) > 1 and sizes[0] > 0.85 and sizes.max() < 1.1
    if is_near_one and sizes[-1] < sizes[0] and (np.diff(sizes[sizes < 1]) < 0).all():
        raise InputError(
            f"{sheet.header}: the quotes fall from {sizes[0]:g} to {sizes[-1]:g}, as discount "
            "factors do. Use --curve-kind discount, or else par or zero."
        )
    return usual


def _compounding(sheet: Sheet, series: Series) -> Compounding | None:
    """Find the compounding in a column of that name, the heading, the title or the file's name."""
    if len(stated := set(cells.texts(sheet, "compounding")) - {None}) > 1:
        raise InputError(
            f"{sheet.header}: the rows differ in their compounding. Give discount factors, or "
            "restate the rates alike. To read them all one way, use --compounding."
        )
    for text in stated:
        return curve_names.compounding_named(str(text), alone=True) or text
    named = [curve_names.compounding_named(series.label, alone=True)]
    for text in curve_names.descriptions(sheet).values():
        named.append(curve_names.compounding_named(text, alone=False))
        if layout := curve_names.layout_named(text):
            named.append(layout.compounding)
    return next(filter(None, named), None)


def read_series(
    sheet: Sheet, series: Series, tenors: list[Floats | float], how: Convention, asked: Asked
) -> list[Floats]:
    """Read a series' columns, shortest first, as decimals or discount factors.

    `tenors` has the years of each column, or of each of its cells. A bid and an ask give their mid.
    """
    groups = [series.columns[years] for years in sorted(series.columns)]
    for names in (names for names in groups if len(names) > 1):
        if len(set(names)) != 2 or not all(map(curve_names.has_side, names)):
            raise InputError(
                f"{sheet.header}: {' and '.join(map(sheet.heading, names))} are the same tenor. "
                "Keep one."
            )
    names = [name for names in groups for name in names]
    if how.kind == "discount":
        unit = None
        quotes = {name: cells.numbers(sheet, name, NO_QUOTE) for name in names}
        problem = (
            "is not a plausible discount factor. Give today's price of 1, such as 0.95."
            + " If these are rates, use --curve-kind." * (series.names[0] != "discount_factor")
        )
    else:
        rates = [cells.Rates(sheet, name, NO_QUOTE) for name in names]
        unit = _settle_unit(sheet, rates, tenors, how, asked)
        quotes = {column.name: column.values(unit) for column in rates}
        unit = unit if any(column.bare.any() for column in rates) else None
        problem = "is 100% or more in size. Check it, and the unit (--curve-unit)."
    for group, years in zip(groups, tenors, strict=True):
        for name in group:
            is_wild = implausible(how.kind, np.clip(years, 0, MAX_YEARS), quotes[name])
            sheet.refuse(is_wild, name, problem)
    mids = [np.mean([quotes[name] for name in group], axis=0) for group in groups]
    if len(names) > len(groups):
        if how.kind != "discount" and not asked.unit and not np.any(np.array(mids) < _LOWEST_PRICE):
            raise UnclearError(
                f"{sheet.header}: the bids and asks look like prices. Give rates, or if these are "
                "rates, use --curve-unit percent."
            )
        for bid, ask in (group for group in groups if len(group) == 2):
            _refuse_one_sided(sheet, {bid: quotes[bid], ask: quotes[ask]})
        sheet.note("each quote is the mid of its bid and its ask.")
    if how.note:
        sheet.note(_explain(series, how, unit, asked))
    return mids


def _refuse_one_sided(sheet: Sheet, sides: dict[str, Floats]) -> None:
    """Report a bid and an ask that make no market, as when a screen shows 0 for a missing one."""
    (name, bid), (other, ask) = sides.items()
    is_wide = np.abs(ask - bid) > np.where(bid * ask == 0, _WIDEST_MARKET / 10, _WIDEST_MARKET)
    sheet.refuse(is_wide, other, f'is too far from "{sheet.heading(name)}" for a mid. Mend one.')


def _explain(series: Series, how: Convention, unit: str | None, asked: Asked) -> str:
    """Say how the quotes were read, and which flags would change what was assumed."""
    layout = series.layout if series.layout and series.layout.kind == how.kind else None
    times = f"{how.compounding} times a year"
    compounding = times if str(how.compounding).isdecimal() else how.compounding
    words = [
        f"the quotes{f' of {series.label}' * bool(layout and series.label)} are read as",
        layout.publisher if layout else "",
        QUOTES[how.kind],
        f"({compounding})" * (how.kind != "discount"),
        {"percent": "in percent", "decimal": "in decimals", None: ""}[unit],
    ]
    sentence = " ".join(filter(None, words)) + f", as {how.source} says" * bool(how.source)
    flags = ["--curve-kind"] * (asked.kind is None and series.kind is None)
    flags += ["--compounding"] * (asked.compounding is None and how.kind != "discount")
    return f"{sentence}." + f" If they are not, use {' or '.join(flags)}." * bool(
        flags and not layout
    )


def _settle_unit(
    sheet: Sheet,
    rates: list[cells.Rates],
    tenors: list[Floats | float],
    how: Convention,
    asked: Asked,
) -> str:
    if how.unit is None:
        _refuse_spikes(rates)
        sheet.raise_gathered()
        return _infer_unit(rates)
    highest = max(rates, key=lambda column: column.bare.max())
    longest, shortest = max(map(np.max, tenors)), min(map(np.min, tenors))
    is_low = highest.bare.max() < _LOWEST_LONG_PERCENT and longest >= 10 and shortest < longest
    if is_low and how.unit == "percent" and asked.unit is None:
        problem = "is very low for percent, as are the rest. Use --curve-unit percent or decimal."
        cells.doubt(sheet, highest.bare > 0, highest.name, problem)
    if how.unit == "decimal" and asked.unit is None and len(rates) > 1:
        is_high = highest.bare >= cells.SURELY_NOT_DECIMAL
        problem = "is very high for a decimal. Use --curve-unit percent or decimal."
        cells.doubt(sheet, is_high, highest.name, problem)
    return how.unit


def _infer_unit(columns: list[cells.Rates]) -> str:
    """Decide as for any rates, except that a curve near zero in percent is no decimal."""
    if (unit := cells.infer_unit(columns, "--curve-unit")) == "decimal":
        problem = "is far below zero for a decimal. Write it with %, or use --curve-unit."
        for column in columns:
            is_low = (column.bare > 0) & (column.values() < _LOWEST_DECIMAL)
            cells.doubt(column.sheet, is_low, column.name, problem)
    return unit


def is_spike(shorter: Floats, longer: Floats) -> Bools:
    """Mark the bare rates such as 4.1 whose next longer tenor has one such as 0.045."""
    return (shorter >= 1) & (longer > 0) & (longer < shorter / 20)


def _refuse_spikes(columns: list[cells.Rates]) -> None:
    for short, long in pairwise(columns):
        problem = cells.MIXED_UNITS.format("--curve-unit")
        short.sheet.refuse(is_spike(short.bare, long.bare), short.name, problem)
