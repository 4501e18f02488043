"""Changes to a curve's continuous zero rates, as functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from termstructure.arrays import Floats, Numbers
from termstructure.errors import InputError
from termstructure.interpolation import interpolate
from termstructure.units import Tenor, format_tenor, parse_tenor, parse_tenors

Shift: TypeAlias = Callable[[Floats], Numbers]
"""Takes times in years and returns the rise in the continuous zero rate at each, as a decimal."""

KEY_TENORS = ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")


@dataclass(frozen=True)
class LinearShift:
    """A shift that is linear between its tenors and flat beyond the first and the last."""

    tenors: tuple[float, ...]
    sizes: tuple[float, ...]

    def __call__(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.tenors, self.sizes))


@dataclass(frozen=True)
class Scaled:
    """A multiple of another shift."""

    shift: Shift
    size: float

    def __call__(self, times: Floats) -> Numbers:
        return self.size * self.shift(times)


@dataclass(frozen=True)
class ShiftBetween:
    """The shift from one curve to another, given their log discount factors."""

    start: Callable[[Floats], Floats]
    end: Callable[[Floats], Floats]

    def __call__(self, times: Floats) -> Floats:
        return (self.start(times) - self.end(times)) / np.maximum(times, 1e-300)


@dataclass(frozen=True, eq=False)
class KeyRateShifts:
    """What a rise of 1 in the continuous zero rate at each key tenor does to the whole curve.

    The shifts of all the keys add up to a parallel one.

    Attributes:
        tenors: The keys in years, rising.
        interpolation: With `linear-zero` the change in the zero rate is a tent: linear between the
            keys, and flat beyond the first and the last. With `log-linear` the change in the
            forward rate is flat between the keys.

    Example:
        >>> KeyRateShifts(np.array([2.0, 10.0])).shift(0)(np.array([1.0, 6.0, 30.0])).tolist()
        [1.0, 0.5, 0.0]
    """

    tenors: Floats
    interpolation: str = "linear-zero"

    def __call__(self, times: Floats) -> Floats:
        """Return the fall in the log of the discount factor at times in years: [key, time]."""
        years, knots = np.ravel(times), np.append(0.0, self.tenors)
        right = np.clip(np.searchsorted(knots, years), 1, len(self.tenors))
        share = (years - knots[right - 1]) / (knots[right] - knots[right - 1] + 1e-300)
        sizes = knots[right - 1], knots[right]
        if self._is_tent:
            share, sizes = np.where(right > 1, np.minimum(share, 1.0), 1.0), (years, years)
        falls, places = np.zeros((len(knots), len(years))), np.arange(len(years))
        falls[right - 1, places], falls[right, places] = (1 - share) * sizes[0], share * sizes[1]
        return falls[1:].reshape(len(self.tenors), *np.shape(times))

    def tent(self, key: int, size: float = 1.0) -> LinearShift:
        """Return the tent of this height at the key with this number."""
        return LinearShift(tuple(self.tenors), tuple(size * self._peak(key)))

    def shift(self, key: int) -> Shift:
        """Return the shift of the zero rates that belongs to the key with this number."""
        return self.tent(key) if self._is_tent else partial(self._zero_rate_change, key)

    @property
    def _is_tent(self) -> bool:
        return self.interpolation == "linear-zero"

    def _peak(self, key: int) -> Floats:
        return np.where(np.arange(len(self.tenors)) == key, 1.0, 0.0)

    def _zero_rate_change(self, key: int, times: Floats) -> Floats:
        falls = interpolate(times, self.tenors, self._peak(key) * self.tenors, "log-linear")
        return np.asarray(falls / np.maximum(times, 1e-300))


def key_rate_shift(key: Tenor, size: float, keys: Iterable[Tenor] = KEY_TENORS) -> LinearShift:
    """Return the tent of height `size`, a decimal, at the tenor `key` among the tenors `keys`."""
    tenors = parse_tenors("keys", keys)
    peak = np.isclose(tenors, parse_tenor(key), rtol=0, atol=1e-9)
    if not peak.any():
        raise InputError(
            f"{key} is not a key tenor. Choose from {', '.join(map(format_tenor, tenors))}, "
            "or pass your own keys.",
            field="key",
        )
    return KeyRateShifts(tenors).tent(int(peak.argmax()), size)
