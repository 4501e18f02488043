"""Hull and White's closed form for European options on bonds.

At expiry every zero-coupon bond is lognormal in the one Gaussian state, so the option is exercised
on one side of a single value of that state, and is a sum of Black terms (Jamshidian's
decomposition).
"""

import numpy as np

from greeks.legs import BondRight
from termstructure import Curve, HullWhite, ShortRateModel
from termstructure.compounding import CONTINUOUS, periods_per_year

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def has_closed_form(model: ShortRateModel) -> bool:
    """Whether `bond_option` applies."""
    return isinstance(model, HullWhite) and periods_per_year(model.node_compounding) == CONTINUOUS


def bond_option(right: BondRight, curve: Curve, model: ShortRateModel) -> float:
    """The value today of a European right, under Hull–White with continuous rates."""
    from scipy.optimize import brentq  # slow to import
    from scipy.special import exprel, ndtr

    expiry, reversion = right.expiry, model.mean_reversion
    edges = np.union1d([0.0, expiry], np.clip(model.vol_curve.tenors, 0.0, expiry))
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (1 + _POINTS)
    variance = np.sum(
        halves * _WEIGHTS * (model.vol_at(times) * np.exp(reversion * (times - expiry))) ** 2
    )
    left = right.times - expiry
    deviations = np.sqrt(variance) * left * exprel(-reversion * left)
    values, strike = (
        right.payments * curve.discount(right.times),
        right.strike * curve.discount(expiry),
    )

    def gain(shock: float) -> float:
        return float(values @ np.exp(-deviations * (shock + deviations / 2))) - strike

    far = 10.0
    edge = (
        brentq(gain, -far, far, xtol=1e-13)
        if gain(-far) * gain(far) < 0
        else np.sign(gain(0.0)) * np.inf
    )
    sign = 1.0 if right.is_call else -1.0
    return float(sign * (values @ ndtr(sign * (edge + deviations)) - strike * ndtr(sign * edge)))
