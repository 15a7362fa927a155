"""A bend in the map from z to each row's own effect, which gives that effect the skew of its posterior.

The own effect's standard normal ζ becomes ``z + ε(z, a)``, where ``a`` is how far the shared field has moved the
row. To first order this cancels the remainder's cubic term, and it is one to one, so the posterior stays exact.
"""

import math

import numpy as np

from bayesmap.linalg.compiled import inlined, root
from bayesmap.linalg.records import Vector
from bayesmap.linalg.routines import inner_routine, seldom

#: The bend's slope stays within this, and its product over a stretch of rows within a float's range.
_MOST_SLOPE, _STRETCH = 0.7, 256


def is_worth_bending(third: np.ndarray, spread: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the bend takes a good part of the cubic term's variance away. `third` is the third derivative."""
    whole = third**2 @ spread**6 / 6
    left = third**2 @ np.maximum(spread**2 - noise**2, 0.0) ** 3 / 6
    return bool(whole - left > 0.3 + 0.4 * whole)


@inlined
def _bend(z: float, a: float, noise: float, third: float, spread: float) -> tuple[float, float, float, float]:
    """ζ, its derivatives in z and in a, and its second derivative in z over the noise."""
    size, y = third * noise * (1 / 6), noise * z + 1.5 * a
    steep = 2 * size * noise * y
    length = root(1 + steep * steep * (1 / _MOST_SLOPE**2))
    both = 1 / (length * (1 + length))
    inverse = both * (1 + length)
    shift = 2 * y * y * both * length + 0.75 * a * a + 2 * noise * noise - 3 * spread * spread
    curve = 2 * size * noise * inverse * inverse * inverse
    return z + size * shift, 1 + steep * inverse, size * (3 * y * inverse + 1.5 * a), curve


@seldom
@inner_routine
def skew(z: Vector, seen: Vector, noise: Vector, third: Vector, centre: Vector, spread: Vector) -> float:
    """Add the own effects to their mean in `seen`. Return what the bend adds to the remainder."""
    total = 0.0
    for start in range(0, len(z), _STRETCH):
        product = 1.0
        for place in range(start, start + _STRETCH if start + _STRETCH < len(z) else len(z)):
            row = np.uint64(place)
            bent, slope, _, _ = _bend(z[row], seen[row] - centre[row], noise[row], third[row], spread[row])
            seen[row] += noise[row] * bent
            total += 0.5 * (z[row] * z[row] - bent * bent)
            product *= slope
        total += math.log(product)
    return total


@seldom
@inner_routine
def skew_slopes(
    z: Vector, means: Vector, rest: Vector, noise: Vector, third: Vector, centre: Vector, spread: Vector
) -> None:
    """From the remainder's slope in the predictor, `rest`, to those in the mean, there, and in z, in `means`."""
    for row in range(len(z)):
        bent, by_z, by_a, curve = _bend(z[row], means[row] - centre[row], noise[row], third[row], spread[row])
        by_bent, by_slope = rest[row] * noise[row] - bent, curve / by_z
        rest[row] += by_bent * by_a + 1.5 * by_slope
        means[row] = by_bent * by_z + z[row] + noise[row] * by_slope


@seldom
@inner_routine
def unskew(z: Vector, means: Vector, noise: Vector, third: Vector, centre: Vector, spread: Vector) -> None:
    """From ζ back to z, by Newton's method."""
    for row in range(len(z)):
        wanted = z[row]
        for _ in range(30):
            bent, slope, _, _ = _bend(z[row], means[row] - centre[row], noise[row], third[row], spread[row])
            z[row] -= (bent - wanted) / slope
            if abs(bent - wanted) < 1e-8:
                break
