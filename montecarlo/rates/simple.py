"""Rates that are not fitted: Sherris's three simple processes, and the forward path."""

from dataclasses import dataclass

import numpy as np

from montecarlo.rates.base import MONTH, Affine, Paths, YieldRule, forward_yields, recur
from termstructure.arrays import Floats, Ints
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.simulated_models import SherrisProcess

_LOWEST = -1.0
"""A semiannual rate of −200% has no discount factor, so a normal rate stops well short of it."""


class SimpleProcess:
    """One semiannual rate, which stands for a flat curve and holds for the month after its step."""

    factors = 1

    def __init__(self, curve: Curve, model: SherrisProcess, months: int) -> None:
        self.model, self.start = model, model.start_rate
        if self.start is None:
            self.start = float(curve.zero_rate(MONTH, "semiannual"))
        if model.rate_map.has_floor and self.start < 0:
            raise InputError(
                f"the {model.name} process cannot start from {self.start:.3%}. "
                "Give a positive one, or use sherris-normal.",
                field="start_rate",
            )
        times = np.arange(months + 1) * MONTH
        self.noise = model.vol_at(times[:-1])[:, None] * np.sqrt(MONTH)
        self.logs = curve.log_discount(times)[:, None]
        self.notes: tuple[str, ...] = (
            f"The {model.name} process starts at {self.start:.3%} and does not reprice the curve.",
        )

    def simulate(self, shocks: Floats) -> Paths:
        assert self.start is not None
        months, pull = shocks.shape[1], self.model.mean_reversion * MONTH
        moves = self.noise[:months] * shocks[0]
        if self.model.rate_map.has_floor:
            aim = getattr(self.model, "long_run_rate", None)
            drift = np.full_like(moves, pull * (self.start if aim is None else aim))
            rates = recur(self.start, np.maximum(1 - pull + moves, 0.0), drift)
        else:
            rates = recur(self.start, 1.0, moves)
        continuous = 2 * np.log1p(np.maximum(rates, _LOWEST) / 2)
        logs = MONTH * (continuous - np.cumsum(continuous, axis=0))
        return Paths(continuous[None], np.exp(logs - self.logs[: months + 1]))

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        return Affine(steps, np.zeros(len(steps)), np.ones((1, len(steps))))


@dataclass
class ForwardPath:
    """Rates without volatility, which do what today's curve implies."""

    curve: Curve
    factors: int = 1
    notes: tuple[str, ...] = ()

    def simulate(self, shocks: Floats) -> Paths:
        shape = shocks.shape[1] + 1, shocks.shape[2]
        return Paths(np.zeros((1, *shape)), np.ones(shape))

    def yields(self, steps: Ints, tenors: Floats) -> YieldRule:
        return Affine(steps, forward_yields(self.curve, steps, tenors), np.zeros((1, len(steps))))
