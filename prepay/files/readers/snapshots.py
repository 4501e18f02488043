"""Tells a history, with a row for each loan and month, from a book, and takes one month of it."""

import datetime as dt
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow.compute as pc

from prepay.files.parsing import cells
from prepay.files.parsing.duplicates import Repeats
from prepay.files.parsing.headings import IGNORED, column_name
from prepay.files.parsing.reading import NeedsDate, UnclearError
from prepay.files.parsing.table import Table
from prepay.files.readers.tape_names import REPORT_DATE
from prepay.files.readers.unpriceable import has_ended
from prepay.files.sheet import Sheet
from termstructure.dates import month_index
from termstructure.errors import InputError

_MOST_MONTHS_OLD = 3
"""Histories are published about a quarter late."""
_CLOCK = re.compile(
    r"date|period|month|cycle|snapshot|as_?of|time|quarter|year|yyyy|(^|_)(dt|day|ym|t|mth)(_|$)|"
    r"datum|monat|stichtag|fecha|mois|年月|基準日"
)
_PLAIN_CLOCK = re.compile(r"date|month|period|time|t|quarter|year|(month|period)_(no|number)")
_CONTRACT = ("maturity_date", "origination_date", "original_balance", "original_term_months")
_FOR_FIT = "has a row for each loan and month, so it is a history, which prepay fit takes."


class IsHistory(InputError):
    """A history was given for a book, and the month to be valued cannot be picked from it."""


class OneMonth:
    """Picks the valuation month's rows if a tape is a history, and all its rows if it is not.

    Attributes:
        is_history: Whether the tape's dates show that it has a row for each loan and month.
    """

    def __init__(self, table: Table, date: dt.date | None, is_published_history: bool) -> None:
        first = next(table.blocks())
        self.is_history = "date" in first and (is_published_history or _repeats_by_date(table))
        if self.is_history:
            self._month = _choose_month(table, date)
        elif "id" not in first and _is_one_history(first):
            raise IsHistory(f"{first.name}: it {_FOR_FIT} To price it, keep only the latest row.")
        elif "id" not in first and (name := _unread_id(first)):
            raise IsHistory(
                f'{first.name}: by "{first.heading(name)}", it {_FOR_FIT} To price one month, use '
                f'--map "id={first.heading(name)}". If its rows are separate loans, use '
                f"{first.ignoring(name)}."
            )
        elif "date" in first and _is_report_date(first) and date:
            _note_age(first, date)

    def keep(self, sheet: Sheet) -> Sheet:
        """Return the rows of the loans that are outstanding in the month, and the undated rows."""
        if not self.is_history:
            return sheet
        months = _months(sheet)
        sheet = sheet.take((months == self._month) | np.isnan(months))
        return sheet.take(~has_ended(sheet)) if len(sheet) and "status" in sheet else sheet

    def refuse_undated(self, sheet: Sheet) -> None:
        """Report a history's rows whose month cannot be read."""
        if self.is_history:
            problem = "is not a date. Write the row's month as YYYY-MM, with no thousands mark."
            sheet.refuse(np.isnan(_months(sheet)), "date", problem)


def _is_report_date(sheet: Sheet) -> bool:
    """Say whether the heading can only mean the day for which the balances stand."""
    spelt = column_name(sheet.heading("date")).replace("_", "")
    return spelt in REPORT_DATE.replace("_", "").split()


def _months(sheet: Sheet) -> Any:
    with sheet.gathering(quietly=True):
        is_american = bool(sheet.table.header.layout)
        days = cells.dates(sheet, "date", past=True, month_first=is_american, monthly=True)
    return np.where(np.isnat(days), np.nan, month_index(days))


def _spelt(month: float) -> str:
    return str(np.datetime64(int(month), "M"))


def _repeats_by_date(table: Table) -> bool:
    """Say whether ids come back under other dates. A few that do may be parts of one loan."""
    first = next(table.blocks())
    if "id" not in first:
        return _is_report_date(first) and len(pc.unique(first["date"].drop_null())) > 1
    rows = 0
    with tempfile.TemporaryFile() as id_store, tempfile.TemporaryFile() as pair_store:
        ids, pairs = Repeats(id_store), Repeats(pair_store)
        for block in table.blocks():
            rows += len(block)
            ids.add(block["id"])
            pairs.add(pc.binary_join_element_wise(block["id"], block["date"].fill_null(""), "|"))
        returning = ids.search()[0] - pairs.search()[0]
    return returning > 0 and (_is_report_date(first) or 3 * returning >= rows)


