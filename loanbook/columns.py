"""Turns what a user passes for a column into an array, and finds the rows that are wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from termstructure.arrays import Bools, Dates, Floats, Ints
from termstructure.dates import parse_date
from termstructure.errors import InputError, RowErrors, RowFault

T = TypeVar("T")

Place: TypeAlias = Callable[[int, str], str]
"""Names a row and a column for an error message."""


@dataclass(frozen=True, eq=False)
class Categories(Generic[T]):
    """A column with few distinct values: row i holds `values[codes[i]]`."""

    codes: Ints
    values: tuple[T, ...]

    def __getitem__(self, row: int) -> T:
        return self.values[int(self.codes[row])]

    def map(self, function: Callable[[T], Any]) -> Any:
        """Return an array of `function` of each row's value, calling it once per distinct value."""
        results = np.array([function(value) for value in self.values])
        if len(results) and (results == results[0]).all():
            return np.broadcast_to(results[0], self.codes.shape)
        return results[self.codes]


def is_constant(column: Any) -> bool:
    """Say whether an array is one value broadcast to every row, as a default is."""
    return bool(column.strides == (0,)) and len(column) > 0


def take(column: Any, rows: Ints | slice) -> Any:
    """Select rows of a column, at no cost if it is constant."""
    if isinstance(column, Categories):
        return Categories(take(column.codes, rows), column.values)
    if isinstance(column, np.ndarray) and is_constant(column) and not isinstance(rows, slice):
        is_enough = len(rows) <= len(column)  # a slice is much quicker than a new broadcast
        return column[: len(rows)] if is_enough else np.broadcast_to(column[0], len(rows))
    return column[rows]


def derive(function: Callable[..., Any], *columns: Any) -> Any:
    """Apply an elementwise function to columns, at no cost if they are all constant."""
    if all(map(is_constant, columns)):
        return np.broadcast_to(function(*(column[:1] for column in columns)), len(columns[0]))
    return function(*columns)


def group_codes(*columns: Any) -> Ints:
    """Number the distinct combinations of values from 0, in order of first appearance."""
    codes: Any = np.broadcast_to(0, len(columns[0]))
    for column in columns:
        if not is_constant(column) and (column != column[0]).any():
            column_codes, values = pd.factorize(column, use_na_sentinel=False)
            codes = (
                column_codes
                if is_constant(codes)
                else pd.factorize(codes * len(values) + column_codes)[0]
            )
    return np.asarray(codes)


def refuse(place: Place, bad: Bools, field: str, problem: Callable[[int], str]) -> None:
    """Raise an error that names the first bad row, if there is one, and can list the others."""
    if bad[0] if is_constant(bad) else bad.any():
        rows = np.flatnonzero(bad)

        def fault(row: int) -> RowFault:
            return RowFault(place(row, field), problem(row))

        more = f" ({len(rows) - 1:,} more like this.)" if len(rows) > 1 else ""
        first = cell_error(place, int(rows[0]), field, problem(int(rows[0])) + more)
        raise RowErrors.of(first, lambda: map(fault, rows.tolist()))


def cell_error(place: Place, row: int, field: str, problem: str) -> RowErrors:
    """Return the error for one cell. Its place may spell the field as a file's heading does."""
    cell = place(row, field)
    heading = field if cell.endswith(field) else ""
    error = InputError(problem, field=field, place=cell.removesuffix(field), heading=heading)
    return RowErrors.of(error, lambda: [RowFault(cell, problem)])


def is_column(value: object) -> bool:
    """Say whether a value has one entry per loan, rather than one for all."""
    return isinstance(value, Categories) or pd.api.types.is_list_like(value)


def categories(
    place: Place, field: str, given: Any, count: int, parse: Callable[[Any], T]
) -> Categories[T]:
    """Parse each distinct entry once. A missing entry reaches `parse` as None."""
    if isinstance(given, Categories):
        codes, entries = given.codes, list(given.values)
    elif is_column(given):
        if isinstance(given, list | tuple):
            given = pd.Series([tuple(x) if is_column(x) else x for x in given], dtype=object)
        codes, distinct = pd.factorize(given, use_na_sentinel=False)
        entries = list(distinct)
    else:
        codes, entries = np.broadcast_to(0, count), [given]
    values, problems = [], {}
    for code, entry in enumerate(entries):
        try:
            values.append(parse(None if not is_column(entry) and pd.isna(entry) else entry))
        except InputError as error:
            problems[code] = error.problem if error.is_about(field) else str(error)
    if problems:
        refuse(place, np.isin(codes, list(problems)), field, lambda row: problems[codes[row]])
        for code in problems:  # no row holds these entries
            values.insert(code, parse(None))
    return Categories(codes, tuple(values))


def numbers(place: Place, field: str, given: Any, count: int, default: float) -> Floats:
    """Return a read-only column of floats, with `default` for missing entries."""
    try:
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        array = categories(place, field, given, count, _number).map(float)
    if array.ndim > 1:
        raise InputError(
            f"the column has shape {array.shape}. Give one number per loan.", field=field
        )
    column = np.broadcast_to(np.where(np.isnan(array), default, array), count)
    refuse(place, derive(np.isinf, column), field, lambda row: f"{column[row]} is not finite.")
    return column


def _number(entry: Any) -> float:
    try:
        return np.nan if entry is None else float(entry)
    except (TypeError, ValueError):
        raise InputError(f"{entry!r} is not a number. Give a float, such as 0.065.") from None


def dates(place: Place, field: str, given: Any, count: int) -> Dates:
    """Return a read-only column of dates, with NaT for missing entries."""
    if isinstance(given, np.ndarray) and given.dtype.kind == "M":
        return np.broadcast_to(given.astype("datetime64[D]"), count)

    def parse(entry: Any) -> np.datetime64:
        return np.datetime64("NaT" if entry is None else parse_date(entry, ""), "D")

    return np.broadcast_to(categories(place, field, given, count, parse).map(np.datetime64), count)
