"""The array types that every package shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from termstructure.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Dates: TypeAlias = NDArray[np.datetime64]
Numbers: TypeAlias = float | Floats


def finite(field: str, values: ArrayLike) -> Floats:
    """Return `values` as a read-only array of finite floats, or say what is wrong with them."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{values!r} is not a number or a list of numbers.", field=field) from None
    if not np.isfinite(array).all():
        raise InputError(
            f"{values!r} holds a missing or infinite value. Give numbers.", field=field
        )
    array.flags.writeable = False
    return array


def unwrapped(values: Any) -> Any:
    """Return a float for a single number and an array for an array."""
    return float(values) if np.ndim(values) == 0 else values
