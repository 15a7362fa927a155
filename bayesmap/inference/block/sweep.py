"""One chain of the block sampler: the field given the hyperparameters, then the hyperparameters given z."""

import math

import numpy as np

from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.noise import fill_normal, uniform
from bayesmap.inference.block.products import clear, copy, dot
from bayesmap.inference.block.proposal import Mixture, leap, walk
from bayesmap.inference.block.system import LOG_PRIOR, OWN_SCALE, Layout, System
from bayesmap.inference.block.tape import BOUND, play
from bayesmap.inference.likelihood import pointwise
from bayesmap.linalg.records import Generator, Integers, Matrix, Record, Vector
from bayesmap.linalg.routines import inner_routine, routine, seldom

#: Places in `Chain.tuning`: the logs of the kicks per trajectory, of a leap's angle and of a walk's step.
KICKS, ANGLE, STEP = range(3)
#: Places in `Chain.counts`: sweeps, and the summed acceptance probabilities.
SWEEPS, FIELD_ACCEPTED, HYPER_ACCEPTED = range(3)

_MOST_NODES, _LOG_MOST_KICKS, _LOG_MOST_ANGLE = 5, math.log(100), math.log(1.8)
_NODES, _SHARES = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
for _order in range(1, _MOST_NODES + 1):
    _points, _weights = np.polynomial.legendre.leggauss(_order)
    _NODES[_order, :_order], _SHARES[_order, :_order] = (_points + 1) / 2, _weights / 2


class Chain(Record):
    """Each pair holds the current value and the proposed one; `current` says which is which."""

    gaussians: tuple[w.Gaussian, w.Gaussian]
    points: tuple[w.Point, w.Point]
    current: Integers
    work: w.Work
    velocity: Vector
    shares: Vector
    in_plane: Matrix  #: the current and the proposed hyperparameters there
    tuning: Vector
    counts: Vector
    moments: Matrix  #: sums of d, d², g and d g, for each row's distance from its centre d and slope g


class Plane(Record):
    """The directions in which the hyperparameters are proposed. ``measure @ lift.T`` is the identity."""

    measure: Matrix  #: from the free coordinates to the mixture's
    #: From a step in those to one in the free coordinates, with a row for each of the former.
    lift: Matrix


class Plan(Record):
    """What a run of sweeps does."""

    mixture: Mixture
    plane: Plane
    hyper_moves: int
    walk_share: float
    learning_rate: float  #: zero once the warm-up is over
    thin: int
    restart: bool  #: whether the stand-in has changed
    has_turns: bool = False  #: whether other moves take turns with the sweeps


@inner_routine
def probability(log_ratio: float) -> float:
    return (math.exp(log_ratio) if log_ratio < 0 else 1.0) if abs(log_ratio) < np.inf else 0.0


