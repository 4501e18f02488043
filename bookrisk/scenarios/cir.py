"""The multi-factor Cox–Ingersoll–Ross model of Kiyama's appendix 2.

The short rate is a sum of independent factors with `dy = κ·(θ − y)·dt + σ·√y·dW`, and a bond is
worth the product of their `A(τ)·exp(−B(τ)·y)`. A function of time is added to the short rate so
that the model starts on today's curve.

Each step draws y from its exact law, a scaled noncentral chi-square, under the measure of the bond
that ends with the step. Without a risk premium, a bond's price divided by `Scenarios.numeraire` is
therefore a martingale at any step length.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.paths import Scenarios, check_request, check_sampler, normals
from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.errors import check_list, check_number, check_rate


@dataclass(frozen=True)
class CIRFactor:
    """One square-root factor. All parameters are yearly decimals.

    Attributes:
        kappa: The speed of mean reversion.
        theta: The level to which it reverts.
        sigma: The volatility over the square root of the level: 0.05 is 100 bp a year at 4%.
        start: The level today.
        premium: λ, the price of risk. Bonds are priced with a speed of `κ + λ`, so a negative one
            makes long bonds earn more than cash.

    Example:
        >>> factor = CIRFactor(kappa=0.5, theta=0.04, sigma=0.05, start=0.04)
        >>> round(float(factor.bond(1.0)[1]), 2)  # about (1 − exp(−κ))/κ
        0.79

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    kappa: float
    theta: float
    sigma: float
    start: float
    premium: float = 0.0

    def __post_init__(self) -> None:
        for name in ("theta", "sigma", "start"):
            check_rate(name, getattr(self, name), minimum=0)
        speed = check_number("kappa", self.kappa) + check_number("premium", self.premium)
        for name, value in {"kappa": self.kappa, "theta": self.theta, "premium": speed}.items():
            if value <= 0:
                raise InputError(
                    f"{getattr(self, name):g} is too low. Give a positive kappa and "
                    "theta, and a premium above −kappa.",
                    field=name,
                )

    @property
    def _variance(self) -> float:
        return max(self.sigma, 1e-9) ** 2  # the formulas divide by it, and this is their limit

    def bond(self, tenors: ArrayLike) -> tuple[Floats, Floats]:
        """`log A` and B for bonds of these tenors, in a form that is exact for a small σ too."""
        years, speed = np.asarray(tenors, np.float64), self.kappa + self.premium
        gamma = np.sqrt(speed**2 + 2 * self._variance)
        excess, faded = 2 * self._variance / (gamma + speed), -np.expm1(-gamma * years)
        log_base = -excess * years / 2 - np.log1p(-excess * faded / (2 * gamma))
        power = 2 * self.kappa * self.theta / self._variance
        return power * log_base, 2 * faded / (2 * gamma - excess * faded)

    def step(self, level: Floats, years: float, shock: Floats, rng: np.random.Generator) -> Floats:
        """Return the levels that many years later, given a standard normal number for each."""
        gamma = np.sqrt(self.kappa**2 + 2 * self._variance)
        fade = np.exp(-gamma * years)
        reach = 2 * gamma / (self._variance * -np.expm1(-gamma * years))
        scale = reach * fade + (self.kappa + gamma) / self._variance
        freedom = 4 * self.kappa * self.theta / self._variance
        centre = 2 * reach**2 * fade * level / scale
        if freedom > 1:
            draws = (shock + np.sqrt(centre)) ** 2 + rng.chisquare(freedom - 1, len(level))
        else:
            draws = rng.noncentral_chisquare(freedom, centre)
        return np.asarray(draws / (2 * scale))


@dataclass(frozen=True, init=False)
class CIRScenarios:
    """Paths of a sum of square-root factors, whose volatility rises with their level.

    Attributes:
        factors: One or more factors, which move independently.
        sampler: `hybrid`, `antithetic` or `pseudo`. It serves factors with `4κθ > σ²`; the others
            have no normal part, and are pseudo-random.

    Example:
        >>> generator = CIRScenarios([CIRFactor(0.5, 0.04, 0.05, 0.04)])
        >>> generator.generate(Curve.flat(0.04), [0.5, 1.0], paths=8).states.shape
        (3, 8, 1)

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    factors: tuple[CIRFactor, ...]
    sampler: str

    def __init__(self, factors: Iterable[CIRFactor], sampler: str = "hybrid") -> None:
        listed = tuple(check_list("factors", factors))
        if not listed or not all(isinstance(factor, CIRFactor) for factor in listed):
            raise InputError(
                "give at least one CIRFactor(kappa, theta, sigma, start).", field="factors"
            )
        vars(self).update(factors=listed, sampler=check_sampler(sampler))

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Start from `curve`, and visit `times` in years."""
        dates = check_request(curve, times, paths, seed)
        shocks = normals(dates, paths, len(self.factors), seed, self.sampler)
        rng, states = (
            np.random.default_rng([int(seed), 1]),
            np.empty((len(dates), *shocks.shape[1:])),
        )
        for at, factor in enumerate(self.factors):
            levels = states[..., at]
            levels[0] = factor.start
            for step, length in enumerate(np.diff(dates)):
                levels[step + 1] = factor.step(levels[step], length, shocks[step, :, at], rng)
        return Scenarios(
            base=curve,
            times=dates,
            states=states,
            level=partial(self._level, curve),
            loadings=self._loadings,
        )

    def _loadings(self, tenors: Floats) -> Floats:
        return np.array([factor.bond(tenors)[1] for factor in self.factors])

    def _level(self, curve: Curve, time: float, tenors: Floats) -> Floats:
        def unexplained(years: ArrayLike) -> Floats:
            logs = curve.log_discount(years)
            for factor in self.factors:
                log_a, b = factor.bond(years)
                logs = logs - (log_a - b * factor.start)
            return logs

        bond_levels = sum(factor.bond(tenors)[0] for factor in self.factors)
        return np.asarray(bond_levels + unexplained(time + tenors) - unexplained(time))
