"""Schwartz and Torous's proportional hazard, as Kiyama and others give it in section III.D.

    SMM = q(age) · exp(β₁·v + β₂·v³ + β₃·ln(surviving) + β₄·summer)

q is the log-logistic curve, v the incentive in percentage points, and summer is May to August.
"""

from dataclasses import dataclass

import numpy as np

from loanbook.behaviour.maths import log_logistic, log_surviving
from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, Spacing, numbers, require
from numerics.lanes import exp, minimum
from numerics.simd import formula
from termstructure.arrays import Floats
from termstructure.errors import check_count


@dataclass(frozen=True, kw_only=True)
class SchwartzTorous:
    """A seasoning curve times an exponential in the incentive, the pool's burnout and the season.

    The first three coefficients are those that Kiyama and others quote. The default curve is the
    one that Sherris gives for twice the PSA speed.

    Attributes:
        scale: This is γ, per month.
        shape: This is p, which has no unit.
        beta1: This weighs the incentive in percentage points. One point multiplies the speed
            by 1.49.
        beta2: This weighs the incentive's cube.
        beta3: This weighs the log of the surviving share. A tenth prepaid multiplies the speed
            by 0.674.
        beta4: This weighs the summer months.
        lag_months: How long customers take to act on a market rate.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.SchwartzTorous(lag_months=3)
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.04

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, section
        III.D.
    """

    scale: float = 0.013
    shape: float = 1.9
    beta1: float = 0.39678
    beta2: float = 0.00356
    beta3: float = 3.74351
    beta4: float = 0.0
    lag_months: int = 0

    name = "schwartz-torous"

    def __post_init__(self) -> None:
        numbers(self)
        vars(self)["lag_months"] = check_count("lag_months", self.lag_months, minimum=0)
        require(self, "scale", 0 < self.scale < 1, "between 0 and 1, such as 0.013")
        require(self, "shape", 0 < self.shape <= 20, "between 0 and 20, such as 1.9")

    def perceive(self, rates: Floats) -> Floats:
        """Return the lagged rates. The first stands for those before it."""
        return rates[np.maximum(np.arange(len(rates)) - self.lag_months, 0)]

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share prepaid in the month."""
        return hazard(month, self.compiled().parameters, EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        return Compiled(hazard, (*numbers(self)[:6], 1.0))


@formula
def hazard(month: PrepaymentInputs, parameters: tuple[float, ...], spacing: Spacing) -> Floats:
    """Return the month's share. The last parameter multiplies it."""
    scale, shape, beta1, beta2, beta3, beta4, size = parameters
    points, is_summer = 100 * month.incentive, np.abs(month.calendar_month - 6.5) < 2
    score = points * (beta1 + beta2 * points * points) + beta3 * log_surviving(month.surviving)
    factor = size * exp(minimum(score + beta4 * is_summer, 50.0))
    return minimum(log_logistic(month.age, scale, shape) * factor, 1.0)
