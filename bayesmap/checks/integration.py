"""A count's probability with its row's own effect integrated out. Arrays are (sample, row)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesmap.families.protocol import NUMPY, Family
from bayesmap.inference.likelihood import Likelihood, log_likelihoods
from bayesmap.linalg.arrays import exponentials
from bayesmap.terms.quantile.noise import MixtureNoise
from bayesmap.terms.quantile.shape import WEIGHTS

LogLikelihood = Callable[[np.ndarray], np.ndarray]

NORMAL_NODES, _HERMITE_WEIGHTS = special.roots_hermitenorm(9)
NORMAL_SHARES = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()
_FLAT_NODES, _FLAT_SHARES = special.roots_sh_legendre(14)
_TAIL_NODES, _TAIL_SHARES = special.roots_laguerre(3)
#: The Laplace density is followed for this many of its own scales.
_REACH = 12.0


def evaluated(
    likelihood: Likelihood, parameter: np.ndarray, predictor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood, less `likelihood.constants`, and its slope."""
    predictor = np.ascontiguousarray(predictor, dtype=float)
    if isinstance(likelihood.family, Family):
        below, values, above = (
            _log_mass(likelihood, parameter, predictor + step) for step in (-1e-5, 0, 1e-5)
        )
        return values, (above - below) / 2e-5
    values, slopes = np.empty_like(predictor), np.empty_like(predictor)
    log_likelihoods(likelihood, parameter, predictor, values, slopes)
    return values, slopes


def _log_mass(likelihood: Any, parameter: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """For a family that has no compiled form."""
    family, low, high = likelihood.family, likelihood.low, likelihood.high
    exposure, censored = likelihood.exposure, likelihood.censored
    parameter = likelihood.by_row(parameter)
    logs = family.log_mass(low, exposure, predictor, parameter, NUMPY)
    for step in range(1, int((high - low).max()) + 1):
        rows = censored[low[censored] + step <= high[censored]]
        own = parameter if parameter.shape[1] == 1 else parameter[:, rows]
        more = family.log_mass(low[rows] + step, exposure[rows], predictor[:, rows], own, NUMPY)
        logs[:, rows] = np.logaddexp(logs[:, rows], more)
    return logs


@dataclass(frozen=True, eq=False)
class Outline:
    """Each row's likelihood as a parabola over the range of its posterior. It only places the nodes."""

    linear: np.ndarray
    curvature: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def measure(predictor: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The fields, as (row, field), by regressing the slope on the predictor."""
        mean = predictor.mean(axis=0)
        distance, spread = predictor - mean, predictor.std(axis=0)
        curvature = np.maximum(-(distance * slope).mean(axis=0) / np.maximum(spread**2, 1e-200), 0.0)
        ends = predictor.min(axis=0) - 3 * spread, predictor.max(axis=0) + 3 * spread
        return np.column_stack([slope.mean(axis=0) + curvature * mean, curvature, *ends])


def over_normal(
    function: LogLikelihood, outline: Outline, centre: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """By adaptive Gauss-Hermite quadrature, which holds however much narrower the likelihood is."""
    width = 1 / np.sqrt(1 + outline.curvature * scale**2)
    shift = scale * (outline.linear - outline.curvature * centre) * width**2
    terms = np.empty((len(NORMAL_NODES), *centre.shape))
    for term, node, share in zip(terms, NORMAL_NODES, NORMAL_SHARES, strict=True):
        effect = shift + width * node
        np.subtract(
            function(centre + scale * effect), 0.5 * effect**2 - (0.5 * node**2 + np.log(share)), out=term
        )
    return _log_sum(terms) + np.log(width)


def over_mixture(
    function: LogLikelihood, outline: Outline, centre: np.ndarray, scale: np.ndarray, mixture: MixtureNoise
) -> np.ndarray:
    """As `over_normal`, for each of its components."""
    terms = [
        over_normal(function, outline, centre + scale * mean[:, None], scale * sd[:, None]) + np.log(weight)
        for weight, mean, sd in zip(WEIGHTS, mixture.means.T, mixture.sds.T, strict=True)
    ]
    return _log_sum(np.array(terms))


def over_laplace(
    function: LogLikelihood,
    outline: Outline,
    centre: np.ndarray,
    scale: np.ndarray,
    quantile: float,
    drawn: np.ndarray,
) -> np.ndarray:
    """By Gauss-Legendre quadrature on each side of the peak, where neither factor is negligible."""
    terms = []
    for sign, rate, near, far in (
        (1.0, quantile / scale, outline.low, outline.high),
        (-1.0, (1 - quantile) / scale, outline.high, outline.low),
    ):
        error = sign * (drawn - centre)
        start = np.maximum(np.minimum(sign * (near - centre), error), 0.0)
        stop = np.minimum(np.maximum(sign * (far - centre), error), np.maximum(error, 0.0) + _REACH / rate)
        length = np.maximum(stop - start, 1e-200)
        for node, share in zip(_FLAT_NODES, _FLAT_SHARES, strict=True):
            size = start + length * node
            terms.append(function(centre + sign * size) - rate * size + np.log(share * length))
        # A small count's likelihood stays level far below all the draws.
        for node, share in zip(_TAIL_NODES, _TAIL_SHARES, strict=True):
            terms.append(function(centre + sign * (stop + node / rate)) - rate * stop + np.log(share / rate))
    return _log_sum(np.array(terms)) + np.log(quantile * (1 - quantile) / scale)


def _log_sum(terms: np.ndarray) -> np.ndarray:
    peak = terms.max(axis=0)
    return peak + np.log(sum(exponentials(term - peak) for term in terms))


def tail_probability(
    family: Family, count: float, upper: bool, exposure: float, predictor: np.ndarray, parameter: np.ndarray
) -> np.ndarray:
    """``P(Y ≥ count)`` if `upper`, and otherwise ``P(Y ≤ count)``."""
    if family.continuous:
        return family.tail(count, upper, exposure, predictor, parameter)
    if upper and count == 0:
        return np.ones_like(predictor)
    return family.tail(count + (not upper), upper, exposure, predictor, parameter)
