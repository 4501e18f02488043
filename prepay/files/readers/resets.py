"""Reads the columns of a rate that resets, and finds the rows that have only some of them."""

import datetime as dt
import re
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from loanbook.columns import Categories
from loanbook.rate_terms import MARKET, RESET_RATES
from prepay.files.parsing import cells
from prepay.files.parsing.cells import matching
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.numerals import rewrite
from prepay.files.readers.originations import NO_DATE, months_between
from prepay.files.readers.tape_names import RESET_WORDING
from prepay.files.readers.tape_words import usual_word
from prepay.files.readers.unpriced_terms import NO_INDEX, NO_LIMIT, SAYS_FIXED
from prepay.files.sheet import Sheet
from termstructure import dates
from termstructure.arrays import Bools, Floats
from termstructure.units import NUMBER

_CAPS = ("first_cap", "periodic_cap", "rate_cap", "first_cap_down", "periodic_cap_down")
_FROM_ZERO = ("margin", "rate_floor", "index_floor")
"""Under these, 0 is a figure like any other."""
_LIMITS = (*_CAPS, "lifetime_increase", "cap_structure")
_LEVELS = (*_FROM_ZERO, *_LIMITS)
"""Many tapes fill these for every loan, so a row that is said to be fixed does without them."""

BARE_FLOORS = ("floor", "floor_%", "floor_pct")
"""Beside a rate that resets, these head its floor. Elsewhere they may be a building's."""

_ORIGINAL_RATES = ("original_interest_rate", "original_rate", "orig_rate", "orig_int_rt")
_WORDS = r"[^0-9]*"
_ROW_NUMBER = r"[^a-z]*|[a-z]*[ _-]?[0-9]{3,}"
_STRUCTURE = re.compile(" ?[/-] ?".join([r"(\d\d?(?:\.\d+)?)%?"] * 3))
_MARKET_NAME = re.compile(
    r"sofr|ibor|bbsw|bkbm|cdor|corra|sonia|[e€]str|eonia|saron|tona|cmt|treasury|t.?bill|swap|cms"
)
_TENOR = re.compile(r"(\d+)[ _-]?(d|w|m|y)(ay|eek|onth|ear|o|th|r)?s?(?![a-z])")
_COUNTS = {"one": "1", "three": "3", "five": "5", "six": "6", "ten": "10", "twelve": "12"}


def reset_columns(
    sheet: Sheet, given: dict[str, Any], unit: str, is_sure: bool, date: dt.date | None
) -> dict[str, Any]:
    """Return the columns of a floating rate that the tape has.

    Args:
        sheet: The rows.
        given: Their other columns.
        unit: That of the tape's bare rates.
        is_sure: Whether the user or the publisher has stated that unit.
        date: The valuation date.
    """
    if not any(name in sheet for name in RESET_WORDING):
        return {}
    blank = np.full(len(sheet), np.nan)
    gap = _reset_months(sheet) if "reset_months" in sheet else blank
    floats = np.isfinite(gap)
    rates = {
        name: _rates(sheet, name, unit, is_sure, floats) if name in sheet else blank
        for name in (*RESET_RATES, *_CAPS, "lifetime_increase", "index_floor")
    }
    rates["rate_floor"] = _rate_floor(sheet, rates, floats)
    if "cap_structure" in sheet:
        structure = cells.words(sheet, "cap_structure")
        parts = structure.map(partial(_part_of_structure, 0))
        problem = "is not three caps. Write the first, the periodic and the lifetime one: 2/1/5."
        is_filled = cells.filled(sheet, "cap_structure") & ~matching(
            sheet, "cap_structure", NO_LIMIT
        )
        is_needed = floats & is_filled & np.isnan(rates["periodic_cap"])
        sheet.refuse(is_needed & np.isnan(parts), "cap_structure", problem)
        for at, name in enumerate(("first_cap", "periodic_cap", "lifetime_increase")):
            parts = structure.map(partial(_part_of_structure, at))
            rates[name] = np.where(np.isnan(rates[name]), parts, rates[name])
    for name in ("first_cap", "periodic_cap"):
        problem = "differs from the cap on rises, and one cap holds either way. Remove the row."
        differs = np.isfinite(down := rates[f"{name}_down"]) & (np.abs(down) != rates[name])
        sheet.refuse(floats & differs, f"{name}_down", problem)

    age = _age(sheet, given, date)
    start, has_reset = _next_reset(sheet, gap, age, date)
    if floats.any():
        rates["rate_cap"] = _rate_cap(sheet, given, rates, floats, unit, has_reset)
        rates["first_cap"] = _first_cap(sheet, rates, floats, has_reset, (start <= gap) & (age > 0))
        if sheet.table.header.layout:
            sheet.note("an adjustable rate is taken never to fall below its margin.")
            rates["rate_floor"] = rates["margin"]
            problem = "is blank, and an adjustable rate needs it. Remove the row."
            sheet.refuse(floats & np.isnan(rates["margin"]), "margin", problem)
            sheet.refuse(floats & np.isnan(start), "next_reset_date", problem)
    columns = {name: rates[name] for name in RESET_RATES}
    return columns | {"reset_months": gap, "next_reset_months": start}


