"""The Office of Thrift Supervision's product of four factors, as in Tang and Du, section 4.1.

    CPR = refinancing · seasoning · seasonality · burnout

    refinancing = 0.31234 − 0.2025·atan(8.157·(1.20761 − ratio))
    seasoning   = min(0.0333·age, 1)
    seasonality = 1 + 0.2·sin(1.571·(month − 3)/3 − 1)
    burnout     = exp(−0.115·ratio) once the loan is seasoned

The ratio is the loan's rate over the market's, and the reverse for a deposit.
"""

from dataclasses import dataclass

import numpy as np

from loanbook.behaviour.maths import arctan, cpr_to_smm, decay
from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, Spacing, numbers, require
from numerics.lanes import maximum, minimum, where
from numerics.simd import formula
from termstructure.arrays import Floats

LOWEST_RATE, HIGHEST_RATIO = 0.001, 2.0
"""Near a rate of zero the ratio has no bound, and the printed burnout would stop all prepayment."""


@dataclass(frozen=True, kw_only=True)
class OTS:
    """Refinancing, seasoning, seasonality and burnout, multiplied as Richard and Roll do.

    Attributes:
        level: The refinancing factor, a yearly speed, at the `centre`.
        swing: Its change per radian of the arctangent.
        steepness: The steepness of the arctangent in the ratio of rates.
        centre: The ratio at which the speed rises fastest.
        seasoning: The share of the full speed gained in each month of age.
        seasonality: The swing over the year as a share of the speed.
        burnout: How much the ratio slows a seasoned loan.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.05), pp.HullWhite(vol=0.01, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.06, term_months=120)
        >>> customers = pp.OTS(burnout=0.2)
        >>> round(pp.simulate(loan, curve, model, prepayment=customers, paths=256).cpr_life, 2)
        0.06

    Source:
        Tang and Du, *Measuring Interest Rate Risk with Embedded Option Using HPL-MC*, section 4.1.
    """

    level: float = 0.31234
    swing: float = 0.2025
    steepness: float = 8.157
    centre: float = 1.20761
    seasoning: float = 0.0333
    seasonality: float = 0.2
    burnout: float = 0.115

    name = "ots"
    has_memory = False

    def __post_init__(self) -> None:
        numbers(self)
        for name in ("level", "swing", "seasoning", "seasonality"):
            require(self, name, 0 <= getattr(self, name) <= 1, "a decimal from 0 to 1")
        require(self, "burnout", self.burnout >= 0, "zero or more")

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share prepaid in the month."""
        return _smm(month, numbers(self), EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        return Compiled(_smm, numbers(self), has_age_lanes=True)


@formula
def _smm(month: PrepaymentInputs, parameters: tuple[float, ...], _: Spacing) -> Floats:
    level, swing, steepness, centre, seasoning, seasonality, burnout = parameters
    lower = month.rate + (month.market_rate - month.rate) * ((1 + month.sign) / 2)
    ratio = 1 + month.incentive / maximum(lower, LOWEST_RATE)
    refinancing = maximum(level - swing * arctan(steepness * (centre - ratio)), 0.0)
    seasoned = minimum(seasoning * month.age, 1.0)
    season = 1 + seasonality * np.sin(1.571 * (month.calendar_month - 3) / 3 - 1)
    burnt = decay(
        where(seasoned >= 1, burnout, 0.0) * minimum(maximum(ratio, 0.0), HIGHEST_RATIO),
        burnout * HIGHEST_RATIO,
    )
    return cpr_to_smm(refinancing * (seasoned * season) * burnt)
