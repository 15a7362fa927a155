"""The compiled moves of one level's hyperparameters, with the fields of all other levels held.

What is left is a model of one disease, so it is whitened as in the main sweep, by a factor no larger than one map's.
"""

import math
from typing import Any

import numpy as np

from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.products import copy, dot, multiply, multiply_transposed
from bayesmap.inference.block.system import System
from bayesmap.inference.block.tape import Tape, play
from bayesmap.linalg.compiled import allocating, internal
from bayesmap.linalg.factor import project, solve_lower
from bayesmap.linalg.records import Record, Vector

#: The residual's scale is the exponential of this times its coordinate, which can then reach 1e-13.
STRETCH = 4.0
_STEPS_PER_SLOPE = 25
#: What a proposal changes: the slopes, the residual's scale, or both by one factor.
_SLOPES, _REST, _SIZE = range(3)


class Radial(Record):
    """The prior of the slopes and ``rest``: a function of their length, times a `power` of ``rest``."""

    tape: Tape  #: from the length and the sigmas
    inputs: Vector
    registers: Vector
    result: Vector
    power: float


class Residual(Record):
    """One chain's model of a level. The first of each pair holds its value before and after a move."""

    system: System  #: its offset is the rest of the predictor
    gaussians: tuple[w.Gaussian, w.Gaussian]
    points: tuple[w.Point, w.Point]
    work: w.Work


@internal
def _log_prior(prior: Radial, square: float) -> float:
    prior.inputs[0] = math.sqrt(square)
    play(prior.tape, prior.inputs, prior.registers, prior.result)
    return prior.result[0]


@internal
def _walk_slopes(
    prior: Radial, gradient: np.ndarray, precision: np.ndarray, slopes: np.ndarray, rest: float, rng: Any
) -> None:
    """Many cheap steps under a quadratic likelihood. In a random order, they are together reversible."""
    square = dot(slopes, slopes) + rest * rest
    density = _log_prior(prior, square)
    for _ in range(_STEPS_PER_SLOPE * len(slopes)):
        place = int(rng.random() * len(slopes))
        others = max(square - slopes[place] ** 2, rest * rest)
        step = 2.4 * rng.standard_normal() / math.sqrt(abs(precision[place, place]) + len(slopes) / others)
        moved = others + (slopes[place] + step) ** 2
        proposed = _log_prior(prior, moved)
        gain = step * (gradient[place] - 0.5 * step * precision[place, place])
        if gain + proposed - density > -rng.standard_exponential():
            slopes[place], square, density = slopes[place] + step, moved, proposed
            for other in range(len(slopes)):
                gradient[other] -= step * precision[place, other]


@internal
def _gain(
    system: System, work: w.Work, old: w.Gaussian, new: w.Gaussian, point: w.Point, spare: w.Point
) -> float:
    """In log density, from one Gaussian to the other at the same z."""
    new.totals[w.CURRENT] = 0.0
    gain = w.prepare(system, work, new) - old.totals[w.LOG_MARGINAL]
    if not abs(gain) < np.inf:
        return -np.inf
    copy(point.z, spare.z)
    return gain + w.evaluate(system, work, new, spare) - point.remainder[0]


@internal
def _whiten(system: System, work: w.Work, gaussian: w.Gaussian, point: w.Point, rng: Any) -> bool:
    """Find the offset and the z that give the point's field and predictor, if there are any."""
    design = system.design
    multiply(design, design.entry, point.x, design.offset)
    for row in range(len(design.offset)):
        design.offset[row] = point.rows[w.PREDICTOR, row] - design.offset[row]
    gaussian.totals[w.CURRENT] = 0.0
    if not abs(w.prepare(system, work, gaussian)) < np.inf:
        return False
    w.whiten(system, work, gaussian, point, rng)
    w.evaluate(system, work, gaussian, point)
    return True


@internal
def _keep(point: w.Point, first: w.Point) -> None:
    copy(point.x, first.x)
    for kind in range(len(point.rows)):
        copy(point.rows[kind], first.rows[kind])


