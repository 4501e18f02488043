"""Reads when a loan's payments begin: its first of all, and its first of principal."""

import datetime as dt
from typing import Any

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.reading import NeedsDate
from prepay.files.readers.originations import NO_DATE, months_between, payments_a_year
from prepay.files.sheet import Sheet
from termstructure import dates
from termstructure.arrays import Dates, Floats

INTEREST_ONLY_ENDS = ("first_principal_date", "interest_only_end_date", "months_to_amortization")
"""The columns that tell when an interest-only period ends, from the most trusted."""


def first_payment_dates(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> Dates:
    """Return the dates that may end a first period. `given` holds the loans' other columns."""
    name = "first_payment_date"
    first = cells.dates(sheet, name, past=True, monthly=True)
    if "schedule" in given:
        first = np.where(given["schedule"].map(bool), NO_DATE, first)
    if date is not None:
        return first
    is_dated = np.isfinite(given.get("maturity_date", NO_DATE))
    is_dated = is_dated | np.isfinite(given.get("origination_date", NO_DATE))
    if (np.isfinite(first) & ~is_dated).any():
        sheet.note(
            f'without a valuation date, "{sheet.heading(name)}" is taken to have passed. For a '
            "first period that is still running, give one with --date."
        )
    return np.where(is_dated, first, NO_DATE)


def interest_only_months(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> Floats:
    """Return the months of interest alone that are left, by whichever column a row fills."""
    months = given.get("interest_only_months", np.full(len(sheet), np.nan))
    period = 12 / payments_a_year(given)
    for name in (name for name in INTEREST_ONLY_ENDS if name in sheet):
        if name == "months_to_amortization":
            ahead = cells.numbers(sheet, name)
        elif (cells.filled(sheet, name) & np.isnan(months)).any():
            ahead = _months_until(sheet, name, given, date, period)
        else:
            continue
        payments = np.ceil(ahead / period - 1e-9) - (name != "interest_only_end_date")
        months = np.where(np.isnan(months), np.maximum(payments, 0) * period, months)
    return np.asarray(months)


def _months_until(
    sheet: Sheet, name: str, given: dict[str, Any], date: dt.date | None, period: Any
) -> Floats:
    """Return the months to a column's dates. An agency's count from the month of the row."""
    days = cells.dates(sheet, name, monthly=True)
    if sheet.table.header.layout and "date" in sheet:
        month = cells.dates(sheet, "date", past=True, monthly=True)
        return np.where(np.isnat(days), np.nan, dates.month_index(days) - dates.month_index(month))
    if date is None:
        raise NeedsDate(
            f'{sheet.name}: "{sheet.heading(name)}" needs a valuation date. '
            "Give one with --date YYYY-MM-DD or date=…"
        )
    today, first = np.datetime64(date, "D"), given.get("first_payment_date", NO_DATE)
    from_first = np.rint(months_between(first, days)) + period
    return np.where(first > today, from_first, months_between(today, days))
