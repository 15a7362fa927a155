"""Smoothing for M-quantile splines, by generalised cross-validation (Dreassi, Ranalli and Salvati 2014)."""

from dataclasses import replace

import numpy as np

from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.glm.solver import Equations, Solution

#: Each degree of freedom costs this much, against the criterion's known tendency to overfit.
INFLATION = 1.2
#: From straight to rough. A spline's typical departure from a line is about ``smoothing ** -0.5``.
CANDIDATES = np.geomspace(1e6, 1e-2, 25)
_FIRST, _MOST_ROUNDS = 15, 10


def gcv(equations: Equations, fit: Solution) -> float:
    """``(deviance / n) / (1 - 1.2 edf / n)²``."""
    n = len(equations.counts)
    left = 1 - INFLATION * equations.freedom(fit).sum() / n
    return float(equations.deviance(fit) / n / left**2) if left > 0 and fit.converged else np.inf


def fit_by_gcv(
    design: Design, equations: Equations, q: float, given: np.ndarray | None
) -> tuple[Equations, Solution, np.ndarray]:
    """The penalised equations, their solution at `q`, and the smoothing parameters.

    The dispersion is held while the smoothing is searched. Refitted, it would absorb any misfit, and the
    straight line would always win.
    """

    def penalised(smoothing: np.ndarray) -> Equations:
        return replace(equations, penalty=design.penalty(smoothing))

    def solved(smoothing: np.ndarray) -> Solution:
        # Always by way of the median, so that a choice given back as smoothing= gives the same fit.
        chosen = penalised(smoothing)
        median = chosen.solve(0.5)
        return median if q == 0.5 else chosen.solve(q, median)

    if given is not None:
        return penalised(given), solved(given), given
    places, seen = np.full(len(design.penalties), _FIRST), set[tuple[int, ...]]()
    fit = solved(CANDIDATES[places])
    while tuple(places) not in seen and len(seen) < _MOST_ROUNDS:
        seen.add(tuple(places))
        for which in range(len(places)):
            scores, trial = [], fit
            for places[which] in range(len(CANDIDATES)):
                candidate = penalised(CANDIDATES[places])
                trial = candidate.at(q, fit.k, trial.coefficients)[0]
                scores.append(gcv(candidate, trial))
            places[which] = np.argmin(scores)
        fit = solved(CANDIDATES[places])
    return penalised(CANDIDATES[places]), fit, CANDIDATES[places]
