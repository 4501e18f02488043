"""Reads a banking book whose positions are in several currencies, as one book for each."""

import warnings
from pathlib import Path
from typing import Any

from bookrisk.book import BankingBook
from prepay.files.parsing.reading import Source
from prepay.files.readers.banking import read_banking_book
from prepay.files.readers.currencies import OTHERS_LEFT_OUT, SeveralCurrencies
from termstructure import InputError


def read_banking_books(path: Source, **keywords: Any) -> dict[str, BankingBook]:
    """Read a tape in several currencies, for `irrbb_by_currency`.

    Args:
        path: A CSV, xlsx, Parquet or JSON file, or a pandas frame.
        **keywords: Those of `read_banking_book` but `currency`. A file of `rejects` is written for
            each currency, with its code before the extension.

    Returns:
        The positions by currency, the most numerous first.

    Example:
        >>> import pandas as pd
        >>> tape = pd.DataFrame({"balance": [100, 80, 60], "currency": ["EUR", "USD", "USD"]})
        >>> books = read_banking_books(tape.assign(rate="5%", term_months=120))
        >>> {code: len(book) for code, book in books.items()}
        {'USD': 2, 'EUR': 1}
    """
    try:
        read_banking_book(path, **keywords)
    except SeveralCurrencies as several:
        codes = several.currencies
    else:
        raise InputError("it is not in several currencies. Use read_banking_book.", field="path")
    books, rejects = {}, keywords.get("rejects")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", OTHERS_LEFT_OUT)
        for code in codes:
            if rejects:
                keywords["rejects"] = Path(rejects).with_suffix(f".{code}{Path(rejects).suffix}")
            books[code] = read_banking_book(path, currency=code, **keywords)
    return books
