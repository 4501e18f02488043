"""Functions that several formulas use, for arrays and for vector lanes alike."""

import math
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

from loanbook.lanes import Lanes, exp, log, maximum, where
from montecarlo.behaviour.protocol import formula
from termstructure.arrays import Floats

_EIGHTH = math.sqrt(2) - 1
"""tan(π/8)."""

_SERIES = tuple(
    Chebyshev.interpolate(lambda z2: np.arctan(z2**0.5) / z2**0.5, 9, [0, _EIGHTH**2])
    .convert(kind=Polynomial)
    .coef[::-1]
)


def arctan(value: Lanes) -> Lanes:
    """The angle, in radians, whose tangent this is."""
    return np.arctan(value)


@overload(arctan, jit_options={"error_model": "numpy", "_nrt": False, "forceinline": True})  # type: ignore[untyped-decorator]
def _compiled_arctan(value: Any) -> Any:
    def by_series(value: Any) -> Any:
        """Turn by a multiple of π/4 to within π/8 of zero, where a short polynomial serves."""
        size = maximum(value, -value)
        is_small, is_large = size < _EIGHTH, size > 1 / _EIGHTH
        top = where(is_small, size, where(is_large, -1.0, size - 1))
        z = top / where(is_small, 1.0, where(is_large, size, size + 1))
        square, series = z * z, z * 0.0
        for coefficient in _SERIES:
            series = series * square + coefficient
        angle = z * series + where(is_small, 0.0, where(is_large, math.pi / 2, math.pi / 4))
        return where(value < 0, -angle, angle)

    return by_series


@formula
def cpr_to_smm(cpr: Lanes) -> Lanes:
    """The monthly share that compounds to a yearly one."""
    return 1 - exp(log(maximum(1 - cpr, 1e-300)) * (1 / 12))


@formula
def log_logistic(age: Floats, scale: float, shape: float) -> Floats:
    """The hazard `g·p·(g·t)^(p−1) / (1 + (g·t)^p)` at age t, with g the scale and p the shape."""
    months = np.maximum(age, 0.5)
    hazard: Floats = shape / months / (1 + (scale * months) ** -shape)
    return hazard


@formula
def log_surviving(surviving: Lanes) -> Lanes:
    """The log of the surviving share, which stays finite when nobody is left."""
    return log(maximum(surviving, 1e-100))