@allocating
def move_correlated(
    residual: Residual, prior: Radial, others: np.ndarray, slopes: np.ndarray, step: float, rng: Any
) -> tuple[float, float]:
    """Update the `slopes` in place. Return ``rest``, and the share of `step`s accepted.

    The level's field is a regression on the `others` and a residual field, whose scale is ``rest``. The slopes and
    ``rest`` are in units of the level's sigma before the move, and their length is the factor by which sigma changes.
    """
    system, work, gaussian, point = residual.system, residual.work, residual.gaussians[0], residual.points[0]
    design, offset = system.design, system.design.offset
    rest, n_slopes = math.exp(STRETCH * gaussian.free[-1]), len(slopes)
    if not _whiten(system, work, gaussian, point, rng):
        return rest, 0.0

    # With the residual integrated out under the stand-in, the likelihood is quadratic in the slopes.
    effects, absorbed = np.empty((n_slopes, len(offset))), np.empty((n_slopes, len(point.x)))
    gradient, precision, weighted = np.empty(n_slopes), np.empty((n_slopes, n_slopes)), np.empty(len(offset))
    for one in range(n_slopes):
        multiply(design, design.entry, others[one], effects[one])
        for row in range(len(offset)):
            weighted[row] = gaussian.rows[w.WEIGHT, row] * effects[one, row]
        multiply_transposed(design, design.entry, weighted, absorbed[one])
        solve_lower(system.pattern, gaussian.factor, absorbed[one], work.scratch)
        project(system.pattern, gaussian.factor, absorbed[one], work.scratch)
        gradient[one] = dot(effects[one], gaussian.rows[w.LINEAR]) - dot(weighted, offset)
        gradient[one] -= dot(absorbed[one], gaussian.columns[w.MEAN])
        for other in range(one + 1):
            precision[one, other] = dot(weighted, effects[other]) - dot(absorbed[one], absorbed[other])
            precision[other, one] = precision[one, other]
    copy(gaussian.free, residual.gaussians[1].free)
    proposed, before = slopes.copy(), offset.copy()
    current, accepted = np.int64(0), 0.0
    for kind in (_SLOPES, _REST, _SIZE, _REST):
        square, moved = dot(slopes, slopes) + rest * rest, rest
        copy(slopes, proposed)
        copy(offset, before)
        # Steps are not on the log scale, where a sigma near zero would take long to come back.
        if kind == _SLOPES:
            _walk_slopes(prior, gradient, precision, proposed, rest, rng)
        elif kind == _REST:
            moved = abs(rest + step * rng.standard_normal())
        else:
            factor = abs(1 + step * rng.standard_normal() / math.sqrt(square))
            moved = factor * rest
            for one in range(n_slopes):
                proposed[one] *= factor
        for one in range(n_slopes):
            for row in range(len(offset)):
                offset[row] += (proposed[one] - slopes[one]) * effects[one, row]
        old, new = residual.gaussians[current], residual.gaussians[1 - current]
        new.free[-1] = math.log(moved) / STRETCH
        gain = _gain(system, work, old, new, residual.points[current], residual.points[1 - current])
        if kind == _SLOPES:  # The walk has weighed all but the remainder.
            gain -= new.totals[w.LOG_MARGINAL] - old.totals[w.LOG_MARGINAL]
        else:
            gain += _log_prior(prior, dot(proposed, proposed) + moved * moved) - _log_prior(prior, square)
            gain += (prior.power + n_slopes * (kind == _SIZE)) * math.log(moved / rest)
        if gain > -rng.standard_exponential():
            copy(proposed, slopes)
            rest, current, accepted = moved, 1 - current, accepted + (kind != _SLOPES) / 3
        else:
            copy(before, offset)
    _keep(residual.points[current], point)
    return rest, accepted


@internal
def _step_as_sigma(free: float, power: float, step: float) -> tuple[float, float]:
    """Step the sigma of which `from_free` gives a `power`, reflecting at zero. Also return the log Jacobian."""
    root = math.sqrt(1 + free * free / 4)
    link = power * math.log(abs(math.exp(free * root / power) + step))
    moved = link * math.sqrt(2 / (1 + math.sqrt(1 + link * link)))
    stretch = (1 + free * free / 2) / root * math.sqrt(1 + moved * moved / 4) / (1 + moved * moved / 2)
    return moved, (free * root - link) / power + math.log(stretch)


@allocating
def move_own(
    residual: Residual,
    places: np.ndarray,
    powers: np.ndarray,
    effects: np.ndarray,
    steps: np.ndarray,
    accepted: np.ndarray,
    rng: Any,
) -> None:
    """Two `steps` for each coordinate at these `places`, of which the second brings a sigma back from near zero.

    A loading is a coordinate whose row of `effects`, the shared field's on the predictor, changes in proportion.
    """
    system, work, point = residual.system, residual.work, residual.points[0]
    offset, before = system.design.offset, np.empty(len(system.design.offset))
    if not _whiten(system, work, residual.gaussians[0], point, rng):
        return
    current, first = np.int64(0), residual.gaussians[0].results[-len(places) :].copy()
    for number in range(len(steps)):
        which, old, new = number // 2, residual.gaussians[current], residual.gaussians[1 - current]
        place, step, gain = places[which], steps[number] * rng.standard_normal(), 0.0
        copy(old.free, new.free)
        if number % 2:
            new.free[place], gain = _step_as_sigma(old.free[place], powers[which], step)
        else:
            new.free[place] += step
        play(system.tape, new.free, work.registers, new.results)
        change = (new.results[which - len(places)] - old.results[which - len(places)]) / first[which]
        copy(offset, before)
        for row in range(len(offset)):
            offset[row] += change * effects[which, row]
        gain += _gain(system, work, old, new, residual.points[current], residual.points[1 - current])
        if gain > -rng.standard_exponential():
            current, accepted[number] = 1 - current, 1.0
        else:
            copy(before, offset)
    copy(residual.gaussians[current].free, residual.gaussians[0].free)
    _keep(residual.points[current], point)
