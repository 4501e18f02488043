"""The portfolio layer: value at risk, earnings at risk, regulatory shocks and gaps."""

from bookrisk.book import Administered, BandedPrime, BankingBook, LongPrime, ShortPrime

__all__ = ["Administered", "BandedPrime", "BankingBook", "LongPrime", "ShortPrime"]
