"""Reads the columns that say how the option may be used: the notice and the yearly allowance."""

from typing import Any

import numpy as np

from prepay.files.parsing import cells
from prepay.files.readers.unpriced_terms import FULL_DATE
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.units import NUMBER

_NOTHING = (*cells.NO_QUOTE, "none", "None", "NONE", "no", "No", "NO", "N", "nil", "Nil")
_USUAL_MONTHS = (0, 1, 2, 3, 4, 6, 9, 12)
"""Under a heading without a unit, any other count may well be one of days."""


def right_columns(sheet: Sheet, unit: str, is_sure: bool) -> dict[str, Any]:
    """Return those of the two that the tape has, given the unit of its bare rates."""
    given = {}
    if "notice_months" in sheet:
        given["notice_months"] = _notice_months(sheet)
    if "notice_days" in sheet:
        months = cells.numbers(sheet, "notice_days", _NOTHING) / 30
        stated = given.get("notice_months", np.nan)
        sheet.refuse(
            np.abs(months - stated) > 0.2, "notice_days", "contradicts the months. Keep one."
        )
        given["notice_months"] = np.where(np.isnan(stated), months, stated)
    if "allowance" in sheet:
        given["allowance"] = _allowance(sheet, unit, is_sure)
    return given


def _notice_months(sheet: Sheet) -> Floats:
    name = "notice_months"
    if sheet.unit(name) or not sheet.is_guess(name):
        return cells.numbers(sheet, name, _NOTHING)
    if cells.all_match(sheet, name, FULL_DATE):
        sheet.note(f'the column "{sheet.heading(name)}" holds dates, and is not used.')
        return np.full(len(sheet), np.nan)
    months, is_bare = cells.numbers(sheet, name, _NOTHING), cells.matching(sheet, name, NUMBER)
    sheet.refuse(is_bare & ~np.isin(months, _USUAL_MONTHS), name, "needs a unit. Write 90D or 3M.")
    if (is_bare & (months > 0)).any():
        sheet.note(f'"{sheet.heading(name)}" is taken as months.')
    return months


def _allowance(sheet: Sheet, unit: str, is_sure: bool) -> Floats:
    shares = cells.Rates(sheet, "allowance", _NOTHING)
    is_money = shares.bare > 100
    problem = "is not a share. Give the yearly amount over the original balance, such as 10%."
    sheet.refuse(is_money, "allowance", problem)
    if unit == "percent":
        is_unclear = (shares.bare > 0) & (shares.bare <= 1) & (not is_sure)
    else:
        is_unclear = shares.bare > 1
    sheet.refuse(is_unclear & ~is_money, "allowance", "needs a unit. Write 10%.")
    return np.where(is_money | is_unclear, np.nan, shares.values(unit))
