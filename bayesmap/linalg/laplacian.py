"""Determinants and variances of graph Laplacians, without a jitter or a large dense matrix.

Removing one node of each component ("grounding" it) leaves a positive definite matrix, from which all follows.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from bayesmap.linalg.cholesky import Cholesky

#: Added to a singular precision, relative to its size, so that it can be factorised before it is constrained.
RIDGE = 1e-10
#: Up to this many nodes, dense algebra is quicker than loading the compiled code, let alone compiling it.
_FEW_NODES = 200


def _cholesky(*arguments: Any) -> "Cholesky":
    """Numba is imported only now, so that reading and checking data can do without it."""
    from bayesmap.linalg.cholesky import Cholesky

    return Cholesky(*arguments)


def laplacian(adjacency: sparse.sparray) -> sparse.csr_array:
    """Neighbour counts on the diagonal, less the adjacency."""
    return sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1), dtype=float) - adjacency)


def _ground(matrix: sparse.sparray, free: np.ndarray, pivot: float) -> sparse.csr_array:
    keep = sparse.diags_array(free.astype(float))
    return sparse.csr_array(keep @ matrix @ keep + sparse.diags_array(pivot * ~free))


def _free_nodes(components: np.ndarray) -> np.ndarray:
    free = np.ones(len(components), dtype=bool)
    free[np.unique(components, return_index=True)[1]] = False
    return free


def intrinsic_variances(structure: sparse.sparray, components: np.ndarray) -> np.ndarray:
    """The diagonal of a Laplacian's Moore-Penrose inverse."""
    free, sizes = _free_nodes(components), np.bincount(components)[components]
    grounded = _ground(structure, free, 1.0)
    if len(free) <= _FEW_NODES:
        inverse = np.linalg.inv(grounded.toarray())
        diagonal, row_means = inverse.diagonal(), inverse @ free / sizes
    else:
        factor = _cholesky([grounded]).factorise()
        diagonal, row_means = factor.inverse_diagonal(), factor.solve(free.astype(float)) / sizes
    grand_means = np.bincount(components, row_means)[components] / sizes
    return diagonal * free - 2 * row_means + grand_means


def intrinsic_log_det(structure: sparse.sparray, components: np.ndarray) -> float:
    """The log of the product of a Laplacian's positive eigenvalues (Kirchhoff's theorem)."""
    grounded, is_small = _ground(structure, _free_nodes(components), 1.0), len(components) <= _FEW_NODES
    log_det = (
        np.linalg.slogdet(grounded.toarray())[1] if is_small else _cholesky([grounded]).factorise().log_det
    )
    return float(log_det + np.log(np.bincount(components)).sum())


@dataclass(frozen=True)
class BlendDeterminant:
    """``Σ log(ρ λ + 1 - ρ)`` over the positive eigenvalues λ of a Laplacian ``R`` against a diagonal ``D``.

    Less ``rank * log(ρ high + 1 - ρ)``, this is an analytic function of
    ``s = log((ρ low + 1 - ρ) / (ρ high + 1 - ρ))``, for bounds ``low < λ <= high``. A short Chebyshev series in
    ``s`` therefore gives it to rounding on all of 0 <= ρ <= 1, from a few dozen sparse factorisations.
    """

    rank: int
    low: float
    high: float
    coefficients: tuple[float, ...]  #: in ``1 - 2 s / log(low / high)``


def blend_determinant(
    structure: sparse.sparray, diagonal: np.ndarray, components: np.ndarray
) -> BlendDeterminant:
    """Tabulate the determinant of ``ρ R + (1 - ρ) D``."""
    free, volumes = _free_nodes(components), np.bincount(components, diagonal)
    cholesky = _cholesky(
        [_ground(structure, free, 0.0), sparse.diags_array(diagonal * free), sparse.diags_array(1.0 * ~free)]
    )
    pull = diagonal * free
    # The grounded matrix's eigenvalues interlace the wanted ones, and its inverse has no negative entry.
    low = 0.5 / max(cholesky.factorise([1.0, 0.0, 1.0]).solve(pull).max(), 1.0)
    high = max(2 * float((structure.diagonal() / diagonal).max()), 2.0)
    rank, span = int(free.sum()), np.log(low / high)

    def remainder(point: float) -> float:
        ratio = np.exp(span * (1 - point) / 2)
        blend = (1 - ratio) / (1 - ratio + ratio * high - low)
        factor = cholesky.factorise([blend, 1 - blend, 1.0])
        # Each grounded node's pivot, with the factor 1 - ρ of its zero eigenvalue taken out by hand.
        pivots = volumes - (1 - blend) * np.bincount(components, pull * factor.solve(pull))
        total = factor.log_det + np.log(pivots).sum() - np.log(diagonal).sum()
        return float(total - rank * np.log(blend * high + 1 - blend))

    # The nearest singularity lies π off the interval, which sets the rate at which the terms fall.
    degree = int(np.ceil(30 / np.arcsinh(2 * np.pi / -span)))
    series = np.polynomial.chebyshev.chebinterpolate(np.vectorize(remainder, otypes=[float]), degree)
    return BlendDeterminant(rank, low, high, tuple(series))
