"""The compiled supernodal factorisation and what is done with its factor.

With ``H = L L'`` and constraints ``C``, the factor's last rows hold ``V' = (L⁻¹ C')'`` and the Cholesky factor of
``V'V``. Vectors are in the factor's order and have a place for each constraint at their end.
"""

import math
from typing import Any

import numpy as np

from bayesmap.linalg.compiled import (
    LANES,
    address,
    inlined,
    internal,
    kernel,
    lane_sum,
    load,
    multiply_add,
    splat,
    store,
)
from bayesmap.linalg.panel import add_multiple, inner_product, update_square
from bayesmap.linalg.pattern import Pattern


@inlined
def _four_products(
    values: Any, origin: Any, first: int, last: int, row: int, top: int, height: int, out: Any
) -> int:
    """``out[t * stride + i] = Σ L[row + t, c] L[i, c]`` over columns first <= c < last, for t < 4 and i >= top."""
    stride = height + LANES
    for i in range(top, height, LANES):
        sum0 = sum1 = sum2 = sum3 = splat(0.0)
        for column in range(first, last):
            start = origin[column]
            entries = load(values, start + i)
            sum0 = multiply_add(entries, splat(values[start + row]), sum0)
            sum1 = multiply_add(entries, splat(values[start + row + 1]), sum1)
            sum2 = multiply_add(entries, splat(values[start + row + 2]), sum2)
            sum3 = multiply_add(entries, splat(values[start + row + 3]), sum3)
        store(out, i, sum0)
        store(out, stride + i, sum1)
        store(out, 2 * stride + i, sum2)
        store(out, 3 * stride + i, sum3)
    return stride


@internal
def _update_beside_square(pattern: Pattern, factor: np.ndarray, scratch: np.ndarray, node: int) -> None:
    """The updates of later columns by a supernode with the panel's rows, except those of `update_square`."""
    values, products, origin = address(factor), address(scratch), address(pattern.origin)
    rows, plan, target = address(pattern.rows), address(pattern.plan), address(pattern.target)
    first, last, begin = pattern.first_column[node], pattern.first_column[node + 1], pattern.row_start[node]
    top, height = pattern.panel_row[node], pattern.row_start[node + 1] - begin
    end = top + pattern.size - pattern.panel
    for group in range(last - first, top, 4):
        stride = _four_products(values, origin, first, last, group, group, height, products)
        for j in range(group, min(group + 4, top)):
            updated, route, source = origin[rows[begin + j]], plan[begin + j], (j - group) * stride
            for i in range(j, top):
                values[updated + target[route + i]] -= products[source + i]
            add_multiple(values, updated + target[route + top], products, source + top, -1.0, end - top)
            for i in range(end, height):
                values[updated + target[route + i]] -= products[source + i]
    for group in range(end, height, 4):  # The constraints' rows.
        stride = _four_products(values, origin, first, last, group, top, height, products)
        for j in range(group, min(group + 4, height)):
            updated, route, source = origin[rows[begin + j]], plan[begin + j], (j - group) * stride
            in_panel = target[plan[begin + top] + j]
            for i in range(top, end):
                values[origin[pattern.panel + i - top] + in_panel] -= products[source + i]
            for i in range(j, height):
                values[updated + target[route + i]] -= products[source + i]


