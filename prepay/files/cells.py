"""Turns a sheet's columns of text into numbers, rates and dates."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.columns import Categories, categories
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Dates, Floats
from termstructure.errors import InputError, choose
from termstructure.units import NUMBER, is_tenor, parse_tenor

_EXPONENTS = {"percent": "e-2", "decimal": ""}
NO_QUOTE = ("-", ".", "N/A", "NA", "n/a", "#N/A")
MIXED_UNITS = "seems to be in another unit than the rest. Write each with %, or use {}."
_RATE_HINT = "is not a number. Write 6.5% or 0.065."

# Bare rates are percent if one reaches the first figure, and decimals if all are under the second.
_SURELY_PERCENT, _SURELY_DECIMAL = 1.0, 0.4
_LIKE_A_DECIMAL = 0.15


def flags(condition: Any) -> Bools:
    """An Arrow mask as a NumPy one; a blank cell gives false."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False))


def _cast(sheet: Sheet, name: str, text: Any, hint: str) -> Floats:
    try:
        values = np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        sheet.refuse(flags(pc.invert(pc.match_substring_regex(text, f"^{NUMBER}$"))), name, hint)
        values = np.array([np.nan if cell is None else float(cell) for cell in text.to_pylist()])
    sheet.refuse(~np.isfinite(values) & flags(text.is_valid()), name, hint)
    return values


def _without(text: Any, missing: Sequence[str]) -> Any:
    return pc.if_else(pc.is_in(text, pa.array(missing)), None, text) if missing else text


def numbers(sheet: Sheet, name: str, missing: Sequence[str] = ()) -> Floats:
    """A column of plain numbers, with NaN for a blank or for one of the `missing` marks."""
    hint = "is not a number. Write digits and a decimal point only, such as 1250.5."
    return _cast(sheet, name, _without(sheet[name], missing), hint)


def required(sheet: Sheet, name: str) -> None:
    """Refuse a column that is absent or has a blank."""
    sheet.refuse(
        flags(sheet[name].is_null()), name, "needs a value. Fill it in, or remove the row."
    )


class Rates:
    """A column of rates, some of which may lack a unit.

    Attributes:
        bare: The size of each number written without `%` or `bp`, and 0 elsewhere.
    """

    def __init__(self, sheet: Sheet, name: str, missing: Sequence[str] = ()) -> None:
        self.sheet, self.name = sheet, name
        text = _without(sheet[name], missing)
        has_unit = np.zeros(len(sheet), np.bool_)
        # Units become exponents, so that 5.5% is the very same double as 0.055.
        for unit, exponent in (("%", "e-2"), ("bps", "e-4"), ("bp", "e-4"), ("BP", "e-4")):
            if pc.any(ends := pc.ends_with(text, unit)).as_py():
                digits = pc.ascii_rtrim(pc.binary_replace_slice(text, -len(unit), 2**30, ""), " ")
                text = pc.if_else(ends, pc.binary_join_element_wise(digits, exponent, ""), text)
                has_unit |= flags(ends)
        self._text, self._values = text, _cast(sheet, name, text, _RATE_HINT)
        self.bare: Floats = np.where(has_unit | np.isnan(self._values), 0.0, np.abs(self._values))

    def values(self, unit: str = "decimal") -> Floats:
        """The rates as decimals, reading bare numbers in `unit`; NaN for blanks."""
        if unit == "decimal":
            return self._values
        try:
            text = pc.binary_join_element_wise(self._text, _EXPONENTS[unit], "")
            scaled = pc.if_else(self.bare > 0, text, None).cast(pa.float64())
            return np.where(self.bare > 0, scaled.to_numpy(zero_copy_only=False), self._values)
        except pa.ArrowInvalid:  # some already have an exponent
            return np.where(self.bare > 0, self._values / 100, self._values)


def settle_unit(rates: Rates, unit: str | None) -> str:
    """The unit of a column of loan rates: the user's, or the one that all its bare numbers fit."""
    if unit is not None:
        return parse_unit("rate_unit", unit)
    large, small = rates.bare >= _SURELY_PERCENT, (rates.bare > 0) & (rates.bare < _LIKE_A_DECIMAL)
    if large.any() and small.any():
        odd = large if large.sum() <= small.sum() else small
        rates.sheet.refuse(odd, rates.name, MIXED_UNITS.format("--rate-unit"))
    return infer_unit([rates], "--rate-unit")


