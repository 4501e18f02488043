"""Turns the rows of a tape into the columns of a `Book`, and finds those that cannot be priced."""

import datetime as dt
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loanbook.book import (
    CATEGORY_COLUMNS,
    COLUMNS,
    DATE_COLUMNS,
    NUMBER_COLUMNS,
    RATE_COLUMNS,
    Book,
)
from loanbook.columns import Categories
from loanbook.rate_terms import RESET_COLUMNS
from loanbook.schedule import Schedule
from prepay.files.parsing import cells
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.numerals import rewrite
from prepay.files.parsing.reading import NeedsDate
from prepay.files.readers import first_periods, originations
from prepay.files.readers.default_columns import default_columns
from prepay.files.readers.first_or_current import SAYS_LEFT
from prepay.files.readers.instalments import stated_instalments
from prepay.files.readers.loan_publishers import Publisher
from prepay.files.readers.penalty_columns import penalties, with_ends
from prepay.files.readers.resets import reset_columns
from prepay.files.readers.rights import right_columns
from prepay.files.readers.tape_names import WORDING
from prepay.files.readers.tape_words import WORDS, usual_word
from prepay.files.readers.unpriceable import has_exit_codes, refuse_ended
from prepay.files.readers.unpriced_terms import unpriced_columns
from prepay.files.sheet import Sheet
from termstructure.errors import InputError

_TERM_NAMES = ("term_months", "maturity_date")
_LIKE_A_TERM = re.compile(
    "rem|left|term|matur|tenor|payments|months|periods|duration|laufzeit|expir|final"
)
_BALLOON = re.compile(
    "(interest_only_|io_)?(amorti[sz]ing_|partial_)?balloon(_payment)?|partially_amorti[sz]ing"
)


def note_columns(sheet: Sheet, publisher: Publisher | None, read: Collection[str]) -> None:
    """Say how a tape's columns are read, and which are not among those that are `read`."""
    if publisher:
        sheet.note(f"this is read as a {publisher.name} file.")
    if publisher and publisher.caveat:
        sheet.note(publisher.caveat)
    if originations.has_first_terms(sheet):
        pass
    elif _has_only_original_term(sheet):
        sheet.note("what is left of the term is taken as the original term less the age.")
    elif "term_months" in sheet and not _says_left(sheet):
        unit = sheet.unit("term_months") or "months"
        sheet.note(f'"{sheet.heading("term_months")}" is taken as the {unit} that are left.')
    # Only a loan's fields are offered as what a misspelt heading may have meant.
    used = [name for name in read if name in sheet or name in COLUMNS or name not in WORDING]
    sheet.note_unused([*used, *unpriced_columns(sheet, read)])


def require_term(sheet: Sheet) -> None:
    """Refuse a tape once, and not on every row, if no column tells how long its loans run."""
    if not originations.has_first_terms(sheet):
        _ = sheet["balance"], sheet["rate"]
    if any(name in sheet for name in _TERM_NAMES) or _has_only_original_term(sheet):
        return
    if "original_term_months" in sheet:
        heading = sheet.heading("original_term_months")
        raise InputError(
            f'{sheet.header}: "{heading}" is the original term, and no column tells how much of it '
            "is left. Add term_months, maturity_date, origination_date or age_months. If the loans "
            f'are new, use --map "term_months={heading}".'
        )
    likely = next(filter(_LIKE_A_TERM.search, sheet.unread), None)
    if "payment" in sheet and not likely:
        sheet.note(
            f'no column gives a term, so "{sheet.heading("payment")}" runs until all is repaid.'
        )
        return
    is_date = likely and cells.any_match(sheet, likely, r".*\d[-/.]\w+[-/.]\d.*|\d{6,8}")
    if likely and cells.time_unit(sheet, likely) in ("days", "weeks"):
        raise InputError(
            f'{sheet.header}: "{sheet.heading(likely)}" is not in months or years. Add a column '
            "term_months or maturity_date."
        )
    pair = f"{_TERM_NAMES[bool(is_date)]}={sheet.heading(likely) if likely else 'HEADING'}"
    raise InputError(
        f'{sheet.header}: there is no column "term_months" or "maturity_date" among '
        f"{', '.join(sheet.headings):.500}. Add one, or name the one that holds it with "
        f'--map "{pair}".'
    )


