"""Reads a loan tape, and the file of schedules that may go with it."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from loanbook.book import CATEGORY_COLUMNS, COLUMNS, DATE_COLUMNS, NUMBER_COLUMNS, Book
from loanbook.rules import RATE_COLUMNS
from loanbook.schedule import Schedule
from prepay.files import cells
from prepay.files.sheet import FilePath, Sheet, read_sheet
from termstructure.errors import located

_TAPE_COLUMNS = [name for name in COLUMNS if name != "schedule"]
_SURELY_NOT_DECIMAL = 0.2
"""A spread, cost or fee this large was not meant as a decimal."""


def read_book(
    path: FilePath, *, rate_unit: str | None = None, schedules: FilePath | None = None
) -> Book:
    """Read a CSV loan tape, whose columns are the fields of `Loan`.

    Args:
        path: The tape.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`. Unset, their
            size decides, and a file that could be either is refused.
        schedules: A CSV file with a row per payment, for loans that have their own schedule:
            `id`, `date` or `month`, `principal` or `payment`, and optionally `rate`.

    Anything assumed or unused is reported as an `InputNote` warning.
    """
    sheet = read_sheet(path, lambda names: "balance" in names or "rate" in names)
    sheet.note_unused(_TAPE_COLUMNS)
    for name in ("balance", "rate"):
        cells.required(sheet, name)
    given, unit = _rates(sheet, rate_unit)
    for name in sheet.names:
        if name in NUMBER_COLUMNS and name not in given:
            given[name] = cells.numbers(sheet, name)
        elif name in DATE_COLUMNS:
            given[name] = cells.dates(sheet, name)
        elif name in CATEGORY_COLUMNS and name in _TAPE_COLUMNS:
            given[name] = cells.words(sheet, name)
    if "id" in sheet:
        given["id"] = pd.arrays.ArrowStringArray(sheet["id"])
        if repeats := len(sheet) - sheet["id"].null_count - pc.count_distinct(sheet["id"]).as_py():
            ids = pd.Index(given["id"]).dropna()
            example = ids[ids.duplicated()][0]
            sheet.note(f'{repeats:,} rows repeat an id, such as "{example}". All are priced.')
    if schedules is not None:
        given["schedule"] = _schedules(schedules, sheet["id"].to_pylist(), unit)
    book = Book(_place=sheet.place, **given)
    if repaid := int(np.count_nonzero(book.balance == 0)):
        sheet.note(f"{repaid:,} of the loans have a balance of 0, and so a value of 0.")
    return book


def _rates(sheet: Sheet, unit: str | None) -> tuple[dict[str, Any], str]:
    """The columns that hold rates, and the unit of bare numbers in them."""
    columns = {name: cells.Rates(sheet, name) for name in RATE_COLUMNS if name in sheet}
    if unit is None:
        columns["rate"].refuse_mixed_units("--rate-unit")
        unit = cells.infer_unit([columns["rate"]], "--rate-unit")
        for name in columns.keys() - {"rate"}:
            bare = columns[name].bare
            unclear = bare > 0 if unit == "percent" else bare >= _SURELY_NOT_DECIMAL
            sheet.refuse(unclear, name, "needs a unit. Write 0.75% or 75bp, or use --rate-unit.")
    unit = cells.parse_unit("rate_unit", unit)
    return {name: column.values(unit) for name, column in columns.items()}, unit


def _schedules(path: FilePath, ids: list[str | None], unit: str) -> list[Schedule | None]:
    sheet = read_sheet(path, lambda names: "id" in names)
    when = "month" if "month" in sheet else "date"
    amount = "payment" if "payment" in sheet else "principal"
    sheet.note_unused(["id", when, amount, "rate"])
    for name in ("id", when, amount, *(["rate"] if "rate" in sheet else [])):
        cells.required(sheet, name)
    owners, known = cells.words(sheet, "id"), set(ids)
    sheet.refuse(
        owners.map(lambda owner: owner not in known), "id", "is not in the tape. Check it."
    )
    columns: dict[str, Any] = {
        "payments" if amount == "payment" else amount: cells.numbers(sheet, amount)
    }
    if when == "date":
        columns["dates"] = cells.dates(sheet, when)
    else:
        columns["times"] = cells.numbers(sheet, when) / 12
    if "rate" in sheet:
        columns["rates"] = cells.Rates(sheet, "rate").values(unit)

    found: dict[str | None, Schedule] = {}
    groups = np.split(np.argsort(owners.codes, kind="stable"), np.cumsum(np.bincount(owners.codes)))
    for owner, rows in zip(owners.values, groups, strict=False):
        with located(f'{sheet.name}, id "{owner}", '):
            found[owner] = Schedule(**{name: column[rows] for name, column in columns.items()})
    return [found.get(owner) for owner in ids]
