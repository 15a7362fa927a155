"""The compiled sparse factorisation, four columns at a time, and what is done with its factor.

With ``H = L L'`` and constraints ``C``, the factor's last rows hold ``V' = (L⁻¹ C')'`` and the Cholesky factor of
``V'V``. Vectors are in the factor's order, with a place for every column. The scratch holds zeros between calls.
"""

import math

import numpy as np

from bayesmap.linalg.compiled import address, root
from bayesmap.linalg.pattern import Pattern
from bayesmap.linalg.quads import joined, lanes, put, quad, sums, transposed
from bayesmap.linalg.records import Vector
from bayesmap.linalg.routines import inner_routine, routine, seldom


@inner_routine
def _gather_updates(pattern: Pattern, factor: Vector, scratch: Vector, strip: int) -> None:
    """Put a strip's rows in the scratch, less what the earlier strips take from them."""
    values, work, rows = address(factor), address(scratch), address(pattern.rows)
    updates, constraints = address(pattern.updates), pattern.row_start[pattern.n_variable_strips]
    place, first_entry = address(pattern.entry_place), 4 * (len(pattern.rows) + 1)
    for entry in range(pattern.entry_start[strip], pattern.entry_start[strip + 1]):
        work[place[entry]] = values[first_entry + entry]
    for update in range(pattern.update_start[strip], pattern.update_start[strip + 1]):
        at = 6 * update
        a, b, c, d = transposed(
            quad(values, updates[at]),
            quad(values, updates[at + 1]),
            quad(values, updates[at + 2]),
            quad(values, updates[at + 3]),
        )
        first, last = np.int64(updates[at + 4]), np.int64(updates[at + 5])
        if first >= constraints:  # Their square is negative definite.
            a, b, c, d = a * -1.0, b * -1.0, c * -1.0, d * -1.0
        for slot in range(first, last):
            at, row = 4 * slot, rows[slot]
            rest = quad(work, row) - a * values[at] - b * values[at + 1]
            put(work, row, rest - c * values[at + 2] - d * values[at + 3])


@routine
def factorise(pattern: Pattern, factor: Vector, scratch: Vector) -> float:
    """Fill in a matrix's factor. Return ``log|L| + ½ log|V'V|``, or NaN if it is not positive definite."""
    values, work, rows = address(factor), address(scratch), address(pattern.rows)
    log_det, pivots = 0.0, 1.0
    for strip in range(len(pattern.row_start) - 1):
        _gather_updates(pattern, factor, scratch, strip)
        sign, at = 1.0 if strip < pattern.n_variable_strips else -1.0, 16 * strip

        # The square on the diagonal is E diag(p) E', where E has ones on its diagonal.
        p0, a10, a20, a30 = work[at], work[at + 4], work[at + 8], work[at + 12]
        e10, e20, e30 = a10 / p0, a20 / p0, a30 / p0
        p1, a21, a31 = work[at + 5] - e10 * a10, work[at + 9] - e20 * a10, work[at + 13] - e30 * a10
        e21, e31 = a21 / p1, a31 / p1
        p2, a32 = work[at + 10] - e20 * a20 - e21 * a21, work[at + 14] - e30 * a20 - e31 * a21
        e32 = a32 / p2
        p3 = work[at + 15] - e30 * a30 - e31 * a31 - e32 * a32
        f20, f31 = e21 * e10 - e20, e32 * e21 - e31
        a = joined(1.0, 0.0, 0.0, 0.0) * (1 / root(sign * p0))
        b = joined(-e10, 1.0, 0.0, 0.0) * (1 / root(sign * p1))
        c = joined(f20, -e21, 1.0, 0.0) * (1 / root(sign * p2))
        d = joined(e31 * e10 - e30 - e32 * f20, f31, -e32, 1.0) * (1 / root(sign * p3))
        first = pattern.row_start[strip]
        for place, inverse_row in enumerate((a, b, c, d)):
            put(values, first + place, inverse_row)
            put(work, 4 * strip + place, 0.0)
        a, b, c, d = transposed(a * sign, b * sign, c * sign, d * sign)
        for slot in range(first + 4, pattern.row_start[strip + 1]):
            at = 4 * rows[slot]
            put(values, slot, a * work[at] + b * work[at + 1] + c * work[at + 2] + d * work[at + 3])
            put(work, rows[slot], 0.0)

        is_definite = (sign * p0 > 0) & (sign * p1 > 0) & (sign * p2 > 0) & (sign * p3 > 0)
        pivots *= p0 * p1 * p2 * p3 if is_definite else np.nan
        if not 1e-50 < pivots < 1e50:  # One logarithm serves many pivots.
            log_det, pivots = log_det + math.log(pivots), 1.0
    total = 0.5 * (log_det + math.log(pivots))
    return total if abs(total) < np.inf else np.nan


