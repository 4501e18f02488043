"""Paths of the whole curve, the protocol of what makes them, and their random numbers.

Every generator here gives curves of one form. At time t, the log of the discount factor for a
further τ years is

    level(t, τ) − Σₖ stateₖ · loadingₖ(τ),

so a path is a few numbers a date, and a curve can be built for any state, also one that no path
visits. That is what lets a book be valued on a grid of states.

`hybrid` puts scrambled Sobol points on the leading principal components of the Brownian paths and
pseudo-random numbers on the rest, as Tang and Du do. `antithetic` pairs each path with its mirror
image, and `pseudo` does neither.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from termstructure import Curve, InputError
from termstructure.arrays import Floats, finite
from termstructure.errors import check_count, choose
from termstructure.models import check_curve
from termstructure.shifts import KeyRateShifts
from termstructure.units import Tenor, parse_tenors

MAX_PATHS = 1_000_000
MAX_CURVES = 20_000_000
"""Paths times dates."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenarios:
    """Equally likely paths of the curve. A generator of your own can use `from_changes`.

    Attributes:
        base: Today's curve, on which every path starts.
        times: The dates in years, rising from 0.
        states: [step, path, factor].
        level: Takes a date and tenors, and returns the log discount factors at a state of zero.
        loadings: Takes tenors, and returns by how much 1 of each factor lowers those logs.
        names: The paths' names, if they have any.
        is_instant: Whether the changes strike today's book at once, with no time passing.
        notes: What was assumed, in plain words.

    Example:
        >>> changes = [[[0.0], [0.0]], [[0.01], [-0.01]]]
        >>> paths = Scenarios.from_changes(Curve.flat(0.0), [1.0], ["5Y"], changes)
        >>> paths.zero_rates(1, [5.0]).round(6).tolist()
        [[0.01], [-0.01]]
    """

    base: Curve
    times: Floats
    states: Floats
    level: Callable[[float, Floats], Floats]
    loadings: Callable[[Floats], Floats]
    names: tuple[str, ...] = ()
    is_instant: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def from_changes(
        cls,
        curve: Curve,
        times: ArrayLike,
        tenors: Iterable[Tenor],
        changes: ArrayLike,
        *,
        interpolation: str = "linear-zero",
    ) -> Self:
        """Build paths from changes to today's continuous zero rates, as decimals.

        `changes` is [step, path, tenor], each counted from today, so those of step 0 are zero.
        """
        dates, keys = check_times(times), parse_tenors("tenors", tenors)
        states = np.asarray(changes, np.float64)
        if states.ndim != 3 or states.shape[::2] != (len(dates), len(keys)) or not states.size:
            raise InputError(
                f"the shape is {states.shape}. Give [step, path, tenor], with "
                f"{len(dates)} steps, of which the first is today, and {len(keys)} tenors.",
                field="changes",
            )
        if not np.isfinite(states).all() or states[0].any():
            raise InputError(
                "give finite numbers, and zeros for step 0, which is today.", field="changes"
            )
        return cls(
            base=curve,
            times=dates,
            states=states,
            level=partial(standing_still, curve),
            loadings=KeyRateShifts(keys, interpolation),
        )

    @property
    def paths(self) -> int:
        """How many paths there are."""
        return int(self.states.shape[1])

    def log_discount(self, step: int, tenors: ArrayLike) -> Floats:
        """Return the log price on that date of 1 paid `tenors` years later: [path, tenor]."""
        return self.log_discount_at(step, self.states[step], tenors)

    def log_discount_at(self, step: int, states: Floats, tenors: ArrayLike) -> Floats:
        """Return `log_discount` for any states, which are given as [state, factor]."""
        years = np.atleast_1d(np.asarray(tenors, np.float64))
        return _logs(self.level, self.loadings, float(self.times[step]), states, years)

    def zero_rates(self, step: int, tenors: ArrayLike) -> Floats:
        """Return the continuous zero rates on that date, as decimals: [path, tenor]."""
        years = np.maximum(np.atleast_1d(np.asarray(tenors, np.float64)), 1e-6)
        return np.asarray(-self.log_discount(step, years) / years)

    def curve(self, step: int, path: int) -> Curve:
        """Return the curve on one path and date, as `Book.aged` needs it.

        Its times count from that date, and its `date` stays today's.
        """
        return self.curve_at(step, self.states[step, path])

    def curve_at(self, step: int, state: Floats) -> Curve:
        """Return the curve on that date for any state, even one that no path visits."""
        time = float(self.times[step])
        return self.base.shifted(_ToState(self.base, self.level, self.loadings, time, state.copy()))

    @cached_property
    def numeraire(self) -> Floats:
        """What 1 has grown to, if on each date it is lent until the next: [step, path]."""
        growth = np.zeros(self.states.shape[:2])
        for step, length in enumerate(np.diff(self.times)):
            growth[step + 1] = growth[step] - self.log_discount(step, length)[:, 0]
        return np.exp(growth)

    def take(self, paths: ArrayLike) -> Self:
        """Return some of the paths."""
        chosen = np.atleast_1d(np.arange(self.paths)[np.asarray(paths)])
        names = tuple(self.names[path] for path in chosen) if self.names else ()
        return replace(self, states=self.states[:, chosen], names=names)


