"""Market prices that no spread explains. Only a model can find them, so no reader does."""

from collections.abc import Callable

import numpy as np

from loanbook.book import Book
from termstructure.arrays import Bools, Ints
from termstructure.errors import RowErrors


class UnexplainedPrices(RowErrors):
    """Some loans have no OAS."""

    rows: Ints

    def cleared(self, book: Book) -> Book:
        """The book that was being valued, without those loans' market prices."""
        is_bad = np.isin(book._rows, self.rows)
        return book.replace(market_price=np.where(is_bad, np.nan, book.market_price))


def refuse_prices(book: Book, bad: Bools, problem: Callable[[int], str]) -> None:
    """Raise `UnexplainedPrices` for the loans where `bad` is true, if there are any."""
    try:
        book.refuse(bad, "market_price", problem)
    except RowErrors as refusal:
        error = UnexplainedPrices.of(refusal, refusal.every)
        error.rows = book._rows[bad]
        raise error from None
