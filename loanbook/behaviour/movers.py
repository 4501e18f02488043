"""Tells those who move house or die from those who refinance, where only the latter pay a penalty.

A model can do so if it has a method `movers()`, which returns the same model without refinancing.
"""

import numpy as np

from loanbook.behaviour.protocol import Behaviour
from loanbook.book import Book
from loanbook.penalty import Penalty
from termstructure.arrays import Floats


def movers_model(behaviour: Behaviour, book: Book) -> Behaviour | None:
    """Return the model of movers alone, or None if no loan of the book lets them off a penalty."""
    is_let_off = ~book.background_penalty.map(bool) & book.penalty.map(Penalty().__ne__)
    if not is_let_off.any():
        return None
    book.refuse(
        is_let_off & (not hasattr(behaviour, "movers")),
        "background_penalty",
        lambda _: (
            "movers pay no penalty, but this prepayment model does not tell them from those who "
            "refinance. Choose s-curve, us-mortgage, mcconnell-singh or a fixed speed."
        ),
    )
    movers: Behaviour = behaviour.movers()  # type: ignore[attr-defined]
    return movers


def movers_share(staying: Floats, staying_movers: Floats, months: Floats) -> Floats:
    """Return the share of a period's leavers who move.

    Args:
        staying: The share of a class that stays through the period.
        staying_movers: The same, if nobody refinanced.
        months: The period's length.
    """
    power = 1 / np.maximum(months, 1.0)
    leaving, moving = (1 - np.maximum(share, 0.0) ** power for share in (staying, staying_movers))
    return np.clip(moving / np.maximum(leaving, 1e-300), 0.0, 1.0)
