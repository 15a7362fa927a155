"""Each row's log likelihood and its slope in the linear predictor, compiled."""

import math
from typing import Annotated, Any

import numpy as np
from numba import types
from scipy.special import gammaln, xlogy

from bayesmap.families.beta_binomial import BetaBinomial
from bayesmap.families.binomial import Bernoulli, Binomial
from bayesmap.families.gaussian import Gaussian, KnownErrors
from bayesmap.families.negative_binomial import NegativeBinomial
from bayesmap.families.poisson import Poisson
from bayesmap.families.protocol import Family
from bayesmap.families.zero_inflated import ZeroInflatedPoisson
from bayesmap.linalg.compiled import inlined
from bayesmap.linalg.elementary import quick_exp, quick_log1p
from bayesmap.linalg.records import Indices, Integers, Matrix, Record, Vector, as_argument
from bayesmap.linalg.routines import inner_routine, routine, seldom
from bayesmap.spec.specification import Specification

_POISSON, _NEGATIVE_BINOMIAL, _ZERO_INFLATED, _BINOMIAL, _BETA_BINOMIAL, _GAUSSIAN, _KNOWN_ERRORS = range(7)
# By exact class, since a subclass may have another distribution.
_COMPILED = {Poisson: _POISSON, NegativeBinomial: _NEGATIVE_BINOMIAL, ZeroInflatedPoisson: _ZERO_INFLATED}
_COMPILED |= {Binomial: _BINOMIAL, Bernoulli: _BINOMIAL, BetaBinomial: _BETA_BINOMIAL}
_COMPILED |= {Gaussian: _GAUSSIAN, KnownErrors: _KNOWN_ERRORS}
_LOGIT, _NORMAL = (_BINOMIAL, _BETA_BINOMIAL), (_GAUSSIAN, _KNOWN_ERRORS)
#: Past this summed precision of `standardised` rows, rounding errors in the density would trap a chain. The
#: Gaussian's sigma is therefore kept above 3e-6 of the outcome's spread, times the root of the number of rows.
_MOST_WEIGHT = 1e11


class Likelihood(Record):
    """The counts. A row that says nothing is a zero with no exposure."""

    #: The code of its compiled form, or else the `Family`, which compiled code cannot take.
    family: Annotated[Any, types.int64]
    low: Vector
    high: Vector
    exposure: Vector
    censored: Integers  #: the rows whose count is a range
    #: Each value of `low` in each disease, how often it occurs, and the disease. With normal errors there is one
    #: column for each disease, whose value is the sum of its weights.
    distinct: Matrix
    disease: Indices  #: each row's place among the values of the family's parameter

    def by_row(self, parameters: np.ndarray) -> np.ndarray:
        """Parameters by draw, or as (draw, disease), in a shape that broadcasts against (draw, row)."""
        return parameters[:, None] if parameters.ndim == 1 else parameters[:, self.disease]


def is_compiled(family: Family) -> bool:
    """Whether the block sampler and the Laplace fit know this family."""
    return type(family) in _COMPILED


def likelihood_of(model: Specification, rows: np.ndarray) -> Likelihood:
    family, outcome = _COMPILED.get(type(model.family), model.family), model.outcome
    given = [each[rows] for each in (outcome.counts.low, outcome.counts.high, outcome.exposure)]
    low, high, exposure = np.where(outcome.informative[rows], given, 0.0)
    disease = np.zeros(len(low), int)
    if model.diseases is not None and model.family.parameter is not None:
        disease[:] = model.diseases.codes[rows]
    distinct = [np.empty((3, 0))]
    for code in np.unique(disease):
        own = disease == code
        if family in _NORMAL:
            distinct.append(np.array([[exposure[own].sum()], [(exposure[own] > 0).sum()], [code]]))
        else:
            values, times = np.unique(low[own], return_counts=True)
            distinct.append(np.array([values, times, np.full(len(values), code)]))
    return Likelihood(family, low, high, exposure, np.flatnonzero(high > low), np.hstack(distinct), disease)


