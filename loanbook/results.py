"""What engines return: floats for a `Loan`, and arrays with one entry per loan for a `Book`."""

import html
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from loanbook.loan import Loan
from termstructure.arrays import Bools, Floats
from termstructure.errors import InputError

N = TypeVar("N", float, Floats)


_MOST_SHOWN, _SHOWN_IF_CUT = 40, 10


class Tabular:
    """Makes anything with `to_frame` show as a table in Jupyter, with its `notes` under it."""

    def to_frame(self) -> pd.DataFrame:
        """Return the figures as a pandas table."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        frame = as_frame("result", self)
        lines = list(getattr(self, "notes", ()))
        is_long, half = len(frame) > _MOST_SHOWN, _SHOWN_IF_CUT // 2
        if is_long:
            lines.insert(0, f"{len(frame):,} rows; to_frame() has them all.")
            frame = pd.concat([frame.head(half), frame.tail(half)])
        texts = [_as_text(column) for _, column in frame.items()]
        rows = [list(row) for row in zip(*texts, strict=True)]
        if is_long:
            rows.insert(half, ["…"] * len(texts))
        table = pd.DataFrame(rows, columns=frame.columns).to_html(index=False, border=0)
        return table + "".join(f"<p><small>{html.escape(line)}</small></p>" for line in lines)


def as_frame(name: str, table: Tabular | pd.DataFrame) -> pd.DataFrame:
    """Return a result or a frame as a frame in which a named index has become a column."""
    convert = getattr(type(table), "to_frame", None)
    frame = convert(table) if convert else table
    if not isinstance(frame, pd.DataFrame) or frame.columns.empty:
        raise InputError(
            f"this {type(table).__name__} is no table. Give a result or a pandas frame.", field=name
        )
    return frame.reset_index() if any(frame.index.names) else frame


def _as_text(column: "pd.Series[Any]") -> list[str]:
    """Spell entries for reading: numbers with the decimals that suit their size, and gaps blank."""
    if not pd.api.types.is_float_dtype(column):
        return column.astype("string").fillna("").tolist()
    largest = column.abs().max()
    spec = ",.2f" if largest >= 1_000 else ".4f" if largest >= 1 else ".6f"
    if 0 < largest < 0.001:
        spec = ".3e"
    return ["" if pd.isna(number) else format(number, f"z{spec}") for number in column]


@dataclass(frozen=True, eq=False)
class Result(Tabular):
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
        """Return the figures as a table with one row per loan. Those by tenor get a column each."""
        prefixes = {each.name: each.metadata.get("prefix") for each in fields(self)}
        columns = {"id": [self.id] if isinstance(self.id, str) else self.id}
        for name, figure in self._figures().items():
            if isinstance(figure, dict):
                columns |= {
                    f"{prefixes[name]}_{key}": np.atleast_1d(x) for key, x in figure.items()
                }
            else:
                columns[name] = np.atleast_1d(figure)
        return pd.DataFrame(columns, copy=False)

    def __getitem__(self, row: int) -> Any:
        """Return the same result for the loan at one position of the book, as floats."""

        def pick(figure: Any) -> Any:
            if isinstance(figure, dict):
                return {key: pick(entry) for key, entry in figure.items()}
            return None if math.isnan(figure[row]) else float(figure[row])

        return replace(self, id=self.id[row], **pick(self._figures()))


def like_input(loans: object, result: Result) -> Any:
    """Return the result as floats if it is for a `Loan`, and else as it is."""
    return result[0] if isinstance(loans, Loan) else result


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
        expected_loss: The principal that defaults are expected to lose, in money and not
            discounted. The values are net of it. It is None if no loan may default, and in the
            valuations from which greeks are made.
    """

    balance: N
    value_no_option: N
    option_value: N
    value: N
    accrued: N
    price: N
    oas: N | None = None
    expected_loss: N | None = None


class ClassValues(NamedTuple):
    """A pool's value by class of borrower: [class, loan].

    The value is linear in what is left of each class, on today's date or for an aged book.

    Attributes:
        valuation: The whole pool's.
        weights: Each class's share of today's balance.
        values: The loan's value in money if all its borrowers were of that class.
    """

    valuation: Valuation[Floats]
    weights: Floats
    values: Floats


class NodeRow(NamedTuple):
    """Three nodes of a plain lattice, from the lowest rate: [node, loan], in money.

    Attributes:
        time: The nodes' time in years.
        option: The option's value at each.
        loan: The value without the option, plus any amount that is the same at all three.
    """

    time: float
    option: Floats
    loan: Floats


class FirstOrderSensitivities(NamedTuple):
    """A valuation with its first derivatives: [direction, loan], in money per unit of shift.

    Attributes:
        is_known: By loan, whether the engine could differentiate it. If not, ignore its entries.
        curve: The value's derivative in each change to the zero rates, with the model refitted.
        curve_no_option: The same for the value without the option.
        vol: The value's derivative in each change to the volatility, with the model refitted.
        spread: By loan, the value's derivative in its spread.
        nodes: If the engine is a plain lattice, the nodes for Sherris's formulas.
        speeds: Under an S-curve, the value's derivatives in the logs of its monthly turnover and
            refinancing, or NaN where the engine has none.
    """

    valuation: Valuation[Floats]
    is_known: Bools
    curve: Floats
    curve_no_option: Floats
    vol: Floats
    spread: Floats
    nodes: NodeRow | None = None
    speeds: Floats | None = None

    @classmethod
    def unknown(cls, valuation: Valuation[Floats], curve_shifts: int, vol_shifts: int) -> Self:
        """Return a valuation whose derivatives in so many shifts are all still to be found."""
        count = len(valuation.value)
        by_curve, no_option = np.empty((2, curve_shifts, count))
        by_vol, is_known = np.empty((vol_shifts, count)), np.zeros(count, np.bool_)
        return cls(valuation, is_known, by_curve, no_option, by_vol, np.empty(count))


Slopes = FirstOrderSensitivities
"""The name under which a user's pricer may import it."""
