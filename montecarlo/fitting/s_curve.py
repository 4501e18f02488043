"""Fits an S-curve, whose burnout in each month follows from what is left of the pool."""

from dataclasses import replace

import numpy as np

from loanbook.behaviour import SCurve
from montecarlo.fitting.estimation import Estimation

BY_RATES = (
    *("peak", "centre", "width", "active", "passive", "relative_centre", "refinancing_ramp"),
    *("lock_in", "lock_in_centre", "lock_in_width"),
)
"""The parameters that only a changing incentive can show."""

_OPTIONAL = {
    "lock_in": ("lock_in_centre", "lock_in_width"),
    "seasonality": ("peak_month",),
    "refinancing_ramp": (),
    "relative_centre": (),
}
_FIRST_CENTRES = (-0.006, 0.0, 0.006)
"""Where the search starts, less the starting model's own centre."""


def unset_parameters(start: SCurve) -> set[str]:
    """Return the further parameters that the starting model leaves without effect."""
    unset = {
        x for name, rest in _OPTIONAL.items() if not getattr(start, name) for x in (name, *rest)
    }
    return unset | ({"centre"} if start.relative_centre and not start.centre else set())


def fit_s_curve(search: Estimation) -> None:
    """Fit from a few first guesses of the centre, since a flat part of the curve has no slope."""
    if "centre" in search.free:
        start, trials = dict(search.values), []
        for move in _FIRST_CENTRES:
            search.values = start | {"centre": start["centre"] + move}
            trials.append((search.loss, search.values))
        search.values = min(trials, key=lambda trial: trial[0])[1]
    search.run()
    is_peak_held = "peak_month" not in (*search.free, *search.unidentified)
    if (swing := search.values["seasonality"]) < 0 and is_peak_held:
        search.values["seasonality"] = 0.0  # no season that peaks then fits better than none
        rest = replace(search, free=[name for name in search.free if name != "seasonality"])
        rest.improve()
        search.values = rest.values
        search.measure()
    elif swing < 0:
        search.values |= {"seasonality": -swing, "peak_month": search.values["peak_month"] + 6}
    search.values["peak_month"] = float(np.mod(search.values["peak_month"] - 0.5, 12) + 0.5)
