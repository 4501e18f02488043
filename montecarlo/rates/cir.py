"""Hull and White's extended CIR, with its drift fitted to the curve.

A month takes the state from x to `(√(c·x + d) + s·e)²`, with e standard normal, c = exp(−a/12) and
`s² = σ²·(1 − c)/(4a)`. That is never negative, has the square-root process's mean and nearly its
variance, and keeps bond prices exponential in x:

    E[exp(−u·x′)] = exp(−u·(c·x + d)/q) / √q,   q = 1 + 2·u·s².

A bond's log price is thus linear in the drifts d, which are solved for one month at a time. Where
the forward rate falls faster than mean reversion allows, d stops at zero and the rest is taken off
the rate as a known shift, so the curve still reprices.
"""

import math

import numpy as np

from montecarlo.rates.base import (
    MONTH,
    Affine,
    Paths,
    YieldRule,
    edges,
    forward_yields,
    integral,
    step_variance,
)
from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.simulated_models import ExtendedCIR


class SquareRoot:
    """The fitted process."""

    factors = 1

    def __init__(self, curve: Curve, model: ExtendedCIR, months: int) -> None:
        self.curve, self.decay = curve, math.exp(-model.mean_reversion * MONTH)
        vols = model.vol_at((np.arange(months) + 0.5) * MONTH)
        self.noise = vols**2 * step_variance(model.mean_reversion / 2) / 4
        times = edges(months)
        forwards = -np.diff(curve.log_discount(times)) / np.diff(times)
        self.start, self.drift = max(float(forwards[0]), 0.0), np.zeros(months)
        lowest = min(self._fit_drift(forwards), forwards[0])
        self.notes: tuple[str, ...] = ()
        if lowest < -1e-4:
            self.notes = (
                "The curve's forward rates fall too fast or too far for the cir model's drift. "
                "The rest is a shift, so simulated rates can go below zero.",
            )
        self.log_mean = self._log_mean(np.arange(months + 1), np.zeros(months + 1))

    def _fit_drift(self, forwards: Floats) -> float:
        """Fill in the drifts, and return the lowest shift that the curve needs besides."""
        lowest, before = 0.0, -MONTH / 2 * self.start
        for month in range(len(self.drift)):
            at = np.array([month + 1]), np.array([MONTH / 2])
            miss = (self._log_mean(*at)[0] - before) / MONTH + forwards[month + 1]
            self.drift[month] = max(miss, 0.0) * (1 + 2 * MONTH * self.noise[month])
            lowest, before = min(lowest, miss), self._log_mean(*at)[0]
        return lowest

    def _log_mean(self, steps: Ints, weights: Floats) -> Floats:
        """Return `log E[exp(−integral of x − weight·x)]` at each step."""
        return np.asarray(self._carry(np.zeros_like(steps), steps, weights, self.start)[1])

    def _carry(self, first: Ints, last: Ints, weights: Floats, state: float) -> Floats:
        out = np.empty((2, len(last)))
        _carry_back(self.decay, self.drift, self.noise, first, last, weights, state, out)
        return out

    def simulate(self, shocks: Floats) -> Paths:
        months = shocks.shape[1]
        states = np.empty((months + 1, shocks.shape[2]))
        states[0], states[1:] = self.start, np.sqrt(self.noise[:months, None]) * shocks[0]
        _follow(self.decay, self.drift, states)
        return Paths(states[None], np.exp(-integral(states) - self.log_mean[: months + 1, None]))

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        whole = np.maximum(np.rint(tenors / MONTH), 1).astype(np.int64)
        b = (
            self._carry(steps, steps + whole, np.zeros(len(steps)), 0.0)[0]
            * tenors
            / (whole * MONTH)
        )
        convexity = self._log_mean(steps, b) - self.log_mean[steps]
        level = forward_yields(self.curve, steps, tenors) + convexity / tenors
        return Affine(steps, level, (b / tenors)[None])


@kernel
def _carry_back(
    decay: float,
    drift: Floats,
    noise: Floats,
    first: Ints,
    last: Ints,
    weights: Floats,
    state: float,
    out: Floats,
) -> None:
    """Write u and `A − u·state`, where `E[exp(−integral − weight·x_last)] = exp(A − u·x_first)`."""
    for request in range(len(last)):
        u, constant = weights[request], 0.0
        for month in range(last[request] - 1, first[request] - 1, -1):
            u += MONTH / 2
            q = 1 + 2 * u * noise[month]
            constant -= math.log(q) / 2 + u * drift[month] / q
            u = u * decay / q + MONTH / 2
        out[0, request], out[1, request] = u, constant - u * state


@kernel
def _follow(decay: float, drift: Floats, states: Floats) -> None:
    """Each row but the first holds its noise on entry."""
    for month in range(len(states) - 1):
        for path in range(states.shape[1]):
            root = math.sqrt(decay * states[month, path] + drift[month]) + states[month + 1, path]
            states[month + 1, path] = root * root
