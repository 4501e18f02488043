"""Finds a tape's penalty under the headings that lenders use for it, and reads its cells."""

import re
import unicodedata

from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.table import Table
from prepay.files.readers.unpriced_terms import AT_PAR, term_of
from prepay.files.sheet import Sheet
from termstructure.units import NUMBER

_SPELT_OUT = r".*[a-z%\d] ?\(\d+\)[,;/ ]*.*|\d%?([-/]\d%?){2,}|.*(until|make-whole|fee):.*"
"""Cells that give a penalty's terms, and could be nothing else."""
_FROM_TODAY = re.compile(r"(^|_)(rem|remaining|current|curr)(_|$)")
"""A provision under such a heading counts from the tape's date, and not from origination."""
_HARD_OR_SOFT = r"(hard|soft)( ppp| prepay| penalty)?|none|no?"


def find_penalty_columns(table: Table) -> None:
    """Read the columns whose headings speak of call protection and whose cells give its terms."""
    table.claim_unread("penalty", _gives_terms)
    if "penalty" in next(table.blocks()):  # without its size, a soft penalty stays unpriced
        table.claim_unread("background_penalty", _says_hard_or_soft)


def _gives_terms(sheet: Sheet, name: str) -> bool:
    heading = column_name(sheet.heading(name))
    term = term_of(heading)
    if term is None or term.name != "penalty" or _FROM_TODAY.search(heading):
        return False
    return cells.any_match(sheet, name, _SPELT_OUT)


def _says_hard_or_soft(sheet: Sheet, name: str) -> bool:
    if not re.search("prepay|penalty|ppp|soft", column_name(sheet.heading(name))):
        return False
    return cells.any_match(sheet, name, "soft.*") and cells.all_match(sheet, name, _HARD_OR_SOFT)


def penalties(
    sheet: Sheet, column: Categories[str | None], unit: str, is_sure: bool
) -> Categories[str | None]:
    """Give bare numbers the heading's unit, or that of the rates if the user has confirmed it."""
    narrow = (entry and unicodedata.normalize("NFKC", entry) for entry in column.values)
    pointed = [entry and re.sub(r"^(\d+),(\d+ ?(%|bp)?)$", r"\1.\2", entry) for entry in narrow]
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
