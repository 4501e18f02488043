"""A lognormal model on a shocked curve whose forward rates fall below its floor.

No such model fits that curve, so its floor is lowered, as a larger `shift` would. That alone would
also make every rate more volatile, since a rate r moves by `vol · (r + shift)`: the 300 bp that a
shock to the short end needs would triple the volatility of a long rate of 1.5%. So `vol` is cut at
each tenor until the forward rate there moves by as many basis points as in the user's model, and
not at all where it is below the user's floor. Values then pass the floor without a jump. With mean
reversion, all tenors are cut alike, as the ten-year rate is.
"""

from dataclasses import replace

import numpy as np

from bookrisk.repricing.valuer import fitting
from termstructure import Curve, ShortRateModel, VolCurve

_MARGIN = 1e-3
"""How far the new floor lies below the lowest forward rate."""

_TYPICAL = 10.0
_EDGES = np.concatenate([np.arange(24) / 12, np.arange(4, 20) / 2, np.arange(10, 101)])


def shift_for(model: ShortRateModel, curve: Curve) -> float:
    """The shift with which a lognormal model fits the curve."""
    return fitting(model, curve, _MARGIN).shift


def with_shift(model: ShortRateModel, curve: Curve, shift: float) -> ShortRateModel:
    """The model with a larger shift, and the same volatility in basis points on this curve."""
    forwards = -np.diff(curve.log_discount(_EDGES)) / np.diff(_EDGES)
    tenors = (_EDGES[:-1] + _EDGES[1:]) / 2
    if not model.is_binomial:  # its vol is an instant's, and moves every later rate
        forwards[:] = curve.zero_rate(_TYPICAL)
    scale = np.maximum(forwards + model.shift, 0.0) / np.maximum(forwards + shift, _MARGIN)
    return replace(model, shift=shift, vol=VolCurve(tenors, model.vol_at(tenors) * scale))


def floor_note(model: ShortRateModel, where: str, shift: float) -> str:
    """Says that this was done."""
    return (
        f"Forward rates fall below the {model.name} model's floor {where}. There the floor is "
        f"lowered by up to {(shift - model.shift) * 1e4:,.0f} bp. The volatility in basis points "
        "stays about the model's, which vanishes as rates near its own floor. For options that "
        "keep their time value at such rates, use --shift or --model hull-white."
    )