@kernel
def factorise(pattern: Pattern, factor: np.ndarray, scratch: np.ndarray) -> float:
    """Overwrite a matrix with its factor. Return ``log|L| + ½ log|V'V|``, or NaN if it is not positive definite."""
    values, products, origin = address(factor), address(scratch), address(pattern.origin)
    first_column, row_start = address(pattern.first_column), address(pattern.row_start)
    rows, plan, target = address(pattern.rows), address(pattern.plan), address(pattern.target)
    log_det, pivots = 0.0, 1.0
    for node in range(len(pattern.first_column) - 1):
        first, begin = first_column[node], row_start[node]
        width, height = first_column[node + 1] - first, row_start[node + 1] - begin
        if node == pattern.n_variable_nodes:  # What is left is -V'V.
            for place in range(origin[first], len(factor)):
                values[place] = -values[place]
        elif first == pattern.panel:
            update_square(pattern, factor, scratch)

        stride = 0
        for j in range(width):
            own, group = origin[first + j], j & ~3
            if group:
                if j == group:
                    stride = _four_products(values, origin, first, first + j, j, j, height, products)
                for i in range(j, height):
                    values[own + i] -= products[(j - group) * stride + i]
            for earlier in range(first + group, first + j):
                other = origin[earlier]
                multiplier = values[other + j]
                for i in range(j, height):
                    values[own + i] -= multiplier * values[other + i]
            pivot = values[own + j]
            if not 1e-100 < pivot < 1e100:
                return np.nan
            pivots *= pivot
            if not 1e-100 < pivots < 1e100:  # One logarithm serves many pivots.
                log_det, pivots = log_det + math.log(pivots), 1.0
            reciprocal = 1.0 / math.sqrt(pivot)
            values[own + j] = reciprocal
            for i in range(j + 1, height):
                values[own + i] *= reciprocal

        if pattern.panel_row[node]:
            _update_beside_square(pattern, factor, scratch, node)
            continue
        if width == 1:
            own = origin[first]
            for j in range(1, height):
                updated, route, multiplier = origin[rows[begin + j]], plan[begin + j], values[own + j]
                for i in range(j, height):
                    values[updated + target[route + i]] -= multiplier * values[own + i]
            continue
        for group in range(width, height, 4):
            stride = _four_products(values, origin, first, first + width, group, group, height, products)
            for j in range(group, min(group + 4, height)):
                updated, route, source = origin[rows[begin + j]], plan[begin + j], (j - group) * stride
                for i in range(j, height):
                    values[updated + target[route + i]] -= products[source + i]
    return 0.5 * (log_det + math.log(pivots))


@internal
def _forward(
    pattern: Pattern, factor: np.ndarray, vector: np.ndarray, scratch: np.ndarray, nodes: Any
) -> None:
    values, x, below, origin = address(factor), address(vector), address(scratch), address(pattern.origin)
    first_column = address(pattern.first_column)
    row_start = address(pattern.row_start)
    rows = address(pattern.rows)
    panel_width = pattern.size - pattern.panel
    for node in range(nodes[0], nodes[1]):
        first, begin = first_column[node], row_start[node]
        width, height = first_column[node + 1] - first, row_start[node + 1] - begin
        if width == 1:
            own = origin[first]
            solved = x[first] * values[own]
            x[first] = solved
            top = pattern.panel_row[node]
            if top:
                add_multiple(x, pattern.panel, values, own + top, -solved, panel_width)
                for i in range(1, top):
                    x[rows[begin + i]] -= solved * values[own + i]
            for i in range(top + panel_width if top else 1, height):
                x[rows[begin + i]] -= solved * values[own + i]
            continue
        for j in range(width):
            own = origin[first + j]
            solved = x[first + j] * values[own + j]
            x[first + j] = solved
            for i in range(j + 1, width):
                x[first + i] -= solved * values[own + i]
        for i in range(width, height, LANES):
            total = splat(0.0)
            for column in range(first, first + width):
                total = multiply_add(load(values, origin[column] + i), splat(x[column]), total)
            store(below, i, total)
        for i in range(width, height):
            x[rows[begin + i]] -= below[i]


@internal
def _backward(
    pattern: Pattern, factor: np.ndarray, vector: np.ndarray, scratch: np.ndarray, nodes: Any
) -> None:
    values, x, below, origin = address(factor), address(vector), address(scratch), address(pattern.origin)
    first_column = address(pattern.first_column)
    row_start = address(pattern.row_start)
    rows = address(pattern.rows)
    panel_width = pattern.size - pattern.panel
    for node in range(nodes[1] - 1, nodes[0] - 1, -1):
        first, begin = first_column[node], row_start[node]
        width, height = first_column[node + 1] - first, row_start[node + 1] - begin
        if width == 1:
            own, rest, top = origin[first], x[first], pattern.panel_row[node]
            if top:
                rest -= inner_product(values, own + top, x, pattern.panel, panel_width)
                for i in range(1, top):
                    rest -= values[own + i] * x[rows[begin + i]]
            for i in range(top + panel_width if top else 1, height):
                rest -= values[own + i] * x[rows[begin + i]]
            x[first] = rest * values[own]
            continue
        for i in range(width, height):
            below[i] = x[rows[begin + i]]
        store(below, height, splat(0.0))
        for column in range(first, first + width):
            total = splat(0.0)
            for i in range(width, height, LANES):
                total = multiply_add(load(values, origin[column] + i), load(below, i), total)
            x[column] -= lane_sum(total)
        for j in range(width - 1, -1, -1):
            own, rest = origin[first + j], x[first + j]
            for i in range(j + 1, width):
                rest -= values[own + i] * x[first + i]
            x[first + j] = rest * values[own + j]


