"""Reads a tape's own assumptions about default.

A heading such as `PD` may also count days past due, and `Advances` may be money. So the first rows
must bear a heading out, and a note says whenever a guessed one changes the values.
"""

from typing import Any

import numpy as np
import pandas as pd

from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name
from prepay.files.parsing.table import Table
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats

DEFAULT_WORDING = {
    "default_rate": "cdr mdr sda annual_default_rate constant_default_rate "
    "conditional_default_rate monthly_default_rate pd pd_1y pd_12m pd_1_year one_year_pd annual_pd "
    "probability_of_default default_probability",
    "severity": "loss_severity lgd loss_given_default",
    "recovery_rate": "",
    "recovery_months": "recovery_lag recovery_lag_months months_to_recovery months_to_liquidation "
    "liquidation_lag liquidation_months",
    "advances": "p_i_advanced pi_advanced servicer_advances",
}
_SPELT = r"(cdr|mdr|sda):.*|none"


def review_default_headings(table: Table) -> None:
    """Set aside the columns that hold something else, or a probability with no loss beside it."""
    first = next(table.blocks())
    for name in (name for name in DEFAULT_WORDING if first.names.count(name) == 1):
        heading = column_name(first.heading(name))
        if name == "advances":
            is_other = cells.any_match(first, name, r"[^a-z]*([2-9]|\d\d)[^a-z]*")
        elif name == "default_rate":
            is_probability = "pd" in heading.split("_") or "probability" in heading
            has_loss = "severity" in first or "recovery_rate" in first
            is_other = is_probability and first.is_guess(name) and not has_loss
        else:
            is_other = cells.all_match(first, name, "[a-z ]+")
        if is_other:
            table.reinterpret(
                name, Column(f"{heading}_unused", perhaps=name * (name == "default_rate"))
            )
        elif name == "default_rate" and first.is_guess(name):
            table.note(
                f'"{first.heading(name)}" is read as the rate of default in every '
                f"{'month' if _kind(first) == 'mdr' else 'year'} to come. Prices are net of it. "
                f"To leave it out, use {first.ignoring(name)}."
            )


def default_columns(sheet: Sheet, unit: str, is_sure: bool) -> dict[str, Any]:
    """Return the keywords for a `Book`. `unit` is the rates', which `is_sure` if it was given."""
    given: dict[str, Any] = {}
    if "recovery_rate" in sheet:
        given["severity"] = 1 - _shares(sheet, "recovery_rate")
    if "severity" in sheet:
        stated = _shares(sheet, "severity")
        given["severity"] = np.where(np.isnan(stated), given.get("severity", np.nan), stated)
    if "default_rate" in sheet:
        given["default_rate"] = _default_rates(sheet, unit, is_sure)
    return given


def _kind(sheet: Sheet) -> str:
    words = column_name(sheet.heading("default_rate")).split("_")
    return "mdr" if {"mdr", "monthly"} & {*words} else "sda" if "sda" in words else "cdr"


def _shares(sheet: Sheet, name: str) -> Floats:
    """Return shares of a balance. Bare ones are percent if any of the first rows is over 1."""

    def has_percent() -> bool:
        with (first := next(sheet.table.blocks())).gathering(quietly=True):
            return bool((cells.Rates(first, name).bare > 1).any())

    rates = cells.Rates(sheet, name)
    if not sheet.table.settled(f"unit of {name}", has_percent):
        return rates.values()
    problem = "could be a decimal, although other rows are in percent. Write it with %."
    sheet.refuse((rates.bare > 0) & (rates.bare <= 1), name, problem)
    return rates.values("percent")


def _default_rates(sheet: Sheet, unit: str, is_sure: bool) -> Categories[Any]:
    name, kind = "default_rate", _kind(sheet)
    is_spelt = cells.matching(sheet, name, _SPELT)
    if kind == "sda":
        words = cells.words(sheet, name)
        speeds = (word if not word or ":" in word else f"sda:{word}" for word in words.values)
        return Categories(words.codes, tuple(speeds))
    rates = np.full(len(sheet), np.nan)
    if len(numbers := sheet.take(~is_spelt)):
        with sheet.reporting(), numbers.gathering():
            column = cells.Rates(numbers, name)
            is_unclear = (
                column.bare > 0 if unit == "percent" else column.bare >= cells.SURELY_NOT_DECIMAL
            )
            problem = "needs a unit. Write it with %, or use --rate-unit."
            numbers.refuse(is_unclear & (not is_sure), name, problem)
            rates[~is_spelt] = column.values(unit)
    sheet.refuse(rates == 1, name, "says that the loan has defaulted already. Remove the row.")
    rates = np.where(rates == 1, np.nan, rates)
    if kind == "mdr":
        rates = np.where((rates > 0) & (rates < 1), 1 - (1 - rates) ** 12, rates)
    codes, distinct = pd.factorize(rates, use_na_sentinel=False)
    if not is_spelt.any():
        return Categories(codes, tuple(distinct.tolist()))
    spelt = cells.words(sheet.take(is_spelt), name)
    codes[is_spelt] = len(distinct) + spelt.codes
    return Categories(codes, (*distinct.tolist(), *spelt.values))
