"""Reads volatility quotes: a row for each, or a matrix with expiries down and tenors across."""

import numpy as np

from greeks import VolQuote
from prepay.files import cells
from prepay.files.sheet import FilePath, Sheet, read_sheet
from termstructure.arrays import Floats
from termstructure.errors import InputError, choose
from termstructure.models import MAX_NORMAL_VOL

_VOL_COLUMNS = {
    "vol": None,
    "market_vol": None,
    "volatility": None,
    "normal_vol": "normal",
    "black_vol": "black",
}
_LOWEST_BLACK, _LOWEST_SCALED, _LOWEST_BP = 0.03, 2.0, 50.0
"""Under the first a quote is normal. From the second a bare one is not a decimal, and if such
quotes are mostly above the third they are basis points."""
_UNCLEAR = 0.5
"""A bare quote from here up is as likely to be a normal one in percent as a Black decimal."""


def read_quotes(path: FilePath, *, kind: str | None = None) -> list[VolQuote]:
    """Read a CSV file of at-the-money swaption or cap volatilities.

    Args:
        path: Either `expiry`, `tenor` and `vol`, with optional `kind`, `instrument` and
            `frequency`; or swaptions as a matrix, with expiries down and swap tenors across.
        kind: `normal` or `black`, where the file does not say. Bare numbers of 2 or more are then
            basis points or percent. Unset, the quotes' size decides, or the file is refused.
    """
    sheet = read_sheet(path, lambda names: "tenor" in names or bool(cells.tenor_columns(names[1:])))
    kind = None if kind is None else choose("kind", kind, {"normal": "normal", "black": "black"})
    return _rows(sheet, kind) if "tenor" in sheet or len(sheet.names) < 2 else _matrix(sheet, kind)


def _rows(sheet: Sheet, kind: str | None) -> list[VolQuote]:
    name = next((name for name in _VOL_COLUMNS if name in sheet), "vol")
    sheet.note_unused(["expiry", "tenor", name, "kind", "instrument", "frequency"])
    for column in ("tenor", name):
        cells.required(sheet, column)
    kinds = [cell or _VOL_COLUMNS[name] or kind for cell in cells.texts(sheet, "kind")]
    ((vols, kinds),) = _settle(sheet, [name], kinds)
    instruments, expiries = cells.texts(sheet, "instrument"), cells.texts(sheet, "expiry")
    tenors, frequencies = cells.tenors(sheet, "tenor"), cells.optional_numbers(sheet, "frequency")
    if "expiry" not in sheet and "instrument" not in sheet:
        sheet.note("there is no expiry column, so the quotes are read as caps that start today.")
    quotes = []
    for row, expiry in enumerate(expiries):
        instrument = instruments[row] or ("swaption" if "expiry" in sheet else "cap")
        with sheet.building(row, {"vol": name, "start": "expiry"}):
            quotes.append(
                VolQuote(
                    expiry or 0.0,
                    float(tenors[row]),
                    float(vols[row]),
                    str(kinds[row]),
                    instrument,
                    frequencies[row],
                )
            )
    return quotes


def _matrix(sheet: Sheet, kind: str | None) -> list[VolQuote]:
    first, tenors = sheet.names[0], cells.tenor_columns(sheet.names[1:])
    if not tenors:
        _ = sheet["tenor"]  # says that the column is missing
    if "tenor" in first and not any(word in first for word in ("expir", "option")):
        raise InputError(
            f"{sheet.name}, line {sheet.header_line}, {sheet.headings[0]}: the first column must "
            "hold the expiries. Put swap tenors across, and head that column expiry."
        )
    sheet.note_unused([first, *tenors])
    columns = _settle(sheet, list(tenors), [kind] * len(sheet))
    quotes = []
    for row, expiry in enumerate(cells.tenors(sheet, first).tolist()):
        for (name, tenor), (vols, kinds) in zip(tenors.items(), columns, strict=True):
            if np.isfinite(vols[row]):
                with sheet.building(row, {"vol": name, "expiry": first}):
                    quotes.append(VolQuote(expiry, tenor, float(vols[row]), str(kinds[row])))
    return quotes


def _settle(
    sheet: Sheet, names: list[str], kinds: list[str | None]
) -> list[tuple[Floats, list[str | None]]]:
    """Each column as decimals, with each cell's kind, given the kind that is stated by row."""
    columns = [cells.Rates(sheet, name, cells.NO_QUOTE) for name in names]
    bare = np.concatenate([column.bare for column in columns])
    is_scaled = bare.max() >= _LOWEST_SCALED
    if is_scaled and None in kinds:
        if np.median(bare[bare > 0]) < _LOWEST_BP:
            widest = max(columns, key=lambda column: column.bare.max())
            problem = "could be basis points or percent. Write the unit, or use --quote-kind."
            sheet.refuse(widest.bare >= _LOWEST_SCALED, widest.name, problem)
        sheet.note(
            "the quotes are read as normal, in basis points. If not, use --quote-kind black."
        )
    elif None in kinds and bare.max() >= _LOWEST_BLACK:
        for column in columns:
            problem = "could be Black, or normal in percent. Write the unit, or use --quote-kind."
            sheet.refuse(column.bare >= _UNCLEAR, column.name, problem)
        sheet.note(f"bare quotes from {_LOWEST_BLACK:g} are read as Black: 0.22 is 22%.")
    settled = []
    for column in columns:
        vols, own = column.values().copy(), list(kinds)
        for row, size in enumerate(column.bare):
            scaled = is_scaled and size > 0
            own[row] = own[row] or ("normal" if scaled or vols[row] < _LOWEST_BLACK else "black")
            if scaled:
                vols[row] /= 100 if str(own[row]).lower() == "black" else 1e4
            elif size >= MAX_NORMAL_VOL and str(own[row]).lower() == "normal":
                vols[row] /= 100
        settled.append((vols, own))
    return settled
