"""Interpolation of the log of the discount factor.

Every method passes through a discount factor of 1 today and, past the last tenor, holds the
forward rate at its average between the last two.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from termstructure.arrays import Floats

Interpolator: TypeAlias = Callable[[Floats, Floats, Floats], Floats]


def _log_linear(times: Floats, tenors: Floats, logs: Floats) -> Floats:
    """Forward rates are flat between tenors."""
    return np.interp(times, tenors, logs)


def _linear_zero(times: Floats, tenors: Floats, logs: Floats) -> Floats:
    """Continuous zero rates are linear between tenors and flat before the first."""
    return times * np.interp(times, tenors[1:], logs[1:] / tenors[1:])


def _monotone_cubic(times: Floats, tenors: Floats, logs: Floats) -> Floats:
    """Forward rates are continuous, and positive wherever the discount factors fall."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    with np.errstate(over="ignore"):  # SciPy takes the reciprocal of slopes near zero
        return np.asarray(PchipInterpolator(tenors, logs)(times))


INTERPOLATIONS: dict[str, Interpolator] = {
    "log-linear": _log_linear,
    "linear-zero": _linear_zero,
    "monotone-cubic": _monotone_cubic,
}


def interpolate(times: Floats, tenors: Floats, logs: Floats, method: str) -> Floats:
    """Return the log of the discount factor at `times`, given its values `logs` at `tenors`."""
    tenors, logs = np.append(0.0, tenors), np.append(0.0, logs)
    inside = np.minimum(times, tenors[-1])
    slope = (logs[-1] - logs[-2]) / (tenors[-1] - tenors[-2])
    return np.asarray(INTERPOLATIONS[method](inside, tenors, logs) + slope * (times - inside))
