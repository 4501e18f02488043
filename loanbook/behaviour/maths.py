"""Functions that formulas use. On arrays they are NumPy's, and in kernels short polynomials."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

from numerics.lanes import Lanes, every, exp, log, maximum, minimum, where
from numerics.simd import INLINED, F, formula
from termstructure.arrays import Floats

_EIGHTH = math.sqrt(2) - 1
"""tan(π/8)."""

_FASTEST, _SMALL = 0.625, 0.25
"""Polynomials serve for yearly speeds, and for the exponents of a decay, up to these."""


def _coefficients(
    function: Callable[[Floats], Floats], end: float, count: int
) -> tuple[float, ...]:
    """Fit a polynomial to 1e-11 from 0 to `end`, and return its coefficients, lowest first."""
    return tuple(Chebyshev.interpolate(function, count - 1, [0, end]).convert(kind=Polynomial).coef)


_ARCTAN = _coefficients(lambda z2: np.arctan(z2**0.5) / z2**0.5, _EIGHTH**2, 8)
_DECAY = _coefficients(lambda x: np.expm1(-x) / x, _SMALL, 6)
_MONTHLY = _coefficients(lambda cpr: -np.expm1(np.log1p(-cpr) / 12) / cpr, _FASTEST, 16)


@formula
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Apply Horner's rule to the even and the odd powers, which the processor does side by side."""
    square, last = x * x, len(coefficients) - 1
    even = square * coefficients[last - 1] + coefficients[last - 3]
    odd = square * coefficients[last] + coefficients[last - 2]
    for at in range(last - 4, 0, -2):
        even, odd = even * square + coefficients[at - 1], odd * square + coefficients[at]
    return even + x * odd


def _compiled_as(function: Callable[..., Any]) -> Callable[[F], F]:
    """Make the decorated function what kernels run in place of `function`."""

    def register(replacement: F) -> F:
        overload(function, jit_options=INLINED, strict=False)(lambda *_: replacement)
        return replacement

    return register


def arctan(value: Lanes) -> Lanes:
    """Return the angle, in radians, whose tangent this is."""
    return np.arctan(value)


@_compiled_as(arctan)
def _arctan_by_series(value: Lanes) -> Lanes:
    """Turn by a multiple of π/4 to within π/8 of zero, where a short polynomial serves."""
    size = maximum(value, -value)
    is_small, is_large = size < _EIGHTH, size > 1 / _EIGHTH
    top = where(is_small, size, where(is_large, -1.0, size - 1))
    z = top / where(is_small, 1.0, where(is_large, size, size + 1))
    turn = where(is_small, 0.0, where(is_large, math.pi / 2, math.pi / 4))
    angle = z * _polynomial(z * z, _ARCTAN) + turn
    return where(value < 0, -angle, angle)


def cpr_to_smm(cpr: Lanes) -> Lanes:
    """Return the monthly share that compounds to a yearly one."""
    return np.asarray(1 - np.maximum(1 - cpr, 0.0) ** (1 / 12))


@_compiled_as(cpr_to_smm)
def _monthly_by_series(cpr: Lanes) -> Lanes:
    smm = cpr * _polynomial(cpr, _MONTHLY)
    if every(cpr <= _FASTEST):
        return smm
    return where(cpr <= _FASTEST, smm, 1 - exp(log(maximum(1 - cpr, 1e-300)) * (1 / 12)))


def decay(exponent: Lanes, most: float) -> Lanes:
    """Return `exp(−exponent)`, for exponents from 0 to `most`."""
    return np.exp(-exponent)


@_compiled_as(decay)
def _decay_by_series(exponent: Lanes, most: float) -> Lanes:
    return 1 + exponent * _polynomial(exponent, _DECAY) if most <= _SMALL else exp(-exponent)


@formula
def step_up(excess: Lanes, gap: float) -> Lanes:
    """Return 1 where the excess is positive and else 0, as seen from nodes that are `gap` apart.

    A sum over nodes would feel a bare step only when it crossed one. So each node takes the share
    of its cubic interpolation weight that lies beyond the step, which can be just outside 0 to 1.
    """
    if gap <= 0:
        return where(excess > 0, 1.0, 0.0)
    u = minimum(maximum(excess, -excess) * (1 / gap), 2.0)
    near = u * (1 + u * (-1 / 4 + u * (-1 / 3 + u / 8)))
    rest = (2 - u) * (2 - u)
    half = where(u < 1, near, 0.5 + rest * (1 / 12 - rest / 24))
    return 0.5 + where(excess > 0, half, -half)


@formula
def log_logistic(age: Floats, scale: float, shape: float) -> Floats:
    """Return the hazard `g·p·(g·t)^(p−1) / (1 + (g·t)^p)` at age t, with g the scale and p the
    shape.
    """
    months = np.maximum(age, 0.5)
    hazard: Floats = shape / months / (1 + (scale * months) ** -shape)
    return hazard


@formula
def log_surviving(surviving: Lanes) -> Lanes:
    """Return the log of the surviving share, which stays finite when nobody is left."""
    return log(maximum(surviving, 1e-100))
