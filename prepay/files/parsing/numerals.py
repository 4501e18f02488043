"""Numbers as people write them: `1.234,50 €`, `$1,234.50`, `(12)`.

Only a number like `250,000` or `250.000` can be read two ways. Its column's other cells decide,
then the file's other columns, and last the file's separator.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prepay.files.parsing.headings import CURRENCY
from prepay.files.parsing.reading import UnclearError
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools
from termstructure.errors import InputError

_MONEY = rf"(?:(?:{CURRENCY}|kr\.?|Fr\.|zł|\\) ?)?"  # Shift-JIS's yen reads as a backslash
_ACCOUNTANTS_ZERO = re.compile(rf"(?:{CURRENCY}) *-|- *(?:{CURRENCY})")
_WRITTEN = re.compile(
    rf"(?P<sign>[+-]?){_MONEY}(?P<open>\(?){_MONEY}(?P<late_sign>-?) ?"
    r"(?P<digits>[0-9.,]*[0-9](?:[ '][0-9]{3})*[0-9.,]*)(?P<exponent>e[+-]?[0-9]{1,3})? ?"
    rf"(?P<unit>%|bps?|){_MONEY}(?P<close>\)?)(?P<end_sign>-?)",
    re.I,
)
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_TWO_WAYS = r"[1-9][0-9]{0,2}[.,][0-9]{3}"
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([., '])(?:[0-9]{3}\1)*[0-9]{3}|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
)
_SAMPLE = 200
_RATES = ("rate", "zero_rate", "par_rate", "discount_factor", "vol", "market_price")
"""Columns whose numbers never reach a thousand."""


def flags(condition: Any) -> Bools:
    """An Arrow mask as a NumPy one; a blank cell gives false."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False))


def rewrite(text: Any, chosen: Any, change: Callable[[str], str]) -> Any:
    """A column with the chosen cells changed, calling `change` once for each distinct one."""
    if not pc.any(chosen := chosen.fill_null(False)).as_py():
        return text
    distinct = text.filter(chosen).dictionary_encode()
    changed = pa.array([change(cell) for cell in distinct.dictionary.to_pylist()], pa.string())
    return pc.replace_with_mask(text, chosen, changed.take(distinct.indices))


def scaled(text: Any, power: int) -> Any:
    """Plain numbers times a power of ten, as text, so that 5.5% is the very double of 0.055."""
    joined = pc.binary_join_element_wise(text, f"e{power}", "")
    if not any(pc.any(pc.match_substring(text, letter)).as_py() for letter in "eE"):
        return joined

    def add(cell: str) -> str:
        return str(Decimal(cell.rpartition("e")[0]).scaleb(power))

    return rewrite(joined, pc.match_substring_regex(text, r"^[-+]?[0-9.]+[eE][-+]?\d{1,3}$"), add)


def _parts(cell: str) -> re.Match[str] | None:
    if len(cell) > 60:
        return None
    return _WRITTEN.fullmatch(unicodedata.normalize("NFKC", cell).translate(_SIGNS))


def _digits(digits: str, mark: str) -> str | None:
    """The digits with a decimal point and no thousands marks, if they can have this mark."""
    whole, point, fraction = digits.partition(mark)
    if not re.fullmatch("[0-9]*", fraction) or not re.fullmatch("[0-9]*", whole):
        if not re.fullmatch("[0-9]*", fraction) or not _GROUPED.fullmatch(whole):
            return None
        whole = re.sub("[^0-9]", "", whole)
    return f"{whole}.{fraction}" if point else whole


def plain(cell: str, mark: str, *, is_small: bool = False) -> str:
    """A number in digits and a point, then any `%` or `bp`; or the cell itself if it is none.

    A point that cannot mark thousands is always decimal. So is either mark if `is_small`.
    """
    if _ACCOUNTANTS_ZERO.fullmatch(cell):
        return "0"
    if not (match := _parts(cell)) or bool(match["open"]) != bool(match["close"]):
        return cell
    unit, written = match["unit"].lower()[:2], match["digits"]
    if is_small and not (unit == "bp" and re.fullmatch(_TWO_WAYS, written)):
        mark = "," if "," in written else "."
    digits = _digits(written, mark) or _digits(written, ".")
    signs = "".join(match[part] for part in ("sign", "open", "late_sign", "end_sign"))
    if digits is None or len(signs) > 1 or (is_small and written.count(mark) > 1):
        return cell
    return f"{'-' if signs in ('-', '(') else ''}{digits}{match['exponent'] or ''}{unit}"


