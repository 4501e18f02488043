"""Control variates: quantities with a known mean, whose misses say how a sample is off.

The controls are, at five dates, each Brownian motion, its square, and the zero-coupon bond. A pilot
run with random numbers of its own regresses every mean on them. Each group of paths is then
corrected by its own misses, so the groups stay independent and unbiased.
"""

from typing import NamedTuple

import numpy as np

from montecarlo.rates.base import Paths
from termstructure.arrays import Floats

DATES = np.array([12, 36, 84, 180, 360])
"""In months. They are the same for every book, so a loan's result does not depend on the others."""

PILOT_PATHS = 2048


def observe(shocks: Floats, paths: Paths, fits_curve: bool) -> Floats:
    """Return each control less its mean, as [control, path]."""
    motions = np.concatenate(np.cumsum(shocks, axis=1)[:, DATES - 1] / np.sqrt(DATES)[:, None])
    bonds = [paths.deflators[DATES] - 1] if fits_curve else []
    return np.concatenate([motions, motions**2 - 1, *bonds])


def regression_weights(observed: Floats) -> Floats:
    """Return the weights, [control, path], on the pilot's paths that give each coefficient."""
    centred = observed - observed.mean(axis=1, keepdims=True)
    products = (centred[:, None] * centred).sum(axis=-1)
    inverse = np.linalg.pinv(products, rcond=1e-10, hermitian=True)
    return np.asarray((inverse[..., None] * centred).sum(axis=1))


class Controls(NamedTuple):
    """What the pilot found."""

    fits_curve: bool
    coefficients: Floats  # [control, row, loan, payment]

    def corrected(self, means: Floats, misses: Floats | float) -> Floats:
        """Return a group's means, less what the misses in its controls explain."""
        for coefficient, miss in zip(self.coefficients, np.atleast_1d(misses), strict=True):
            means = means - miss * coefficient
        return means
