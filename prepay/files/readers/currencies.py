"""Keeps loans in different currencies apart, since a run has one curve and one total."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow.compute as pc

from loanbook.columns import Categories
from prepay.files.parsing import cells
from prepay.files.parsing.headings import CURRENCY
from prepay.files.parsing.table import Table
from prepay.files.sheet import Sheet
from termstructure.errors import InputError

_CODES = {
    sign: code
    for code, signs in {
        "USD": "$ US$ USDOLLAR USDOLLARS 840",
        "EUR": "€ EURO EUROS 978",
        "GBP": "£ STERLING 826",
        "JPY": "¥ ￥ 円 YEN 392",
        "CHF": "756",
        "CAD": "C$ CA$ 124",
        "AUD": "A$ AU$ 036",
        "NZD": "NZ$",
        "HKD": "HK$",
        "SGD": "S$",
        "BRL": "R$",
        "INR": "₹",
        "KRW": "₩",
    }.items()
    for sign in signs.split()
}
_SHARED_SIGNS = {"$": ("CAD", "AUD", "NZD", "HKD", "SGD", "MXN"), "¥": ("CNY",)}
_ANY_CODE = f"{CURRENCY}|CZK|HUF|RON|BGN|HKD|SGD|MXN|BRL|ZAR|KRW|TRY|AED|SAR"
_NOT_THE_LOANS = re.compile("collateral|property|income|report|base|functional|local|home")

OTHERS_LEFT_OUT = r".*rows in \S+ are kept"
"""Matches the note that only one currency's rows were read."""


class SeveralCurrencies(InputError):
    """A tape has rows in several `currencies`, the most numerous first, and none was chosen."""

    currencies: tuple[str, ...] = ()


def _holds_currencies(sheet: Sheet, name: str) -> bool:
    """Say whether a column holds nothing but the loans' own currencies, whatever its heading."""
    return not _NOT_THE_LOANS.search(name) and cells.all_match(sheet, name, _ANY_CODE)


class OneCurrency:
    """Picks the rows of one currency, which a column or the signs on the balances may give."""

    def __init__(self, table: Table, wanted: str | None) -> None:
        self._wanted = wanted and _CODES.get(wanted.strip().upper(), wanted.strip().upper())
        table.claim_unread("currency", _holds_currencies)
        self._is_mixed, first = False, next(table.blocks())
        self._column = next(
            (name for name in ("currency", "balance", "original_balance") if name in first), ""
        )
        if not self._column or (self._column != "currency" and not self._has_signs(first)):
            return
        counts: Counter[str] = Counter()
        for block in table.blocks():
            codes = self._codes(block)
            for code, count in zip(codes.values, np.bincount(codes.codes), strict=True):
                counts.update({code: int(count)} if code else {})
        listed = ", ".join(f"{count:,} in {code:.20}" for code, count in counts.most_common(10))
        place = f"{first.header}, {first.heading(self._column)}"
        has_column = self._column == "currency"
        if self._wanted is None and len(counts) > 1:
            way_on = (
                f", or {first.ignoring('currency')} if they are converted" if has_column else ""
            )
            error = SeveralCurrencies(
                f"{place}: the rows are in several currencies ({listed}), which cannot be added up "
                f"or valued on one curve. Use --currency {counts.most_common(1)[0][0]:.20} or "
                f"another of them{way_on}."
            )
            error.currencies = tuple(code for code, _ in counts.most_common())
            raise error
        if self._wanted and counts and self._wanted not in counts:
            way_on = f", or {first.ignoring('currency')} to keep them all" if has_column else ""
            raise InputError(
                f"{place}: no row is in {self._wanted} ({listed}). "
                f"Use --currency {counts.most_common(1)[0][0]:.20}{way_on}."
            )
        if self._wanted and len(counts) > 1:
            self._is_mixed, kept = True, counts.pop(self._wanted)
            table.note(
                f"rows in {self._wanted} are kept ({kept:,}), and those in "
                f"{', '.join(counts):.200} are left out ({counts.total():,})."
            )

    def keep(self, sheet: Sheet) -> Sheet:
        """Return the rows in the chosen currency, and those that state none."""
        if not self._is_mixed:
            return sheet
        return sheet.take(self._codes(sheet).map(lambda code: code in (self._wanted, None)))

    def refuse_unstated(self, sheet: Sheet) -> None:
        """Report the rows that state no currency, in a file that has several."""
        if self._is_mixed:
            is_blank = self._codes(sheet).map(lambda code: code is None)
            sheet.refuse(
                is_blank, self._column, "states no currency, and the file has several. Add it."
            )

    def _has_signs(self, sheet: Sheet) -> bool:
        return bool(len(self._signs(sheet.take(slice(0, 1000))).drop_null()))

    def _signs(self, sheet: Sheet) -> Any:
        return pc.struct_field(pc.extract_regex(sheet[self._column], f"(?P<sign>{CURRENCY})"), [0])

    def _codes(self, sheet: Sheet) -> Categories[str | None]:
        text = sheet["currency"] if self._column == "currency" else self._signs(sheet)
        column = cells.categories(text)
        return Categories(column.codes, tuple(map(self._code, column.values)))

    def _code(self, entry: str | None) -> str | None:
        if entry is None:
            return None
        sign = re.sub(r"\.0$| ", "", entry.upper())
        is_wanted = self._wanted in _SHARED_SIGNS.get(sign, ())
        return self._wanted if is_wanted else _CODES.get(sign, sign)