def parse_unit(field: str, unit: str) -> str:
    """Check the name of a unit for bare rates."""
    return choose(field, unit, {name: name for name in _EXPONENTS})


def infer_unit(columns: Sequence[Rates], flag: str) -> str:
    """Decide whether bare rates are percent or decimals, or name the `flag` that would."""
    highest = max(columns, key=lambda column: column.bare.max())
    size = highest.bare.max()
    if size >= _SURELY_PERCENT:
        highest.sheet.note(f"rates without a unit are read as percent, since one is {size:g}.")
        return "percent"
    problem = f"could be percent or a decimal. Write it with %, or use {flag} percent or decimal."
    highest.sheet.refuse(highest.bare >= _SURELY_DECIMAL, highest.name, problem)
    if size >= _LIKE_A_DECIMAL:
        highest.sheet.note(f"rates without a unit are read as decimals, so {size:g} is {size:.1%}.")
    return "decimal"


def words(sheet: Sheet, name: str) -> Categories[str | None]:
    """A column of text with few distinct entries; None for a blank."""
    encoded = sheet[name].dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy().astype(np.int64)
    return Categories(codes, tuple(encoded.dictionary.to_pylist()))


def texts(sheet: Sheet, name: str) -> list[str | None]:
    """A short column as a list, with None for a blank and all None if it is absent."""
    return list(sheet[name].to_pylist()) if name in sheet else [None] * len(sheet)


def optional_numbers(sheet: Sheet, name: str) -> list[Any]:
    """As `texts`, for plain numbers."""
    values = numbers(sheet, name).tolist() if name in sheet else [np.nan] * len(sheet)
    return [None if np.isnan(value) else value for value in values]


def tenor_columns(names: Sequence[str]) -> dict[str, float]:
    """The columns whose names are tenors, with their years, shortest first."""
    spaced = {name: name.replace("_", " ") for name in names}
    years = {name: parse_tenor(text) for name, text in spaced.items() if is_tenor(text)}
    return dict(sorted(years.items(), key=lambda column: column[1]))


def tenors(sheet: Sheet, name: str) -> Floats:
    """A column of tenors such as `3M`, in years."""
    required(sheet, name)
    parsed = categories(sheet.place, name, words(sheet, name), len(sheet), parse_tenor)
    return np.asarray(parsed.map(float))


_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(?:[ T]00:00(?::00)?)?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})")


def dates(sheet: Sheet, name: str, *, past: bool = False, month_first: bool = False) -> Dates:
    """A column of dates, with NaT for a blank.

    Unless `month_first` says so, the order of day and month must show in the column. Only dates in
    the `past` may have two-digit years, which stand for 1969 to 2068.
    """
    column = words(sheet, name)
    parts = [match for entry in column.values if (match := _YEAR_LAST.fullmatch(entry or ""))]
    month_first = month_first or any(int(match[2]) > 12 for match in parts)
    is_clear = month_first or any(int(match[1]) > 12 for match in parts)

    def parse(entry: str | None) -> np.datetime64:
        if entry is None:
            return np.datetime64("NaT", "D")
        year = month = day = 0
        if match := _YEAR_FIRST.fullmatch(entry):
            year, month, day = map(int, match.groups())
        elif (match := _YEAR_LAST.fullmatch(entry)) and (past or len(match[3]) == 4):
            first, second, year = map(int, match.groups())
            if not is_clear and first != second:
                raise InputError(
                    f'"{entry}" could have its day or its month first. Write YYYY-MM-DD.'
                )
            month, day = (first, second) if month_first else (second, first)
            year += 0 if len(match[3]) == 4 else 2000 if year < 69 else 1900
        try:
            return np.datetime64(dt.date(year, month, day), "D")
        except ValueError:
            raise InputError(f'"{entry}" is not a date. Write YYYY-MM-DD.') from None

    return np.asarray(categories(sheet.place, name, column, len(sheet), parse).map(np.datetime64))


def sorted_rows(sheet: Sheet, name: str, keys: Any) -> Any:
    """The rows in the order of their keys, which must all differ."""
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), np.bool_)
    repeated[order[1:]] = keys[order[1:]] == keys[order[:-1]]
    sheet.refuse(repeated, name, "appears twice. Keep one row for it.")
    return order
