"""The random numbers: a standard normal shock for each factor, month and path.

Paths come in independent groups, and every standard error is the spread of the groups' results, so
it holds for paths that are not independent of each other.

    pseudo       independent draws
    antithetic   each path with its mirror image
    hybrid       Tang and Du's HPL-MC

The hybrid draws pseudo-random shocks and then replaces their leading principal components by
scrambled Sobol points. The components are those of a 30-year Brownian path that is weighted toward
its early months, where most of any loan's value is decided. They are the same for every book, so a
loan's result does not depend on the others. There are 48 for each factor, or 12 with `hybrid:12`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice

import numpy as np

from numerics.lanes import WIDTH, load, store
from numerics.simd import kernel
from termstructure.arrays import Floats
from termstructure.errors import InputError, check_count, choose

SAMPLERS = ("hybrid", "antithetic", "pseudo")
DEFAULT_PATHS = 8192
MAX_PATHS = 2**27
BATCH, _DRAW = 256, 128
"""Paths are used, and drawn, this many at a time, so memory does not grow with their number."""

_COMPONENTS, _MONTHS = 48, 360
_FADE = 96.0
"""For the principal components, a month's value is scaled by `1 / (1 + month / _FADE)²`."""


@dataclass(frozen=True)
class Sampling:
    """How many paths are drawn, and how."""

    paths: int = DEFAULT_PATHS
    seed: int = 0
    sampler: str = "hybrid"
    leading: int = field(default=_COMPONENTS, init=False)  # the components that get Sobol points

    def __post_init__(self) -> None:
        if (paths := check_count("paths", self.paths, minimum=2)) > MAX_PATHS:
            raise InputError(
                f"{paths:,} is over the limit of {MAX_PATHS:,}. Use fewer.", field="paths"
            )
        check_count("seed", self.seed, minimum=0)
        name, has_count, count = str(self.sampler).partition(":")
        sampler = choose("sampler", name, {name: name for name in SAMPLERS})
        if has_count:
            if sampler != "hybrid" or not count.isdecimal() or not 1 <= int(count) <= _MONTHS:
                raise InputError(
                    f'"{self.sampler}" is not understood. Only hybrid takes a number of leading '
                    f"components, from 1 to {_MONTHS}, as in hybrid:12.",
                    field="sampler",
                )
            vars(self)["leading"] = int(count)
        vars(self).update(paths=paths, seed=int(self.seed), sampler=sampler)

    @property
    def groups(self) -> int:
        """More groups steady the standard error; larger ones suit Sobol points."""
        if self.sampler != "hybrid":
            return 32
        return 8 if self.paths < 4096 else 16

    @property
    def size(self) -> int:
        """The paths in each group: enough for `paths` in all, and an even number."""
        return 2 * -(-self.paths // (2 * self.groups))

    def batches(self, group: int, months: int, factors: int) -> Iterator[tuple[Floats, int]]:
        """Yield shocks as [factor, month, path], and how many of the paths count.

        More months only add to the shocks of fewer.
        """
        drawn = max(-(-months // 24) * 24, _MONTHS + 24)  # so that most books share a draw
        source: Iterable[Floats] = self._draw(group, drawn, factors)
        if self.paths <= DEFAULT_PATHS and drawn <= 2 * _MONTHS:
            source = _remembered(self, group, drawn, factors)
        draws = iter(source)
        for first in range(0, self.size, BATCH):
            shocks = np.concatenate([each[:, :months] for each in islice(draws, BATCH // _DRAW)], 2)
            yield shocks, min(self.size - first, BATCH)

    def _draw(self, group: int, months: int, factors: int) -> Iterator[Floats]:
        width = min(-(-self.size // WIDTH) * WIDTH, _DRAW)
        independent = _DRAW // 2 if self.sampler == "antithetic" else _DRAW
        points = _sobol_normals([self.seed, group], self.leading * factors, independent)
        for batch in range(-(-self.size // _DRAW)):
            shocks = np.empty((factors, months, independent))
            for factor, part in enumerate(shocks):
                np.random.default_rng([self.seed, group, batch, factor + 1]).standard_normal(
                    out=part
                )
            if self.sampler == "hybrid":
                leading, basis = next(points), components()[: self.leading]
                for factor, part in enumerate(shocks):
                    _steer(part.ravel(), basis, leading[factor::factors].ravel(), independent)
            if independent < _DRAW:
                shocks = np.stack([shocks, -shocks], axis=-1).reshape(factors, months, _DRAW)
            yield np.ascontiguousarray(shocks[..., :width])


@lru_cache(maxsize=32)
def _remembered(sampling: Sampling, group: int, months: int, factors: int) -> list[Floats]:
    """Return a small run's shocks, which every bump of a greek uses again."""
    return list(sampling._draw(group, months, factors))


def _sobol_normals(seed: list[int], dimensions: int, count: int) -> Iterator[Floats]:
    """Yield `count` more points of one scrambled sequence, as normals in [dimension, point]."""
    from scipy.special import ndtri  # slow to import
    from scipy.stats.qmc import Sobol

    sobol = Sobol(dimensions, bits=30, rng=np.random.default_rng(seed))
    while True:
        yield ndtri(sobol.random(count).T + 2.0**-31)  # the middle of its cell, so never 0


@cache
def components() -> Floats:
    """Return the principal components, largest first, as orthonormal rows of monthly shocks.

    The inverse of a Brownian path's covariance is tridiagonal, and stays so when it is weighted.
    """
    from scipy.linalg import eigh_tridiagonal  # slow to import

    stretch = (1 + np.arange(1, _MONTHS + 1) / _FADE) ** 2
    diagonal = np.append(np.full(_MONTHS - 1, 2.0), 1.0) * stretch**2
    values, vectors = eigh_tridiagonal(diagonal, -stretch[1:] * stretch[:-1], lapack_driver="stev")
    paths = (vectors * stretch[:, None] / np.sqrt(values)).T
    return np.ascontiguousarray(np.diff(paths * np.copysign(1.0, paths[:, :1]), prepend=0.0))


@kernel
def _steer(shocks: Floats, basis: Floats, points: Floats, width: int) -> None:
    """Give each path's shocks the coordinates `points` along the rows of `basis`."""
    for block in range(0, width, WIDTH):
        for row in range(len(basis)):
            change = load(points, row * width + block)
            for month in range(basis.shape[1]):
                change -= basis[row, month] * load(shocks, month * width + block)
            for month in range(basis.shape[1]):
                at = month * width + block
                store(shocks, at, load(shocks, at) + basis[row, month] * change)


def leave_one_out(groups: Floats) -> Floats:
    """Return the mean over the first axis, followed by that mean without each group in turn."""
    total = sum(groups[1:], groups[0])  # in order, whatever the shape
    return np.concatenate([total[None] / len(groups), (total - groups) / (len(groups) - 1)])


def std_error(replicates: Floats) -> Floats:
    """Return the jackknife standard error of a figure that was computed from `leave_one_out`."""
    moves = replicates[1:] - replicates[1]
    moves = moves - sum(moves) / len(moves)
    return np.asarray(np.sqrt(sum(moves**2) * (1 - 1 / len(moves))))