def _evidence(cells: Any, is_small: bool) -> str | None:
    """The mark that most of these cells need."""
    votes: Counter[str] = Counter()
    for cell in cells.drop_null().to_pylist():
        if match := _parts(cell):
            fits = [mark for mark in ".," if _digits(match["digits"], mark)]
            if len(fits) == 2 and (is_small or match["unit"] == "%" or match["exponent"]):
                fits = [mark for mark in ".," if mark in match["digits"]]
            votes.update(fits if len(fits) == 1 else ())
    return max(".,", key=votes.__getitem__) if votes else None


def _is_small(sheet: Sheet, name: str) -> bool:
    return name in _RATES and sheet.unit(name) != "bp"


def _file_mark(first: Sheet) -> str | None:
    grid = first.table.grid
    marks = {
        _evidence(cells[:_SAMPLE], _is_small(first, name))
        for at, (name, cells) in enumerate(zip(first.names, first.cells, strict=True))
        if name != "id" and at not in grid.typed
    } - {None}
    if len(marks) == 2 and not grid.separator:  # typed numbers stand beside text
        return ","
    return marks.pop() if len(marks) == 1 else None


def _are_round_sums(first: Sheet, name: str) -> bool:
    """Say whether a column of money holds nothing but such numbers as `10.000` and `2.500`."""
    sums = first.cells[first.names.index(name)][:_SAMPLE]
    is_round = pc.all(pc.match_substring_regex(sums, r"^[1-9][0-9]{0,2}(\.[0-9]{2}0)?$")).as_py()
    return name.endswith("balance") and not first.unit(name) and bool(is_round)


def _column_mark(sheet: Sheet, name: str) -> str:
    table, at = sheet.table, sheet.names.index(name)
    first = next(table.blocks())
    if at in table.grid.typed:
        return "."
    if stated := table.reading.get("decimal"):
        if stated not in (marks := {".": ".", ",": ",", "point": ".", "comma": ","}):
            raise InputError(f'{table.flags}decimal: "{stated}" is not known. Give point or comma.')
        return marks[stated]
    is_small = _is_small(sheet, name)
    mark = _evidence(first.cells[at][:_SAMPLE], is_small)
    if not mark:
        mark = table.settled("decimal mark", lambda: _file_mark(first))
        if mark == "." and table.grid.separator == ";" and _are_round_sums(first, name):
            mark = None  # a spreadsheet groups its amounts, but leaves text such as 11.00% alone
    unclear = None
    for block in () if mark else table.blocks():
        marked = pc.match_substring_regex(block.cells[at], "[.,]")
        is_unclear = pc.match_substring_regex(block.cells[at], rf"^[^0-9]*{_TWO_WAYS}[^0-9]*$")
        clear = block.cells[at].filter(pc.and_not(marked, is_unclear))
        if mark := _evidence(clear[:_SAMPLE], is_small):
            break
        if unclear is None and (row := pc.index(is_unclear, True).as_py()) >= 0:
            unclear = block.place(row, name), block.cells[at][row].as_py()
    if mark or unclear is None or is_small:
        return mark or "."
    (place, cell), separator = unclear, table.grid.separator
    # Money has no third decimal.
    is_priced = "." in cell and not re.fullmatch(r"[-+0-9.]+( ?bps?)?", cell, re.I)
    if separator == ";" or is_priced or ("," in cell and separator not in ("", ",")):
        raise UnclearError(
            f'{place}: the mark in "{cell}" could be a decimal mark or a thousands mark. '
            f"Name the decimal mark with {table.flags}decimal point or comma."
        )
    sheet.note(f'"{cell}" is read as {plain(cell, ".")}. If not, use {table.flags}decimal comma.')
    return "."


def decimal_mark(sheet: Sheet, name: str) -> str:
    """The decimal mark of a column, which is the same throughout the file."""
    mark = sheet.table.settled(f"decimal mark of {name}", lambda: _column_mark(sheet, name))
    if mark == "," and not sheet.table.reading.get("decimal"):
        sheet.note("the comma is read as the decimal mark.")
    return mark


def tidy(text: Any, mark: str, *, is_small: bool = False) -> Any:
    """A column with each number as `plain` writes it. Arrow does the commonest spellings."""
    thousands = "." if mark == "," else ","
    digits = "[0-9]+" if is_small else f"[0-9]+|[1-9][0-9]{{0,2}}([{thousands}][0-9]{{3}})+"
    is_usual = pc.match_substring_regex(text, rf"^\$?-?({digits})([{mark}][0-9]+)?(%|bp)?$")
    usual = pc.ascii_ltrim(text, "$")
    usual = usual if is_small else pc.replace_substring(usual, thousands, "")
    if mark == ",":
        usual = pc.replace_substring(usual, ",", ".")
    text = pc.if_else(is_usual, usual, text)
    return rewrite(text, pc.invert(is_usual), lambda cell: plain(cell, mark, is_small=is_small))
