"""The linear mixed model that each round of PQL fits to the working response (Breslow and Clayton 1993).

``z = D β + A u + e``. The dense ``D`` holds the covariates and splines, whose penalty ``F`` is diagonal, and
the sparse ``A`` the area effects. The errors have variance ``1 / mean``, plus ``1 / theta`` for a negative
binomial.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayesmap.fitting.model import Model
from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.pql.random_effects import RandomEffects, Values
from bayesmap.linalg.cholesky import Factor
from bayesmap.terms.splines import Smooth

#: The name of ``1 / sqrt(theta)``, which enters REML as one more sigma.
DISPERSION = "dispersion sigma"
#: The nearest that a sigma comes to 0, and a mixing to 1.
LEAST_SIGMA, MOST_MIXING = 1e-7, 1 - 1e-6
#: Up to this many rows, the covariance of ``z`` is cheaper to factorise than the coefficients' precision.
DENSE_ROWS = 200


class Mixed:
    """What stays the same in every round."""

    def __init__(self, model: Model, scaled: bool) -> None:
        self.model, self.used = model, model.outcome.informative
        self.smooths = [term for term in model.terms if isinstance(term, Smooth)]
        fixed_part = copy(model)
        fixed_part.terms = tuple(self.smooths)
        self.design, self.effects = Design.of(fixed_part), RandomEffects(model, scaled)
        self.counts, self.expected = model.outcome.counts.low[self.used], model.outcome.expected[self.used]
        self.hyperparameters = {each.name: each for term in model.terms for each in term.hyperparameters}
        self.spline_sigmas = [each.name for term in self.smooths for each in term.hyperparameters]

    def inside(self, values: Values) -> dict[str, float]:
        """The values, a hair inside the ends at which a matrix would be singular."""
        return {
            name: min(value, MOST_MIXING) if self.is_share(name) else max(value, LEAST_SIGMA)
            for name, value in values.items()
        }

    def is_share(self, name: str) -> bool:
        return name != DISPERSION and self.hyperparameters[name].domain[1] == 1

    def penalty(self, values: Values) -> np.ndarray:
        return self.design.penalty(np.array([values[name] ** -2 for name in self.spline_sigmas]))


@dataclass(frozen=True, eq=False)
class _Absorbed:
    """The area effects eliminated. Matrices have the columns of ``[D, z]``."""

    weights: np.ndarray
    design: sparse.csr_array
    factor: Factor
    fields: np.ndarray  #: ``H⁻¹ A' W [D, z]``
    gram: np.ndarray  #: ``[D, z]' V⁻¹ [D, z]``, where ``V`` is the covariance of ``A u + e``
    log_det: float  #: of that ``V``


class Working:
    """The model for the working response at given log risks of the rows with counts."""

    def __init__(self, mixed: Mixed, log_risks: np.ndarray) -> None:
        self.mixed, self.means = mixed, mixed.expected * np.exp(log_risks)
        response = np.zeros(len(mixed.used))
        response[mixed.used] = log_risks - mixed.design.level + mixed.counts / self.means - 1
        self._columns = np.column_stack([mixed.design.matrix, response])
        self._recent: dict[tuple[float, ...], tuple[np.ndarray, float]] = {}

    def _noise(self, values: Values) -> np.ndarray:
        return 1 / self.means + values.get(DISPERSION, 0.0) ** 2

    def _absorb(self, values: Values) -> _Absorbed:
        effects, noise = self.mixed.effects, self._noise(values)
        weights = np.zeros(len(self._columns))
        weights[self.mixed.used] = 1 / noise
        design, factor = effects.design(values), effects.factorise(values, weights)
        weighted = weights[:, None] * self._columns
        fields = factor.solve(np.ascontiguousarray((design.T @ weighted).T)).T
        gram = weighted.T @ (self._columns - design @ fields)
        log_det = np.log(noise).sum() + factor.log_det - effects.prior_log_det(values)
        return _Absorbed(weights, design, factor, fields, gram, log_det)

    def criterion(self, values: Values) -> float:
        """Minus the restricted log-likelihood, less a constant; NaN where rounding defeats it."""
        values = self.mixed.inside(values)
        try:
            return self._by_rows(values) if len(self.means) <= DENSE_ROWS else self._by_coefficients(values)
        except linalg.LinAlgError:
            return np.nan

    def _by_coefficients(self, values: Values) -> float:
        # A change in a spline's sigma leaves the costly part as it was.
        key = tuple(values.get(name, 0.0) for name in (DISPERSION, *self.mixed.effects.names))
        if key not in self._recent:
            absorbed = self._absorb(values)
            self._recent = dict(list(self._recent.items())[-8:]) | {key: (absorbed.gram, absorbed.log_det)}
        (gram, log_det), penalty = self._recent[key], self.mixed.penalty(values)
        return 0.5 * (log_det - np.log(penalty[penalty > 0]).sum() + _profile(gram, penalty))

    def _by_rows(self, values: Values) -> float:
        mixed, free = self.mixed, self.mixed.design.free
        columns = self._columns[mixed.used]
        rough = columns[:, :-1][:, ~free] / np.sqrt(mixed.penalty(values)[~free])
        covariance = np.diag(self._noise(values)) + rough @ rough.T
        covariance += mixed.effects.covariance(values, np.flatnonzero(mixed.used))
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        white = linalg.solve_triangular(root, columns[:, np.r_[free, True]], lower=True, check_finite=False)
        return np.log(np.diag(root)).sum() + 0.5 * _profile(white.T @ white, np.zeros(free.sum()))

    def solve(self, values: Values) -> "Solution":
        values = self.mixed.inside(values)
        absorbed, penalty = self._absorb(values), self.mixed.penalty(values)
        root = linalg.cho_factor(absorbed.gram[:-1, :-1] + np.diag(penalty), check_finite=False)
        coefficients = linalg.cho_solve(root, absorbed.gram[:-1, -1], check_finite=False)
        return Solution(self.mixed, values, absorbed, root, coefficients)


def _profile(gram: np.ndarray, penalty: np.ndarray) -> float:
    """The log determinant of the penalised normal equations, plus their least sum of squares."""
    root = linalg.cholesky(gram[:-1, :-1] + np.diag(penalty), lower=True, check_finite=False)
    explained = linalg.solve_triangular(root, gram[:-1, -1], lower=True, check_finite=False)
    return 2 * np.log(np.diag(root)).sum() + gram[-1, -1] - explained @ explained


@dataclass(frozen=True, eq=False)
class Solution:
    """The best linear predictions, and their errors' variances with the sigmas taken as known."""

    mixed: Mixed
    values: Values
    absorbed: _Absorbed
    root: tuple[np.ndarray, bool]
    coefficients: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coefficients of ``D``."""
        return linalg.cho_solve(self.root, np.eye(len(self.coefficients)), check_finite=False)

    @cached_property
    def field(self) -> np.ndarray:
        return self.absorbed.fields @ np.r_[-self.coefficients, 1.0]

    @cached_property
    def log_risks(self) -> np.ndarray:
        return self.mixed.design.log_risks(self.coefficients) + self.absorbed.design @ self.field

    @cached_property
    def _own_variances(self) -> np.ndarray:
        return self.mixed.effects.variances(self.values, self.absorbed.weights)

    def dense_part(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``columns @ β`` and its variance."""
        return columns @ self.coefficients, ((columns @ self.covariance) * columns).sum(axis=1)

    def with_effects(
        self, columns: np.ndarray, design: sparse.csr_array | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """``columns @ β + design @ u`` and its variance. By default the design is the model's own."""
        if design is None:
            design, own = self.absorbed.design, self._own_variances
        else:
            pieces = (design[start : start + 64] for start in range(0, design.shape[0], 64))
            solve = self.absorbed.factor.solve
            own = np.concatenate([(piece * solve(piece.toarray())).sum(axis=1) for piece in pieces])
        _, shared = self.dense_part(columns - design @ self.absorbed.fields[:, :-1])
        return columns @ self.coefficients + design @ self.field, np.maximum(own + shared, 0.0)