@inner_routine
def _rotate(z: Vector, velocity: Vector, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for place in range(len(z)):
        z[place], velocity[place] = (
            cosine * z[place] + sine * velocity[place],
            cosine * velocity[place] - sine * z[place],
        )


@inner_routine
def _move_field(system: System, chain: Chain, kicks: int, turns: int, rng: Generator) -> float:
    """A Hamiltonian move that turns the Gaussian part exactly, with kicks at Gauss-Legendre times."""
    work, velocity, gaussian = chain.work, chain.velocity, chain.gaussians[chain.current[0]]
    old, new = chain.points[chain.current[1]], chain.points[1 - chain.current[1]]
    fill_normal(rng, velocity)
    clear(velocity[system.pattern.size : len(old.x)])
    copy(old.z, new.z)
    before = old.remainder[0] - 0.5 * (dot(old.z, old.z) + dot(velocity, velocity))
    pieces = (kicks + _MOST_NODES - 1) // _MOST_NODES
    order = (kicks + pieces - 1) // pieces
    length, time = (1.4 + 0.5 * uniform(rng)) / pieces, 0.0
    for piece in range(turns * pieces):
        for node in range(order):
            then = (piece + _NODES[order, node]) * length
            _rotate(new.z, velocity, then - time)
            w.follow(system, work, gaussian, new, True)
            w.push(system, work, gaussian, new, _SHARES[order, node] * length, velocity)
            time = then
    _rotate(new.z, velocity, turns * pieces * length - time)
    after = w.evaluate(system, work, gaussian, new) - 0.5 * (dot(new.z, new.z) + dot(velocity, velocity))
    return probability(after - before)


@inner_routine
def _propose(plan: Plan, chain: Chain, walking: bool, rng: Generator) -> float:
    """Give the spare Gaussian new hyperparameters. Return what the proposal adds to the log acceptance ratio."""
    old, new = chain.gaussians[chain.current[0]].free, chain.gaussians[1 - chain.current[0]].free
    here, there, lift, log_ratio = chain.in_plane[0], chain.in_plane[1], plan.plane.lift, 0.0
    for axis in range(len(here)):
        here[axis] = dot(plan.plane.measure[axis], old)
    if walking:
        walk(plan.mixture, math.exp(chain.tuning[STEP]), rng, here, there)
    else:
        log_ratio = leap(plan.mixture, math.exp(chain.tuning[ANGLE]), rng, here, there, chain.shares)
    copy(old, new)
    for place in range(len(new)):
        for axis in range(len(here)):
            new[place] += (there[axis] - here[axis]) * lift[axis, place]
    return log_ratio


@inner_routine
def _move_hyperparameters(system: System, plan: Plan, chain: Chain, rng: Generator) -> float:
    current, tuning, walking = chain.current, chain.tuning, uniform(rng) < plan.walk_share
    old, new = chain.gaussians[current[0]], chain.gaussians[1 - current[0]]
    point, spare = chain.points[current[1]], chain.points[1 - current[1]]
    log_ratio = _propose(plan, chain, walking, rng)
    log_ratio += w.prepare(system, chain.work, new) - old.totals[w.LOG_MARGINAL]
    if abs(log_ratio) < np.inf:
        copy(point.z, spare.z)
        log_ratio += w.evaluate(system, chain.work, new, spare) - point.remainder[0]
    accepted = probability(log_ratio)
    if uniform(rng) < accepted:
        current[0], current[1] = 1 - current[0], 1 - current[1]
    tuning[STEP if walking else ANGLE] += plan.learning_rate * (accepted - 0.3)
    if tuning[ANGLE] > _LOG_MOST_ANGLE:
        tuning[ANGLE] = _LOG_MOST_ANGLE
    return accepted


@seldom
@inner_routine
def _move_errors(
    system: System, work: w.Work, gaussian: w.Gaussian, point: w.Point, spare: w.Point, rng: Generator
) -> None:
    """With the shared field held, update Laplace errors, their scale, and the weights that make them normal."""
    play(system.tape, gaussian.free, work.registers, gaussian.results)  # Other moves may have come between.
    tau, offset, n_rows = system.quantile, system.design.offset, system.n_own
    predictor, shared, trial = point.rows[w.PREDICTOR], point.rows[w.SHARED], spare.rows[w.PREDICTOR]
    for row in range(n_rows):  # A draw from the prior is nearly always accepted where a count says little.
        trial[row] = shared[row] + offset[row] + gaussian.results[OWN_SCALE] * w.laplace_error(rng, tau)
    pointwise(system.likelihood, gaussian.parameters, trial, spare.rows[w.VALUE], spare.rows[w.SLOPE])
    loss = 0.0
    for row in range(n_rows):
        if spare.rows[w.VALUE, row] - point.rows[w.VALUE, row] > -rng.standard_exponential():
            predictor[row] = trial[row]
        error = predictor[row] - shared[row] - offset[row]
        loss += error * (tau - (error < 0))

    free, results, place, density = gaussian.free, gaussian.results, system.own_coordinate, -np.inf
    for attempt in range(6 * (place >= 0)):
        before = free[place]
        free[place] += (attempt > 0) * rng.standard_normal() * 1.5 / math.sqrt(n_rows + 1)
        play(system.tape, free, work.registers, results)
        proposed = results[LOG_PRIOR] - n_rows * math.log(results[OWN_SCALE]) - loss / results[OWN_SCALE]
        if abs(free[place]) < BOUND and proposed - density > -rng.standard_exponential():
            density = proposed
        else:
            free[place] = before
    play(system.tape, free, work.registers, results)

    skew, width = (1 - 2 * tau) / (tau * (1 - tau)), 2 / (tau * (1 - tau))
    for row in range(
        n_rows
    ):  # The weight's reciprocal is inverse Gaussian (Michael, Schucany and Haas 1976).
        typical = abs(predictor[row] - shared[row] - offset[row]) / results[OWN_SCALE] * tau * (1 - tau)
        half = rng.standard_normal() ** 2 * tau * (1 - tau)
        weight = typical + half + math.sqrt(half * (half + 2 * typical))
        if rng.random() * (weight + typical) > weight:
            weight = typical * typical / weight
        work.rows[w.OWN_MEAN, row], work.rows[w.OWN_VARIANCE, row] = skew * weight, width * weight


@inner_routine
def _learn(point: w.Point, centre: Vector, moments: Matrix) -> None:
    predictor, slope = point.rows[w.PREDICTOR], point.rows[w.SLOPE]
    for row in range(len(centre)):
        distance = predictor[row] - centre[row]
        moments[0, row] += distance
        moments[1, row] += distance * distance
        moments[2, row] += slope[row]
        moments[3, row] += distance * slope[row]


@routine
def run(
    system: System, layout: Layout, plan: Plan, chain: Chain, rng: Generator, draws: Matrix, stop: Integers
) -> None:
    """Fill `draws` with the model's variables, or while learning with the free coordinates."""
    work, tuning, counts, current, stale = chain.work, chain.tuning, chain.counts, chain.current, plan.restart
    for sweep in range(len(draws) * plan.thin):
        if stop[0]:
            return
        gaussian, point = chain.gaussians[current[0]], chain.points[current[1]]
        if system.quantile and not stale:
            _move_errors(system, work, gaussian, point, chain.points[1 - current[1]], rng)
        if system.quantile or stale or plan.has_turns:  # Other moves came between.
            w.prepare(system, work, gaussian)
            w.whiten(system, work, gaussian, point, rng)
            w.evaluate(system, work, gaussian, point)
            stale = False

        # A finer trajectory now and then frees a chain from a corner where the usual one is unstable.
        kicks = int(math.exp(tuning[KICKS]) * (3 if uniform(rng) < 0.03 else 1) + uniform(rng))
        # A row whose weight is far too great swings slowly, and needs a longer one.
        turns = 3 if not system.design.modes.is_close and uniform(rng) < 0.2 else 1
        accepted = _move_field(system, chain, kicks, turns, rng)
        current[1] ^= uniform(rng) < accepted
        counts[FIELD_ACCEPTED] += accepted
        tuned = tuning[KICKS] + plan.learning_rate * (0.85 - accepted)
        tuning[KICKS] = 0.0 if tuned < 0 else tuned if tuned < _LOG_MOST_KICKS else _LOG_MOST_KICKS
        for _ in range(plan.hyper_moves):
            counts[HYPER_ACCEPTED] += _move_hyperparameters(system, plan, chain, rng) / plan.hyper_moves

        counts[SWEEPS] += 1
        gaussian, point = chain.gaussians[current[0]], chain.points[current[1]]
        if plan.learning_rate:
            _learn(point, work.rows[w.CENTRE], chain.moments)
            copy(gaussian.free, draws[sweep])
        elif (sweep + 1) % plan.thin == 0:
            w.write_draw(system, layout, gaussian, point, rng, draws[sweep // plan.thin])
