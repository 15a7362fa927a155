"""Compiled products with the design matrix A, whose `scattered` entries are its own times any loadings."""

import numpy as np

from bayesmap.inference.block.matrices import Design
from bayesmap.linalg.compiled import address, inlined
from bayesmap.linalg.records import Indices, Matrix, Vector
from bayesmap.linalg.routines import inner_routine

#: From this many dense columns on, their products are taken a row at a time and three by three.
_WIDE = 8


@inner_routine
def copy(source: Vector, target: Vector) -> None:
    for place in range(len(target)):
        target[place] = source[place]


@inner_routine
def clear(vector: Vector) -> None:
    for place in range(len(vector)):
        vector[place] = 0.0


@inner_routine
def dot(one: Vector, other: Vector) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@inner_routine
def multiply(design: Design, scattered: Matrix, vector: Vector, result: Vector) -> None:
    dense, columns = design.dense, design.column
    clear(result)
    for number in range(len(dense)):
        value = vector[design.dense_column[number]]
        for row in range(design.dense_extent[number]):
            result[row] += dense[number, row] * value
    for slot in range(len(scattered)):
        entries, column = scattered[slot], columns[slot]
        for row in range(design.extent[slot]):
            result[row] += entries[row] * vector[column[row]]


@inner_routine
def _scatter(entries: Vector, values: Vector, places: Indices, extent: int, target: Vector) -> None:
    """``target[places] += entries * values``, where a run of one place is summed without waiting on memory."""
    current, total = places[0], 0.0
    for row in range(extent):
        if places[row] != current:
            target[current] += total
            current, total = places[row], 0.0
        total += entries[row] * values[row]
    target[current] += total


@inner_routine
def multiply_transposed(design: Design, scattered: Matrix, values: Vector, vector: Vector) -> None:
    dense = design.dense
    clear(vector)
    for number in range(len(dense)):
        total = 0.0
        for row in range(design.dense_extent[number]):
            total += dense[number, row] * values[row]
        vector[design.dense_column[number]] = total
    for slot in range(len(scattered)):
        _scatter(scattered[slot], values, design.column[slot], design.extent[slot], vector)


@inner_routine
def add_cross_products(design: Design, scattered: Matrix, weights: Vector, spare: Vector, factor: Vector) -> None:
    """Add ``A' W A`` to the matrix that is to be factorised."""
    dense, pair, is_wide = design.dense, 0, len(design.dense) >= _WIDE
    if is_wide:
        _add_dense_products(design, weights, factor)
        _add_mixed_products(design, scattered, weights, factor)
    for one in range(0 if is_wide else len(dense)):
        for row in range(design.dense_extent[one]):
            spare[row] = weights[row] * dense[one, row]
        for other in range(one + 1):
            total = 0.0
            for row in range(design.dense_extent[one]):
                total += spare[row] * dense[other, row]
            factor[design.dense_place[one, other]] += total
        _add_crossed(design, scattered, spare, one, factor)
    for one in range(len(scattered)):
        for row in range(design.extent[one]):
            spare[row] = weights[row] * scattered[one, row]
        for other in range(one, len(scattered)):
            _scatter(scattered[other], spare, design.pair_place[pair], design.extent[other], factor)
            pair += 1


@inlined
def _add_crossed(design: Design, scattered: Matrix, weighted: Vector, number: int, factor: Vector) -> None:
    """The products of one dense column, already `weighted`, with the scattered ones."""
    places, columns, extent = design.cross_place, design.column, design.dense_extent[number]
    for slot in range(len(scattered)):
        for row in range(extent if extent < design.extent[slot] else design.extent[slot]):
            factor[places[columns[slot, row], number]] += weighted[row] * scattered[slot, row]


@inner_routine
def _add_dense_products(design: Design, weights: Vector, factor: Vector) -> None:
    """The dense columns' part of ``A' W A``, three by three, and over stretches of rows that stay in the cache."""
    dense, place, last = design.dense, design.dense_place, len(design.dense) - 1
    for start in range(0, len(weights), 512):
        rows = slice(start, start + 512)
        own = weights[rows]
        for i in range(0, last + 1, 3):
            a0, a1, a2 = dense[i][rows], dense[min(i + 1, last)][rows], dense[min(i + 2, last)][rows]
            for j in range(0, i + 1, 3):
                b0, b1, b2 = dense[j][rows], dense[min(j + 1, last)][rows], dense[min(j + 2, last)][rows]
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
                for row in range(len(own)):
                    c0, c1, c2 = own[row] * b0[row], own[row] * b1[row], own[row] * b2[row]
                    s00, s01, s02 = s00 + a0[row] * c0, s01 + a0[row] * c1, s02 + a0[row] * c2
                    s10, s11, s12 = s10 + a1[row] * c0, s11 + a1[row] * c1, s12 + a1[row] * c2
                    s20, s21, s22 = s20 + a2[row] * c0, s21 + a2[row] * c1, s22 + a2[row] * c2
                for number, total in enumerate((s00, s01, s02, s10, s11, s12, s20, s21, s22)):
                    if j + number % 3 <= i + number // 3 <= last:
                        factor[place[i + number // 3, j + number % 3]] += total


@inner_routine
def _add_mixed_products(design: Design, scattered: Matrix, weights: Vector, factor: Vector) -> None:
    """The part of ``A' W A`` between many dense columns and the others. A row's products lie together."""
    place, dense = address(design.cross_place), address(design.dense)
    width, n_rows = design.dense.shape
    for slot in range(len(scattered)):
        entries, columns = scattered[slot], design.column[slot]
        for row in range(design.extent[slot]):
            weight, start = weights[row] * entries[row], np.int64(columns[row]) * width
            for one in range(width):
                factor[place[start + one]] += weight * dense[one * n_rows + row]