def loan_columns(
    sheet: Sheet,
    rate_unit: str | None,
    date: dt.date | None,
    schedules: Categories[Schedule | None] | None = None,
) -> dict[str, Any]:
    """Return the keywords for a `Book`. Within `sheet.gathering()`, bad cells give NaN."""
    is_original = originations.has_first_terms(sheet)
    is_masked = "balance" in sheet and has_exit_codes(sheet)
    for name in ("rate",) if is_original or is_masked else ("balance", "rate"):
        cells.required(sheet, name)
    if rate_unit is None and sheet.table.header.layout:
        rate_unit = "percent"
    given, unit = _rates(sheet, rate_unit)
    given |= default_columns(sheet, unit, rate_unit is not None)
    given |= right_columns(sheet, unit, rate_unit is not None)
    for name in sheet.names:
        if is_original and name in (*_TERM_NAMES, *DATE_COLUMNS, "original_balance", "age_months"):
            continue
        if name in ("payment", "first_payment_date", *RESET_COLUMNS):
            continue  # these depend on the other columns
        if name == "frequency":
            given[name] = _frequencies(sheet)
        elif name in NUMBER_COLUMNS and name not in given:
            given[name] = cells.numbers(sheet, name)
        elif name in DATE_COLUMNS:
            given[name] = cells.dates(sheet, name, past=name == "origination_date")
        elif name in CATEGORY_COLUMNS and name in WORDING and name not in given:
            given[name] = cells.words(sheet, name)
    if "payment_interval_months" in sheet and "frequency" not in sheet:
        given["frequency"] = _frequencies_by_interval(sheet)
    for name in given.keys() & WORDS.keys() - {"frequency"}:
        named = (word and usual_word(name, word) for word in given[name].values)
        given[name] = Categories(given[name].codes, tuple(named))
    if "repayment" in given:
        given["repayment"] = _with_balloons(sheet, given["repayment"])
    if "penalty" in sheet:
        given["penalty"] = penalties(sheet, given["penalty"], unit, rate_unit is not None)
        given["penalty"] = with_ends(sheet, given["penalty"], date)
    given["id"] = _ids(sheet)
    if is_masked:
        given |= originations.unmask(sheet, given)
    if is_original:
        given |= originations.bring_forward(sheet, given, date)
    elif _has_only_original_term(sheet):
        given |= originations.what_is_left(sheet, given, date)
    elif all(name in sheet for name in _TERM_NAMES):
        _keep_one_term(sheet, given, date)
    for name in ("amortization_months", "interest_only_months"):
        if f"original_{name}" in sheet and name not in sheet:
            given[name] = _less_the_age(sheet, name, given, date)
    if schedules:
        given["schedule"] = schedules
    if "first_payment_date" in sheet and not is_original and not sheet.table.header.layout:
        given["first_payment_date"] = first_periods.first_payment_dates(sheet, given, date)
    if any(name in sheet for name in first_periods.INTEREST_ONLY_ENDS):
        given["interest_only_months"] = first_periods.interest_only_months(sheet, given, date)
    if "amortization_months" in sheet and sheet.is_guess("amortization_months"):
        given["amortization_months"] = _amortization_from_today(sheet, given)
    if "months_to_payoff" in sheet and "term_months" in given:
        given["term_months"] = _until_paid_off(sheet, given)
    if "payment" in sheet and not (sheet.is_guess("payment") and given.keys() & _TERM_NAMES):
        given["payment"] = _instalments_for_terms(sheet, given)
    given |= reset_columns(sheet, given, unit, rate_unit is not None, date)
    refuse_ended(sheet, given["balance"])
    return given


