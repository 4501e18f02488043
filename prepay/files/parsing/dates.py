"""Dates as people write them.

The order of day and month in 01/02/2030 is taken from the dates of the file that can be read only
one way. If there are none, the file is refused.
"""

import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prepay.files.parsing.reading import UnclearError
from prepay.files.sheet import Sheet
from termstructure.arrays import Dates

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_MONTH_NUMBERS = {"mrz": 3} | {
    name[:length]: number
    for names in _MONTHS
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 5, 10)
    if name[:length] != "jui"  # June or July
}
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_CLOCK = re.compile(r"(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-][\d:]+)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_GAP, _YEAR, _NAME = r"[-/., ]*", r"(?P<y>\d{4}|\d\d)", r"(?P<m>[a-zäéû]{3,10})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)日?",
        r"(?P<y>(?:19|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d)?",
        rf"(?P<era>{'|'.join(_ERAS)})(?P<y>\d\d?)[-/.年](?P<m>\d\d?)[-/.月](?P<d>\d\d?)日?",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}",
        rf"(?P<y>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}",
        rf"{_NAME}{_GAP}{_YEAR}",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        r"(?P<y>\d{4})[-/m](?P<m>\d\d?)",
        r"(?P<m>0[1-9]|1[0-2])(?P<y>(?:19|20)\d\d)",
        rf"(?P<y>\d{{4}}){_GAP}{_NAME}",
    )
]
_SHORT_YEAR_FIRST = re.compile(rf"(\d\d?)[-/ ]{_NAME}")
_UNPADDED_MONTH = r"[1-9](?:19[6-9]|20[0-7])\d"
"""A spreadsheet drops the first 0 of 042021, which leaves what looks like one of its own dates."""
_GROUPED = r"^((19|20)\d|[01]?\d[12]|(19|20)[,.' ]\d{3})[,.' ]\d{3}(\.0+)?$"
"""This fits YYYYMM, MMYYYY and YYYYMMDD with thousands marks."""
_SERIALS = range(20_000, 100_000)
"""Spreadsheets count days from 1900. These run from 1954 to 2173."""
_FIRST_OF_1900S = {True: 69, False: 80}
"""The first two-digit year that stands for 19xx, for dates in the past and for others."""


def dates(
    sheet: Sheet, name: str, *, past: bool = False, month_first: bool = False, monthly: bool = False
) -> Dates:
    """A column of dates, with NaT for a blank.

    Args:
        sheet: The rows.
        name: The column.
        past: Two-digit years stand for 1969 to 2068, rather than 1980 to 2079.
        month_first: The order to assume if the file shows none.
        monthly: Only the month matters, so a date without a day needs no note.
    """
    column = sheet[name]
    with suppress(pa.ArrowInvalid):
        days = column.cast(pa.date32()).to_numpy(zero_copy_only=False)
        if not (days < np.datetime64("0001")).any():
            return np.asarray(days, "datetime64[D]")

    def is_day_first() -> bool:
        question = f"order of {name}"
        return sheet.table.settled(question, lambda: _order(sheet, name, month_first))

    def assume(what: str) -> None:
        if not (monthly and what.startswith("a month")):
            sheet.note(f'in "{sheet.heading(name)}", {what}.')

    def padded(entry: str) -> str:
        if not re.fullmatch(_UNPADDED_MONTH, text := entry.removesuffix(".0")):
            return entry
        has_months = sheet.table.settled(f"months in {name}", lambda: _has_months(sheet, name))
        return f"0{text}" if has_months else entry

    distinct = column.dictionary_encode(null_encoding="encode")
    parsed = [
        None if entry is None else _parse(padded(entry), past, is_day_first, assume)
        for entry in distinct.dictionary.to_pylist()
    ]
    days = np.array(parsed, "datetime64[D]")[distinct.indices.to_numpy()]
    is_given = column.is_valid().to_numpy(zero_copy_only=False)
    if (is_bad := np.isnat(days) & is_given).any():
        is_grouped = pc.match_substring_regex(column, _GROUPED).fill_null(False)
        is_grouped = is_bad & is_grouped.to_numpy(zero_copy_only=False)
        problem = (
            "is a date with a thousands mark, as a spreadsheet formats a number. Remove the mark."
        )
        sheet.refuse(is_grouped, name, problem)
        sheet.refuse(is_bad & ~is_grouped, name, "is not a date. Write YYYY-MM-DD.")
    return np.asarray(days)