def _without(sheet: Sheet, name: str, is_blank: Bools) -> Any:
    return pc.if_else(is_blank, None, sheet[name])


def _reset_months(sheet: Sheet) -> Floats:
    name, heading = "reset_months", column_name(sheet.heading("reset_months"))
    text = _without(sheet, name, matching(sheet, name, NO_INDEX))

    def in_months(word: str) -> str:
        each = usual_word("frequency", word)
        return repr(12 / int(each)) if each.isdigit() else word

    months = cells.numbers(
        sheet, name, text=rewrite(text, pc.match_substring_regex(text, f"^{_WORDS}$"), in_months)
    )
    if "freq" in heading and not sheet.unit(name) and not sheet.table.header.layout:
        is_bare = matching(sheet, name, NUMBER) & np.isfinite(months)
        problem = "could be months or resets a year. Write 6M or semiannual."
        sheet.refuse(is_bare & np.isin(months, (2, 4)), name, problem)
        if is_bare.any():
            sheet.note(f'"{sheet.heading(name)}" is taken as the months between resets.')
    return months


def _is_used(sheet: Sheet, name: str, floats: Bools) -> Bools:
    """A banking book's other positions have a margin and a floor too, for their renewals."""
    if "kind" not in sheet.table.kind.wording:
        return floats
    return (
        floats
        | (not sheet.is_guess(name))
        | cells.filled(sheet, "kind")
        | cells.filled(sheet, "rollover")
    )


def _rates(sheet: Sheet, name: str, unit: str, is_sure: bool, floats: Bools) -> Floats:
    """Return a margin or a limit. For no cap, other systems write 0 or 99."""
    is_blank = matching(sheet, name, NO_LIMIT if name not in _FROM_ZERO else NO_INDEX)
    is_zero = is_blank & matching(sheet, name, r"[0.,]*0[0.,]* ?(%|bps?)?")
    is_ours = name != "rate_cap" and sheet.heading(name) == name
    if is_ours or name in _FROM_ZERO:
        is_blank &= ~is_zero
    if name in _CAPS and (is_zero & floats).any():
        meaning = "keeps the rate from moving; a blank is no cap" if is_ours else "is no cap"
        sheet.note(f'0 under "{sheet.heading(name)}" {meaning}.')
    rates = cells.Rates(sheet, name, list(set(sheet[name].filter(is_blank).to_pylist())))
    if not is_sure:
        bare = rates.bare
        if unit == "percent":
            is_unclear = ((bare > 0) & (bare < 1)) | (bare >= (15 if name == "margin" else 40))
        else:
            is_unclear = bare >= cells.SURELY_NOT_DECIMAL * (2 if name == "rate_cap" else 1)
        sheet.refuse(is_unclear & _is_used(sheet, name, floats), name, cells.NEEDS_UNIT)
    return rates.values(unit)


def _is_theirs(sheet: Sheet, name: str) -> bool:
    return sheet.is_guess(name) or bool(sheet.table.header.layout)


def _part_of_structure(at: int, entry: str | None) -> float:
    match = _STRUCTURE.fullmatch(entry or "")
    return float(match[at + 1]) / 100 if match else np.nan


