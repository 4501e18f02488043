"""Brennan and Schwartz's model of a short rate r and a consol's yield l, in Kiyama's appendix 2.

    d ln r = α·ln(l / (p·r))·dt + σ₁·dW₁
    dl     = l·(σ₂² + l − r)·dt + l·σ₂·dW₂

The two shocks are correlated. The second drift makes the consol earn the short rate. For pricing,
λ·σ₁ comes off the first. Kiyama's (A.6) prints σ₂² in that drift, where his (A.5) gives σ₁².

Bonds have no formula. Their equation is solved on a grid in ln r and ln l: a month's expectation is
a Gauss–Hermite sum over the step that the paths take, with cubic interpolation between the nodes.
A function of time is added to the short rate so that the model starts on today's curve.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.paths import Scenarios, check_request, check_sampler, normals
from termstructure import Curve, InputError
from termstructure.arrays import Floats, Ints, finite
from termstructure.errors import check_number, check_rate, not_a_decimal
from termstructure.shifts import KeyRateShifts

LOWEST, HIGHEST = 1e-4, 1.0
"""Both rates stay in this range. Unbounded, the consol's yield can explode in a finite time."""

_NODES, _MONTH = 121, 1 / 12
_LOW, _HIGH = math.log(LOWEST), math.log(HIGHEST)
_KEY_MONTHS = np.array([1, 3, 6, 12, 18, *range(24, 121, 12), 144, 180, 240, 300, 360, 480])
_KEYS = KeyRateShifts(_KEY_MONTHS / 12)


