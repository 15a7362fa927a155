"""Sparse Cholesky factors for use from Python."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayesmap.linalg import factor as kernels
from bayesmap.linalg.laplacian import RIDGE as RIDGE
from bayesmap.linalg.pattern import Pattern, analyse, blank_values, locate, places


@dataclass(frozen=True)
class Factor:
    """A factorised precision ``H``, of a Gaussian that is conditioned on the constraints ``C x = 0``."""

    pattern: Pattern
    values: np.ndarray
    #: ``log|H| + log|C H⁻¹ C'|``: with orthonormal constraints, the determinant on the constrained space.
    log_det: float

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """The covariance times each vector along the last axis."""
        return self._apply(vectors, [kernels.solve_lower, kernels.project, kernels.solve_upper])

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Turn standard normal vectors along the last axis into draws of the Gaussian."""
        return self._apply(noise, [kernels.project, kernels.solve_upper])

    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of ``H⁻¹``, for a factor without constraints."""
        inverse = np.zeros_like(self.values)
        kernels.invert(self.pattern, self.values, inverse, np.zeros(self.pattern.n_scratch))
        columns = np.argsort(self.pattern.order)
        return inverse[places(self.pattern, columns, columns)]

    def _apply(self, vectors: np.ndarray, steps: Sequence[Callable[..., Any]]) -> np.ndarray:
        size, order = self.pattern.size, self.pattern.order
        work, scratch = np.zeros(self.pattern.n_columns), np.zeros(self.pattern.n_scratch)
        result = np.empty(np.shape(vectors))
        for index in np.ndindex(result.shape[:-1]):
            work[:size] = vectors[index][order]
            for step in steps:
                step(self.pattern, self.values, work, scratch)
            result[index][order] = work[:size]
        return result


class Cholesky:
    """Factorises any weighted sum of fixed symmetric matrices, having analysed their pattern once."""

    def __init__(self, matrices: Sequence[sparse.sparray], constraints: sparse.sparray | None = None) -> None:
        self._pattern = analyse(sum(abs(matrix) for matrix in matrices), constraints)
        self._entries = [locate(self._pattern, matrix) for matrix in matrices]
        self._blank = blank_values(self._pattern, constraints)

    def factorise(self, weights: Sequence[float] | np.ndarray = (1.0,)) -> Factor:
        """The factor of ``Σ weight * matrix``. Its `log_det` is NaN unless that is positive definite."""
        values = self._blank.copy()
        for weight, (where, entries) in zip(weights, self._entries, strict=True):
            values[where] += weight * entries
        half_log_det = kernels.factorise(self._pattern, values, np.zeros(self._pattern.n_scratch))
        return Factor(self._pattern, values, 2 * half_log_det)