@kernel
def solve_lower(pattern: Pattern, factor: np.ndarray, vector: np.ndarray, scratch: np.ndarray) -> None:
    """Overwrite `vector` with ``L⁻¹ vector``."""
    _forward(pattern, factor, vector, scratch, (np.int64(0), pattern.n_variable_nodes))
    vector[pattern.size :] = 0.0


@kernel
def solve_upper(pattern: Pattern, factor: np.ndarray, vector: np.ndarray, scratch: np.ndarray) -> None:
    """Overwrite `vector` with ``L'⁻¹ vector``."""
    vector[pattern.size :] = 0.0
    _backward(pattern, factor, vector, scratch, (np.int64(0), pattern.n_variable_nodes))


@internal
def multiply_upper(pattern: Pattern, factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector`, whose places for the constraints hold zero, with ``L' vector``."""
    values, x, rows = address(factor), address(vector), address(pattern.rows)
    for node in range(pattern.n_variable_nodes):
        first, begin = pattern.first_column[node], pattern.row_start[node]
        for j in range(pattern.first_column[node + 1] - first):
            own = pattern.origin[first + j]
            total = x[first + j] / values[own + j]
            for i in range(j + 1, pattern.row_start[node + 1] - begin):
                total += values[own + i] * x[rows[begin + i]]
            x[first + j] = total


@kernel
def project(pattern: Pattern, factor: np.ndarray, vector: np.ndarray, scratch: np.ndarray) -> None:
    """Remove the part of `vector` along ``V``, after which ``L'⁻¹ vector`` meets the constraints."""
    values, x, place = address(factor), address(vector), address(pattern.border_place)
    column, row = address(pattern.border_column), address(pattern.border_row)
    if len(vector) == pattern.size:
        return
    vector[pattern.size :] = 0.0
    current, total = pattern.size, 0.0
    for entry in range(len(pattern.border_place)):
        if row[entry] != current:  # Summing a run of one row in a register spares a wait on memory.
            x[current] += total
            current, total = row[entry], 0.0
        total += values[place[entry]] * x[column[entry]]
    x[current] += total
    nodes = (pattern.n_variable_nodes, len(pattern.first_column) - 1)
    _forward(pattern, factor, vector, scratch, nodes)
    _backward(pattern, factor, vector, scratch, nodes)
    for entry in range(len(pattern.border_place)):
        x[column[entry]] -= values[place[entry]] * x[row[entry]]
    vector[pattern.size :] = 0.0


@kernel
def invert(pattern: Pattern, factor: np.ndarray, inverse: np.ndarray, scratch: np.ndarray) -> None:
    """The entries of ``H⁻¹`` within the pattern of an unconstrained factor (Takahashi's recursion)."""
    values = address(factor)
    result = address(inverse)
    sums = address(scratch)
    origin = address(pattern.origin)
    rows, plan, target = address(pattern.rows), address(pattern.plan), address(pattern.target)
    for node in range(len(pattern.first_column) - 2, -1, -1):
        first, begin = pattern.first_column[node], pattern.row_start[node]
        width, height = pattern.first_column[node + 1] - first, pattern.row_start[node + 1] - begin
        for k in range(width - 1, -1, -1):
            own = origin[first + k]
            for i in range(k + 1, height):
                sums[i] = 0.0
            for j in range(k + 1, height):
                other, multiplier, total = origin[rows[begin + j]], values[own + j], 0.0
                route = plan[begin + j]
                for i in range(j + 1, height):
                    covariance = result[other + (i if j < width else target[route + i])]
                    sums[i] += covariance * multiplier
                    total += covariance * values[own + i]
                sums[j] += total + multiplier * result[other + (j if j < width else target[route + j])]
            reciprocal = values[own + k]
            variance = reciprocal
            for i in range(k + 1, height):
                result[own + i] = -reciprocal * sums[i]
                variance -= values[own + i] * result[own + i]
            result[own + k] = variance * reciprocal
