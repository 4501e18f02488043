"""The arithmetic of a level instalment.

At the rate i for each period, an instalment P repays a balance of 1 in

    n = −ln(1 − i / P) / ln(1 + i)

periods, and never if it is no more than the interest. Rates are decimals.
"""

import numpy as np

from termstructure.arrays import Floats

_ROUNDING = 0.005
"""An instalment that was rounded to the cent may be this much too small, in money."""


def period_rate(rate: Floats, compounding: Floats, frequency: Floats) -> Floats:
    """Return the rate for one period. A `compounding` of 0 stands for the payment frequency."""
    each = np.where(compounding > 0, compounding, frequency)
    return np.asarray((1 + rate / each) ** (each / frequency) - 1)


def payments_needed(balance: Floats, payment: Floats, rate: Floats) -> Floats:
    """Return how many instalments repay a balance at this rate a period, or infinity.

    The last takes up what rounding the instalment to the cent has left.
    """
    with np.errstate(all="ignore"):
        share = (payment + _ROUNDING) / balance
        count = np.where(rate == 0, 1 / share, -np.log1p(-rate / share) / np.log1p(rate))
        is_enough = payment > rate * balance + _ROUNDING
    return np.where(is_enough, np.maximum(np.ceil(count - 1e-9), 1.0), np.inf)


def balance_after(balance: Floats, payment: Floats, rate: Floats, count: Floats) -> Floats:
    """Return what is owed after so many instalments, which is negative if they repay too much."""
    with np.errstate(all="ignore"):
        paid = np.where(rate == 0, count, np.expm1(count * np.log1p(rate)) / rate)
        return np.asarray(balance + (balance * rate - payment) * paid)
