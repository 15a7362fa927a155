"""Four numbers as one `Lanes`, and the ways to rearrange them."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesmap.linalg.compiled import Lanes

_quad, _LANE = Lanes(4), ir.IntType(32)
quad, put = _quad.access(stride=4)


def _shuffled(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_LANE, 4)(lanes))


@intrinsic
def joined(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four numbers as one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = _quad.machine_type(None)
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
