"""Whether a lognormal model, whose rates have a floor, can fit a curve, and what to do if not.

No such model fits that curve, so its floor is lowered, as a larger `shift` would. That alone would
also make every rate more volatile, since a rate r moves by `vol · (r + shift)`: the 300 bp that a
shock to the short end needs would triple the volatility of a long rate of 1.5%. So `vol` is cut at
each tenor until the forward rate there moves by as many basis points as in the user's model, and
not at all where it is below the user's floor. Values then pass the floor without a jump. With mean
reversion, all tenors are cut alike, as the ten-year rate is.
"""

import math
from dataclasses import replace

import numpy as np

from termstructure.arrays import Floats
from termstructure.compounding import from_continuous, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel
from termstructure.units import format_tenor
from termstructure.volatility import VolCurve

_ROUNDING = 1e-13


class NegativeForwardError(InputError):
    """The curve has a forward rate below the lowest rate that a lognormal model can reach."""


def shifted_forwards(times: Floats, logs: Floats, curve: Curve, model: ShortRateModel) -> Floats:
    """Return the forward rates between `times`, in the model's compounding and with its shift.

    `logs` are the curve's log discount factors at those times.
    """
    periods = periods_per_year(model.node_compounding)
    forwards = from_continuous(-np.diff(logs) / np.diff(times), periods) + model.shift
    if not model.rate_map.has_floor:
        return np.asarray(forwards)
    _check_forwards(times, forwards, curve, model)
    return np.asarray(np.maximum(forwards, 0.0))


def _check_forwards(times: Floats, shifted: Floats, curve: Curve, model: ShortRateModel) -> None:
    negative = shifted * np.diff(times) < -_ROUNDING
    if not negative.any():
        return
    step = int(np.argmax(negative))
    edges = np.concatenate([[0.0], curve.tenors, [math.inf]])
    at = int(np.searchsorted(edges, (times[step] + times[step + 1]) / 2))
    start = format_tenor(edges[at - 1]) if at > 1 else "today"
    span = (
        f"after {start}" if at > len(curve.tenors) else f"from {start} to {format_tenor(edges[at])}"
    )
    enough = math.ceil((model.shift - shifted.min()) * 100 + 0.5)
    floor = f"−{model.shift:.2%}" if model.shift else "zero"
    raise NegativeForwardError(
        f"the forward rate {span} is negative at {shifted[step] - model.shift:.3%}"
        f"{' once shifted' if curve.shifts else ''}, and the {model.name} model keeps rates above "
        f"{floor}. Use --shift {enough}% (shift={enough / 100:g}), or a normal model: "
        "--model normal or hull-white.",
        field="curve",
    )


MARGIN = 1e-3
"""How far a lowered floor usually goes below the lowest forward rate."""

_PROBES = np.concatenate([np.arange(32) / 1536, np.arange(2, 144) / 96, np.arange(36, 2425) / 24])
_TYPICAL = 10.0
_EDGES = np.concatenate([np.arange(24) / 12, np.arange(4, 20) / 2, np.arange(10, 101)])


def shift_for(model: ShortRateModel, curve: Curve, margin: float = MARGIN) -> float:
    """Return the shift with which a lognormal model fits the curve."""
    lowest = np.min(-np.diff(curve.log_discount(_PROBES)) / np.diff(_PROBES))
    if margin - lowest >= 1:
        raise InputError(
            f"one has a forward rate of {lowest:.0%}, which the {model.name} model "
            "cannot reach. Check the scenarios' units, or use a normal model.",
            field="scenarios",
        )
    return max(model.shift, margin - float(lowest))


def with_shift(model: ShortRateModel, curve: Curve, shift: float) -> ShortRateModel:
    """Return the model with a larger shift and, on this curve, the same volatility in bp."""
    forwards = -np.diff(curve.log_discount(_EDGES)) / np.diff(_EDGES)
    tenors = (_EDGES[:-1] + _EDGES[1:]) / 2
    if not model.vol_is_term:  # its vol is an instant's, and moves every later rate
        forwards[:] = curve.zero_rate(_TYPICAL)
    scale = np.maximum(forwards + model.shift, 0.0) / np.maximum(forwards + shift, MARGIN)
    return replace(model, shift=shift, vol=VolCurve(tenors, model.vol_at(tenors) * scale))


def floor_note(model: ShortRateModel, where: str, drop: float) -> str:
    """Return the note that the floor was lowered, by up to the decimal `drop`."""
    return (
        f"Forward rates fall below the {model.name} model's floor {where}. There the floor is "
        f"lowered by up to {drop * 1e4:,.0f} bp. The volatility in basis points "
        "stays about the model's, which vanishes as rates near its own floor. For options that "
        "keep their time value at such rates, use --shift or --model hull-white."
    )
