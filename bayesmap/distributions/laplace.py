"""The log-Laplace distribution of a relative risk, in terms of one of its quantiles."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters


class LogLaplace:
    """A positive value ``exp(mu + ε)`` whose `quantile` is ``exp(mu)`` (Rotejanaprasert and Lawson 2018).

    With τ the quantile, ε has density ``τ (1 - τ) / sigma × exp(-ε (τ - [ε < 0]) / sigma)``. The mean is
    infinite when sigma ≥ τ, and the variance when sigma ≥ τ / 2.

    Parameters
    ----------
    mu
        The logarithm of the quantile.
    sigma
        The scale of ε.
    quantile
        τ, between 0 and 1.
    """

    def __new__(cls, name: str, mu: Any = 0.0, sigma: Any = 1.0, quantile: Any = 0.5, **kwargs: Any) -> Any:
        if kwargs.get("observed") is None:
            kwargs.setdefault("default_transform", pm.distributions.transforms.log)
        return pm.CustomDist(name, *_floats(mu, sigma, quantile), **_PARTS, **kwargs)

    @staticmethod
    def dist(mu: Any = 0.0, sigma: Any = 1.0, quantile: Any = 0.5, **kwargs: Any) -> Any:
        """The distribution outside a model, for `pm.logp`, `pm.logcdf` and `pm.draw`."""
        return pm.CustomDist.dist(*_floats(mu, sigma, quantile), class_name="LogLaplace", **_PARTS, **kwargs)


def asymmetric_laplace(mu: Any, sigma: Any, quantile: Any) -> dict[str, Any]:
    """The arguments that give `pm.AsymmetricLaplace`, which has another scale, the density of ``mu + ε``."""
    rate, skew = pt.sqrt(quantile * (1 - quantile)) / sigma, pt.sqrt(quantile / (1 - quantile))
    return {"mu": mu, "b": rate, "kappa": skew}


def _floats(*parameters: Any) -> list[Any]:
    return [pt.as_tensor(each).astype("float64") for each in parameters]


def _checked(result: Any, value: Any, sigma: Any, quantile: Any) -> Any:
    within = pt.switch(value > 0, result, -float("inf"))
    return check_parameters(within, sigma > 0, quantile > 0, quantile < 1, msg="sigma > 0, 0 < quantile < 1")


def _draw(mu: Any, sigma: Any, quantile: Any, size: Any) -> Any:
    return pt.exp(pm.AsymmetricLaplace.dist(**asymmetric_laplace(mu, sigma, quantile), size=size))


def _logp(value: Any, mu: Any, sigma: Any, quantile: Any) -> Any:
    error = (pt.log(value) - mu) / sigma
    density = pt.log(quantile * (1 - quantile) / sigma) - error * (quantile - (error < 0)) - pt.log(value)
    return _checked(density, value, sigma, quantile)


def _logcdf(value: Any, mu: Any, sigma: Any, quantile: Any) -> Any:
    error = (pt.log(value) - mu) / sigma
    above = pt.log1p((quantile - 1) * pt.exp(-quantile * abs(error)))
    return _checked(
        pt.switch(error < 0, pt.log(quantile) + (1 - quantile) * error, above), value, sigma, quantile
    )


_PARTS = {
    "dist": _draw,
    "logp": _logp,
    "logcdf": _logcdf,
    "support_point": lambda variable, size, mu, *_: pt.full_like(variable, pt.exp(mu)),
}
