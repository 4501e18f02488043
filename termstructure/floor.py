"""The one rule for a lognormal model, whose rates have a floor, on a curve that passes it.

Today's curve must fit the model as it is, but for a shallow dip among the bills. On any curve that
was moved from it, by a bump, a shock or a scenario, the floor is lowered to just under the lowest
forward rate, as a larger `shift` would, and a note says so.

That alone would also make every rate more volatile, since a rate r moves by `vol · (r + shift)`:
the 300 bp that a shock to the short end needs would triple the volatility of a long rate of 1.5%.
So `vol` is cut at each tenor until the forward rate there moves by as many basis points as in the
user's model, and not at all where it is below the user's floor. Values then pass the floor without
a jump. With mean reversion, all tenors are cut alike, as the ten-year rate is.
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
    rate = max(float(curve.zero_rate(_TYPICAL)), -model.shift)
    before, after = (
        model.absolute_vol(rate + x, _TYPICAL) for x in (0, enough / 100 - model.shift)
    )
    floor = f"−{model.shift:.2%}" if model.shift else "zero"
    raise NegativeForwardError(
        f"the forward rate {span} is negative at {shifted[step] - model.shift:.3%}"
        f"{' once shifted' if curve.shifts else ''}, and the {model.name} model keeps rates above "
        f"{floor}. Use --shift {enough}% (shift={enough / 100:g}), or a normal model: "
        "--model normal or hull-white. A shift also changes every option's value and duration, "
        f"since the same --vol then moves the ten-year rate by {after * 1e4:,.0f} bp a year "
        f"instead of {before * 1e4:,.0f}.",
        field="curve",
    )


MARGIN = 1e-3
"""How far below the lowest forward rate a floor goes that several curves share."""

SHALLOW_DIP = 1e-3
"""How far today's forward rates may fall below the floor within the first year."""

_PROBES = np.concatenate([np.arange(32) / 1536, np.arange(2, 144) / 96, np.arange(36, 2425) / 24])
_TYPICAL = 10.0
_EDGES: Floats = np.r_[np.arange(24) / 12, np.arange(4, 20) / 2, np.arange(10, 101)]


def _forwards(curve: Curve, times: Floats) -> Floats:
    return np.asarray(-np.diff(curve.log_discount(times)) / np.diff(times))


def shift_for(model: ShortRateModel, curve: Curve, margin: float = MARGIN) -> float:
    """Return the shift with which a lognormal model fits the curve."""
    lowest = _forwards(curve, _PROBES).min()
    if margin - lowest >= 1:
        raise InputError(
            f"one has a forward rate of {lowest:.0%}, which the {model.name} model "
            "cannot reach. Check the scenarios' units, or use a normal model.",
            field="scenarios",
        )
    return max(model.shift, margin - float(lowest))


def with_shift(model: ShortRateModel, curve: Curve, shift: float) -> ShortRateModel:
    """Return the model with a larger shift and, on this curve, the same volatility in bp."""
    forwards = _forwards(curve, _EDGES)
    tenors = (_EDGES[:-1] + _EDGES[1:]) / 2
    if not model.vol_is_term:  # its vol is an instant's, and moves every later rate
        forwards[:] = curve.zero_rate(_TYPICAL)
    scale = np.maximum(forwards + model.shift, 0.0) / np.maximum(forwards + shift, MARGIN)
    return replace(model, shift=shift, vol=VolCurve(tenors, model.vol_at(tenors) * scale))


def under_dips(model: ShortRateModel, *curves: Curve) -> tuple[ShortRateModel, tuple[str, ...]]:
    """Return the model with its floor under any shallow dip in these market curves, and a note.

    When bills yield next to nothing, their rounded quotes can imply a forward rate a few basis
    points below zero. That says nothing about the model, so it is no reason to refuse the day.
    """
    if not model.rate_map.has_floor or not model.fits_curve:
        return model, ()
    times = _PROBES[_PROBES <= 5]
    depths = -model.shift - np.min([_forwards(curve, times) for curve in curves], axis=0)
    if not 1e-10 < depths.max() <= SHALLOW_DIP or depths[times[:-1] >= 1].max() > 0:
        return model, ()
    drop = float(depths.max()) + MARGIN / 10
    note = floor_note(model, "within the first year of the market's own curve", drop)
    return with_shift(model, curves[0], model.shift + drop), (note,)


def floor_note(model: ShortRateModel, where: str, drop: float) -> str:
    """Return the note that the floor was lowered, by up to the decimal `drop`."""
    return (
        f"Forward rates fall below the {model.name} model's floor {where}. There it is lowered by "
        f"up to {drop * 1e4:,.0f} bp, with the same volatility in basis points, which vanishes "
        "near the model's own floor. --model hull-white keeps the options' time value there. So "
        "does --shift, but it raises every rate's volatility and so changes values and durations."
    )
