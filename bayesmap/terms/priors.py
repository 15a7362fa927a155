"""Prior distributions. Their arguments are named as in PyMC."""

import math
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from bayesmap.errors import InputError, quoted
from bayesmap.linalg.mixing import MOST_MIXING, MixingDistance
from bayesmap.terms.expression import Expression, chebyshev, exp, lift, log

POSITIVE = (0.0, math.inf)
UNIT = (0.0, 1.0)
REAL = (-math.inf, math.inf)


@dataclass(frozen=True)
class Prior:
    """A prior for one coefficient or hyperparameter."""

    _signed: ClassVar[tuple[str, ...]] = ()  # Arguments that need not be positive.

    def __post_init__(self) -> None:
        for name, value in self.arguments.items():
            signed = name in self._signed
            if not isinstance(value, Real) or not math.isfinite(value) or (not signed and value <= 0):
                kind = "a finite number" if signed else "a positive number"
                raise InputError(
                    f"The {name} of a {type(self).__name__} prior must be {kind}, not {quoted(value)}."
                )
            object.__setattr__(self, name, float(value))

    @property
    def arguments(self) -> dict[str, float]:
        """The numbers that it was given, by name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}

    @property
    def support(self) -> tuple[float, float]:
        """The range of values that it allows."""
        return POSITIVE

    def log_kernel(self, x: Expression) -> Expression:
        """The log density, less a constant. It is flat unless a subclass says otherwise."""
        return lift(0.0)

    def to_dict(self) -> dict[str, Any]:
        """As plain values, for JSON."""
        return {"distribution": type(self).__name__, **self.arguments}

    @staticmethod
    def from_dict(saved: dict[str, Any]) -> "Prior":
        """The reverse of `to_dict`."""
        arguments = dict(saved)
        kinds = {kind.__name__: kind for kind in Prior.__subclasses__()}
        return kinds[arguments.pop("distribution")](**arguments)

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{value:.4g}' for value in self.arguments.values())})"


@dataclass(frozen=True)
class Normal(Prior):
    """Normal with mean `mu` and standard deviation `sigma`: the prior for a coefficient."""

    mu: float = 0.0
    sigma: float = 1.0
    _signed = ("mu",)

    @property
    def support(self) -> tuple[float, float]:
        return REAL

    def log_kernel(self, x: Expression) -> Expression:
        return -0.5 * ((x - self.mu) / self.sigma) ** 2


@dataclass(frozen=True)
class Exponential(Prior):
    """Exponential with rate `lam`."""

    lam: float = 1.0

    def log_kernel(self, x: Expression) -> Expression:
        return -self.lam * x


def PC(upper: float = 1.0, probability: float = 0.01) -> Exponential:
    """The penalised-complexity prior with ``P(sigma > upper) = probability`` (Simpson and others 2017)."""
    if not (upper > 0 and 0 < probability < 1):
        raise InputError("A PC prior needs upper > 0 and a probability between 0 and 1, as in PC(1, 0.01).")
    return Exponential(-math.log(probability) / upper)


@dataclass(frozen=True)
class HalfNormal(Prior):
    """The absolute value of a Normal(0, `sigma`)."""

    sigma: float = 1.0

    def log_kernel(self, x: Expression) -> Expression:
        return -0.5 * (x / self.sigma) ** 2


@dataclass(frozen=True)
class HalfStudentT(Prior):
    """The absolute value of a Student t with `nu` degrees of freedom and scale `sigma`."""

    nu: float
    sigma: float = 1.0

    def log_kernel(self, x: Expression) -> Expression:
        return -0.5 * (self.nu + 1) * log(1 + (x / self.sigma) ** 2 / self.nu)


@dataclass(frozen=True)
class HalfCauchy(Prior):
    """The absolute value of a Cauchy with scale `beta`."""

    beta: float = 1.0

    def log_kernel(self, x: Expression) -> Expression:
        return -log(1 + (x / self.beta) ** 2)


@dataclass(frozen=True)
class LogNormal(Prior):
    """The exponential of a Normal(`mu`, `sigma`)."""

    mu: float = 0.0
    sigma: float = 1.0
    _signed = ("mu",)

    def log_kernel(self, x: Expression) -> Expression:
        return -0.5 * ((log(x) - self.mu) / self.sigma) ** 2 - log(x)


@dataclass(frozen=True)
class Gamma(Prior):
    """Gamma with shape `alpha` and rate `beta`."""

    alpha: float
    beta: float

    def log_kernel(self, x: Expression) -> Expression:
        return (self.alpha - 1) * log(x) - self.beta * x


@dataclass(frozen=True)
class InverseGamma(Prior):
    """The reciprocal of a Gamma(`alpha`, `beta`)."""

    alpha: float
    beta: float

    def log_kernel(self, x: Expression) -> Expression:
        return -(self.alpha + 1) * log(x) - self.beta / x


def PCRange(lower: float, probability: float = 0.05) -> InverseGamma:
    """The penalised-complexity prior with ``P(range < lower) = probability`` (Fuglstad and others 2019)."""
    if not (lower > 0 and 0 < probability < 1):
        raise InputError(
            "A PCRange prior needs lower > 0 and a probability between 0 and 1, as in PCRange(10, 0.05)."
        )
    return InverseGamma(1.0, -math.log(probability) * lower)


@dataclass(frozen=True)
class GammaPrecision(Prior):
    """For a sigma whose precision ``1 / sigma²`` is Gamma(`alpha`, `beta`), as in WinBUGS and CARBayes."""

    alpha: float
    beta: float

    def log_kernel(self, x: Expression) -> Expression:
        return -(2 * self.alpha + 1) * log(x) - self.beta / x**2


@dataclass(frozen=True)
class Beta(Prior):
    """Beta with shapes `alpha` and `beta`."""

    alpha: float = 1.0
    beta: float = 1.0

    @property
    def support(self) -> tuple[float, float]:
        return UNIT

    def log_kernel(self, x: Expression) -> Expression:
        return (self.alpha - 1) * log(x) + (self.beta - 1) * log(1 - x)


@dataclass(frozen=True)
class PCMixing(Prior):
    """The penalised-complexity prior of BYM2's mixing, with ``P(mixing < upper) = probability``.

    It is exponential in the distance from independent effects (Riebler and others 2016), which depends on the
    map. A model fills in that `distance`.
    """

    upper: float = 0.5
    probability: float = 0.5
    distance: MixingDistance | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.upper >= MOST_MIXING or self.probability >= 1:
            raise InputError(
                "A PCMixing prior needs a mixing and a probability between 0 and 1, as in PCMixing(0.5, 0.5)."
            )

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, MOST_MIXING)

    @property
    def rate(self) -> float:
        """Of the truncated exponential. It is negative if even a flat prior gives more than the probability."""
        from scipy.optimize import brentq

        near, far = self._table.at(np.array([self.upper, MOST_MIXING]))

        def excess(stretched: float) -> float:
            rate = math.sinh(stretched)
            return _log_integral(rate, near) - _log_integral(rate, far) - math.log(self.probability)

        return math.sinh(brentq(excess, -100, 100))

    def log_kernel(self, x: Expression) -> Expression:
        """The log density itself."""
        table, rate = self._table, self.rate
        point = 2 * log((1 + x * table.largest) / (1 - x)) / table.span - 1
        log_ratio = chebyshev(point, table.coefficients)
        slope = chebyshev(
            point, tuple(np.polynomial.chebyshev.chebder(table.coefficients, scl=2 / table.span))
        )
        log_slope = log_ratio + log(1 + x * slope * (table.largest / (1 + x * table.largest) + 1 / (1 - x)))
        return log_slope - rate * x * exp(log_ratio) - _log_integral(rate, float(table.at(MOST_MIXING)))

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The mixings below which these shares of the prior lie."""
        mixings = self._table.mixing_at(np.linspace(-1, 1, 10_001))
        distances, rate = self._table.at(mixings), self.rate
        steepness, far = max(abs(rate), 1e-12), distances[-1]
        from_peak = -np.log1p((levels if rate > 0 else 1 - levels) * np.expm1(-steepness * far)) / steepness
        return np.interp(from_peak if rate > 0 else far - from_peak, distances, mixings)

    @property
    def _table(self) -> MixingDistance:
        if self.distance is None:
            raise InputError(f"{self} depends on the map. Give it to a model, and take it from model.priors.")
        return self.distance


