"""The assumptions about default that an engine holds for the loans that state none of their own."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from loanbook.book import MAX_MONTHS, Book
from loanbook.columns import Categories, derive
from loanbook.defaults import DefaultRate, as_advances, as_default_rate
from loanbook.rights import has_drawdowns
from termstructure.arrays import Bools
from termstructure.errors import InputError, check_number, not_a_decimal


def check_defaults(book: Book) -> None:
    """Refuse the loans whose defaults meet a term with which none are priced."""
    if not (may_default := book.may_default).any():
        return
    book.refuse(
        may_default & (book.sign < 0),
        "default_rate",
        lambda _: "only an asset can default. Leave it blank for a liability.",
    )
    clashes = {
        "an option that the bank holds": book.holder < 0,
        "both drawdowns and advances": has_drawdowns(book) & book.advances.map(bool),
    }
    for term, clash in clashes.items():
        book.refuse(
            may_default & clash,
            "default_rate",
            lambda _: f"defaults are not priced together with {term}. Give this loan 0.",  # noqa: B023
        )


def require_severity(book: Book) -> Book:
    """Return the book, once it is known that every loan that may default has a severity."""
    if any(book.default_rate.values):
        book.refuse(
            book.may_default & np.isnan(book.severity),
            "severity",
            lambda _: (
                "this is missing, and the loan may default. Give the share that is then lost, in a "
                "column or for all loans, as with --severity 35%."
            ),
        )
    return book


class DefaultOptions(TypedDict, total=False):
    """The keywords for the fields of `DefaultSettings`."""

    default_rate: DefaultRate | str | None
    severity: float | None
    recovery_months: float | None
    advances: bool


@dataclass(frozen=True, kw_only=True)
class DefaultSettings:
    """Each field means what `Loan`'s does, and holds for the assets that leave theirs blank."""

    default_rate: DefaultRate | str | None = None
    severity: float | None = None
    recovery_months: float | None = None
    advances: bool = False

    def __post_init__(self) -> None:
        as_default_rate(self.default_rate)
        vars(self)["advances"] = bool(as_advances(self.advances))
        if (share := check_number("severity", self.severity or 0, minimum=0)) > 1:
            raise InputError(not_a_decimal(share), field="severity")
        if check_number("recovery_months", self.recovery_months or 0, minimum=0) > MAX_MONTHS:
            raise InputError(f"the limit is {MAX_MONTHS:,}. Give fewer.", field="recovery_months")

    @property
    def default_summary(self) -> str:
        """These assumptions in a few words, or nothing if there are none."""
        parts = {
            f"defaults {self.default_rate}": self.default_rate is not None,
            f"severity {100 * (self.severity or 0):g}%": self.severity is not None,
            f"recovery after {self.recovery_months or 0:g} months": self.recovery_months,
            "with advances": self.advances,
        }
        return ", ".join(part for part, applies in parts.items() if applies)

    def with_defaults(self, book: Book, may_default: Bools | bool = True) -> Book:
        """Return the book with these assumptions in its blank cells.

        Liabilities do not default, and nor do the loans for which `may_default` is false.
        """
        if not self.default_summary:
            return require_severity(book)
        changes: dict[str, object] = {
            name: derive(lambda own, given=given: np.where(np.isnan(own), given, own), own)
            for name in ("severity", "recovery_months")
            if (given := getattr(self, name)) is not None
            and np.isnan(own := getattr(book, name)).any()
        }
        if self.advances and None in (own := book.advances).values:
            changes["advances"] = Categories(own.codes, tuple(x is not False for x in own.values))
        if (rate := as_default_rate(self.default_rate)) and None in book.default_rate.values:
            own, count = book.default_rate, len(book.default_rate.values)
            is_exempt = own.map(lambda x: x is None) & ~((book.sign > 0) & may_default)
            codes = np.where(is_exempt, count, own.codes) if is_exempt.any() else own.codes
            rates = (*(rate if x is None else x for x in own.values), *[0.0] * int(is_exempt.any()))
            changes["default_rate"] = Categories(codes, rates)
        return require_severity(book.with_checked(**changes) if changes else book)

    def default_notes(self, book: Book) -> list[str]:
        """Return what is ignored or assumed about default, for a book from `with_defaults`."""
        if not (defaults := book.may_default).any():
            if not self.default_summary or self.default_rate is not None:
                return []
            return ["No loan has a default rate, so severity, recovery and advances play no part."]
        notes = []
        if (defaults & (book.recovery_months > 0)).any():
            notes.append(
                "As in the standard formulas, no loan defaults in its last recovery_months."
            )
        if (defaults & (book.spread > 0)).any():
            notes.append(
                "Defaults are taken out of the payments, so a spread should not cover them."
            )
        return notes
