"""The gaps of a balance sheet, after Tang and Du.

With assets A, liabilities L and leverage K = L/A, a parallel rise dR changes equity by

    dE = −(D_A − K·D_L)·A·dR + ½·(C_A − K·C_L)·A·dR²,

and the two brackets are the duration gap and the convexity gap. A book without assets has its gaps
per unit of its liabilities instead.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from loanbook.results import Tabular
from termstructure import InputError
from termstructure.arrays import Bools, Floats, finite

MEASURES = (
    "traditional_duration",
    "effective_duration",
    "traditional_convexity",
    "effective_convexity",
)


class Gap(NamedTuple):
    """One measure. A side's figure is its positions' average by value, and 0 if it has none."""

    assets: float
    liabilities: float
    gap: float


@dataclass(frozen=True, eq=False, kw_only=True)
class DurationGaps(Tabular):
    """Durations in years and convexities in years squared. Hedges count among the assets.

    Traditional figures are Macaulay's, of the contractual payments at each position's own yield,
    up to its next reset. Effective ones come from shifting the curve with the options repriced.

    Attributes:
        id: The positions' ids.
        group: Their groups.
        is_asset: Which are on the side of the assets.
        is_hedge: Which of those are hedges.
        values: In money from the bank's side, so a liability's is negative.
        amounts: By measure, each position's figure times its value. These add up.
        notes: What was assumed, in plain words.

    Example:
        >>> gaps = DurationGaps.from_figures([100, -40, -40], duration=[4, 1, 7])
        >>> gaps.traditional_duration
        Gap(assets=4.0, liabilities=4.0, gap=0.8)

    Source:
        Tang and Du, "Measuring Interest Rate Risk with Embedded Option Using HPL-MC".
    """

    id: Any = field(repr=False)
    group: Any = field(repr=False)
    is_asset: Bools = field(repr=False)
    is_hedge: Bools = field(repr=False)
    values: Floats = field(repr=False)
    amounts: dict[str, Floats] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.size <= 0:
            raise InputError(
                f"the {'assets' if self.has_assets else 'liabilities'} are worth "
                f"{self.size:z,.2f}, and a gap is measured per unit of them. Add the loans, bonds "
                "or deposits; greeks gives the risk of hedges alone.",
                field="side",
            )

    @property
    def has_assets(self) -> bool:
        """Whether the book has any, other than hedges."""
        return bool(self.values[self.is_asset & ~self.is_hedge].any())

    @property
    def size(self) -> float:
        """The money of which a gap is a multiple: the assets, or with none the liabilities."""
        return self.value.assets if self.has_assets else self.value.liabilities

    @classmethod
    def from_figures(
        cls,
        values: ArrayLike,
        *,
        duration: ArrayLike,
        effective_duration: ArrayLike | None = None,
        convexity: ArrayLike = 0.0,
        effective_convexity: ArrayLike | None = None,
        id: Iterable[str] | None = None,
    ) -> Self:
        """Return the gaps of positions whose figures are known. A liability's value is negative.

        An effective figure that is left out equals the traditional one.
        """
        worth = np.atleast_1d(finite("values", values))
        names = [str(row + 1) for row in range(len(worth))] if id is None else list(id)
        figures = {
            "duration": duration,
            "effective_duration": duration if effective_duration is None else effective_duration,
            "convexity": convexity,
            "effective_convexity": convexity
            if effective_convexity is None
            else effective_convexity,
        }
        for name, given in {**figures, "id": names}.items():
            if np.shape(given) not in ((), worth.shape):
                raise InputError(f"give one for each of the {len(worth)} values.", field=name)
        amounts = (worth * finite(name, given) for name, given in figures.items())
        return cls(
            id=pd.Index(names),
            group=pd.Index(names),
            is_asset=worth >= 0,
            is_hedge=np.zeros(len(worth), np.bool_),
            values=worth,
            amounts=dict(zip(MEASURES, amounts, strict=True)),
        )

    @property
    def value(self) -> Gap:
        """The value of the assets and of the liabilities, both positive, and the equity."""
        assets, owed = self._sides(self.values)
        return Gap(assets, owed, assets - owed)

    @property
    def leverage(self) -> float | None:
        """Liabilities over assets; None for a book without assets."""
        return self.value.liabilities / self.value.assets if self.has_assets else None

    @property
    def traditional_duration(self) -> Gap:
        """Macaulay's duration in years, which is blind to prepayment."""
        return self._gap("traditional_duration")

    @property
    def effective_duration(self) -> Gap:
        """The duration in years with the options repriced."""
        return self._gap("effective_duration")

    @property
    def traditional_convexity(self) -> Gap:
        """The mean squared time of the payments, blind to prepayment."""
        return self._gap("traditional_convexity")

    @property
    def effective_convexity(self) -> Gap:
        """The convexity in years squared with the options repriced."""
        return self._gap("effective_convexity")

    def _sides(self, amounts: Floats) -> tuple[float, float]:
        return float(amounts[self.is_asset].sum()), 0.0 - float(amounts[~self.is_asset].sum())

    def _gap(self, measure: str) -> Gap:
        (assets, owed), (held, due) = self._sides(self.values), self._sides(self.amounts[measure])
        of_assets = held / assets if self.has_assets else 0.0
        return Gap(of_assets, due / owed if owed else 0.0, (held - due) / self.size)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for the value and for each measure."""
        rows = [(name, *getattr(self, name)) for name in ("value", *MEASURES)]
        return pd.DataFrame(rows, columns=["measure", *Gap._fields])

    def positions(self) -> pd.DataFrame:
        """Return each position's value and figures. Those of one that is worth nothing are 0."""
        worth = np.where(np.abs(self.values) > 1e-12 * self.size, self.values, np.inf)
        figures = {name: amounts / worth + 0.0 for name, amounts in self.amounts.items()}
        return pd.DataFrame({"id": self.id, "group": self.group, "value": self.values, **figures})

    def __repr__(self) -> str:
        return f"Gaps({', '.join(f'{name}={self._gap(name).gap:z.4f}' for name in MEASURES)})"
