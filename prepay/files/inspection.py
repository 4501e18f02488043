"""Shows how a file is read, without valuing anything."""

import datetime as dt
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from loanbook.book import DATE_COLUMNS, NUMBER_COLUMNS, RATE_COLUMNS, Book
from prepay.files.parsing import cells
from prepay.files.parsing.headings import IGNORED, UNIT_OF
from prepay.files.parsing.reading import BadRows, NeedsDate, Reading, Source
from prepay.files.parsing.table import Table
from prepay.files.readers.banking import POSITION_WORDING, positions
from prepay.files.readers.curve_choice import Asked
from prepay.files.readers.curve_shapes import Quotes
from prepay.files.readers.curves import curve_of, read_curve_quotes
from prepay.files.readers.prepayments import HistoryReader, read_rates
from prepay.files.readers.snapshots import IsHistory
from prepay.files.readers.tapes import TapeReader
from prepay.files.readers.unpriced_terms import unpriced_columns
from prepay.wording import QUOTES
from termstructure.dates import DateLike
from termstructure.errors import InputError, InputNote, choose

KINDS = {
    "tape": "loan tape",
    "banking": "banking book",
    "history": "history",
    "curve": "curve",
    "rates": "series of market rates",
}
RATES = (*RATE_COLUMNS, "market_rate", "margin", "rate_floor")
_MORTGAGE_RATE = re.compile("mortgage", re.I)
_COLUMNS = ["heading", "read_as", "unit", "filled", "lowest", "highest", "total"]


@dataclass(frozen=True, eq=False)
class FileCheck:
    """How a file is read.

    Attributes:
        kind: `tape`, `banking`, `history`, `curve` or `rates`.
        columns: A row for each column, with its `heading`, the name that it is `read_as`, its
            `unit`, how many cells are `filled`, and the `lowest`, `highest` and `total` of the good
            rows, with rates as decimals. For a curve there is a row for each tenor instead, with
            the `heading` that its quote stands under.
        facts: What the file holds as a whole, such as its loans and their balance, as text.
        notes: What was assumed or left unused.
        error: Why the file would be refused, with its bad rows. It is empty if it would be read.
    """

    kind: str
    columns: pd.DataFrame
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    error: str = ""


@dataclass
class _Attempt:
    """One reading of a file, with as much as it got to know before any error."""

    table: Table | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    frame: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    error: InputError | None = None


def check_file(
    source: Source,
    *,
    kind: str | None = None,
    date: DateLike | None = None,
    rate_unit: str | None = None,
    schedules: Source | None = None,
    currency: str | None = None,
    ignore: str | Iterable[str] | None = None,
    curve_kind: str | None = None,
    compounding: str | None = None,
    curve_name: str | None = None,
    **reading: Unpack[Reading],
) -> FileCheck:
    """Read a file as the commands would, and report how, whether or not it is in order.

    Args:
        source: A loan tape, a banking book, a prepayment history or a curve, as a file or frame.
        kind: `tape`, `banking`, `history`, `curve` or `rates`. Unset, the content decides.
        date: The valuation date. A tape that needs one is otherwise read at its own latest date.
        rate_unit: `percent` or `decimal`, for rates written without `%` or `bp`.
        schedules: A table with a row per payment, for loans that have their own schedule.
        currency: The currency whose rows are kept, if the file has several.
        ignore: The headings of columns to do without.
        curve_kind: `par`, `zero` or `discount`, for a curve file that does not say.
        compounding: How a curve's quotes compound, if not as is usual for their kind.
        curve_name: Which curve to read, if the file holds several.
        **reading: `sheet`, `encoding`, `columns` and the others that `Reading` describes.

    Returns:
        The columns, totals, notes and bad rows. A file that would be refused raises no error.

    Example:
        >>> tape = pd.DataFrame({"UPB": [100, 50], "Coupon": ["5%", "6%"], "WAM": [360, 120]})
        >>> check_file(tape).columns["read_as"].tolist()
        ['balance', 'rate', 'term_months']
    """
    ignored = [ignore] if isinstance(ignore, str) else list(ignore or ())

    def read(kind: str, day: DateLike | None, settings: Reading, attempt: _Attempt) -> None:
        if kind == "curve":
            asked = Asked(curve_kind, compounding, rate_unit, curve_name)
            _describe_curve(read_curve_quotes(source, asked, settings), day, attempt)
        elif kind == "rates":
            _read_rates(source, rate_unit, settings, attempt)
        elif kind == "history":
            _read_history(HistoryReader(source, rate_unit, settings, currency, ignored), attempt)
        else:
            further = POSITION_WORDING if kind == "banking" else None
            tape = TapeReader(
                source, rate_unit, schedules, day, settings, currency, ignored, further
            )
            _read_tape(tape, kind == "banking", attempt)

    def attempt_as(kind: str, day: DateLike | None = date) -> _Attempt:
        attempt = _attempted(partial(read, kind, day, reading))
        if isinstance(attempt.error, NeedsDate) and attempt.error.likely and day is None:
            day = attempt.error.likely
            attempt = attempt_as(kind, day)
            attempt.notes.append(f"No --date was given, so the tape is read as of {day}.")
        elif isinstance(attempt.error, BadRows) and kind != "curve":
            lenient: Reading = {**reading, "skip_bad_rows": True, "rejects": None}
            rest = _attempted(partial(read, kind, day, lenient))
            attempt.values, attempt.facts = rest.values, rest.facts
            attempt.facts["Bad rows"] = f"{attempt.error.count:,}"
        return attempt

    is_guess, kind = kind is None, kind or _likely_kind(source, reading, date, currency)
    kind = choose("kind", kind, {name: name for name in KINDS} | {"banking-book": "banking"})
    attempt = attempt_as(kind)
    if is_guess and kind == "curve" and attempt.error:
        attempt.notes.append("The file is taken for a curve. If it is none, use --kind tape.")
    columns = _described(attempt, rate_unit) if attempt.frame is None else attempt.frame
    return FileCheck(kind, columns, attempt.facts, tuple(attempt.notes), str(attempt.error or ""))


