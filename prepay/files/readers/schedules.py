"""Reads the file of schedules that may go with a tape."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.columns import Categories
from loanbook.schedule import Schedule
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.reading import Reading, Source, shared
from prepay.files.readers.tape_names import ID
from prepay.files.sheet import Sheet
from termstructure.errors import located
from termstructure.units import MAX_YEARS

_SCHEDULES = Kind(
    lambda names: "id" in names,
    {
        "id": ID,
        "date": "payment_date pay_date due_date",
        "month": "month_no month_number",
        "principal": "principal_payment principal_amount",
        "payment": "total_payment payment_amount instalment installment",
        "rate": "interest_rate",
    },
    tabs="schedule",
)


class Schedules:
    """The loans' own schedules, by id. A payment cannot be skipped, so any bad row is an error."""

    def __init__(self, source: Source, unit: str | None, reading: Reading) -> None:
        build = partial(_read, unit=unit)
        self._sheet, by_id = read_table(source, _SCHEDULES, build, shared(reading))
        self._ids, self._schedules = pa.array(list(by_id), pa.string()), (None, *by_id.values())
        self._is_met = np.zeros(len(self._schedules), np.bool_)

    def of(self, ids: Any) -> Categories[Schedule | None]:
        """Return the schedules of these loans, with None for those that have none."""
        codes = pc.index_in(ids, self._ids).fill_null(-1).to_numpy() + 1
        self._is_met[codes] = True
        used, renumbered = np.unique(codes, return_inverse=True)
        return Categories(renumbered, tuple(self._schedules[code] for code in used))

    def check_all_met(self) -> None:
        """Refuse schedules for loans that the tape turned out not to have."""
        strays = pc.is_in(self._sheet["id"], self._ids.filter(~self._is_met[1:]))
        self._sheet.refuse(cells.flags(strays), "id", "is not in the tape. Check it.")


def _read(sheet: Sheet, unit: str | None) -> tuple[Sheet, dict[str | None, Schedule]]:
    when = "month" if "month" in sheet else "date"
    amount = "payment" if "payment" in sheet else "principal"
    sheet.note_unused(["id", when, amount, "rate"])
    for name in ("id", when, amount, *(["rate"] if "rate" in sheet else [])):
        cells.required(sheet, name)
    owners = cells.words(sheet, "id")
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
    by_id: dict[str | None, Schedule] = {}
    groups = np.split(order, np.cumsum(np.bincount(owners.codes)))
    for owner, rows in zip(owners.values, groups, strict=False):
        with located(f'{sheet.name}, id "{owner}", '):
            by_id[owner] = Schedule(**{name: column[rows] for name, column in columns.items()})
    return sheet, by_id
