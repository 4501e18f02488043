"""Kiyama's two-factor Heath–Jarrow–Morton model, simulated without discretisation error.

A factor with volatility `σ·exp(−κ·τ)` needs one state x. With `B(τ) = (1 − exp(−κ·τ))/κ` and
`y(t) = σ²·(1 − exp(−2κ·t))/(2κ)`, which is the variance of x, it multiplies the forward price of a
bond by

    exp(−B(τ)·x − ½·B(τ)²·y(t)).

The level factor is the case κ = 0. Over a step of length h, x moves to

    exp(−κ·h)·(x + B(h)·y(t)) + √y(h)·ε,

which makes every bond's price, divided by `Scenarios.numeraire`, a martingale at any step length.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bookrisk.scenarios.historical import RateChanges
from bookrisk.scenarios.paths import (
    Scenarios,
    along_forwards,
    check_request,
    check_sampler,
    normals,
)
from termstructure import Curve, CurveHistory, InputError, TwoFactorHJM
from termstructure.arrays import Floats
from termstructure.dates import DateLike

_KAPPAS = np.geomspace(0.01, 5.0, 400)


@dataclass(frozen=True)
class HJMScenarios:
    """Paths of the two-factor model. They are free of arbitrage, and rates may turn negative.

    Attributes:
        model: The parameters, given or from `estimate_hjm`.
        sampler: `hybrid`, `antithetic` or `pseudo`.
        estimated_from: The changes that `estimate` fitted it to. A measure of risk then warns if
            the model misstates the book's variance under them.

    Example:
        >>> generator = HJMScenarios(TwoFactorHJM(0.007, 0.5, 0.006))
        >>> generator.generate(Curve.flat(0.04), [0.5, 1.0], paths=8).states.shape
        (3, 8, 2)

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """

    model: TwoFactorHJM
    sampler: str = "hybrid"
    estimated_from: RateChanges | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        vars(self)["sampler"] = check_sampler(self.sampler)
        if not isinstance(self.model, TwoFactorHJM):
            raise InputError(
                f"{self.model!r} is not a TwoFactorHJM(sigma1, kappa, sigma2).", field="hjm"
            )

    @classmethod
    def estimate(
        cls,
        history: CurveHistory,
        *,
        date: DateLike | None = None,
        window: int | None = None,
        sampler: str = "hybrid",
    ) -> Self:
        """Fit the model as `estimate_hjm` does, and remember the changes that it was fitted to."""
        moves = RateChanges.of(history, date, window)
        return cls(fit_hjm(moves), sampler, moves)

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int = 0) -> Scenarios:
        """Start from `curve`, and visit `times` in years."""
        dates, model = check_request(curve, times, paths, seed), self.model
        shocks = normals(dates, paths, 2, seed, self.sampler)
        states = np.zeros((len(dates), *shocks.shape[1:]))
        for step, length in enumerate(np.diff(dates)):
            drift = _loadings(model, length) * _variances(model, dates[step])
            states[step + 1] = np.exp([-model.kappa * length, 0.0]) * (states[step] + drift)
            states[step + 1] += np.sqrt(_variances(model, length)) * shocks[step]
        return Scenarios(
            base=curve,
            times=dates,
            states=states,
            level=partial(_level, model, curve),
            loadings=partial(_loadings, model),
        )

    def covariance(self, tenors: Floats, years: float) -> Floats:
        """Return the covariance of the continuous zero rates at `tenors` after these years."""
        shapes = _loadings(self.model, tenors) / tenors
        return np.asarray(shapes.T * _variances(self.model, years) @ shapes)


def _decayed(kappa: float, years: ArrayLike) -> Floats:
    """The integral of `exp(−κ·s)` from 0 to `years`."""
    span = np.asarray(years, np.float64)
    return np.asarray(-np.expm1(-kappa * span) / kappa if kappa > 1e-12 else span)


def _loadings(model: TwoFactorHJM, tenors: Floats) -> Floats:
    return np.array([_decayed(model.kappa, tenors), tenors])


def _variances(model: TwoFactorHJM, years: float) -> Floats:
    return np.array([model.sigma1**2 * _decayed(2 * model.kappa, years), model.sigma2**2 * years])


def _level(model: TwoFactorHJM, curve: Curve, time: float, tenors: Floats) -> Floats:
    convexity = np.tensordot(_variances(model, time), _loadings(model, tenors) ** 2, 1) / 2
    return np.asarray(along_forwards(curve, time, tenors) - convexity)


def estimate_hjm(
    history: CurveHistory, *, date: DateLike | None = None, window: int | None = None
) -> TwoFactorHJM:
    """Fit the model to the covariance of a history's changes in zero rates, by least squares.

    Tenors under a year are left out if three others remain. Policy holds such rates still, which a
    volatility that falls with the tenor cannot express.

    Args:
        history: Past curves, as `read_history` gives them.
        date: The last date to use, by default the latest.
        window: How many of the history's changes to use: by default 500, or all if there are fewer.

    Returns:
        The parameters of the two-factor model, as yearly decimals.

    Example:
        >>> import prepay as pp
        >>> days = ["2024-01-31", "2024-02-29", "2024-03-28"]
        >>> rates = [[0.04], [0.05], [0.045]]
        >>> history = pp.CurveHistory(
        ...     dates=days, tenors=[5], quotes=rates, kind="zero", compounding="continuous"
        ... )
        >>> round(estimate_hjm(history).sigma2, 2)
        0.04

    Source:
        Kiyama, Yamashita, Yoshiba and Yoshida, "Interest Rate Risk of Banking Accounts".
    """
    return fit_hjm(RateChanges.of(history, date, window))


def fit_hjm(moves: RateChanges) -> TwoFactorHJM:
    """Return the work of `estimate_hjm`, on changes that are at hand."""
    from scipy.optimize import nnls  # slow to import

    used = moves.tenors >= (1.0 if (moves.tenors >= 1).sum() >= 3 else 0.0)
    tenors, target = moves.tenors[used], moves.covariance(1.0)[np.ix_(used, used)].ravel()
    if len(tenors) == 1:
        return TwoFactorHJM(0.0, 0.0, float(np.sqrt(target[0])))

    def fit(kappa: float) -> tuple[float, float, Floats]:
        slope = _decayed(kappa, tenors) / tenors
        shapes = np.column_stack([np.outer(slope, slope).ravel(), np.ones(len(target))])
        variances, miss = nnls(shapes, target * 1e4)
        return float(miss), float(kappa), np.sqrt(variances / 1e4)

    _, kappa, (sigma1, sigma2) = min(map(fit, _KAPPAS), key=lambda candidate: candidate[0])
    return TwoFactorHJM(float(sigma1), kappa, float(sigma2))
