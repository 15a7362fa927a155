"""Compiled moves for the parameters of flexible errors, and for each row's component of their mixture.

Given its component, a row's error is normal, which is all that the main sweep needs. The moves work with the
coefficients of the errors' mean, which the data pin down far better than those of a quantile in the tail.
"""

import math
from typing import Any

import numpy as np

from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.products import copy
from bayesmap.inference.block.sweep import probability
from bayesmap.inference.block.tape import BOUND, Tape, play
from bayesmap.inference.likelihood import Likelihood, pointwise
from bayesmap.linalg.compiled import internal, kernel
from bayesmap.linalg.elementary import quick_exp
from bayesmap.linalg.records import Indices, Integers, Matrix, Record, Vector
from bayesmap.terms.quantile.shape import AT_GAPS, AT_NODES, WEIGHTS, WIDTH

#: The results of the tape. The amplitudes of the shape's curves follow, and then the growths of the spread.
LOG_PRIOR, SCALE, FIRST_AMPLITUDE = range(3)
_FIRST_GROWTH = FIRST_AMPLITUDE + len(AT_NODES)
#: Rows of `Law.components`.
_MEAN, _SD = range(2)
#: Rows of `Workspace.rows`: the predictor at the errors' mean, the error about that mean, and scratch.
_BASE, _CENTRED, _WHITE, _TOTAL, _TRIAL, _VALUE, _SLOPE = range(7)
_ACCEPTED = 0.44


class Errors(Record):
    """What the chains share."""

    tape: Tape
    quantile: float
    offset: Vector
    covariates: Matrix  #: as (covariate, row), centred: the sampler's rows, and then all others
    places: Indices  #: in x, of each coefficient that shifts
    units: Vector  #: their priors' sds
    owners: Integers  #: for each, 0 if it is an intercept, and otherwise its covariate's number from 1
    directions: Matrix  #: of the steps, with a column for each place in `Law.free`


class Law(Record):
    """The errors' distribution at some hyperparameters."""

    #: The model's free coordinates, then how far the mean's intercept and slopes have moved in this turn.
    free: Vector
    results: Vector
    components: Matrix  #: of the mixture with mean 0 and variance 1
    quantile: Vector  #: that mixture's
    moved: Vector  #: how far each row's mean has moved
    sds: Vector  #: by row
    shifts: Vector  #: from the first mean to the quantile: of an intercept, then of each slope


class Workspace(Record):
    """One chain's."""

    laws: tuple[Law, Law]
    registers: Vector
    rows: Matrix
    shares: Matrix  #: as (component, row)
    chosen: Indices  #: each row's component
    at_mean: Vector  #: the coefficients that shift, as they are at the errors' mean


def new_workspace(errors: Errors, n_rows: int) -> Workspace:
    (n_covariates, n_all), n_free = errors.covariates.shape, errors.directions.shape[1]

    def law() -> Law:
        shapes = n_free, len(errors.tape.outputs), (2, len(WEIGHTS)), 1, n_all, n_all, 1 + n_covariates
        return Law(*map(np.zeros, shapes))

    registers, at_mean = np.zeros(len(errors.tape.code)), np.zeros(len(errors.places))
    rows, shares = np.zeros((7, n_rows)), np.zeros((len(WEIGHTS), n_rows))
    return Workspace((law(), law()), registers, rows, shares, np.zeros(n_rows, np.uint32), at_mean)


@internal
def _quantile(means: np.ndarray, sds: np.ndarray, level: float) -> float:
    """By Newton's method, within a bracket."""
    low, high, point = -32.0, 32.0, 0.0
    for _ in range(100):
        excess, density = -level, 1e-300
        for component in range(len(means)):
            distance = (point - means[component]) / sds[component]
            excess += WEIGHTS[component] * 0.5 * math.erfc(-distance / math.sqrt(2))
            density += WEIGHTS[component] * math.exp(-0.5 * distance**2) / sds[component]
        step = excess / density * math.sqrt(2 * math.pi)
        if abs(step) < 1e-8:
            return point - step
        low, high = (low, point) if excess > 0 else (point, high)
        point = point - step if low < point - step < high else (low + high) / 2
    return point


