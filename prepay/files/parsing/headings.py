"""What a heading means: which of prepay's columns it names, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

Wording: TypeAlias = Mapping[str, str]
"""The columns that a reader knows, each with its other usual names, likeliest first."""

IGNORED = "ignored "
"""The start of the name of a column that the user does without. No heading has such a name."""

UNIT_OF = "unit of "
"""The start of the name of a column that holds the unit of another's counts, as in `3,MO`."""

CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|S|R)?\$|[€£¥₹₩円]|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CNY|INR"
)
_UNITS = {
    "percent": r"%|pct|percent|per_cent|percentage",
    "bp": r"bps?|basis_points?",
    "decimal": r"decimals?|fraction",
    "thousands": r"000s?|k|thousands?|[tk]eur|kusd|tsd|千円",
    "tens of thousands": r"万円",
    "millions": r"mm|mn|mio|millions?|meur|百万円",
    "billions": r"bn|billions?|mrd",
    "years": r"y|yrs?|years?|jahren?|ans|années|años|anni|jaar|jaren|年|年数",
    "months": r"m|mos?|mths?|months?|monaten?|mois|meses|mesi|maanden|[ヶヵか]?月|月数",
}
_LAST_UNIT = {unit: re.compile(rf"(.+?)_(?:in_)?(?:{words})") for unit, words in _UNITS.items()}
_TIMES = ("years", "months")
_ASIDE = re.compile(
    rf"(?<=.)_(?:in_)?(?:{CURRENCY}|p_a|pa|per_100|[ymd]{{2,4}}(?:_[ymd]{{2,4}}){{2}})(?=_|$)", re.I
)


class Column(NamedTuple):
    """A heading's meaning.

    Attributes:
        is_guess: It was recognised by one of its other names.
        perhaps: For a column that is not read, the name that its heading suggests.
    """

    name: str
    unit: str = ""
    is_guess: bool = False
    perhaps: str = ""


@lru_cache(1024)
def column_name(heading: str) -> str:
    """Return a heading in lower case, with underscores between its words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading)).lower()
    text = re.sub(r"(?<=\d)年", "y", re.sub(r"(?<=\d),(?=\d)", ".", text))
    return "_".join(re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+|[%$€£¥]", text.replace("#", " no ")))


def unit_named(text: str) -> str | None:
    """Return the unit that a cell such as `%` or `(USD)` states, or "" if it changes nothing."""
    name = _ASIDE.sub("", f"x_{column_name(text)}".rstrip("_"))
    units = (unit for unit, words in _UNITS.items() if re.fullmatch(f"x_(in_)?({words})", name))
    return "" if name in ("x", "x_date", "x_days", "x_text") else next(units, None)


@lru_cache(1024)
def _split(heading: str) -> Column:
    """Take off a unit other than one of time, which may be part of a name or a tenor."""
    name = _ASIDE.sub("", re.sub(r"^([%$€£¥])_(.+)", r"\2_\1", column_name(heading)))
    for unit, pattern in _LAST_UNIT.items():
        if unit not in _TIMES and (match := pattern.fullmatch(name)):
            return Column(match[1], unit)
    return Column(name)


def _family(target: str) -> str:
    """Columns of one family read a unit in their heading alike."""
    if target.endswith(("_months", "tenor", "expiry")):
        return "time"
    return "money" if target.endswith(("balance", "payment")) else ""


def _readings(column: Column, family: str) -> dict[str, str]:
    """Return the spellings under which a heading may stand for a column, with the unit of each."""
    name = column.name
    units = {name: name if name in _TIMES and family == "time" else column.unit}
    for unit in _TIMES:
        if match := _LAST_UNIT[unit].fullmatch(name):
            if family == "time":
                units = {name: unit, match[1]: unit, f"{match[1]}_months": unit}
            elif family == "money" and name.endswith("_m"):
                units[match[1]] = "millions"
    if family == "time" and name.startswith("years_"):
        units = {name: "years", name.replace("years", "months", 1): "years"}
    return {spelling.replace("_", ""): unit for spelling, unit in units.items()}


def with_unit(heading: str, unit: str) -> str:
    """Return a heading with the unit that a row under it gives, unless it has one."""
    column = _split(heading)
    return (
        heading
        if column.unit or unit in _readings(column, "time").values()
        else f"{heading} {unit}"
    )


def _in_months(name: str) -> str:
    """A user may map `term_years` to say that the column for `term_months` is in years."""
    return re.sub("_years$", "_months", name)


def mapped(
    headings: Sequence[str], wording: Wording, pairs: Mapping[str, str]
) -> tuple[dict[int, str], list[str]]:
    """Return the name that the user gives each position, and the pairs whose heading is not there.

    A pair may be written either way round.
    """
    names, given, lost = [column_name(heading) for heading in headings], {}, []
    for pair in pairs.items():
        ours, theirs = (column_name(str(side)) for side in pair)
        ways = [(ours, theirs), (theirs, ours)]
        ways = [way for way in ways if _in_months(way[0]) in wording or not wording]
        if fits := [(name, heading) for name, heading in ways if heading in names]:
            given[names.index(fits[0][1])] = fits[0][0]
        elif theirs in names and re.fullmatch(r"[0-9.]+_?[a-z]+", ours):  # a tenor
            given[names.index(theirs)] = ours
        elif ways or ours in names or theirs in names:
            lost.append("=".join(map(str, pair)))
    return given, lost


def interpret(headings: Sequence[str], wording: Wording, given: Mapping[int, str]) -> list[Column]:
    """Return each heading's meaning: as the user has `given` it, or by its name or another."""
    plain = [_split(heading) for heading in headings]
    spelt: dict[tuple[str, str], dict[int, str]] = {}
    for family, (at, column) in product(set(map(_family, wording)), enumerate(plain)):
        for spelling, unit in _readings(column, family).items():
            spelt.setdefault((family, spelling), {})[at] = unit
    columns = {
        at: Column(_in_months(name), "years")
        if name != _in_months(name)
        else Column(name, next(iter(_readings(plain[at], _family(name)).values())))
        for at, name in given.items()
    }
    for is_guess, (target, others) in product((False, True), wording.items()):
        family = _family(target)
        for spelling in others.split() if is_guess else [target]:
            if not (hits := spelt.get((family, spelling.replace("_", "")))):
                continue
            if any(column.name == target for column in columns.values()):
                break
            exact = [at for at in hits if column_name(headings[at]) == spelling]
            for at in exact or hits:  # so that `balance (%)` beside `balance` is another column
                columns.setdefault(at, Column(target, hits[at], is_guess))
    taken = {column.name for column in columns.values()}
    return [
        columns.get(at, Column(f"{column.name}_unused") if column.name in taken else column)
        for at, column in enumerate(plain)
    ]
