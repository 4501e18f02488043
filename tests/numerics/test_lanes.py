"""The vector operations' machine code against their NumPy definitions."""

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

import numerics.simd  # noqa: F401
from numerics import lanes


def every_operation(x, out):
    value = lanes.load(x, 0)
    lanes.store(out, 0, lanes.exp(value))
    lanes.store(out, 1, lanes.log(lanes.maximum(value * value, 1e-200)))
    lanes.store(out, 2, lanes.where(value >= 1, -value, 2 / (1 + value * value)))
    lanes.store(out, 3, lanes.gather(x, lanes.minimum(lanes.maximum(value, 0), 9.5)))
    lanes.store(out, 4, lanes.floor(value) - lanes.splat(lanes.highest(value)))
    lanes.store(out, 5, lanes.splat(lanes.total(value * value)))
    for lane in range(0, lanes.WIDTH, lanes.NARROW):
        part = lanes.load_narrow(x, 0, lane)
        logs = lanes.log(lanes.maximum(part * part, lanes.splat_narrow(1e-200)))
        lanes.store_narrow(out, 6, lane, lanes.where(part > 0, lanes.exp(part), logs))
    return lanes.every(value < 500)


compiled = numba.njit(every_operation)


@given(arrays(np.float64, lanes.WIDTH, elements=st.floats(-700, 700), fill=st.nothing()))
def test_compiled_lanes_match_numpy(x):
    ours, theirs = lanes.table(7), lanes.table(7)
    assert compiled(x, ours) == every_operation(x, theirs)
    assert ours[0] == approx(theirs[0], rel=1e-15, abs=0)
    assert ours[1:] == approx(theirs[1:], rel=2e-15, abs=1e-15)
