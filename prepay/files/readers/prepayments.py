"""Reads what a prepayment model is fitted to: loans or pools month by month, and market rates."""

import re
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from loanbook.book import MAX_MONTHS
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table
from prepay.files.parsing.header import Kind
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers import tape_names
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats
from termstructure.dates import month_index
from termstructure.errors import InputError
from termstructure.units import is_tenor, parse_tenor

_DATE = "observation_date as_of_date as_of report_date reporting_date factor_date"
_HISTORY = Kind(
    lambda names: bool({"balance", "factor", "rate"} & set(names)),
    {
        "id": f"{tape_names.ID} pool_id pool_number pool cusip cohort",
        "date": f"{_DATE} monthly_reporting_period reporting_period act_period",
        "month": "period month_number month_no",
        "balance": f"{tape_names.BALANCE} pool_balance ending_balance end_balance actual_balance",
        "factor": "pool_factor",
        "rate": tape_names.RATE,
        "age_months": f"{tape_names.AGE} age",
        "term_months": f"{tape_names.TERM} term",
        "original_balance": "orig_balance orig_upb original_upb original_face",
        "original_term_months": "original_term orig_term original_loan_term",
        "origination_date": "issue_date orig_date",
        "scheduled_balance": "sched_balance scheduled_upb",
        "market_rate": "refinancing_rate refi_rate market_mortgage_rate mortgage30us",
        "loans": "loan_count number_of_loans n_loans num_loans loans_left count",
        "prepaid": "is_prepaid prepaid_flag prepay_flag prepayment_flag prepay paid_off",
        "exited": "defaulted default",
        "status": "zero_balance_code zero_bal_code loan_status outcome",
    },
    (tape_names.FANNIE_MAE_PERFORMANCE, tape_names.FANNIE_MAE, tape_names.FREDDIE_MAC),
    tabs="histor|perform|prepay",
    may_skip=True,
)
_RATES = Kind(
    lambda names: "date" in names or (names[0] == "" and len(names) == 2),
    {"date": f"{_DATE} week month period time_period"},
    tabs="rate|weekly|monthly|daily",
)
_FRED = re.compile(r"mortgage\d+us|d?gs\d+(mo?)?|[dm]prime|fedfunds|dff|sofr|obmmi\w+")

_TRUTHS = {True: r"0?1(\.0)?|true|t|yes|y", False: r"(00?(\.0)?|false|f|no|n)?"}
_STATUSES = {
    "stays": r"(00?|active|alive|current|performing|open|outstanding|(delinq|late|in_grace).*)?",
    "prepaid": r"0?1|pre_?paid|prepay(ment)?|(fully_)?(re)?paid(_off|_in_full)?|payoff|refinanced",
    "exited": r"\d\d?|default(ed)?|charged?_off|written_off|foreclos(ed|ure)|matured|sold|reo|"
    r"repurchased|liquidated|short_sale|censored|exited",
}


def read_prepayments(
    source: Source, *, rate_unit: str | None = None, **reading: Unpack[Reading]
) -> pd.DataFrame:
    """Read a history with a row for each loan or pool and month, such as Fannie Mae's.

    Args:
        source: A file or frame with `date`, `balance` and `rate`, and any of the columns below.
            `factor` may stand for the balance, and a `month` number or the age for the date.
            A column `prepaid` or `status` shows that the rows are loans, not pools.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The rows by `id`, earliest first, with `date`; `balance` after that month's payment;
        `rate` and `market_rate` as decimals; `age_months`; the remaining `term_months`;
        `original_balance`; `scheduled_balance`; the count of `loans` left; and whether the loan
        `prepaid` in full in that month or `exited` for another reason. What is not given is NaN or
        NaT. `attrs["level"]` is `loan` or `pool`.
    """
    return read_table(source, _HISTORY, partial(_history, unit=rate_unit), reading)