def standardised(likelihood: Likelihood, origin: float, unit: float) -> Likelihood:
    """As a function of ``(predictor - origin) / unit``. Only a continuous outcome has units of its own."""
    if likelihood.family not in _NORMAL:
        return likelihood
    values = np.where(likelihood.exposure > 0, (likelihood.low - origin) / unit, 0.0)
    distinct = likelihood.distinct * np.array([[unit**2], [1], [1]])
    return likelihood._replace(
        low=values, high=values, exposure=likelihood.exposure * unit**2, distinct=distinct
    )


def constants(likelihood: Likelihood) -> np.ndarray:
    """The part of each row's log likelihood that depends on no unknown."""
    low, exposure = likelihood.low, likelihood.exposure
    if isinstance(likelihood.family, Family):  # Its `log_mass` leaves nothing out.
        return np.zeros(len(low))
    if likelihood.family in _NORMAL:
        return xlogy(0.5 * (exposure > 0), exposure / (2 * math.pi))
    if likelihood.family in _LOGIT:
        return gammaln(exposure + 1) - gammaln(low + 1) - gammaln(exposure - low + 1)
    return xlogy(low, exposure) - gammaln(low + 1)


def first_guess(likelihood: Likelihood) -> np.ndarray:
    """A linear predictor near each row's own count."""
    if likelihood.family in _NORMAL:
        return likelihood.low
    cases = (likelihood.low + likelihood.high) / 2 + 0.5
    against = likelihood.exposure + 1 - cases if likelihood.family in _LOGIT else likelihood.exposure
    return np.log(cases / np.where(against > 0, against, cases))


@seldom
@inner_routine
def _count_constant(family: int, parameter: float, count: float) -> float:
    """The part of a row's log likelihood that depends on the family's parameter and not on the predictor."""
    if family == _ZERO_INFLATED and count > 0:
        return math.log1p(-parameter)
    if family != _NEGATIVE_BINOMIAL:
        return 0.0
    if parameter < 1e4:
        return math.lgamma(count + parameter) - math.lgamma(parameter) - count * math.log(parameter)
    stirling = (1 / (count + parameter) - 1 / parameter) / 12  # The gamma functions would cancel.
    return (count + parameter - 0.5) * math.log1p(count / parameter) - count + stirling


@seldom
@inner_routine
def normaliser(likelihood: Likelihood, parameters: Vector) -> float:
    """What `pointwise` leaves out that depends on the family's parameter, over all rows."""
    total = 0.0
    if likelihood.family == _NEGATIVE_BINOMIAL or likelihood.family == _ZERO_INFLATED:
        for place in range(likelihood.distinct.shape[1]):
            count, times = likelihood.distinct[0, place], likelihood.distinct[1, place]
            parameter = parameters[int(likelihood.distinct[2, place])]
            total += times * _count_constant(likelihood.family, parameter, count)
    elif likelihood.family == _GAUSSIAN:
        weights = 0.0
        for place in range(likelihood.distinct.shape[1]):
            sigma = parameters[int(likelihood.distinct[2, place])]
            total -= likelihood.distinct[1, place] * math.log(sigma)
            weights += likelihood.distinct[0, place] / (sigma * sigma)
        total = total if weights < _MOST_WEIGHT else np.nan
    return total


@inlined
def _stirling(x: float) -> tuple[float, float]:
    """The series that ends Stirling's formula for log Γ(x), and digamma(x) - log(x). Good to 1e-12 from 10."""
    y = 1 / (x * x)
    return (
        (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x,
        -0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240))),
    )


@seldom
@inner_routine
def _log_rising(start: float, steps: float) -> tuple[float, float]:
    """``log Γ(start + steps) - log Γ(start)`` and its derivative in `start`, with no large terms that cancel."""
    product, derivative = 1.0, 0.0
    while start < 10 and steps > 0:
        product, derivative, start, steps = product * start, derivative + 1 / start, start + 1, steps - 1
    if steps <= 0:
        return math.log(product), derivative
    growth, before, after = math.log1p(steps / start), _stirling(start), _stirling(start + steps)
    rest = (start + steps - 0.5) * growth + steps * (math.log(start) - 1) + after[0] - before[0]
    return math.log(product) + rest, derivative + growth + after[1] - before[1]


