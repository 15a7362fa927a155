"""The observed counts in PyMC: exact ones, and those known only to lie in a range."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import gammaln

from bayesmap.models.families import SHAPE, ZERO_PROBABILITY, Family
from bayesmap.models.observed import observed_variables

if TYPE_CHECKING:
    from bayesmap.models.model import Model


def add_likelihood(model: "Model", predictor: Any, values: dict[str, Any]) -> None:
    """Missing counts, and rows that cannot have a case, are left out: they say nothing."""
    outcome, family = model.outcome, model.family
    parameter = [values[family.parameter.name]] if family.parameter else []
    for observed in observed_variables(model):
        pm.modelcontext(None).add_coord(observed.axis.name, observed.axis.labels.tolist())
        rows, options = observed.rows, {"observed": observed.values, "dims": observed.axis.name}
        own = predictor if len(rows) == model.n_rows else predictor[rows]
        if not observed.in_range:
            _exact(observed.name, family, outcome.exposure[rows], own, parameter, options)
            continue
        low, high = outcome.counts.low[rows, None], outcome.counts.high[rows, None]
        possible = low + np.arange((high - low).max() + 1)
        logs = _log_mass(
            family, np.minimum(possible, high), outcome.exposure[rows, None], own[:, None], *parameter
        )
        logs += np.where(possible <= high, 0.0, -np.inf)
        peak = disconnected_grad(logs.max(axis=1))
        inside = peak + pt.log(pt.exp(logs - peak[:, None]).sum(axis=1))
        pm.CustomDist(observed.name, inside, dist=_event, logp=_event_logp, dtype="int64", **options)


def _exact(
    name: str,
    family: Family,
    exposure: np.ndarray,
    predictor: Any,
    parameter: list[Any],
    options: dict[str, Any],
) -> None:
    if family.name == "bernoulli":
        pm.Bernoulli(name, logit_p=predictor, **options)
    elif family.logit:
        pm.Binomial(name, exposure.astype(np.int64), logit_p=predictor, **options)
    elif family.parameter is SHAPE:
        pm.NegativeBinomial(name, mu=_mean(exposure, predictor), alpha=parameter[0], **options)
    elif family.parameter is ZERO_PROBABILITY:
        pm.ZeroInflatedPoisson(name, psi=1 - parameter[0], mu=_mean(exposure, predictor), **options)
    else:
        pm.Poisson(name, _mean(exposure, predictor), **options)


def _mean(exposure: np.ndarray, predictor: Any) -> Any:
    # The default priors reach means that no generator of counts accepts, once in some thousand prior draws.
    return pt.exp(pt.minimum(np.log(exposure) + predictor, np.log(1e15)))


def _log_mass(
    family: Family, count: np.ndarray, exposure: np.ndarray, predictor: Any, parameter: Any = None
) -> Any:
    """Written on the log scale throughout, so that it holds far into the tails."""
    arrangements = -gammaln(count + 1)
    if family.logit:
        arrangements += gammaln(exposure + 1) - gammaln(exposure - count + 1)
        return arrangements + count * predictor - exposure * pt.softplus(predictor)
    log_mean = np.log(exposure) + predictor
    if family.parameter is SHAPE:
        shape = pt.minimum(parameter, 1e8)  # Beyond this it is Poisson, and the gamma functions cancel badly.
        log_odds = log_mean - pt.log(shape)
        arrangements = arrangements + pt.gammaln(count + shape) - pt.gammaln(shape)
        return arrangements + count * log_odds - (count + shape) * pt.softplus(log_odds)
    poisson = arrangements + count * log_mean - pt.exp(log_mean)
    if family.parameter is ZERO_PROBABILITY:
        poisson += pt.log1p(-parameter)
        return pt.switch(count == 0, pt.log(parameter) + pt.softplus(poisson - pt.log(parameter)), poisson)
    return poisson


def _event(log_probability: Any, size: Any) -> Any:
    return pm.Bernoulli.dist(pt.exp(pt.minimum(log_probability, 0)), size=size)


def _event_logp(happened: Any, log_probability: Any) -> Any:
    return pt.switch(pt.eq(happened, 1), log_probability, pt.log1mexp(pt.minimum(log_probability, -1e-300)))
