"""How well speeds fit, and the search for the parameters that move them smoothly.

Least squares weighs each miss by the balance or the loans at risk. Maximum likelihood is binomial:
exact for loans, and for pools a quasi-likelihood whose scale comes from the misses. It is solved as
least squares that is reweighted by each speed's variance `μ·(1 − μ)`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from montecarlo.fitting.observations import Observations
from termstructure.arrays import Floats

Speeds: TypeAlias = Callable[[Floats], Floats]
"""The model's speeds for a vector of parameters."""

_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Objective:
    """A method of fitting, on some observations."""

    seen: Observations
    is_likelihood: bool

    def weights(self, speeds: Floats) -> Floats:
        """Return the weight of each squared miss."""
        weight = self.seen.weight / self.seen.weight.mean()
        return np.asarray(weight / _variance(speeds) if self.is_likelihood else weight)

    def losses(self, speeds: Floats) -> Floats:
        """Return by observation the weighted squared miss, or minus twice the log-likelihood."""
        smm, weight = self.seen.smm, self.seen.weight / self.seen.weight.mean()
        if not self.is_likelihood:
            return np.asarray(weight * (smm - speeds) ** 2)
        held = np.clip(speeds, _TINY, 1 - _TINY)
        return np.asarray(-2 * weight * (smm * np.log(held) + (1 - smm) * np.log1p(-held)))

    def noise(self, speeds: Floats, parameters: int) -> Floats:
        """Return each speed's variance, which is binomial for loans and else its squared miss."""
        if self.seen.is_binomial:
            return _variance(speeds) / self.seen.weight
        return np.asarray(
            (self.seen.smm - speeds) ** 2 * len(speeds) / max(len(speeds) - parameters, 1)
        )

    def minimise(self, speeds: Speeds, start: Floats, bounds: tuple[Floats, Floats]) -> Floats:
        """Return the best parameters near `start`."""
        from scipy.optimize import least_squares  # slow to import

        best, fitted = (
            start,
            np.full_like(self.seen.smm, np.average(self.seen.smm, weights=self.seen.weight)),
        )
        for _ in range(25 if len(start) else 0):
            root, before = np.sqrt(self.weights(fitted)), best
            best = least_squares(
                lambda x, root=root: root * (speeds(x) - self.seen.smm),  # type: ignore[misc]
                best,
                bounds=bounds,
                x_scale="jac",
                ftol=1e-12,
                xtol=1e-10,
                gtol=None,
                max_nfev=60,
            ).x
            fitted = speeds(best)
            if not self.is_likelihood or np.abs(best - before).max() < 1e-6:
                break
        return best

    def covariance(self, slopes: Floats, speeds: Floats) -> Floats:
        """Return the sandwich estimate from the speeds' slopes as [observation, parameter]."""
        weights, noise = self.weights(speeds), self.noise(speeds, slopes.shape[1])
        sizes = np.maximum(np.sqrt(weights @ slopes**2), 1e-300)
        scaled = slopes / sizes
        bread = np.linalg.inv(scaled.T @ (weights[:, None] * scaled) + 1e-15 * np.eye(len(sizes)))
        meat = scaled.T @ ((weights**2 * noise)[:, None] * scaled)
        return np.asarray(bread @ meat @ bread / sizes / sizes[:, None])


def _variance(speeds: Floats) -> Floats:
    held = np.clip(speeds, 1e-6, 1 - 1e-6)
    return np.asarray(held * (1 - held))