def _attempted(read: Callable[[_Attempt], None]) -> _Attempt:
    attempt = _Attempt()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        try:
            read(attempt)
        except InputError as error:
            attempt.error = error
    attempt.notes = [str(note.message) for note in caught if note.category is InputNote]
    return attempt


def _likely_kind(
    source: Source, reading: Reading, date: DateLike | None, currency: str | None
) -> str:
    """Tell the kind of a file by its headings, and a history by its rows."""
    settings: Reading = {**reading, "rejects": None}
    with warnings.catch_warnings(action="ignore"), suppress(InputError):
        tape = TapeReader(source, None, None, None, settings, currency, further=POSITION_WORDING)
        names = {column.name for column in tape.table.header.columns}
        if names & {"factor", "pool_factor", "prepaid", "scheduled_balance", "market_rate"}:
            return "history"
        if not names & {"balance", "original_balance"}:
            if "id" not in names and any(map(_MORTGAGE_RATE.match, tape.table.header.headings)):
                return "rates"
            return "tape" if {"id", "rate"} <= names or "age_months" in names else "curve"
        if names & {"kind", "rollover", "core_share"} and not tape.publisher:
            return "banking"
        may_be_bank = "reset_months" in names and not tape.publisher
        if may_be_bank and _is_only_banking(source, settings, date, currency):
            return "banking"
        try:
            tape.stream(lambda sheet: None, None)
        except (IsHistory, NeedsDate) as error:
            return "tape" if date and isinstance(error, NeedsDate) else "history"
    return "tape"


def _is_only_banking(
    source: Source, settings: Reading, date: DateLike | None, currency: str | None
) -> bool:
    """Say whether a file fails as a tape and reads as a banking book, as administered rates do."""
    reader = partial(TapeReader, source, None, None, date, settings, currency)
    with suppress(InputError):
        loans = reader()
        loans.read(loans.book)
        return False
    with suppress(InputError):
        bank = reader(further=POSITION_WORDING)
        bank.read(partial(positions, bank, {}))
        return True
    return False


def _read_tape(tape: TapeReader, is_banking: bool, attempt: _Attempt) -> None:
    attempt.table = tape.table
    loans: Book = (
        tape.read(partial(positions, tape, {})).loans if is_banking else tape.read(tape.book)
    )
    attempt.values = {name: getattr(loans, name) for name in (*NUMBER_COLUMNS, *DATE_COLUMNS)}
    attempt.facts["Positions" if is_banking else "Loans"] = f"{len(loans):,}"
    is_asset = loans.sign > 0
    for side, rows in (("assets", is_asset), ("liabilities", ~is_asset)):
        if rows.any():
            balance, rate = loans.balance[rows], loans.rate[rows]
            weights = np.where(np.isnan(rate), 0, balance)
            fact = f"{balance.sum():,.2f}"
            if weights.any():
                fact += f", at {np.nan_to_num(rate) @ weights / weights.sum():.3%} on average"
            attempt.facts["Balance" if is_asset.all() else f"Balance of {side}"] = fact
    if tape.date:
        attempt.facts["Valuation date"] = str(tape.date)


def _read_history(history: HistoryReader, attempt: _Attempt) -> None:
    attempt.table = history.table
    rows = history.read()
    figures = rows.drop(columns=["id", "prepaid", "exited"])
    attempt.values = {str(name): column.to_numpy() for name, column in figures.items()}
    attempt.facts["Rows"] = f"{len(rows):,}"
    attempt.facts[f"{rows.attrs['level']}s".capitalize()] = f"{rows['id'].nunique():,}"
    if rows.attrs["level"] == "loan":
        attempt.facts["Prepayments"] = f"{rows['prepaid'].sum():,}"
        attempt.facts["Other exits"] = f"{rows['exited'].sum():,}"