@dataclass(frozen=True, eq=False)
class InstantShock:
    """The curves of a sudden change, as if each were today's."""

    scenarios: Scenarios
    step: int

    @property
    def times(self) -> Floats:
        return np.zeros(1)

    @property
    def numeraire(self) -> Floats:
        return np.ones((1, self.scenarios.paths))

    def log_discount(self, step: int, tenors: Floats) -> Floats:
        return self.scenarios.log_discount(self.step, tenors)


@runtime_checkable
class ScenarioGenerator(Protocol):
    """Anything that makes paths of the curve.

    Example:
        >>> import prepay as pp
        >>> isinstance(pp.KeyRateScenarios(["5Y"], 0.2, 1.0), ScenarioGenerator)
        True
    """

    def generate(self, curve: Curve, times: ArrayLike, paths: int, seed: int) -> Scenarios:
        """Start from `curve`, and visit `times` in years. The same seed gives the same paths."""


def check_times(times: ArrayLike) -> Floats:
    """Return rising dates in years, with today in front."""
    dates = parse_tenors("times", np.atleast_1d(finite("times", times)).tolist(), from_zero=True)
    return dates if dates[0] == 0 else np.append(0.0, dates)


def check_request(curve: Curve, times: ArrayLike, paths: int, seed: int) -> Floats:
    """Check the arguments of `generate`, and return the dates with today in front."""
    check_curve(curve)
    dates = check_times(times)
    check_count("seed", seed, minimum=0)
    most = min(MAX_PATHS, MAX_CURVES // len(dates))
    if check_count("paths", paths) > most:
        raise InputError(
            f"{paths:,} is too many. With {len(dates) - 1:,} dates the limit is {most:,}.",
            field="paths",
        )
    return dates


def standing_still(curve: Curve, time: float, tenors: Floats) -> Floats:
    """Return the log discount factors of a curve that keeps its shape as time passes."""
    return curve.log_discount(tenors)


def along_forwards(curve: Curve, time: float, tenors: Floats) -> Floats:
    """Return the log discount factors at a later time, if a curve's forward rates come true."""
    return curve.log_discount(time + tenors) - curve.log_discount(time)


def sudden_changes(
    curve: Curve, keys: KeyRateShifts, changes: Floats, years: float = 1.0
) -> Scenarios:
    """Return changes in the key rates, [scenario, key], that strike at once at step 1.

    `years` only labels that step, since no time passes.
    """
    built = Scenarios.from_changes(
        curve, [years], keys.tenors, [0 * changes, changes], interpolation=keys.interpolation
    )
    return replace(built, is_instant=True)


def _logs(
    level: Callable[[float, Floats], Floats],
    loadings: Callable[[Floats], Floats],
    time: float,
    states: Floats,
    tenors: Floats,
) -> Floats:
    return np.asarray(level(time, tenors) - np.tensordot(states, loadings(tenors), 1))


@dataclass(frozen=True, eq=False)
class _ToState:
    """The shift from today's curve to that of one date and state."""

    base: Curve
    level: Callable[[float, Floats], Floats]
    loadings: Callable[[Floats], Floats]
    time: float
    state: Floats

    def __call__(self, times: Floats) -> Floats:
        tenors = times.shape, times.tobytes()
        fall, loadings = _on_date(
            self.base.log_discount, self.level, self.loadings, self.time, tenors
        )
        return np.asarray(
            (fall + np.tensordot(self.state, loadings, 1)) / np.maximum(times, 1e-300)
        )


@lru_cache(16)
def _on_date(
    today: Callable[[Floats], Floats],
    level: Callable[[float, Floats], Floats],
    loadings: Callable[[Floats], Floats],
    time: float,
    tenors: tuple[tuple[int, ...], bytes],
) -> tuple[Floats, Floats]:
    """Return what the states of a date share: the fall in the logs at a state of zero, and the
    loadings. A grid asks for the same tenors on each of its curves.
    """
    years = np.frombuffer(tenors[1]).reshape(tenors[0])
    return today(years) - level(time, years), loadings(years)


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
