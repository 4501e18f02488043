"""An S-curve fitted to the speeds of American fixed-rate mortgages.

`python -m prepay.examples.us_mortgage` gives these figures from the data.
"""

from dataclasses import dataclass

from loanbook.behaviour.s_curve import ORIGINATION, SCurve


@dataclass(frozen=True, kw_only=True)
class USMortgage(SCurve):
    """An `SCurve` fitted to Freddie Mac's fixed-rate loans of 2019 to 2024, with the same fields.

    The incentive is against the survey rate for 30-year loans, so give today's as `mortgage_rate`.
    `active` is a new loan's share, and a seasoned one's follows from its pool factor or from a
    `mortgage_history`. The data count full payoffs only, and know nothing of loan size or credit.

    Example:
        >>> import prepay as pp
        >>> curve, model = pp.Curve.flat(0.045), pp.HullWhite(vol=0.01, mean_reversion=0.03)
        >>> loan = pp.Loan(balance=100, rate=0.07, term_months=360, spread=0.01)
        >>> result = pp.price(loan, curve, model, prepayment="us-mortgage", mortgage_rate=0.065)
        >>> 102 < result.price < 106
        True

    Source:
        Totals over Freddie Mac's single-family loan-level sample, to June 2026, and its Primary
        Mortgage Market Survey.
    """

    turnover: float = 0.0967
    ramp: float = 17.1
    peak: float = 0.682
    centre: float = 0.0
    width: float = 0.00258
    active: float = 0.606
    passive: float = 0.122
    active_at: str = ORIGINATION
    lock_in: float = 0.694
    lock_in_centre: float = -0.018
    lock_in_width: float = 0.00903
    seasonality: float = 0.264
    peak_month: float = 6.36
    refinancing_ramp: float = 15.0
    relative_centre: float = 0.151

    name = "us-mortgage"
