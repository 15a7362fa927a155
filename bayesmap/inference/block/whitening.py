"""The map from standard normal z to the latent field, under which z and the hyperparameters are nearly independent.

Each row's log likelihood is a quadratic stand-in ``c η - w η² / 2`` and a remainder. With the stand-in alone
the field is Gaussian, with precision ``L L'``, and ``x = L'⁻¹(m + Π z)``, where Π imposes the constraints.
The log posterior is then ``log marginal + remainder - z'z / 2``, exactly, whatever the stand-in.
"""

import math

import numpy as np

from bayesmap.inference.block.eigenmodes import turn, turn_roughly, turn_series
from bayesmap.inference.block.noise import fill_normal, normal
from bayesmap.inference.block.products import (
    add_cross_products,
    clear,
    copy,
    dot,
    multiply,
    multiply_transposed,
)
from bayesmap.inference.block.skew import skew, skew_slopes, unskew
from bayesmap.inference.block.system import FIRST_WEIGHT, LOG_PRIOR, OWN_SCALE, Layout, System
from bayesmap.inference.block.tape import BOUND, play
from bayesmap.inference.likelihood import normaliser, pointwise
from bayesmap.linalg.compiled import root
from bayesmap.linalg.factor import factorise, multiply_upper, project, solve_lower, solve_upper
from bayesmap.linalg.quads import aligned_zeros
from bayesmap.linalg.records import Generator, Matrix, Record, Vector
from bayesmap.linalg.routines import inner_routine, routine, seldom

#: Places in `Gaussian.totals`.
LOG_MARGINAL, MEAN_REMAINDER, _ROWS_PART, CURRENT = range(4)
#: Rows of `Gaussian.rows`. The third derivative sets the bend, without which the predictor is
#: ``shrink * A x + pull + noise * z``.
LINEAR, WEIGHT, THIRD, SHRINK, PULL, NOISE = range(6)
#: Rows of `Gaussian.columns`.
MEAN, _RIGHT_SIDE, _RIDGE = range(3)
#: Rows of `Point.rows`: ``A x``, the predictor, and the log likelihood with its slope.
SHARED, PREDICTOR, VALUE, SLOPE = range(4)
#: Rows of `Work.rows`: where the stand-in is fitted, the own effects' prior at unit scale, and scratch.
CENTRE, SPREAD, OWN_MEAN, OWN_VARIANCE, _ONE, _TWO, _THREE = range(7)


class Gaussian(Record):
    """All that depends on the hyperparameters alone."""

    free: Vector
    results: Vector  #: of the tape
    parameters: Vector  #: those of them that are the family's
    totals: Vector
    factor: Vector
    kept: Vector  #: the matrix without the priors, when the rows' part of it never changes
    rows: Matrix
    columns: Matrix
    entry: Matrix  #: the design's, times their loadings


class Point(Record):
    """A value of z, whose tail is for the own effects, and what follows from it."""

    z: Vector
    x: Vector
    rows: Matrix
    seen: Vector  #: the predictor as the stand-in sees it, which may be in modes
    spare: Vector  #: empty unless there are modes
    remainder: Vector


class Work(Record):
    rows: Matrix
    vector: Vector
    scratch: Vector
    registers: Vector


def new_gaussian(system: System, n_free: int) -> Gaussian:
    pattern, design = system.pattern, system.design
    varies = system.n_own or system.has_parameter or design.loading.size
    results = np.zeros(len(system.tape.outputs))
    return Gaussian(
        np.zeros(n_free),
        results,
        results[slice(*system.parameters)],
        np.zeros(4),
        aligned_zeros(pattern.n_values),
        aligned_zeros(0 if varies else len(pattern.entry_place)),
        aligned_zeros(6, len(design.offset)),
        aligned_zeros(3, pattern.n_columns),
        design.entry.copy() if design.loading.size else design.entry,
    )


def new_point(system: System) -> Point:
    length, rows = system.pattern.n_columns, aligned_zeros(4, len(system.design.offset))
    seen, spare = rows[PREDICTOR], np.empty(0)
    if len(system.design.modes.to_modes):
        seen, spare = np.zeros((2, len(seen)))
    return Point(aligned_zeros(length + system.n_own), aligned_zeros(length), rows, seen, spare, np.zeros(1))


def new_work(system: System) -> Work:
    pattern, rows = system.pattern, aligned_zeros(7, len(system.design.offset))
    rows[OWN_MEAN], rows[OWN_VARIANCE] = system.own_moments
    registers = np.zeros(len(system.tape.code))
    return Work(rows, aligned_zeros(pattern.n_columns), aligned_zeros(pattern.n_scratch), registers)


