"""Turns a sheet's columns of text into numbers, rates, tenors and dates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.columns import Categories
from prepay.files.parsing.dates import dates as dates
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.numerals import decimal_mark, rewrite, scaled, tidy
from prepay.files.parsing.numerals import flags as flags
from prepay.files.parsing.reading import UnclearError
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats
from termstructure.errors import InputError, choose
from termstructure.units import NUMBER, is_tenor, parse_tenor

NO_QUOTE = ("-", ".", "N/A", "NA", "n/a", "#N/A", "ND")
MIXED_UNITS = "seems to be in another unit than the rest. Write each with %, or use {}."
NEEDS_UNIT = "needs a unit. Write 0.75% or 75bp, or use --rate-unit."
SURELY_NOT_DECIMAL = 0.2
"""A bare spread, fee, margin or strike this large was not meant as a decimal."""

_SCALES = {"thousands": 3, "tens of thousands": 4, "millions": 6, "billions": 9}
_POWERS = {"percent": -2, "bp": -4, "decimal": 0}
_SHORT_UNITS = ("days", "weeks")
_NAMED_TENORS = {"ON": "1D", "O/N": "1D", "OVERNIGHT": "1D", "SW": "1W", "S/W": "1W"}
_OTHER_UNITS = {"Y": "年|j|jahre?", "M": "mths?|monate?", "D": "dy"}
_YEARS_AND_MONTHS = re.compile(r"([0-9]+) ?y(?:rs?|ears?)?,? ?([0-9]+) ?m(?:os?|onths?)?", re.I)
_NUMBER_HINT = "is not a number. Write one such as 1250.5."
_RATE_HINT = "is not a number. Write 6.5% or 0.065."

# Bare rates are percent if one reaches the first figure, and decimals if all are under the second.
_SURELY_PERCENT, _SURELY_DECIMAL = 1.0, 0.4
_LIKE_A_DECIMAL = 0.15


def _floats(text: Any) -> Floats | None:
    with suppress(pa.ArrowInvalid):
        # A cast that fails is slow, so a few cells go first.
        text[:64].cast(pa.float64())
        return np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return None


def _cast(sheet: Sheet, name: str, text: Any, hint: str) -> Floats:
    """Return plain numbers as floats. A bad cell is reported, and gives NaN."""
    if (values := _floats(text)) is None:
        is_number = pc.match_substring_regex(text, f"^{NUMBER}[0-9]?$")
        values = pc.if_else(is_number, text, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    if (is_finite := np.isfinite(values)).all():
        return values
    sheet.refuse(~is_finite & flags(text.is_valid()), name, hint)
    return np.where(is_finite, values, np.nan)


def _without(text: Any, missing: Sequence[str]) -> Any:
    return pc.if_else(pc.is_in(text, pa.array(missing)), None, text) if missing else text


def numbers(sheet: Sheet, name: str, missing: Sequence[str] = (), *, text: Any = None) -> Floats:
    """Return a column of numbers, with NaN for a blank or for one of the `missing` marks.

    A heading may scale it by thousands or millions. A column of months may hold `30Y`.
    `text` stands in for the column's cells.
    """
    text = _without(sheet[name] if text is None else text, missing)
    mark, unit = decimal_mark(sheet, name), sheet.unit(name)
    if unit in _SCALES:
        sheet.note(f'"{sheet.heading(name)}" is read in {unit}.')
        return _cast(sheet, name, scaled(tidy(text, mark), _SCALES[unit]), _NUMBER_HINT)
    if name.endswith("_months") and time_unit(sheet, name) in _SHORT_UNITS:
        raise InputError(f"{sheet.header}, {sheet.heading(name)}: give this in months or years.")
    per_unit = 12 if unit == "years" and name.endswith("_months") else 1
    if mark == "." and (values := _floats(text)) is not None and np.isfinite(values).all():
        return values * per_unit
    if mark == "," or _floats(text) is None:
        text = tidy(text, mark)
        if name.endswith("_months"):
            has_unit = pc.match_substring_regex(text, "[A-Za-z]$")
            text = rewrite(text, has_unit, lambda cell: _in_months(cell, per_unit))
        elif name == "market_price":  # per 100 of balance, as a percentage is
            text = pc.utf8_rtrim(text, "%")
    return _cast(sheet, name, text, _NUMBER_HINT) * per_unit


def time_unit(sheet: Sheet, name: str) -> str:
    """Return the unit that a heading gives a column's bare tenors, or "" if it gives none."""
    if name not in sheet:
        return ""
    words = column_name(sheet.heading(name)).split("_")
    stated = sheet.unit(name) or ("months" if "months" in words and "years" not in words else "")
    return next((unit for unit in _SHORT_UNITS if unit in words), stated)


def _in_months(cell: str, per_unit: int) -> str:
    with suppress(InputError):
        return repr(round(12 * tenor_of(cell), 9) / per_unit)
    return cell


