"""Turnover plus an S-shaped response to the incentive, for an active and a passive class.

    SMM = SMM(turnover) · min(age / ramp, 1) · season · (1 − lock_in · locked)
        + pace · SMM(peak) · min(age / refinancing_ramp, 1) · keen

    keen   = 1 / (1 + exp(−(incentive − centre − relative_centre · rate) / width))
    season = 1 + seasonality · cos(2π · (month − peak_month) / 12)
    locked = 1 / (1 + exp((incentive − lock_in_centre) / lock_in_width))

The pace is 1 for the active class and `passive` for the other. Neither class remembers anything, so
each can be rolled back on a lattice. Their sum burns out, because the active class leaves first.

The formula comes in three parts: `levels` depends on the month alone, `odds` on the rates
alone, and `speeds` joins them. The odds of a sum are the product of its parts' odds, so a lattice
takes a loan's and a node's exponentials once each and multiplies them.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from loanbook.behaviour.protocol import Compiled, PrepaymentInputs, Spacing, require
from numerics.lanes import Lanes, exp, maximum, minimum
from numerics.simd import formula
from termstructure.arrays import Floats, Numbers
from termstructure.errors import check_number, choose

Pair: TypeAlias = tuple[Lanes, Lanes]
"""One figure for turnover and one for refinancing."""

TODAY, ORIGINATION = "today", "origination"

_LOCK_IN_EXPONENT, _REFINANCING_EXPONENT = 100.0, 250.0
"""Exponents stop at these sizes, at which the product of four exponentials is still finite."""

_NO_RAMP = 1e-9


class Shape(NamedTuple):
    """An `SCurve` as kernels read it, with monthly speeds and with divisors inverted."""

    turnover: float
    per_ramp: float
    seasonality: float
    peak_month: float
    lock_in: float
    lock_in_centre: float
    per_lock_in_width: float
    peak: float
    per_refinancing_ramp: float
    centre: float
    relative_centre: float
    per_width: float
    pace: float


@dataclass(frozen=True, kw_only=True)
class SCurve:
    """Turnover, and refinancing that rises along a logistic curve, by two classes of borrowers.

    The defaults are illustrative; `USMortgage` has fitted ones. The parameters from `active_at` on
    have no effect unless they are set. Both engines take the model.

    Attributes:
        turnover: The yearly speed, a decimal, at which a seasoned pool prepays without refinancing.
        ramp: The months of age over which turnover rises to that; 0 for none.
        peak: The yearly speed at which the active class refinances when the incentive is large.
        centre: The incentive, a decimal, at which it refinances at half its highest monthly share.
        width: The rise in the incentive, a decimal, that multiplies the odds on that curve by e.
        active: The active class's share of the balance, from 0 to 1.
        passive: The other class's pace of refinancing, as a share of the active one's.
        active_at: `today` if `active` is the share of today's balance. With `origination` it is a
            new loan's, and what is left of it follows from the loan's pool factor.
        lock_in: The share of turnover that is lost when the loan is far cheaper than a new one.
        lock_in_centre: The incentive, a negative decimal, at which half of that is lost.
        lock_in_width: As `width`, for the lock-in.
        seasonality: The swing of turnover over the year, as a share of it.
        peak_month: The calendar month with the most turnover.
        refinancing_ramp: The months of age over which refinancing rises to its full speed.
        relative_centre: A share of the loan's own rate that is added to `centre`, since the same
            fall in rates saves a cheap loan's borrower a larger part of the payment.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.SCurve(turnover=0.08, peak=0.5)
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.09

    Source:
        Burnout from classes of borrowers follows McConnell and Singh, as in Kiyama, Yamashita,
        Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, Appendix 4.
    """

    turnover: float = 0.06
    ramp: float = 30.0
    peak: float = 0.6
    centre: float = 0.008
    width: float = 0.003
    active: float = 0.7
    passive: float = 0.2
    active_at: str = TODAY
    lock_in: float = 0.0
    lock_in_centre: float = -0.015
    lock_in_width: float = 0.0075
    seasonality: float = 0.0
    peak_month: float = 7.0
    refinancing_ramp: float = 0.0
    relative_centre: float = 0.0

    name = "s-curve"
    has_memory = False

    def __post_init__(self) -> None:
        moment = choose("active_at", self.active_at, {TODAY: TODAY, ORIGINATION: ORIGINATION})
        figures = {
            name: check_number(name, x) for name, x in vars(self).items() if name != "active_at"
        }
        vars(self).update(figures, active_at=moment)
        for name in (
            "turnover",
            "peak",
            "active",
            "passive",
            "lock_in",
            "seasonality",
            "relative_centre",
        ):
            require(
                self, name, 0 <= figures[name] <= 1, "a decimal from 0 to 1, such as 0.2 or 20%"
            )
        for name in ("ramp", "refinancing_ramp"):
            require(self, name, figures[name] >= 0, "zero or more months")
        for name in ("centre", "width", "lock_in_centre", "lock_in_width"):
            require(
                self, name, abs(figures[name]) < 0.25, "a rate under 25%, such as 0.005 or 50bp"
            )
        require(self, "width", self.width >= 1e-8, "positive, such as 30bp")
        require(self, "lock_in_width", self.lock_in_width >= 0.0025, "25bp or more")

    @property
    def shape(self) -> Shape:
        """The formula's parameters, at the mean pace of a pool whose active share is `active`."""
        return Shape(
            turnover=_cpr_to_smm(self.turnover),
            per_ramp=1 / max(self.ramp, _NO_RAMP),
            seasonality=self.seasonality,
            peak_month=self.peak_month,
            lock_in=self.lock_in,
            lock_in_centre=self.lock_in_centre,
            per_lock_in_width=1 / self.lock_in_width,
            peak=_cpr_to_smm(self.peak),
            per_refinancing_ramp=1 / max(self.refinancing_ramp, _NO_RAMP),
            centre=self.centre,
            relative_centre=self.relative_centre,
            per_width=1 / self.width,
            pace=self.active + (1 - self.active) * self.passive,
        )

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share of a pool that prepays in the month, both classes together."""
        active: Numbers = self.active
        if self.active_at == ORIGINATION:
            active = self.active_given_factor(month.surviving, month.age - 1)
        return self.pool_speed(month.age, month.calendar_month, month.rate, month.incentive, active)

    def compiled(self) -> Compiled:
        """Return the formula of a pool whose active share stays as it is, as one class's does."""
        return Compiled(_smm, self.shape, has_age_lanes=True, blends_steps=True)

    def classes(self) -> tuple[Self, Self]:
        """Return the models of the active class alone and of the passive class alone."""
        active, passive = (replace(self, active=share, active_at=TODAY) for share in (1.0, 0.0))
        return active, passive

    def scaled(self, turnover: float, refinancing: float) -> Self:
        """Return the model with its monthly turnover and refinancing multiplied by these."""
        monthly = turnover * _cpr_to_smm(self.turnover), refinancing * _cpr_to_smm(self.peak)
        usual, peak = (1 - max(1 - share, 0.0) ** 12 for share in monthly)
        return replace(self, turnover=usual, peak=peak)

    def movers(self) -> Self:
        """Return the model of turnover alone, which pays no penalty where movers are let off."""
        return replace(self, peak=0.0)

    def pool_speed(
        self, age: Any, calendar_month: Any, rate: Any, incentive: Any, active: Any
    ) -> Floats:
        """Return the monthly share that prepays in a pool with this active share."""
        shape = self.shape
        turnover, refinancing = speeds(
            levels(age, calendar_month, shape), odds(rate, incentive, shape), shape
        )
        return minimum(turnover + (active + (1 - active) * self.passive) * refinancing, 1.0)

    def active_after(
        self, age: Any, calendar_month: Any, rate: Any, incentive: Any, active: Any
    ) -> Floats:
        """Return a pool's active share after a month, given that before it."""
        staying, all_staying = (
            1 - self.pool_speed(age, calendar_month, rate, incentive, share)
            for share in (1.0, active)
        )
        return np.asarray(active * staying / np.maximum(all_staying, 1e-300))

    def active_given_factor(self, surviving: Floats, age: Floats) -> Floats:
        """Return the active share of a pool that began with `active` and has since shrunk.

        What turnover at no incentive does not explain has been refinanced. If that left a share x
        of the active class, it left `x ** passive` of the other, which fixes x.

        Args:
            surviving: The balance over what it would be if nobody had prepaid.
            age: The pool's age in months.
        """
        if not 0 < self.active < 1 or self.passive == 1:
            return np.full(np.shape(surviving), self.active)
        shape, months = self.shape._replace(seasonality=0.0), np.arange(np.max(age, initial=0) + 2)
        at_no_incentive = odds(np.zeros(1), np.zeros(1), shape)
        turnover = speeds(levels(months, months, shape), at_no_incentive, shape)[0]
        moved = np.cumsum(np.log1p(-np.minimum(turnover, 1 - 1e-12)))
        target = np.minimum(np.log(np.maximum(surviving, 1e-12)) - np.interp(age, months, moved), 0)
        log_odds, hazard = np.log(self.active / (1 - self.active)), np.zeros(np.shape(target))
        for _ in range(50):  # Newton's method on a convex function, so it approaches from below
            ratio = np.exp(log_odds - (1 - self.passive) * hazard)
            share = ratio / (1 + ratio)
            miss = np.log((1 - self.active) * (1 + ratio)) - self.passive * hazard - target
            step = miss / np.maximum(share + (1 - share) * self.passive, 1e-12)
            hazard = hazard + step
            if (np.abs(step) * share < 1e-13).all():
                break
        return np.asarray(share)