@routine
def measure_rows(system: System, parameters: Vector, work: Matrix, rows: Matrix) -> float:
    """Put each row's first three derivatives, averaged over Normal(centre, spread), in the stand-in's places.

    Return the mean log likelihood, less what the spread takes from it at that curvature.
    """
    centre, spread, node, value, slope = work[CENTRE], work[SPREAD], work[_ONE], work[_TWO], work[_THREE]
    linear, weight, third, total = rows[LINEAR], rows[WEIGHT], rows[THIRD], 0.0
    clear(linear)
    clear(weight)
    clear(third)
    for side in range(-1, 2):  # Gauss-Hermite
        step, share = side * math.sqrt(3.0), 1 / 6 if side else 2 / 3
        for row in range(len(centre)):
            node[row] = centre[row] + step * spread[row]
        pointwise(system.likelihood, parameters, node, value, slope)
        for row in range(len(centre)):
            total += share * value[row]
            linear[row] += share * slope[row]
            weight[row] -= share * step * slope[row] / spread[row]
            third[row] += share * (step * step - 1) * slope[row] / (spread[row] * spread[row])
    for row in range(len(centre)):
        weight[row] = 0.0 if weight[row] < 0 else weight[row]
        total += 0.5 * weight[row] * spread[row] * spread[row]
    return total


@routine
def complete_stand_in(system: System, work: Matrix, rows: Matrix) -> float:
    """From the rows' slopes and curvatures at the centre to the stand-in, whose value there is returned."""
    linear, weight, centre, modes = rows[LINEAR], rows[WEIGHT], work[CENTRE], system.design.modes
    if len(modes.to_modes):
        centre = work[_ONE]
        copy(linear, centre)
        turn(modes.for_slopes, centre, linear)
        copy(weight, centre)
        turn(modes.for_weights, centre, weight)
        turn(modes.to_modes, work[CENTRE], centre)
    total = 0.0
    for row in range(len(centre)):
        total += (linear[row] + 0.5 * weight[row] * centre[row]) * centre[row]
        linear[row] += weight[row] * centre[row]
    return total


def fit_stand_in(system: System, results: np.ndarray, work: np.ndarray, rows: np.ndarray) -> float:
    """Match each row's mean slope and curvature under Normal(centre, spread). Return the mean remainder."""
    mean = measure_rows(system, results[slice(*system.parameters)], work, rows)
    return mean - complete_stand_in(system, work, rows)


@inner_routine
def _absorb_rows(system: System, work: Matrix, gaussian: Gaussian) -> float:
    """Integrate the own effects out, add the rows to the matrix and the right side, and return their constant."""
    design, rows, scale = system.design, gaussian.rows, gaussian.results[OWN_SCALE]
    linear, weight, shrink, pull, noise = rows[LINEAR], rows[WEIGHT], rows[SHRINK], rows[PULL], rows[NOISE]
    own_mean, own_variance, weights, gradient = work[OWN_MEAN], work[OWN_VARIANCE], work[_ONE], work[_TWO]
    offset, total, product = design.offset, 0.0, 1.0
    for row in range(len(linear)):
        shift, variance = offset[row] + scale * own_mean[row], scale * scale * own_variance[row]
        share = 1 / (1 + weight[row] * variance)
        shrink[row], pull[row] = share, share * (shift + linear[row] * variance)
        noise[row] = root(variance * share)
        total += share * (
            linear[row] * (0.5 * linear[row] * variance + shift) - 0.5 * weight[row] * shift * shift
        )
    for row in range(len(linear)):
        weights[row] = shrink[row] * weight[row]
        gradient[row] = linear[row] - weight[row] * pull[row]
    for row in range(system.n_own):
        product *= shrink[row]
        if product < 1e-200:  # One logarithm serves many rows.
            total, product = total + 0.5 * math.log(product), 1.0
    if len(design.loading):
        _apply_loadings(system, gaussian)
    multiply_transposed(design, gaussian.entry, gradient, gaussian.columns[_RIGHT_SIDE])
    add_cross_products(design, gaussian.entry, weights, gradient, gaussian.factor)
    return total + 0.5 * math.log(product)


@seldom
@inner_routine
def _apply_loadings(system: System, gaussian: Gaussian) -> None:
    entry, results = gaussian.entry, gaussian.results
    plain, loading = system.design.entry, system.design.loading
    for slot in range(len(loading)):
        for row in range(loading.shape[1]):
            entry[slot, row] = plain[slot, row] * results[loading[slot, row]]


