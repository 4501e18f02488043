"""Kernels that are written once and compiled for each of several formulas."""

from collections.abc import Callable
from typing import Any

from numerics.simd import F, kernel


def kernel_for(closure: F, formula: Callable[..., Any]) -> F:
    """Compile a closure over a formula as a kernel, with cache files that bear the formula's name.

    Under one name, the kernels of different formulas would each remove the others' files as stale.
    """
    closure.__qualname__ = f"{closure.__name__}-{formula.__module__}.{formula.__name__}"
    return kernel(closure)
