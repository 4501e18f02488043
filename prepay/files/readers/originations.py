"""Brings loans from their first terms to the valuation date.

Freddie Mac, Fannie Mae and Lending Club publish level monthly loans as they were made. After k of
n payments at the monthly rate i, the share of the money lent that is still owed is

    (1 − (1 + i)^−(n − k)) / (1 − (1 + i)^−n).
"""

import datetime as dt
from typing import Any

import numpy as np

from loanbook.book import MAX_MONTHS
from prepay.files.parsing import cells
from prepay.files.parsing.reading import NeedsDate
from prepay.files.sheet import Sheet
from termstructure import dates
from termstructure.arrays import Floats

STARTS = ("first_payment_date", "origination_date")
NO_DATE = np.datetime64("NaT", "D")

_TERMS = ("original_term_months", "maturity_date", "term_months")
_MASKED_MONTHS = 7
"""The agencies hide a loan's balance in its first six months, to protect the borrower's privacy."""


def level_payment(rate: Floats, count: Floats) -> Floats:
    """Return the instalment that repays 1 in `count` periods, at this rate for each period."""
    growth, count = np.log1p(np.clip(rate, -0.05, 1)), np.where(count > 0, count, np.nan)
    safe, count = np.where(growth == 0, 1.0, growth), np.minimum(count, 10 * MAX_MONTHS)
    return np.where(growth == 0, 1 / count, np.expm1(safe) / -np.expm1(-safe * count))


def share_owed(rate: Floats, count: Floats, made: Floats) -> Floats:
    """Return the share of a level loan that is owed after `made` of its `count` payments."""
    return level_payment(rate, count) / level_payment(rate, count - made)


def months_between(start: Any, end: Any) -> Floats:
    """Return the calendar months from one date to another, with a fraction; NaN for a blank."""
    is_known = ~np.isnat(start) & ~np.isnat(end)
    start, end = (np.where(is_known, day, np.datetime64("2000-01-01")) for day in (start, end))
    days = np.minimum(dates.day_of_month(end), 30) - np.minimum(dates.day_of_month(start), 30)
    return np.where(is_known, dates.month_index(end) - dates.month_index(start) + days / 31, np.nan)


def payments_a_year(given: dict[str, Any]) -> Floats:
    """Return the loans' frequencies, with 12 for a blank and a bad one brought into range."""
    return np.asarray(np.clip(np.nan_to_num(given.get("frequency", 12.0), nan=12), 1, 365))


def has_first_terms(sheet: Sheet) -> bool:
    """Say whether a tape has no balance, but does have what it takes to work one out."""
    return (
        "balance" not in sheet
        and "original_balance" in sheet
        and has_ages(sheet)
        and any(name in sheet for name in _TERMS)
    )


def has_ages(sheet: Sheet) -> bool:
    """Say whether a tape gives its loans' ages, their starts, or both their terms."""
    has_both_terms = "original_term_months" in sheet and "term_months" in sheet
    return has_both_terms or any(name in sheet for name in (*STARTS, "age_months"))


