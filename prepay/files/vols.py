"""Reads a file of volatilities by tenor."""

from prepay.files import cells
from prepay.files.sheet import FilePath, read_sheet
from termstructure.errors import located
from termstructure.models import MAX_LOGNORMAL_VOL
from termstructure.volatility import VolCurve


def read_vols(path: FilePath) -> VolCurve:
    """Read a CSV file with `tenor` and `vol`, each written as `21%`, `80bp` or a decimal."""
    sheet = read_sheet(path, lambda names: "tenor" in names)
    name = "volatility" if "volatility" in sheet else "vol"
    sheet.note_unused(["tenor", name])
    cells.required(sheet, name)
    tenors, vols = cells.tenors(sheet, "tenor"), cells.Rates(sheet, name).values()
    out_of_range = (vols < 0) | (vols >= MAX_LOGNORMAL_VOL)
    sheet.refuse(out_of_range, name, "is out of range. Write 21%, 80bp or 0.21.")
    order = cells.sorted_rows(sheet, "tenor", tenors)
    with located(f"{sheet.name}, "):
        return VolCurve(tenors[order], vols[order])
