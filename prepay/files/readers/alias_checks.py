"""Second thoughts about the columns of a tape that were recognised by another name.

`Age` may be the borrower's, `Price` the house's, and `Term` in years. So a guess stands only if the
cells bear it out, and a vague one only if the tape does not use prepay's own names.
"""

import re
from collections.abc import Collection
from functools import partial

import numpy as np

from prepay.files.parsing import cells
from prepay.files.parsing.headings import IGNORED, Column, column_name
from prepay.files.parsing.reading import UnclearError
from prepay.files.parsing.table import Table
from prepay.files.readers.first_or_current import SAYS_LEFT
from prepay.files.readers.penalty_columns import find_penalty_columns
from prepay.files.readers.resets import BARE_FLOORS
from prepay.files.readers.tape_names import VAGUE
from prepay.files.readers.tape_words import WORDS, usual_word
from prepay.files.sheet import Sheet
from termstructure.arrays import Floats
from termstructure.units import NUMBER

_ANSWERS = ("lockout_months", "interest_only_months", "penalty")
"""Columns under whose other names a tape may say only yes or no."""
_PRICES = (5, 200)
_MOST_YEARS = 40
_GERMAN_RATE = re.compile("(soll|nominal)?zins(satz)?(_(%|p_a))*$")
_TODAYS_RATE = re.compile(
    r"(cur|curr|current|present|pay)_((note|gross|interest|int|loan|mortgage|coupon)_)*"
    r"(rate|rt|coupon)|(interest_)?rate_(now|today|current)"
)
_FREQUENCIES = tuple(WORDS["frequency"])
_BY_ENTRIES = {
    "repayment": (
        "amort|repay|principal|schedule|structure|cash_?flow|redemption|aflos|vorm|tilg|darlehensart",
        ("linear", "bullet"),
    ),
    "compounding": ("compound", tuple(WORDS["compounding"])),
    "frequency": ("pay|pmt|instal|coupon|interest_fr|billing|periodicity|zahl", _FREQUENCIES),
    "day_count": ("", [count.lower() for count in WORDS["day_count"]]),
    "side": ("side|^a_l$|asset|balance_sheet|position", ("liability",)),
}
"""By column, a pattern in the other headings that it may have, and the entries that show it."""
_OTHER_EVENTS = (
    "reset|repric|adjust|index|escrow|tax|insur|fee|income|salary|statement|prepay|pay(ment)?_day"
)


def review_guesses(table: Table) -> None:
    """Set aside or change the guesses that the first rows tell against."""
    _find_german_instalment(table)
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
    _find_by_entries(table)
    for doubt in (_doubt_rate, _doubt_spread, _doubt_default_rate, _doubt_split_term):
        doubt(next(table.blocks()))


def _find_german_instalment(table: Table) -> None:
    """Read a `Rate` that holds money as the instalment, and a `Sollzins` as the rate."""
    first = next(table.blocks())
    spelt = {
        column_name(first.heading(name)): name for name in (*first.spare, "rate") if name in first
    }
    interest = next((spelt[heading] for heading in filter(_GERMAN_RATE.match, spelt)), None)
    if not interest or "rate" not in spelt or "payment" in first or first.names.count("rate") != 1:
        return
    is_fixed = spelt["rate"] == "rate" and first.is_mapped("rate")
    if not is_fixed and cells.any_match(
        first, spelt["rate"], r"\D*([1-9]\d\d|\d+[.,]\d{3},\d\d).*"
    ):
        table.reinterpret(spelt["rate"], Column("payment", is_guess=True))
        if interest != "rate":
            table.reinterpret(interest, Column("rate", first.unit(interest), is_guess=True))


def _find_by_entries(table: Table) -> None:
    """Read the columns whose cells show what they hold, if their headings are near enough."""
    for meaning, (headings, telling) in _BY_ENTRIES.items():
        table.claim_unread(meaning, partial(_holds_words, meaning, headings, telling))
    if "reset_months" in next(table.blocks()):
        table.claim_unread("rate_floor", lambda _, name: name in BARE_FLOORS)
        table.claim_unread("rate_cap", lambda _, name: name in ("cap", "ceiling"))


