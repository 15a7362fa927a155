"""Compiled products with the design matrix A, whose `scattered` entries are its own times any loadings."""

import numpy as np

from bayesmap.inference.block.matrices import Design
from bayesmap.linalg.compiled import LANES, address, inlined, internal


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(len(target)):
        target[place] = source[place]


@inlined
def dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for place in range(len(one)):
        total += one[place] * other[place]
    return total


@internal
def multiply(design: Design, scattered: np.ndarray, vector: np.ndarray, result: np.ndarray) -> None:
    x = address(vector)
    result[:] = 0.0
    for number in range(len(design.dense)):
        entries, value = design.dense[number], x[design.dense_column[number]]
        for row in range(len(result)):
            result[row] += entries[row] * value
    for slot in range(len(scattered)):
        entries, columns = scattered[slot], design.column[slot]
        for row in range(len(result)):
            result[row] += entries[row] * x[columns[row]]
    vectors, column = design.modes.vectors, design.modes.column
    for series in range(column.shape[1]):
        own = result[series * vectors.shape[1] : (series + 1) * vectors.shape[1]]
        for mode in range(len(vectors)):
            value = 0.0
            for block in range(len(column)):
                value += x[column[block, series, mode]]
            for period in range(len(own)):
                own[period] += value * vectors[mode, period]


@internal
def multiply_transposed(
    design: Design, scattered: np.ndarray, values: np.ndarray, vector: np.ndarray
) -> None:
    x = address(vector)
    vector[:] = 0.0
    for number in range(len(design.dense)):
        x[design.dense_column[number]] = dot(design.dense[number], values)
    for slot in range(len(scattered)):
        entries, columns = scattered[slot], design.column[slot]
        for row in range(len(values)):
            x[columns[row]] += entries[row] * values[row]
    vectors, column = design.modes.vectors, design.modes.column
    for series in range(column.shape[1]):
        for mode in range(len(vectors)):
            value = dot(vectors[mode], values[series * vectors.shape[1] :])
            for block in range(len(column)):
                x[column[block, series, mode]] += value


@internal
def _add_dense_products(design: Design, weights: np.ndarray, factor: np.ndarray) -> None:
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


@internal
def _add_mixed_products(
    design: Design, scattered: np.ndarray, weights: np.ndarray, factor: np.ndarray
) -> None:
    """The part of ``A' W A`` between the dense columns and the others."""
    values, place, dense = address(factor), address(design.cross_place), address(design.dense)
    width, n_rows = design.dense.shape
    for slot in range(len(scattered)):
        entries, columns = scattered[slot], design.column[slot]
        if width < LANES:
            for one in range(width):
                full = design.dense[one]
                for row in range(n_rows):
                    values[place[columns[row] * width + one]] += weights[row] * full[row] * entries[row]
            continue
        for row in range(n_rows):  # A row's many products lie together in the factor.
            weight, start = weights[row] * entries[row], columns[row] * width
            for one in range(width):
                values[place[start + one]] += weight * dense[one * n_rows + row]


@internal
def add_cross_products(
    design: Design, scattered: np.ndarray, weights: np.ndarray, factor: np.ndarray
) -> None:
    """Add ``A' W A`` to the matrix that is to be factorised."""
    values, pair = address(factor), 0
    _add_dense_products(design, weights, factor)
    for at in range(len(design.modes.place)):
        values[design.modes.place[at]] += design.modes.entry[at] * weights[design.modes.row[at]]
    _add_mixed_products(design, scattered, weights, factor)
    for one in range(len(scattered)):
        for other in range(one, len(scattered)):
            left, right, where = scattered[one], scattered[other], design.pair_place[pair]
            for row in range(len(weights)):
                values[where[row]] += weights[row] * left[row] * right[row]
            pair += 1
