"""The negative binomial distribution, whose variance is ``mean + mean² / shape``."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from bayesmap.families.binomial import beta_tail
from bayesmap.families.protocol import Array, Family
from bayesmap.terms.description import Hyperparameter
from bayesmap.terms.priors import InverseGamma

# Under this prior the extra-Poisson coefficient of variation, 1 / sqrt(shape), is HalfNormal(1).
_MEANING, _PRIOR = "negative binomial shape; the smaller, the more overdispersion", InverseGamma(0.5, 0.5)
SHAPE = Hyperparameter("nb_shape", _MEANING, _PRIOR, power=-2)


class NegativeBinomial(Family):
    name, parameter, overdispersed = "negative_binomial", SHAPE, True
    law = f"NegativeBinomial(mean expected × risk, {SHAPE.name})"
    alternatives: ClassVar = {"zeros": "zero_inflated_poisson"}

    def to_pymc(self, name: str, exposure: Array, predictor: Any, parameter: Any, **options: Any) -> Any:
        import pymc as pm

        return pm.NegativeBinomial(name, self.mean(exposure, predictor, pm.math), parameter, **options)

    def log_mass(self, count: Array, exposure: Array, predictor: Any, parameter: Any, maths: Any) -> Any:
        # Beyond this shape it is Poisson, and the gamma functions cancel badly.
        shape = maths.minimum(parameter, 1e8)
        log_odds = np.log(exposure) + predictor - maths.log(shape)
        arrangements = -special.gammaln(count + 1) + maths.gammaln(count + shape) - maths.gammaln(shape)
        return arrangements + count * log_odds - (count + shape) * maths.softplus(log_odds)

    def tail(self, count: float, upper: bool, exposure: float, predictor: Array, parameter: Any) -> Any:
        return beta_tail(count, parameter, predictor + np.log(exposure / parameter), upper)

    def simulate(self, rng: Generator, exposure: Array, predictor: Array, parameter: Any) -> Any:
        return rng.poisson(np.minimum(rng.gamma(parameter, exposure * np.exp(predictor) / parameter), 1e15))

    def risk_tail(self, power: Array, parameter: Any, counts: Array) -> Any:
        return (power + parameter).min()