def _cpr_to_smm(yearly: float) -> float:
    return float(1 - max(1 - yearly, 0.0) ** (1 / 12))


@formula
def season(calendar_month: Any, shape: Shape) -> Any:
    """Return what the month of the year multiplies turnover by."""
    return 1 + shape.seasonality * np.cos(np.pi / 6 * (calendar_month - shape.peak_month))


@formula
def seasoned(age: Lanes, of_season: Any, shape: Shape) -> Pair:
    """Return the `levels`, given the month's `season`."""
    months = maximum(age, 0.0)
    return (
        shape.turnover * of_season * minimum(months * shape.per_ramp, 1.0),
        shape.peak * minimum(months * shape.per_refinancing_ramp, 1.0),
    )


@formula
def levels(age: Lanes, calendar_month: Any, shape: Shape) -> Pair:
    """Return the month's turnover without lock-in, and its refinancing at a large incentive."""
    return seasoned(age, season(calendar_month, shape), shape)


@formula
def odds_factors(rise: Lanes, other_rise: Lanes, shape: Shape) -> Pair:
    """Return what rises in the incentive multiply the two `odds` by, the first for the first."""
    locking, refinancing = rise * shape.per_lock_in_width, other_rise * shape.per_width
    return (
        exp(minimum(maximum(locking, -_LOCK_IN_EXPONENT), _LOCK_IN_EXPONENT)),
        exp(-minimum(maximum(refinancing, -_REFINANCING_EXPONENT), _REFINANCING_EXPONENT)),
    )


