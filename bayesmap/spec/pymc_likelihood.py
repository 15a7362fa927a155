"""The observed counts in PyMC: exact ones, and those known only to lie in a range."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesmap.spec.observed import observed_variables
from bayesmap.spec.specification import Specification


def add_likelihood(model: Specification, predictor: Any, values: dict[str, Any]) -> None:
    """Missing counts, and rows that cannot have a case, are left out: they say nothing."""
    outcome, family = model.outcome, model.family
    for observed in observed_variables(model):
        pm.modelcontext(None).add_coord(observed.axis.name, observed.axis.labels.tolist())
        rows, options = observed.rows, {"observed": observed.values, "dims": observed.axis.name}
        own = predictor if len(rows) == model.n_rows else predictor[rows]
        diseases = model.diseases_at(rows)
        if observed.in_range and diseases is not None:
            diseases = diseases[:, None]
        parameter = family.parameter_in(model.values_for(values, diseases, pt))
        if not observed.in_range:
            family.to_pymc(observed.name, outcome.exposure[rows], own, parameter, **options)
            continue
        low, high = outcome.counts.low[rows, None], outcome.counts.high[rows, None]
        possible = low + np.arange((high - low).max() + 1)
        logs = family.log_mass(
            np.minimum(possible, high), outcome.exposure[rows, None], own[:, None], parameter, pt
        )
        logs += np.where(possible <= high, 0.0, -np.inf)
        peak = disconnected_grad(logs.max(axis=1))
        inside = peak + pt.log(pt.exp(logs - peak[:, None]).sum(axis=1))
        pm.CustomDist(observed.name, inside, dist=_event, logp=_event_logp, dtype="int64", **options)


def _event(log_probability: Any, size: Any) -> Any:
    return pm.Bernoulli.dist(pt.exp(pt.minimum(log_probability, 0)), size=size)


def _event_logp(happened: Any, log_probability: Any) -> Any:
    return pt.switch(pt.eq(happened, 1), log_probability, pt.log1mexp(pt.minimum(log_probability, -1e-300)))
