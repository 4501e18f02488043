"""European options on bonds under Hull–White, in closed form.

At expiry every zero-coupon bond is lognormal in the one Gaussian state, so the option is exercised
on one side of a single value of that state, and is a sum of Black terms (Jamshidian's
decomposition).
"""

from collections.abc import Sequence

import numpy as np

from lattice.european import BondRight
from termstructure import Curve, HullWhite, ShortRateModel
from termstructure.arrays import Floats
from termstructure.compounding import CONTINUOUS, periods_per_year

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FAR = 12.0
"""The state is sought within this many standard deviations."""


def has_closed_form(model: ShortRateModel) -> bool:
    """Return whether `HullWhiteOptions` applies."""
    return isinstance(model, HullWhite) and periods_per_year(model.node_compounding) == CONTINUOUS


class HullWhiteOptions:
    """Rights on one curve, with all their payments end to end. A strike is one of them."""

    def __init__(self, rights: Sequence[BondRight], curve: Curve) -> None:
        expiries = np.array([right.expiry for right in rights])
        self._rows = np.repeat(np.arange(len(rights)), [len(right.times) + 1 for right in rights])
        self._expiries, self._expiry_of = np.unique(expiries[self._rows], return_inverse=True)
        times = np.concatenate([np.append(right.expiry, right.times) for right in rights])
        payments = np.concatenate([np.append(-right.strike, right.payments) for right in rights])
        self._left, self._values = times - expiries[self._rows], payments * curve.discount(times)
        self._signs = np.array([1.0 if right.is_call else -1.0 for right in rights])

    def values(self, model: ShortRateModel) -> Floats:
        """Return each right's value today, under Hull–White with continuous rates."""
        from scipy.special import exprel, ndtr  # slow to import

        rows, left = self._rows, self._left
        variances = np.array([_variance(model, expiry) for expiry in self._expiries])
        spans = left * exprel(-model.mean_reversion * left)
        deviations = np.sqrt(variances)[self._expiry_of] * spans
        edge, step = np.zeros(len(self._signs)), _FAR
        for _ in range(28):  # the value is stationary at the edge, so its error is the square
            gains = self._values * np.exp(-deviations * (edge[rows] + deviations / 2))
            step /= 2
            edge += step * np.sign(np.bincount(rows, gains))
        shares = ndtr(self._signs[rows] * (edge[rows] + deviations))
        return np.asarray(self._signs * np.bincount(rows, self._values * shares))


def _variance(model: ShortRateModel, expiry: float) -> float:
    """That of the short rate at the expiry."""
    edges = np.union1d([0.0, expiry], np.clip(model.vol_curve.tenors, 0.0, expiry))
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (1 + _POINTS)
    decayed = model.vol_at(times) * np.exp(model.mean_reversion * (times - expiry))
    return float(np.sum(halves * _WEIGHTS * decayed**2))


def bond_option(right: BondRight, curve: Curve, model: ShortRateModel) -> float:
    """Return the value today of one right, under Hull–White with continuous rates."""
    return float(HullWhiteOptions([right], curve).values(model)[0])
