"""Reads volatility quotes: a row for each, or a matrix with expiries down and tenors across."""

import re
from functools import partial
from typing import Any, Unpack

import numpy as np

from greeks import VolQuote
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.errors import InputError, blaming, choose
from termstructure.models import MAX_NORMAL_VOL
from termstructure.units import is_tenor

_VOL_COLUMNS = {"vol": None, "normal_vol": "normal", "black_vol": "black"}
_QUOTES = Kind(
    lambda names: "tenor" in names or bool(cells.tenor_columns(names[1:])),
    {
        "expiry": "option_expiry option_tenor option_term option_maturity expiration expiries",
        "tenor": "swap_tenor swap_term underlying_tenor swap_length term maturity",
        "vol": "market_vol volatility implied_vol implied_volatility atm_vol quote",
        "normal_vol": "normal_volatility bp_vol",
        "black_vol": "black_volatility lognormal_vol lognormal_volatility",
        "kind": "vol_type quote_type quote_kind",
        "instrument": "instrument_type product",
        "frequency": "payment_frequency freq",
        "strike": "strike_rate absolute_strike",
        "offset": "strike_offset strike_spread atm_offset relative_strike moneyness spread",
        "shift": "black_shift displacement",
    },
    tabs="vol|swaption|cap|quote",
    may_skip=True,
)
_LOWEST_BLACK, _LOWEST_SCALED, _LOWEST_BP = 0.03, 2.0, 50.0
"""Under the first a quote is normal. From the second a bare one is not a decimal, and if such
quotes are mostly above the third they are basis points."""
_TITLES = {"black": r"black|log\W?normal", "normal": r"(?<!log)(?<!log\W)normal|bachelier"}
_NO_QUOTE = "is not a quote. Give one, or remove the row."
_UNCLEAR = 0.5
"""A bare quote from here up is as likely to be a normal one in percent as a Black decimal."""
_STRIKE_COLUMNS = ("strike", "offset", "shift")
_AT_THE_MONEY = ("ATM", "atm", "ATMF", "atmf")


def read_quotes(
    path: Source, *, kind: str | None = None, **reading: Unpack[Reading]
) -> list[VolQuote]:
    """Read a file or frame of swaption or cap volatilities.

    Args:
        path: Either `expiry`, `tenor` and `vol`, with optional `strike` or `offset`, `kind`,
            `shift`, `instrument` and `frequency`; or swaptions as a matrix, with expiries down and
            swap tenors across, which may also have a column of strikes or offsets.
        kind: `normal` or `black`, where the file does not say. Bare numbers of 2 or more are then
            basis points or percent. Unset, the quotes' size decides, or the file is refused.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        A quote for each row, or for each filled cell of a matrix, with its volatility as a decimal.

    Example:
        >>> import pandas as pd
        >>> (quote,) = read_quotes(pd.DataFrame({"expiry": ["1Y"], "5Y": ["90bp"]}))
        >>> quote.kind, quote.vol
        ('normal', 0.009)
    """
    kind = None if kind is None else choose("kind", kind, {"normal": "normal", "black": "black"})
    return read_table(path, _QUOTES, partial(_quotes, kind=kind), reading)


def _quotes(sheet: Sheet, kind: str | None) -> list[VolQuote]:
    label = f"{sheet.title} {sheet.table.grid.tab}".lower()
    kinds = {name for name, pattern in _TITLES.items() if re.search(pattern, label)}
    if kind is None and len(kinds) == 1:
        (kind,) = kinds
        sheet.note(f"the title says that the quotes are {kind}. If not, use --quote-kind.")
    return (_matrix if cells.tenor_columns(sheet.names) else _rows)(sheet, kind)


def _rows(sheet: Sheet, kind: str | None) -> list[VolQuote]:
    name = next((name for name in _VOL_COLUMNS if name in sheet), "vol")
    sheet.note_unused(
        ["expiry", "tenor", name, "kind", "instrument", "frequency", *_STRIKE_COLUMNS]
    )
    with sheet.gathering():
        strikes = _strikes(sheet)
        tenors = cells.tenors(sheet, "tenor")
        frequencies = cells.optional_numbers(sheet, "frequency")
        cells.required(sheet, name)
        sheet.refuse(cells.words(sheet, name).map(cells.NO_QUOTE.__contains__), name, _NO_QUOTE)
        kinds = [cell or _VOL_COLUMNS[name] or kind for cell in cells.texts(sheet, "kind")]
        ((vols, kinds),) = _settle(sheet, [name], kinds)
    instruments, expiries = cells.texts(sheet, "instrument"), cells.texts(sheet, "expiry")
    if "expiry" not in sheet and "instrument" not in sheet:
        sheet.note("there is no expiry column, so the quotes are read as caps that start today.")
    quotes = []
    for row, expiry in enumerate(expiries):
        instrument = instruments[row] or ("swaption" if "expiry" in sheet else "cap")
        with sheet.building(row, {"vol": name, "start": "expiry"}):
            with blaming("expiry"):
                years = cells.tenor_of(expiry, cells.time_unit(sheet, "expiry")) if expiry else 0.0
            quotes.append(
                VolQuote(
                    expiry if expiry and is_tenor(expiry) else years,
                    float(tenors[row]),
                    float(vols[row]),
                    str(kinds[row]),
                    instrument,
                    frequencies[row],
                    **strikes[row],
                )
            )
    return quotes


