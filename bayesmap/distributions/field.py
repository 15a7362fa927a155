"""A Gaussian field with a sparse precision, as a PyMC distribution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none

from bayesmap.distributions.constraints import Constrained
from bayesmap.distributions.operations import Colour, product, quadratic
from bayesmap.errors import InputError
from bayesmap.linalg.cholesky import RIDGE
from bayesmap.terms.expression import evaluate
from bayesmap.terms.precision import Precision, diagonal


@dataclass(frozen=True)
class Recipe:
    """A vector distribution of scalar parameters, from which PyMC makes a variable or a bare distribution."""

    title: str
    size: int
    parameters: list[Any]
    draw: Callable[..., Any]  #: from the shape of the result and the parameters
    logp: Callable[..., Any]  #: from the value and the parameters
    transform: Constrained | None = None

    def variable(self, name: str, **kwargs: Any) -> Any:
        if self.transform is not None and kwargs.get("observed") is None:
            kwargs.setdefault("default_transform", self.transform)
        return pm.CustomDist(name, *self._scalars(), **self._options(), **kwargs)

    def dist(self, **kwargs: Any) -> Any:
        return pm.CustomDist.dist(*self._scalars(), class_name=self.title, **self._options(), **kwargs)

    def _scalars(self) -> list[Any]:
        scalars = [pt.as_tensor(each).astype("float64") for each in self.parameters]
        if any(each.ndim for each in scalars):
            raise InputError(
                f"The parameters of {self.title} are single numbers. Make one variable for each value."
            )
        return scalars

    def _options(self) -> dict[str, Any]:
        def dist(*arguments: Any) -> Any:
            *parameters, size = arguments
            batch = () if rv_size_is_none(size) else tuple(size)
            return self.draw((*batch, self.size), *map(pt.squeeze, parameters))

        return {
            "dist": dist,
            "logp": lambda value, *parameters: self.logp(value, *map(pt.squeeze, parameters)),
            "support_point": lambda variable, *_: pt.zeros_like(variable),
            "signature": ",".join(["()"] * len(self.parameters)) + "->(n)",
        }


def colouring(precision: Precision) -> Callable[[Any, Mapping[str, Any]], Any]:
    """The function of standard normal noise and the hyperparameters that has this precision."""
    ridged = [
        structure + diagonal(RIDGE * ridge)
        for structure, ridge in zip(precision.structures, precision.ridges(), strict=True)
    ]
    colour = Colour(ridged, precision.constraints)
    return lambda noise, values: colour(
        pt.stack([evaluate(weight, values, pt) for weight in precision.weights]), noise
    )


def gaussian_field(title: str, precision: Precision, sigma: Any, shares: Mapping[str, Any]) -> Recipe:
    """`sigma` times a field with this precision, whose hyperparameters are the `shares`."""
    colour = colouring(precision)

    def draw(shape: Any, sigma: Any, *others: Any) -> Any:
        return sigma * colour(pm.Normal.dist(size=shape), dict(zip(shares, others, strict=True)))

    def logp(value: Any, sigma: Any, *others: Any) -> Any:
        values, field = dict(zip(shares, others, strict=True)), value / sigma
        parts = zip(precision.weights, precision.structures, strict=True)
        energy = sum(
            evaluate(weight, values, pt) * quadratic(structure, field) for weight, structure in parts
        )
        density = 0.5 * (evaluate(precision.log_det, values, pt) - energy)
        density -= precision.rank * (pt.log(sigma) + 0.5 * np.log(2 * np.pi))
        if precision.rank < precision.size:
            # The tolerance admits draws that were stored in single precision.
            met = abs(product(precision.constraints, field)).max(axis=-1) <= 1e-6 * (
                1 + abs(field).max(axis=-1)
            )
            density = pt.switch(met, density, -np.inf)
        return check_parameters(density, sigma > 0, msg="sigma > 0")

    transform = Constrained(precision.constraints) if precision.rank < precision.size else None
    return Recipe(title, precision.size, [sigma, *shares.values()], draw, logp, transform)
