"""Poisson and negative binomial regression, with splines if the formula has them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmap.fitting.model import Model
from bayesmap.frequentist import inputs
from bayesmap.frequentist.estimate import Estimate, MethodText, Parameter, Verdict, announced, not_converged
from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.glm.likelihood import dispersion_error, fit_by_likelihood
from bayesmap.frequentist.glm.solver import Equations, Solution
from bayesmap.frequentist.intervals import Risks
from bayesmap.graph import Graph

SHAPE = "negative binomial shape; the smaller, the more overdispersion"
FITTED_INTERVAL = (
    "Its limits are a confidence interval for that fitted level, not for the area's own risk, which can lie "
    "far outside them."
)


def poisson(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    *,
    smoothing: float | Sequence[float] | None = None,
    **options: Any,
) -> Estimate:
    """Poisson regression, with the arguments of `negative_binomial`. Its verdict reports overdispersion."""
    model = inputs.model_for("poisson", formula, data, expected, graph, options)
    return announced(regress(model, "poisson", 0.0, smoothing)[0])


def negative_binomial(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    *,
    theta: float | None = None,
    smoothing: float | Sequence[float] | None = None,
    **options: Any,
) -> Estimate:
    """Negative binomial regression, with variance ``mean + mean² / theta``.

    With ``s(x)``, ``te(x, y)`` or ``tps(x, y)`` in the formula it is a generalised additive model, whose
    smoothing and shape are chosen by restricted likelihood (REML).

    Parameters
    ----------
    formula, data, expected, graph
        As for `bayesmap.Model`. A `Model` can stand in for all four.
    theta
        A shape to hold fixed. By default it is estimated, and is infinite if there is no overdispersion.
    smoothing
        Smoothing parameters to hold fixed: one number, or one for each ``lambda`` of the summary.
    **options
        ``population``, ``area`` and ``time``, as for `bayesmap.Model`.

    Examples
    --------
    >>> import bayesmap as bm
    >>> fit = bm.frequentist.negative_binomial("observed ~ aff", bm.datasets.scotland(), expected="expected")
    >>> round(fit.theta, 2)
    2.98
    """
    k = inputs.dispersion(theta)
    model = inputs.model_for("negative_binomial", formula, data, expected, graph, options)
    return announced(regress(model, "negative_binomial", k, smoothing)[0])


def regress(model: Model, method: str, k: float | None, smoothing: Any) -> tuple[Estimate, float]:
    """The regression, and the standard error of its dispersion."""
    design = Design.of(model)
    given = design.given_smoothing(smoothing)
    equations, fit, chosen = fit_by_likelihood(design, k, given)
    covariance, freedom = equations.inverse_information(fit), equations.freedom(fit)
    errors, k_error = design.log_errors(covariance), dispersion_error(equations, fit) if k is None else 0.0
    parameters, findings = design.spline_parameters(chosen, freedom), design.findings(errors)
    verdict = Verdict()
    if method == "poisson":
        name, law = "Poisson", "Poisson(expected × risk)"
        verdict = _overdispersion(equations, fit, freedom.sum())
    else:
        name, law = "Negative binomial", "NegativeBinomial(mean expected × risk, theta)"
        error = k_error / fit.k**2 if k is None and fit.k else np.nan
        parameters = {
            "theta": Parameter(fit.theta, SHAPE + ", held fixed" * (k is not None), error)
        } | parameters
    likelihood = equations.log_likelihood(fit)
    account = MethodText(
        f"{name} {'additive model' if design.spans else 'regression'}",
        "The risk is the level that the covariates predict.",
        FITTED_INTERVAL,
        ((model.response, "~", law), *design.predictor("log(risk)")),
        ("The smoothing was chosen by restricted likelihood (REML).",) * (given is None),
    )
    estimate = Estimate(
        model,
        method,
        account,
        Risks(np.exp(design.log_risks(fit.coefficients)), "log_normal", log_sd=errors),
        *design.labelled(fit.coefficients, covariance),
        parameters,
        statistics={
            "deviance": equations.deviance(fit),
            "log_likelihood": likelihood,
            "aic": 2 * (float(freedom.sum()) + (k is None) - likelihood),
            "edf": float(freedom.sum()),
        },
        verdict=verdict if fit.converged else not_converged("no maximum was found", "Simplify the formula"),
        findings=tuple(findings),
        solutions=fit.coefficients[None],
    )
    return estimate, k_error


def _overdispersion(equations: Equations, fit: Solution, freedom: float) -> Verdict:
    means, rest = equations.means(fit), max(len(equations.counts) - freedom, 1.0)
    pearson = ((equations.counts - means) ** 2 / means).sum()
    if pearson < 1.2 * rest or chdtrc(rest, pearson) > 0.01:
        return Verdict()
    return Verdict(
        "errors too small",
        f"The counts vary {pearson / rest:.1f} times as much as Poisson counts would, so these standard "
        "errors and intervals are too narrow. Use negative_binomial.",
    )