def bring_forward(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> dict[str, Any]:
    """Return the columns of a `Book` on the valuation date, if every payment was made on time."""
    cells.required(sheet, "original_balance")
    lent = cells.numbers(sheet, "original_balance")
    sheet.refuse(lent < 0, "original_balance", "is negative. Give the money first lent.")
    _refuse_other_shapes(sheet, given)
    has_start = any(name in sheet for name in STARTS)
    payments, made, columns = _by_dates(sheet, date) if has_start else _by_age(sheet, date)
    sheet.note(
        f"there is no current balance, so each loan is amortised to "
        f"{date if has_start else 'its age'} "
        "by its monthly payments, as if nothing had been prepaid."
    )
    waiting = np.zeros(len(sheet))
    if "original_interest_only_months" in sheet:
        waiting = np.nan_to_num(cells.numbers(sheet, "original_interest_only_months"))
    payments, repaying = np.maximum(payments - waiting, 1), np.maximum(made - waiting, 0)
    owed = share_owed(given["rate"] / 12, payments, repaying)
    if "repayment" in given:
        kinds = given["repayment"].map(lambda kind: str(kind).lower())
        owed = np.select([kinds == "bullet", kinds == "linear"], [1, 1 - repaying / payments], owed)
    return {"balance": lent * owed, "original_balance": lent, "age_months": made} | columns


def _refuse_other_shapes(sheet: Sheet, given: dict[str, Any]) -> None:
    """Report the loans that do not pay monthly over their whole term from the start."""
    for name in sheet.names:
        if (
            name.endswith(("amortization_months", "to_amortization"))
            or name == "interest_only_months"
        ):
            is_other = cells.numbers(sheet, name) > 0
        elif name in ("first_principal_date", "interest_only_end_date"):
            is_other = cells.filled(sheet, name)
        elif name in ("frequency", "payment_interval_months"):
            is_other = np.nan_to_num(given["frequency"], nan=12) != 12
        elif name == "compounding":
            is_other = cells.filled(sheet, name) & ~cells.matching(sheet, name, "monthly")
        else:
            continue
        problem = "is not that of a plain monthly loan, so the tape needs today's balance. Add it."
        sheet.refuse(is_other, name, problem)


def _refuse_odd_terms(sheet: Sheet, payments: Floats, name: str) -> None:
    is_odd = (payments < 1) | (payments > MAX_MONTHS) | (payments % 1 > 0)
    sheet.refuse(is_odd, name, f"does not give 1 to {MAX_MONTHS:,} monthly payments. Check it.")
    sheet.raise_gathered()


def _by_age(sheet: Sheet, date: dt.date | None) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return the payments in all and those made, and the term, for a tape that gives ages."""
    term = next(name for name in _TERMS if name in sheet)
    count = "age_months" if "age_months" in sheet else "term_months"
    for name in (count, term):
        cells.required(sheet, name)
    made, maturity = cells.numbers(sheet, count), None
    if count == "term_months":
        made = cells.numbers(sheet, term) - made
        sheet.refuse(made < 0, count, "is more than the original term. Mend one of them.")
    if term == "maturity_date":
        maturity = cells.dates(sheet, term)
        left = np.ceil(months_between(_today(sheet, date, None), maturity))
    else:
        left = cells.numbers(sheet, term) - made * (term == "original_term_months")
    sheet.refuse(left <= 0, term, "leaves no payment, so the loan has matured. Remove it.")
    _refuse_odd_terms(sheet, made + left, term)
    return made + left, made, {term: maturity} if maturity is not None else {"term_months": left}


def _today(sheet: Sheet, date: dt.date | None, earliest: dt.date | None) -> np.datetime64:
    if date is None:
        raise NeedsDate(
            f"{sheet.name}: the tape has original balances only, which must be amortised to a "
            "valuation date. Give one with --date YYYY-MM-DD or date=…",
            earliest,
        )
    return np.datetime64(date, "D")


def _by_dates(sheet: Sheet, date: dt.date | None) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return the payments in all and those made, and the term, for a tape that gives a start."""
    start = next(name for name in STARTS if name in sheet)
    term = next(name for name in _TERMS if name in sheet)
    for name in (start, term):
        cells.required(sheet, name)
    begun = {
        name: cells.dates(sheet, name, past=True, monthly=True) for name in STARTS if name in sheet
    }
    is_known = ~np.isnat(begun[start])
    today = _today(sheet, date, begun[start][is_known].max().item() if is_known.any() else None)
    first = dates.month_index(begun[start]) + (start == "origination_date")
    day = dates.day_of_month(np.where(is_known, begun[start], today))
    due = dates.last_anniversary(today, day) - first + 1
    made = np.maximum(due, 0)
    if term == "maturity_date":
        last = cells.dates(sheet, term, monthly=True)
        payments = np.where(is_known & ~np.isnat(last), dates.month_index(last) - first + 1, np.nan)
    else:
        payments = cells.numbers(sheet, term) + made * (term == "term_months")
    _refuse_odd_terms(sheet, np.where(is_known, payments, np.nan), term)
    earliest = dates.date_in_month(first - 2, day)  # the usual wait for a first payment
    origin = begun.get("origination_date", earliest)
    maturity = dates.date_in_month(first + payments.astype(np.int64) - 1, day)
    sheet.refuse(
        np.where(np.isnat(origin), earliest, origin) > today,
        start,
        f"makes the loan start after the valuation date {date}. Value it on a later date.",
    )
    _refuse_matured(sheet, made >= payments, term, maturity, date)
    sheet.raise_gathered()
    is_waiting = due < 0  # over a month before its first payment, so it is valued as new
    if start == "first_payment_date" and not sheet.table.header.layout:  # agencies give only months
        first_period = {name: np.where(made == 0, days, NO_DATE) for name, days in begun.items()}
        return payments, made, {"maturity_date": maturity, **first_period}
    columns = {
        "maturity_date": np.where(is_waiting, NO_DATE, maturity),
        "term_months": np.where(is_waiting, payments, np.nan),
    }
    return payments, made, columns


def _refuse_matured(sheet: Sheet, bad: Any, name: str, maturity: Any, date: dt.date | None) -> None:
    sheet.refuse(
        bad,
        name,
        lambda row: (
            f"the loan matured on {maturity[row]}, by the valuation date {date}. "
            "Remove it, or value on an earlier date."
        ),
    )


def what_is_left(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> dict[str, Any]:
    """Return the term of loans that have a balance, an original term, and an age or a start."""
    name = "original_term_months"
    whole = cells.numbers(sheet, name)
    if "age_months" in sheet:
        left = whole - given["age_months"]
        is_over = (left < 0) & (given["balance"] > 0)
        sheet.refuse(is_over, name, "is less than the age, so the loan has matured. Remove it.")
        return {"term_months": np.maximum(left, 0)}
    start = next(each for each in STARTS if each in sheet)
    begun = cells.dates(sheet, start, past=True, monthly=True)
    sheet.refuse((whole > 0) & ~cells.filled(sheet, start), start, "needs a value. Fill it in.")
    _refuse_odd_terms(sheet, whole, name)
    period = 12 / payments_a_year(given)
    months = np.nan_to_num(whole) - np.floor(period) * (start == "first_payment_date")
    month = dates.month_index(begun) + months.astype(np.int64)
    maturity = np.where(
        (whole > 0) & ~np.isnat(begun),
        dates.date_in_month(month, dates.day_of_month(begun)),
        NO_DATE,
    )
    is_over = maturity < np.datetime64(date, "D")
    _refuse_matured(sheet, is_over & (given["balance"] > 0), name, maturity, date)
    columns = {
        "maturity_date": np.where(is_over, NO_DATE, maturity),
        "term_months": np.where(is_over, 0.0, np.nan),
    }
    if "origination_date" not in sheet and date:
        left = np.ceil(months_between(np.datetime64(date, "D"), maturity))
        columns["age_months"] = np.maximum(whole - left, 0)
    return columns


def unmask(sheet: Sheet, given: dict[str, Any]) -> dict[str, Any]:
    """Return an agency's balances, with the scheduled ones where it hides a young loan's."""
    balance, age = given["balance"], given.get("age_months", np.full(len(sheet), np.nan))
    is_hidden = ~(balance > 0) & ~cells.filled(sheet, "status") & ~(age > _MASKED_MONTHS)
    age = np.maximum(age, 0)  # a loan is reported from the month before its age is 0
    if "original_balance" in given and "original_term_months" in sheet and is_hidden.any():
        whole = cells.numbers(sheet, "original_term_months")
        scheduled = given["original_balance"] * share_owed(given["rate"] / 12, whole, age)
        if "interest_only_flag" in sheet:
            is_whole = cells.matching(sheet, "interest_only_flag", "y")
            scheduled = np.where(is_whole, given["original_balance"], scheduled)
        balance = np.where(is_hidden, scheduled, balance)
        sheet.note(
            "a balance of 0 in a loan's first months is masked, so the scheduled one is used."
        )
    problem = "is masked in a loan's first months, and is no balance. Remove the row."
    sheet.refuse(is_hidden & ~(balance > 0), "balance", problem)
    columns = {"balance": np.where(is_hidden, np.nan_to_num(balance), balance), "age_months": age}
    if "term_months" in given and "age_months" in given:
        columns["term_months"] = given["term_months"] + np.fmin(given["age_months"], 0)
    return columns