@inner_routine
def _forward(
    pattern: Pattern, factor: Vector, vector: Vector, scratch: Vector, first: int, last: int
) -> None:
    """The scratch collects each later row's products lane by lane, to be summed once."""
    values, x, work = address(factor), address(vector), address(scratch)
    row_start, rows = address(pattern.row_start), address(pattern.rows)
    for strip in range(first, last):
        own, at = 4 * strip, row_start[strip]
        taken = sums(quad(work, own), quad(work, own + 1), quad(work, own + 2), quad(work, own + 3))
        for row in range(own, own + 4):
            put(work, row, 0.0)
        rest = quad(x, strip) - taken
        a, b, c, d = quad(values, at), quad(values, at + 1), quad(values, at + 2), quad(values, at + 3)
        solved = sums(a * rest, b * rest, c * rest, d * rest)
        put(x, strip, solved)
        for slot in range(at + 4, row_start[strip + 1]):
            put(work, rows[slot], quad(work, rows[slot]) + quad(values, slot) * solved)


@inner_routine
def _backward(pattern: Pattern, factor: Vector, vector: Vector, first: int, last: int) -> None:
    values, x = address(factor), address(vector)
    row_start, rows = address(pattern.row_start), address(pattern.rows)
    for strip in range(last - 1, first - 1, -1):
        at, slot = row_start[strip], row_start[strip + 1] - 1
        one, other = quad(x, strip), joined(0.0, 0.0, 0.0, 0.0)
        while slot > at + 4:  # Two sums do not wait for each other.
            one = one - quad(values, slot) * x[rows[slot]]
            other = other - quad(values, slot - 1) * x[rows[slot - 1]]
            slot -= 2
        if slot == at + 4:
            one = one - quad(values, slot) * x[rows[slot]]
        a, b, c, d = lanes(one + other)
        solved = quad(values, at) * a + quad(values, at + 1) * b
        put(x, strip, solved + quad(values, at + 2) * c + quad(values, at + 3) * d)


@inner_routine
def _clear_constraints(pattern: Pattern, vector: Vector, scratch: Vector) -> None:
    x, work = address(vector), address(scratch)
    for place in range(pattern.size, len(vector)):
        x[place] = 0.0
        put(work, place, 0.0)


@routine
def solve_lower(pattern: Pattern, factor: Vector, vector: Vector, scratch: Vector) -> None:
    """Overwrite `vector` with ``L⁻¹ vector``."""
    _forward(pattern, factor, vector, scratch, 0, pattern.n_variable_strips)
    _clear_constraints(pattern, vector, scratch)


@routine
def solve_upper(pattern: Pattern, factor: Vector, vector: Vector, scratch: Vector) -> None:
    """Overwrite `vector` with ``L'⁻¹ vector``."""
    _clear_constraints(pattern, vector, scratch)
    _backward(pattern, factor, vector, 0, pattern.n_variable_strips)


