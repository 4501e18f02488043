"""Changes to a curve's continuous zero rates, as functions of time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from termstructure.arrays import Floats, Numbers
from termstructure.errors import InputError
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


def key_rate_shift(key: Tenor, size: float, keys: Iterable[Tenor] = KEY_TENORS) -> LinearShift:
    """A tent of height `size` at `key`. The tents of all `keys` add up to a parallel shift."""
    tenors = parse_tenors("keys", keys)
    peak = np.isclose(tenors, parse_tenor(key), rtol=0, atol=1e-9)
    if not peak.any():
        raise InputError(
            f"{key} is not a key tenor. Choose from {', '.join(map(format_tenor, tenors))}, "
            "or pass your own keys.",
            field="key",
        )
    return LinearShift(tuple(tenors), tuple(size * peak))
