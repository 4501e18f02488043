"""The shifts behind key-rate durations and vega buckets."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np

from termstructure import Curve, InputError
from termstructure.arrays import Floats
from termstructure.shifts import (
    KEY_TENORS,
    KeyRateShifts,
    LinearShift,
    Scaled,
    Shift,
    ShiftBetween,
)
from termstructure.units import Tenor, format_tenor, parse_tenors

Keys: TypeAlias = bool | Iterable[Tenor]
"""False for none, True for ten tenors from 3M to 30Y, or the tenors."""

KeyRates: TypeAlias = Keys | Literal["quotes"]

PARALLEL = LinearShift((0.0,), (1.0,))


def _tenors(field: str, keys: Keys) -> Floats:
    return (
        np.empty(0) if keys is False else parse_tenors(field, KEY_TENORS if keys is True else keys)
    )


def labelled_tents(field: str, keys: Keys) -> dict[str, LinearShift]:
    """Return a shift of height 1 at each key, by its label. Together they make a parallel shift."""
    shifts = KeyRateShifts(_tenors(field, keys))
    return {format_tenor(tenor): shifts.tent(key) for key, tenor in enumerate(shifts.tenors)}


def key_tenors(keys: KeyRates, curve: Curve) -> list[float]:
    """Return the keys in years."""
    if isinstance(keys, str) and keys == "quotes":
        return list(curve.tenors)
    return list(_tenors("key_rates", keys))


def key_rate_shifts(keys: KeyRates, curve: Curve) -> dict[str, Shift]:
    """Tents in the zero rates, or what a rise in each of the curve's own quotes does to them."""
    if not (isinstance(keys, str) and keys == "quotes"):
        return dict(labelled_tents("key_rates", keys))
    if curve.kind == "discount":
        raise InputError(
            '"quotes" needs a curve of par yields or zero rates, and this one has '
            "discount factors. Give tenors instead.",
            field="key_rates",
        )
    step, shifts = 1e-5, dict[str, Shift]()
    for tenor, change in zip(curve.tenors, step * np.eye(len(curve.tenors)), strict=True):
        down, up = (curve.with_quotes(curve.quotes + sign * change) for sign in (-1, 1))
        shifts[format_tenor(tenor)] = Scaled(
            ShiftBetween(down.log_discount, up.log_discount), 0.5 / step
        )
    return shifts


def allocate_residual(residual: Floats, slopes: Floats, no_option: Floats) -> Floats:
    """Add each loan's `residual` to its key rates ([key, loan]) in proportion to their sizes.

    Key rates are slopes at today's curve, and duration is an average over ±bump. Near the exercise
    boundary the two differ, and a loan that is prepaid today has no slope at all; its key rates
    without the option then give the proportions.
    """
    weights = np.abs(slopes) + 0.01 * np.abs(no_option)
    return np.asarray(slopes + residual * (weights / np.maximum(weights.sum(axis=0), 1e-300)))
