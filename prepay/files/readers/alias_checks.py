"""Second thoughts about the columns of a tape that were recognised by another name.

`Age` may be the borrower's, `Price` the house's, and `Term` in years. So a guess stands only if the
cells bear it out, and a vague one only if the tape does not use prepay's own names.
"""

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc

from prepay.files.parsing import cells
from prepay.files.parsing.headings import Column, column_name
from prepay.files.parsing.table import Table
from prepay.files.readers.tape_names import VAGUE
from prepay.files.sheet import Sheet

_ANSWERS = ("lockout_months", "interest_only_months", "penalty")
"""Columns under whose other names a tape may say only yes or no."""
_PRICES = (5, 200)
_MOST_YEARS = 40


def review_guesses(table: Table) -> None:
    """Set aside or change the guesses that the first rows tell against."""
    first = next(table.blocks())
    spelt = {re.sub(r"[\s_-]+", "_", heading.lower()) for heading in first.headings}
    is_own = {"balance", "rate"} <= spelt and bool({"term_months", "maturity_date"} & spelt)
    for name in first.names:
        if not first.is_guess(name) or first.names.count(name) > 1:
            continue
        heading = column_name(first.heading(name))
        if (is_own and heading in VAGUE.split()) or _holds_something_else(first, name):
            table.reinterpret(name, Column(heading, perhaps=name))
        elif heading == "loan_amount" and name == "balance" and _has_only_first_terms(first):
            table.reinterpret(name, Column("original_balance", first.unit(name), is_guess=True))
        elif name == "maturity_date" and "term_months" not in first:
            if _all_match(first[name], r"[0-9.,]+ ?(y|yrs?|years?|m|mos?|months?)"):
                table.reinterpret(name, Column("term_months", is_guess=True))
        elif name == "term_months" and not {"maturity_date", "original_balance"} & {*first.names}:
            _doubt_years(first, heading)


def _has_only_first_terms(sheet: Sheet) -> bool:
    others = {"term_months", "maturity_date", "age_months", "original_balance"} & {*sheet.names}
    has_start = "origination_date" in sheet or "first_payment_date" in sheet
    return "original_term_months" in sheet and has_start and not others


def _all_match(column: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(column, f"(?i)^({pattern})$")).as_py())


def _holds_something_else(sheet: Sheet, name: str) -> bool:
    if name == "market_price":
        with sheet.gathering(quietly=True):
            prices = cells.numbers(sheet, name)
        prices = prices[np.isfinite(prices)]
        return len(prices) > 0 and not _PRICES[0] <= np.median(prices) <= _PRICES[1]
    return name in _ANSWERS and _all_match(sheet[name], "y|n|yes|no|true|false")


def _doubt_years(sheet: Sheet, heading: str) -> None:
    """Refuse terms such as 15 and 30 that have no unit."""
    name = "term_months"
    if sheet.unit(name) or "month" in heading or not _all_match(sheet[name], "[0-9]{1,2}"):
        return
    terms = cells.numbers(sheet, name)
    if np.nanmax(terms) <= _MOST_YEARS and np.mean((terms > 0) & (terms % 5 == 0)) >= 0.5:
        ways = (f'--map "term_{unit}={sheet.heading(name)}"' for unit in ("years", "months"))
        cells.doubt(sheet, terms > 0, name, f"could be years or months. Use {' or '.join(ways)}.")
