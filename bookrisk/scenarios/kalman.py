"""Estimates square-root factors from a history of zero rates, after Chen and Scott.

Each zero rate is linear in the factors, plus an independent normal error of one size. From date to
date a factor has the exact mean and variance of its law, which a Kalman filter takes to be normal.
The parameters maximise the likelihood that the filter gives. It runs on many trial parameters at
once, so that one pass through the history gives a gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from termstructure.arrays import Floats

_BOUNDS = np.log([(0.01, 5.0), (1e-4, 0.3), (0.005, 0.5), (0.002, 5.0)])
"""Of a factor's κ, θ and σ, and of its speed κ + λ in bonds' prices."""

_ERROR_BOUNDS = np.log([1e-5, 0.02])
_NUDGE = 1e-5


class Estimate(NamedTuple):
    """Each factor's parameters, its level on the last date, and the size of a rate's error."""

    kappa: Floats
    theta: Floats
    sigma: Floats
    premium: Floats
    level: Floats
    error: float


def square_root_bond(
    pull: Floats | float, speed: Floats | float, variance: Floats | float, years: Floats
) -> tuple[Floats, Floats]:
    """Return `log A` and B of a bond, given κ·θ, κ + λ and σ². It is exact for a small σ too."""
    gamma = np.sqrt(speed**2 + 2 * variance)
    excess, faded = 2 * variance / (gamma + speed), -np.expm1(-gamma * years)
    log_base = -excess * years / 2 - np.log1p(-excess * faded / (2 * gamma))
    return 2 * pull / variance * log_base, 2 * faded / (2 * gamma - excess * faded)


def estimate_factors(rates: Floats, tenors: Floats, step: float, count: int) -> Estimate:
    """Fit `count` factors to continuous zero rates, [date, tenor], that are `step` years apart."""
    from scipy.optimize import minimize  # slow to import

    def objective(point: Floats) -> tuple[float, Floats]:
        nudges = _NUDGE * np.eye(len(point))
        costs = _filter(point + np.vstack([0 * point, nudges, -nudges]), rates, tenors, step)[0]
        up, down = np.split(costs[1:], 2)
        return float(costs[0]), (up - down) / (2 * _NUDGE)

    level = max(float(rates.mean()) / count, 1e-3)
    sigma = float(np.diff(rates, axis=0).std()) / math.sqrt(step * level) + 0.01
    bounds = np.vstack([*[_BOUNDS] * count, _ERROR_BOUNDS])
    fits = []
    for fastest in (0.3, 1.5):  # the likelihood can have more than one peak
        speeds = np.geomspace(fastest, 0.03, count)
        start = np.log([*np.ravel([(each, level, sigma, each) for each in speeds]), 0.002])
        start = start.clip(*bounds.T)
        limits = [(low, high) for low, high in bounds]
        fits.append(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits))
    best = min(fits, key=lambda fit: fit.fun).x
    kappa, theta, sigmas, speed = np.exp(best[:-1]).reshape(count, 4).T
    levels = _filter(best[None], rates, tenors, step)[1][0]
    return Estimate(kappa, theta, sigmas, speed - kappa, levels, math.exp(best[-1]))


def _filter(points: Floats, rates: Floats, tenors: Floats, step: float) -> tuple[Floats, Floats]:
    """Return each trial's negative log likelihood a date, and its factors' last levels.

    The filter is in information form, so that only matrices of factors are inverted.
    """
    sizes = np.exp(points)
    kappa, theta, sigma, speed = np.moveaxis(sizes[:, :-1].reshape(len(points), -1, 4), 2, 0)
    error, identity = sizes[:, -1, None] ** 2, np.eye(kappa.shape[1])
    pull, variance = kappa * theta, sigma**2
    log_a, b = square_root_bond(pull[..., None], speed[..., None], variance[..., None], tenors)
    loadings = b / tenors  # [trial, factor, tenor]
    net = rates[:, None] + log_a.sum(axis=1) / tenors  # [date, trial, tenor]
    information = loadings @ loadings.transpose(0, 2, 1) / error[..., None]
    fade = np.exp(-kappa * step)
    spread = sigma**2 * (1 - fade) / kappa

    level, covariance = theta, identity * (theta * sigma**2 / (2 * kappa))[..., None]
    cost = np.zeros(len(points))
    for observed in net:
        miss = observed - np.einsum("tf,tfk->tk", level, loadings)
        weighed = np.einsum("tfk,tk->tf", loadings, miss) / error
        inflation = identity + covariance @ information
        covariance = np.linalg.solve(inflation, covariance)
        move = np.einsum("tfg,tg->tf", covariance, weighed)
        cost += (miss**2 / error).sum(axis=1) - (weighed * move).sum(axis=1)
        cost += np.linalg.slogdet(inflation)[1]
        filtered = np.maximum(level + move, 0.0)
        level = theta + (filtered - theta) * fade
        added = spread * (theta * (1 - fade) / 2 + filtered * fade)
        covariance = covariance * fade[..., None] * fade[:, None] + identity * added[..., None]
    return (cost / len(rates) + len(tenors) * np.log(error[:, 0])) / 2, filtered
