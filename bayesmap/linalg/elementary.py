"""The exponential and the logarithm, made only of operations that the compiler can apply to a whole vector."""

import math

import numpy as np

from bayesmap.linalg.compiled import bits_of, float_from_bits, inlined

_LOG_2 = math.log(2)
_E2, _E3, _E4, _E5, _E6, _E7, _E8, _E9, _E10, _E11 = (1 / math.factorial(power) for power in range(2, 12))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def quick_exp(x: float) -> float:
    """Good to 1e-13. Beyond ±700 it stays level."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    power = np.floor(x * (1 / _LOG_2) + 0.5)
    r = x - power * _LOG_2
    square = r * r
    even = 1 + square * (_E2 + square * (_E4 + square * (_E6 + square * (_E8 + square * _E10))))
    odd = 1 + square * (_E3 + square * (_E5 + square * (_E7 + square * (_E9 + square * _E11))))
    return (even + r * odd) * float_from_bits((np.int64(np.int32(power)) + 1023) << 52)


@inlined
def quick_log1p(x: float) -> float:
    """Good to 1e-14 of its value, for an `x` above -1. That of infinity is NaN."""
    bits = bits_of(1 + x)
    power = np.int64(np.int32((bits - _ROOT_HALF) >> 32) >> 20)
    above = float_from_bits(bits - (power << 52)) - 1 if power else x
    r = above / (2 + above)
    s = r * r
    series = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17))))
    return (
        2 * r * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * series))))
        + np.int32(power) * _LOG_2
        + x * 0.0
    )
