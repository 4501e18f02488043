"""First derivatives by bump and refit, for whatever an engine cannot differentiate itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from greeks.pricer import AdjointPricer, Pricer
from loanbook import Book, Valuation
from loanbook.results import Slopes
from termstructure import Curve, ShortRateModel, VolCurve
from termstructure.arrays import Floats
from termstructure.shifts import LinearShift, Scaled, Shift

RATE_STEP = 1e-4


def vol_unit(model: ShortRateModel) -> float:
    """What vega is quoted per: a point of lognormal volatility, or a basis point of normal."""
    return 0.01 if model.is_lognormal else 1e-4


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
        by_curve, free = np.empty((2, len(curve_shifts), len(book)))
        by_vol, unknown = np.empty((len(vol_shifts), len(book))), np.zeros(len(book), np.bool_)
        valuation = pricer.value(book, curve, model)
        result = Slopes(valuation, unknown, by_curve, free, by_vol, np.empty(len(book)))
    if result.is_known.all():
        return result

    rows = np.flatnonzero(~result.is_known)
    rest = book.take(rows)
    for at, shift in enumerate(curve_shifts):
        up, down = (
            pricer.value(rest, curve.shifted(Scaled(shift, step)), model)
            for step in (RATE_STEP, -RATE_STEP)
        )
        result.curve[at, rows] = _slope(up, down, 2 * RATE_STEP)
        result.curve_no_option[at, rows] = (up.value_no_option - down.value_no_option) / (
            2 * RATE_STEP
        )
    for at, tent in enumerate(vol_shifts):
        rise = vol_unit(model)
        fall = min(rise, min(model.vol_curve.vols))  # volatility cannot go below zero
        up, down = (
            pricer.value(rest, curve, with_vol(model, tent, step)) for step in (rise, -fall)
        )
        result.vol[at, rows] = _slope(up, down, rise + fall)
    up, down = (
        pricer.value(rest.replace(spread=rest.spread + step), curve, model)
        for step in (RATE_STEP, -RATE_STEP)
    )
    result.spread[rows] = _slope(up, down, 2 * RATE_STEP)
    return result


def _slope(up: Valuation[Floats], down: Valuation[Floats], distance: float) -> Floats:
    return (up.value - down.value) / distance


def with_vol(model: ShortRateModel, tent: LinearShift, size: float) -> ShortRateModel:
    """The model with `size` times a shift added to its volatility."""
    tenors = np.union1d(model.vol_curve.tenors, tent.tenors)
    vols = np.maximum(model.vol_at(tenors) + size * tent(tenors), 0.0)
    return replace(model, vol=VolCurve(tenors, vols))
