"""The settings that both engines share: who prepays, what they watch, and whose side is valued."""

from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from loanbook.behaviour import Behaviour, Kiyama, Prepayment, SCurve, as_prepayment
from loanbook.behaviour.burnout import active_shares
from loanbook.book import Book
from loanbook.default_settings import DefaultOptions, DefaultSettings
from loanbook.exercise import NONE
from loanbook.rights import may_lack_boundary, notes_on_rights
from loanbook.speeds import Speed
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_number, check_rate, choose
from termstructure.models import ShortRateModel
from termstructure.units import Tenor, format_tenor, parse_tenors

REFINANCING_SPREAD = 0.015
SERVICING = "servicing"
STRIPS = {
    "io": "io",
    "interest-only": "io",
    "po": "po",
    "principal-only": "po",
    SERVICING: SERVICING,
}


class BehaviourOptions(DefaultOptions, total=False):
    """The keywords for the fields of `BehaviourSettings`."""

    prepayment: Prepayment
    refinancing_tenor: Tenor
    refinancing_spread: float | None
    mortgage_rate: float | None
    mortgage_history: "pd.Series[float] | None"
    deposit_spread: float
    strip: str | None
    servicing_cost: float


@dataclass(frozen=True, kw_only=True)
class BehaviourSettings(DefaultSettings):
    """`LatticePricer` and `MonteCarloPricer` describe the fields."""

    prepayment: Prepayment = None
    refinancing_tenor: Tenor = "10Y"
    refinancing_spread: float | None = None
    mortgage_rate: float | None = None
    mortgage_history: "pd.Series[float] | None" = field(default=None, repr=False, compare=False)
    deposit_spread: float = 0.0
    strip: str | None = None
    servicing_cost: float = 0.0
    anchor: Curve | None = field(default=None, repr=False, compare=False)
    dials: tuple[float, float] = field(default=(1.0, 1.0), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.tenor, self.model
        check_rate("refinancing_spread", self.refinancing_spread or 0)
        check_rate("mortgage_rate", self.mortgage_rate or 0)
        check_rate("deposit_spread", self.deposit_spread)
        if self.mortgage_rate is not None and self.refinancing_spread is not None:
            raise InputError(
                "it sets the refinancing spread, which is also given. Leave one out.",
                field="mortgage_rate",
            )
        if self.strip is not None:
            vars(self)["strip"] = choose("strip", self.strip, STRIPS)
        cost = check_number("servicing_cost", self.servicing_cost, minimum=0)
        if cost and self.strip != SERVICING:
            raise InputError(
                "only the servicer bears it. Ask for the servicing strip, or leave it out.",
                field="servicing_cost",
            )
        if (history := self.mortgage_history) is not None:
            is_series = isinstance(history, pd.Series)
            is_dated = is_series and isinstance(history.index, pd.DatetimeIndex)
            if not is_dated or not history.abs().max() < 1:
                raise InputError(
                    "this is not a series of decimal rates by date. Use read_rates(…).",
                    field="mortgage_history",
                )

    @cached_property
    def tenor(self) -> float:
        """The years of the long rate."""
        return float(parse_tenors("refinancing_tenor", [self.refinancing_tenor])[0])

    @cached_property
    def model(self) -> Behaviour | Speed | None:
        """The prepayment model."""
        return as_prepayment(self.prepayment)

    @property
    def behaviour(self) -> Behaviour | None:
        """The prepayment model, if it depends on rates, as it holds from today on."""
        if isinstance(self.model, SCurve) and self.dials != (1, 1):
            return self.model.scaled(*self.dials)
        return self.model if callable(self.model) else None

    @property
    def speed(self) -> Speed | None:
        """The prepayment model, if it does not."""
        return None if callable(self.model) else self.model

    @property
    def prepayment_name(self) -> str:
        """The prepayment model, in words for a report."""
        shown: object = "none" if self.prepayment is None else self.prepayment
        if not (isinstance(shown, str) or is_dataclass(shown)):
            shown = getattr(shown, "__name__", type(shown).__name__)
        return str(shown)

    def without_prepayment(self) -> Self:
        """Return the settings for whole loans that nobody prepays by habit."""
        return replace(
            self,
            prepayment=None,
            mortgage_rate=None,
            mortgage_history=None,
            strip=None,
            servicing_cost=0.0,
        )

    @property
    def assumed(self) -> str:
        """The prepayment model and any defaults, in words for a report."""
        return "; ".join(filter(None, (self.prepayment_name, self.default_summary)))

    def anchored(self, curve: Curve) -> Self:
        """Return the settings with this curve as today's, unless they already have one.

        The mortgage rate then sets its spread over this curve, and so moves with any other.
        """
        is_dated = self.mortgage_rate is not None or self.mortgage_history is not None
        return replace(self, anchor=curve) if is_dated and self.anchor is None else self

    def loan_spread(self, model: ShortRateModel | None, curve: Curve | None = None) -> float:
        """Return a new loan's spread over the long rate, which Sherris's processes do not have.

        A `mortgage_rate` needs today's curve.
        """
        fits_curve = model is None or model.fits_curve
        if self.mortgage_rate is not None:
            if not fits_curve:
                raise InputError(
                    "Sherris's processes start from a rate of their own. Set that instead.",
                    field="mortgage_rate",
                )
            return self.mortgage_rate - self._long_rate(curve)
        if self.refinancing_spread is not None:
            return self.refinancing_spread
        return REFINANCING_SPREAD if fits_curve else 0.0

    def _long_rate(self, curve: Curve | None) -> float:
        today = curve if self.anchor is None else self.anchor
        if today is None:
            raise InputError("the mortgage rate's spread needs today's curve.", field="curve")
        return float(-today.log_discount(np.array([self.tenor]))[0] / self.tenor)

    def active_shares(self, book: Book, curve: Curve) -> tuple[Floats, list[str]]:
        """Return by loan the share of the active class, which most models have alone, and notes."""
        if not isinstance(self.model, SCurve):
            return np.ones(len(book)), []
        today = curve if self.anchor is None else self.anchor
        return active_shares(self.model, book, today.date, self.mortgage_history)

    def class_weights(self, book: Book, curve: Curve) -> Floats:
        """Return each class of borrowers' share of today's balance: [class, loan]."""
        if isinstance(self.model, SCurve):
            active, _ = self.active_shares(book, curve)
            return np.array([active, 1 - active])
        weights = getattr(self.model, "weights", [1.0]) if hasattr(self.model, "groups") else [1.0]
        return np.outer(weights, np.ones(len(book)))

    def unit_servicing_costs(self, book: Book) -> Floats:
        """Return each loan's yearly cost of servicing, per unit of today's balance."""
        return self.servicing_cost / np.where(book.balance > 0, book.balance, np.inf)

    def assumptions(self, book: Book, curve: Curve, model: ShortRateModel | None) -> list[str]:
        """Return notes on what these settings assume about a book, or ignore."""
        notes = notes_on_rights(book) + self.default_notes(book)
        is_s_curve = isinstance(self.model, SCurve)
        is_default = self.mortgage_rate is None and self.refinancing_spread is None
        if is_s_curve and is_default and (model is None or model.fits_curve):
            notes.append(
                "Today's rate on new loans is taken as "
                f"{self._long_rate(curve) + REFINANCING_SPREAD:.2%}: the "
                f"{format_tenor(self.tenor)} zero rate plus {REFINANCING_SPREAD * 1e4:g} bp. "
                "Speeds turn on it, so give the market's with --mortgage-rate."
            )
        if self.mortgage_rate is not None and not self.behaviour:
            notes.append(
                "The mortgage rate plays no part without a prepayment model that depends on rates, "
                "such as us-mortgage."
            )
        if isinstance(self.model, Kiyama):
            notes.append(
                f"Every loan has Kiyama's baseline for a {self.model.years:g}-year product. For "
                "another, write kiyama:years=1, 3, 5 or 7."
            )
        if hasattr(self.model, "groups") and may_lack_boundary(book).any():
            notes.append(
                "Under a penalty that moves with rates, or a floor on a rate, leaving may pay only "
                "within a band of rates or outside one. These customers follow one boundary, and "
                "miss such a band. Price without a model of borrowers for the rational value."
            )
        if self.mortgage_history is not None and not is_s_curve:
            notes.append("The mortgage history plays no part; only an s-curve reads it.")
        if self.strip == SERVICING and not book.servicing.all():
            notes.append("Loans without a fee in the servicing column earn the servicer nothing.")
        if self.behaviour and book.exercise.map(lambda each: each.style == NONE).any():
            notes.append(
                "Loans with exercise=none do not prepay under a model that depends on rates."
            )
        return notes