@inner_routine
def multiply_upper(pattern: Pattern, factor: Vector, vector: Vector) -> None:
    """Overwrite `vector`, whose places for the constraints hold zero, with ``L' vector``."""
    values, x, rows = address(factor), address(vector), address(pattern.rows)
    for strip in range(pattern.n_variable_strips):
        own, at = 4 * strip, pattern.row_start[strip]
        for column in range(3, -1, -1):  # The square is kept as its inverse.
            for row in range(column + 1, 4):
                x[own + column] -= values[4 * (at + row) + column] * x[own + row]
            x[own + column] /= values[4 * (at + column) + column]
        total = quad(x, strip)
        for slot in range(at + 4, pattern.row_start[strip + 1]):
            total = total + quad(values, slot) * x[rows[slot]]
        put(x, strip, total)


@routine
def project(pattern: Pattern, factor: Vector, vector: Vector, scratch: Vector) -> None:
    """Remove the part of `vector` along ``V``, after which ``L'⁻¹ vector`` meets the constraints."""
    values, x, work = address(factor), address(vector), address(scratch)
    start, slots, strips = pattern.border_start, address(pattern.border_slot), address(pattern.border_strip)
    first, last = pattern.n_variable_strips, len(pattern.row_start) - 1
    _clear_constraints(pattern, vector, scratch)
    for number in range(len(start) - 1):
        total = joined(0.0, 0.0, 0.0, 0.0)
        for at in range(start[number], start[number + 1]):
            total = total + quad(values, slots[at]) * quad(x, strips[at])
        put(work, 4 * first + number, total)
    _forward(pattern, factor, vector, scratch, first, last)
    _backward(pattern, factor, vector, first, last)
    for number in range(len(start) - 1):
        multiplier = x[4 * first + number]
        for at in range(start[number], start[number + 1]):
            put(x, strips[at], quad(x, strips[at]) + quad(values, slots[at]) * multiplier)
    _clear_constraints(pattern, vector, scratch)


@seldom
@routine
def invert(pattern: Pattern, factor: Vector, inverse: Vector, scratch: Vector) -> None:
    """The entries of ``H⁻¹`` wherever ``H`` has one, from a factor without constraints (Takahashi)."""
    values, result, product = address(factor), address(inverse), address(scratch)
    row_start, rows = address(pattern.row_start), address(pattern.rows)
    for strip in range(len(pattern.row_start) - 2, -1, -1):
        first, last = row_start[strip], row_start[strip + 1]
        for one in range(first + 4, last):  # The inverse among the later rows, times the strip.
            column = np.int64(rows[one])
            found, end = row_start[column >> 2], row_start[(column >> 2) + 1] - 1
            for other in range(one, last):
                while found < end and rows[found] < rows[other]:
                    found += 1
                covariance = result[4 * found + (column & 3)] if rows[found] == rows[other] else 0.0
                put(product, one - first, quad(product, one - first) + quad(values, other) * covariance)
                if other > one:
                    put(product, other - first, quad(product, other - first) + quad(values, one) * covariance)
        for slot in range(last - 1, first - 1, -1):
            rest = quad(product, slot - first) * -1.0
            put(product, slot - first, 0.0)
            if slot < first + 4:
                at = 4 * first + slot - first
                rest = joined(values[at], values[at + 4], values[at + 8], values[at + 12])
                for other in range(first + 4, last):
                    rest = rest - quad(values, other) * result[4 * other + slot - first]
            a, b, c, d = lanes(rest)
            rest = quad(values, first) * a + quad(values, first + 1) * b
            put(result, slot, rest + quad(values, first + 2) * c + quad(values, first + 3) * d)
        slot = first
        for entry in range(pattern.entry_start[strip], pattern.entry_start[strip + 1]):
            place = np.int64(pattern.entry_place[entry])
            while rows[slot] < place >> 2:
                slot += 1
            result[4 * (len(pattern.rows) + 1) + entry] = result[4 * slot + (place & 3)]