def _amortization_from_today(sheet: Sheet, given: dict[str, Any]) -> Any:
    """Return a commercial tape's amortisation, which is 0 or stands still while none is due."""
    months = given["amortization_months"]
    waiting = np.nan_to_num(given.get("interest_only_months", 0.0))
    is_bullet = "repayment" in given and given["repayment"].map("bullet".__eq__)
    months = np.where((months == 0) & ((waiting > 0) | is_bullet), np.nan, months)
    if "original_amortization_months" in sheet:
        months += waiting * (months == cells.numbers(sheet, "original_amortization_months"))
    return months


def _until_paid_off(sheet: Sheet, given: dict[str, Any]) -> Any:
    """Return the terms, less the months that borrowers have saved by paying ahead."""
    months, legal = cells.numbers(sheet, "months_to_payoff"), given["term_months"]
    is_level = ~(given.get("interest_only_months", np.zeros(len(sheet))) > 0)
    is_ahead = is_level & (months > 0) & (months < legal - 1)  # one month may be rounding
    if is_ahead.any():
        sheet.note(
            f'loans that are ahead of their schedule end as "{sheet.heading("months_to_payoff")}" '
            f"says. To run them to maturity, use {sheet.ignoring('months_to_payoff')}."
        )
    return np.where(is_ahead, months, legal)


def _instalments_for_terms(sheet: Sheet, given: dict[str, Any]) -> Any:
    """Return the instalments of the loans that nothing else gives a term."""
    is_open = np.isnan(given.get("term_months", np.nan)) & ~cells.filled(sheet, "maturity_date")
    is_open &= np.isnat(given.get("maturity_date", np.datetime64("NaT")))
    if "schedule" in given:
        is_open &= ~given["schedule"].map(bool)
    frequency = originations.payments_a_year(given)
    return np.where(is_open, stated_instalments(sheet, frequency), np.nan)


def build_book(sheet: Sheet, given: dict[str, Any]) -> Book:
    """Return the book of these columns. A date that is not readable is not also called missing."""
    if "maturity_date" in sheet and "maturity_date" in given and "balance" in sheet:
        is_unread = np.isnat(given["maturity_date"]) & cells.filled(sheet, "maturity_date")
        if is_unread.any():  # those rows are reported already, and any term will do for them
            terms = given.get("term_months", np.nan)
            given = given | {"term_months": np.where(is_unread & np.isnan(terms), 0, terms)}
    return Book(_place=sheet.place, **given)


def _ids(sheet: Sheet) -> Any:
    """Return the ids. A row without one has its number in the file, whatever was skipped."""
    ids = sheet["id"] if "id" in sheet else pa.nulls(len(sheet), pa.string())
    if ids.null_count:
        ids = pc.coalesce(ids, pa.array(sheet.numbers).cast(pa.string()))
    return pd.arrays.ArrowStringArray(ids)


def _frequencies(sheet: Sheet) -> Any:
    text = sheet["frequency"]
    is_word = pc.match_substring_regex(text, r"\pL")
    text = rewrite(text, is_word, lambda word: usual_word("frequency", word))
    return cells.numbers(sheet, "frequency", text=text)


def _frequencies_by_interval(sheet: Sheet) -> Any:
    name = "payment_interval_months"
    months = cells.numbers(sheet, name)
    fits = np.isin(months, (1, 2, 3, 4, 6, 12))
    sheet.refuse(np.isfinite(months) & ~fits, name, "does not divide a year. Give 1, 3, 6 or 12.")
    return 12 / np.where(fits, months, np.nan)


def _with_balloons(sheet: Sheet, kinds: Categories[str | None]) -> Categories[str | None]:
    """Read `balloon` as an annuity, which it is once the tape gives its amortisation."""
    balloons = {kind for kind in kinds.values if kind and _BALLOON.fullmatch(column_name(kind))}
    if not balloons:
        return kinds
    is_given = cells.filled(sheet, "amortization_months")
    is_given |= cells.filled(sheet, "original_amortization_months") | cells.filled(sheet, "payment")
    problem = "needs its amortisation. Give it in a column named amortization_months."
    sheet.refuse(kinds.map(balloons.__contains__) & ~is_given, "repayment", problem)
    return Categories(kinds.codes, tuple("annuity" if x in balloons else x for x in kinds.values))


