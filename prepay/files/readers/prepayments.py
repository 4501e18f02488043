"""Reads what a prepayment model is fitted to: loans or pools month by month, and market rates."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from loanbook.book import MAX_MONTHS
from prepay.files.parsing import cells
from prepay.files.parsing.bad_rows import read_table, rejecting
from prepay.files.parsing.header import Kind
from prepay.files.parsing.headings import column_name
from prepay.files.parsing.reading import Reading, Source
from prepay.files.readers import tape_names
from prepay.files.readers.currencies import OneCurrency
from prepay.files.readers.first_or_current import SAYS_LEFT
from prepay.files.readers.loan_publishers import LAYOUTS
from prepay.files.readers.loan_tables import open_loans
from prepay.files.readers.unpriceable import has_exit_codes
from prepay.files.sheet import Sheet
from termstructure.arrays import Bools, Floats
from termstructure.dates import month_index
from termstructure.errors import InputError
from termstructure.units import is_tenor, parse_tenor

_DATE = "observation_date as_of_date as_of report_date reporting_date factor_date"
HISTORY = Kind(
    lambda names: bool({"balance", "factor", "rate"} & set(names)),
    {
        "id": f"{tape_names.ID} pool_id pool_number pool cusip cohort",
        "date": f"{_DATE} {tape_names.REPORT_DATE}",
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
        "status": f"{tape_names.EXIT_CODE} loan_status outcome",
        "currency": tape_names.CURRENCY,
    },
    LAYOUTS,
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


def read_prepayment_history(
    source: Source,
    *,
    rate_unit: str | None = None,
    currency: str | None = None,
    ignore: str | Iterable[str] | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Read a history with a row for each loan or pool and month, such as Fannie Mae's.

    Args:
        source: A file or frame with `date`, `balance` and `rate`, and any of the columns below.
            `factor` may stand for the balance, and a `month` number or the age for the date.
            A column `prepaid` or `status` shows that the rows are loans, not pools.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        currency: The currency whose rows are kept, if the history has several.
        ignore: The headings of columns to do without.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The rows by `id`, earliest first, with `date`; `balance` after that month's payment;
        `rate` and `market_rate` as decimals; `age_months`; the remaining `term_months`;
        `original_balance`; `scheduled_balance`; the count of `loans` left; and whether the loan
        `prepaid` in full in that month or `exited` for another reason. What is not given is NaN or
        NaT. `attrs["level"]` is `loan` or `pool`. A loan that is repaid at maturity has exited.

    Example:
        >>> rows = {"date": ["2024-01-01", "2024-02-01"], "balance": [100, 98], "rate": "6%"}
        >>> read_prepayment_history(pd.DataFrame(rows))["balance"].tolist()
        [100.0, 98.0]
    """
    return HistoryReader(source, rate_unit, reading, currency, ignore).read()


read_prepayments = read_prepayment_history


class HistoryReader:
    """A history that is open."""

    def __init__(
        self,
        source: Source,
        rate_unit: str | None,
        reading: Reading,
        currency: str | None,
        ignore: str | Iterable[str] | None,
    ) -> None:
        self.table, self.publisher = open_loans(source, HISTORY, reading, ignore)
        self._rate_unit, self._currency = rate_unit, currency

    def read(self) -> pd.DataFrame:
        """Return the good rows, as `read_prepayment_history` describes them."""
        table, publisher, unit = self.table, self.publisher, self._rate_unit
        if publisher and publisher.fields:
            if not publisher.is_history:
                raise InputError(
                    f"{table.grid.name}: this is a {publisher.name} file, which has no history. "
                    "Give one with a row for each loan and month, such as a performance file."
                )
            table.note(f"this is read as a {publisher.name} file.")
            unit = unit or "percent"
        currency = OneCurrency(table, self._currency)

        def build(rows: Sheet) -> pd.DataFrame:
            currency.refuse_unstated(rows)
            return _history(rows, unit)

        with rejecting(table) as rejects:
            (sheet,) = map(currency.keep, table.chunks())
            built = rejects.sift(sheet, build)
        if rejects.bad:
            _note_bias(sheet, built[0])
        return built[0]


def _note_bias(sheet: Sheet, kept: pd.DataFrame) -> None:
    """Say what the rows that were skipped do to a fit."""
    message = "the months of the rows that are left out do not count, which may bias a fit."
    if kept.attrs["level"] == "loan":
        with sheet.gathering(quietly=True):
            outcomes = _outcomes(sheet, "prepaid" in sheet and not _holds_amounts(sheet))
        lost = int((outcomes["prepaid"] | outcomes["exited"]).sum() - kept[[*outcomes]].sum().sum())
        if lost:
            message = (
                f"the rows that are left out hold {lost:,} of the prepayments and other exits, "
                f"against {kept['prepaid'].sum():,} prepayments that are kept. That can bias a fit "
                "towards speeds that are too low, so mend those rows."
            )
    sheet.note(message)


