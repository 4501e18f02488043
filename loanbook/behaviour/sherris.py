"""Sherris's prepayment function, from *Pricing and Hedging Loan Prepayment Risk*, section 3.2.

    SMM = q(age) · k(incentive) · surviving^c · (1 + s·cos(2π·(month − peak)/12))

q is the log-logistic curve. k is `exp(b·incentive/r_h)` while the incentive, against a moving
average of market rates, lies between r_l and r_h and is at a new high, and else 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from loanbook.behaviour.maths import log_logistic, log_surviving
from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, Spacing, numbers, require
from numerics.lanes import exp, minimum, where
from numerics.simd import formula
from termstructure.arrays import Floats
from termstructure.errors import check_count, check_rate

NEW_HIGH = 1e-12
"""An incentive must beat its record by more than rounding."""


@dataclass(frozen=True, kw_only=True)
class Sherris:
    """A seasoning curve that speeds up when rates reach a new low, and burns out.

    `scale` and `shape` are the paper's. It gives no other values, so those are illustrative.

    Attributes:
        scale: This is g, per month.
        shape: This is p, which has no unit.
        boost: This is b, the log of the factor by which speeds rise at the `exhaustion` point.
        threshold: This is r_l, the incentive as a decimal at which refinancing starts.
        exhaustion: This is r_h, the incentive by which all who would refinance have done so.
        burnout: This is c. A positive one slows a pool as its keen borrowers leave.
        seasonality: This is s, the swing over the year as a share of the speed.
        peak_month: The calendar month with the highest speed.
        average_months: How many months of market rates are averaged.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.Sherris(scale=0.013, shape=1.9)
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.08

    Source:
        Sherris, *Pricing and Hedging Loan Prepayment Risk*, section 3.2.
    """

    scale: float = 0.008
    shape: float = 1.3
    boost: float = math.log(4)
    threshold: float = 0.005
    exhaustion: float = 0.04
    burnout: float = 0.5
    seasonality: float = 0.2
    peak_month: float = 7.0
    average_months: int = 6

    name = "sherris"

    def __post_init__(self) -> None:
        numbers(self)
        vars(self)["average_months"] = check_count("average_months", self.average_months)
        threshold, exhaustion = (
            check_rate(x, getattr(self, x)) for x in ("threshold", "exhaustion")
        )
        require(self, "scale", 0 < self.scale < 1, "between 0 and 1, such as 0.008")
        require(self, "shape", 0 < self.shape <= 20, "between 0 and 20, such as 1.3")
        require(
            self, "exhaustion", exhaustion > max(threshold, 0), "positive and above the threshold"
        )
        require(self, "seasonality", 0 <= self.seasonality <= 1, "from 0 to 1")

    def perceive(self, rates: Floats) -> Floats:
        """Return the moving average, over all the months there are until there are enough."""
        sums, span = np.cumsum(rates - rates[0], axis=0), self.average_months
        sums[span:] -= sums[:-span].copy()
        return np.asarray(rates[0] + sums / np.minimum(np.arange(len(rates)) + 1, span)[:, None])

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share prepaid in the month."""
        return _smm(month, numbers(self), EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        return Compiled(_smm, numbers(self))


@formula
def _smm(month: PrepaymentInputs, parameters: tuple[float, ...], spacing: Spacing) -> Floats:
    scale, shape, boost, threshold, exhaustion, burnout, seasonality, peak_month, _ = parameters
    incentive, season = month.incentive, np.cos((month.calendar_month - peak_month) * (np.pi / 6))
    rise = where(incentive > threshold, incentive * (boost / exhaustion), 0.0)
    rise = where(incentive < exhaustion, rise, 0.0)
    rise = where(incentive > month.best_incentive + NEW_HIGH, rise, 0.0)
    usual = log_logistic(month.age, scale, shape) * (1 + seasonality * season)
    return minimum(usual * exp(minimum(rise + burnout * log_surviving(month.surviving), 50.0)), 1.0)
