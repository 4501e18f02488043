"""The banking book: positions, the indices that they follow, and their values and payments."""

from bookrisk.book.administered import Administered, BandedPrime, LongPrime, ShortPrime
from bookrisk.book.ledger import Ledger
from bookrisk.book.positions import BankingBook, Positions, as_banking_book
from bookrisk.book.settling import settle

__all__ = [
    "Administered",
    "BandedPrime",
    "BankingBook",
    "Ledger",
    "LongPrime",
    "Positions",
    "ShortPrime",
    "as_banking_book",
    "settle",
]