@inner_routine
def _add_priors(system: System, gaussian: Gaussian) -> None:
    structures, factor = system.structures, gaussian.factor
    mean, ridge = gaussian.columns[MEAN], gaussian.columns[_RIDGE]
    place, entry = structures.place, structures.entry
    ridge_column, ridges = structures.ridge_column, structures.ridge
    clear(ridge)
    copy(gaussian.columns[_RIGHT_SIDE], mean)
    for number in range(len(structures.start) - 1):
        weight = gaussian.results[FIRST_WEIGHT + number]
        for at in range(structures.start[number], structures.start[number + 1]):
            factor[place[at]] += weight * entry[at]
        for at in range(structures.ridge_start[number], structures.ridge_start[number + 1]):
            ridge[ridge_column[at]] += weight * ridges[at]
        for at in range(structures.pull_start[number], structures.pull_start[number + 1]):
            mean[structures.pull_column[at]] += weight * structures.pull[at]


@routine
def prepare(system: System, work: Work, gaussian: Gaussian) -> float:
    """Factorise at `gaussian.free`. Return the log marginal under the stand-in, or NaN where it is undefined."""
    totals, factor, mean = gaussian.totals, gaussian.factor, gaussian.columns[MEAN]
    totals[LOG_MARGINAL] = np.nan
    for coordinate in gaussian.free:
        if not abs(coordinate) < BOUND:
            return np.nan
    play(system.tape, gaussian.free, work.registers, gaussian.results)
    if system.has_parameter:
        totals[MEAN_REMAINDER] = measure_rows(system, gaussian.parameters, work.rows, gaussian.rows)
        totals[MEAN_REMAINDER] -= complete_stand_in(system, work.rows, gaussian.rows)
    matrix = factor[len(factor) - len(system.structures.blank) :]
    if totals[CURRENT] and len(gaussian.kept):
        copy(gaussian.kept, matrix)
    else:
        copy(system.structures.blank, matrix)
        totals[_ROWS_PART], totals[CURRENT] = _absorb_rows(system, work.rows, gaussian), 1.0
        copy(matrix, gaussian.kept)
    _add_priors(system, gaussian)
    log_det = factorise(system.pattern, factor, work.scratch)
    solve_lower(system.pattern, factor, mean, work.scratch)
    project(system.pattern, factor, mean, work.scratch)
    constant = totals[_ROWS_PART] + (
        normaliser(system.likelihood, gaussian.parameters) if system.has_parameter else 0.0
    )
    totals[LOG_MARGINAL] = gaussian.results[LOG_PRIOR] + constant - log_det + 0.5 * dot(mean, mean)
    return totals[LOG_MARGINAL]


@inner_routine
def follow(system: System, work: Work, gaussian: Gaussian, point: Point, for_force: bool) -> float:
    """Fill in the point's field and rows from its z. Return what any bend adds to the remainder."""
    x, z, mean, rows = point.x, point.z, gaussian.columns[MEAN], gaussian.rows
    shared, seen, shrink, pull, noise = point.rows[SHARED], point.seen, rows[SHRINK], rows[PULL], rows[NOISE]
    for place in range(len(x)):
        x[place] = mean[place] + z[place]
    project(system.pattern, gaussian.factor, x, work.scratch)
    solve_upper(system.pattern, gaussian.factor, x, work.scratch)
    multiply(system.design, gaussian.entry, x, shared)
    own, predictor, total = z[len(x) :], point.rows[PREDICTOR], 0.0
    if len(own) and not system.is_skewed:
        for row in range(len(own)):
            seen[row] = shrink[row] * shared[row] + pull[row] + noise[row] * own[row]
    else:
        for row in range(len(seen)):
            seen[row] = shrink[row] * shared[row] + pull[row]
    if system.is_skewed:
        total = skew(own, seen, noise, rows[THIRD], work.rows[CENTRE], work.rows[SPREAD])
    if for_force and len(system.design.modes.rough):
        turn_roughly(system.design.modes.rough, False, seen, predictor, work.rows[_THREE])
    elif len(point.spare):
        turn(system.design.modes.to_periods, seen, predictor)
    pointwise(system.likelihood, gaussian.parameters, predictor, point.rows[VALUE], point.rows[SLOPE])
    return total


@routine
def evaluate(system: System, work: Work, gaussian: Gaussian, point: Point) -> float:
    """Fill in the point from its z, and return the remainder."""
    total = follow(system, work, gaussian, point, False)
    x, ridge, seen, value = point.x, gaussian.columns[_RIDGE], point.seen, point.rows[VALUE]
    linear, weight = gaussian.rows[LINEAR], gaussian.rows[WEIGHT]
    for row in range(len(seen)):
        total += value[row] - (linear[row] - 0.5 * weight[row] * seen[row]) * seen[row]
    for place in range(len(x)):
        total += 0.5 * ridge[place] * x[place] * x[place]
    point.remainder[0] = total
    return total


