"""Random numbers for compiled code."""

import math

from bayesmap.linalg.compiled import root
from bayesmap.linalg.elementary import quick_log1p
from bayesmap.linalg.records import Generator, Vector
from bayesmap.linalg.routines import inner_routine

_C2, _S3, _C4, _S5, _C6, _S7, _C8, _S9, _C10, _S11, _C12, _S13, _C14 = (
    (-1) ** (power // 2) / math.factorial(power) for power in range(2, 15)
)


@inner_routine
def uniform(rng: Generator) -> float:
    return rng.random()


@inner_routine
def normal(rng: Generator) -> float:
    return root(-2 * math.log(1 - uniform(rng))) * math.cos(2 * math.pi * uniform(rng))


@inner_routine
def fill_normal(rng: Generator, values: Vector) -> None:
    """By Box and Muller's method, which has no branch and so runs on whole vectors."""
    half = len(values) // 2
    for place in range(2 * half):
        values[place] = rng.random()
    one, other = values[:half], values[half:]
    for place in range(half):
        radius, angle = root(-2 * quick_log1p(-one[place])), (other[place] - 0.5) * (math.pi / 2)
        s = angle * angle
        cosine = 1 + s * (_C2 + s * (_C4 + s * (_C6 + s * (_C8 + s * (_C10 + s * (_C12 + s * _C14))))))
        sine = angle * (1 + s * (_S3 + s * (_S5 + s * (_S7 + s * (_S9 + s * (_S11 + s * _S13))))))
        cosine, sine = cosine * cosine - sine * sine, 2 * sine * cosine  # Twice, to span the circle.
        one[place], other[place] = radius * (cosine * cosine - sine * sine), radius * 2 * sine * cosine
    if len(values) > 2 * half:
        values[2 * half] = normal(rng)
