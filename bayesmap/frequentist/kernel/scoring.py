"""Local scoring: ``logit p = covariates + g(place)``, with a kernel smoother for g."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from bayesmap.frequentist.kernel.bandwidth import Search, best_of, least_squares
from bayesmap.frequentist.kernel.smoother import Smoother
from bayesmap.frequentist.kernel.sums import Sources

#: The bandwidth is chosen afresh in this many iterations (Kelsall and Diggle 1998), and then held.
_CHOICES = 8
_MOST_ITERATIONS, _TOLERANCE = 100, 1e-7
# Where everyone nearby has one label, the logit would run off to infinity.
_LARGEST_LOGIT = 15.0


@dataclass(frozen=True, eq=False)
class Scoring:
    """The last iteration. The smooth of `partial` with `weights` is g, the intercept included."""

    bandwidth: float
    curve: pd.Series | None
    weights: np.ndarray
    partial: np.ndarray
    slopes: np.ndarray
    converged: bool


def local_scoring(
    sources: Sources,
    linear: bool,
    case: np.ndarray,
    design: np.ndarray,
    start: np.ndarray,
    bandwidth: float | Search,
) -> Scoring:
    """`design` holds the centred covariates, and `start` the intercept and slopes without a surface."""
    slopes, curve = start[1:], None
    logits = start[0] + design @ slopes
    chosen = np.inf if isinstance(bandwidth, Search) else bandwidth
    for iteration in range(_MOST_ITERATIONS):
        chance = expit(logits)
        weights = chance * (1 - chance)
        smoother, adjusted = Smoother(sources, linear, weights), logits + (case - chance) / weights
        if isinstance(bandwidth, Search) and iteration < _CHOICES:
            curve = bandwidth.curve(least_squares(smoother, adjusted - design @ slopes, weights))
            chosen = best_of(curve)
        smooth = smoother.at(sources.xy, chosen, np.column_stack([adjusted, design]))
        # The point to which backfitting between the slopes and g would converge.
        weighted, rough = design.T * weights, design - smooth[:, 1:]
        slopes = np.linalg.solve(weighted @ rough, weighted @ (adjusted - smooth[:, 0]))
        logits = np.clip(smooth[:, 0] + rough @ slopes, -_LARGEST_LOGIT, _LARGEST_LOGIT)
        if converged := bool(abs(expit(logits) - chance).max() < _TOLERANCE):
            break
    # A slope that only the limit on the logits holds back has no finite estimate.
    runaway = (abs(logits) == _LARGEST_LOGIT) & (abs(design @ slopes) > _LARGEST_LOGIT / 2)
    converged = converged and not runaway.any()
    return Scoring(chosen, curve, weights, adjusted - design @ slopes, slopes, converged)


def slope_errors(smoother: Smoother, bandwidth: float, design: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes' standard errors at this bandwidth, and what the slopes add to the effective parameters."""
    places, weights = smoother.sources.xy, smoother.weights[:, None]
    rough, weighted = design - smoother.at(places, bandwidth, design), weights * design
    # The slopes are this matrix times the adjusted values, whose variances are 1 / weights.
    linear_map = np.linalg.solve(weighted.T @ rough, (weighted - smoother.transposed(bandwidth, weighted)).T)
    spread = linear_map.T / weights
    covariance = linear_map @ spread
    overlap = (smoother.at(places, bandwidth, spread) * weights * rough).sum()
    added = (
        2 * np.trace(linear_map @ rough) - 2 * overlap - ((rough.T @ (weights * rough)) * covariance).sum()
    )
    return np.sqrt(np.diag(covariance)), float(added)
