"""Vector lanes: a block of loans that a kernel treats as one number.

Inside a kernel a `Lanes` value is `WIDTH` doubles in the processor's vector registers, with the
usual arithmetic and comparisons. Kernels therefore read like formulas for one loan, and do not
depend on the compiler choosing to vectorise a loop. No lane affects another, so a loan's result is
the same, bit for bit, whichever loans share its block.

The Python bodies below say what each operation means, and run when `NUMBA_DISABLE_JIT=1`.
`numerics.simd` holds their machine code. Nothing checks an index in a compiled kernel.
"""

import math
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

WIDTH = 32

NARROW = 16
"""A long formula keeps more values alive than fit in the registers at `WIDTH` lanes each. It runs
faster on this many at a time, with the functions that end in `_narrow`. The two do not mix."""

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]

Lanes: TypeAlias = Floats
Table: TypeAlias = Floats
"""An array of shape (rows, WIDTH)."""


def table(rows: int, zeroed: bool = False) -> Table:
    """Allocate a table whose rows start on cache lines. Unless `zeroed`, it holds anything."""
    memory = (np.zeros if zeroed else np.empty)(rows * WIDTH + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def tables(*rows: int) -> list[Table]:
    """Allocate tables of these lengths in one piece. They hold anything."""
    whole, ends = table(sum(rows)), accumulate(rows)
    return [whole[end - count : end] for count, end in zip(rows, ends, strict=True)]


def to_blocks(column: Any) -> Table:
    """Lay one number per loan out as a table, repeating the last loan to fill the last row."""
    blocks = np.empty(math.ceil(len(column) / WIDTH) * WIDTH)
    blocks[: len(column)] = column
    blocks[len(column) :] = column[-1]
    return blocks.reshape(-1, WIDTH)


class _Value(np.ndarray[Any, np.dtype[np.float64]]):
    """Lanes outside a kernel. As inside one, `+=` and its like leave other names' values alone."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__  # type: ignore[assignment]


def splat(value: float) -> Lanes:
    """The same number in every lane."""
    return np.full(WIDTH, float(value)).view(_Value)


def load(array: Floats, at: Any) -> Lanes:
    """Row `at` of a table, or the `WIDTH` numbers from position `at` of a flat array."""
    return np.array(array[at] if array.ndim == 2 else array[at : at + WIDTH]).view(_Value)


def store(array: Floats, at: Any, value: Lanes) -> None:
    """Write where `load` reads."""
    array[at if array.ndim == 2 else slice(at, at + WIDTH)] = value


def splat_narrow(value: float) -> Lanes:
    """The same number in `NARROW` lanes."""
    return splat(value)[:NARROW]


def load_narrow(array: Floats, at: Any, lane: int) -> Lanes:
    """`NARROW` of the lanes that `load` would give, from this one on."""
    return load(array, at)[lane : lane + NARROW]


def store_narrow(array: Floats, at: Any, lane: int, value: Lanes) -> None:
    """Write where `load_narrow` reads."""
    (array[at] if array.ndim == 2 else array[at:])[lane : lane + NARROW] = value


def prefetch(array: Any, at: Any) -> None:
    """Hint that position `at` of the flattened array is needed soon. Any position is safe."""


def gather(array: Floats, at: Lanes) -> Lanes:
    """Each lane's entry of a flat array. Positions are rounded down."""
    return array[at.astype(np.int64)]


def where(condition: Bools, yes: Lanes | float, no: Lanes | float) -> Lanes:
    """`yes` in the lanes where the condition holds, `no` in the others."""
    return np.where(condition, yes, no)


def minimum(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The lesser in each lane."""
    return np.asarray(np.minimum(a, b))


def maximum(a: Lanes | float, b: Lanes | float) -> Lanes:
    """The greater in each lane."""
    return np.asarray(np.maximum(a, b))


def floor(value: Lanes) -> Lanes:
    """Each lane rounded down."""
    return np.floor(value)


def every(condition: Bools) -> bool:
    """Whether the condition holds in all lanes."""
    return bool(condition.all())


def any_lane(condition: Bools) -> bool:
    """Whether the condition holds in at least one lane."""
    return bool(condition.any())


def total(value: Lanes) -> float:
    """The sum of the lanes."""
    return float(value.sum())


def highest(value: Lanes) -> float:
    """The greatest of the lanes."""
    return float(value.max())


def exp(value: Lanes) -> Lanes:
    """The exponential of each lane. Compiled, arguments are held within ±700."""
    return np.exp(value)


def log(value: Lanes) -> Lanes:
    """The natural log of each lane, which must be positive."""
    return np.log(value)