def _history(sheet: Sheet, unit: str | None) -> pd.DataFrame:
    if layout := sheet.table.header.layout:
        if layout != tape_names.FANNIE_MAE_PERFORMANCE.name:
            raise InputError(
                f"{sheet.name}: this is a {layout} file, which has no history. Give one with a row "
                "for each loan and month, such as Fannie Mae's performance file."
            )
        sheet.note(f"this is read as a {layout} file.")
        unit = unit or "percent"
    amount = "factor" if "factor" in sheet and "balance" not in sheet else "balance"
    has_flag = "prepaid" in sheet and not _holds_amounts(sheet)
    is_loans = has_flag or "status" in sheet
    unread = {"factor", "balance", "prepaid"} - {amount, "prepaid" if has_flag else ""}
    sheet.note_unused([name for name in _HISTORY.wording if name not in unread])
    with sheet.gathering():
        for name in (
            ("id",) * ("id" in sheet) + (amount,) * (not is_loans) + ("rate",) * (not layout)
        ):
            cells.required(sheet, name)
        dates, ages, months = _times(sheet)
        terms = _amounts(sheet, "term_months", highest=MAX_MONTHS)
        if "origination_date" in sheet and not np.isnat(dates).all():
            born = cells.dates(sheet, "origination_date", past=True, monthly=True)
            ages = np.where(np.isnan(ages) & ~np.isnat(born), months - month_index(born), ages)
        original = _amounts(sheet, "original_term_months", highest=MAX_MONTHS)
        columns = {
            "date": dates,
            "balance": _amounts(sheet, amount, is_needed=not is_loans),
            "rate": _rates(sheet, "rate", unit),
            "age_months": ages,
            "term_months": np.where(np.isnan(terms), original - np.nan_to_num(ages), terms),
            "original_balance": 1.0 if amount == "factor" else _amounts(sheet, "original_balance"),
            "scheduled_balance": _amounts(sheet, "scheduled_balance"),
            "market_rate": _rates(sheet, "market_rate", unit) if "market_rate" in sheet else np.nan,
            "loans": _amounts(sheet, "loans"),
            **_outcomes(sheet, has_flag),
        }
    ids = sheet["id"] if "id" in sheet else ["1"] * len(sheet)
    frame = pd.DataFrame({"id": pd.array(ids, "string[pyarrow]"), **columns})
    owners = pd.factorize(frame["id"])[0]
    order, is_twin = np.lexsort([months, owners]), np.zeros(len(sheet), np.bool_)
    is_twin[order[1:]] = (np.diff(owners[order]) == 0) & (np.diff(months[order]) == 0)
    when = next(name for name in ("date", "month", "age_months") if name in sheet)
    sheet.refuse(is_twin, when, "repeats a month. Give each loan or pool an id, and a row a month.")
    if layout:  # the row on which a loan leaves may have no rate
        rates = frame["rate"].iloc[order].groupby(owners[order]).ffill()
        frame["rate"] = rates
        sheet.refuse(frame["rate"].isna().to_numpy(), "rate", "needs a value. Fill it in.")
    frame = frame.iloc[order].reset_index(drop=True)
    frame.attrs["level"] = "loan" if is_loans else "pool"
    return frame


def _holds_amounts(sheet: Sheet) -> bool:
    """Whether `prepaid` is a pool's sum or count, rather than a loan's yes or no."""
    entries = [entry for entry in cells.words(sheet, "prepaid").values if entry]
    return sum(bool(re.match(r"\W?([2-9]|\d[\d,.]*\d)", x.removesuffix(".0"))) for x in entries) > 1


def _times(sheet: Sheet) -> tuple[Any, Floats, Floats]:
    """The dates, the ages, and a number for each month by which to sort."""
    when = next((name for name in ("date", "month", "age_months") if name in sheet), "date")
    cells.required(sheet, when)
    ages = _amounts(sheet, "age_months", lowest=-12, highest=MAX_MONTHS)
    first = "".join(sheet[when].drop_null()[:1].to_pylist())
    if when == "age_months" or (when == "month" and re.fullmatch(r"\d{1,4}(\.0)?", first)):
        months = ages if when == "age_months" else _amounts(sheet, when, highest=MAX_MONTHS)
        if "age_months" not in sheet:
            sheet.note(f'"{sheet.heading(when)}" is read as the age in months.')
        blank = np.full(len(sheet), np.datetime64("NaT", "s"))
        return blank, np.where(np.isnan(ages), months, ages), months
    is_american = bool(sheet.table.header.layout)
    dates = cells.dates(sheet, when, past=True, month_first=is_american, monthly=True)
    return dates.astype("datetime64[s]"), ages, month_index(dates).astype(np.float64)


def _amounts(
    sheet: Sheet, name: str, *, is_needed: bool = False, lowest: float = 0, highest: float = 1e18
) -> Floats:
    if name not in sheet and not is_needed:
        return np.full(len(sheet), np.nan)
    values = cells.numbers(sheet, name)
    problem = "is out of range. Give " + (f"0 to {highest:,}." if highest < 1e18 else "0 or more.")
    sheet.refuse((values < lowest) | (values > highest), name, problem)
    return values