def _has_months(sheet: Sheet, name: str) -> bool:
    """Say whether a column's 42021 is April 2021, rather than a spreadsheet's count of days."""
    table, example = sheet.table, ("", "")
    for block in table.blocks():
        for entry in pc.unique(block[name].drop_null()).to_pylist():
            text = entry.removesuffix(".0")
            if re.fullmatch(rf"[01]{_UNPADDED_MONTH}|10\d{{4}}|1(?:19|20)\d\d", text):
                return True
            if re.fullmatch(_UNPADDED_MONTH, text):
                example = block.place(pc.index(block[name], entry).as_py(), name), text
            elif re.fullmatch(r"\d{5}", text):
                return False
    if (is_day_first := table.reading.get("day_first")) is not None or table.header.layout:
        return bool(table.header.layout) or not is_day_first
    raise UnclearError(
        f'{example[0]}: "{example[1]}" could be a month and a year, or a spreadsheet\'s count of '
        f"days. Use {table.flags}month-first for the one or {table.flags}day-first for the other, "
        "or write YYYY-MM-DD."
    )


def _bare(entry: str) -> str:
    text = unicodedata.normalize("NFKC", entry[:60]).lower().replace("元年", "1年")
    return _WEEKDAY.sub("", _CLOCK.sub("", text)).removesuffix(".0")


def _parse(
    entry: str, past: bool, is_day_first: Callable[[], bool], assume: Callable[[str], None]
) -> dt.date | None:
    text = _bare(entry)
    parts: dict[str, str] | None
    if match := _YEAR_LAST.fullmatch(text):
        first, _, second, year = match.groups()
        day, month = (
            (first, second) if int(first) == int(second) or is_day_first() else (second, first)
        )
        parts = {"y": year, "m": month, "d": day}
    elif match := _SHORT_YEAR_FIRST.fullmatch(text):
        assume("a date such as 22-Dec is read as December 2022, as a spreadsheet saves it")
        parts = {"y": match[1].zfill(2), "m": match["m"]}
    elif re.fullmatch(r"[0-9]{5}", text) and int(text) in _SERIALS:
        assume("numbers are read as a spreadsheet's dates, so 45658 is 2025-01-01")
        return dt.date(1899, 12, 30) + dt.timedelta(int(text))
    elif re.fullmatch(r"[0-9]{7,8}00000", text):  # midnight, as pandas writes it to JSON
        return dt.date(1970, 1, 1) + dt.timedelta(milliseconds=int(text))
    else:
        matches = (spelling.fullmatch(text) for spelling in _SPELLINGS)
        parts = next((match.groupdict() for match in matches if match), None)
    return None if parts is None else _date(parts, past, assume)


def _date(parts: dict[str, str], past: bool, assume: Callable[[str], None]) -> dt.date | None:
    year, month = int(parts["y"]), parts["m"]
    is_short = len(parts["y"]) == 2 and "era" not in parts
    year += _ERAS.get(parts.get("era", ""), 0)
    year += is_short * (2000 if year < _FIRST_OF_1900S[past] else 1900)
    try:
        date = dt.date(year, _MONTH_NUMBERS.get(month) or int(month), int(parts.get("d") or 1))
    except ValueError:
        return None
    if is_short and not past:
        assume("two-digit years are read as 1980 to 2079")
    if not parts.get("d"):
        assume("a month without a day is read as its first day")
    return date


def _order(sheet: Sheet, name: str, month_first: bool) -> bool:
    """Whether the day comes first: by the user, by this column, or by the file's other dates."""
    table = sheet.table
    if (stated := table.reading.get("day_first")) is not None:
        return stated
    example, is_dotted = None, True
    others: Counter[bool] = Counter()
    for block in table.blocks():
        for other, column in zip(block.names, block.cells, strict=True):
            if other != name and "date" not in other:
                continue
            votes: Counter[bool] = Counter()
            for entry in pc.unique(column.drop_null()).to_pylist():
                if match := _YEAR_LAST.fullmatch(_bare(entry)):
                    first, second = int(match[1]), int(match[3])
                    if min(first, second) <= 12 < max(first, second) <= 31:
                        votes[first > 12] += 1
                    if other == name and first != second and example is None:
                        example = block.place(pc.index(column, entry).as_py(), name), entry
                        is_dotted = match[2] == "."
            if other == name and votes[True] != votes[False]:
                return _said(sheet, votes[True] > votes[False], month_first)
            others += votes
    if len(others) == 1:
        return _said(sheet, next(iter(others)), month_first)
    if example is None:
        return not month_first
    if not others and is_dotted:
        return _said(sheet, True, month_first)
    if not others and month_first and table.grid.separator != ";":  # or it was saved in Europe
        return _said(sheet, False, bool(table.header.layout))
    raise UnclearError(
        f'{example[0]}: "{example[1]}" could have its day or its month first'
        f"{', since the file has dates in both orders' if others else ''}. Use "
        f"{table.flags}day-first or {table.flags}month-first, or write YYYY-MM-DD."
    )


def _said(sheet: Sheet, is_day_first: bool, is_usual: bool) -> bool:
    """Note the order, unless it is month first and that `is_usual` for the file."""
    if is_day_first or not is_usual:
        sheet.note(f"dates are read with the {'day' if is_day_first else 'month'} first.")
    return is_day_first
