"""Second thoughts about the columns of a tape that were recognised by another name.

`Age` may be the borrower's, `Price` the house's, and `Term` in years. So a guess stands only if the
cells bear it out, and a vague one only if the tape does not use prepay's own names.
"""

import re

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name
from prepay.files.parsing.table import Table
from prepay.files.readers.first_or_current import SAYS_LEFT
from prepay.files.readers.penalty_columns import find_penalty_columns
from prepay.files.readers.tape_names import VAGUE, WORDS, usual_word
from prepay.files.sheet import Sheet

_ANSWERS = ("lockout_months", "interest_only_months", "penalty")
"""Columns under whose other names a tape may say only yes or no."""
_PRICES = (5, 200)
_MOST_YEARS = 40


def review_guesses(table: Table) -> None:
    """Set aside or change the guesses that the first rows tell against."""
    first = next(table.blocks())
    spelt = {re.sub(r"[\s_-]+", "_", heading.lower()) for heading in first.headings}
    is_ours = {"balance", "rate"} <= spelt and bool({"term_months", "maturity_date"} & spelt)
    for name in first.names:
        if first.names.count(name) > 1:
            continue
        heading = column_name(first.heading(name))
        if name == "payment" and _holds_no_money(first, name):
            table.reinterpret(name, Column(f"{heading}_unused"))
        elif not first.is_guess(name):
            continue
        elif (is_ours and heading in VAGUE.split()) or _holds_something_else(first, name, heading):
            table.reinterpret(name, Column(heading, perhaps=name))
        elif name == "maturity_date" and "term_months" not in first:
            if cells.all_match(first, name, r"[0-9.,]+ ?(y|yrs?|years?|m|mos?|months?)"):
                table.reinterpret(name, Column("term_months", is_guess=True))
        elif name == "frequency" and "year" not in heading:
            _doubt_frequency(first)
    find_penalty_columns(table)


def _holds_no_money(sheet: Sheet, name: str) -> bool:
    is_dated = cells.all_match(sheet, name, r"\d+[-/]\w+[-/]\d.*|\d\d?\.\d\d?\.\d{4}")
    is_flag = column_name(sheet.heading(name)) == "annuity" and cells.all_match(sheet, name, "[01]")
    return is_dated or is_flag or not cells.any_match(sheet, name, r".*\d.*")


def _holds_something_else(sheet: Sheet, name: str, heading: str) -> bool:
    if name == "market_price":
        with sheet.gathering(quietly=True):
            prices = cells.numbers(sheet, name)
        prices = prices[np.isfinite(prices)]
        return len(prices) > 0 and not _PRICES[0] <= np.median(prices) <= _PRICES[1]
    if heading == "payment_type":  # which may be the means of payment
        entries = filter(None, cells.words(sheet, name).values[:200])
        return not any(usual_word(name, entry).lower() in WORDS[name] for entry in entries)
    if name == "currency" and heading in ("cur", "curr", "denomination", "valuta"):
        return not cells.all_match(sheet, name, r"[a-z]{3}|[^\w\s]")
    is_flag = cells.all_match(sheet, name, "[01]") and cells.any_match(sheet, name, "1")
    is_flag &= not sheet.unit(name) and "month" not in heading
    return name in _ANSWERS and (is_flag or cells.all_match(sheet, name, "y|n|yes|no|true|false"))


def _doubt_frequency(sheet: Sheet) -> None:
    """Refuse a frequency of 3 or 6, by which ALM systems mean the months between payments."""
    name, heading = "frequency", sheet.heading("frequency")
    as_months = f'--map "payment_interval_months={heading}"'
    cells.doubt(
        sheet,
        cells.matching(sheet, name, r"[36](\.0*)?"),
        name,
        "could be the months between payments or the payments in a year. "
        f'Use {as_months} or --map "frequency={heading}".',
    )
    if cells.all_match(sheet, name, r"1(\.0*)?"):
        sheet.note(f'"{heading}" is read as payments a year. If it is in months, use {as_months}.')


def doubt_years(sheet: Sheet) -> None:
    """Refuse terms such as 15 and 30 that have no unit, if nothing else gives the term."""
    for name in ("term_months", "original_term_months"):
        if name not in sheet or "maturity_date" in sheet or not sheet.is_guess(name):
            continue
        heading = sheet.heading(name)
        has_unit = sheet.unit(name) or re.search("month|mths", column_name(heading))
        if has_unit or not cells.all_match(sheet, name, "[0-9]{1,2}"):
            continue
        is_seasoned = {"original_balance", "original_term_months"} & {*sheet.names}
        is_seasoned |= {"term", "loan_term", "tenor"} & {*sheet.names}
        if name == "term_months" and is_seasoned and SAYS_LEFT.search(column_name(heading)):
            continue
        terms = cells.numbers(sheet, name)
        if np.nanmax(terms) <= _MOST_YEARS and np.mean((terms > 0) & (terms % 5 == 0)) >= 0.5:
            ways = (f'--map "{name[:-6]}{unit}={heading}"' for unit in ("years", "months"))
            problem = f"could be years or months. Use {' or '.join(ways)}."
            cells.doubt(sheet, terms > 0, name, problem)
