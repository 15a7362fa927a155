"""Robust negative binomial regression, and M-quantile regression at any quantile."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.arguments import positive_number
from bayesmap.errors import InputError, quoted
from bayesmap.fitting.model import Model
from bayesmap.frequentist import inputs
from bayesmap.frequentist.estimate import Estimate, MethodText, Parameter, Verdict, announced, not_converged
from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.glm.regression import FITTED_INTERVAL, SHAPE
from bayesmap.frequentist.glm.solver import Equations, Solution
from bayesmap.frequentist.intervals import Risks
from bayesmap.frequentist.mquantiles.gcv import fit_by_gcv, gcv
from bayesmap.graph import Graph

# Further than this from the median, the sandwich understates the error by a tenth or more.
_NEAR_MEDIAN = 0.15
# A fit has broken down when its dispersion (taken as at least 1) and its curve are so many times the
# median's.
_WIDER, _HIGHER = 3.0, 10.0
_OFF_CENTRE = Verdict(
    "errors too small",
    "The equations were solved, but away from q = 0.5 the sandwich errors are too small: by up to a fifth at 0.25 "
    "and 0.75, and by a quarter to a half at 0.1 and 0.9. The intervals and p-values overstate the evidence.",
)
OVERWHELMED = Verdict(
    "broken down",
    "The equations were solved, but extreme counts overwhelm the shape at the quantiles that these risks "
    "are read from, which can make them many times too high. Hold the shape with theta=.",
)


@dataclass(frozen=True, eq=False)
class RobustFit:
    """A fit at one quantile: as arrays, and as its user sees it."""

    design: Design
    equations: Equations
    solution: Solution
    estimate: Estimate


def mquantile(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    *,
    q: float = 0.5,
    c: float = 1.345,
    theta: float | None = None,
    leverage: str | None = None,
    smoothing: float | Sequence[float] | None = None,
    **options: Any,
) -> Estimate:
    """Negative binomial M-quantile regression (Chambers, Dreassi and Salvati 2014).

    It solves ``Σ w (psi(r) - E[psi]) Q / sd × covariates = 0``, where ``Q = expected × risk``, ``r`` is the
    Pearson residual, ``psi`` clips it at ``±c``, and ``w`` is ``2q`` above the curve and ``2(1 - q)`` below.
    With splines in the formula it is the version of Dreassi, Ranalli and Salvati (2014), smoothed by GCV.

    Parameters
    ----------
    formula, data, expected, graph, smoothing, **options
        As for `negative_binomial`.
    q
        The M-quantile, between 0 and 1.
    c
        Huber's constant. The smaller, the less an outlier counts.
    theta
        A shape to hold fixed; ``inf`` gives robust Poisson regression. By default it is estimated robustly.
    leverage
        Gives less weight to rows with unusual covariates. ``"hat"`` is ``sqrt(1 - h)`` for the hat value
        ``h``. ``"mad"`` is stronger: it falls with the distance from the medians, past its 95% point.
    """
    q, c, k = quantile("q", q), huber_constant(c), inputs.dispersion(theta)
    model = inputs.model_for("mquantile", formula, data, expected, graph, options)
    return announced(fit_robustly(model, q, c, k, leverage, smoothing).estimate)


def robust_negative_binomial(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    **options: Any,
) -> Estimate:
    """Negative binomial regression that bounds the pull of outliers: `mquantile` at ``q = 0.5``.

    The column ``weight`` of its risks is below 1 in the rows that were held back.
    """
    if "q" in options:
        raise InputError("robust_negative_binomial is the fit at q = 0.5. For another, use mquantile.")
    return mquantile(formula, data, expected, graph, **options)


def quantile(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name}= must lie between 0 and 1, such as 0.75, not {quoted(value)}.")
    return float(value)


def huber_constant(c: Any) -> float:
    if (value := positive_number(c, "c=", 1.345, most=np.inf)) < 0.1:
        raise InputError(f"c={value:g} would clip nearly every residual. Give at least 0.1, such as 1.345.")
    return value if value < 1e8 else np.inf


def fit_robustly(
    model: Model, q: float, c: float, k: float | None, leverage: str | None, smoothing: Any
) -> RobustFit:
    design = Design.of(model)
    given = design.given_smoothing(smoothing)
    equations, fit, chosen = fit_by_gcv(design, design.equations(c, k, leverage), q, given)
    covariance, freedom, means = equations.sandwich(fit), equations.freedom(fit), equations.means(fit)
    errors = design.log_errors(covariance)
    residuals, weights = np.full((2, model.n_rows), np.nan)
    residuals[design.used] = (equations.counts - means) / np.sqrt(means * (1 + fit.k * means))
    weights[design.used] = equations.leverage / np.maximum(abs(residuals[design.used]) / c, 1)

    meaning = (
        SHAPE if q == 0.5 else "shape of the working variance; it measures overdispersion only at q = 0.5"
    )
    verdict = Verdict() if abs(q - 0.5) <= _NEAR_MEDIAN + 1e-9 else _OFF_CENTRE
    findings = design.findings(errors)
    if fit.k > _WIDER and (broken := breakdown(equations, [fit], equations.solve(0.5))):
        findings, verdict = findings + broken, OVERWHELMED
    if not fit.converged:
        verdict = not_converged("the equations have no root in reach", "Give theta=, or simplify the formula")
    remarks = [f"Residuals are clipped at c = {c:g} standard deviations."]
    remarks += [f"Rows with unusual covariates have less weight ({leverage})."] * (leverage is not None)
    remarks += [f"The smoothing was chosen by generalised cross-validation at q = {q:g}."] * (given is None)
    estimate = Estimate(
        model,
        "mquantile",
        MethodText(
            "Robust negative binomial regression" if q == 0.5 else f"M-quantile regression at q = {q:g}",
            "The risk is the level that the covariates predict, with outliers held back."
            if q == 0.5
            else f"The risk is the {q:g} M-quantile of the raw ratio among areas with these covariates.",
            FITTED_INTERVAL,
            (
                ("Σ w × (ψ(r) − E ψ) × (Q / sd) × covariate", "=", "0"),
                ("r", "=", f"({model.response} − Q) / sd, with Q = expected × risk and sd² = Q + Q² / theta"),
                ("w", "=", "2q above the curve, 2(1 − q) below it"),
                *design.predictor("log(risk)"),
            ),
            tuple(remarks),
        ),
        Risks(np.exp(design.log_risks(fit.coefficients)), "log_normal", log_sd=errors),
        *design.labelled(fit.coefficients, covariance),
        {"theta": Parameter(fit.theta, meaning + ", held fixed" * (k is not None))}
        | design.spline_parameters(chosen, freedom),
        {"deviance": equations.deviance(fit), "edf": float(freedom.sum()), "gcv": gcv(equations, fit)},
        {"residual": residuals, "weight": weights},
        verdict,
        tuple(findings),
        solutions=fit.coefficients[None],
    )
    return RobustFit(design, equations, fit, estimate)


def breakdown(equations: Equations, fits: Sequence[Solution], median: Solution) -> list[str]:
    """A note if outliers, which weigh more as q rises, have carried the shape equation to an absurd root."""
    wide = [fit for fit in fits if fit.k > _WIDER * max(median.k, 1.0)]
    broken = [fit for fit in wide if np.median(equations.means(fit) / equations.means(median)) > _HIGHER]
    if not broken:
        return []
    first, last = broken[0].q, broken[-1].q
    return [
        "Extreme counts overwhelm the estimate of theta at q = "
        f"{first:.2g}{f' to {last:.2g}' * (last > first)}: it falls to {min(fit.theta for fit in broken):.2g}, "
        f"from {median.theta:.3g} at the median, and the fit there follows those counts. Check the expected "
        f"counts of the highest ratios, or hold the shape with theta={median.theta:.3g}."
    ]
