"""Compiled products with the design matrix A, whose `scattered` entries are its own times any loadings."""

import numpy as np

from bayesmap.inference.block.matrices import STRIP, WIDE, Crossing, Design
from bayesmap.linalg.compiled import address
from bayesmap.linalg.quads import joined, lanes, put, quad
from bayesmap.linalg.records import Indices, Matrix, Vector
from bayesmap.linalg.routines import inner_routine, seldom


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
    dense, columns, x, out = design.dense, design.column, address(vector), address(result)
    clear(result)
    for number in range(len(dense)):
        value = x[design.dense_column[number]]
        for row in range(design.dense_extent[number]):
            out[row] += dense[number, row] * value
    for slot in range(len(scattered)):
        entries, column, whole = address(scattered[slot]), address(columns[slot]), design.extent[slot] >> 2
        for four in range(whole):
            row = 4 * four
            picked = joined(x[column[row]], x[column[row + 1]], x[column[row + 2]], x[column[row + 3]])
            put(out, four, quad(out, four) + picked * quad(entries, four))
        for row in range(4 * whole, design.extent[slot]):
            out[row] += entries[row] * x[column[row]]


@inner_routine
def _scatter(entries: Vector, values: Vector, places: Indices, extent: int, target: Vector) -> None:
    """``target[places] += entries * values``, where a run of one place is summed without waiting on memory."""
    one, other, place, out = address(entries), address(values), address(places), address(target)
    extent = extent if extent < len(values) else len(values)
    current, total = place[0], joined(0.0, 0.0, 0.0, 0.0)
    for four in range(extent >> 2):
        row, products = 4 * four, quad(one, four) * quad(other, four)
        p, q, r, s = place[row], place[row + 1], place[row + 2], place[row + 3]
        if p != q or p != r or p != s:
            a, b, c, d = lanes(products)
            out[p] += a
            out[q] += b
            out[r] += c
            out[s] += d
        elif p == current:
            total = total + products
        else:
            a, b, c, d = lanes(total)
            out[current] += a + b + c + d
            current, total = p, products
    a, b, c, d = lanes(total)
    out[current] += a + b + c + d
    for row in range(extent & -4, extent):
        out[place[row]] += one[row] * other[row]


@inner_routine
def multiply_transposed(design: Design, scattered: Matrix, values: Vector, vector: Vector) -> None:
    clear(vector)
    for number in range(len(design.dense)):
        vector[design.dense_column[number]] = dot(values[: design.dense_extent[number]], design.dense[number])
    for slot in range(len(scattered)):
        _scatter(scattered[slot], values, design.column[slot], design.extent[slot], vector)


@inner_routine
def _weigh(weights: Vector, entries: Vector, result: Vector) -> None:
    for row in range(len(result)):
        result[row] = weights[row] * entries[row]


@inner_routine
def add_cross_products(
    design: Design, scattered: Matrix, weights: Vector, spare: Vector, factor: Vector
) -> None:
    """Add ``A' W A`` to the matrix that is to be factorised."""
    dense, pair, n_slots = design.dense, 0, len(scattered)
    for one in range(n_slots):
        weighed = spare[: design.extent[one]]
        _weigh(weights, scattered[one], weighed)
        for other in range(one, n_slots):
            _scatter(scattered[other], weighed, design.pair_place[pair], design.extent[other], factor)
            pair += 1
    if len(dense) >= WIDE:
        _add_dense_products(design, weights[: len(design.crossing.dense)], factor)
        return _add_mixed_products(design.crossing, scattered, weights, factor)
    for one in range(len(dense)):
        weighed = spare[: design.dense_extent[one]]
        _weigh(weights, dense[one], weighed)
        for other in range(n_slots):
            _scatter(scattered[other], weighed, design.pair_place[pair], design.extent[other], factor)
            pair += 1
        for other in range(one + 1):
            factor[design.dense_place[one, other]] += dot(weighed, dense[other])


@seldom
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


@seldom
@inner_routine
def _add_mixed_products(crossing: Crossing, scattered: Matrix, weights: Vector, factor: Vector) -> None:
    """The part of ``A' W A`` between many dense columns and the others."""
    dense, place, quads = address(crossing.dense), address(crossing.place), crossing.dense.shape[1] >> 2
    start, slots, rows = crossing.start, crossing.slot, crossing.row
    for column in range(len(start) - 1):
        for first in range(0, quads if start[column] < start[column + 1] else 0, STRIP >> 2):
            a = b = c = d = joined(0.0, 0.0, 0.0, 0.0)
            for entry in range(start[column], start[column + 1]):
                row = rows[entry]
                weight, at = weights[row] * scattered[slots[entry], row], np.int64(row) * quads + first
                a, b = a + quad(dense, at) * weight, b + quad(dense, at + 1) * weight
                c, d = c + quad(dense, at + 2) * weight, d + quad(dense, at + 3) * weight
            at = 4 * (column * quads + first)
            for total in a, b, c, d:
                p, q, r, s = lanes(total)
                factor[place[at]] += p
                factor[place[at + 1]] += q
                factor[place[at + 2]] += r
                factor[place[at + 3]] += s
                at += 4
