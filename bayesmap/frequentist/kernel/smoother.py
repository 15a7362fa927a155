"""The weighted Nadaraya-Watson and local linear smoothers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmap.frequentist.kernel.sums import Sources

# On the local slopes, in squared extents of the data. Where the near points lie on a line it keeps the plane
# defined.
_RIDGE = 1e-13
_VALUES_AT_ONCE = 8_000_000


@dataclass(frozen=True, eq=False)
class Smoother:
    """The height at a target of the constant, or the plane, fitted by kernel-weighted least squares."""

    sources: Sources
    linear: bool
    weights: np.ndarray

    def at(self, targets: np.ndarray, bandwidth: float, values: np.ndarray) -> np.ndarray:
        """The smooth of each column of `values`, as (target, column)."""
        bandwidths, width = np.array([bandwidth]), self._basis.shape[1]
        step = max(_VALUES_AT_ONCE // (width * max(len(targets), len(values))), 1)
        parts = [
            self._smooth(targets, bandwidths, values[:, first : first + step])[0]
            for first in range(0, values.shape[1], step)
        ]
        return np.hstack(parts)

    def left_out(self, bandwidths: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The smooth at each source without that source, as (bandwidth, source, column)."""
        step = max(_VALUES_AT_ONCE // (10 * values.size), 1)
        batches = (bandwidths[first : first + step] for first in range(0, len(bandwidths), step))
        return np.concatenate([self._smooth(None, batch, values) for batch in batches])

    def transposed(self, bandwidth: float, values: np.ndarray) -> np.ndarray:
        """``S' values``, where S is the smoother's matrix at the sources."""
        rows, _ = self._rows(bandwidth)
        columns = np.column_stack([self.weights, _products(rows, values)])
        sums = self._sums_at_sources(columns, bandwidth)[:, 1:].reshape(len(values), rows.shape[1], -1)
        return self.weights[:, None] * np.einsum("ik,ikc->ic", self._basis, sums)

    def effective_parameters(self, bandwidth: float) -> float:
        """``trace(2 S - S' W S W⁻¹)`` (Hall and Marron 1990; Hastie and Tibshirani 1990)."""
        rows, basis = self._rows(bandwidth)
        # The square of the kernel is the kernel of a bandwidth √2 times smaller.
        squared = self._sums_at_sources(
            self.weights[:, None] * _products(basis, basis), bandwidth / np.sqrt(2)
        )
        diagonal, squares = (rows * basis).sum(axis=1), (_products(rows, rows) * squared).sum(axis=1)
        return float(self.weights @ (2 * diagonal - squares))

    @cached_property
    def _frame(self) -> tuple[np.ndarray, float]:
        low, middle, high = np.quantile(self.sources.xy, [0.01, 0.5, 0.99], axis=0)
        return middle, float((high - low).max() or np.ptp(self.sources.xy, axis=0).max() or 1.0)

    def _basis_at(self, places: np.ndarray) -> np.ndarray:
        ones, (middle, extent) = np.ones((len(places), 1)), self._frame
        return np.hstack([ones, (places - middle) / extent]) if self.linear else ones

    @cached_property
    def _basis(self) -> np.ndarray:
        return self._basis_at(self.sources.xy)

    @cached_property
    def _moments(self) -> np.ndarray:
        """The weights times 1, and for a plane also x, y, x², xy and y²."""
        first, second = np.triu_indices(self._basis.shape[1])
        return self.weights[:, None] * self._basis[:, first] * self._basis[:, second]

    def _smooth(self, targets: np.ndarray | None, bandwidths: np.ndarray, values: np.ndarray) -> np.ndarray:
        columns = np.hstack([self._moments, _products(self.weights[:, None] * self._basis, values)])
        sums, _ = self.sources.sums(columns, bandwidths, targets)
        basis, split = self._basis if targets is None else self._basis_at(targets), self._moments.shape[1]
        sums = sums.reshape(-1, sums.shape[2])
        rows = _solve(sums[:, :split], np.tile(basis, (len(bandwidths), 1)))
        smooth = np.einsum("ik,ikc->ic", rows, sums[:, split:].reshape(*rows.shape, -1))
        return smooth.reshape(len(bandwidths), len(basis), -1)

    def _sums_at_sources(self, columns: np.ndarray, bandwidth: float) -> np.ndarray:
        sums, logs = self.sources.sums(columns, np.array([bandwidth]), self.sources.xy)
        return sums[0] * np.exp(logs[0])[:, None]

    def _rows(self, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
        """Two factors of the smoother's matrix: ``S[i, j] = kernel[i, j] weights[j] rows[i] @ basis[j]``."""
        return _solve(self._sums_at_sources(self._moments, bandwidth), self._basis), self._basis


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _solve(moments: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The inverse of each target's moment matrix times its basis, in closed form."""
    if basis.shape[1] == 1:
        return 1 / moments
    total = moments[:, 0]
    x, y, xx, xy, yy = moments[:, 1:].T / total
    ridge = _RIDGE * (1 + xx + yy)
    xx, xy, yy = xx - x * x + ridge, xy - x * y, yy - y * y + ridge
    dx, dy, determinant = basis[:, 1] - x, basis[:, 2] - y, xx * yy - xy * xy
    across, up = (yy * dx - xy * dy) / determinant, (xx * dy - xy * dx) / determinant
    return np.column_stack([1 - across * x - up * y, across, up]) / total[:, None]
