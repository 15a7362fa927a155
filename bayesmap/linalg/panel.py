"""Compiled products for the panel: the last variables of a factor, to which nearly all the others are linked.

A spline's coefficients or a trend's periods make such a panel. Its rows lie side by side in each column, so they
need no table of places, and all that the columns take from its own square is one dense product.
"""

from typing import Any

import numpy as np

from bayesmap.linalg.compiled import (
    LANES,
    address,
    inlined,
    internal,
    lane_sum,
    load,
    multiply_add,
    splat,
    store,
)
from bayesmap.linalg.pattern import Pattern

_COLUMNS_IN_CACHE = 40


@inlined
def add_multiple(target: Any, to: int, source: Any, start: int, multiplier: float, length: int) -> None:
    """``target[to + i] += multiplier * source[start + i]``, for a length of at least `LANES`."""
    factor, last = splat(multiplier), length - LANES
    # The last vector overlaps the one before, so it is read before either is written.
    ending = multiply_add(load(source, start + last), factor, load(target, to + last))
    for i in range(0, last, LANES):
        store(target, to + i, multiply_add(load(source, start + i), factor, load(target, to + i)))
    store(target, to + last, ending)


@inlined
def inner_product(one: Any, start: int, other: Any, other_start: int, length: int) -> float:
    sums, whole = splat(0.0), length - length % LANES
    for i in range(0, whole, LANES):
        sums = multiply_add(load(one, start + i), load(other, other_start + i), sums)
    total = lane_sum(sums)
    for i in range(whole, length):
        total += one[start + i] * other[other_start + i]
    return total


@internal
def update_square(pattern: Pattern, factor: np.ndarray, scratch: np.ndarray) -> None:
    """Subtract from the panel's square the outer product of every earlier column that has all its rows."""
    values, sums, starts = address(factor), address(scratch), address(pattern.panel_starts)
    width, count = pattern.size - pattern.panel, len(pattern.panel_starts)
    stride = width + 2 * LANES
    scratch[: (width + 4) * stride] = 0.0
    for first in range(0, count, _COLUMNS_IN_CACHE):
        last = min(first + _COLUMNS_IN_CACHE, count)
        for j in range(0, width, 4):
            for i in range(j, width, 2 * LANES):
                at0 = j * stride + i
                at1, at2, at3 = at0 + stride, at0 + 2 * stride, at0 + 3 * stride
                a0, a1, a2, a3 = load(sums, at0), load(sums, at1), load(sums, at2), load(sums, at3)
                b0, b1 = load(sums, at0 + LANES), load(sums, at1 + LANES)
                b2, b3 = load(sums, at2 + LANES), load(sums, at3 + LANES)
                for column in range(first, last):
                    start = starts[column]
                    a, b = load(values, start + i), load(values, start + i + LANES)
                    m0, m1 = splat(values[start + j]), splat(values[start + j + 1])
                    m2, m3 = splat(values[start + j + 2]), splat(values[start + j + 3])
                    a0, b0 = multiply_add(a, m0, a0), multiply_add(b, m0, b0)
                    a1, b1 = multiply_add(a, m1, a1), multiply_add(b, m1, b1)
                    a2, b2 = multiply_add(a, m2, a2), multiply_add(b, m2, b2)
                    a3, b3 = multiply_add(a, m3, a3), multiply_add(b, m3, b3)
                _store_pair(sums, at0, a0, b0)
                _store_pair(sums, at1, a1, b1)
                _store_pair(sums, at2, a2, b2)
                _store_pair(sums, at3, a3, b3)
    for j in range(width):
        own = pattern.origin[pattern.panel + j]
        for i in range(j, width):
            values[own + i] -= sums[j * stride + i]


@inlined
def _store_pair(sums: Any, at: int, one: Any, other: Any) -> None:
    store(sums, at, one)
    store(sums, at + LANES, other)