def _holds_words(
    meaning: str, headings: str, telling: Collection[str], sheet: Sheet, name: str
) -> bool:
    if not re.search(headings, name) or re.search(_OTHER_EVENTS, name):
        return False
    if meaning == "frequency" and "payment_interval_months" in sheet:
        return False
    entries = [entry for entry in cells.words(sheet, name).values[:50] if entry and len(entry) > 2]
    words = (usual_word(meaning, entry).lower().replace("-", "") for entry in entries)
    return any(word in telling for word in words) and not any(
        re.fullmatch(NUMBER, entry) for entry in entries
    )


def _is_open(sheet: Sheet, name: str) -> bool:
    """Say whether a column is there once, and neither spelt as prepay does nor mapped."""
    is_single = sheet.names.count(name) == 1
    return is_single and sheet.heading(name) != name and not sheet.is_mapped(name)


def _rates(sheet: Sheet, name: str) -> Floats:
    with sheet.gathering(quietly=True):
        return cells.Rates(sheet, name).values()


def _doubt_rate(sheet: Sheet) -> None:
    """Refuse a rate that differs from one which an unread column calls today's."""
    for name in filter(_TODAYS_RATE.fullmatch, sheet.spare) if _is_open(sheet, "rate") else ():
        problem = (
            f'differs from "{sheet.heading(name)}", which may be the rate that is paid today. '
            f"Use {sheet.mapping(name, 'rate')} or {sheet.mapping('rate', 'rate')}."
        )
        cells.doubt(sheet, abs(_rates(sheet, name) - _rates(sheet, "rate")) > 0, "rate", problem)


def _doubt_spread(sheet: Sheet) -> None:
    """Refuse a floating loan's `Spread`, by which lenders mean its margin."""
    if not _is_open(sheet, "spread") or sheet.is_guess("spread") or "margin" in sheet:
        return
    if any(name in sheet and sheet.is_guess(name) for name in ("reset_months", "index")):
        problem = (
            "could be the margin over the index or a spread for discounting. "
            f"Use {sheet.mapping('spread', 'margin', 'spread')}."
        )
        floats = cells.filled(sheet, "reset_months") & cells.filled(sheet, "spread")
        cells.doubt(sheet, floats, "spread", problem)


def _doubt_default_rate(sheet: Sheet) -> None:
    """Refuse a `Default Rate` that is above every loan's rate, as a contract's own is."""
    name = "default_rate"
    if not _is_open(sheet, name) or sheet.is_guess(name) or "rate" not in sheet:
        return
    is_above = _rates(sheet, name) > _rates(sheet, "rate")
    if (is_above == cells.filled(sheet, name)).all():
        problem = (
            "is above the loan's rate, so it may be the interest that is due after a default. Use "
            f"{sheet.ignoring(name)}, or {sheet.mapping(name, name)} if it is the share of loans "
            "that default."
        )
        cells.doubt(sheet, is_above, name, problem)


def _doubt_split_term(sheet: Sheet) -> None:
    """Refuse a term that is given as whole years in one column and odd months in another."""
    spelt = [column_name(heading) for heading in sheet.headings]
    for months, name in enumerate(sheet.names):
        twin = re.sub("(months|mths)$", "years", spelt[months])
        if not name.endswith("term_months") or twin == spelt[months] or twin not in spelt:
            continue
        years = spelt.index(twin)
        odd, whole = (cells.categories(sheet.cells[at]).values for at in (months, years))
        is_split = all(re.fullmatch(r"\d|1[01]", entry or "0") for entry in odd)
        is_split &= any(re.fullmatch(r"[1-9]\d?", entry or "") for entry in whole)
        if is_split and not sheet.names[years].startswith(IGNORED):
            raise UnclearError(
                f'{sheet.header}: "{sheet.headings[years]}" and "{sheet.headings[months]}" seem to '
                "be two parts of one term. Put the whole of it in one column, as 270 or 22Y 6M."
            )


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
