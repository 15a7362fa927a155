"""Four numbers that compiled code adds and multiplies at once. A plain number stands for four of itself."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin
from numba.extending import intrinsic, models, register_model, type_callable

_QUAD, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _Quad(types.Type):
    pass


_quad = _Quad("bayesmap_quad")


@register_model(_Quad)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _QUAD)


def _shuffled(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_LANE, 4)(lanes))


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _QUAD:
        return value
    first = builder.insert_element(_QUAD(None), value, _LANE(0))
    return _shuffled(builder, first, first, [0] * 4)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: _quad if left == _quad and right in (_quad, types.float64) else None

    @lower_builtin(operation, _Quad, _Quad)
    @lower_builtin(operation, _Quad, types.float64)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(args[0], _widened(builder, args[1]))


for _name in "add", "sub", "mul":
    _define(getattr(operator, _name), f"f{_name}")


def _place(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, _QUAD.as_pointer()), [index])


@intrinsic
def quad(context: Any, pointer: Any, index: Any) -> Any:
    """The four numbers from ``pointer[4 * index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(builder, *args), align=8)

    return _quad(pointer, types.int64), generate


@intrinsic
def put(context: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Write four numbers from ``pointer[4 * index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(_widened(builder, args[2]), _place(builder, args[0], args[1]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.int64, value), generate


@intrinsic
def joined(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = _QUAD(None)
        for lane, value in enumerate(args):
            result = builder.insert_element(result, value, _LANE(lane))
        return result

    return _quad(*[types.float64] * 4), generate


@intrinsic
def lanes(context: Any, value: Any) -> Any:
    """The four numbers apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_element(args[0], _LANE(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 4)(_quad), generate


def _interleaved(builder: Any, rows: Any) -> list[Any]:
    pairs = (rows[:2], rows[2:])
    return [
        _shuffled(builder, pair[0], pair[1], [odd, 4 + odd, 2 + odd, 6 + odd])
        for pair in pairs
        for odd in (0, 1)
    ]


@intrinsic
def transposed(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the matrix with these rows."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts, halves = _interleaved(builder, args), ([0, 1, 4, 5], [2, 3, 6, 7])
        columns = [_shuffled(builder, parts[odd], parts[2 + odd], half) for half in halves for odd in (0, 1)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_quad, 4)(*[_quad] * 4), generate


@intrinsic
def sums(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum of each of the four."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = _interleaved(builder, args)
        pair = builder.fadd(*parts[:2]), builder.fadd(*parts[2:])
        return builder.fadd(_shuffled(builder, *pair, [0, 1, 6, 7]), _shuffled(builder, *pair, [2, 3, 4, 5]))

    return _quad(*[_quad] * 4), generate


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array in which no quad straddles two lines of the cache."""
    memory = np.zeros(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