def _less_the_age(sheet: Sheet, name: str, given: dict[str, Any], date: dt.date | None) -> Any:
    """Return what is left of a period that the tape counts from origination."""
    months, unknown = cells.numbers(sheet, f"original_{name}"), np.full(len(sheet), np.nan)
    age = given.get("age_months", unknown)
    if "origination_date" in given:
        if date is None and "age_months" not in given:
            raise NeedsDate(
                f'{sheet.name}: "{sheet.heading(f"original_{name}")}" counts from origination, so '
                "it needs a valuation date. Give one with --date YYYY-MM-DD or date=…"
            )
        since = originations.months_between(given["origination_date"], np.datetime64(date, "D"))
        age = np.where(np.isnan(age), np.floor(since), age)
    if "original_term_months" in sheet and "term_months" in given:
        used = cells.numbers(sheet, "original_term_months") - given["term_months"]
        age = np.where(np.isnan(age), used, age)
    problem = "counts from origination, so the loan needs its age_months or origination_date."
    sheet.refuse((months > 0) & np.isnan(age), f"original_{name}", problem)
    if name == "interest_only_months":
        return np.maximum(months - age, 0)
    if "original_interest_only_months" in sheet:  # the amortisation starts when that period ends
        months = np.where(months > 0, months, np.nan)
        months += np.nan_to_num(cells.numbers(sheet, "original_interest_only_months"))
    return np.where(months > 0, months - age, np.nan)


def _has_only_original_term(sheet: Sheet) -> bool:
    """Say whether only the original term and the age or the start tell what is left."""
    has_age = any(name in sheet for name in (*originations.STARTS, "age_months"))
    has_term = any(name in sheet for name in _TERM_NAMES)
    return not has_term and "original_term_months" in sheet and has_age


def _says_left(sheet: Sheet) -> bool:
    """Say whether the term's heading shows that it is what is left, and not the original term."""
    heading = column_name(sheet.heading("term_months"))
    return not sheet.is_guess("term_months") or bool(SAYS_LEFT.search(heading))


def _keep_one_term(sheet: Sheet, given: dict[str, Any], date: dt.date | None) -> None:
    """Other people's tapes often give both a term and a maturity; prepay's own names must not."""
    term, maturity = map(sheet.is_guess, _TERM_NAMES)
    both = np.isfinite(given["term_months"]) & np.isfinite(given["maturity_date"])
    if (term or maturity) and both.any():
        by_term = not term or (maturity and date is None and _says_left(sheet))
        by_term |= has_exit_codes(sheet)  # an agency's term goes with that month's balance
        kept, dropped = _TERM_NAMES if by_term else _TERM_NAMES[::-1]
        blank = np.datetime64("NaT", "D") if by_term else np.nan
        given[dropped] = np.where(both, blank, given[dropped])
        sheet.note(
            f'"{sheet.heading(dropped)}" is not used where there is "{sheet.heading(kept)}".'
        )


def _rates(sheet: Sheet, unit: str | None) -> tuple[dict[str, Any], str]:
    """Return the columns that hold rates, and the unit of bare numbers in them."""
    columns = {name: cells.Rates(sheet, name) for name in RATE_COLUMNS if name in sheet}
    is_sure, unit = unit is not None, cells.settle_unit(columns["rate"], unit)
    for name in () if is_sure else list(columns)[1:]:
        bare = columns[name].bare
        is_unclear = bare > 0 if unit == "percent" else bare >= cells.SURELY_NOT_DECIMAL
        sheet.refuse(is_unclear, name, cells.NEEDS_UNIT)
    rates = {name: column.values(unit) for name, column in columns.items()}
    if unit == "percent":
        is_too_high = columns["rate"].bare >= 100
        sheet.refuse(is_too_high, "rate", "is read as percent, so it is 100% or more. Check it.")
    return rates, unit
