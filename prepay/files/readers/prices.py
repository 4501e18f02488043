"""Reads a list of loans' market prices."""

from typing import Unpack

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers.tape_names import WORDING
from prepay.files.sheet import Sheet

_PRICES = Kind(
    lambda names: {"id", "market_price"} <= set(names),
    {name: WORDING[name] for name in ("id", "market_price")},
    tabs="price",
)


def read_prices(path: Source, **reading: Unpack[Reading]) -> dict[str, float]:
    """Read a table with `id` and `market_price`, such as a later day's tape.

    Args:
        path: A file, or a data frame. Rows without a price, and other columns, are passed over.
        **reading: `sheet`, `encoding`, `columns` and the other keywords that `Reading` describes.

    Returns:
        By id, the clean price per 100 of balance.

    Example:
        >>> import pandas as pd
        >>> read_prices(pd.DataFrame({"id": ["A"], "market_price": [98.5]}))
        {'A': 98.5}
    """
    return read_table(path, _PRICES, _prices, reading)


def _prices(sheet: Sheet) -> dict[str, float]:
    with sheet.gathering():
        cells.required(sheet, "id")
        prices = cells.numbers(sheet, "market_price", cells.NO_QUOTE)
        sheet.refuse(prices < 2, "market_price", "is not a price per 100. Write one such as 98.5.")
    ids = np.array(cells.texts(sheet, "id"))
    cells.sorted_rows(sheet, "id", ids)
    return dict(zip(ids[prices > 0].tolist(), prices[prices > 0].tolist(), strict=True))