def _choose_month(table: Table, date: dt.date | None) -> float:
    first = next(table.blocks())
    rows: Counter[float] = Counter()
    ended: Counter[float] = Counter()
    for block in table.blocks():
        months = _months(block)
        has_left = has_ended(block) if "status" in block else np.zeros(len(block), np.bool_)
        for counter, chosen in ((rows, months), (ended, months[has_left])):
            distinct, counts = np.unique(chosen[np.isfinite(chosen)], return_counts=True)
            counter.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
    if not rows:
        raise IsHistory(
            f"{first.name}: it {_FOR_FIT} To price it, keep the rows of one "
            f'"{first.heading("date")}". If its rows are separate loans, use '
            f"{first.ignoring('id' if 'id' in first else 'date')}."
        )
    span = f"from {_spelt(min(rows))} to {_spelt(max(rows))}"
    last_day = (np.datetime64(int(max(rows)) + 1, "M").astype("datetime64[D]") - 1).item()
    if date is None:
        raise NeedsDate(
            f"{first.name}: it {_FOR_FIT} To price one month's rows, give a valuation date {span} "
            "with --date YYYY-MM-DD or date=…",
            last_day,
        )
    wanted = float(month_index(np.datetime64(date, "D")))
    month = max((month for month in rows if month <= wanted), default=-np.inf)
    if wanted - month > _MOST_MONTHS_OLD:
        raise IsHistory(
            f"{first.name}: it {_FOR_FIT} Its rows run {span}, and none is for the valuation date "
            f"{date}. To price one month's rows, use a curve of that month, as with --date "
            f"{last_day}."
        )
    if rows[month] == ended[month]:
        raise IsHistory(
            f"{first.name}: it {_FOR_FIT} All its loans had ended by {_spelt(month)}. To price "
            f"them, value on an earlier date; the rows run {span}."
        )
    late = "" if month == wanted else f", the last month before {date}, are valued as they stand"
    table.note(
        f"this is a history, with a row for each loan and month. The rows of {_spelt(month)}"
        f"{late or ' are valued'} ({rows[month] - ended[month]:,}). Left out are those of other "
        f"months ({rows.total() - rows[month]:,}) and of loans that ended in it ({ended[month]:,})."
    )
    return month


def _note_age(sheet: Sheet, date: dt.date) -> None:
    """Say so if the balances stand for another time than the valuation date."""
    with suppress(UnclearError):
        months = _months(sheet)
        gaps = np.nan_to_num(np.abs(months - month_index(np.datetime64(date, "D"))))
        if gaps.max() > 1:
            sheet.note(
                f'"{sheet.heading("date")}" puts balances in {_spelt(months[gaps.argmax()])}, and '
                f"they are valued as they stand on {date}."
            )


def _is_one_history(sheet: Sheet) -> bool:
    """Say whether a tape without ids follows one loan or pool through time."""
    if not 3 <= len(sheet) <= 1200 or "balance" not in sheet:
        return False
    return _runs_off(sheet)


def _unread_id(sheet: Sheet) -> str | None:
    """Return a column that is not read, although each of its entries follows one loan in time."""
    if "balance" not in sheet or sheet.table.header.layout:
        return None
    for name, column in zip(sheet.names, sheet.cells, strict=True):
        if name in sheet.table.kind.wording or name.startswith(IGNORED) or column.null_count:
            continue
        loans = []
        for entry in pc.unique(column[:1000])[:5]:
            rows = np.flatnonzero(pc.equal(column, entry).to_numpy(zero_copy_only=False))
            loans += [sheet.take(rows[:12])] if len(rows) > 1 else []
        if name and len(loans) > 1 and all(map(_runs_off, loans)):
            return name
    return None


def _runs_off(sheet: Sheet) -> bool:
    """Say whether these rows have one rate, a clock, and a balance that moves slowly."""
    with sheet.gathering(quietly=True):
        balances = cells.numbers(sheet, "balance")
    ratios = balances[1:] / np.where(balances[:-1] > 0, balances[:-1], np.nan)
    runs_off = (
        np.mean((ratios < 1) & (ratios > 0.9)) > 0.9 or np.mean((ratios > 1) & (ratios < 1.1)) > 0.9
    )
    return bool(runs_off and _has_one_rate(sheet) and _clock_of(sheet))


def refuse_hidden_history(loans: Sequence[Sheet]) -> None:
    """Refuse a tape if the rows that share each of these ids follow one loan through time."""
    clocks = [clock for rows in loans if (clock := _clock_of(rows))]
    if 2 * len(clocks) > len(loans):
        sheet, heading = loans[0], loans[0].heading(clocks[0])
        by_date = f'use --map "date={heading}" or ' * (clocks[0] not in sheet.table.kind.wording)
        if not re.search(r"\d{4}|\d[-/.]\d+[-/.]|[A-Za-z]{3}", sheet[clocks[0]][0].as_py() or ""):
            by_date = ""
        raise IsHistory(
            f'{sheet.name}: ids come back with another "{heading}", as in a history, which prepay '
            f"fit takes. To price it, {by_date}keep one month's rows. If its rows are separate "
            f"loans, use {sheet.ignoring('id')}."
        )


def _clock_of(rows: Sheet) -> str | None:
    """Return the column that tells the time, if these rows are one contract at several times."""
    names = [name for name in rows.names if name and rows.names.count(name) == 1]
    if len(rows) < 2 or any(len(pc.unique(rows[name])) > 1 for name in _CONTRACT if name in names):
        return None
    moving = [name for name in names if len(pc.unique(rows[name].drop_null())) == len(rows)]
    for name in moving:
        is_unread = name not in rows.table.kind.wording and "payment_date" not in name
        if _PLAIN_CLOCK.fullmatch(name) or (
            is_unread and _CLOCK.search(name) and _has_one_rate(rows)
        ):
            return name
    counts = [name for name in ("age_months", "term_months") if name in moving]
    if not counts or not _has_one_rate(rows):
        return None
    with rows.gathering(quietly=True):
        months = [cells.numbers(rows, name) for name in counts]
    steps = np.diff(np.sort(months[0]))
    is_regular = bool((steps == 1).all() or (len(rows) > 2 and (steps == 3).all()))
    return counts[0] if is_regular or (len(counts) == 2 and np.ptp(sum(months)) == 0) else None


def _has_one_rate(rows: Sheet) -> bool:
    """Say whether the rate stays put from most rows to the next, but for a pool's slow drift."""
    with rows.gathering(quietly=True):
        rates = np.nan_to_num(cells.Rates(rows, "rate").values())
    return bool(np.median(np.abs(np.diff(rates))) <= 0.005 * np.abs(rates).max())
