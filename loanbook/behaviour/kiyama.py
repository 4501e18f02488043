"""Kiyama's own prepayment function: Schwartz and Torous's hazard, with his footnote 20.

The footnote gives a baseline for each of four terms of product. On those alone nearly everything
would prepay, so it also scales the hazard by a factor a.
"""

from dataclasses import dataclass

from loanbook.behaviour.protocol import EXACT, Compiled, PrepaymentInputs, numbers, require
from loanbook.behaviour.schwartz_torous import SchwartzTorous, hazard
from termstructure.arrays import Floats

BASELINES = {1: (0.30, 0.05), 3: (0.10, 0.10), 5: (0.05, 0.15), 7: (0.03, 0.20)}
"""By the product's term in years, γ per month and the factor a."""

SHAPE = 3.0


@dataclass(frozen=True, kw_only=True)
class Kiyama:
    """The prepayment function of Kiyama's bank, for products of one term.

    Attributes:
        years: The product's original term, which picks the baseline: 1, 3, 5 or 7.
        beta1: This weighs the incentive in percentage points.
        beta2: This weighs the incentive's cube.
        beta3: This weighs the log of the surviving share.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.03), pp.HullWhite(vol=0.005, mean_reversion=0.1)
        >>> loan = pp.Loan(balance=100, rate=0.045, term_months=60, repayment="bullet")
        >>> round(pp.simulate(loan, curve, model, prepayment=pp.Kiyama(), paths=256).cpr_life, 2)
        0.06

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, *Interest Rate Risk of Banking Accounts*, section
        IV.B.
    """

    years: float = 5
    beta1: float = SchwartzTorous.beta1
    beta2: float = SchwartzTorous.beta2
    beta3: float = SchwartzTorous.beta3

    name = "kiyama"

    def __post_init__(self) -> None:
        numbers(self)
        require(self, "years", self.years in BASELINES, "1, 3, 5 or 7")

    def __call__(self, month: PrepaymentInputs) -> Floats:
        """Return the share prepaid in the month."""
        return hazard(month, self.compiled().parameters, EXACT)

    def compiled(self) -> Compiled:
        """Return the formula with its parameters."""
        scale, factor = BASELINES[int(self.years)]
        return Compiled(hazard, (scale, SHAPE, *numbers(self)[1:], 0.0, factor))
