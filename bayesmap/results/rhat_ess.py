"""R-hat and effective sample sizes for many thousands of quantities at once.

These are ArviZ's rank-normalised, split-chain definitions (Vehtari and others 2021), compiled, with one sort
serving all of them. The tests hold them equal to ArviZ's own.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bayesmap.linalg.compiled import address, bits_of
from bayesmap.linalg.records import Matrix, Vector, as_argument
from bayesmap.linalg.routines import inner_routine, routine

R_HAT, ESS_BULK, ESS_TAIL = range(3)


def mixing(samples: np.ndarray, chains: int) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS for each row of a (quantity, sample) array."""
    return mixing_and_order(samples, chains)[0]


def mixing_and_order(samples: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray | None]:
    """`mixing`, and the samples in ascending order if it has had to sort them all."""
    half, result = samples.shape[1] // chains // 2, np.full((len(samples), 3), np.nan)
    if half < 2:
        return result, None
    samples, cuts = as_argument(samples), np.empty((0, 2))
    if samples.shape[1] > 2 * half * chains:
        cuts = np.ascontiguousarray(np.quantile(samples, [0.05, 0.95], axis=1).T)
        by_chain = samples.reshape(len(samples), chains, 2 * half + 1)
        samples = np.delete(by_chain, half, axis=2).reshape(len(samples), 2 * half * chains).copy()
    # A sort is over twice as quick as an argsort, so each value carries its place in its last bits.
    size = samples.shape[1]
    keys = samples.view(np.int64) & -(1 << size.bit_length())
    keys |= np.arange(size)
    keys.view(float).sort(axis=1)
    measure_mixing(
        samples, keys.view(float), cuts, _normal_scores(size), 2 * chains, np.empty((4, size + 2)), result
    )
    if chains == 1:
        result[:, R_HAT] = np.nan
    return result, None if len(cuts) or np.isnan(result[:, ESS_BULK]).any() else keys.view(float)


@lru_cache(maxsize=4)
def _normal_scores(size: int) -> np.ndarray:
    """By the sum of the first and last place of a run of equal values."""
    return ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))


@inner_routine
def _covariance(centred: Vector, parts: int, lag: int) -> float:
    length, total, values = len(centred) // parts, 0.0, address(centred)
    for part in range(parts):
        for place in range(part * length, (part + 1) * length - lag):
            total += values[place] * values[place + lag]
    return total / len(centred)


@inner_routine
def _variances(series: Vector, parts: int) -> tuple[float, float]:
    """Centre each part in place. Return the mean variance within parts, and the variance of their means."""
    length, total, squares, values = len(series) // parts, 0.0, 0.0, address(series)
    for part in range(parts):
        mean = 0.0
        for place in range(part * length, (part + 1) * length):
            mean += values[place]
        mean /= length
        for place in range(part * length, (part + 1) * length):
            values[place] -= mean
        total, squares = total + mean, squares + mean * mean
    return _covariance(series, 1, 0) * length / (length - 1), (squares - total * total / parts) / (parts - 1)


@inner_routine
def _effective_size(series: Vector, parts: int) -> tuple[float, float]:
    """By Geyer's initial monotone sequence. The ratio of the variances between and within parts comes second."""
    (within, between), length = _variances(series, parts), len(series) // parts
    pooled = within * (length - 1) / length + between
    if pooled <= 0:
        return float(len(series)), between / within
    even, odd = 1.0, 1 - (within - _covariance(series, parts, 1)) / pooled
    time, least, lag = -1.0, np.inf, 1
    while lag < length - 3 and even + odd > 0:
        least = least if least < even + odd else even + odd
        time += 2 * least
        even = 1 - (within - _covariance(series, parts, lag + 1)) / pooled
        odd = 1 - (within - _covariance(series, parts, lag + 2)) / pooled
        lag += 2
    if even > 0 or even + odd >= 0:
        time += even
    shortest = 1 / math.log10(len(series))
    return len(series) / (time if time > shortest else shortest), between / within


@inner_routine
def _score_ranks(ascending: Vector, keys: Vector, mask: int, scores: Vector, result: Vector) -> None:
    """`ascending` ends in a further value, which is greater than all."""
    values, where, out, score, first = address(ascending), address(keys), address(result), address(scores), 0
    for last in range(len(result)):
        out[bits_of(where[last]) & mask] = score[2 * last]
        if values[last + 1] != values[last]:
            if last > first:
                for place in range(first, last + 1):
                    out[bits_of(where[place]) & mask] = score[first + last]
            first = last + 1


@inner_routine
def _sort(values: Vector, keys: Vector, mask: int, ascending: Vector) -> None:
    """Finish the keys' sort, which could not see the values' last bits. `ascending` starts with minus infinity."""
    source, where, out = address(values), address(keys), address(ascending)
    for place in range(len(values)):
        key, at = where[place], place
        value = source[bits_of(key) & mask]
        while value < out[at]:
            out[at + 1], where[at], at = out[at], where[at - 1], at - 1
        out[at + 1], where[at] = value, key


@inner_routine
def _fold(ascending: Vector, keys: Vector, distances: Vector, folded: Vector) -> None:
    """Merging the two halves outwards from the median sorts the distances from it. Infinities end both."""
    values, where, out, order = address(ascending), address(keys), address(distances), address(folded)
    size = len(keys)
    below, above = size // 2, size // 2 + 1
    median = (values[below] + values[above]) / 2
    for place in range(size):
        down, up = median - values[below], values[above] - median
        lower = int(down < up)
        out[place], order[place] = down if down < up else up, where[above - 1 + lower * (below - above)]
        below, above = below - lower, above + 1 - lower


@routine
def measure_mixing(
    samples: Matrix, keys: Matrix, cuts: Matrix, scores: Vector, parts: int, work: Matrix, result: Matrix
) -> None:
    size, mask = samples.shape[1], 1
    while mask < size:
        mask += mask + 1
    series, ascending, distances, folded = work[0][:size], work[1], work[2], work[3]
    ascending[0], ascending[size + 1], distances[size] = -np.inf, np.inf, np.inf
    for row in range(len(samples)):
        values = samples[row]
        if not _covariance(values, 1, 0) < np.inf:
            continue
        _sort(values, keys[row], mask, ascending)
        _score_ranks(ascending[1:], keys[row], mask, scores, series)
        bulk, ratio = _effective_size(series, parts)
        result[row, ESS_BULK] = bulk
        for side in range(2):
            cut = ascending[1 + int((size - 1) * (0.95 if side else 0.05))]
            if len(cuts):
                cut = cuts[row, side]
            for place in range(size):
                series[place] = 1.0 if values[place] <= cut else 0.0
            tail = _effective_size(series, parts)[0]
            if not tail > result[row, ESS_TAIL]:
                result[row, ESS_TAIL] = tail
        _fold(ascending, keys[row], distances, folded)
        for place in range(size):
            keys[row, place] = ascending[place + 1]
        _score_ranks(distances, folded, mask, scores, series)
        within, between = _variances(series, parts)
        result[row, R_HAT] = math.sqrt(
            1 - parts / size + (between / within if between / within > ratio else ratio)
        )
