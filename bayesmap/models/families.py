"""The distributions of the counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.terms.description import Hyperparameter
from bayesmap.terms.priors import UNIT, Beta, InverseGamma

# Under this prior the extra-Poisson coefficient of variation, 1 / sqrt(shape), is HalfNormal(1).
SHAPE = Hyperparameter(
    "nb_shape", "negative binomial shape; the smaller, the more overdispersion", InverseGamma(0.5, 0.5)
)
ZERO_PROBABILITY = Hyperparameter("zero_probability", "probability of a zero whatever the risk", Beta(), UNIT)


@dataclass(frozen=True)
class Family:
    """A distribution for a count, given its exposure (expected count or trials) and the linear predictor."""

    name: str
    law: str  #: as it is printed
    parameter: Hyperparameter | None = None
    logit: bool = False

    @property
    def ratio_name(self) -> str:
        """What the exponential of a slope is."""
        return "odds ratio" if self.logit else "rate ratio"

    def draw(
        self,
        rng: np.random.Generator,
        exposure: np.ndarray,
        predictor: np.ndarray,
        values: Mapping[str, np.ndarray],
    ) -> np.ndarray:
        """Simulate counts. The arguments, and the hyperparameters in `values`, broadcast together."""
        if self.logit:
            return rng.binomial(exposure.astype(np.int64), np.exp(-np.logaddexp(0, -predictor)))
        mean = exposure * np.exp(predictor)
        if self.parameter is SHAPE:
            mean = rng.gamma(values[SHAPE.name], mean / values[SHAPE.name])
        if self.parameter is ZERO_PROBABILITY:
            mean = mean * (rng.random(mean.shape) >= values[ZERO_PROBABILITY.name])
        return rng.poisson(np.minimum(mean, 1e15))


FAMILIES = {
    family.name: family
    for family in (
        Family("poisson", "Poisson(expected × risk)"),
        Family("negative_binomial", f"NegativeBinomial(mean expected × risk, {SHAPE.name})", SHAPE),
        Family(
            "zero_inflated_poisson",
            f"0 with {ZERO_PROBABILITY.name}, else Poisson(expected × risk)",
            ZERO_PROBABILITY,
        ),
        Family("binomial", "Binomial(trials, p)", logit=True),
        Family("bernoulli", "Bernoulli(p)", logit=True),
    )
}


def family_named(name: str) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"There is no family {quoted(name)}. {suggestion(name, FAMILIES)}")
    return FAMILIES[name]
