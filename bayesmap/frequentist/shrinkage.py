"""Empirical Bayes risks: Poisson-gamma, and Marshall's global and local estimates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaincinv

from bayesmap.errors import InputError, counted
from bayesmap.fitting.model import Model
from bayesmap.frequentist import inputs
from bayesmap.frequentist.estimate import Estimate, MethodText, Parameter, announced
from bayesmap.frequentist.glm.regression import regress
from bayesmap.frequentist.intervals import Risks
from bayesmap.frequentist.ratios import CLOSED_FORM
from bayesmap.graph import Graph

METHODS = ("poisson_gamma", "marshall_global", "marshall_local")


def empirical_bayes(
    formula: str | Model,
    data: pd.DataFrame | None = None,
    expected: str | None = None,
    graph: Graph | None = None,
    *,
    method: str = "poisson_gamma",
    geoda: bool = False,
    **options: Any,
) -> Estimate:
    """Raw ratios drawn towards a prior mean that is estimated from the data.

    Parameters
    ----------
    formula, data, expected, graph, **options
        As for `negative_binomial`.
    method
        ``"poisson_gamma"`` (Clayton and Kaldor 1987) gives ``(observed + theta) / (expected + theta / m)``,
        with ``m`` and ``theta`` from negative binomial regression. ``"marshall_global"`` and
        ``"marshall_local"`` (Marshall 1991) use the moments of the whole map, or of an area and its
        neighbours; they take no covariates and give no intervals.
    geoda
        For the local method: take the variance about the central area's local mean, as GeoDa does. By default
        each neighbour's deviation is from its own local mean, as in spdep.
    """
    is_gamma = inputs.choice("method", method, METHODS) == "poisson_gamma"
    if geoda and method != "marshall_local":
        raise InputError("geoda= belongs to method='marshall_local'. Leave it out.")
    terms = inputs.SPLINES if is_gamma else ()
    model = inputs.model_for(
        "empirical_bayes", formula, data, expected, graph, options, terms=terms, covariates=is_gamma
    )
    return announced(_poisson_gamma(model) if is_gamma else _marshall(model, method, geoda))


def _known(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The counts and expected counts, both 0 in a row that tells nothing."""
    outcome = model.outcome
    return np.where(outcome.informative, outcome.counts.low, 0), np.where(
        outcome.informative, outcome.expected, 0
    )


def _poisson_gamma(model: Model) -> Estimate:
    prior, k_error = regress(model, "poisson_gamma", None, None)
    assert prior.theta is not None and prior.risks.log_sd is not None
    (counts, expected), level, k = _known(model), prior.risks.mean, 1 / prior.theta
    kept = 1 / (1 + k * expected * level)
    mean = level * (1 + k * counts) * kept
    # The posterior's own variance, then by the delta method that from estimating the prior's mean and shape.
    variance = mean**2 * k / (1 + k * counts)
    variance += (mean * kept * prior.risks.log_sd) ** 2
    variance += (level * (counts - expected * level) * kept**2 * k_error) ** 2
    median = mean * gammaincinv(counts + 1 / k, 0.5) / (counts + 1 / k) if k else mean
    findings = list(prior.findings)
    if k == 0:
        findings.append(
            "The counts vary no more than Poisson counts would, so empirical Bayes gives every area the "
            "regression's risk. Its intervals then leave out small differences that the data cannot rule "
            "out; the Bayesian model allows for them."
        )
    account = MethodText(
        "Empirical Bayes, Poisson-gamma",
        "The risk is the raw ratio drawn towards the level that the covariates predict, the more so the "
        "fewer cases are expected.",
        "Its limits are a posterior interval under the estimated prior, widened for the error in that "
        "estimate.",
        (
            (model.response, "~", "Poisson(expected × risk)"),
            ("risk", "~", "Gamma(shape theta, mean prior_mean)"),
            ("log(prior_mean)", *prior.account.equations[1][1:]),
            *prior.account.equations[2:],
        ),
        prior.account.remarks,
    )
    risks = Risks(mean, "gamma", sd=np.sqrt(variance), median=median)
    columns = {"prior_mean": level, "weight": 1 - kept}
    return replace(prior, account=account, risks=risks, columns=columns, findings=tuple(findings))


def _marshall(model: Model, method: str, geoda: bool) -> Estimate:
    (counts, expected), used, is_local = _known(model), model.outcome.informative, method == "marshall_local"
    if is_local:
        pools = inputs.row_adjacency(model, "The local estimate") + sparse.eye_array(model.n_rows)
    else:
        pools = np.ones((1, model.n_rows))
    ratios = counts / np.where(used, expected, 1.0)
    exposure, sizes = pools @ expected, pools @ used.astype(float)
    exposure = np.where(exposure > 0, exposure, np.nan)
    mean = pools @ counts / exposure
    if geoda:
        spread = pools @ (expected * ratios**2) / exposure - mean**2
    else:
        spread = pools @ np.where(used, expected * (ratios - mean) ** 2, 0) / exposure
    variance = np.maximum(spread - mean * sizes / exposure, 0)
    weight = variance * expected / np.where(mean > 0, variance * expected + mean, 1.0)

    findings, parameters = [], {}
    if not is_local:
        parameters["prior_mean"] = Parameter(float(mean[0]), "the overall ratio")
        parameters["prior_variance"] = Parameter(float(variance[0]), "variance of the risks between areas")
    elif raw := int((used & ((sizes == 1) | (mean == 0))).sum()):
        findings.append(
            f"The local estimate is just the raw ratio in {counted(raw, 'area')} with no neighbour that has "
            "data, or with no case nearby."
        )
    account = MethodText(
        f"Empirical Bayes, Marshall's {'local' if is_local else 'global'} estimate",
        "The risk is the raw ratio drawn towards that of "
        f"{'the area and its neighbours together' if is_local else 'the whole map'}.",
        "The method gives no interval.",
        (
            ("risk", "=", "prior_mean + weight × (raw ratio − prior_mean)"),
            ("weight", "=", "prior_variance / (prior_variance + prior_mean / expected)"),
        ),
    )
    priors = {"prior_mean": mean, "prior_variance": variance}
    columns = {name: values + np.zeros(model.n_rows) for name, values in priors.items()} | {"weight": weight}
    estimate = Estimate(model, method, account, Risks(mean + weight * (ratios - mean)), verdict=CLOSED_FORM)
    return replace(estimate, parameters=parameters, columns=columns, findings=tuple(findings))
