"""Reads a file of volatilities by tenor."""

from typing import Unpack

from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source
from prepay.files.sheet import Sheet
from termstructure.errors import located
from termstructure.models import MAX_LOGNORMAL_VOL
from termstructure.volatility import VolCurve

_VOLS = Kind(
    lambda names: "tenor" in names,
    {"tenor": "term maturity expiry", "vol": "volatility implied_vol implied_volatility sigma"},
    tabs="vol",
)


def read_vols(path: Source, **reading: Unpack[Reading]) -> VolCurve:
    """Read a file or frame of volatilities by tenor.

    Args:
        path: It has `tenor` and `vol`, a yearly volatility written as `21%`, `80bp` or a decimal.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The volatilities as decimals, linear between the tenors and flat beyond them.

    Example:
        >>> import pandas as pd
        >>> read_vols(pd.DataFrame({"tenor": ["1Y", "5Y"], "vol": ["21%", "18%"]})).vols
        (0.21, 0.18)
    """
    return read_table(path, _VOLS, _vols, reading)


def _vols(sheet: Sheet) -> VolCurve:
    sheet.note_unused(["tenor", "vol"])
    with sheet.gathering():
        cells.required(sheet, "vol")
        tenors, vols = cells.tenors(sheet, "tenor"), cells.Rates(sheet, "vol").values()
        out_of_range = (vols < 0) | (vols >= MAX_LOGNORMAL_VOL)
        sheet.refuse(out_of_range, "vol", "is out of range. Write 21%, 80bp or 0.21.")
    order = cells.sorted_rows(sheet, "tenor", tenors)
    with located(f"{sheet.name}, "):
        return VolCurve(tenors[order], vols[order])
