"""Reads a loan tape, and the file of schedules that may go with it."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from loanbook.book import CATEGORY_COLUMNS, COLUMNS, DATE_COLUMNS, NUMBER_COLUMNS, Book
from loanbook.columns import Categories
from loanbook.rules import RATE_COLUMNS
from loanbook.schedule import Schedule
from prepay.files import cells
from prepay.files.sheet import FilePath, Sheet, read_sheet
from termstructure.errors import located
from termstructure.units import MAX_YEARS, NUMBER

_TAPE_COLUMNS = [name for name in COLUMNS if name != "schedule"]
_NEEDS_UNIT = "needs a unit. Write 0.75% or 75bp, or use --rate-unit."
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
    if "penalty" in sheet and unit == "percent":
        given["penalty"] = _penalties_in_percent(sheet, given["penalty"], rate_unit is not None)
    if "id" in sheet:
        given["id"] = pd.arrays.ArrowStringArray(sheet["id"])
        if repeats := len(sheet) - sheet["id"].null_count - pc.count_distinct(sheet["id"]).as_py():
            ids = pd.Index(given["id"]).dropna()
            example = ids[ids.duplicated()][0]
            sheet.note(f'{repeats:,} rows repeat an id, such as "{example}". All are priced.')
    if schedules is not None:
        given["schedule"] = _schedules(schedules, sheet["id"].to_pylist(), rate_unit)
    book = Book(_place=sheet.place, **given)
    if repaid := int(np.count_nonzero(book.balance == 0)):
        sheet.note(f"{repaid:,} of the loans have a balance of 0, and so a value of 0.")
    return book


def _rates(sheet: Sheet, unit: str | None) -> tuple[dict[str, Any], str]:
    """The columns that hold rates, and the unit of bare numbers in them."""
    columns = {name: cells.Rates(sheet, name) for name in RATE_COLUMNS if name in sheet}
    is_sure, unit = unit is not None, cells.settle_unit(columns["rate"], unit)
    for name in () if is_sure else columns.keys() - {"rate"}:
        bare = columns[name].bare
        sheet.refuse(
            bare > 0 if unit == "percent" else bare >= _SURELY_NOT_DECIMAL, name, _NEEDS_UNIT
        )
    return {name: column.values(unit) for name, column in columns.items()}, unit


def _penalties_in_percent(
    sheet: Sheet, column: Categories[str | None], is_sure: bool
) -> Categories[str | None]:
    """Give bare numbers the unit of the tape's rates, if the user has confirmed it."""
    bare = {
        entry for entry in column.values if entry and re.fullmatch(NUMBER, entry) and float(entry)
    }
    if not is_sure:
        sheet.refuse(column.map(bare.__contains__), "penalty", _NEEDS_UNIT)
    return Categories(column.codes, tuple(f"{x}%" if x in bare else x for x in column.values))


def _schedules(path: FilePath, ids: list[str | None], unit: str | None) -> list[Schedule | None]:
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
        columns["times"] = times = cells.numbers(sheet, when) / 12
        sheet.refuse((times <= 0) | (times > MAX_YEARS), when, "is out of range. Count from 1.")
    if "rate" in sheet:
        rates = cells.Rates(sheet, "rate")
        columns["rates"] = rates.values(cells.settle_unit(rates, unit))
        sheet.refuse(np.abs(columns["rates"]) >= 1, "rate", "is 100% or more. Write it with %.")

    order, is_late = np.argsort(owners.codes, kind="stable"), np.zeros(len(sheet), np.bool_)
    moments = columns["dates" if when == "date" else "times"][order]
    is_late[order[1:]] = (moments[1:] <= moments[:-1]) & (np.diff(owners.codes[order]) == 0)
    sheet.refuse(is_late, when, "is not after this loan's row before. List each once, in order.")
    found: dict[str | None, Schedule] = {}
    groups = np.split(order, np.cumsum(np.bincount(owners.codes)))
    for owner, rows in zip(owners.values, groups, strict=False):
        with located(f'{sheet.name}, id "{owner}", '):
            found[owner] = Schedule(**{name: column[rows] for name, column in columns.items()})
    return [found.get(owner) for owner in ids]