@formula
def odds(rate: Lanes, incentive: Lanes, shape: Shape) -> Pair:
    """Return the odds against being locked in, and against refinancing."""
    centre = shape.centre + shape.relative_centre * rate
    return odds_factors(incentive - shape.lock_in_centre, incentive - centre, shape)


@formula
def _locked_and_keen(against: Pair) -> Pair:
    locking, refinancing = 1 + against[0], 1 + against[1]
    both = 1 / (locking * refinancing)  # one division serves the two logistic curves
    return both * refinancing, both * locking


@formula
def speeds(month_levels: Pair, against: Pair, shape: Shape) -> Pair:
    """Return the monthly shares that leave by turnover and, at a pace of 1, by refinancing."""
    locked, keen = _locked_and_keen(against)
    return month_levels[0] - month_levels[0] * shape.lock_in * locked, month_levels[1] * keen


@formula
def speed_slopes(month_levels: Pair, against: Pair, shape: Shape) -> Pair:
    """Return the derivatives of `speeds` in the incentive."""
    locked, keen = _locked_and_keen(against)
    return (
        month_levels[0] * (shape.lock_in * shape.per_lock_in_width) * (locked - locked * locked),
        month_levels[1] * shape.per_width * (keen - keen * keen),
    )


@formula
def _smm(month: PrepaymentInputs, shape: Shape, _: Spacing) -> Floats:
    month_levels = levels(month.age, month.calendar_month, shape)
    turnover, refinancing = speeds(month_levels, odds(month.rate, month.incentive, shape), shape)
    return minimum(turnover + shape.pace * refinancing, 1.0)