@seldom
@inner_routine
def _beta_binomial(
    low: float, high: float, trials: float, predictor: float, size: float
) -> tuple[float, float]:
    """The log probability of a range of counts and its slope, where the beta's shapes add up to `size`."""
    odds = quick_exp(min(max(predictor, -300.0), 300.0))
    alpha, beta = size * (odds / (1 + odds)), size / (1 + odds)
    cases, others = _log_rising(alpha, low), _log_rising(beta, trials - low)
    logs, change = cases[0] + others[0] - _log_rising(size, trials)[0], cases[1] - others[1]
    term, total, changes = 1.0, 1.0, change
    for step in range(int(high - low)):
        # In whole numbers, or the compiler may reorder the sum and round a tiny beta away.
        count, left = low + step, int(trials - low) - step
        up, down = alpha + count, beta + (left - 1)
        term, change = term * left / (count + 1) * (up / down), change + 1 / up + 1 / down
        total += term
        if total > 1e20:
            logs, term, changes, total = logs + math.log(total), term / total, changes / total, 1.0
        changes += term * change
    return logs + math.log(total), alpha / (1 + odds) * changes / total


@inner_routine
def pointwise(
    likelihood: Likelihood, parameters: Vector, predictor: Vector, value: Vector, slope: Vector
) -> None:
    """Fill in each row's log likelihood, less a constant, and its derivative. `parameters` are by disease."""
    family = likelihood.family
    if family >= _GAUSSIAN:
        return _normal_rows(likelihood, parameters, predictor, value, slope)
    if family == _BETA_BINOMIAL:
        return _beta_binomial_rows(likelihood, parameters, predictor, value, slope)
    if family == _BINOMIAL:
        _binomial_rows(likelihood, predictor, value, slope)
    elif family == _NEGATIVE_BINOMIAL:
        _negative_binomial_rows(likelihood, parameters, predictor, value, slope)
    else:
        _poisson_rows(likelihood, predictor, value, slope)
    if len(likelihood.censored):
        _add_ranges(likelihood, parameters, predictor, value, slope)
    if family == _ZERO_INFLATED:
        _inflate_zeros(likelihood, parameters, value, slope)


@inner_routine
def _poisson_rows(likelihood: Likelihood, predictor: Vector, value: Vector, slope: Vector) -> None:
    count, exposure = likelihood.low, likelihood.exposure
    for row in range(len(count)):
        mean = exposure[row] * quick_exp(predictor[row])
        value[row], slope[row] = count[row] * predictor[row] - mean, count[row] - mean


@seldom
@inner_routine
def _binomial_rows(likelihood: Likelihood, predictor: Vector, value: Vector, slope: Vector) -> None:
    count, trials = likelihood.low, likelihood.exposure
    for row in range(len(count)):
        odds = quick_exp(predictor[row])
        softplus = quick_log1p(odds)
        softplus = predictor[row] if predictor[row] > 40 else softplus
        value[row] = count[row] * predictor[row] - trials[row] * softplus
        slope[row] = count[row] - trials[row] * (odds / (1 + odds))


@seldom
@inner_routine
def _negative_binomial_rows(
    likelihood: Likelihood, parameters: Vector, predictor: Vector, value: Vector, slope: Vector
) -> None:
    count, exposure, disease = likelihood.low, likelihood.exposure, likelihood.disease
    for row in range(len(count)):  # Looking the shape up would keep the next loop from whole vectors.
        value[row] = parameters[disease[row]]
    for row in range(len(count)):
        odds, size = exposure[row] * quick_exp(predictor[row]) / value[row], count[row] + value[row]
        value[row] = count[row] * predictor[row] - size * quick_log1p(odds)
        slope[row] = count[row] - size * (odds / (1 + odds))


@seldom
@inner_routine
def _normal_rows(
    likelihood: Likelihood, parameters: Vector, predictor: Vector, value: Vector, slope: Vector
) -> None:
    count, exposure, disease = likelihood.low, likelihood.exposure, likelihood.disease
    # A single sigma stays out of the loop, which the compiler can then apply to whole vectors.
    is_common = likelihood.family == _KNOWN_ERRORS or len(parameters) == 1
    precision = 1 / (parameters[0] * parameters[0]) if likelihood.family == _GAUSSIAN and is_common else 1.0
    for row in range(len(count)):
        error = count[row] - predictor[row]
        slope[row] = precision * exposure[row] * error
        value[row] = -0.5 * slope[row] * error
    for row in range(0 if is_common else len(count)):
        own = 1 / parameters[disease[row]] ** 2
        value[row], slope[row] = own * value[row], own * slope[row]