def _rates(sheet: Sheet, name: str, unit: str | None) -> Floats:
    rates = cells.Rates(sheet, name, () if name == "rate" else cells.NO_QUOTE)
    values = rates.values(cells.settle_unit(rates, unit))
    sheet.refuse(np.abs(values) >= 1, name, "is 100% or more. Write it with %.")
    return values


def _meanings(sheet: Sheet, name: str, patterns: dict[Any, str], hint: str) -> dict[Any, Bools]:
    """For each meaning, the rows where its pattern is the first to fit."""
    column, keys = cells.words(sheet, name), list(patterns)

    def position(word: str | None) -> int:
        spelt = column_name(word or "").removesuffix(".0")
        return next((at for at, key in enumerate(keys) if re.fullmatch(patterns[key], spelt)), -1)

    found = column.map(position)
    sheet.refuse(found < 0, name, f"is not known. Write {hint}.")
    return {key: found == at for at, key in enumerate(keys)}


def _outcomes(sheet: Sheet, has_flag: bool) -> dict[str, Bools]:
    found = {name: np.zeros(len(sheet), np.bool_) for name in ("prepaid", "exited")}
    if "status" in sheet:
        status = _meanings(sheet, "status", _STATUSES, "active, prepaid or defaulted")
        found = {name: status[name] for name in found}
        is_coded = any((word or "").isdigit() for word in cells.words(sheet, "status").values)
        if is_coded and not sheet.table.header.layout:
            sheet.note("a status of 1 is read as prepaid, and a higher one as another exit.")
    for name in ("prepaid",) * has_flag + ("exited",) * ("exited" in sheet):
        found[name] = found[name] | _meanings(sheet, name, _TRUTHS, "1 or 0")[True]
    return {"prepaid": found["prepaid"], "exited": found["exited"] & ~found["prepaid"]}


def read_rates(
    source: Source,
    column: str | None = None,
    *,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> "pd.Series[float]":
    """Read one rate by date, such as FRED's MORTGAGE30US, as decimals with the earliest first.

    Args:
        source: A file or frame with a `date` column. Dates without a quote are left out.
        column: The heading of the rate, if there are several.
        unit: `percent` or `decimal`, for rates without `%` or `bp`. Unset, the publisher or their
            size decides.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.
    """
    return read_table(source, _RATES, partial(_series, column=column, unit=unit), reading)


def _series(sheet: Sheet, column: str | None, unit: str | None) -> "pd.Series[float]":
    when = "" if "date" not in sheet and sheet.names[0] == "" else "date"
    name = _series_name(sheet, column)
    sheet.note_unused([when, name])
    with sheet.gathering():
        cells.required(sheet, when)
        days = cells.dates(sheet, when, past=True, monthly=True)
        rates = cells.Rates(sheet, name, cells.NO_QUOTE)
        unit = unit or ("percent" if _FRED.fullmatch(name) else None)
        values = rates.values(
            cells.parse_unit("unit", unit or cells.infer_unit([rates], "--rates-unit"))
        )
        sheet.refuse(np.abs(values) >= 1, name, "is 100% or more. Write it with %.")
    order = cells.sorted_rows(sheet, when, days)
    if not len(order := order[np.isfinite(values[order])]):
        raise InputError(f"{sheet.header}: no row has a quote for {sheet.heading(name)}. Add some.")
    index = pd.DatetimeIndex(days[order].astype("datetime64[s]"), name="date")
    return pd.Series(values[order], index, name=sheet.heading(name))


def _series_name(sheet: Sheet, column: str | None) -> str:
    names = [name for name in sheet.names if name not in ("", "date")]
    if column is not None:
        named = (name for name in names if column_name(sheet.heading(name)) == column_name(column))
        by_tenor = cells.tenor_columns(names) if is_tenor(column) else {}
        alike = (name for name, years in by_tenor.items() if years == parse_tenor(column))
        return next(named, None) or next(alike, column_name(column))
    usual = ("rate", "market_rate", "mortgage30us", "mortgage_rate", "value", "obs_value")
    for name in names if len(names) == 1 else (name for name in usual if name in names):
        return name
    raise InputError(
        f"{sheet.header}: it is not clear which of {', '.join(sheet.headings):.500} holds the "
        "rate. Name it with --series (column= in Python)."
    )