@internal
def _describe(errors: Errors, law: Law, registers: np.ndarray) -> None:
    """Fill in the law from its coordinates, as `terms.quantile.shape` and `Spread` define it."""
    results, means, sds = law.results, law.components[_MEAN], law.components[_SD]
    play(errors.tape, law.free, registers, results)
    mean = square = 0.0
    for component in range(len(means)):
        at_node = at_gap = 0.0
        for curve in range(len(AT_NODES)):
            at_node += results[FIRST_AMPLITUDE + curve] * AT_NODES[curve, component]
            at_gap += results[FIRST_AMPLITUDE + curve] * AT_GAPS[curve, max(component - 1, 0)]
        means[component] = means[component - 1] + math.exp(at_gap) if component else 0.0
        sds[component] = WIDTH * math.exp(at_node)
        mean += WEIGHTS[component] * means[component]
    for component in range(len(means)):
        square += WEIGHTS[component] * ((means[component] - mean) ** 2 + sds[component] ** 2)
    for component in range(len(means)):
        means[component] = (means[component] - mean) / math.sqrt(square)
        sds[component] /= math.sqrt(square)
    law.quantile[0] = _quantile(means, sds, errors.quantile)

    by_row, lowest, moves = law.sds, 0.0, law.free[len(law.free) - len(law.shifts) :]
    by_row[:], law.moved[:] = 0.0, moves[0]
    for covariate in range(len(errors.covariates)):
        growth, values = results[_FIRST_GROWTH + covariate], errors.covariates[covariate]
        for row in range(len(by_row)):
            by_row[row] += growth * values[row]
        for row in range(len(by_row)):
            law.moved[row] += moves[1 + covariate] * values[row]
    for row in range(len(by_row)):
        lowest = min(lowest, by_row[row])
    scale, share = results[SCALE], 1 / math.sqrt(1 + lowest**2)
    for row in range(len(by_row)):
        by_row[row] = scale * (1 + share * by_row[row])
    for place in range(len(moves)):
        relative = share * results[_FIRST_GROWTH + place - 1] if place else 1.0
        law.shifts[place] = moves[place] + scale * law.quantile[0] * relative


@internal
def _log_prior(errors: Errors, law: Law, at_mean: np.ndarray) -> float:
    total = law.results[LOG_PRIOR]
    for place in range(len(at_mean)):
        total -= 0.5 * (at_mean[place] + law.shifts[errors.owners[place]] / errors.units[place]) ** 2
    return total


@internal
def _given_errors(law: Law, own: Workspace) -> float:
    """The errors' log density, with each row's components summed. Their shares are left in the workspace."""
    centred, ratio, total = own.rows[_CENTRED], own.rows[_TRIAL], own.rows[_TOTAL]
    for row in range(len(centred)):
        ratio[row], total[row] = (centred[row] - law.moved[row]) / law.sds[row], 0.0
    for component in range(len(WEIGHTS)):
        mean, inverse = law.components[_MEAN, component], 1 / law.components[_SD, component]
        height, shares = WEIGHTS[component] * inverse, own.shares[component]
        for row in range(len(centred)):
            shares[row] = height * quick_exp(-0.5 * ((ratio[row] - mean) * inverse) ** 2)
        for row in range(len(centred)):
            total[row] += shares[row]
    result = 0.0
    for row in range(len(centred)):
        result += math.log(total[row] / law.sds[row])
    return result


