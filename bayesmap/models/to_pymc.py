"""A model's description translated into PyMC. This is the definition that the other samplers are tested against."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmap.distributions.field import gaussian_field
from bayesmap.distributions.operations import product
from bayesmap.models.pymc_likelihood import add_likelihood
from bayesmap.terms.coefficients import CENTRED_INTERCEPT, INTERCEPT
from bayesmap.terms.description import Axis, Block, Term
from bayesmap.terms.expression import evaluate, in_order
from bayesmap.terms.priors import GammaPrecision, Prior
from bayesmap.terms.setting import storable

if TYPE_CHECKING:
    from bayesmap.models.model import Model


def build(model: "Model") -> pm.Model:
    """Every field is sampled at unit scale and multiplied by its sigma afterwards."""
    with pm.Model(model=None) as built:
        values: dict[str, Any] = {
            name: pt.constant(value, dtype="float64") for name, value in model.constants.items()
        }
        values |= {
            each.name: _hyperparameter(storable(each.name), model.priors[each.name])
            for each in model.hyperparameters
        }
        predictor = _fixed_part(model)
        for term in model.terms:
            predictor += product(term.design, _effect(term, values).ravel())
        log_risk = (
            -pt.softplus(-predictor) - np.log(model.outcome.overall or 1) if model.family.logit else predictor
        )
        pm.Deterministic("log_risk", log_risk, dims=_dims([model.row_axis]))
        add_likelihood(model, predictor, values)
    return built


class _Standardised(Transform):
    """Samples a slope per standard deviation of its covariate, so that its units do not matter."""

    name = "standardised"
    ndim_supp = 0

    def __init__(self, spread: float) -> None:
        self._spread = np.float64(spread)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value * self._spread

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value / self._spread

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, -np.log(self._spread))


def _dims(axes: list[Axis] | tuple[Axis, ...]) -> tuple[str, ...]:
    for axis in axes:
        pm.modelcontext(None).add_coord(axis.name, axis.labels.tolist())
    return tuple(axis.name for axis in axes)


def _hyperparameter(name: str, prior: Prior) -> Any:
    arguments = {key: np.float64(value) for key, value in asdict(prior).items()}
    if isinstance(prior, GammaPrecision):
        return pm.CustomDist(
            name,
            *arguments.values(),
            dist=lambda alpha, beta, size: pm.Gamma.dist(alpha, beta, size=size) ** -0.5,
            support_point=lambda variable, *_: pt.ones_like(variable),
            default_transform=pm.distributions.transforms.log,
        )
    return getattr(pm, type(prior).__name__)(name, **arguments)


def _fixed_part(model: "Model") -> Any:
    coefficients = model.coefficients
    spreads = dict(zip(coefficients.names, coefficients.spreads, strict=True))
    sampled = []
    for name, prior in model.coefficient_priors.items():
        transform = None if name == CENTRED_INTERCEPT else _Standardised(spreads[name])
        sampled.append(
            pm.Normal(
                storable(name), np.float64(prior.mu), np.float64(prior.sigma), default_transform=transform
            )
        )
    if coefficients.intercept:
        shifts = [slope * mean for slope, mean in zip(sampled[1:], coefficients.means, strict=True)]
        pm.Deterministic(INTERCEPT, sampled[0] - pt.add(0.0, *shifts))
    if not sampled:
        return pt.zeros(model.n_rows)
    return (coefficients.centred_design() * pt.stack(sampled)).sum(axis=1)


def _effect(term: Term, values: dict[str, Any]) -> Any:
    dims = _dims(term.axes)
    parts = [evaluate(block.scale, values, pt) * _field(block, dims, values) for block in term.blocks]
    return pm.Deterministic(storable(term.name), sum(parts[1:], parts[0]), dims=dims)


def _field(block: Block, dims: tuple[str, ...], values: dict[str, Any]) -> Any:
    name, precision = storable(block.name), block.precision
    if precision.independent:
        return pm.Normal(name, dims=dims)
    shares = {
        node.name: values[node.name] for node in in_order(precision.weights) if node.operation == "variable"
    }
    return gaussian_field("GaussianField", precision, 1.0, shares).variable(name, dims=dims)
