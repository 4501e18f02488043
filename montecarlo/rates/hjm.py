"""Two-factor Gaussian HJM, whose whole curve follows from two states.

Each factor is a state `x ← c·x + noise`, with c = exp(−κ/12) for the slope and 1 for the level.
With I the integral of x, the deflator is `exp(−I − var(I)/2)`, and a bond of tenor τ is worth its
forward price times

    exp(−b·x − b²·var(x)/2 − b·cov(x, I)),   b = the expected integral over τ of a state of 1.
"""

import math

import numpy as np

from montecarlo.rates.base import (
    MONTH,
    Affine,
    Paths,
    YieldRule,
    forward_yields,
    integral,
    recur,
    step_variance,
)
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.simulated_models import TwoFactorHJM


class GaussianFactors:
    """The level factor, which matters most and so gets the first Sobol points, then the slope."""

    factors = 2
    notes: tuple[str, ...] = ()

    def __init__(self, curve: Curve, model: TwoFactorHJM, months: int) -> None:
        self.curve, self.speeds = curve, (0.0, model.kappa)
        angle = math.atan2(model.sigma1, model.sigma2)
        shares = math.cos(angle), math.sin(angle)
        vols = model.vol_at((np.arange(months) + 0.5) * MONTH)
        self.noise = np.array(
            [
                share * math.sqrt(step_variance(speed)) * vols
                for share, speed in zip(shares, self.speeds, strict=True)
            ]
        )
        self.decays = [math.exp(-speed * MONTH) for speed in self.speeds]
        self.var_state, self.covariance, self.var_integral = np.stack(
            list(map(_moments, self.decays, self.noise)), axis=1
        )

    def simulate(self, shocks: Floats) -> Paths:
        months = shocks.shape[1]
        noise = self.noise[:, :months, None] * shocks
        states = np.array(
            [recur(0.0, decay, moves) for decay, moves in zip(self.decays, noise, strict=True)]
        )
        convexity = self.var_integral.sum(axis=0)[: months + 1, None] / 2
        return Paths(states, np.exp(-integral(states.sum(axis=0)) - convexity))

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        b = np.array([_loading(speed, tenors) for speed in self.speeds])
        convexity = b * (b * self.var_state[:, steps] / 2 + self.covariance[:, steps])
        level = forward_yields(self.curve, steps, tenors) + convexity.sum(axis=0) / tenors
        return Affine(steps, level, b / tenors)


def _loading(speed: float, tenors: Floats) -> Floats:
    if speed < 1e-12:
        return tenors
    return np.asarray(-np.expm1(-speed * tenors) * MONTH / 2 / math.tanh(speed * MONTH / 2))


def _moments(decay: float, noise: Floats) -> Floats:
    """Return rows of var(x), cov(x, I) and var(I), by step."""
    rows, reach = [(0.0, 0.0, 0.0)], MONTH / 2 * (1 + decay)
    for fresh in noise**2:
        state, both, total = rows[-1]
        rows.append(
            (
                decay**2 * state + fresh,
                decay * (both + reach * state) + MONTH / 2 * fresh,
                total + reach * (2 * both + reach * state) + (MONTH / 2) ** 2 * fresh,
            )
        )
    return np.array(rows).T