@internal
def _given_components(
    likelihood: Likelihood,
    parameters: np.ndarray,
    stand_in: np.ndarray,
    law: Law,
    own: Workspace,
    whiten: bool,
) -> float:
    """The log density when each error keeps its component and its place in its approximate posterior.

    With `whiten`, that place is found from the errors. The predictors are left in the workspace.
    """
    base, white, trial, value = own.rows[_BASE], own.rows[_WHITE], own.rows[_TRIAL], own.rows[_VALUE]
    total, product = 0.0, 1.0
    for row in range(len(base)):
        mean = base[row] + law.moved[row] + law.sds[row] * law.components[_MEAN, own.chosen[row]]
        sd = law.sds[row] * law.components[_SD, own.chosen[row]]
        root = 1 / math.sqrt(1 + stand_in[w.WEIGHT, row] * sd * sd)
        pull = sd * root * root * (stand_in[w.LINEAR, row] - stand_in[w.WEIGHT, row] * mean)
        if whiten:
            white[row] = ((base[row] + own.rows[_CENTRED, row] - mean) / sd - pull) / root
        distance = pull + root * white[row]
        trial[row], total, product = mean + sd * distance, total - 0.5 * distance**2, product * root
        if product < 1e-200:  # One logarithm serves many rows.
            total, product = total + math.log(product), 1.0
    pointwise(likelihood, parameters, trial, value, own.rows[_SLOPE])
    for row in range(len(base)):
        total += value[row]
    return total + math.log(product)


@internal
def _choose_components(own: Workspace, rng: Any) -> None:
    for row in range(len(own.chosen)):
        left, component = rng.random() * own.rows[_TOTAL, row], 0
        while component < len(WEIGHTS) - 1 and (left := left - own.shares[component, row]) > 0:
            component += 1
        own.chosen[row] = component


@kernel
def move(
    errors: Errors,
    likelihood: Likelihood,
    parameters: np.ndarray,
    free: np.ndarray,
    stand_in: np.ndarray,
    point: w.Point,
    work: np.ndarray,
    own: Workspace,
    tuning: np.ndarray,
    rate: float,
    rng: Any,
) -> None:
    """Step in each direction twice: with the errors held, which suits large counts, and with their components."""
    law, other, at_mean = own.laws[0], own.laws[1], own.at_mean
    base, centred, predictor = own.rows[_BASE], own.rows[_CENTRED], point.rows[w.PREDICTOR]
    law.free[:] = 0.0
    copy(free, law.free[: len(free)])
    _describe(errors, law, own.registers)
    for place in range(len(at_mean)):
        at_mean[place] = (
            point.x[errors.places[place]] - law.shifts[errors.owners[place]] / errors.units[place]
        )
    for row in range(len(base)):
        point.rows[w.SHARED, row] -= law.sds[row] * law.quantile[0]
        base[row] = point.rows[w.SHARED, row] + errors.offset[row]
        centred[row] = predictor[row] - base[row]

    for by_component in range(2):
        density = _given_errors(law, own)
        if by_component:
            _choose_components(own, rng)
            density = _given_components(likelihood, parameters, stand_in, law, own, True)
        density += _log_prior(errors, law, at_mean)
        for direction in range(len(errors.directions)):
            slot, furthest = 2 * direction + by_component, 0.0
            length = math.exp(tuning[slot]) * rng.standard_normal()
            for place in range(len(law.free)):
                other.free[place] = law.free[place] + length * errors.directions[direction, place]
                furthest = max(furthest, abs(other.free[place]) * (place < len(free)))
            _describe(errors, other, own.registers)
            proposed = _log_prior(errors, other, at_mean)
            if by_component:
                proposed += _given_components(likelihood, parameters, stand_in, other, own, False)
            else:
                proposed += _given_errors(other, own)
            accepted = probability(proposed - density) if furthest < BOUND else 0.0
            tuning[slot] += rate * (accepted - _ACCEPTED)
            if rng.random() < accepted:
                law, other, density = other, law, proposed

    _given_components(likelihood, parameters, stand_in, law, own, False)
    copy(law.free[: len(free)], free)
    for place in range(len(at_mean)):
        point.x[errors.places[place]] = (
            at_mean[place] + law.shifts[errors.owners[place]] / errors.units[place]
        )
    for row in range(len(base)):
        predictor[row], point.rows[w.VALUE, row] = own.rows[_TRIAL, row], own.rows[_VALUE, row]
        point.rows[w.SHARED, row] += law.moved[row] + law.sds[row] * law.quantile[0]
        spread = law.sds[row] / law.results[SCALE]
        work[w.OWN_MEAN, row] = spread * (law.components[_MEAN, own.chosen[row]] - law.quantile[0])
        work[w.OWN_VARIANCE, row] = (spread * law.components[_SD, own.chosen[row]]) ** 2
