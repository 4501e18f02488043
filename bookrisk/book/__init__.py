"""The banking book: positions, the indices that they follow, and their values and payments."""

from bookrisk.book.administered import Administered, BandedPrime, LongPrime, ShortPrime
from bookrisk.book.banking_book import BankingBook, Positions, as_banking_book
from bookrisk.book.resolved import ResolvedBook, resolve

# The names under which these were first released.
Ledger = ResolvedBook
settle = resolve

__all__ = [
    "Administered",
    "BandedPrime",
    "BankingBook",
    "Ledger",
    "LongPrime",
    "Positions",
    "ResolvedBook",
    "ShortPrime",
    "as_banking_book",
    "resolve",
    "settle",
]
