"""First derivatives by bump and refit, for whatever an engine cannot differentiate itself."""

from collections.abc import Sequence

import numpy as np

from greeks.pricer import AdjointPricer, Pricer
from loanbook import Book, Valuation
from loanbook.results import Slopes
from termstructure import Curve, ShortRateModel, VolCurve
from termstructure.arrays import Floats
from termstructure.shifts import LinearShift, Scaled, Shift

RATE_STEP = 1e-4


def step_scale(pricer: Pricer) -> float:
    """How many times the usual size an engine wants its small bumps to be."""
    return float(getattr(pricer, "step_scale", 1.0))


def no_slopes(valuation: Valuation[Floats], curve_shifts: int, vol_shifts: int) -> Slopes:
    """A valuation whose derivatives are all still to be found."""
    count = len(valuation.value)
    by_curve, free = np.empty((2, curve_shifts, count))
    by_vol, unknown = np.empty((vol_shifts, count)), np.zeros(count, np.bool_)
    return Slopes(valuation, unknown, by_curve, free, by_vol, np.empty(count))


def slopes(
    pricer: Pricer,
    book: Book,
    curve: Curve,
    model: ShortRateModel,
    curve_shifts: Sequence[Shift],
    vol_shifts: Sequence[LinearShift],
) -> Slopes:
    """Every loan's derivatives: the engine's own where it has them, else central differences."""
    if isinstance(pricer, AdjointPricer):
        result = pricer.slopes(book, curve, model, curve_shifts, vol_shifts)
    else:
        result = no_slopes(pricer.value(book, curve, model), len(curve_shifts), len(vol_shifts))
    if result.is_known.all():
        return result

    rows = np.flatnonzero(~result.is_known)
    rest, size = book.take(rows), RATE_STEP * step_scale(pricer)
    for at, shift in enumerate(curve_shifts):
        up, down = (
            pricer.value(rest, curve.shifted(Scaled(shift, step)), model) for step in (size, -size)
        )
        result.curve[at, rows] = _slope(up, down, 2 * size)
        result.curve_no_option[at, rows] = (up.value_no_option - down.value_no_option) / (2 * size)
    for at, tent in enumerate(vol_shifts):
        rise = model.vol_unit
        fall = min(rise, min(model.vol_curve.vols))  # volatility cannot go below zero
        up, down = (
            pricer.value(rest, curve, with_vol(model, tent, step)) for step in (rise, -fall)
        )
        result.vol[at, rows] = _slope(up, down, rise + fall)
    up, down = (
        pricer.value(rest.replace(spread=rest.spread + step), curve, model)
        for step in (size, -size)
    )
    result.spread[rows] = _slope(up, down, 2 * size)
    return result


def _slope(up: Valuation[Floats], down: Valuation[Floats], distance: float) -> Floats:
    return (up.value - down.value) / distance


def with_vol(model: ShortRateModel, tent: LinearShift, size: float) -> ShortRateModel:
    """The model with `size` times a shift added to its volatility."""
    tenors = np.union1d(model.vol_curve.tenors, tent.tenors)
    vols = np.maximum(model.vol_at(tenors) + size * tent(tenors), 0.0)
    return model.with_vol(VolCurve(tenors, vols))