def _history(sheet: Sheet, unit: str | None) -> pd.DataFrame:
    amount = "factor" if "factor" in sheet and "balance" not in sheet else "balance"
    has_flag = "prepaid" in sheet and not _holds_amounts(sheet)
    is_loans = has_flag or "status" in sheet
    unread = {"factor", "balance", "prepaid"} - {amount, "prepaid" if has_flag else ""}
    sheet.note_unused([name for name in HISTORY.wording if name not in unread])
    with sheet.gathering():
        for name in ("id",) * ("id" in sheet) + (amount, "rate") * (not is_loans):
            cells.required(sheet, name)
        dates, ages, months = _times(sheet)
        terms = _amounts(sheet, "term_months", lowest=-MAX_MONTHS, highest=MAX_MONTHS)
        by_date = np.full(len(sheet), np.nan)
        if "origination_date" in sheet and not np.isnat(dates).all():
            born = cells.dates(sheet, "origination_date", past=True, monthly=True)
            by_date = np.where(np.isnat(born), np.nan, months - month_index(born))
        original = _amounts(sheet, "original_term_months", highest=MAX_MONTHS)
        columns = {
            "date": dates,
            "balance": _amounts(sheet, amount, is_needed=not is_loans),
            "rate": _rates(sheet, "rate", unit),
            "age_months": ages,
            "term_months": terms,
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
    frame = frame.iloc[order]
    loans, months = owners[order], months[order]

    def carried(values: "pd.Series[float]", step: int) -> "pd.Series[float]":
        """Fill a blank, as on the row where a loan leaves, from the loan's last month with one."""
        return values.fillna((values - step * months).groupby(loans).ffill() + step * months)

    if is_loans:
        has_left = frame["prepaid"] | frame["exited"] | bool(sheet.table.header.layout)
        frame["rate"] = frame["rate"].where(~has_left, carried(frame["rate"], 0))
        is_blank = frame["rate"].sort_index().isna().to_numpy()
        sheet.refuse(is_blank, "rate", "needs a value. Fill it in, or remove the row.")
    age = frame["age_months"] = carried(frame["age_months"], 1).fillna(pd.Series(by_date))
    left = frame["term_months"]
    if _is_original_term(sheet, left, loans):
        left = left - age.fillna(pd.Series(months, age.index).groupby(loans).rank() - 1)
    left = carried(left, -1).fillna(pd.Series(original) - age.fillna(0))
    frame["term_months"] = left.clip(lower=0)
    if "status" in sheet:
        _set_maturities_apart(sheet, frame)
    if has_exit_codes(sheet):  # the agencies hide a young loan's balance
        is_masked = (frame["balance"] == 0) & ~frame["prepaid"] & ~frame["exited"]
        frame["balance"] = frame["balance"].mask(is_masked)
    frame = frame.reset_index(drop=True)
    frame.attrs["level"] = "loan" if is_loans else "pool"
    return frame


def _is_original_term(sheet: Sheet, terms: "pd.Series[float]", loans: Any) -> bool:
    """Say whether a vague `Term` stands still as the months go by, and note it if so."""
    if "term_months" not in sheet or not sheet.is_guess("term_months"):
        return False
    heading, steps = sheet.heading("term_months"), terms.groupby(loans).diff().dropna()
    if SAYS_LEFT.search(column_name(heading)) or steps.empty or steps.any():
        return False
    sheet.note(f'"{heading}" is read as the original term, since it is the same in every month.')
    return True


def _set_maturities_apart(sheet: Sheet, frame: pd.DataFrame) -> None:
    """Count a loan that is repaid with its last instalment as an exit, whatever its status says."""
    has_matured = frame["prepaid"] & (frame["term_months"] <= 1)
    if has_matured.any():
        frame["prepaid"] &= ~has_matured
        frame["exited"] |= has_matured
        sheet.note(
            "loans that are repaid with at most a month left have matured, and are no "
            f"prepayments ({has_matured.sum():,})."
        )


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

    positions = column.map(position)
    sheet.refuse(positions < 0, name, f"is not known. Write {hint}.")
    return {key: positions == at for at, key in enumerate(keys)}


def _outcomes(sheet: Sheet, has_flag: bool) -> dict[str, Bools]:
    outcomes = {name: np.zeros(len(sheet), np.bool_) for name in ("prepaid", "exited")}
    if "status" in sheet:
        status = _meanings(sheet, "status", _STATUSES, "active, prepaid or defaulted")
        outcomes = {name: status[name] for name in outcomes}
        is_coded = any((word or "").isdigit() for word in cells.words(sheet, "status").values)
        if is_coded and not has_exit_codes(sheet):
            sheet.note("a status of 1 is read as prepaid, and a higher one as another exit.")
    for name in ("prepaid",) * has_flag + ("exited",) * ("exited" in sheet):
        outcomes[name] = outcomes[name] | _meanings(sheet, name, _TRUTHS, "1 or 0")[True]
    return {"prepaid": outcomes["prepaid"], "exited": outcomes["exited"] & ~outcomes["prepaid"]}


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

    Returns:
        The rates, indexed by date and named after their heading.

    Example:
        >>> read_rates(pd.DataFrame({"date": ["2024-01-04"], "rate": ["6.5%"]})).tolist()
        [0.065]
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