def required(sheet: Sheet, name: str) -> None:
    """Refuse a column that is absent or has a blank."""
    if sheet[name].null_count:
        problem = "needs a value. Fill it in, or remove the row."
        sheet.refuse(flags(sheet[name].is_null()), name, problem)


def doubt(sheet: Sheet, unclear: Bools, name: str, problem: str) -> None:
    """Refuse the whole file for the first cell that can be read two ways."""
    for row in np.flatnonzero(unclear)[:1].tolist():
        raise UnclearError(f'{sheet.place(row, name)}: "{sheet[name][row].as_py():.60}" {problem}')


def _without_units(text: Any) -> tuple[Any, Bools]:
    """Return tidy rates with those in `%` or `bp` as decimals, and which those were."""
    has_unit = np.zeros(len(text), np.bool_)
    for unit, power in (("%", -2), ("bp", -4)):
        if pc.any(ends := pc.ends_with(text, unit)).as_py():
            digits = pc.binary_replace_slice(text, -len(unit), 2**30, "")
            text = pc.if_else(ends, scaled(digits, power), text)
            has_unit |= flags(ends)
    return text, has_unit


class Rates:
    """A column of rates, some of which may lack a unit.

    Attributes:
        bare: The size of each number that has no unit in its cell or heading, and 0 elsewhere.
    """

    def __init__(self, sheet: Sheet, name: str, missing: Sequence[str] = ()) -> None:
        self.sheet, self.name = sheet, name
        text = _without(sheet[name], missing)
        has_unit = np.zeros(len(sheet), np.bool_)
        if _floats(text) is None:
            encoded = text.dictionary_encode(
                null_encoding="encode"
            )  # a tape has few distinct rates
            mark, is_small = decimal_mark(sheet, name), sheet.unit(name) != "bp"
            distinct, is_marked = _without_units(tidy(encoded.dictionary, mark, is_small=is_small))
            text, has_unit = distinct.take(encoded.indices), is_marked[encoded.indices.to_numpy()]
        if (stated := sheet.unit(name)) in _POWERS:
            text = pc.if_else(has_unit, text, scaled(text, _POWERS[stated]))
            has_unit[:] = True
        self._text, self._values = text, _cast(sheet, name, text, _RATE_HINT)
        self.bare: Floats = np.where(has_unit | np.isnan(self._values), 0.0, np.abs(self._values))

    def values(self, unit: str = "decimal") -> Floats:
        """Return the rates as decimals, reading bare numbers in `unit`; NaN for blanks."""
        if unit == "decimal":
            return self._values
        text = scaled(pc.if_else(self.bare > 0, self._text, None), _POWERS[unit])
        return np.where(self.bare > 0, _cast(self.sheet, self.name, text, _RATE_HINT), self._values)


def settle_unit(rates: Rates, unit: str | None, flag: str = "--rate-unit") -> str:
    """Return the unit of a column of loan rates: the user's, or the one that most bare numbers fit.

    It is the same for the whole file. Rows that do not fit it are reported.
    """
    if unit is not None:
        return parse_unit("rate_unit", unit)
    sheet, name, bare = rates.sheet, rates.name, rates.bare
    unit = sheet.table.settled(f"unit of {name}", lambda: _usual_unit(sheet, name, flag))
    odd = (bare > 0) & (bare < _LIKE_A_DECIMAL) if unit == "percent" else bare >= _SURELY_DECIMAL
    sheet.refuse(odd, name, MIXED_UNITS.format(flag))
    return unit


def _usual_unit(sheet: Sheet, name: str, flag: str) -> str:
    """Read on until some rates are plainly percent or plainly decimals."""
    highest = None
    for block in sheet.table.blocks():
        with block.gathering(quietly=True):
            rates = Rates(block, name, NO_QUOTE)
        rates.bare = bare = np.where(rates.bare < 100, rates.bare, 0.0)  # else wrong in any unit
        small = (bare > 0) & (bare < _LIKE_A_DECIMAL)
        large = bare >= (_SURELY_DECIMAL if small.any() else _SURELY_PERCENT)
        if small.sum() > large.sum():
            rates.bare = np.where(large, 0.0, bare)
            return infer_unit([rates], flag)
        if small.any() and (small.sum() == large.sum() or bare.max() < _SURELY_PERCENT):
            doubt(block, large, name, MIXED_UNITS.format(flag))
        if highest is None or bare.max() > highest.bare.max():
            highest = rates
        if large.any():
            break
        if sheet.unit(name) in _POWERS:
            if 0 < np.nan_to_num(rates.values()).max() < _LIKE_A_DECIMAL / 100:
                sheet.note(f'"{sheet.heading(name)}" makes every rate under 0.15%. Check its unit.')
            break
    assert highest is not None
    return infer_unit([highest], flag)


