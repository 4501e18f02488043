"""What a command does about market prices that have no OAS."""

from collections.abc import Callable
from itertools import islice
from typing import TypeVar

from loanbook import Book
from loanbook.book import UnexplainedPrices
from prepay.cli.record import current
from prepay.cli.terminal import say_notes
from termstructure import InputError

T = TypeVar("T")

_MOST_LISTED = 50


def with_oas(solve: Callable[[Book], T], book: Book) -> T:
    """Solve, and list every such price. With `--skip-bad-rows`, go on without them."""
    try:
        return solve(book)
    except UnexplainedPrices as error:
        lines = list(islice(error.every(), _MOST_LISTED))
        count = (
            f"{len(error.rows):,} market price{'s have' if len(error.rows) > 1 else ' has'} no OAS"
        )
        if not current().flags.get("skip_bad_rows"):
            advice = f"{count}. With --skip-bad-rows such a loan is valued at its own spread."
            raise InputError("\n".join([*lines, advice])) from None
        outcome = f"{count}, so it is left empty, and the loan's own spread serves."
        say_notes(["\n".join([outcome, *lines])])
        return solve(error.cleared(book))
