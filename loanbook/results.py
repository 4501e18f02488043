"""What engines return: floats for a `Loan`, and arrays with one entry per loan for a `Book`."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from termstructure.arrays import Floats

N = TypeVar("N", float, Floats)


@dataclass(frozen=True, eq=False)
class Result:
    """Figures by loan.

    Attributes:
        id: The loans' ids.
        notes: What the engine assumed on the way, in plain words.
    """

    id: Any = field(repr=False)
    notes: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    def _figures(self) -> dict[str, Any]:
        named = ((each.name, getattr(self, each.name)) for each in fields(self) if each.repr)
        return {name: figure for name, figure in named if figure is not None}

    def to_frame(self) -> pd.DataFrame:
        """The figures as a table with one row per loan."""
        ids = [self.id] if isinstance(self.id, str) else self.id
        figures = {name: np.atleast_1d(figure) for name, figure in self._figures().items()}
        return pd.DataFrame({"id": ids, **figures}, copy=False)

    def __getitem__(self, row: int) -> Any:
        """The same result for the loan at one position of the book, as floats."""
        figures = {name: float(figure[row]) for name, figure in self._figures().items()}
        known: dict[str, Any] = {name: None if math.isnan(x) else x for name, x in figures.items()}
        return replace(self, id=self.id[row], **known)


@dataclass(frozen=True, eq=False)
class Valuation(Result, Generic[N]):
    """Values from the bank's side, so a liability's are negative.

    Attributes:
        balance: Money outstanding.
        value_no_option: Money, with accrued interest, if nobody exercises rationally. Background
            prepayment is part of it.
        option_value: `value_no_option − value`: what the customer's option costs the bank.
        value: Money, with accrued interest and the option.
        accrued: The accrued interest in `value`, with the same sign.
        price: Clean, per 100 of balance, and positive on both sides.
        oas: The continuous spread, a decimal, that gives the loan's `market_price`. It is None if
            no loan has one, and NaN in a book's array for a loan that has none.
    """

    balance: N
    value_no_option: N
    option_value: N
    value: N
    accrued: N
    price: N
    oas: N | None = None
