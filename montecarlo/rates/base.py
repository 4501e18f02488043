"""What every rate model gives the simulator.

Rates move once a month. Step k is at k/12 years, and its rate holds from half a month before to
half a month after. A path's *deflator* at a step is its discount factor over the curve's, so a
model reprices the curve exactly when every deflator has a mean of 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from numerics.simd import kernel
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve

MONTH = 1 / 12

YieldRule: TypeAlias = Callable[[Floats], Floats]
"""Turns states, [factor, step, path], into continuous zero yields, [request, path]."""


class Paths(NamedTuple):
    """A batch of paths."""

    states: Floats  # [factor, step, path]
    deflators: Floats  # [step, path]


class Dynamics(Protocol):
    """A model, fitted to a curve for some months."""

    factors: int
    notes: tuple[str, ...]

    def simulate(self, shocks: Floats) -> Paths:
        """Follow shocks given as [factor, month, path]. There is one more step than months."""

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        """Return the rule for the yield seen at each of `steps` for each of `tenors`, in years."""


@dataclass(frozen=True, eq=False)
class Affine:
    """A yield rule that is linear in the states."""

    steps: Ints
    level: Floats  # by request
    loadings: Floats  # [factor, request]

    def __call__(self, states: Floats) -> Floats:
        moves = self.loadings[..., None] * states[:, self.steps]
        return np.asarray(self.level[:, None] + moves.sum(axis=0))


def forward_yields(curve: Curve, steps: Ints, tenors: Floats) -> Floats:
    """Return the yields that today's curve implies at those steps."""
    return np.asarray(curve.forward_rate(steps * MONTH, steps * MONTH + tenors))


def edges(months: int) -> Floats:
    """Return the times between which each step's rate holds."""
    return np.asarray(np.maximum(np.arange(months + 2) - 0.5, 0.0) * MONTH)


def step_variance(mean_reversion: float) -> float:
    """Return the variance that a mean-reverting state of unit volatility gains in a month."""
    if mean_reversion < 1e-12:
        return MONTH
    return float(-np.expm1(-2 * mean_reversion * MONTH) / (2 * mean_reversion))


def integral(rates: Floats) -> Floats:
    """Return the integral up to each step of rates given as [step, path]."""
    return recur(0.0, 1.0, (rates[1:] + rates[:-1]) * (MONTH / 2))


def recur(start: float, factors: Floats | float, terms: Floats) -> Floats:
    """Follow `x ← factor·x + term` from `start`; all three are [month, path] or broadcast to it."""
    states = np.empty((len(terms) + 1, terms.shape[1]))
    states[0], states[1:] = start, factors
    _recur(states, np.ascontiguousarray(terms))
    return states


@kernel
def _recur(states: Floats, terms: Floats) -> None:
    for month in range(len(terms)):
        for path in range(terms.shape[1]):
            moved = states[month + 1, path] * states[month, path]
            states[month + 1, path] = moved + terms[month, path]
