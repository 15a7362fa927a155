"""Negative binomial regression by maximum likelihood, and with splines by restricted likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bayesmap.frequentist.glm import newton
from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.glm.solver import MOST_DISPERSION, Equations, Solution

_LOG_SMOOTHING = (np.log(1e-4), np.log(1e8))
# There can be two optima, with the variation put down to the spline or to overdispersion. So start on both
# sides.
_FIRST = (np.log(0.01), np.log(30.0))


@dataclass(frozen=True, eq=False)
class Likelihood(Equations):
    """The same equations for the coefficients, with the likelihood's slope in place of the shape equation."""

    def at(self, q: float, k: float, start: np.ndarray | None = None) -> tuple[Solution, float]:
        fit, counts = super().at(q, k, start)[0], self.counts
        means = self.means(fit)
        if k == 0:
            return fit, float(((counts - means) ** 2 - counts).sum() / 2)
        # The closed form, a difference of digammas, loses every digit as k nears 0.
        above, below = (newton.log_likelihood(counts, means, k * (1 + step)) for step in (1e-4, -1e-4))
        return fit, (above - below) / (2e-4 * k)

    def maximum(self) -> Solution:
        fit = self.solve(0.5)
        if self.k is not None or fit.k > 0:
            return fit
        # One large area can make a local maximum of k = 0 while the small ones are overdispersed.
        for k in (4.0 ** np.arange(1, -7, -1)).tolist():
            near, slope = self.at(0.5, k, fit.coefficients)
            if slope > 0:
                return max(fit, self.root_in_dispersion(fit, -1.0, near), key=self.log_likelihood)
        return fit


def dispersion_error(equations: Equations, fit: Solution) -> float:
    """The standard error of ``k``, from the likelihood's curvature with the means held."""
    means = equations.means(fit)
    at_zero = float(np.sqrt(2 / (means**2).sum()))
    step = 1e-3 * max(fit.k, at_zero)
    if fit.k < step:
        return at_zero
    low, mid, high = (newton.log_likelihood(equations.counts, means, fit.k + step * at) for at in (-1, 0, 1))
    return step / np.sqrt(2 * mid - low - high) if 2 * mid > low + high else at_zero


def fit_by_likelihood(
    design: Design, k: float | None, smoothing: np.ndarray | None
) -> tuple[Equations, Solution, np.ndarray]:
    """The penalised equations, their solution, and the smoothing parameters."""
    equations = design.equations(np.inf, k)
    if design.penalties:
        return _restricted(design, equations, smoothing)
    return equations, Likelihood(**vars(equations)).maximum(), np.empty(0)


def _restricted(
    design: Design, equations: Equations, given: np.ndarray | None
) -> tuple[Equations, Solution, np.ndarray]:
    """Maximise the likelihood with the coefficients integrated out by Laplace's method (Wood 2011)."""
    n_chosen, typical = len(design.penalties) * (given is None), equations.counts.mean()
    start = None

    def fit_at(point: np.ndarray) -> tuple[Equations, Solution, np.ndarray]:
        nonlocal start
        smoothing = np.exp(point[:n_chosen]) if given is None else given
        k = float(np.expm1(point[-1]) / typical) if equations.k is None else equations.k
        penalised = replace(equations, penalty=design.penalty(smoothing))
        fit = penalised.at(0.5, k, start)[0]
        start = fit.coefficients
        return penalised, fit, smoothing

    def criterion(point: np.ndarray) -> float:
        penalised, fit, _ = fit_at(point)
        curvature = penalised.gram(penalised.terms(fit)[newton.CURVATURE]) + np.diag(penalised.ridged)
        volume = np.linalg.slogdet(curvature)[1] - np.log(penalised.penalty[~design.free]).sum()
        return (volume + penalised.ridged @ fit.coefficients**2) / 2 - penalised.log_likelihood(fit)

    def with_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        steps = 1e-3 * np.eye(len(point))
        pairs = [(point + step, np.maximum(point - step, lowest)) for step in steps]
        slopes = [(criterion(up) - criterion(down)) / (up - down).sum() for up, down in pairs]
        return criterion(point), np.array(slopes)

    bounds = [_LOG_SMOOTHING] * n_chosen + [(0.0, np.log1p(MOST_DISPERSION * typical))] * (
        equations.k is None
    )
    if not bounds:
        return fit_at(np.empty(0))
    lowest = np.array(bounds)[:, 0]
    dispersion = [np.log1p(0.1 * typical)] * (equations.k is None)
    starts = [np.r_[first + np.zeros(n_chosen), dispersion] for first in (_FIRST if n_chosen else _FIRST[:1])]
    searches = [
        minimize(with_slope, each, jac=True, bounds=bounds, options={"gtol": 1e-4}) for each in starts
    ]
    found = min(searches, key=lambda search: search.fun)
    penalised, fit, smoothing = fit_at(found.x)
    # A line search that fails on a flat criterion has found the optimum all the same.
    remaining = abs(np.clip(found.x - found.jac, *np.transpose(bounds)) - found.x).max()
    converged = fit.converged and bool(found.success or remaining < 0.02)
    return penalised, replace(fit, converged=converged), smoothing