def _age(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> Floats:
    age = np.broadcast_to(given.get("age_months", np.nan), len(sheet))
    if date is None or "origination_date" not in given:
        return age
    since = months_between(given["origination_date"], np.datetime64(date, "D"))
    return np.where(np.isnan(age), np.floor(since), age)


def _next_reset(
    sheet: Sheet, gap: Floats, age: Floats, date: dt.date | None
) -> tuple[Floats, Floats]:
    """Return the months to the next reset, and 1 or 0 where it is known whether one has passed."""
    floats, (start, has_reset) = np.isfinite(gap), np.full((2, len(sheet)), np.nan)
    if (name := "next_reset_months") in sheet:
        start = cells.numbers(
            sheet, name, text=_without(sheet, name, ~floats & matching(sheet, name, NO_INDEX))
        )
    if (name := "next_reset_date") in sheet and (is_used := floats & np.isnan(start)).any():
        is_used &= cells.filled(sheet, name)
        days = cells.dates(sheet, name, monthly=True)
        if "date" in sheet and (date is None or sheet.table.header.layout):
            today = cells.dates(sheet, "date", monthly=True)
            ahead = np.where(
                np.isnat(days) | np.isnat(today), np.nan, _months(days) - _months(today)
            )
        elif date is None:
            problem = "is a date, so it needs a valuation date. Give one with --date or date=…"
            sheet.refuse(is_used, name, problem)
            ahead = start
        else:
            ahead = np.ceil(months_between(np.datetime64(date, "D"), days) - 0.02)
        sheet.refuse(is_used & (ahead < 0), name, "has passed. Give the reset that is to come.")
        start = np.where(is_used, np.maximum(ahead, 0.0), start)
    if (name := "initial_fixed_months") in sheet and floats.any():
        fixed = cells.numbers(
            sheet, name, text=_without(sheet, name, matching(sheet, name, NO_INDEX))
        )
        has_unit = sheet.unit(name) or "month" in column_name(sheet.heading(name))
        if not (has_unit or sheet.table.header.layout):
            is_short = floats & (fixed <= 10) & matching(sheet, name, NUMBER)
            sheet.refuse(is_short, name, "could be months or years. Write 5Y or 60M.")
        problem = "counts from origination, so the loan needs its age_months or origination_date."
        sheet.refuse(floats & np.isnan(start) & (fixed > 0) & np.isnan(age), name, problem)
        left = fixed - age
        start = np.where(np.isnan(start), np.where(left > 0, left, gap - -left % gap), start)
        has_reset = np.where(np.isnan(left + start), np.nan, start > left + gap / 2)
    is_fixed_still = (age == 0) | (np.isnan(has_reset) & (start > gap))
    return start, np.where(is_fixed_still, 0.0, has_reset)


def _months(days: Any) -> Any:
    return dates.month_index(np.where(np.isnat(days), np.datetime64("2000-01-01"), days))


def _first_cap(
    sheet: Sheet, rates: dict[str, Floats], floats: Bools, has_reset: Floats, is_near: Bools
) -> Floats:
    """Another system's initial cap is that of the loan's very first reset, which may be past."""
    first, periodic = rates["first_cap"], rates["periodic_cap"]
    is_initial = "first_cap" not in sheet or _is_theirs(sheet, "first_cap")
    first = np.where((has_reset == 1) & (is_initial | np.isnan(first)), periodic, first)
    if (floats & np.isfinite(periodic) & np.isnan(first)).any():
        sheet.note("without a first_cap, the next reset may move a rate by any amount.")
    if is_initial and (floats & is_near & np.isnan(has_reset) & (first > periodic)).any():
        sheet.note(
            "the initial cap is taken to hold at the next reset. If some loans have had their "
            "first, add the column initial_fixed_months."
        )
    return first


def _rate_floor(sheet: Sheet, rates: dict[str, Floats], floats: Bools) -> Floats:
    """Return the lowest rate, which a tape may give as the lowest index."""
    floor, margin = rates["rate_floor"], rates["margin"]
    if "rate_floor" in sheet and sheet.is_guess("rate_floor"):
        sheet.refuse(
            floats & (floor < margin) & (column_name(sheet.heading("rate_floor")) in BARE_FLOORS),
            "rate_floor",
            "is below the margin, so it may be a floor on the index. Use "
            f"{sheet.mapping('rate_floor', 'index_floor', 'rate_floor')}.",
        )
    if "index_floor" not in sheet:
        return floor
    problem = "needs the loan's margin. Give it in a column named margin."
    is_floored = floats & np.isfinite(rates["index_floor"])
    sheet.refuse(is_floored & np.isnan(margin), "index_floor", problem)
    return np.fmax(floor, np.where(is_floored, rates["index_floor"] + margin, np.nan))


def _rate_cap(
    sheet: Sheet,
    given: dict[str, Any],
    rates: dict[str, Floats],
    floats: Bools,
    unit: str,
    has_reset: Floats,
) -> Floats:
    """Return the highest rate, which a tape may give as an increase over the original rate."""
    cap, increase = rates["rate_cap"], rates["lifetime_increase"]
    if "rate_cap" in sheet and sheet.is_guess("rate_cap"):
        heading = sheet.heading("rate_cap")
        is_usual = np.isin(np.round(cap, 9), (0.05, 0.06)) & ("life" in heading.lower())
        is_usual &= not re.search("max|ceil", heading.lower())
        sheet.refuse(
            floats & ((cap < given["rate"] - 1e-9) | is_usual),
            "rate_cap",
            "could be the highest rate or the most that it may rise. "
            f'Use --map "rate_cap={heading}" or --map "lifetime_increase={heading}".',
        )
    if not (is_needed := floats & np.isnan(cap) & np.isfinite(increase)).any():
        return cap
    original = np.where(has_reset == 0, given["rate"], np.nan)
    if name := next(filter(sheet.__contains__, _ORIGINAL_RATES), None):
        stated = cells.Rates(sheet, name, cells.NO_QUOTE).values(unit)
        original = np.where(np.isnan(stated), original, stated)
    sheet.refuse(
        is_needed & np.isnan(original),
        "lifetime_increase" if "lifetime_increase" in sheet else "cap_structure",
        "counts from the original rate. Add the column original_rate, or the level as rate_cap.",
    )
    return np.where(is_needed, original + increase, cap)


def index_column(
    sheet: Sheet, floats: Bools, known: Collection[str] = ()
) -> Categories[str | None]:
    """Return the index, with a market rate's usual name as its tenor. `known` names stay."""
    is_number = matching(sheet, "index", _ROW_NUMBER) & ~matching(sheet, "index", NO_INDEX)
    if _is_theirs(sheet, "index"):
        problem = "is a code. Give the index's name or tenor, such as SOFR or 1Y."
        sheet.refuse(floats & is_number, "index", problem)
    elif (floats & is_number).any():
        sheet.note('"index" holds numbers, so those floating rates follow the market rate.')
    column = cells.categories(
        _without(sheet, "index", is_number | matching(sheet, "index", NO_INDEX))
    )
    ours = [entry if entry in known else _usual_index(entry) for entry in column.values]
    for entry, tenor in zip(column.values, ours, strict=True):
        if entry != tenor:
            sheet.note(f'the index "{entry}" is taken as the curve\'s {tenor} rate, with no basis.')
    codes: dict[str | None, int] = {}
    renumbered = np.array([codes.setdefault(entry, len(codes)) for entry in ours])
    return Categories(renumbered[column.codes], tuple(codes))


def _usual_index(entry: str | None) -> str | None:
    text = (entry or "").lower()
    if not _MARKET_NAME.search(text):
        return entry
    text = re.sub("|".join(_COUNTS), lambda word: _COUNTS[word[0]], text)
    if not (tenor := _TENOR.search(text)):
        return entry if re.search("cmt|treasury|swap|cms", text) else MARKET
    count, unit = int(tenor[1]), tenor[2].upper()
    return f"{count // 30}M" if unit == "D" and count % 30 == 0 else f"{count}{unit}"


def floating_loans(
    sheet: Sheet, given: dict[str, Any], floats: Bools, date: dt.date | None
) -> dict[str, Any]:
    """Return the columns to change so that a loan tape's rows float if they have `reset_months`."""
    if "reset_months" not in given:
        return {}
    changes: dict[str, Any] = {}
    if "index" in sheet:
        changes["index"] = index_column(sheet, floats)
    if "pass_through" in sheet:
        changes["pass_through"] = _pass_through(sheet, given["rate"], floats)
    if "kind" in sheet and (is_position := floats & matching(sheet, "kind", "floating")).any():
        is_blank = is_position & ~cells.filled(sheet, "exercise")  # as in a banking book
        changes["exercise"] = with_exercise(given, is_blank, "none")
        note_no_option(sheet, is_blank)
    return changes | keep_fixed(sheet, given | changes, ~floats, date)


def with_exercise(given: dict[str, Any], rows: Bools, exercise: str) -> Categories[Any]:
    """Return the tape's column `exercise` with this entry where these rows have none."""
    stated = given.get("exercise") or Categories(np.zeros(len(rows), np.int64), (None,))
    codes = np.where(rows & ~stated.map(bool), len(stated.values), stated.codes)
    return Categories(codes, (*stated.values, exercise))


def note_no_option(sheet: Sheet, is_blank: Bools) -> None:
    """Say that these positions, of kind floating and without an `exercise`, have no option."""
    if is_blank.any():
        sheet.note(
            "a position of kind floating, a banking book's default for a row with reset_months, "
            "cannot be prepaid unless its exercise says so. If its borrower may repay and so end "
            "the margin, write anytime there."
        )


def _pass_through(sheet: Sheet, rate: Floats, floats: Bools) -> Floats:
    """Return the share of the index that floating rates follow. A pool's net coupon is none."""
    if not floats.any():
        return np.ones(len(sheet))
    shares = cells.Rates(sheet, "pass_through")
    coupon = np.where(shares.bare > 2, shares.values("percent"), shares.values())
    sheet.refuse(
        floats & (coupon > 0) & (np.abs(rate - coupon) < 0.02),
        "pass_through",
        "looks like a pool's net coupon, and not a share of the index. Give the fee as servicing, "
        f"and use {sheet.ignoring('pass_through')}.",
    )
    return np.where(floats, shares.values(), 1.0)


def keep_fixed(
    sheet: Sheet,
    given: dict[str, Any],
    is_fixed: Bools,
    date: dt.date | None,
    names: Collection[str] = RESET_WORDING,
) -> dict[str, Any]:
    """Report the fixed rows of which these columns say otherwise, and return them emptied there."""
    is_said = "rate_type" in sheet and matching(sheet, "rate_type", SAYS_FIXED)
    term = given.get("term_months", np.nan)
    for name in (name for name in names if name in sheet and is_fixed.any()):
        has_term = is_fixed & cells.filled(sheet, name)
        has_term &= ~matching(sheet, name, NO_LIMIT if name in _LIMITS else NO_INDEX)
        if name in _LEVELS:
            has_term &= ~np.asarray(is_said)
        elif name == "index":
            has_term &= given["index"].map(bool)
        elif name in ("reset_months", "pass_through") or not has_term.any():
            continue
        with sheet.gathering(quietly=True):  # fixed for as long as the loan lasts
            if name == "next_reset_date":
                days = cells.dates(sheet, name, monthly=True)
                has_term &= ~(days >= given.get("maturity_date", NO_DATE))
                has_term &= ~(months_between(np.datetime64(date, "D"), days) >= term - 1)
            elif name in ("next_reset_months", "initial_fixed_months"):
                age = np.nan_to_num(given.get("age_months", 0.0)) * name.startswith("initial")
                has_term &= ~(cells.numbers(sheet, name) >= term + age)
        sheet.refuse(
            has_term,
            name,
            "marks a floating rate, but the row has no reset_months. Give the months between "
            f"resets, or use {sheet.ignoring(name)} to value the loan without it.",
        )
    sources = {
        "next_reset_months": ("next_reset_date", "initial_fixed_months"),
        **dict.fromkeys(_CAPS[:3], ("cap_structure",)),
    }
    cleared: dict[str, Any] = {
        name: np.where(is_fixed, np.nan, given[name])
        for name in (*RESET_RATES, "next_reset_months")
        if name in given and any(each in names for each in (name, *sources.get(name, ())))
    }
    if "index" in names and "index" in given:
        index = given["index"]
        codes = np.where(is_fixed, len(index.values), index.codes)
        cleared["index"] = Categories(codes, (*index.values, None))
    return cleared
