"""A chart of a table takes a result or a pandas frame, so it also draws figures of your own."""

from typing import TypeAlias

import pandas as pd

from loanbook.results import Tabular, as_frame
from termstructure import InputError

Table: TypeAlias = Tabular | pd.DataFrame


def columns_of(name: str, table: Table, *needed: str) -> pd.DataFrame:
    """Return the table as a frame, which must have rows and these columns.

    A named index is a column.
    """
    frame = as_frame(name, table)
    if frame.empty or not set(needed) <= set(frame.columns):
        raise InputError(
            f"this chart needs a result or a frame with rows, and with the columns "
            f"{', '.join(needed)}.",
            field=name,
        )
    return frame
