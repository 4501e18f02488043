"""Whether a lognormal model, whose rates have a floor, can fit a curve."""

import math

import numpy as np

from termstructure.arrays import Floats
from termstructure.compounding import from_continuous, periods_per_year
from termstructure.curve import Curve
from termstructure.errors import InputError
from termstructure.models import ShortRateModel
from termstructure.units import format_tenor

_ROUNDING = 1e-13


class NegativeForwardError(InputError):
    """The curve has a forward rate below the lowest rate that a lognormal model can reach."""


def shifted_forwards(times: Floats, logs: Floats, curve: Curve, model: ShortRateModel) -> Floats:
    """The forward rates between `times`, in the model's compounding and with its shift.

    `logs` are the curve's log discount factors at those times.
    """
    periods = periods_per_year(model.node_compounding)
    forwards = from_continuous(-np.diff(logs) / np.diff(times), periods) + model.shift
    if not model.is_lognormal:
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
        f"curve: the forward rate {span} is negative at {shifted[step] - model.shift:.3%}"
        f"{' once shifted' if curve.shifts else ''}, and the {model.name} model keeps rates above "
        f"{floor}. Use --shift {enough}% (shift={enough / 100:g}), or a normal model: "
        "--model normal or hull-white."
    )
