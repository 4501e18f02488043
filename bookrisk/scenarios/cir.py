"""The multi-factor Cox–Ingersoll–Ross model of Kiyama's appendix 2.

The short rate is a sum of independent factors with `dy = κ·(θ − y)·dt + σ·√y·dW`, and a bond is
worth the product of their `A(τ)·exp(−B(τ)·y)`. A function of time is added to the short rate so
that the model starts on today's curve.

Each step draws y from its exact law, a scaled noncentral chi-square, under the measure of the bond
that ends with the step. Without a risk premium, a bond's price divided by `Scenarios.numeraire` is
therefore a martingale at any step length.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.historical import RateChanges
from bookrisk.scenarios.kalman import estimate_factors, square_root_bond
from bookrisk.scenarios.paths import Scenarios, check_request, check_sampler, normals
from termstructure import Curve, CurveHistory, InputError
from termstructure.arrays import Floats
from termstructure.dates import DateLike
from termstructure.errors import check_count, check_list, check_number, check_rate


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
        """Return `log A` and B for bonds of these tenors in years."""
        pull, speed = self.kappa * self.theta, self.kappa + self.premium
        return square_root_bond(pull, speed, self._variance, np.asarray(tenors, np.float64))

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
        estimated_from: The changes that `estimate` took the factors from. A measure of risk then
            warns if they misstate the book's variance under those changes.

    Example:
        >>> generator = CIRScenarios([CIRFactor(0.5, 0.04, 0.05, 0.04)])
        >>> generator.generate(Curve.flat(0.04), [0.5, 1.0], paths=8).states.shape
        (3, 8, 1)

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    factors: tuple[CIRFactor, ...]
    sampler: str
    estimated_from: RateChanges | None = field(default=None, repr=False, compare=False)

    def __init__(self, factors: Iterable[CIRFactor], sampler: str = "hybrid") -> None:
        listed = tuple(check_list("factors", factors))
        if not listed or not all(isinstance(factor, CIRFactor) for factor in listed):
            raise InputError(
                "give at least one CIRFactor(kappa, theta, sigma, start).", field="factors"
            )
        vars(self).update(factors=listed, sampler=check_sampler(sampler))

    @classmethod
    def estimate(
        cls,
        history: CurveHistory,
        *,
        factors: int = 2,
        date: DateLike | None = None,
        window: int | None = None,
        sampler: str = "hybrid",
    ) -> Self:
        """Estimate the factors, and their levels today, by a Kalman filter.

        Args:
            history: Curves whose zero rates are all positive. At most one a week is used.
            factors: How many, from 1 to 3.
            date: The last date that is used, by default the latest.
            window: How many of the history's changes up to then are used, by default 500.
            sampler: `hybrid`, `antithetic` or `pseudo`.

        Returns:
            The generator. Its paths drift as the history did, which a short one says little about.

        Source:
            Chen and Scott's method, as in appendix 2 of Kiyama and others.
        """
        moves = RateChanges.of(history, date, window)
        stride = max(round(moves.per_year / 52), 1)
        days, tenors = moves.dates[::-stride][::-1], moves.tenors
        if check_count("factors", factors) > min(3, len(tenors) - 1):
            raise InputError(
                f"{factors} is too many. Give 1 to 3, and fewer than the history's {len(tenors)} "
                "tenors.",
                field="factors",
            )
        if len(days) < 26:
            raise InputError(
                f"it has {len(days)} dates a week or more apart, and this needs 26. Give a longer "
                "history or window.",
                field="history",
            )
        rates = np.array([history.curve(day).zero_rate(tenors) for day in days])
        if rates.min() < 0:
            raise InputError(
                f"a zero rate was {rates.min():.3%} on {days[rates.min(axis=1).argmin()]}, and "
                "square-root factors stay above zero. Use HJM scenarios.",
                field="history",
            )
        fit = estimate_factors(rates, tenors, stride / moves.per_year, factors)
        sizes = np.column_stack([fit.kappa, fit.theta, fit.sigma, fit.level, fit.premium])
        fitted = cls([CIRFactor(*row) for row in sorted(sizes.tolist(), reverse=True)], sampler)
        vars(fitted)["estimated_from"] = moves
        return fitted

    @classmethod
    def longstaff_schwartz(
        cls,
        *,
        rate: float,
        variance: float,
        alpha: float,
        beta: float,
        gamma: float,
        delta: float,
        eta: float,
        xi: float,
        premium: float = 0.0,
        sampler: str = "hybrid",
    ) -> Self:
        """Build two factors from Longstaff and Schwartz's form, whose state can be observed.

        The short rate is `α·x + β·y` and its variance `α²·x + β²·y`, where
        `dx = (γ − δ·x)·dt + √x·dW₁` and `dy = (η − ξ·y)·dt + √y·dW₂`. All are yearly decimals.

        Args:
            rate: The short rate today.
            variance: That of its changes, per year: 0.0001 for 100 bp. It lies between `α·rate` and
                `β·rate`.
            alpha: The weight α, which is positive.
            beta: The weight β, which is positive and not α.
            gamma: The first factor's drift at zero.
            delta: Its speed of mean reversion.
            eta: The second factor's drift at zero.
            xi: Its speed of mean reversion.
            premium: The second factor's price of risk λ. Bonds are priced with a speed of `ξ + λ`.
            sampler: `hybrid`, `antithetic` or `pseudo`.
        """
        sizes = {"alpha": alpha, "beta": beta, "gamma": gamma, "delta": delta, "eta": eta, "xi": xi}
        for name, size in sizes.items():
            if check_number(name, size) <= 0 or (name == "beta" and beta == alpha):
                raise InputError(
                    f"{size:g} will not do. Give positive sizes, and a beta other than alpha.",
                    field=name,
                )
        low, high = sorted(weight * check_rate("rate", rate, minimum=0) for weight in (alpha, beta))
        if not low <= check_number("variance", variance) <= high:
            raise InputError(
                f"{variance:g} would make a factor negative. Give {low:g} to {high:g}.",
                field="variance",
            )
        second = min(max((variance - alpha * rate) / (beta - alpha), 0.0), rate)
        factors = [
            CIRFactor(delta, alpha * gamma / delta, alpha**0.5, rate - second),
            CIRFactor(xi, beta * eta / xi, beta**0.5, second, premium),
        ]
        return cls(factors, sampler)

    def covariance(self, tenors: Floats, years: float) -> Floats:
        """Return the covariance of these zero rates over a short time from today."""
        loadings = self._loadings(tenors) / tenors
        variances = [years * factor.sigma**2 * factor.start for factor in self.factors]
        return np.asarray(loadings.T * variances @ loadings)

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
