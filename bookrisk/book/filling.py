"""Counts, fills and joins the columns of which a banking book is made."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from bookrisk.book import kinds
from loanbook import Book, columns
from loanbook.book import COLUMNS, NUMBER_COLUMNS
from loanbook.columns import Categories, Place
from termstructure.errors import InputError


def count_rows(given: dict[str, Any], book: Book | None) -> int:
    """How many positions the columns describe."""
    lengths = {
        name: len(value.codes if isinstance(value, Categories) else value)
        for name, value in given.items()
        if isinstance(value, Categories | Sized) and columns.is_column(value)
    }
    count = len(book) if book else max(lengths.values(), default=1)
    for name, length in lengths.items():
        if length != count or not count:
            raise InputError(
                f"{name}: there are {length} entries for {count} positions. "
                "Give one for each position or a single value for all, and at least one position."
            )
    return count


def implied_kinds(
    stated: Categories[str | None], given: dict[str, Any], place: Place, count: int
) -> Categories[str]:
    """Fill blanks: a hedge with an instrument, floating with a reset period, and else a loan."""
    resets = columns.numbers(place, "reset_months", given.get("reset_months"), count, np.nan)
    parse = kinds.WORDS["instrument"]
    held = columns.categories(place, "instrument", given.get("instrument"), count, parse)
    implied = np.where(held.map(bool), 2, np.isfinite(resets))
    codes, used = pd.factorize(np.where(stated.map(bool), 3 + stated.codes, implied))
    names = ("loan", "floating", "hedge", *stated.values)
    return Categories(codes.astype(np.int64), tuple(str(names[code]) for code in used))


def filled(place: Place, name: str, given: Any, kind: Categories[str]) -> Any:
    """A column with each kind's default in its blanks."""
    count, defaults = len(kind.codes), [kinds.DEFAULTS[own].get(name) for own in kind.values]
    if name in NUMBER_COLUMNS or name in kinds.NUMBERS:
        stated = columns.numbers(place, name, given, count, np.nan)
        return np.where(np.isnan(stated), np.array(defaults, np.float64)[kind.codes], stated)
    words = columns.categories(place, name, given, count, lambda entry: entry)
    is_blank = words.map(lambda entry: entry is None)
    codes = np.where(is_blank, len(words.values) + kind.codes, words.codes)
    return _compact(Categories(codes, (*words.values, *defaults)))


def _compact(column: Categories[Any]) -> Categories[Any]:
    """Give equal entries one code, so that like loans stay in one cohort."""
    first: dict[Any, int] = {}
    renumbered = np.array([first.setdefault(value, len(first)) for value in column.values])
    return Categories(renumbered[column.codes], tuple(first))


def columns_of(book: Book) -> dict[str, Any]:
    """The keywords that make a book again."""
    own = {name: getattr(book, name) for name in COLUMNS}
    periods = tuple(value or None for value in book.compounding.values)
    return own | {"compounding": Categories(book.compounding.codes, periods)}


def join(first: Any, second: Any) -> Any:
    """One column after another."""
    if isinstance(first, Categories):
        codes = np.append(first.codes, second.codes + len(first.values))
        return _compact(Categories(codes, first.values + second.values))
    return first.append(second) if isinstance(first, pd.Index) else np.append(first, second)