def _describe_curve(table: Quotes, date: DateLike | None, attempt: _Attempt) -> None:
    curve = curve_of(table, date)
    nearest = np.abs(curve.tenors[:, None] - table.tenors).argmin(axis=1)
    attempt.frame = pd.DataFrame(
        {
            "heading": [table.sources[index] for index in nearest],
            "tenor": curve.tenors,
            "quote": curve.quotes,
            "zero_rate": -np.log(curve.discount(curve.tenors)) / curve.tenors,
            "discount_factor": curve.discount(curve.tenors),
        }
    )
    attempt.facts["Quotes"] = f"{len(curve.tenors):,} {QUOTES[curve.kind]}"
    if curve.kind != "discount":
        attempt.facts["Compounding"] = str(curve.compounding)
    attempt.facts["Date"] = str(curve.date or "none")


def _read_rates(source: Source, unit: str | None, reading: Reading, attempt: _Attempt) -> None:
    rates = read_rates(source, unit=unit, **reading)
    row = {"heading": rates.name, "read_as": "market_rate", "unit": "", "filled": len(rates)}
    row |= {"lowest": rates.min(), "highest": rates.max()}
    attempt.frame = pd.DataFrame([row], columns=_COLUMNS, dtype=object)
    attempt.facts["Dates"] = f"{rates.index[0]:%Y-%m-%d} to {rates.index[-1]:%Y-%m-%d}"


def _described(attempt: _Attempt, rate_unit: str | None) -> pd.DataFrame:
    """Return a row for each column of the file, as far as the file could be read."""
    table, rows = attempt.table, []
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if table is not None:
            first, read = next(table.blocks()), table.kind.wording
            unpriced = unpriced_columns(first, read) if "penalty" in read else {}
            filled = sum(
                np.array([len(block) - column.null_count for column in block.cells])
                for block in table.blocks()
            )
            for heading, column, text, count in zip(
                first.headings, table.header.columns, first.cells, np.asarray(filled), strict=True
            ):
                name = column.name
                if not name and (table.header.layout or not count):
                    continue
                row = {"heading": heading, "read_as": name, "unit": "", "filled": count}
                if name.startswith(IGNORED):
                    row["read_as"] = "(ignored)"
                elif name in unpriced:
                    row["read_as"] = f"(not priced: {unpriced[name].meaning})"
                elif name not in read and not name.startswith(UNIT_OF):
                    row["read_as"] = "(not used)"
                else:
                    row["unit"] = _unit(table, name, column.unit, text, rate_unit)
                    row |= _range(name, attempt, _cells(table, name, row["unit"]))
                rows.append(row)
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=object)


def _unit(table: Table, name: str, stated: str, text: Any, rate_unit: str | None) -> str:
    """Return the unit in which a column's bare numbers are read."""
    if stated or name.endswith("_months"):
        return stated or "months"
    if name in RATES:
        entries = [entry for entry in text[:1000].to_pylist() if entry]
        if all(entry.endswith(("%", "bp")) for entry in entries):
            return "as written"
        with suppress(InputError), (first := next(table.blocks())).gathering(quietly=True):
            unit = rate_unit or ("percent" if table.header.layout else None)
            return cells.settle_unit(cells.Rates(first, "rate"), unit)
    return "money" if name.split("_")[-1] in ("balance", "payment") else ""


def _cells(table: Table, name: str, unit: str) -> Iterator[Any]:
    """Yield a column's figures as the file has them, block by block, if it holds figures."""
    figures: Any
    for block in table.blocks():
        with suppress(InputError), block.gathering(quietly=True):
            if name in RATES:
                figures = cells.Rates(block, name).values(
                    "percent" if unit == "percent" else "decimal"
                )
            elif name.endswith(("balance", "payment", "_months")):
                figures = cells.numbers(block, name)
            elif name.endswith("_date"):
                figures = cells.dates(block, name, past=name != "maturity_date")
            else:
                return
            yield figures


def _range(name: str, attempt: _Attempt, in_file: Iterable[Any]) -> dict[str, Any]:
    """Return the lowest, highest and total of a column's figures, if it has figures."""
    values = np.asarray(attempt.values.get(name, []))
    if not np.isfinite(values).any():  # it is no field of a loan, or no row is good
        values = np.concatenate([*in_file] or [values])
    if len(values := values[np.isfinite(values)]):
        if values.dtype.kind == "M":
            days: list[dt.date] = np.array([values.min(), values.max()], "datetime64[D]").tolist()
            return {"lowest": str(days[0]), "highest": str(days[1])}
        has_total = name.endswith(("balance", "payment")) and "Rows" not in attempt.facts
        figures = {"lowest": values.min(), "highest": values.max()}
        return figures | ({"total": values.sum()} if has_total else {})
    return {}
