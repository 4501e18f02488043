"""Finds a tape's penalty under the headings that lenders use for it, and reads its cells."""

import datetime as dt
import re
import unicodedata
from functools import partial

import numpy as np
import pandas as pd

from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.table import Table
from prepay.files.readers.originations import has_ages
from prepay.files.readers.unpriced_terms import AT_PAR, HAS_END, term_of
from prepay.files.sheet import Sheet
from termstructure.units import NUMBER

_SPELT_OUT = r".*[a-z%\d] ?\(\d+\)[,;/ ]*.*|\d%?([-/]\d%?){2,}|.*(until|make-whole|fee):.*"
"""Cells that give a penalty's terms, and could be nothing else."""
_FROM_TODAY = re.compile(r"(^|_)(rem|remaining|current|curr)(_|$)")
"""A provision under such a heading counts from the tape's date, and not from origination."""
_HARD_OR_SOFT = r"(hard|soft)( ppp| prepay| penalty)?|none|no?"
_ENDS = {
    "penalty_end_date": (
        r".*_(end|ends|expiry|expiration|until|to)(_date|_dt)?",
        r"\w+[-/. ]+\w+[-/., ].*\d|\d{5,8}",
    ),
    "penalty_term_months": (r".*_(term|period|months|mos)(_months|_mos)?", r"\d+(\.0)?"),
}
"""The patterns of the headings and cells of a column that tells how long a penalty lasts."""
_IN_WORDS = {
    r"(\d+),(\d+ ?(%|bp)?)": r"\1.\2",
    r"[$€£] ?(\d{1,3})(,(\d{3}))?(\.\d\d)?": r"fee:\1\3\4",
    r"(\d+) ?(months?|mos?)'?s?'? (of )?interest": r"months-of-interest:\1",
    r"ird|interest rate differential": "interest-differential",
}
"""How lenders write a penalty, and how prepay does."""


def find_penalty_columns(table: Table) -> None:
    """Read the columns whose headings speak of call protection and whose cells give its terms."""
    table.claim_unread("penalty", _gives_terms)
    if "penalty" in next(table.blocks()):  # without its size, a soft penalty stays unpriced
        table.claim_unread("background_penalty", _says_hard_or_soft)
        for meaning, patterns in _ENDS.items():
            table.claim_unread(meaning, partial(_gives_end, *patterns))


def _gives_terms(sheet: Sheet, name: str) -> bool:
    heading = column_name(sheet.heading(name))
    term = term_of(heading)
    if term is None or term.name != "penalty" or _FROM_TODAY.search(heading):
        return False
    return cells.any_match(sheet, name, _SPELT_OUT)


def _gives_end(ending: str, entries: str, sheet: Sheet, name: str) -> bool:
    term = term_of(name)
    if term is None or term.meaning != "a prepayment penalty" or _FROM_TODAY.search(name):
        return False
    is_end = re.fullmatch(ending, name) and cells.any_match(sheet, name, entries)
    return bool(is_end) and cells.all_match(sheet, name, f"{entries}|{AT_PAR}")


def _says_hard_or_soft(sheet: Sheet, name: str) -> bool:
    if not re.search("prepay|penalty|ppp|soft", column_name(sheet.heading(name))):
        return False
    return cells.any_match(sheet, name, "soft.*") and cells.all_match(sheet, name, _HARD_OR_SOFT)


def _respelt(entry: str) -> str:
    if re.fullmatch(r"\d%?(, ?\d%?){2,}", entry):
        return re.sub(", ?", "-", entry)
    for pattern, spelling in _IN_WORDS.items():
        if match := re.fullmatch(pattern, entry, re.I):
            return match.expand(spelling)
    return entry


def with_ends(
    sheet: Sheet, column: Categories[str | None], date: dt.date | None
) -> Categories[str | None]:
    """Return the penalties with the ends that another column gives them."""
    for name in (name for name in _ENDS if name in sheet):
        is_given = cells.filled(sheet, name) & ~cells.matching(sheet, name, AT_PAR)
        if not len(rows := sheet.take(is_given)):
            continue
        ends = np.full(len(sheet), "", object)
        with sheet.reporting(), rows.gathering():
            ends[is_given] = _ends(rows, name)
        is_charged = column.map(lambda entry: bool(entry and not re.fullmatch(AT_PAR, entry, re.I)))
        is_open = is_charged & ~cells.matching(sheet, "penalty", HAS_END)
        if name == "penalty_end_date" and date:
            is_given &= ends > f" until:{date}"
        problem = f'marks a penalty, but "{sheet.heading("penalty")}" is blank. Give it, or 0.'
        sheet.refuse(is_given & ~cells.filled(sheet, "penalty"), name, problem)
        if name == "penalty_term_months" and not has_ages(sheet):
            sheet.note(f'no column gives an age, so "{sheet.heading(name)}" counts from today.')
        codes, distinct = pd.factorize(np.where(is_open, ends, ""))
        codes, pairs = pd.factorize(column.codes * len(distinct) + codes)
        parts = (divmod(pair, len(distinct)) for pair in pairs.tolist())
        joined = (column.values[at] and f"{column.values[at]}{distinct[end]}" for at, end in parts)
        column = Categories(codes, tuple(joined))
    return column


def _ends(rows: Sheet, name: str) -> list[str]:
    """Return each row's end as the limit that follows a penalty."""
    if name == "penalty_end_date":
        days = cells.dates(rows, name)
        return [f" until:{day}" * (day != "NaT") for day in days.astype(str).tolist()]
    months = cells.numbers(rows, name)
    is_short = (
        (months <= 5) & (not cells.time_unit(rows, name)) & cells.matching(rows, name, NUMBER)
    )
    rows.refuse(is_short, name, "could be months or years. Write 3Y or 36M.")
    return [f" until:{count:g}" * (count > 0) for count in months.tolist()]


def penalties(
    sheet: Sheet, column: Categories[str | None], unit: str, is_sure: bool
) -> Categories[str | None]:
    """Give bare numbers the heading's unit, or that of the rates if the user has confirmed it."""
    narrow = (entry and unicodedata.normalize("NFKC", entry) for entry in column.values)
    pointed = [entry and _respelt(entry) for entry in narrow]
    if sheet.is_guess("penalty"):
        pointed = [None if re.fullmatch(AT_PAR, x or "none", re.I) else x for x in pointed]
    column = Categories(column.codes, tuple(pointed))
    if stated := sheet.unit("penalty"):
        unit, is_sure = stated, True
    if not (sign := {"percent": "%", "bp": "bp"}.get(unit)):
        return column
    bare = {entry for entry in pointed if entry and re.fullmatch(NUMBER, entry) and float(entry)}
    if not is_sure:
        sheet.refuse(column.map(bare.__contains__), "penalty", cells.NEEDS_UNIT)
    return Categories(column.codes, tuple(f"{x}{sign}" if x in bare else x for x in pointed))
