"""The M-quantile estimating equations, and their root at a fixed dispersion.

With ``q = 0.5`` and ``c = inf`` they are the likelihood equations of negative binomial regression.
"""

import math

import numpy as np

from bayesmap.frequentist.glm.moments import huber_moments, log_probability
from bayesmap.linalg.compiled import allocating, internal, kernel

#: The weight passes from 2(1 - q) to 2q over residuals within this of zero. With a jump there may be no root.
RAMP = 0.01
#: The rows of `fill_terms`: the score, minus its slope, that slope's expectation without and with the ramp,
#: and the score's second and first moments as the sandwich takes them.
SCORE, CURVATURE, INFORMATION, RAMPED, SQUARE, BIAS = range(6)
N_TERMS = 6

# The squared length of a step, in standard errors, below which the root is found.
_SETTLED = 1e-15
# With counts in the millions, rounding stops the steps before that: no log mean moves by more than this.
_ROUNDING = 1e-11
_MOST_STEPS = 2000
_BOLD_STEPS = 15


@kernel
def fill_terms(
    log_means: np.ndarray,
    counts: np.ndarray,
    leverage: np.ndarray,
    q: float,
    c: float,
    k: float,
    terms: np.ndarray,
) -> float:
    """Write each row's terms, and return the shape equation: the mean of ``w² (psi² - E[psi²])``."""
    excess, tilt = 0.0, 2 * q - 1
    for row in range(len(counts)):
        mean = math.exp(min(max(log_means[row], -200.0), 200.0))
        bias, covariance, square, bias_slope = huber_moments(mean, k, c)
        gain = math.sqrt(mean / (1 + k * mean))
        residual = (counts[row] - mean) * gain / mean
        psi = min(max(residual, -c), c)
        weight = 1 + tilt * min(max(residual / RAMP, -1.0), 1.0)
        widening = (0.5 + k * mean) / (1 + k * mean)
        falling = gain + residual * widening
        scale = leverage[row] * weight * gain
        ramp = 0.0
        if abs(residual) < RAMP:
            ramp = leverage[row] * gain * max(0.0, tilt * (psi - bias) * falling / RAMP)
        psi_slope = -falling if abs(residual) < c else 0.0
        terms[SCORE, row] = scale * (psi - bias)
        terms[CURVATURE, row] = ramp + scale * (bias_slope - psi_slope - (psi - bias) * (1 - widening))
        terms[INFORMATION, row] = scale * covariance * mean
        terms[RAMPED, row] = ramp + scale * covariance * mean
        terms[SQUARE, row] = scale * scale * square
        terms[BIAS, row] = scale * bias
        excess += weight * weight * (psi * psi - square)
    return excess / len(counts)


@kernel
def log_likelihood(counts: np.ndarray, means: np.ndarray, k: float) -> float:
    total = 0.0
    for row in range(len(counts)):
        total += log_probability(counts[row], means[row], k)
    return total


@internal
def _dot(left: np.ndarray, right: np.ndarray, length: int) -> float:
    total = 0.0
    for index in range(length):
        total += left[index] * right[index]
    return total


@internal
def _solve(matrix: np.ndarray, penalty: np.ndarray, score: np.ndarray, step: np.ndarray) -> bool:
    """Solve ``(matrix + diag(penalty)) step = score`` in place by Cholesky; false if it is not definite."""
    size = len(score)
    for i in range(size):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - _dot(row, matrix[j], j)) / matrix[j, j]
        pivot = row[i] + penalty[i] - _dot(row, row, i)
        if not pivot > 0:
            return False
        row[i] = math.sqrt(pivot)
        step[i] = (score[i] - _dot(row, step, i)) / row[i]
    for i in range(size - 1, -1, -1):
        step[i] /= matrix[i, i]
        for j in range(i):
            step[j] -= matrix[i, j] * step[i]
    return True


@internal
def _weigh(columns: np.ndarray, weights: np.ndarray, weighted: np.ndarray) -> None:
    for column in range(columns.shape[0]):
        for row in range(columns.shape[1]):
            weighted[column, row] = columns[column, row] * weights[row]


@internal
def _combine(columns: np.ndarray, coefficients: np.ndarray, result: np.ndarray) -> float:
    """Write ``coefficients @ columns``, and return its largest size."""
    largest = 0.0
    for row in range(len(result)):
        result[row] = 0.0
    for column in range(len(coefficients)):
        for row in range(len(result)):
            result[row] += coefficients[column] * columns[column, row]
    for row in range(len(result)):
        largest = max(largest, abs(result[row]))
    return largest


@internal
def _move(values: np.ndarray, length: float, direction: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] += length * direction[index]


@allocating
def find_root(
    columns: np.ndarray,
    offset: np.ndarray,
    counts: np.ndarray,
    leverage: np.ndarray,
    penalty: np.ndarray,
    q: float,
    c: float,
    k: float,
    coefficients: np.ndarray,
) -> tuple[float, bool]:
    """Move `coefficients` to the root. Returns the shape equation there, and whether it was reached.

    The score is the gradient of a function that is not concave everywhere. So Newton's step gives way to
    Fisher's where the curvature is not definite, and is shortened until it no longer overshoots.
    """
    size, n_rows = columns.shape
    terms, weighted, matrix = np.empty((N_TERMS, n_rows)), np.empty((size, n_rows)), np.empty((size, size))
    score, step, log_means, change = np.empty(size), np.empty(size), np.empty(n_rows), np.empty(n_rows)
    _combine(columns, coefficients, log_means)
    _move(log_means, 1.0, offset)
    excess = fill_terms(log_means, counts, leverage, q, c, k, terms)
    for taken in range(_MOST_STEPS):
        for j in range(size):
            score[j] = _dot(columns[j], terms[SCORE], n_rows) - penalty[j] * coefficients[j]
        solved = False
        for kind in (CURVATURE, RAMPED):
            if not solved:
                _weigh(columns, terms[kind], weighted)
                np.dot(weighted, columns.T, matrix)
                solved = _solve(matrix, penalty, score, step)
        rise = _dot(step, score, size)
        if not (solved and rise > _SETTLED):
            return excess, solved and rise <= _SETTLED

        reach = _combine(columns, step, change)
        if reach < _ROUNDING:
            return excess, True

        # No log mean moves by more than 1. Late steps may not overshoot at all, which rules out a cycle.
        allowed = -0.1 * rise if taken < _BOLD_STEPS else 0.0
        short, long = 0.0, min(1.0, 1 / reach)
        at_short, at_long, length, moved = rise, 0.0, long, 0.0
        for trial in range(50):
            _move(coefficients, length - moved, step)
            _move(log_means, length - moved, change)
            moved, excess = length, fill_terms(log_means, counts, leverage, q, c, k, terms)
            slope = _dot(change, terms[SCORE], n_rows)
            for j in range(size):
                slope -= step[j] * penalty[j] * coefficients[j]
            if slope >= allowed and (trial == 0 or slope <= 0.5 * rise):
                break
            if slope > 0:
                short, at_short = length, slope
            else:
                long, at_long = length, slope
            share = 0.5 if trial % 2 else min(max(at_short / (at_short - at_long), 0.05), 0.95)
            length = short + share * (long - short)
    return excess, False