def parse_unit(field: str, unit: str) -> str:
    """Check the name of a unit for bare rates."""
    return choose(field, unit, {name: name for name in ("percent", "decimal")})


def infer_unit(columns: Sequence[Rates], flag: str) -> str:
    """Decide whether bare rates are percent or decimals, or name the `flag` that would."""
    highest = max(columns, key=lambda column: column.bare.max())
    size = highest.bare.max()
    if size >= _SURELY_PERCENT:
        highest.sheet.note(f"rates without a unit are read as percent, since one is {size:g}.")
        return "percent"
    problem = f"could be percent or a decimal. Write it with %, or use {flag} percent or decimal."
    doubt(highest.sheet, highest.bare >= _SURELY_DECIMAL, highest.name, problem)
    if size >= _LIKE_A_DECIMAL:
        highest.sheet.note(f"rates without a unit are read as decimals, so {size:g} is {size:.1%}.")
    return "decimal"


def words(sheet: Sheet, name: str) -> Categories[str | None]:
    """Return a column of text that has few distinct entries, with None for a blank."""
    return categories(sheet[name])


def categories(text: Any) -> Categories[str | None]:
    """Return an Arrow array of text as its distinct entries and each row's code."""
    encoded = text.dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy().astype(np.int64)
    return Categories(codes, tuple(encoded.dictionary.to_pylist()))


def filled(sheet: Sheet, name: str) -> Bools:
    """Return whether each row has a cell in this column, which none has if it is absent."""
    return flags(sheet[name].is_valid()) if name in sheet else np.zeros(len(sheet), np.bool_)


def matching(sheet: Sheet, name: str, pattern: str) -> Bools:
    """Return whether each cell fits the pattern as a whole, in any letter case. No blank does."""
    return flags(pc.match_substring_regex(sheet[name], f"(?i)^(?:{pattern})$"))


def any_match(sheet: Sheet, name: str, pattern: str) -> bool:
    """Say whether any cell of a column fits the pattern."""
    return bool(matching(sheet, name, pattern).any())


def all_match(sheet: Sheet, name: str, pattern: str) -> bool:
    """Say whether a column has cells, and all of them fit the pattern."""
    fits = matching(sheet, name, pattern)
    return bool(fits.any() and (fits == filled(sheet, name)).all())


def texts(sheet: Sheet, name: str) -> list[str | None]:
    """Return a short column as a list, with None for a blank and all None if it is absent."""
    return list(sheet[name].to_pylist()) if name in sheet else [None] * len(sheet)


def optional_numbers(sheet: Sheet, name: str) -> list[Any]:
    """Return a short column of plain numbers as `texts` returns one of text."""
    values = numbers(sheet, name).tolist() if name in sheet else [np.nan] * len(sheet)
    return [None if np.isnan(value) else value for value in values]


def tenor_columns(names: Sequence[str]) -> dict[str, float]:
    """Return the columns whose names are tenors, with their years, shortest first."""
    spaced = {name: name.replace("_", " ") for name in names}
    years = {name: parse_tenor(text) for name, text in spaced.items() if is_tenor(text)}
    return dict(sorted(years.items(), key=lambda column: column[1]))


def tenor_of(cell: str, unit: str = "") -> float:
    """Return a tenor in years. A bare number is years, unless the heading gives another `unit`."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"(?<=\d)-(?=[A-Za-z])", " ", cell))
    text = _NAMED_TENORS.get(text.upper(), text)
    for letter, words in _OTHER_UNITS.items():
        text = re.sub(rf"(?i)(?<=\d) ?({words})(?![a-z])", letter, text)
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return (12 * float(match[1]) + float(match[2])) / 12
    if unit in _SHORT_UNITS and not is_tenor(text):
        return parse_tenor(text + unit[0].upper())
    return parse_tenor(text) / (12 if unit == "months" and not is_tenor(text) else 1)


def tenors(sheet: Sheet, name: str) -> Floats:
    """Return a column of tenors such as `3M`, in years."""
    required(sheet, name)
    column = words(sheet, name)
    years = np.full(len(column.values), np.nan)
    for code, cell in enumerate(column.values):
        with suppress(InputError):
            years[code] = tenor_of(cell or "", time_unit(sheet, name))
    is_bad = np.isnan(years[column.codes]) & flags(sheet[name].is_valid())
    sheet.refuse(is_bad, name, "is not a tenor. Write 3M, 10Y or a number of years.")
    return years[column.codes]


def sorted_rows(sheet: Sheet, name: str, keys: Any) -> Any:
    """Return the rows in the order of their keys, which must all differ."""
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), np.bool_)
    repeated[order[1:]] = keys[order[1:]] == keys[order[:-1]]
    sheet.refuse(repeated, name, "appears twice. Keep one row for it.")
    return order
