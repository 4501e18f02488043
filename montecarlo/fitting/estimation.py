"""Finds a model's parameters, their standard errors, and those that the data cannot identify."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from montecarlo.fitting.objective import Objective
from termstructure.arrays import Floats


class Range(NamedTuple):
    """Where a parameter is sought. A 95% interval wider than `size` says little about it."""

    lower: float
    upper: float
    size: float


SMOOTH = {
    "scale": Range(1e-5, 0.99, 0.02),
    "shape": Range(0.05, 20.0, 2.0),
    "boost": Range(-50.0, 50.0, 2.0),
    "beta1": Range(-10.0, 10.0, 0.6),
    "turnover": Range(0.0, 0.9, 0.1),
    "ramp": Range(1.0, 120.0, 30.0),
    "peak": Range(0.0, 0.99, 0.6),
    "centre": Range(-0.1, 0.1, 0.015),
    "relative_centre": Range(0.0, 0.9, 0.3),
    "width": Range(5e-4, 0.05, 0.006),
    "seasonality": Range(-1.0, 1.0, 0.5),
    "peak_month": Range(-12.0, 24.0, 6.0),
    "beta4": Range(-10.0, 10.0, 1.0),
    "burnout": Range(-20.0, 50.0, 3.0),
    "beta3": Range(-20.0, 50.0, 5.0),
    "beta2": Range(-1.0, 1.0, 0.05),
    "active": Range(0.01, 0.99, 0.6),
    "passive": Range(0.0, 0.95, 0.5),
    "lock_in": Range(0.0, 0.99, 0.6),
    "refinancing_ramp": Range(1.0, 60.0, 24.0),
    "lock_in_centre": Range(-0.1, 0.0, 0.03),
    "lock_in_width": Range(0.0025, 0.05, 0.015),
}
"""Of two that the data cannot tell apart, the later one is held."""


@dataclass
class Estimation:
    """A search in progress. `values` has every field of the model."""

    objective: Objective
    kind: type
    values: dict[str, Any]
    free: list[str]
    errors: dict[str, float] = field(default_factory=dict)
    unidentified: dict[str, str] = field(default_factory=dict)  # why, by parameter

    def speeds(self, **changes: float) -> Floats:
        """Return the model's speeds.

        Trial values may lie outside its rules, so they are not checked.
        """
        model: Any = object.__new__(self.kind)
        vars(model).update(self.values | changes)
        return np.asarray(model(self.objective.seen.month))

    @property
    def smooth(self) -> list[str]:
        return [name for name in SMOOTH if name in self.free]

    @property
    def loss(self) -> float:
        return float(self.objective.losses(self.speeds()).sum())

    def give_up(self, reason: str, *names: str) -> None:
        """Hold these parameters where they are."""
        for name in (name for name in names if name in self.free):
            self.free.remove(name)
            self.unidentified[name] = reason

    def slopes(self) -> Floats:
        """Return the speeds' derivatives, as [observation, smooth parameter]."""
        columns = []
        for name in self.smooth:
            value, step = self.values[name], 1e-6 * SMOOTH[name].size
            up, down = (self.speeds(**{name: value + move}) for move in (step, -step))
            columns.append((up - down) / (2 * step))
        return np.reshape(columns, (len(columns), len(self.objective.seen.smm))).T

    def screen(self) -> None:
        """Give up on each parameter whose effect is nothing, or that of earlier ones together."""
        root, basis = np.sqrt(self.objective.seen.weight), list[Floats]()
        for name, slope in zip(self.smooth, self.slopes().T, strict=True):
            rest = column = root * slope
            for direction in basis:
                rest = rest - direction * (direction @ rest)
            if np.linalg.norm(rest) <= 1e-5 * np.linalg.norm(column) or len(basis) + 1 >= len(root):
                self.give_up("nothing in the history sets its effect apart", name)
            else:
                basis.append(rest / np.linalg.norm(rest))

    def improve(self) -> None:
        """Fit the smooth parameters from where they are."""
        names = self.smooth
        lower, upper, sizes = np.reshape([SMOOTH[name] for name in names], (-1, 3)).T
        start = np.clip([self.values[name] for name in names], lower, upper) / sizes
        best = self.objective.minimise(
            lambda x: self.speeds(**dict(zip(names, x * sizes, strict=True))),
            start,
            (lower / sizes, upper / sizes),
        )
        self.values |= dict(zip(names, (best * sizes).tolist(), strict=True))

    def measure(self) -> None:
        """Set the smooth parameters' standard errors."""
        variances = np.diag(self.objective.covariance(self.slopes(), self.speeds()))
        self.errors |= dict(zip(self.smooth, np.sqrt(np.abs(variances)).tolist(), strict=True))

    def is_zero(self, name: str) -> bool:
        """Say whether a parameter is within two standard errors of zero."""
        return bool(abs(self.values[name]) <= max(2 * self.errors.get(name, 0.0), 1e-6))

    def run(self) -> None:
        """Fit all that can be fitted."""
        self.screen()
        self.improve()
        self.measure()
