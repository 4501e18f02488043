"""Compiles kernels, and gives Numba the machine code for `numerics.lanes`.

A `Lanes` value is an LLVM vector, which LLVM splits into whatever registers the processor has.
"""

import math
import operator
import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import is_jitted, lower_builtin, models, register_jitable, register_model

from numerics import lanes
from numerics.cache import KernelCache
from numerics.fingerprint import fingerprint
from numerics.lanes import NARROW, WIDTH

F = TypeVar("F", bound=Callable[..., Any])
INLINED = {"error_model": "numpy", "_nrt": False, "forceinline": True}

_CODE_GENERATORS = fingerprint(pkgutil.get_data("numerics", "simd.py"), (WIDTH, NARROW))
"""No kernel refers to the code generators below by name, so this whole file stands for them."""


def kernel(function: F) -> F:
    """Compile a function on first use, cache it on disk, and let threads run it side by side.

    Kernels allocate nothing, so Numba's reference counting is switched off. The cached code is used
    only while the function, and all that it calls or reads, is unchanged.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy", _nrt=False)
    if is_jitted(compiled):  # under NUMBA_DISABLE_JIT it is the function itself
        with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
            compiled._cache = KernelCache(function, _CODE_GENERATORS)
    return cast(F, compiled)


def inlined(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    options = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True}
    return cast(F, numba.njit(function, forceinline=True, no_cfunc_wrapper=True, **options))


def formula(function: F) -> F:
    """Leave a function as it is in Python, and let kernels compile it in or take it as a value."""
    return cast(F, register_jitable(**INLINED)(function))


def _vector(element: Any, width: int = WIDTH) -> Any:
    return ir.VectorType(element, width)


_INT32, _INT64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()


class _VectorType(types.Type):  # type: ignore[misc]
    """The Numba type of `Lanes`, and of the masks that comparing them gives."""

    def __init__(self, is_mask: bool, width: int) -> None:
        self.is_mask, self.width = is_mask, width
        super().__init__(f"{'Mask' if is_mask else 'Lanes'}{width}")


_LANES, _MASK = _VectorType(False, WIDTH), _VectorType(True, WIDTH)
_NARROW = _VectorType(False, NARROW)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        element = ir.IntType(1) if kind.is_mask else _DOUBLE
        super().__init__(manager, kind, _vector(element, kind.width))


def _splat(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(_vector(value.type, width)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, _vector(_INT32, width)(None))


def _define(function: Any, result: Any, *operands: Any) -> Callable[[F], F]:
    """Make the decorated code generator the compiled form of `function`.

    Where an operand is `_LANES`, a plain number may be passed and is copied to every lane. `_LANES`
    and `_MASK` stand for either width, which the vectors that are passed must share.
    """
    is_operator = function.__module__ == "_operator"
    number = types.Float | types.Integer

    def widths(given: Any) -> set[int]:
        return {kind.width for kind in given if isinstance(kind, _VectorType)}

    def fits(given: Any, wanted: Any) -> bool:
        if isinstance(wanted, type):
            return isinstance(given, wanted)
        if isinstance(given, _VectorType):
            return bool(given.is_mask == wanted.is_mask)
        return wanted == _LANES and isinstance(given, number)

    @infer_global(function)
    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, keywords: Any) -> Any:
            if len(seen := widths(given)) > 1 or (is_operator and not seen):
                return None
            if len(given) != len(operands) or not all(map(fits, given, operands)):
                return None
            is_sized = seen and isinstance(result, _VectorType)
            kind = _VectorType(result.is_mask, *seen) if is_sized else result
            return kind(*map(types.unliteral, given))

    def register(emit: F) -> F:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values, width = [], min(widths([*signature.args, signature.return_type]), default=WIDTH)
            for value, given, wanted in zip(arguments, signature.args, operands, strict=True):
                if wanted == _LANES and not isinstance(given, _VectorType):
                    value = context.cast(builder, value, given, types.float64)
                    value = _splat(builder, value, width)
                elif wanted is types.Integer:
                    value = context.cast(builder, value, given, types.int64)
                elif wanted is types.Array:
                    value = context.make_array(given)(context, builder, value).data, given.ndim
                values.append(value)
            return emit(builder, *values) or context.get_dummy_value()

        patterns = [[types.Any] * len(operands)]
        if is_operator:
            patterns = [[_VectorType] * len(operands)]
            patterns += [[_VectorType, types.Number], [types.Number, _VectorType]]
        for pattern in patterns:
            lower_builtin(function, *pattern)(lower)
        return emit

    return register


def _arithmetic(name: str, builder: Any, a: Any, b: Any) -> Any:
    return getattr(builder, name)(a, b, flags=["contract"])  # allows fused multiply-add


def _compare(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered(sign, a, b)


def _pick(sign: str, builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(sign, a, b), a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_operator, _LANES, _LANES, _LANES)(partial(_arithmetic, _code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, _LANES, _LANES)(partial(_compare, _code))
for _name in ("and_", "or_", "xor"):
    _define(getattr(operator, _name), _MASK, _MASK, _MASK)(getattr(ir.IRBuilder, _name))
_define(operator.neg, _LANES, _LANES)(lambda builder, a: builder.fneg(a))
_define(lanes.splat, _LANES, _LANES)(lambda builder, a: a)
_define(lanes.splat_narrow, _NARROW, _LANES)(lambda builder, a: a)
_define(lanes.minimum, _LANES, _LANES, _LANES)(partial(_pick, "<"))
_define(lanes.maximum, _LANES, _LANES, _LANES)(partial(_pick, ">"))
_define(lanes.where, _LANES, _MASK, _LANES, _LANES)(lambda builder, *abc: builder.select(*abc))


def _address(builder: Any, array: Any, at: Any, width: int = WIDTH, lane: Any = None) -> Any:
    data, dimensions = array
    offset = builder.mul(at, _INT64(WIDTH)) if dimensions == 2 else at
    first = builder.gep(builder.gep(data, [offset]), [lane or _INT64(0)])
    return builder.bitcast(first, _vector(_DOUBLE, width).as_pointer())


@_define(lanes.load, _LANES, types.Array, types.Integer)
def _load(builder: Any, array: Any, at: Any) -> Any:
    return builder.load(_address(builder, array, at), align=8)


@_define(lanes.store, types.none, types.Array, types.Integer, _LANES)
def _store(builder: Any, array: Any, at: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, at), align=8)


@_define(lanes.load_narrow, _NARROW, types.Array, types.Integer, types.Integer)
def _load_narrow(builder: Any, array: Any, at: Any, lane: Any) -> Any:
    return builder.load(_address(builder, array, at, NARROW, lane), align=8)


@_define(lanes.store_narrow, types.none, types.Array, types.Integer, types.Integer, _LANES)
def _store_narrow(builder: Any, array: Any, at: Any, lane: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, at, NARROW, lane), align=8)


@_define(lanes.prefetch, types.none, types.Array, types.Integer)
def _prefetch(builder: Any, array: Any, at: Any) -> None:
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(array[0], [at]), cgutils.voidptr_t)
    builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])  # read, second level, data


@_define(lanes.gather, _LANES, types.Array, _LANES)
def _gather(builder: Any, array: Any, at: Any) -> Any:
    positions, result = builder.fptosi(at, _vector(_INT32, at.type.count)), at.type(ir.Undefined)
    for lane in map(_INT32, range(at.type.count)):
        entry = builder.load(builder.gep(array[0], [builder.extract_element(positions, lane)]))
        result = builder.insert_element(result, entry, lane)
    return result


@_define(lanes.floor, _LANES, _LANES)
def _floor(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    name = f"llvm.floor.v{value.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


@_define(lanes.every, types.boolean, _MASK)
def _every(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_signed("==", builder.bitcast(mask, bits), bits(-1))


@_define(lanes.any_lane, types.boolean, _MASK)
def _any_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_signed("!=", builder.bitcast(mask, bits), bits(0))


def _reduce(combine: Callable[[Any, Any, Any], Any], builder: Any, value: Any) -> Any:
    while half := value.type.count // 2:
        halves = (
            builder.shuffle_vector(value, value, ir.VectorType(_INT32, half)(list(part)))
            for part in (range(half), range(half, 2 * half))
        )
        value = combine(builder, *halves)
    return builder.extract_element(value, _INT32(0))


_define(lanes.total, types.float64, _LANES)(partial(_reduce, partial(_arithmetic, "fadd")))
_define(lanes.highest, types.float64, _LANES)(partial(_reduce, partial(_pick, ">")))


def _doubles(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


def _integers(like: Any, value: int) -> Any:
    return _vector(_INT64, like.type.count)([value] * like.type.count)


def _bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _vector(_INT64, value.type.count))


def _times_plus(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _arithmetic("fadd", builder, _arithmetic("fmul", builder, a, b), c)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = _doubles(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = _times_plus(builder, result, x, _doubles(x, coefficient))
    return result


# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
# Adding this to a small double rounds it to a whole number, held in the lowest bits.
_ROUNDER, _ROUNDER_BITS = 1.5 * 2.0**52, 0x4338 << 48
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@_define(lanes.exp, _LANES, _LANES)
def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2ⁿ·exp(r), with |r| ≤ ln(2)/2 and a Taylor series for exp(r)."""
    x = _pick(">", builder, _doubles(x, -700.0), _pick("<", builder, _doubles(x, 700.0), x))
    rounded = _times_plus(builder, x, _doubles(x, 1 / math.log(2)), _doubles(x, _ROUNDER))
    n = builder.fsub(rounded, _doubles(x, _ROUNDER))
    r = _times_plus(builder, n, _doubles(x, -_LN2_HIGH), x)
    r = _times_plus(builder, n, _doubles(x, -_LN2_LOW), r)
    series = _polynomial(builder, r, [1 / math.factorial(power) for power in range(14)])
    exponent = builder.shl(_bits(builder, rounded), _integers(x, 52))
    return builder.bitcast(builder.add(_bits(builder, series), exponent), x.type)


@_define(lanes.log, _LANES, _LANES)
def _log(builder: Any, x: Any) -> Any:
    """log(2ⁿ·m) = n·ln 2 + 2·atanh((m − 1)/(m + 1)), with m within a factor √2 of 1."""
    bits = _bits(builder, x)
    exponent = builder.ashr(builder.sub(bits, _integers(x, _SQRT_HALF_BITS)), _integers(x, 52))
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, _integers(x, 52))), x.type)
    rounded = builder.bitcast(builder.add(exponent, _integers(x, _ROUNDER_BITS)), x.type)
    n = builder.fsub(rounded, _doubles(x, _ROUNDER))
    z = builder.fdiv(builder.fsub(m, _doubles(x, 1.0)), builder.fadd(m, _doubles(x, 1.0)))
    series = _polynomial(builder, builder.fmul(z, z), [2 / odd for odd in range(1, 23, 2)])
    return _times_plus(builder, n, _doubles(x, math.log(2)), builder.fmul(z, series))