def _matrix(sheet: Sheet, kind: str | None) -> list[VolQuote]:
    tenors = cells.tenor_columns(sheet.names)
    others = [name for name in sheet.names if name not in (*tenors, *_STRIKE_COLUMNS)]
    named = (name for name in others if "expir" in name or "option" in name)
    first = next(named, others[0] if others else "expiry")
    if "tenor" in first and not any(word in first for word in ("expir", "option")):
        raise InputError(
            f"{sheet.header}, {sheet.heading(first)}: the first column must hold the expiries. "
            "Put swap tenors across, and head that column expiry."
        )
    sheet.note_unused([first, *tenors, *_STRIKE_COLUMNS])
    with sheet.gathering():
        strikes = _strikes(sheet)
        expiries = cells.tenors(sheet, first)
        columns = _settle(sheet, list(tenors), [kind] * len(sheet))
    quotes = []
    for row, expiry in enumerate(expiries.tolist()):
        for (name, tenor), (vols, kinds) in zip(tenors.items(), columns, strict=True):
            if np.isfinite(vols[row]):
                with sheet.building(row, {"vol": name, "expiry": first}):
                    terms = expiry, tenor, float(vols[row]), str(kinds[row])
                    quotes.append(VolQuote(*terms, **strikes[row]))
    return quotes


def _strikes(sheet: Sheet) -> list[dict[str, Any]]:
    """Each row's strike or offset, and its shift. A blank or `ATM` is at the money."""
    columns = {}
    for name in (name for name in _STRIKE_COLUMNS if name in sheet):
        rates = cells.Rates(sheet, name, _AT_THE_MONEY)
        size, unit = rates.bare.max(), "decimal"
        if name == "offset" and size >= 10:
            unit = "bp"
            sheet.note("offsets without a unit are read as basis points.")
        elif name != "offset" and 1 <= size < 25:
            unit = "percent"
            sheet.note(f"a {name} without a unit is read as percent, since one is {size:g}.")
        else:
            problem = "needs a unit. Write 4.5% for a strike, or -50bp in a column named offset."
            cells.doubt(sheet, rates.bare >= (0.1 if name == "offset" else 0.2), name, problem)
        columns[name] = rates.values(unit).tolist()
    if "strike" in columns:
        problem = "looks like a distance from the money. If it is, use --map offset=HEADING."
        cells.doubt(sheet, cells.matching(sheet, "strike", r"\+.*"), "strike", problem)
    return [
        {name: column[row] for name, column in columns.items() if not np.isnan(column[row])}
        for row in range(len(sheet))
    ]


def _settle(
    sheet: Sheet, names: list[str], kinds: list[str | None]
) -> list[tuple[Floats, list[str | None]]]:
    """Each column as decimals, with each cell's kind, given the kind that is stated by row."""
    columns = [cells.Rates(sheet, name, cells.NO_QUOTE) for name in names]
    sheet.raise_gathered()
    bare = np.concatenate([column.bare for column in columns])
    is_scaled = bare.max() >= _LOWEST_SCALED
    if is_scaled and None in kinds:
        is_low = np.percentile(bare[bare > 0], 50) < _LOWEST_BP
        is_low &= not re.search(r"(?i)\b(bps?|basis points)\b", sheet.title)
        if is_low or re.search(r"(?i)%|per ?cent", sheet.title):
            widest = max(columns, key=lambda column: column.bare.max())
            problem = "could be basis points or percent. Write the unit, or use --quote-kind."
            cells.doubt(sheet, widest.bare >= _LOWEST_SCALED, widest.name, problem)
        sheet.note(
            "the quotes are read as normal, in basis points. If not, use --quote-kind black."
        )
    elif None in kinds and bare.max() >= _LOWEST_BLACK:
        for column in columns:
            problem = "could be Black, or normal in percent. Write the unit, or use --quote-kind."
            cells.doubt(sheet, column.bare >= _UNCLEAR, column.name, problem)
        sheet.note(f"bare quotes from {_LOWEST_BLACK:g} are read as Black: 0.22 is 22%.")
    settled = []
    for column in columns:
        vols, cell_kinds = column.values().copy(), list(kinds)
        for row, size in enumerate(column.bare):
            scaled = is_scaled and size > 0
            cell_kinds[row] = cell_kinds[row] or (
                "normal" if scaled or vols[row] < _LOWEST_BLACK else "black"
            )
            if scaled:
                vols[row] /= 100 if str(cell_kinds[row]).lower() == "black" else 1e4
            elif size >= MAX_NORMAL_VOL and str(cell_kinds[row]).lower() == "normal":
                vols[row] /= 100
        settled.append((vols, cell_kinds))
    return settled
