"""McConnell and Singh's model, as in Kiyama and others, Appendix 4.

Customers fall into groups by their cost of refinancing. A lattice gives each group's boundary: the
short rate at which one of them is indifferent. A group prepays at the background speed, plus a
fixed share a month while the short rate is beyond its boundary.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np

from loanbook.behaviour.maths import step_up
from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, Spacing, require
from loanbook.book import Book
from loanbook.speeds import Speed, as_speed, cumulative_hazard
from numerics.lanes import gather, maximum, minimum
from numerics.simd import formula
from termstructure.arrays import Floats
from termstructure.curve import Curve
from termstructure.errors import InputError, check_list, check_number, check_rate
from termstructure.models import ShortRateModel

Boundary: TypeAlias = Callable[..., Floats]
"""`boundary(book, curve, model, prepayment=speed)` gives short rates as [loan, payment]."""

_OLDEST = 2400
"""The background speed is tabulated to this age in months, and holds from there."""


@dataclass(frozen=True)
class McConnellSingh:
    """Groups that speed up at the rational exercise boundary. The defaults are illustrative.

    Attributes:
        boundary: Where the boundary comes from: `exercise_boundary`, the default in `prepay`.
        costs: Each group's refinancing cost, a decimal of the balance, on top of the loan's own.
        weights: The groups' sizes today; equal by default.
        acceleration: The extra share of a group that prepays in a month beyond its boundary.
        background: The speed of prepayments that ignore rates, such as `psa:100`, or None.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.McConnellSingh(costs=[0.02, 0.08])
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.12

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, Appendix
        4.
    """

    boundary: Boundary = field(repr=False)
    costs: Sequence[float] = field(default=(0.01, 0.03, 0.06, 0.12), kw_only=True)
    weights: Sequence[float] | None = field(default=None, kw_only=True)
    acceleration: float = field(default=0.1, kw_only=True)
    background: Speed | str | None = field(default="psa:100", kw_only=True)

    name = "mcconnell-singh"
    has_memory = False

    def __post_init__(self) -> None:
        if not callable(self.boundary):
            raise InputError(
                f"{self.boundary!r} is not a function. Give exercise_boundary.", field="boundary"
            )
        costs = tuple(check_rate("costs", x, minimum=0) for x in check_list("costs", self.costs))
        weights = (
            [1.0] * len(costs) if self.weights is None else check_list("weights", self.weights)
        )
        sizes = [check_number("weights", weight, minimum=0) for weight in weights]
        require(self, "costs", bool(costs), "one cost or more")
        require(self, "weights", len(sizes) == len(costs) and sum(sizes) > 0, "one for each cost")
        share = check_number("acceleration", self.acceleration)
        require(self, "acceleration", 0 <= share <= 1, "a monthly share from 0 to 1")
        vars(self).update(
            costs=costs,
            weights=tuple(size / sum(sizes) for size in sizes),
            background=as_speed(self.background),
        )

    def groups(
        self, book: Book, curve: Curve, model: ShortRateModel | None, **options: Any
    ) -> list[tuple[float, Floats]]:
        """Return each group's weight and boundary, to which any `options` are passed on."""
        if model is None or not model.has_lattice:
            raise InputError(
                f"{self.name} needs a lattice's exercise boundary. Give a volatility, "
                "and one of the models lognormal, normal, hull-white and black-karasinski.",
                field="prepayment",
            )
        books = (book.replace(refinancing_cost=book.refinancing_cost + x) for x in self.costs)
        edges = (
            self.boundary(each, curve, model, prepayment=self.background, **options)
            for each in books
        )
        return list(zip(self.weights or (), edges, strict=True))

    def movers(self) -> Self:
        """Return the model of the background alone, which pays no penalty where that is let off."""
        return replace(self, acceleration=0.0)

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share of one group that prepays in the month."""
        return _smm(month, self.compiled().parameters, EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        hazard = cumulative_hazard(as_speed(self.background), _OLDEST)
        speeds = -np.expm1(-np.diff(hazard, prepend=0.0)) if len(hazard) else np.zeros(_OLDEST + 1)
        return Compiled(
            _smm, (speeds, float(self.acceleration)), reads_short_rate=True, has_age_lanes=True
        )


@formula
def _smm(month: PrepaymentInputs, parameters: Any, spacing: Spacing) -> Floats:
    background, acceleration = parameters
    usual = gather(background, minimum(maximum(month.age + (1 - 1e-6), 1.0), _OLDEST))
    beyond = step_up(month.sign * (month.boundary - month.short_rate), spacing.short)
    return usual + beyond * minimum(acceleration, 1 - usual)
