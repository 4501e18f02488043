"""The normal numbers behind simulated scenarios.

`hybrid` puts scrambled Sobol points on the leading principal components of the Brownian paths and
pseudo-random numbers on the rest, as Tang and Du do. `antithetic` pairs each path with its mirror
image, and `pseudo` does neither.
"""

import numpy as np

from termstructure.arrays import Floats
from termstructure.errors import choose

SOBOL_DIMENSIONS = 12


def check_sampler(name: str) -> str:
    """Return a sampler's usual spelling."""
    return choose("sampler", name, {name: name for name in ("hybrid", "antithetic", "pseudo")})


def sobol_normals(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Evenly spread standard normal points: [point, dimension]."""
    from scipy.special import ndtri
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(dimensions, rng=rng).random_base2((count - 1).bit_length())
    return np.asarray(ndtri(points[:count] + 2.0**-31))  # the middle of a cell, and never 0


def normals(times: Floats, paths: int, factors: int, seed: int, sampler: str) -> Floats:
    """Independent standard normal numbers for each step between `times`: [step, path, factor]."""
    rng, steps, paths = np.random.default_rng(int(seed)), len(times) - 1, int(paths)
    if sampler == "antithetic":
        half = rng.standard_normal((steps, (paths + 1) // 2, factors))
        return np.concatenate([half, -half], axis=1)[:, :paths]
    draws = rng.standard_normal((steps, paths, factors))
    if sampler == "pseudo" or not steps:
        return draws
    count = min(SOBOL_DIMENSIONS, steps * factors)
    component, factor = np.divmod(np.arange(count), factors)
    draws[component, :, factor] = sobol_normals(paths, count, rng).T
    variances, shapes = np.linalg.eigh(np.minimum.outer(times[1:], times[1:]))
    shapes = (shapes * np.copysign(np.sqrt(np.abs(variances)), shapes[0]))[:, ::-1]
    rotation = np.diff(shapes, axis=0, prepend=0.0) / np.sqrt(np.diff(times))[:, None]
    return np.tensordot(rotation, draws, 1)