def _log_integral(rate: float, end: float) -> float:
    """Of ``exp(-rate * d)`` from 0 to `end`, without overflow."""
    fall = max(abs(rate) * end, 1e-300)
    return max(-rate * end, 0.0) + math.log(end * (-math.expm1(-fall) / fall))


@dataclass(frozen=True)
class Uniform(Prior):
    """Flat between `lower` and `upper`."""

    lower: float = 0.0
    upper: float = 1.0
    _signed = ("lower", "upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"A Uniform prior needs lower < upper, not {self.lower:g} and {self.upper:g}.")

    @property
    def support(self) -> tuple[float, float]:
        return (self.lower, self.upper)


@dataclass(frozen=True)
class LKJ(Prior):
    """For a whole correlation matrix, with density proportional to its determinant to the power ``eta - 1``.

    With `eta` 1 every matrix is equally likely, and a larger one favours weak correlations.
    """

    eta: float = 1.0

    @property
    def support(self) -> tuple[float, float]:
        return (-1.0, 1.0)


@dataclass(frozen=True)
class Fixed(Prior):
    """Holds a hyperparameter at a known `value`. It is then no part of the posterior."""

    value: float
    _signed = ("value",)

    @property
    def support(self) -> tuple[float, float]:
        return (self.value, self.value)


#: The arguments that carry a prior's units, each with its power of them.
_POWERS: dict[type, dict[str, int]] = {
    Normal: {"mu": 1, "sigma": 1},
    Exponential: {"lam": -1},
    HalfNormal: {"sigma": 1},
    HalfStudentT: {"sigma": 1},
    HalfCauchy: {"beta": 1},
    Gamma: {"beta": -1},
    InverseGamma: {"beta": 1},
    GammaPrecision: {"beta": 2},
    Uniform: {"lower": 1, "upper": 1},
    Fixed: {"value": 1},
}


def multiplied(prior: Prior, factor: float) -> Prior:
    """The prior of `factor` times the variable. That of a share is returned as it is."""
    if isinstance(prior, LogNormal):
        return replace(prior, mu=prior.mu + math.log(factor))
    powers = _POWERS.get(type(prior), {})
    changes = {name: getattr(prior, name) * factor**power for name, power in powers.items()}
    return replace(prior, **changes) if changes else prior