@dataclass(frozen=True, kw_only=True)
class BrennanSchwartzScenarios:
    """Paths of a lognormal short rate that follows a consol's yield. Sizes are yearly decimals.

    Attributes:
        alpha: How fast the short rate's logarithm moves toward that of the consol's yield over
            `ratio`.
        ratio: This is p, the consol's yield over the short rate when nothing pulls on the latter.
        short_vol: The short rate's volatility, relative to it: 0.25 is 25%.
        consol_vol: That of the consol's yield, likewise.
        correlation: Of the two rates' shocks.
        premium: This is λ, the short rate's price of risk. A negative one makes bonds earn more
            than cash.
        sampler: `hybrid`, `antithetic` or `pseudo`.

    Example:
        >>> calm = BrennanSchwartzScenarios(alpha=0.7, ratio=1, short_vol=0, consol_vol=0)
        >>> calm.zero_rates(0.05, 0.05, [1, 10]).round(5).tolist()
        [0.05, 0.05]

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    alpha: float
    ratio: float
    short_vol: float
    consol_vol: float
    correlation: float = 0.0
    premium: float = 0.0
    sampler: str = "hybrid"

    def __post_init__(self) -> None:
        for name, most in {"alpha": 6.0, "short_vol": 1.0, "consol_vol": 1.0}.items():
            if check_number(name, getattr(self, name), minimum=0) > most:
                raise InputError(not_a_decimal(getattr(self, name)), field=name)
        for name, (low, high) in {
            "ratio": (0.1, 10),
            "correlation": (-1, 1),
            "premium": (-5, 5),
        }.items():
            if not low <= check_number(name, size := getattr(self, name)) <= high:
                raise InputError(f"{size:g} is out of range. Give {low} to {high}.", field=name)
        vars(self)["sampler"] = check_sampler(self.sampler)

    def zero_rates(self, short: float, consol: float, tenors: ArrayLike) -> Floats:
        """Return the model's own continuous zero rates at these tenors, given its two rates."""
        logs = np.array([[_log_rate("short", short)], [_log_rate("consol", consol)]])
        years = np.maximum(finite("tenors", tenors), 1e-6)
        return np.asarray(self._key_rates(logs)[0] @ _KEYS(years) / years)

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Start from `curve`, with its one-month rate and its consol, and visit `times` (years)."""
        dates = check_request(curve, times, paths, seed)
        months = np.arange(0.5, 2400) * _MONTH
        short, consol = curve.zero_rate(_MONTH), 12 / np.exp(curve.log_discount(months)).sum()
        logs = np.tile([[_log_rate("curve", float(rate))] for rate in (short, consol)], paths)
        fine = np.union1d(dates, _MONTH * np.arange(math.ceil(dates[-1] / _MONTH - 1e-9)))
        fine = fine[np.isin(fine, dates) | (np.abs(fine[:, None] - dates).min(axis=1) > 1e-9)]
        states = [self._key_rates(logs)]
        shocks = normals(fine, paths, 2, seed, self.sampler)
        for end, length, shock in zip(fine[1:], np.diff(fine), shocks, strict=True):
            logs = self._step(logs, length, shock.T, 0.0)
            if end in dates:
                states.append(self._key_rates(logs))
        level = partial(_fitted_level, curve, states[0][0])
        return Scenarios(
            base=curve, times=dates, states=np.array(states), level=level, loadings=_KEYS
        )

    def _step(self, logs: Floats, years: float, shocks: Floats, premium: float) -> Floats:
        """Move ln r and ln l by Heun's rule, given two independent normal numbers for each."""

        def drift(at: Floats) -> Floats:
            pull = self.alpha * (at[1] - at[0] - math.log(self.ratio)) - premium * self.short_vol
            return np.array([pull, self.consol_vol**2 / 2 + np.exp(at[1]) - np.exp(at[0])])

        mixed = self.correlation * shocks[0] + math.sqrt(1 - self.correlation**2) * shocks[1]
        noise = math.sqrt(years) * np.array([self.short_vol * shocks[0], self.consol_vol * mixed])
        trial = (logs + years * drift(logs) + noise).clip(_LOW, _HIGH)
        moved = logs + years * (drift(logs) + drift(trial)) / 2 + noise
        return np.asarray(moved.clip(_LOW, _HIGH))

    @cached_property
    def _grid_rates(self) -> Floats:
        """The zero rates of the key tenors at every node: [node, key]."""
        from scipy.sparse import csr_array  # slow to import

        axis = np.linspace(_LOW, _HIGH, _NODES)
        nodes = np.array(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
        rule = [(-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6)]
        month: Any = csr_array((_NODES**2, _NODES**2))
        for (first, first_weight), (second, second_weight) in product(rule, rule):
            later = self._step(nodes, _MONTH, np.array([[first], [second]]), self.premium)
            discount = np.exp(-_MONTH * (np.exp(nodes[0]) + np.exp(later[0])) / 2)
            columns, weights = _neighbours(later)
            weights *= first_weight * second_weight * discount[:, None]
            starts = np.arange(0, columns.size + 1, columns.shape[1])
            month += csr_array((weights.ravel(), columns.ravel(), starts), month.shape)
        bonds, rates = np.ones(_NODES**2), []
        for months in range(1, _KEY_MONTHS[-1] + 1):
            bonds = month @ bonds
            if months in _KEY_MONTHS:
                least = math.exp(-HIGHEST * months * _MONTH)
                rates.append(-np.log(np.maximum(bonds, least)) / (months * _MONTH))
        return np.column_stack(rates)

    def _key_rates(self, logs: Floats) -> Floats:
        """Return the zero rates of the key tenors in these states: [state, key]."""
        columns, weights = _neighbours(logs)
        return np.asarray(
            sum(weights[:, [at]] * self._grid_rates[columns[:, at]] for at in range(16))
        )


def _log_rate(field: str, rate: float) -> float:
    if check_rate(field, rate) < LOWEST:
        raise InputError(
            f"a rate of {rate:z.3%} is too low for Brennan and Schwartz's lognormal model, which "
            f"starts at {LOWEST:.2%}. Use HJM scenarios.",
            field=field,
        )
    return math.log(rate)


def _neighbours(logs: Floats) -> tuple[Ints, Floats]:
    """Return the 16 nodes around each state, and their weights in a cubic through them."""
    place = (logs - _LOW) / (_HIGH - _LOW) * (_NODES - 1)
    below = np.clip(place.astype(np.int64), 1, _NODES - 3)
    t = place - below
    cubic = np.stack(
        [
            -t * (t - 1) * (t - 2) / 6,
            (t + 1) * (t - 1) * (t - 2) / 2,
            -(t + 1) * t * (t - 2) / 2,
            (t + 1) * t * (t - 1) / 6,
        ],
        axis=-1,
    )
    near = below[..., None] + np.arange(-1, 3)
    columns = _NODES * near[0][:, :, None] + near[1][:, None]
    return columns.reshape(-1, 16), (cubic[0][:, :, None] * cubic[1][:, None]).reshape(-1, 16)


def _fitted_level(curve: Curve, todays: Floats, time: float, tenors: Floats) -> Floats:
    """Return the forward discount of what the model leaves unexplained of today's curve."""
    years = np.append(time + tenors, time)
    unexplained = curve.log_discount(years) + todays @ _KEYS(years)
    return np.asarray((unexplained[:-1] - unexplained[-1]).reshape(np.shape(tenors)))
