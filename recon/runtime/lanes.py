"""A vector of float32 for kernels: one register of the processor, with `+`, `-`, `*` and `/`.

Numba vectorises only simple loops, so a long formula over many arrays either stays scalar or must
be cut into steps that each pass through memory. With this type it is written once, for `LANES`
neighbouring pixels. Nothing here checks bounds, and positions count from an array's first element.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config

_features = config.CPU_FEATURES  # type: ignore[attr-defined]
if _features is None:
    _features = codegen.get_host_cpu_features()
LANES = 16 if "+avx512f" in _features else 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType(f"lanes{LANES}")
_intrinsic: Any = extending.intrinsic


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """An aligned array, with room for a vector that reaches past either of its ends."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * LANES, np.float32)
    first = LANES + -memory.ctypes.data // 4 % LANES
    return memory[first : first + size].reshape(shape)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel, whose vectors stay in registers. Only kernels can call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(forceinline=True, fastmath=True, **options)(function)  # type: ignore[call-overload]


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _define(operations: list[Any], build: Callable[..., Any]) -> None:
    """Either operand may be a number, which then stands in every lane."""

    def typer(left: Any, right: Any) -> Any:
        return _lanes if _lanes in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    for operation in operations:
        extending.type_callable(operation)(lambda _: typer)
        for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            extending.lower_builtin(operation, *kinds)(lower)


def larger(left: Any, right: Any) -> Any:
    """The maximum in each lane."""
    raise NotImplementedError("Only kernels can call this.")


_FAST = ("fast",)
_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b, flags=_FAST))
_define([larger], lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, types.intp), build) if array.dtype == types.float32 else None


@_intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.none(array, types.intp, _lanes), build) if array.dtype == types.float32 else None


@_intrinsic
def filled(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], signature.args[0])

    return _lanes(number), build


@_intrinsic
def rough_log2(_: Any, vector: Any) -> Any:
    """Within 0.05, for positive numbers: a float's bits are nearly its logarithm."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.sitofp(builder.bitcast(values[0], _INDICES), _VECTOR)
        return builder.fsub(
            builder.fmul(bits, _VECTOR([2.0**-23] * LANES)), _VECTOR([126.957] * LANES)
        )

    return _lanes(_lanes), build


@_intrinsic(prefer_literal=True)
def registers(_: Any, count: Any) -> Any:
    """A constant number of vectors, to be set before they are read."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, _VECTOR, size=count.literal_value)

    return types.CPointer(_lanes)(count), build


def _shuffle(order: list[int]) -> Any:
    """A function that picks lanes from two vectors laid end to end."""

    def shuffle(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.shuffle_vector(*values, _INDICES(order))

        return _lanes(_lanes, _lanes), build

    return _intrinsic(shuffle)


evens, odds = (_shuffle(list(range(first, 2 * LANES, 2))) for first in (0, 1))
# The two halves of the result of taking lanes from each vector in turn.
zip_low, zip_high = (
    _shuffle([first + i // 2 + i % 2 * LANES for i in range(LANES)]) for first in (0, LANES // 2)
)
# The second vector moved up by one lane, behind the last lane of the first.
delayed = _shuffle(list(range(LANES - 1, 2 * LANES - 1)))