@seldom
@inner_routine
def _beta_binomial_rows(
    likelihood: Likelihood, parameters: Vector, predictor: Vector, value: Vector, slope: Vector
) -> None:
    low, high, trials = likelihood.low, likelihood.high, likelihood.exposure
    for row in range(len(low)):
        size = 1 / parameters[likelihood.disease[row]] - 1
        value[row], slope[row] = _beta_binomial(low[row], high[row], trials[row], predictor[row], size)


@seldom
@inner_routine
def _add_ranges(
    likelihood: Likelihood, parameters: Vector, predictor: Vector, value: Vector, slope: Vector
) -> None:
    for row in likelihood.censored:
        more = _rest_of_range(likelihood, parameters[likelihood.disease[row]], row, predictor[row])
        value[row] += more[0]
        slope[row] += more[1]


@seldom
@inner_routine
def _inflate_zeros(likelihood: Likelihood, parameters: Vector, value: Vector, slope: Vector) -> None:
    count, disease = likelihood.low, likelihood.disease
    for row in range(len(count)):
        if count[row] == 0:
            parameter = parameters[disease[row]]
            by_chance = (1 - parameter) * quick_exp(value[row])
            value[row] = math.log(parameter + by_chance)
            slope[row] *= by_chance / (parameter + by_chance)


@inlined
def _rest_of_range(
    likelihood: Likelihood, parameter: float, row: int, predictor: float
) -> tuple[float, float]:
    """What the counts above the lowest add. Each is a multiple of the one before, so no tail underflows."""
    exposure, odds = likelihood.exposure[row], quick_exp(min(predictor, 300.0))
    start, change, per_count = exposure, 0.0, 1.0
    if likelihood.family == _BINOMIAL:
        change = -1.0
    elif likelihood.family == _NEGATIVE_BINOMIAL:
        per_count = parameter / (exposure * odds + parameter)
        start, change, odds = parameter, 1.0, exposure * odds / (exposure * odds + parameter)
    term, total, above, logs = 1.0, 1.0, 0.0, 0.0
    for step in range(int(likelihood.high[row] - likelihood.low[row])):
        count = likelihood.low[row] + step
        term *= odds * (start + change * count) / (count + 1)
        total, above = total + term, above + term * (step + 1)
        if total > 1e100:
            logs, term, above, total = logs + math.log(total), term / total, above / total, 1.0
    return logs + math.log(total), per_count * above / total


def log_likelihoods(
    likelihood: Likelihood,
    parameters: np.ndarray,
    predictors: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """`pointwise` for many draws along the first axis, lacking only `constants`.

    The `parameters` are by draw, or with several diseases as (draw, disease).
    """
    parameters = np.array(parameters, dtype=float, order="C").reshape(len(predictors), -1)
    assert likelihood.disease.max(initial=0) < parameters.shape[1], "A disease lacks its parameter."
    _log_likelihoods(likelihood, parameters, as_argument(predictors), values, slopes)


@seldom
@routine
def _log_likelihoods(
    likelihood: Likelihood,
    parameters: Matrix,
    predictors: Matrix,
    values: Matrix,
    slopes: Matrix,
) -> None:
    disease = likelihood.disease
    for draw in range(len(parameters)):
        own = parameters[draw]
        pointwise(likelihood, own, predictors[draw], values[draw], slopes[draw])
        if likelihood.family == _NEGATIVE_BINOMIAL or likelihood.family == _ZERO_INFLATED:
            for row in range(len(disease)):
                values[draw, row] += _count_constant(
                    likelihood.family, own[disease[row]], likelihood.low[row]
                )
        elif likelihood.family == _GAUSSIAN:
            log_sigma = math.log(own[0])
            for row in range(len(disease)):
                if len(own) > 1:
                    log_sigma = math.log(own[disease[row]])
                values[draw, row] -= log_sigma * (likelihood.exposure[row] > 0)
