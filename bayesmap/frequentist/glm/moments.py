"""Exact moments of Huber's function of a negative binomial Pearson residual.

The variance is ``mean + k mean²``. Everything is written in the dispersion ``k = 1 / theta``, so that the
Poisson case is ``k = 0`` and nothing loses precision on the way there.
"""

import math

import numpy as np

from bayesmap.linalg.compiled import inlined, internal, kernel

# Up to this count, adding probabilities from zero is quicker than a continued fraction and cannot underflow.
_SUMMED = 200
_INVERSES = 1 / np.arange(1, _SUMMED + 1)
_MOST_TERMS = 200_000


@internal
def _stirling_error(inverse: float) -> float:
    """``log z!`` less Stirling's formula, at ``z = 1 / inverse``."""
    if inverse > 1 / 16:
        z = 1 / inverse
        return math.lgamma(z + 1) - (z + 0.5) * math.log(z) + z - 0.5 * math.log(2 * math.pi)
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188))))


@inlined
def _log1p_over(k: float, value: float) -> float:
    """``log(1 + k value) / k``, and its limit."""
    return math.log1p(k * value) / k if k > 0 else value


@kernel
def log_probability(count: float, mean: float, k: float) -> float:
    """In the saddle-point form, whose terms stay small however large the count or theta."""
    if count == 0:
        return -_log1p_over(k, mean)
    gap, ratio = (count - mean) / (1 + k * mean), (1 + k * count) / (1 + k * mean)
    shape_part = _log1p_over(k, gap) if ratio > 0.5 else math.log(ratio) / k
    count_part = math.log1p(-gap / count) if gap < 0.5 * count else math.log(ratio * mean / count)
    errors = _stirling_error(k / (1 + k * count)) - _stirling_error(k) - _stirling_error(1 / count)
    return shape_part + count * count_part + errors - 0.5 * math.log(2 * math.pi * count * (1 + k * count))


@internal
def _tail(count: float, mean: float, k: float) -> tuple[float, float]:
    """``P(Y <= count)``, and ``mean (1 + k count) P(Y = count)``.

    Either tail is an incomplete beta function, found by Lentz's method from the continued fraction of
    DiDonato and Morris (1992).
    """
    if count < 0:
        return 0.0, 0.0
    edge = mean * (1 + k * count) * math.exp(log_probability(count, mean, k))
    p, size = 1 / (1 + k * mean), count + 1
    x, centre, is_lower = k * mean * p, mean * p, size < mean * (1 + k)
    offset = (mean - size if is_lower else size - mean) * p + 1
    fraction = offset / (1 + k) if is_lower else offset * size / (size + 1)
    forward, backward = fraction, 0.0
    for m in range(1, _MOST_TERMS):
        if is_lower:
            odd = 1 + k * (2 * m - 1)
            shared = m * (size - m) * p / odd
            above = shared * (1 + k * (m - 1)) * (1 + k * (size + m - 1)) * p / odd
            below = m + shared * k + (1 + k * m) * (offset + m * (1 + x)) / (odd + 2 * k)
        else:
            odd = size + 2 * m - 1
            shared = m * (centre - m * x) / odd
            above = shared * (size + m - 1) * ((size + m - 1) * x + centre) / odd
            below = m + shared + (size + m) * (offset + m * (1 + p)) / (odd + 2)
        forward, backward = below + above / forward, 1 / (below + above * backward)
        fraction *= forward * backward
        if not abs(forward * backward - 1) > 1e-14:
            break
    tail = edge * p / fraction
    return (tail if is_lower else 1 - tail), edge


@inlined
def _summed_tails(low: float, high: float, mean: float, k: float) -> tuple[float, float, float, float]:
    """`_tail` at both counts."""
    probability, rate = math.exp(-_log1p_over(k, mean)), mean / (1 + k * mean)
    growth, total, below, low_edge, last_below = k * rate, probability, 0.0, 0.0, int(max(low, -1.0))
    for count in range(last_below):
        probability *= (rate + growth * count) * _INVERSES[count]
        total += probability
    if low >= 0:
        below, low_edge = total, mean * (1 + k * low) * probability
    for count in range(max(last_below, 0), int(high)):
        probability *= (rate + growth * count) * _INVERSES[count]
        total += probability
    return below, low_edge, total, mean * (1 + k * high) * probability


@kernel
def huber_moments(mean: float, k: float, c: float) -> tuple[float, float, float, float]:
    """``E[psi]``, ``E[psi (Y - mean) / variance]``, ``E[psi²]``, and the first one's slope in log mean."""
    variance = mean * (1 + k * mean)
    sd = math.sqrt(variance)
    if c == math.inf:
        return 0.0, 1 / sd, 1.0, 0.0
    # Not math.floor, which gives an integer that a huge mean would overflow.
    low, high = np.floor(mean - c * sd), np.floor(mean + c * sd)
    if high <= _SUMMED:
        below, low_edge, up_to, high_edge = _summed_tails(low, high, mean, k)
    else:
        below, low_edge = _tail(low, mean, k)
        up_to, high_edge = _tail(high, mean, k)
    shift = 1 - mean + k * mean
    inside, first = up_to - below, (low_edge - high_edge) / sd
    second = inside + (low_edge * (low + shift) - high_edge * (high + shift)) / variance
    covariance = c * (low_edge + high_edge) / variance + second / sd
    slope = mean * (covariance - inside / sd) - first * (0.5 + k * mean) / (1 + k * mean)
    return c * (1 - below - up_to) + first, covariance, c * c * (1 - inside) + second, slope