@inner_routine
def push(system: System, work: Work, gaussian: Gaussian, point: Point, time: float, velocity: Vector) -> None:
    """Add `time` times the remainder's gradient in z to the velocity."""
    rows, slope, seen = gaussian.rows, point.rows[SLOPE], point.seen
    linear, weight, shrink, noise = rows[LINEAR], rows[WEIGHT], rows[SHRINK], rows[NOISE]
    shrunk, force, own = work.rows[_ONE], work.vector, velocity[len(work.vector) :]
    if len(point.spare):
        if len(system.design.modes.rough):
            turn_roughly(system.design.modes.rough, True, slope, point.spare, work.rows[_THREE])
        else:
            turn(system.design.modes.for_slopes, slope, point.spare)
        slope = point.spare
    if len(own) and not system.is_skewed:
        for row in range(len(own)):
            rest = slope[row] - linear[row] + weight[row] * seen[row]
            shrunk[row] = shrink[row] * rest
            own[row] += time * noise[row] * rest
    else:
        for row in range(len(seen)):
            shrunk[row] = slope[row] - linear[row] + weight[row] * seen[row]
    if system.is_skewed:
        z, means, shared, pull = point.z[len(force) :], work.rows[_TWO], point.rows[SHARED], rows[PULL]
        for row in range(len(own)):
            means[row] = shrink[row] * shared[row] + pull[row]
        skew_slopes(z, means, shrunk, noise, rows[THIRD], work.rows[CENTRE], work.rows[SPREAD])
        for row in range(len(own)):
            shrunk[row] *= shrink[row]
            own[row] += time * means[row]
    multiply_transposed(system.design, gaussian.entry, shrunk, force)
    solve_lower(system.pattern, gaussian.factor, force, work.scratch)
    project(system.pattern, gaussian.factor, force, work.scratch)
    for place in range(len(force)):
        velocity[place] += time * force[place]


@inner_routine
def whiten(system: System, work: Work, gaussian: Gaussian, point: Point, rng: Generator) -> None:
    """Find the z that keeps the point's field and predictor after the Gaussian has changed."""
    z, change, mean, rows = point.z, work.vector, gaussian.columns[MEAN], gaussian.rows
    copy(point.x, change)
    multiply_upper(system.pattern, gaussian.factor, change)
    fill_normal(rng, z[: system.pattern.size])  # Across the constraints z has no effect, and is drawn afresh.
    for place in range(system.pattern.size):
        change[place] -= mean[place] + z[place]
    project(system.pattern, gaussian.factor, change, work.scratch)
    for place in range(system.pattern.size):
        z[place] += change[place]
    own, shared, seen = z[len(change) :], point.rows[SHARED], point.seen
    for row in range(len(own)):
        work.rows[_ONE, row] = rows[SHRINK, row] * shared[row] + rows[PULL, row]
        own[row] = (seen[row] - work.rows[_ONE, row]) / rows[NOISE, row]
    if system.is_skewed:
        unskew(own, work.rows[_ONE], rows[NOISE], rows[THIRD], work.rows[CENTRE], work.rows[SPREAD])


@routine
def write_draw(
    system: System, layout: Layout, gaussian: Gaussian, point: Point, rng: Generator, draw: Vector
) -> None:
    """The point as the model's variables."""
    x, results, rest = point.x, gaussian.results, draw[layout.n_free :]
    start, column, entry, scale = layout.start, layout.column, layout.entry, layout.scale
    for place in range(layout.n_free):
        draw[place] = results[place - layout.n_free]
    for place in range(len(rest)):
        total = 0.0
        for at in range(start[place], start[place + 1]):
            total += entry[at] * x[column[at]]
        rest[place] = total / results[scale[place]] if total else 0.0
    for place in range(len(layout.shift)):
        rest[place] += layout.shift[place]
    for number in range(len(layout.in_modes)):
        field = draw[layout.in_modes[number, 0] : layout.in_modes[number, 1]]
        turn_series(system.design.modes, field, point.spare[: len(field)])
        copy(point.spare, field)
    shared, seen, offset, own_place = point.rows[SHARED], point.seen, system.design.offset, layout.own_place
    unit = 1 / results[OWN_SCALE]
    for row in range(system.n_own):
        draw[own_place[row]] = (seen[row] - shared[row] - offset[row]) * unit
    for place in layout.idle_place:
        draw[place] = laplace_error(rng, system.quantile) if system.quantile else normal(rng)


@seldom
@inner_routine
def laplace_error(rng: Generator, quantile: float) -> float:
    return rng.standard_exponential() / quantile - rng.standard_exponential() / (1 - quantile)
