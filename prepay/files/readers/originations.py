"""Brings loans from their first terms to the valuation date, for tapes with no balance.

Freddie Mac, Fannie Mae and Lending Club publish level monthly loans as they were made. After k of
n payments at the monthly rate i, the share of the money lent that is still owed is

    (1 − (1 + i)^−(n − k)) / (1 − (1 + i)^−n).
"""

import datetime as dt
from typing import Any

import numpy as np

from loanbook.book import MAX_MONTHS
from prepay.files.parsing import cells
from prepay.files.sheet import Sheet
from termstructure import dates
from termstructure.arrays import Floats
from termstructure.errors import InputError

_STARTS = ("first_payment_date", "origination_date")
_OTHER_SHAPES = ("frequency", "amortization_months", "interest_only_months", "compounding")


def has_first_terms(sheet: Sheet) -> bool:
    """Whether a tape has no balance, but does have what it takes to work one out."""
    has_term = any(name in sheet for name in ("original_term_months", "maturity_date"))
    return (
        "balance" not in sheet
        and "original_balance" in sheet
        and any(name in sheet for name in _STARTS)
        and (has_term or is_lending_club(sheet))
        and not any(name in sheet for name in _OTHER_SHAPES)
    )


def is_lending_club(sheet: Sheet) -> bool:
    """There `term` is the original term."""
    return {"loan_amnt", "term"} <= {heading.lower() for heading in sheet.headings}


def read_first_terms(sheet: Sheet) -> dict[str, Any]:
    """The money lent, the number of payments, and the dates of the first and of origination."""
    start = next(name for name in _STARTS if name in sheet)
    term = "term_months" if is_lending_club(sheet) else "original_term_months"
    term = term if term in sheet else "maturity_date"
    for name in ("original_balance", start, term):
        cells.required(sheet, name)
    begun = {
        name: cells.dates(sheet, name, past=True, monthly=True) for name in _STARTS if name in sheet
    }
    first = dates.month_index(begun[start]) + (start == "origination_date")
    if term == "maturity_date":
        last = cells.dates(sheet, term, monthly=True)
        is_known = ~np.isnat(last) & ~np.isnat(begun[start])
        payments = np.where(is_known, dates.month_index(last) - first + 1, np.nan)
    else:
        payments = cells.numbers(sheet, term)
    is_odd = (payments < 1) | (payments > MAX_MONTHS) | (payments % 1 > 0)
    sheet.refuse(is_odd, term, f"does not give 1 to {MAX_MONTHS:,} monthly payments. Check it.")
    lent = cells.numbers(sheet, "original_balance")
    sheet.refuse(lent < 0, "original_balance", "is negative. Give the money first lent.")
    return {
        "lent": lent,
        "payments": payments,
        "first": first,
        "start": start,
        "term": term,
    } | begun


def amortise(
    sheet: Sheet, terms: dict[str, Any], rate: Floats, date: dt.date | None
) -> dict[str, Any]:
    """The columns of a `Book` on the valuation date, if every payment was made as scheduled."""
    if date is None:
        raise InputError(
            f"{sheet.name}: the tape has original balances only, which must be amortised to a "
            "valuation date. Give one with --date YYYY-MM-DD or date=…"
        )
    sheet.note(
        f"there is no current balance, so each loan is amortised to {date} by level monthly "
        "payments, as if nothing had been prepaid."
    )
    today, first, payments = np.datetime64(date, "D"), terms["first"], terms["payments"]
    day = dates.day_of_month(terms[terms["start"]])
    due = dates.last_anniversary(today, day) - first + 1
    made = np.maximum(due, 0)
    earliest = dates.date_in_month(first - 2, day)  # the usual wait for a first payment
    origin = terms.get("origination_date", earliest)
    maturity = dates.date_in_month(first + payments.astype(np.int64) - 1, day)
    with sheet.gathering():
        sheet.refuse(
            np.where(np.isnat(origin), earliest, origin) > today,
            terms["start"],
            f"makes the loan start after the valuation date {date}. Value it on a later date.",
        )
        sheet.refuse(
            made >= payments,
            terms["term"],
            lambda row: (
                f"the loan matured on {maturity[row]}, by the valuation date {date}. "
                "Remove it, or value on an earlier date."
            ),
        )
    sheet.raise_gathered()
    growth = np.log1p(np.clip(rate, -0.5, 1) / 12)
    safe = np.where(growth == 0, 1.0, growth)
    owed = np.expm1(-safe * (payments - made)) / np.expm1(-safe * payments)
    is_waiting = due < 0  # over a month before its first payment, so it is valued as new
    return {
        "balance": terms["lent"] * np.where(growth == 0, 1 - made / payments, owed),
        "original_balance": terms["lent"],
        "age_months": made,
        "maturity_date": np.where(is_waiting, np.datetime64("NaT", "D"), maturity),
        "term_months": np.where(is_waiting, payments, np.nan),
    }
